"""`partition`."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from ..._checks.annotations import Executor
from ..._checks.arrays import Array, padded
from ..._checks.exceptions import ConvergenceWarning, NumericalError, warn
from ..._checks.options import integer, number
from ..._checks.pickles import Versioned
from ..._checks.samples import output_scales, refuse_repeats, ridges, weighted
from ..._checks.wrappers import computed_together
from ..._core.local_fits import LocalFits
from ..._core.memory import require_memory
from ..._kernels.algebra import Kernel, is_builtin, least_degree, leaves
from ..._kernels.lifting import full_matrix, lifted
from ..._kernels.matrices import compiled, diagonal
from ..._kernels.polynomial import box_scaling, check_degree, monomial_powers
from ..._kernels.suitability import training_samples
from ..._models.partition import Partition
from ..._runtime.blas import serial_blas
from ..._runtime.progress import Progress
from ..._runtime.tasks import run_tasks
from ..._solvers.dense import noise_limit
from ..abilities import Abilities, declares
from .cover import make_cover

_MOST_INPUTS = 6
_PATCHES_PER_TASK = 256


@dataclasses.dataclass(frozen=True)
class PartitionInfo(Versioned):
    """What `partition` did.

    Attributes
    ----------
    patches : int
    smallest, largest : int
        The fewest and the most samples in a patch.
    """

    patches: int
    smallest: int
    largest: int


@dataclasses.dataclass(eq=False, repr=False)
class _Fits:
    """What the local fits share. X and Y list the samples of each patch in turn."""

    k: Kernel
    X: Array
    Y: Array
    starts: Array
    powers: Array
    shifts: Array
    scales: Array
    active: Array
    reg: Array

    def run(self, patches: slice) -> tuple[Array, Array, Array]:
        starts = self.starts[patches.start : patches.stop + 1]
        rows = slice(starts[0], starts[-1])
        return LocalFits().solve(
            compiled(self.k, self.X.shape[1]),
            self.X[rows],
            self.Y[rows],
            starts - starts[0],
            self.powers,
            self.shifts[patches],
            self.scales[patches],
            self.active[patches].view(np.uint8),
            self.reg[rows],
        )


def _metric(k: Kernel, d: int) -> Array:
    """Each input's largest gamma. Inputs that the kernel ignores are never split."""
    return np.asarray(
        np.max([np.hypot.reduce(np.abs(full_matrix(leaf, d))) for leaf in leaves(k)], axis=0)
    )


