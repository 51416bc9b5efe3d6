project(
  'semismooth', 'c',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'src/semismooth',
  install_dir: py.get_install_dir(),
  exclude_directories: run_command(
    py, '-c',
    'import pathlib; r = pathlib.Path("src/semismooth"); print(*(p.relative_to(r) for p in r.rglob("__pycache__")))',
    check: true,
  ).stdout().split(),
)
subdir('src/_core')
