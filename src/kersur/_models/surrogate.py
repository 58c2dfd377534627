"""A model of stages: an input map, expansions, and an output map."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.samples import MOST_OUTPUT_AXES, Layout
from .._core.stages import StagedPlan
from .._kernels.algebra import Kernel
from .base import Model, plan_of, values_at
from .error_model import ErrorModel
from .expansion import Expansion
from .hermite import HermiteExpansion
from .layered import LayeredExpansion
from .warps import Warps, unwarped, warp_table, warped

PartModel = Expansion | HermiteExpansion | LayeredExpansion


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Surrogate(Model):
    """The model s(x) = g⁻¹(B · e(h(x))) that `surrogate` returns.

    h and g warp the inputs and the outputs, e are the expansions, and B is the basis, if any.

    It has the attributes of `Model`, where `centers` lists those of each expansion in turn, in the
    inputs' units. It has a `kernel` only if it has one expansion.

    Attributes
    ----------
    input_warps, output_warps : tuple of Warp or None
        One for each input and output.
    expansions : tuple of Expansion, HermiteExpansion or LayeredExpansion
        Functions of the warped inputs.
    groups : tuple of tuple of int
        For each expansion, the outputs that it gives; with a basis, the modes.
    basis : ndarray of shape (modes + 1, q), or None
        The warped outputs are the modes times its rows, plus its last row.
    """

    input_warps: Warps
    expansions: tuple[PartModel, ...]
    groups: tuple[tuple[int, ...], ...]
    basis: Array | None
    output_warps: Warps
    _layout: Layout
    _box: Array = dataclasses.field()  # which has no default here
    _errors: ErrorModel | None = None

    def __post_init__(self) -> None:
        targets = np.array([c for group in self.groups for c in group], dtype=np.intp)
        modes = self.q if self.basis is None else len(self.basis) - 1
        if (
            not self.expansions
            or [(part.d, part.q) for part in self.expansions]
            != [(self.d, len(g)) for g in self.groups]
            or not np.array_equal(np.sort(targets), np.arange(modes))
            or (self.basis is not None and self.basis.shape[1] != self.q)
            or math.prod(self._layout.output_axes(self.q)) != self.q
            or len(self._layout.output_axes(self.q)) > MOST_OUTPUT_AXES
            or any(warp and warp.kind != "log" for warp in self.input_warps)
        ):
            raise ValueError("The model's parts don't fit together. Train it with surrogate.")
        centers = unwarped(
            self.input_warps, np.concatenate([part.centers for part in self.expansions])
        )
        for name, array in {"centers": centers, "basis": self.basis, "_box": self._box}.items():
            object.__setattr__(self, name, None if array is None else frozen(array, float))
        plans = [plan_of(part) for part in self.expansions]
        inputs, outputs = warp_table(self.input_warps), warp_table(self.output_warps)
        self._start(StagedPlan(inputs, plans, targets, self.basis, outputs))

    @property
    def d(self) -> int:
        return len(self.input_warps)

    @property
    def q(self) -> int:
        return len(self.output_warps)

    @property
    def kernel(self) -> Kernel:  # type: ignore[override]
        if len(self.expansions) > 1:
            raise AttributeError("This surrogate has several kernels: see its expansions.")
        return self.expansions[0].kernel

    def __repr__(self) -> str:
        modes = "" if self.basis is None else f", modes={len(self.basis) - 1}"
        sizes = f"N={len(self.centers)}, d={self.d}, q={self.q}"
        return f"Surrogate(expansions={len(self.expansions)}{modes}, {sizes})"


class Stages(NamedTuple):
    """Any model, seen as a surrogate."""

    input_warps: Warps
    parts: tuple[Model, ...]
    groups: tuple[tuple[int, ...], ...]
    basis: Array | None
    output_warps: Warps

    def inputs(self, X: Array) -> Array:
        return np.ascontiguousarray(warped(self.input_warps, X))

    def modes(self, each: list[Array]) -> Array:
        """From an array for each part, with its outputs along the last axis."""
        if len(each) == 1 and self.groups[0] == tuple(range(len(self.groups[0]))):
            return each[0]
        return np.concatenate(each, axis=-1)[..., np.argsort(np.concatenate(self.groups))]

    def warped_values(self, U: Array) -> Array:
        modes = self.modes([values_at(part, U) for part in self.parts])
        return modes if self.basis is None else modes @ self.basis[:-1] + self.basis[-1]


def stages_of(model: Model) -> Stages:
    if isinstance(model, Surrogate):
        return Stages(
            model.input_warps, model.expansions, model.groups, model.basis, model.output_warps
        )
    return Stages((), (model,), (tuple(range(model.q)),), None, ())
