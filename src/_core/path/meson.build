kernels += files(
  'path_active.pyx',
  'path_assemble.pyx',
  'path_barrier.pyx',
  'path_measure.pyx',
  'path_scale.pyx',
  'path_system.pyx',
)
included += files('cone.pxi', 'program.pxi')
