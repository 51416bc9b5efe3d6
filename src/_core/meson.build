fs = import('fs')
cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('The kernels use the vector types of GNU C. Set CC to gcc (MinGW-w64 on Windows) or clang.')
endif
dependencies = [
  dependency('openmp', required: get_option('openmp')),
  cc.find_library('m', required: false),
]

# These two let loops with a square root or a comparison vectorise, and change no value.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math')
simd = get_option('simd')
if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
  # There GCC does not align the stack for AVX (its bug 54412), so the assembler must allow for that.
  unaligned = cc.get_supported_arguments('-Wa,-muse-unaligned-vector-move')
  c_args += unaligned
  simd = simd and unaligned.length() > 0
endif
if not simd
  c_args += '-DSS_PORTABLE'
endif

# Each folder lists its kernels, the Cython files that they include, and the C files that belong to
# one. Whatever its folder, name.pyx is installed as _core.name.
kernels = files('runtime.pyx')
included = []
plain_c = {}
folders = ['l1', 'lcp', 'linalg', 'operators', 'path', 'prox', 'registration', 'tv']
foreach folder : folders
  subdir(folder)
endforeach

names = []
c_files = []
foreach kernel : kernels
  names += fs.stem(kernel)
  c_files += fs.stem(kernel) + '.c'
endforeach

build_python = meson.is_cross_build() ? find_program('python3', native: true) : py
translated = custom_target(
  'kernels',
  input: kernels + included,
  output: c_files,
  command: [build_python, files('translate.py'), '@INPUT@', '--out', '@OUTDIR@']
    + (get_option('boundscheck') ? ['--boundscheck'] : []),
)

# One module holds Cython's memoryview code, which is most of what each would otherwise compile.
shared = custom_target(
  output: '_cyutility.c',
  command: [build_python, '-m', 'cython', '-3', '--generate-shared', '@OUTPUT@'],
)
py.extension_module('_cyutility', shared, install: true, subdir: 'semismooth/_core')

index = 0
foreach name : names
  py.extension_module(
    name, translated[index], plain_c.get(name, []),
    c_args: c_args,
    include_directories: folders,
    dependencies: dependencies + (name == 'l1_tall' ? [dependency('threads')] : []),
    install: true,
    subdir: 'semismooth/_core',
  )
  index += 1
endforeach
py.install_sources('__init__.py', '__init__.pyi', subdir: 'semismooth/_core')
