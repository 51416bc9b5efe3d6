kernels += files(
  'l1_coarse.pyx',
  'l1_dense.pyx',
  'l1_sets.pyx',
  'l1_small.pyx',
  'l1_sparse.pyx',
  'l1_tall.pyx',
  'l1_terms.pyx',
)
included += files('l1_penalty.pxi')
