# The primitives are compiled once per instruction set, and dispatch.c picks one at run time.
# Fused multiply-adds are written out, so that every loop rounds in the same way.
exact_args = cc.get_supported_arguments('-ffp-contract=off', '-fno-math-errno', '-Wno-pass-failed')
versions = {'portable': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  versions += {
    'avx2': ['-DKS_AVX2', '-mavx2', '-mfma'],
    'avx512': ['-DKS_AVX512', '-mavx512f', '-mavx512dq', '-mfma'],
  }
  dispatch_args += '-DKS_HAVE_X86'
endif

primitives = []
foreach name, args : versions
  primitives += static_library(name, 'simd/primitives.c', c_args: exact_args + args, pic: true,
                               gnu_symbol_visibility: 'hidden')
endforeach

checked = get_option('bounds_checks').to_string('True', 'False')
cython_args = [
  '-3', '-I', meson.project_source_root() / 'src',
  '-Xboundscheck=' + checked, '-Xinitializedcheck=' + checked,
  '-Xwraparound=False', '-Xcdivision=True', '-Xauto_pickle=False',
]
c_args = exact_args + ['-DNPY_NO_DEPRECATED_API=NPY_1_23_API_VERSION']
libm = cc.find_library('m', required: false)
numpy = declare_dependency(compile_args: '-I' + run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip())

py.extension_module(
  'runtime', 'runtime.pyx', 'simd/dispatch.c', 'team.c',
  c_args: c_args + dispatch_args, cython_args: cython_args, include_directories: 'simd',
  dependencies: [libm, dependency('openmp', required: get_option('openmp'))],
  link_with: primitives, install: true, subdir: 'kersur/_core',
)

modules = ['entry', 'greedy', 'kernels', 'lapack', 'local_fits', 'patches', 'plans', 'rows', 'smo',
           'tails', 'tiles']
foreach name : modules
  py.extension_module(
    name, name + '.pyx',
    c_args: c_args, cython_args: cython_args, include_directories: 'simd',
    dependencies: [libm, numpy], install: true, subdir: 'kersur/_core',
  )
  py.install_sources(name + '.pyi', subdir: 'kersur/_core')
endforeach
py.install_sources('__init__.py', 'memory.py', 'runtime.pyi', subdir: 'kersur/_core')
