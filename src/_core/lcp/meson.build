kernels += files(
  'lcp_newton.pyx',
  'lcp_warm_up.pyx',
  'lemke.pyx',
)
included += files('lcp_dense.pxi', 'lcp_judge.pxi', 'lcp_system.pxi')
