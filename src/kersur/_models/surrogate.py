"""The model that may hold any tree, and its view as a chain of stages."""

import dataclasses
import functools
import math
from typing import NamedTuple, cast

import numpy as np

from .._checks.arrays import Array, frozen
from .._checks.categories import Levels
from .._checks.samples import MOST_OUTPUT_AXES, Layout
from .._kernels.algebra import Kernel
from . import tree
from .base import Model, layout_of, plan_of, recorded_box, tree_of, values_at
from .encoding import Encoding
from .error_model import ErrorModel, through_basis
from .expansion import Expansion
from .hermite import HermiteExpansion
from .layered import LayeredExpansion
from .views import leaf_model, members, outer_maps
from .warps import Warps, unwarped, warped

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
    # Its tree, if that is more than one chain of the stages above. Those are then views of it.
    _nested: tree.Node | None = None

    def _new_tree(self) -> tree.Node:
        vars(self)["periods"] = self.periods or (None,) * self._box.shape[1]
        root = self._nested or stages_of(self).tree()
        axes, sizes = self._layout.output_axes(root.q), (len(self.periods), len(self.categories))
        if (
            not root.d == self._box.shape[1] == min(sizes) == max(sizes) > 0
            or not root.q == len(self.output_warps) == math.prod(axes)
            or len(axes) > MOST_OUTPUT_AXES
        ):
            raise ValueError("The model's parts don't fit together. Train it with surrogate.")
        vars(self)["centers"] = frozen(root.locations(self._box[0]))
        return root

    @functools.cached_property
    def _stages(self) -> "Stages":
        maps = outer_maps(self._tree)
        node, entries = maps.inner, [(maps.inner, np.arange(maps.inner.q))]
        if isinstance(node, tree.WeightedSum) and node.weights.tolist() == [1] * node.q:
            entries = [(term, targets) for term, targets, _ in node.entries()]
        box = np.zeros((2, node.d))
        parts = tuple(leaf_model(term) or surrogate_of(term, Layout(), box) for term, _ in entries)
        groups = tuple(tuple(targets.tolist()) for _, targets in entries)
        outer = maps.basis, maps.output_warps, encoding_of(self), maps.bounds
        return Stages(maps.input_warps, parts, groups, *outer)

    def _fill(self, X: Array, out: Array, jacobian: Array | None) -> None:
        if not plan_of(self).accepts_all(X):
            encoding_of(self).refuse_unknown_codes(X)
        super()._fill(X, out, jacobian)

    @property
    def categories(self) -> tuple[Levels, ...]:
        return self._layout.input_levels or (None,) * len(self.periods)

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
    """Any model, seen as one chain of maps around parts that each give some of the modes."""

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

    def tree(self) -> tree.Node:
        """Return its tree, which leaves out each stage that does nothing."""
        terms, targets = tuple(map(tree_of, self.parts)), [c for g in self.groups for c in g]
        sizes, width = [(term.d, term.q) for term in terms], len(self.input_warps)
        is_whole = terms and sorted(targets) == list(range(len(targets)))
        if not is_whole or sizes != [(width, len(group)) for group in self.groups]:
            raise ValueError("The model's parts don't fit together. Train it with surrogate.")
        node = terms[0]
        if targets != list(range(node.q)):
            node = tree.WeightedSum(terms, np.array(targets), np.ones(len(targets)))
        if any(self.input_warps):
            node = tree.InputWarp(node, self.input_warps)
        if not self.encoding.is_plain:
            node = tree.InputEncoding(node, self.encoding.levels, self.encoding.periods)
        if self.basis is not None:
            node = tree.Basis(node, self.basis)
        if any(self.output_warps):
            node = tree.OutputWarp(node, self.output_warps)
        return node if self.bounds is None else tree.OutputBounds(node, self.bounds)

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


def surrogate_of(
    root: tree.Node, layout: Layout, box: Array, errors: ErrorModel | None = None
) -> Surrogate:
    """Return the model for any tree. `box` has the corners of the samples."""
    bounds, output_warps, basis, encoding, input_warps, inner = outer_maps(root)
    found = list(members(inner, np.arange(inner.q)))
    parts, groups = tuple(cast(PartModel, p) for p, _ in found), tuple(g for _, g in found)
    layout = layout._replace(input_levels=encoding.levels if any(encoding.levels) else None)
    chain = input_warps, parts, groups, basis, output_warps
    return Surrogate(*chain, layout, box, errors, encoding.periods, bounds, root)


def encoding_of(model: Model) -> Encoding:
    if isinstance(model, Surrogate):
        return Encoding(model.categories, model.periods, model.input_names)
    return Encoding.plain(model.d, model.input_names)


def is_nested(model: Model) -> bool:
    return isinstance(model, Surrogate) and model._nested is not None


def unclipped(model: Model) -> Model:
    if isinstance(model, Surrogate) and isinstance(root := tree_of(model), tree.OutputBounds):
        return surrogate_of(root.child, layout_of(model), np.array(recorded_box(model)))
    return model


def stages_of(model: Model) -> Stages:
    if not isinstance(model, Surrogate):
        return Stages((), (model,), (tuple(range(model.q)),), None, ())
    if model._nested:
        return model._stages
    chain = model.input_warps, model.expansions, model.groups, model.basis, model.output_warps
    return Stages(*chain, encoding_of(model), model.output_bounds)
