kernels += files(
  'cells.pyx',
  'joint_histogram.pyx',
  'local_fit.pyx',
  'multigrid.pyx',
  'overlay.pyx',
  'warp.pyx',
)
included += files('spline.pxd')
