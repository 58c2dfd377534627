project(
  'kersur', 'c', 'cython',
  version: '0.4.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

subdir('src/kersur/_core')

left_out = ['_core']
foreach package : [
  '.', '_analysis', '_checks', '_driving', '_dynamics', '_inference', '_io', '_io/c', '_io/fmu', '_io/graphs', '_kernels', '_models', '_report', '_runtime', '_selection', '_solvers',
  '_automatic', '_automatic/candidates', '_automatic/candidates/layers', '_automatic/inputs', '_automatic/outputs',
  '_automatic/shrink', '_automatic/shrink/free_centers', '_automatic/subsample', '_automatic/validation',
  '_gp', '_trainers', '_trainers/greedy',
  '_trainers/partition', '_trainers/hermite', '_trainers/lasso',
  '_trainers/svr',
  'plot', 'matlab', 'matlab/approx',
  'matlab/general', 'matlab/kernels', 'matlab/vkoga_package',
]
  left_out += package / '__pycache__'
endforeach
install_subdir(
  'src/kersur',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: left_out,
)
