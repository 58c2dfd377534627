"""What a model carries to tell how far it can be trusted."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array, magnitude
from .._kernels.algebra import Kernel, kernel
from .._kernels.matrices import diagonal, matrix
from .._solvers.power_function import PowerFunction
from .warps import Warps

# The probabilities for which an error model lists the half-width of the interval.
LEVELS = np.array([0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.999, 0.9999])
# The loss at a sample has this sum of correlations with that at all others. Training removes its
# mean over the samples, so an integral should gain about as much from them as from independent
# ones.
_NEIGHBORS = 1.0


def _loss_kernel(k: Kernel, points: Array) -> Kernel:
    """Return a Gaussian that is narrow in the inputs in which the kernel `k` is."""
    from scipy.spatial.distance import cdist

    if not len(points) or points.dtype == object or not np.ptp(points, axis=0).any():
        return k
    sizes, some = points.std(axis=0), points[:: 1 + len(points) // 200]
    middle = points.mean(axis=0, keepdims=True)
    moved = middle + np.diag(sizes)
    drops = diagonal(k, middle) + diagonal(k, moved) - 2 * matrix(k, moved, middle)[:, 0]
    shares = np.sqrt(np.maximum(drops / (drops.max() or 1), 1e-4))
    gamma = shares / np.where(sizes > 0, sizes, 1)
    squares = cdist(some * gamma, points * gamma, "sqeuclidean")
    squares = np.sort(np.where(squares > 0, squares, np.inf), axis=1)[:, :100]
    factors = np.geomspace(1e-2, 1e2, 60) / np.median(squares[:, 0])
    sums = np.array([np.median(np.exp(-factor * squares).sum(axis=1)) for factor in factors])
    return kernel("gauss", gamma=gamma * np.sqrt(factors[np.abs(sums - _NEIGHBORS).argmin()]))


@dataclasses.dataclass(frozen=True, eq=False)
class Spread:
    """For one group of outputs, on its own scales: the error is about √((signal·P)² + loss²).

    P is the power function of the `points`, with the `ridge` on the diagonal. The other arrays have
    an entry per output.
    """

    kernel: Kernel
    points: Array
    ridge: Array
    signal: Array
    loss: Array  # what is missed everywhere, as by thinning
    noise: Array  # of an observation with the error model's `weight`
    size: Array  # the deviation of the output itself
    # If the noise varies: a model whose value is the logarithm of a factor on it.
    log_noise: Any = None

    @functools.cached_property
    def power_function(self) -> PowerFunction:
        return PowerFunction(self.kernel, self.points, self.ridge, None)

    @functools.cached_property
    def loss_process(self) -> PowerFunction:
        """The stationary process that says how the loss at different points correlates."""
        return PowerFunction(_loss_kernel(self.kernel, self.points), self.points[:0], 0.0, None)

    @property
    def variance_floor(self) -> float:
        """The least that the loss adds to P² for any output."""
        return float(np.min(self.loss / np.maximum(self.signal, 1e-300)) ** 2)

    def given(self, U: Array) -> "Spread":
        """Return it with further points, whose noise is the usual one."""
        usual = np.median(self.ridge) if len(self.ridge) else 0.0
        ridge = np.r_[self.ridge, np.full(len(U), usual)]
        return dataclasses.replace(self, points=np.concatenate([self.points, U]), ridge=ridge)

    def deviations(self, U: Array, noise: Array | float) -> Array:
        """`noise` is a factor on that of an observation, or a column with one for each point."""
        power = np.sqrt(np.maximum(self.power_function.squared(U), 0.0))
        if self.log_noise is not None:
            noise = noise * np.exp(self.log_noise(U)).reshape(-1, 1)
        floor = np.hypot(self.loss, noise * self.noise)
        return np.asarray(np.hypot(power[:, None] * self.signal, floor))

    def fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


class ErrorMaps(NamedTuple):
    """The scales on which the spreads act, and which outputs or modes each is for."""

    input_warps: tuple[Warps, ...]
    groups: tuple[tuple[int, ...], ...]
    basis: Array | None  # a row for each mode, and a column for each warped output
    output_warps: Warps

    def of_outputs(self, each: Sequence[Array], remainder: Array | float = 0.0) -> Array:
        """Return the deviations of the warped outputs, from independent ones of each group."""
        modes = np.concatenate(each, axis=-1)[..., np.argsort(np.concatenate(self.groups))]
        if self.basis is None:
            return modes
        unit, size = magnitude(self.basis), magnitude(modes := np.nan_to_num(modes))
        spread = np.sqrt((modes / size) ** 2 @ (self.basis / unit) ** 2)
        return np.asarray(np.hypot(spread * size * unit, remainder))


@dataclasses.dataclass(frozen=True, eq=False)
class ErrorModel:
    spreads: tuple[Spread, ...]
    remainder: Array  # for each warped output, what a basis misses; empty without one
    # Half-widths over deviations, for each of LEVELS: a column per output, or one for all.
    widths: Array
    weight: float = 1.0  # of a typical sample in training
    maps: ErrorMaps | None = None  # unless they are those of the model's own chain
    # Without a basis: L, such that LᵀL is the correlation of the outputs' errors off the diagonal.
    loadings: Array | None = None

    def of_output(self, c: int, maps: ErrorMaps) -> "ErrorModel":
        """Return it for one output. `maps` are those that it has, or else those of its model."""
        maps, spreads = maps._replace(output_warps=maps.output_warps[c : c + 1]), self.spreads
        if maps.basis is not None:
            maps = maps._replace(basis=maps.basis[:, c : c + 1])
        else:
            k = next(k for k, group in enumerate(maps.groups) if c in group)
            own, names = [maps.groups[k].index(c)], ("signal", "loss", "noise", "size")
            spreads = (
                dataclasses.replace(spreads[k], **{n: getattr(spreads[k], n)[own] for n in names}),
            )
            maps = maps._replace(input_warps=(maps.input_warps[k],), groups=((0,),))
        widths = self.widths[:, [c % self.widths.shape[1]]]
        return ErrorModel(spreads, self.remainder[c : c + 1], widths, self.weight, maps)

    def state(self) -> dict[str, Any]:
        spreads = [spread.fields() for spread in self.spreads]
        maps = self.maps and self.maps._asdict()
        return vars(self) | {"spreads": spreads, "maps": maps}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "ErrorModel":
        spreads = tuple(Spread(**fields) for fields in state["spreads"])
        maps = ErrorMaps(**state["maps"]) if state.get("maps") else None
        later = state.get("weight", 1.0), maps, state.get("loadings")
        return cls(spreads, state["remainder"], state["widths"], *later)
