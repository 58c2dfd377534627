"""What `surrogate` found, as a value that a later call can start from."""

import dataclasses
import itertools

import numpy as np

from .._checks.arrays import Array, Names
from .._checks.exceptions import warn
from .._checks.pickles import Versioned
from .._gp.dataset import Dataset
from .._gp.spec import Spec, Term
from .._gp.tuning import WIDTHS
from .._kernels.algebra import Kernel, bare_family, gamma_matrix, unscaled
from .._kernels.lifting import full_matrix
from .._models.encoding import Encoding
from .._models.warps import Warps


@dataclasses.dataclass(frozen=True)
class Structure(Versioned):
    """All that `surrogate` found. Pass it as `structure` to train on new data without the search.

    The warps, the groups and the form of each kernel then stay. Its family, its length scales and
    the nugget are tuned again. Of an average, it holds the heaviest Gaussian process of each group.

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
        Named columns of new data are matched to these, in any order. A category may have other
        levels than before.
    layered_groups : tuple of int
        The positions of the groups that have a layered model.
    group_input_warps : tuple
        For each group: None, or the input warps that its kernel has in place of `input_warps`.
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
    group_input_warps: tuple[Warps | None, ...] = ()


def terms_of(k: Kernel, d: int) -> tuple[Term, ...]:
    """Return a kernel as the terms of a spec. One that the search doesn't make can't be tuned."""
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


def _sources(kind: str, old: Names, new: Names, count: int) -> Array:
    """Return the old position of each new column."""
    if not old or not new or len(old) != len(new) or len(set(old)) + len(set(new)) < 2 * len(old):
        return np.arange(count)
    others = [j for j, name in enumerate(old) if name not in new]
    if others:
        warn(
            f"structure was found for the {kind}s {list(old)}, but the data has {list(new)}. Those "
            "that don't match are taken by position."
        )
    return np.array([old.index(name) if name in old else others.pop(0) for name in new])


def _input_sources(structure: Structure, encoding: Encoding) -> Array:
    """As `_sources`. A new level gets the position of an old level of the same category."""
    old, new = structure.input_names or (), list(encoding.column_names or ())
    for name, block, levels in zip(
        encoding.names or [f"x{j}" for j in range(len(encoding.levels))],
        encoding.blocks,
        encoding.levels,
        strict=True,
    ):
        siblings = [column for column in old if column.startswith(f"{name}=")]
        for j in block if levels and siblings else ():
            new[j] = new[j] if new[j] in siblings else siblings[0]
    if new and set(new) <= set(old) and len(set(old)) == len(old) and any(encoding.levels):
        return np.array([old.index(name) for name in new])
    if (count := len(structure.input_warps)) != encoding.blocks[-1].stop:
        raise ValueError(
            f"structure is for {list(old) or count} as input columns, but X gives "
            f"{list(encoding.column_names or ()) or len(encoding.levels)}. Leave out structure."
        )
    return _sources("input", old, encoding.column_names, count)


def _moved(term: Term, sources: Array) -> Term:
    if term.gamma is not None:
        return term._replace(gamma=term.gamma[..., sources])
    if not np.array_equal(sources, np.arange(len(sources))):
        raise ValueError("structure has a kernel of your own, so X must have its columns in order.")
    return term


def specs_of(
    structure: Structure, data: Dataset, output_names: Names
) -> tuple[Structure, tuple[Spec, ...]]:
    """Return it for data whose columns may be in another order, and the process of each group."""
    d, q = len(structure.input_warps), len(structure.output_warps)
    inputs = _input_sources(structure, data.encoding)
    outputs = _sources("output", structure.output_names, output_names, q)
    listed, count = sorted(itertools.chain(*structure.groups)), len(structure.groups)
    if listed != list(range(structure.modes or data.Y.shape[1])) or count != len(structure.kernels):
        raise ValueError("structure.groups must list each output or mode once, with a kernel each.")

    def moved(columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(int(np.argsort(outputs)[c]) if c in range(q) else c for c in columns)

    groups, specs = structure.groups if structure.modes else tuple(map(moved, structure.groups)), []
    own_warps = (*structure.group_input_warps, *[None] * count)
    for group, k, reg, own in zip(
        groups, structure.kernels, structure.regs, own_warps, strict=False
    ):
        warps = tuple((own or structure.input_warps)[j] for j in inputs)
        terms = (_moved(term, inputs) for term in terms_of(k, d))
        used = tuple(term for term in terms if term.gamma is None or term.gamma.any())
        specs.append(Spec(group, warps, (None,) * len(group), used, reg / data.weight_unit))
    matched = dataclasses.replace(
        structure,
        input_warps=tuple(structure.input_warps[j] for j in inputs),
        output_warps=tuple(structure.output_warps[c] for c in outputs),
        groups=groups,
        separate_outputs=moved(structure.separate_outputs),
    )
    return matched, tuple(specs)
