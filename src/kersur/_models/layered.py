"""The layered kernel model, in which each centre has a matrix of its own."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.samples import Layout
from .._core.layers import LayeredPlan
from .._core.runtime import pack
from .._kernels.algebra import Kernel
from .base import Model, plan_of
from .error_model import ErrorModel
from .leaves import Layers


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

    def _new_tree(self) -> Layers:
        vars(self)["layers"] = tuple(frozen(layer, float) for layer in self.layers)
        return Layers(self._coef, self.kernel, self.layers, self.shift, self.gamma, self.centers)

    @property
    def coef(self) -> Array:
        return self._coef

    def __repr__(self) -> str:
        sizes = "+".join(str(len(layer)) for layer in self.layers)
        return f"LayeredExpansion({self.kernel!r}, N={sizes}, d={self.d}, q={self.q})"


def features(model: LayeredExpansion, X: Array) -> Array:
    """Return a row for each point, whose product with `coef` gives the model's values."""
    plan = plan_of(model)
    assert isinstance(plan, LayeredPlan)
    points, seeds = pack((X - model.shift) * model.gamma), pack(np.zeros((len(X), model.q)))
    return plan.factors(points, seeds)[: len(model.coef), : len(X)].T


def with_coef(model: LayeredExpansion, coef: Array) -> LayeredExpansion:
    return dataclasses.replace(model, _coef=coef)
