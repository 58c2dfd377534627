"""The layered kernel model, in which each centre has a matrix of its own."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.samples import Layout
from .._core.layers import LayeredPlan
from .._core.runtime import pack
from .._kernels.algebra import Kernel, bare_family
from .._kernels.matrices import compiled
from .base import Model, plan_of
from .error_model import ErrorModel

_MOST_LAYERS = 2
_KERNEL_NAMES = "gauss", "imq"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LayeredExpansion(Model):
    """A small kernel network, which `surrogate` uses for fronts, peaks and many inputs.

    Its features f start as [1, (x − shift) · gamma]. Each layer in turn appends φ(‖Lⱼ f‖) for each
    of its centres j, where φ is the profile of `kernel`. The outputs are f · coef. A matrix Lⱼ with
    one row gives a ridge, and one with a row for each input gives a local bump of its own shape.

    It has the attributes of `Model`. A ridge has no single place, so `centers` holds a sample for
    each centre, at which that centre is most active. It plays no part in the values.

    Attributes
    ----------
    layers : tuple of ndarray
        For each of the one or two layers, the matrices L with shape (centres, rank, features so
        far).
    coef : ndarray, shape (1 + d + N, q)
    shift, gamma : ndarray, shape (d,)
    """

    kernel: Kernel
    centers: Array
    layers: tuple[Array, ...]
    _coef: Array
    shift: Array
    gamma: Array
    _layout: Layout
    _errors: ErrorModel | None = None

    def __post_init__(self) -> None:
        widths = list(itertools.accumulate(map(len, self.layers), initial=1 + self.d))
        if (
            not 1 <= len(self.layers) <= _MOST_LAYERS
            or not all(layer.ndim == 3 and layer.size for layer in self.layers)
            or [*(layer.shape[2] for layer in self.layers), len(self._coef)] != widths
            or widths[-1] != 1 + self.d + len(self.centers)
            or not self.shift.shape == self.gamma.shape == (self.d,)
            or self.kernel.name not in _KERNEL_NAMES
            or self.kernel != bare_family(self.kernel)
        ):
            raise ValueError("The model's parts don't fit together. Train it with surrogate.")
        for name in ("centers", "_coef", "shift", "gamma"):
            object.__setattr__(self, name, frozen(getattr(self, name), float))
        object.__setattr__(self, "layers", tuple(frozen(layer, float) for layer in self.layers))
        matrices = [*self.layers, self._coef.T[:, None]]
        self._start(layered_plan(self.kernel, matrices, self.shift, self.gamma))

    @property
    def coef(self) -> Array:
        return self._coef

    def __repr__(self) -> str:
        sizes = "+".join(str(len(layer)) for layer in self.layers)
        return f"LayeredExpansion({self.kernel!r}, N={sizes}, d={self.d}, q={self.q})"


def layered_plan(k: Kernel, matrices: Sequence[Array], shift: Array, gamma: Array) -> LayeredPlan:
    """`matrices` are the layers, and then the coefficients with shape (q, 1, features)."""
    plan = LayeredPlan(compiled(k, len(shift)), shift, gamma, [each.shape for each in matrices])
    plan.numbers[plan.places] = np.concatenate([each.ravel() for each in matrices])
    return plan


def features(model: LayeredExpansion, X: Array) -> Array:
    """Return a row for each point, whose product with `coef` gives the model's values."""
    plan = plan_of(model)
    assert isinstance(plan, LayeredPlan)
    points, seeds = pack((X - model.shift) * model.gamma), pack(np.zeros((len(X), model.q)))
    return plan.factors(points, seeds)[: len(model.coef), : len(X)].T


def with_coef(model: LayeredExpansion, coef: Array) -> LayeredExpansion:
    return dataclasses.replace(model, _coef=coef)
