"""A model of stages: an input map, expansions, and an output map."""

import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.categories import Levels
from .._checks.samples import MOST_OUTPUT_AXES, Layout
from .._core.encoding import EncodedPlan
from .._core.plans import Plan
from .._core.stages import StagedPlan
from .._kernels.algebra import Kernel
from .base import Model, plan_of, values_at
from .encoding import Encoding
from .error_model import ErrorModel, through_basis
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
    categories : tuple
        For each input: None, or the sorted levels of a category. In a plain array, a text stands
        as its position among them, and a number as itself.
    periods : tuple of float or None
        One for each input.
    input_warps, output_warps : tuple of Warp or None
        One for each input and output. Here and in the expansions, a category counts as a column of
        0 or 1 for each level, and a periodic input as its cosine and its sine.
    output_bounds : ndarray of shape (2, q), or None
        The lower and the upper bounds, to which the values are clipped.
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
    periods: tuple[float | None, ...] = ()
    output_bounds: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "periods", self.periods or (None,) * self._box.shape[1])
        object.__setattr__(self, "_layout", Layout(*self._layout))
        if not self._fits_together():
            raise ValueError("The model's parts don't fit together. Train it with surrogate.")
        encoding = encoding_of(self)
        points = np.concatenate([part.centers for part in self.expansions])
        centers = encoding.decoded(unwarped(self.input_warps, points), self._box[0])
        arrays = {"basis": self.basis, "_box": self._box, "output_bounds": self.output_bounds}
        for name, array in (arrays | {"centers": centers}).items():
            object.__setattr__(self, name, None if array is None else frozen(array, float))
        plans, targets = [plan_of(part) for part in self.expansions], np.concatenate(self.groups)
        inputs, outputs = warp_table(self.input_warps), warp_table(self.output_warps)
        plan: Plan = StagedPlan(inputs, plans, targets.astype(np.intp), self.basis, outputs)
        if not encoding.is_plain or self.output_bounds is not None:
            plan = EncodedPlan(plan, *encoding.tables(), self.output_bounds)
        self._start(plan)

    def _fits_together(self) -> bool:
        width, axes = len(self.input_warps), self._layout.output_axes(self.q)
        modes = self.q if self.basis is None else len(self.basis) - 1
        return bool(
            self.expansions
            and len(self.categories) == self.d == self._box.shape[1] > 0
            and not any(map(all, zip(self.categories, self.periods, strict=True)))
            and encoding_of(self).blocks[-1].stop == width
            and [(part.d, part.q) for part in self.expansions]
            == [(width, len(group)) for group in self.groups]
            and sorted(c for group in self.groups for c in group) == list(range(modes))
            and (self.basis is None or self.basis.shape[1] == self.q)
            and (self.output_bounds is None or self.output_bounds.shape == (2, self.q))
            and math.prod(axes) == self.q
            and len(axes) <= MOST_OUTPUT_AXES
            and all(warp.kind == "log" for warp in self.input_warps if warp)
        )

    def _fill(self, X: Array, out: Array, jacobian: Array | None) -> None:
        if not plan_of(self).accepts_all(X):
            encoding_of(self).refuse_unknown_codes(X)
        super()._fill(X, out, jacobian)

    @property
    def categories(self) -> tuple[Levels, ...]:
        return self._layout.input_levels or (None,) * self.d

    @property
    def d(self) -> int:
        return len(self.periods)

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
    encoding: Encoding = Encoding.plain(0)
    bounds: Array | None = None

    def inputs(self, X: Array) -> Array:
        return np.ascontiguousarray(warped(self.input_warps, self.encoding.encoded(X)))

    def outputs(self, values: Array) -> Array:
        """Return the outputs for these warped ones."""
        values = unwarped(self.output_warps, values)
        return values if self.bounds is None else np.clip(values, *self.bounds)

    def model(self, layout: Layout, box: Array, errors: ErrorModel | None = None) -> Surrogate:
        """`box` has the corners of the samples, before they were encoded."""
        levels = self.encoding.levels if any(self.encoding.levels) else None
        return Surrogate(
            self.input_warps,
            cast(tuple[PartModel, ...], self.parts),
            self.groups,
            self.basis,
            self.output_warps,
            layout._replace(input_levels=levels),
            box,
            errors,
            self.encoding.periods,
            self.bounds,
        )

    def modes(self, each: list[Array]) -> Array:
        """From an array for each part, with its outputs along the last axis."""
        if len(each) == 1 and self.groups[0] == tuple(range(len(self.groups[0]))):
            return each[0]
        return np.concatenate(each, axis=-1)[..., np.argsort(np.concatenate(self.groups))]

    def deviations(self, errors: ErrorModel, U: Array, noise: Array | float) -> Array:
        """Return those of the warped outputs. `noise` is a factor on that of an observation."""
        modes = self.modes([spread.deviations(U, noise) for spread in errors.spreads])
        return modes if self.basis is None else through_basis(modes, self.basis, errors.remainder)

    def warped_values(self, U: Array) -> Array:
        modes = self.modes([values_at(part, U) for part in self.parts])
        return modes if self.basis is None else modes @ self.basis[:-1] + self.basis[-1]


def encoding_of(model: Model) -> Encoding:
    if isinstance(model, Surrogate):
        return Encoding(model.categories, model.periods, model.input_names)
    return Encoding.plain(model.d, model.input_names)


def stages_of(model: Model) -> Stages:
    if isinstance(model, Surrogate):
        return Stages(
            model.input_warps,
            model.expansions,
            model.groups,
            model.basis,
            model.output_warps,
            encoding_of(model),
            model.output_bounds,
        )
    return Stages((), (model,), (tuple(range(model.q)),), None, ())
