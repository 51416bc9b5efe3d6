kernels += files(
  'extrapolation.pyx',
  'smoothed_norm.pyx',
  'tv_assemble.pyx',
  'tv_flatten.pyx',
  'tv_gap.pyx',
  'tv_gradient.pyx',
  'tv_line.pyx',
  'tv_pointwise.pyx',
  'tv_project.pyx',
  'tv_sweep.pyx',
)
included += files('grid.pxd')
plain_c += {'tv_sweep': files('sweeps.c')}
