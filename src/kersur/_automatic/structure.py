"""What `surrogate` found, as a value that a later call can start from."""

import dataclasses

import numpy as np

from .._checks.arrays import Array, Names
from .._checks.exceptions import warn
from .._checks.pickles import Versioned
from .._checks.samples import Layout
from .._kernels.algebra import Kernel, bare_family, gamma_matrix, on_columns, unscaled
from .._kernels.lifting import full_matrix, used_columns
from .._models.warps import Warps
from .gp.tuning import WIDTHS
from .recipe import Term


@dataclasses.dataclass(frozen=True)
class Structure(Versioned):
    """All that `surrogate` found. Pass it as `structure` to train on new data without the search.

    The warps, the groups and the form of each kernel then stay. Its family, its length scales and
    the nugget are tuned again.

    Attributes
    ----------
    input_warps, output_warps : tuple of Warp or None
    modes : int or None
        The rank of the basis, if there is one.
    groups : tuple of tuple of int
        The outputs, or modes, that share each kernel.
    kernels : tuple of Kernel
        For each group, on the warped inputs, before any centres were moved.
    regs : tuple of float
        For each group: the variance of the noise over that of the signal.
    free_centers : bool
        Whether centres were moved.
    separate_outputs : tuple of int
        With a basis, the outputs that it leaves out. Each is one of the first modes by itself.
    input_names, output_names : tuple of str or None
        Named columns of new data are matched to these, in any order.
    layered_groups : tuple of int
        The positions of the groups that have a layered model.
    """

    input_warps: Warps
    output_warps: Warps
    modes: int | None
    groups: tuple[tuple[int, ...], ...]
    kernels: tuple[Kernel, ...]
    regs: tuple[float, ...]
    free_centers: bool
    separate_outputs: tuple[int, ...] = ()
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    layered_groups: tuple[int, ...] = ()


def terms_of(k: Kernel, d: int) -> tuple[Term, ...]:
    """Return a kernel as the terms of a recipe. One that the search doesn't make can't be tuned."""
    terms = []
    for part in k.parts if k.name == "sum" else [k]:
        weight, leaf = unscaled(part)
        if "gamma" not in leaf.parameters or bare_family(leaf) not in WIDTHS:
            return (Term(k, None),)
        A = full_matrix(leaf, d)
        gamma, used = A.sum(axis=0) if gamma_matrix(leaf) is None else A, A[:, A.any(axis=0)]
        # Inputs that share no row show the blocks of latent coordinates.
        has_blocks = gamma.ndim == 2 and not (np.abs(used).T @ np.abs(used)).all()
        terms.append(Term(bare_family(leaf), gamma, weight, has_blocks))
    return tuple(terms)


def _positions(kind: str, old: Names, new: Names, count: int) -> Array:
    """Return the new position of each old column."""
    if not old or not new or len(old) != len(new) or len(set(old)) + len(set(new)) < 2 * len(old):
        return np.arange(count)
    others = [j for j, name in enumerate(new) if name not in old]
    if others:
        warn(
            f"structure was found for the {kind}s {list(old)}, but the data has {list(new)}. Those "
            "that don't match are taken by position."
        )
    return np.array([new.index(name) if name in new else others.pop(0) for name in old])


def _on_moved_inputs(k: Kernel, positions: Array) -> Kernel:
    if k.parts:
        return dataclasses.replace(k, parts=tuple(_on_moved_inputs(p, positions) for p in k.parts))
    return on_columns(k, positions[list(used_columns(k, len(positions)))].tolist())


def matched_to(structure: Structure, layout: Layout) -> Structure:
    """Return it for data whose named columns may be in another order."""
    d, q = len(structure.input_warps), len(structure.output_warps)
    inputs = _positions("input", structure.input_names, layout.input_names, d)
    outputs = _positions("output", structure.output_names, layout.output_names, q)

    def moved(columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(int(outputs[c]) if c in range(q) else c for c in columns)

    is_in_order = np.array_equal(inputs, np.arange(d))
    return dataclasses.replace(
        structure,
        input_warps=tuple(structure.input_warps[j] for j in np.argsort(inputs)),
        output_warps=tuple(structure.output_warps[c] for c in np.argsort(outputs)),
        groups=structure.groups if structure.modes else tuple(map(moved, structure.groups)),
        kernels=tuple(k if is_in_order else _on_moved_inputs(k, inputs) for k in structure.kernels),
        separate_outputs=moved(structure.separate_outputs),
    )
