"""The compiled core. Nothing here is public, and nothing here checks its input.

Points are packed once into *panels* of 64, transposed, so that one point meets 64 others in a few
vector instructions. ``simd/`` holds those instructions, built once per instruction set, and
``formulas/`` the scalar parts of evaluation. Exported C is made of the same headers. The Cython
modules hold the loops around them, and run without the GIL:

===============  ========================================================
``runtime``      the vector version in use, threads, interrupts
``memory``       refusing allocations that would not fit
``cores``        how many threads to use
``cgroups``      limits on memory and processor time
``kernels``      a built-in kernel, or a combination, against one panel
``tiles``        blocks of a kernel matrix
``tails``        the terms of a polynomial
``plans``        evaluation of an expansion
``patches``      evaluation of local expansions through a tree of boxes
``linear_maps``  evaluation through the map of a matrix gamma
``layers``       evaluation of a layered model, and its gradient in training
``maps``         evaluation through warps, encodings and bounds
``combinations`` evaluation of weighted sums, and through a basis
``curvature``    Hessians
``entry``        ``evaluate`` and ``jacobian``, compiled to keep calls cheap
``pointers``     evaluation through a plain C function
``powers``       the power function, from a packed factor
``basis_store``  the values of a growing basis
``greedy``       selection with the Newton basis
``lookahead``    the same, with the columns of several steps in one pass
``rows``         a bounded cache of kernel rows
``smo``          sequential minimal optimisation
``gram``         blocks of the problem that moves centres
``lapack``       factorisations that release the GIL
``local_fits``   the small systems of a partition of unity
``determinacy``  whether a patch's samples determine its polynomial
===============  ========================================================

Every sum is taken in an order that depends on the data alone, never on the number of threads.
"""

# It must look at the process before `runtime` loads OpenMP.
from . import cores as cores
