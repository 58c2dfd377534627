"""The model that may hold any tree, and its view as a chain of stages."""

from __future__ import annotations

import dataclasses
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
from .error_model import ErrorMaps, ErrorModel
from .expansion import Expansion
from .hermite import HermiteExpansion
from .layered import LayeredExpansion
from .tree import Node
from .views import leaf_model, outer_maps, view_of
from .warps import Warps, unwarped, warped

PartModel = Expansion | HermiteExpansion | LayeredExpansion


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Surrogate(Model):
    """The model s(x) = g⁻¹(B · e(h(x))) that `surrogate` returns.

    h and g warp the inputs and the outputs, e are the expansions, and B is the basis, if any.

    It may also be a weighted average of such models, each with warps of its own. The attributes
    below then describe the heaviest member for each output, and `input_warps` is for the first.

    It has the attributes of `Model`, where `centers` lists those of all members in turn, in the
    inputs' units. It has a `kernel` only if one expansion is the heaviest for all outputs.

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
    _failures: tree.Node | None = None  # it is positive where runs have failed

    def _new_tree(self) -> tree.Node:
        vars(self)["periods"] = self.periods or (None,) * self._box.shape[1]
        root = self._nested or stages_of(self).tree()
        axes, sizes = self._layout.output_axes(root.q), (len(self.periods), len(self.categories))
        if (
            not root.d == self._box.shape[1] == min(sizes) == max(sizes) > 0
            or not root.q == len(self.output_warps) == math.prod(axes)
            or len(axes) > MOST_OUTPUT_AXES
            or (self._failures and (self._failures.d, self._failures.q) != (root.d, 1))
        ):
            raise ValueError("The model's parts don't fit together. Train it with surrogate.")
        vars(self)["centers"] = frozen(root.locations(self._box[0]))
        return root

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
    """Any model, seen as parts that each give some of the modes, and the maps around them."""

    input_warps: tuple[Warps, ...]  # for each part
    parts: tuple[Model, ...]
    groups: tuple[tuple[int, ...], ...]
    basis: Array | None
    output_warps: Warps
    encoding: Encoding = Encoding.plain(0)
    bounds: Array | None = None

    def inputs(self, X: Array) -> list[Array]:
        """Return the points as each part takes them."""
        encoded = self.encoding.encoded(X)
        return [np.ascontiguousarray(warped(warps, encoded)) for warps in self.input_warps]

    def outputs(self, values: Array) -> Array:
        """Return the outputs for these warped ones."""
        values = unwarped(self.output_warps, values)
        return values if self.bounds is None else np.clip(values, *self.bounds)

    def tree(self) -> tree.Node:
        """Return its tree, which leaves out each stage that does nothing."""
        terms, targets = list(map(tree_of, self.parts)), [c for g in self.groups for c in g]
        is_whole = terms and sorted(targets) == list(range(len(targets)))
        wanted = [(len(w), len(g)) for w, g in zip(self.input_warps, self.groups, strict=False)]
        if not is_whole or [(term.d, term.q) for term in terms] != wanted:
            raise ValueError("The model's parts don't fit together. Train it with surrogate.")
        node = tree.warped_sum(terms, self.input_warps, np.array(targets), np.ones(len(targets)))
        if not self.encoding.is_plain:
            node = tree.InputEncoding(node, self.encoding.levels, self.encoding.periods)
        if self.basis is not None:
            node = tree.Basis(node, self.basis)
        if any(self.output_warps):
            node = tree.OutputWarp(node, self.output_warps)
        return node if self.bounds is None else tree.OutputBounds(node, self.bounds)

    def model(self, layout: Layout, box: Array, errors: ErrorModel | None = None) -> Surrogate:
        """`box` has the corners of the samples, before they were encoded."""
        if len(set(self.input_warps)) > 1 or any(isinstance(p, Surrogate) for p in self.parts):
            return surrogate_of(self.tree(), layout, box, errors)
        if errors and errors.maps and _are_alike(errors.maps, self.error_maps()):
            errors = dataclasses.replace(errors, maps=None)  # so that an older format can hold it
        return self._surrogate(layout, box, errors, None)

    def _surrogate(
        self, layout: Layout, box: Array, errors: ErrorModel | None, nested: Node | None
    ) -> Surrogate:
        layout = layout._replace(
            input_levels=self.encoding.levels if any(self.encoding.levels) else None
        )
        first = (w for w, group in zip(self.input_warps, self.groups, strict=False) if 0 in group)
        return Surrogate(
            next(first, ()),
            cast(tuple[PartModel, ...], self.parts),
            self.groups,
            self.basis,
            self.output_warps,
            layout,
            box,
            errors,
            self.encoding.periods,
            self.bounds,
            nested,
        )

    def error_maps(self) -> ErrorMaps:
        basis = None if self.basis is None else self.basis[:-1]
        return ErrorMaps(self.input_warps, self.groups, basis, self.output_warps)

    def modes(self, each: list[Array]) -> Array:
        """From an array for each part, with its outputs along the last axis."""
        return np.concatenate(each, axis=-1)[..., np.argsort(np.concatenate(self.groups))]

    def part_values(self, X: Array) -> list[Array]:
        return list(map(values_at, self.parts, self.inputs(X)))

    def warped_values(self, X: Array) -> Array:
        modes = self.modes(self.part_values(X))
        return modes if self.basis is None else modes @ self.basis[:-1] + self.basis[-1]


def _are_alike(first: ErrorMaps, second: ErrorMaps) -> bool:
    same_basis = np.array_equal(first.basis, second.basis)  # type: ignore[arg-type]
    return same_basis and first._replace(basis=None) == second._replace(basis=None)


def _viewed(root: tree.Node) -> Stages:
    view, maps = view_of(root), outer_maps(root)
    parts, groups, warps = (tuple(member[k] for member in view.members) for k in range(3))
    return Stages(warps, parts, groups, view.basis, view.output_warps, maps.encoding, maps.bounds)  # type: ignore[arg-type]


def surrogate_of(
    root: tree.Node, layout: Layout, box: Array, errors: ErrorModel | None = None
) -> Surrogate:
    """Return the model for any tree. `box` has the corners of the samples."""
    return _viewed(root)._surrogate(layout, box, errors, root)


def as_part(root: tree.Node) -> Model:
    """Return a model for a tree that will be a part of a larger one."""
    return leaf_model(root) or surrogate_of(root, Layout(), np.zeros((2, root.d)))


def encoding_of(model: Model) -> Encoding:
    if isinstance(model, Surrogate):
        return Encoding(model.categories, model.periods, model.input_names)
    return Encoding.plain(model.d, model.input_names)


def failures_of(model: Model) -> tree.Node | None:
    return model._failures if isinstance(model, Surrogate) else None


def with_failures(model: Surrogate, failures: tree.Node | None) -> Surrogate:
    return dataclasses.replace(model, _failures=failures) if failures else model


def is_nested(model: Model) -> bool:
    return isinstance(model, Surrogate) and model._nested is not None


def unclipped(model: Model) -> Model:
    if isinstance(model, Surrogate) and isinstance(root := tree_of(model), tree.OutputBounds):
        return surrogate_of(root.child, layout_of(model), np.array(recorded_box(model)))
    return model


def stages_of(model: Model) -> Stages:
    """Of an average, they have only the heaviest member for each output."""
    if not isinstance(model, Surrogate):
        return Stages(
            ((None,) * model.d,), (model,), (tuple(range(model.q)),), None, (None,) * model.q
        )
    if model._nested:
        return _viewed(model._nested)
    chain = model.expansions, model.groups, model.basis, model.output_warps
    inputs = (model.input_warps,) * len(model.groups)
    return Stages(inputs, *chain, encoding_of(model), model.output_bounds)


def whole_stages_of(model: Model) -> Stages:
    """Return stages that compute the model itself, with one part for all that is nested."""
    if not is_nested(model):
        return stages_of(model)
    maps = outer_maps(tree_of(model))
    inner = (maps.input_warps,), (as_part(maps.inner),), (tuple(range(maps.inner.q)),)
    return Stages(*inner, maps.basis, maps.output_warps, maps.encoding, maps.bounds)