@declares(Abilities(takes_progress=True))
def partition(
    X: ArrayLike,
    Y: ArrayLike,
    k: Kernel,
    *,
    reg: float = 0,
    degree: int | None = None,
    patch_size: int | None = None,
    overlap: float | None = None,
    weights: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> tuple[Partition, PartitionInfo]:
    """Interpolate very many samples in few inputs: s(x) = Σₚ wₚ(x) sₚ(x) / Σₚ wₚ(x).

    The box of the samples is halved until each cell, widened by the overlap, holds few enough of
    them. sₚ interpolates those, and wₚ is a C² weight that vanishes outside the widened cell. Time
    and memory grow about linearly in n.

    Where the samples of a patch don't determine its polynomial, as on a few lines or beside a hole,
    it borrows samples from farther away, and drops the terms that even those leave open.

    No point is outside every patch: the outermost ones reach to infinity. So a point beyond the
    samples, or in a gap, gets the smooth extrapolation of the local models nearest to it.

    Parameters
    ----------
    X : array_like, shape (n, d)
        With d ≤ 6.
    Y : array_like, shape (n, q) or (n,)
        The outputs, with a row for each sample.
    k : Kernel
        A built-in one, or a combination. Its gammas decide which side of a cell is the longest.
    reg : float
        The regularisation λ ≥ 0 of each local fit.
    degree : int, optional
        Of each local polynomial, or −1 for none. By default 2, or less if there are few samples.
    patch_size : int, optional
        The most samples in a patch; by default 64·2^(d−1), and at most 1024.
    overlap : float, optional
        How far a cell is widened on each side, as a share of its width; by default 0.5 / d.
    weights : array_like, shape (n,), optional
        A weight w divides that sample's reg. So 2 counts as a repeated row, and 0 as a dropped one.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the local fits run. By default, on this process's threads.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Partition
    info : PartitionInfo

    See Also
    --------
    interpolate : One global model.
    vkoga : With a `working_set`, for many samples in more inputs.

    References
    ----------
    H. Wendland, *Scattered Data Approximation*, Cambridge University Press (2005).

    Examples
    --------
    >>> X = np.random.default_rng(0).random((5000, 2))
    >>> model, info = ks.partition(X, np.sin(3 * X).sum(axis=1), ks.kernel("cubic"))
    >>> print(round(ks.evaluate(model, [0.5, 0.5]), 4), round(2 * np.sin(1.5), 4))
    1.995 1.995
    """
    X, Y, weights = computed_together(X, Y, weights)
    given = training_samples(X, Y, k, "partition", takes_tail=True)
    (X, Y, layout), weights, rows = weighted(given, weights, X)
    if not is_builtin(k):
        raise TypeError("partition needs built-in kernels, not one that wraps a Python function.")
    d = X.shape[1]
    if d > _MOST_INPUTS:
        raise ValueError(
            f"partition is for at most {_MOST_INPUTS} inputs, but X has {d}: the patches would "
            "overlap too much. Use vkoga or fit."
        )
    reg = number("reg", reg, at_least=0)
    if degree is None:
        degree = max(
            least_degree(k), *(p for p in range(3) if p == 0 or len(X) >= 2 * math.comb(d + p, d))
        )
    degree = check_degree(degree, k, X)
    fewest = 4 * max(2, math.comb(d + max(degree, 0), d))
    size = max(min(32 * 2**d, 1024), 2 * fewest) if patch_size is None else patch_size
    size = integer("patch_size", size, fewest)
    overlap = 0.5 / d if overlap is None else number("overlap", overlap, at_least=0.01, at_most=0.5)
    if reg == 0:
        refuse_repeats(X, rows)

    cover = make_cover(X, _metric(k, d), size, overlap, degree, least_degree(k))
    sizes, centers = np.diff(cover.starts), X[cover.members]
    require_memory(32.0 * float(sizes.max()) ** 2, "The largest patch", "Average repeated points.")
    diagonal(k, X)
    lows, highs = (
        extreme.reduceat(centers, cover.starts[:-1]) for extreme in (np.minimum, np.maximum)
    )
    powers, (shifts, scales) = monomial_powers(d, degree), box_scaling(lows, highs)
    plain, points = lifted(k, centers, keep_inputs=True)
    extra = points.shape[1] - d
    polynomials = padded(powers, extra, 0), padded(shifts, extra, 0), padded(scales, extra, 1)
    ridge = np.broadcast_to(ridges(reg, weights), len(X))[cover.members]
    fits = _Fits(plain, points, Y[cover.members], cover.starts, *polynomials, cover.active, ridge)
    tasks = [
        slice(first, first + _PATCHES_PER_TASK) for first in range(0, len(sizes), _PATCHES_PER_TASK)
    ]
    with Progress(progress, "partition", len(tasks), " tasks") as bar, serial_blas:
        results = run_tasks(fits, tasks, executor, bar.advance)
    coef, tail_coef, misfit = (np.concatenate(parts) for parts in zip(*results, strict=True))

    noise = (misfit / output_scales(Y, True)).max(axis=1)
    if noise.max() > noise_limit(reg):
        message = (
            f"The patch around row {rows[cover.members[cover.starts[noise.argmax()]]]} of X is "
            f"numerically singular (rounding leaves a relative error of {noise.max():.1e}): the "
            "kernel is too flat for points this close. Raise gamma or reg, or choose a less smooth "
            "kernel such as cubic."
        )
        # One patch of thousands that misses a little is no reason to lose the rest.
        if noise.max() > noise_limit(1):
            raise NumericalError(message)
        warn(message, ConvergenceWarning)
    patches = cover.starts, cover.boxes, cover.ramps, powers, shifts, scales, tail_coef
    model = Partition(k, centers, coef, layout, *patches)
    return model, PartitionInfo(len(sizes), int(sizes.min()), int(sizes.max()))
