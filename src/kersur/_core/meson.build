# The primitives are compiled once per instruction set, and dispatch.c picks one at run time.
# Fused multiply-adds are written out, so that every loop rounds in the same way.
exact_args = cc.get_supported_arguments(
  cc.get_id() == 'clang-cl' ? '/clang:-ffp-contract=off' : '-ffp-contract=off',
  '-fno-math-errno', '-Wno-pass-failed',
)
has_avx = host_machine.cpu_family() == 'x86_64'
avx2 = ['-mavx2', '-mfma']
avx512 = ['-mavx512f', '-mavx512dq', '-mfma']
if cc.get_argument_syntax() == 'msvc'
  avx2 = ['/arch:AVX2']
  avx512 = ['/arch:AVX512']
elif cc.get_id() == 'gcc' and host_machine.system() in ['windows', 'cygwin']
  # There GCC spills vectors with aligned moves to a stack that it doesn't align (its bug 54412).
  unaligned = '-Wa,-muse-unaligned-vector-move'
  has_avx = has_avx and cc.has_argument(unaligned)
  avx2 += unaligned
  avx512 += unaligned
endif
versions = {'portable': []}
dispatch_args = []
if has_avx
  versions += {'avx2': avx2 + '-DKS_AVX2', 'avx512': avx512 + '-DKS_AVX512'}
  dispatch_args += '-DKS_HAVE_X86'
endif

# The vector code is unrolled by hand, so -O3 would double the time of the build and gain nothing.
level = get_option('optimization') == '3' ? ['optimization=2'] : []
primitives = []
foreach name, args : versions
  primitives += static_library(name, 'simd/primitives.c', c_args: exact_args + args, pic: true,
                               gnu_symbol_visibility: 'hidden', override_options: level)
endforeach

modules = ['runtime', 'basis_store', 'bfgs', 'combinations', 'curvature', 'determinacy', 'entry', 'greedy',
           'kernels', 'lapack', 'layers', 'linear_maps', 'local_fits', 'lookahead', 'gram', 'maps', 'patches',
           'plans', 'pointers', 'powers', 'rows', 'smo', 'tails', 'tiles', 'trajectories']
declarations = files(
  'basis_store.pxd', 'bfgs.pxd', 'formulas.pxd', 'greedy.pxd', 'kernels.pxd', 'linear_maps.pxd', 'plans.pxd',
  'primitives.pxd', 'rows.pxd', 'runtime.pxd', 'tiles.pxd',
)
sources = []
translated = []
foreach name : modules
  sources += name + '.pyx'
  translated += name + '.c'
  py.install_sources(name + '.pyi', subdir: 'kersur/_core')
endforeach
py.install_sources('__init__.py', 'cgroups.py', 'cores.py', 'memory.py', subdir: 'kersur/_core')
# export_c copies these headers into the files that it writes.
foreach folder : ['formulas', 'simd']
  install_subdir(folder, install_dir: py.get_install_dir() / 'kersur/_core',
                 install_tag: 'python-runtime', exclude_files: ['dispatch.c', 'primitives.c'])
endforeach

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
    name, c_files[index], c_args: c_args, include_directories: ['formulas', 'simd'],
    override_options: name == 'kernels' ? [] : level,  # its loops are left to the compiler
    dependencies: [libm, name == 'runtime' ? machinery : numpy],
    install: true, subdir: 'kersur/_core',
  )
  index += 1
endforeach
