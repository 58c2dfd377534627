"""The inner nodes of a model's tree: input maps, linear combinations and output maps.

A node is an immutable function from d numbers to q. It knows nothing of names, units or training.
Each back end has one table from the class of a node to its code.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._checks.arrays import Array
from .._checks.categories import Levels
from .encoding import Encoding
from .warps import Warps, unwarped

# The class for each `kind`, which is its name in files and pickles.
KINDS: dict[str, type[Node]] = {}


def stored_type(name: str, array: Array) -> Any:
    """Return the dtype in which a node or a model keeps this field."""
    is_whole = name.lstrip("_") in ("powers", "starts", "targets")
    return object if array.dtype == object else np.intp if is_whole else float


@dataclasses.dataclass(frozen=True, eq=False)
class Node:
    kind: ClassVar[str]
    d: int = dataclasses.field(init=False)
    q: int = dataclasses.field(init=False)

    def __init_subclass__(cls, kind: str = "") -> None:
        if kind:
            cls.kind, KINDS[kind] = kind, cls

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                fields[name] = np.ascontiguousarray(value, stored_type(name, value))
        fields["d"], fields["q"] = self.sizes()
        if min(self.d, self.q) < 1 or not self.fits_together():
            raise ValueError(f"The model's parts don't fit together, in its {self.kind} node.")

    def sizes(self) -> tuple[int, int]:
        """Return d and q."""
        raise NotImplementedError

    def fits_together(self) -> bool:
        return True

    @property
    def children(self) -> tuple[Node, ...]:
        return ()

    def select(self, outputs: Array) -> Self:
        """Return the same function with only these outputs, which must be rising."""
        raise NotImplementedError

    def locations(self, lowest: Array) -> Array:
        """Return where its centres lie. A periodic input is within a period above its `lowest`."""
        return np.concatenate([child.locations(lowest) for child in self.children])

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    def state(self) -> dict[str, Any]:
        """Return it as plain data, for a pickle."""
        state = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}
        nested = [child.state() for child in self.children]
        return {k: v for k, v in state.items() if k not in ("child", "terms")} | {
            "kind": self.kind,
            "children": nested,
        }


def make_node(kind: str, children: Sequence[Node], **fields: Any) -> Node:
    if children:
        fields |= (
            {"terms": tuple(children)} if KINDS[kind] is WeightedSum else {"child": children[0]}
        )
    return KINDS[kind](**fields)


def restored_node(state: dict[str, Any]) -> Node:
    fields = dict(state)
    return make_node(fields.pop("kind"), list(map(restored_node, fields.pop("children"))), **fields)


@dataclasses.dataclass(frozen=True, eq=False)
class Map(Node):
    """A node with one child."""

    child: Node

    def sizes(self) -> tuple[int, int]:
        return self.child.d, self.child.q

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.child,)

    def select(self, outputs: Array) -> Self:
        return dataclasses.replace(self, child=self.child.select(outputs))


@dataclasses.dataclass(frozen=True, eq=False)
class InputWarp(Map, kind="input_warp"):
    """The child at the warped point."""

    warps: Warps

    def fits_together(self) -> bool:
        return len(self.warps) == self.d and all(w.kind == "log" for w in self.warps if w)

    def locations(self, lowest: Array) -> Array:
        return unwarped(self.warps, self.child.locations(np.zeros(self.d)))


@dataclasses.dataclass(frozen=True, eq=False)
class InputEncoding(Map, kind="input_encoding"):
    """The child at the columns that stand for categories and periodic inputs."""

    levels: tuple[Levels, ...]
    periods: tuple[float | None, ...]

    @property
    def encoding(self) -> Encoding:
        return Encoding(self.levels, self.periods)

    def sizes(self) -> tuple[int, int]:
        return len(self.levels), self.child.q

    def fits_together(self) -> bool:
        has_both = any(map(all, zip(self.levels, self.periods, strict=True)))
        return not has_both and sum(map(len, self.encoding.blocks)) == self.child.d

    def locations(self, lowest: Array) -> Array:
        return self.encoding.decoded(self.child.locations(np.zeros(self.child.d)), lowest)


@dataclasses.dataclass(frozen=True, eq=False)
class OutputWarp(Map, kind="output_warp"):
    """The outputs whose warped values are those of the child."""

    warps: Warps

    def fits_together(self) -> bool:
        return len(self.warps) == self.q

    def select(self, outputs: Array) -> Self:
        return type(self)(self.child.select(outputs), tuple(self.warps[c] for c in outputs))


@dataclasses.dataclass(frozen=True, eq=False)
class OutputBounds(Map, kind="output_bounds"):
    """The child's outputs, clipped to the two rows of `bounds`."""

    bounds: Array

    def fits_together(self) -> bool:
        return self.bounds.shape == (2, self.q)

    def select(self, outputs: Array) -> Self:
        return type(self)(self.child.select(outputs), self.bounds[:, outputs])


@dataclasses.dataclass(frozen=True, eq=False)
class Basis(Map, kind="basis"):
    """The child's outputs, called modes, times the rows of `matrix`, plus its last row."""

    matrix: Array

    def sizes(self) -> tuple[int, int]:
        return self.child.d, self.matrix.shape[1]

    def fits_together(self) -> bool:
        return len(self.matrix) == self.child.q + 1

    def select(self, outputs: Array) -> Self:
        return type(self)(self.child, self.matrix[:, outputs])


@dataclasses.dataclass(frozen=True, eq=False)
class WeightedSum(Node, kind="weighted_sum"):
    """The outputs of the `terms` in turn, times their `weights`, add to the outputs `targets`.

    That gives groups of outputs side by side, a sum of models, or their average.
    """

    terms: tuple[Node, ...]
    targets: Array
    weights: Array

    def sizes(self) -> tuple[int, int]:
        return self.terms[0].d, int(self.targets.max(initial=0)) + 1

    def fits_together(self) -> bool:
        return (
            all(term.d == self.d for term in self.terms)
            and len(self.targets) == len(self.weights) == sum(term.q for term in self.terms)
            and self.targets.min() == 0
            and len(set(self.targets.tolist())) == self.q
        )

    @property
    def children(self) -> tuple[Node, ...]:
        return self.terms

    def entries(self) -> Iterator[tuple[Node, Array, Array]]:
        """Yield each term with its own targets and weights."""
        first = 0
        for term in self.terms:
            yield term, self.targets[first : first + term.q], self.weights[first : first + term.q]
            first += term.q

    def select(self, outputs: Array) -> Self:
        kept = [(term, np.isin(targets, outputs)) for term, targets, _ in self.entries()]
        terms = tuple(term.select(np.flatnonzero(own)) for term, own in kept if own.any())
        used = np.isin(self.targets, outputs)
        return type(self)(terms, np.searchsorted(outputs, self.targets[used]), self.weights[used])


def warped_sum(
    terms: Sequence[Node], warps: Sequence[Warps], targets: Array, weights: Array
) -> Node:
    """Return the weighted sum of terms that have input warps. If those are equal, they act once."""
    shared = warps[0] if len(set(warps)) == 1 else ()
    pairs = zip(terms, warps, strict=True)
    own = tuple(InputWarp(term, w) if any(w) and not shared else term for term, w in pairs)
    is_plain = targets.tolist() == list(range(own[0].q)) and (weights == 1).all()
    node = own[0] if is_plain else WeightedSum(own, targets, weights)
    return InputWarp(node, shared) if any(shared) else node
