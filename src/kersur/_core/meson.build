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

# The vector code is unrolled by hand, so -O3 would double the time of the build and gain nothing.
level = get_option('optimization') == '3' ? ['optimization=2'] : []
primitives = []
foreach name, args : versions
  primitives += static_library(name, 'simd/primitives.c', c_args: exact_args + args, pic: true,
                               gnu_symbol_visibility: 'hidden', override_options: level)
endforeach

modules = ['runtime', 'basis_store', 'determinacy', 'entry', 'greedy', 'kernels', 'lapack',
           'linear_maps', 'local_fits', 'lookahead', 'gram', 'patches', 'plans',
           'rows', 'smo', 'stages', 'tails', 'tiles']
declarations = files(
  'basis_store.pxd', 'greedy.pxd', 'kernels.pxd', 'linear_maps.pxd', 'plans.pxd',
  'primitives.pxd', 'rows.pxd', 'runtime.pxd', 'tails.pxd', 'tiles.pxd',
)
sources = []
translated = []
foreach name : modules
  sources += name + '.pyx'
  translated += name + '.c'
  py.install_sources(name + '.pyi', subdir: 'kersur/_core')
endforeach
py.install_sources('__init__.py', 'cgroups.py', 'cores.py', 'memory.py', subdir: 'kersur/_core')

# Cython takes longer to start than to translate a module, so one call does them all. They share
# one copy of its support code.
cython = [meson.get_compiler('cython').cmd_array(), '-3']
checked = get_option('bounds_checks').to_string('True', 'False')
c_files = custom_target(
  'cythonize', input: sources, output: translated, depend_files: declarations,
  command: [
    cython, '--fast-fail', '-I', meson.project_source_root() / 'src',
    '-Xboundscheck=' + checked, '-Xinitializedcheck=' + checked, '-Xwraparound=False',
    '-Xcdivision=True', '-Xauto_pickle=False', '--shared=kersur._core.cython_shared',
    '@INPUT@', '-o', '@OUTDIR@',
  ],
)
shared = custom_target(output: 'cython_shared.c', command: [cython, '--generate-shared=@OUTPUT@'])
py.extension_module('cython_shared', shared, override_options: ['optimization=1'], install: true,
                    subdir: 'kersur/_core')

c_args = exact_args + ['-DNPY_NO_DEPRECATED_API=NPY_1_23_API_VERSION']
c_args += cc.get_supported_arguments('-fvect-cost-model=dynamic')
libm = cc.find_library('m', required: false)
numpy = declare_dependency(compile_args: '-I' + run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip())
machinery = declare_dependency(
  sources: ['simd/dispatch.c', 'team.c'], compile_args: dispatch_args, link_with: primitives,
  dependencies: dependency('openmp', required: get_option('openmp')),
)

index = 0
foreach name : modules
  py.extension_module(
    name, c_files[index], c_args: c_args, include_directories: 'simd',
    override_options: name == 'kernels' ? [] : level,  # its loops are left to the compiler
    dependencies: [libm, name == 'runtime' ? machinery : numpy],
    install: true, subdir: 'kersur/_core',
  )
  index += 1
endforeach
