"""Checking the options of `surrogate` that decide the form of its model."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ..._checks.arrays import Array, Names
from ..._checks.exceptions import warn
from ..._checks.labels import column_position
from ..._checks.options import choice, flag, integer
from ..._checks.samples import MOST_SEPARATE_OUTPUTS, Layout
from ..._gp.dataset import Dataset
from ..._gp.warp_family import plain_logarithm
from ..._models.warps import Warp, Warps, warped
from ..config import Config
from ..outputs.decomposition import MOST_MODES
from ..structure import Structure, specs_of
from .columns import checked_bounds, warps_by_column
from .reading import Reading

WarpChoice = (
    Literal[False, "log"]
    | Sequence[Warp | Literal["log"] | None]
    | Mapping[str | int, Warp | Literal["log"] | None]
    | None
)
GroupChoice = bool | Literal["shared", "separate"] | Sequence[Sequence[int | str]] | None


def _optional_flag(name: str, value: object) -> bool | None:
    return None if value is None else flag(name, value)


def _checked_warps(
    name: str, given: Any, values: Array, names: Names, is_input: bool
) -> Warps | None:
    count = values.shape[1]
    if given is None:
        return None
    if isinstance(given, Mapping):
        by_position = {column_position(name, key, names, count): given[key] for key in given}
        given = [by_position.get(j) for j in range(count)]
    entries = [given or None] * count if isinstance(given, bool | np.bool_ | str | Warp) else given
    if not isinstance(entries, Sequence) or len(entries) != count:
        raise ValueError(f"{name} must be None, False, 'log', or a list of {count} entries.")
    warps = []
    for j, (entry, column) in enumerate(zip(entries, values.T, strict=True)):
        if isinstance(entry, str) and entry == "log":
            entry = plain_logarithm(f"{name}[{j}]", column, is_input)
        if entry is not None and (
            not isinstance(entry, Warp) or (is_input and entry.kind != "log")
        ):
            raise ValueError(
                f"{name}[{j}] must be None, 'log' or a logarithmic Warp, not {entry!r}."
            )
        if entry and not is_input and entry.kind == "log":
            entry = dataclasses.replace(entry, knee=0.0)
        if entry and entry.kind == "positive" and (low := np.fmin.reduce(column)) < entry.knee:
            raise ValueError(
                f"{name}[{j}] would bend the value {low:g}, which is below its knee. Lower the "
                "knee, or give None."
            )
        warps.append(entry)
    if (outside := ~np.isfinite(warped(tuple(warps), values)) & ~np.isnan(values)).any():
        row, j = np.argwhere(outside)[0]
        raise ValueError(
            f"{name}[{j}] is {warps[j]}, which is not defined for {values[row, j]:g}. Change its "
            "shift."
        )
    return tuple(warps)


def _checked_groups(given: Any, count: int, names: Names) -> list[tuple[int, ...]] | None:
    if given is None:
        return None
    if isinstance(given, bool | np.bool_):
        given = "shared" if given else "separate"
    if isinstance(given, str):
        is_shared = choice("groups", given, ["shared", "separate"]) == "shared"
        return [tuple(range(count))] if is_shared else [(c,) for c in range(count)]
    groups = [
        tuple(
            column_position("groups", c, names, count)
            for c in np.atleast_1d(np.array(group, object))
        )
        for group in given
    ]
    if sorted(itertools.chain(*groups)) != list(range(count)) or not all(groups):
        raise ValueError(
            f"groups must list each of the {count} outputs once, such as [[0, 1], [2]]."
        )
    return groups


def _from_keywords(data: Dataset, layout: Layout, keywords: Mapping[str, Any]) -> dict[str, Any]:
    Y, basis, groups = data.runs.Y, keywords.get("basis"), keywords.get("groups")
    names = "oblique", "additive", "free_centers", "layers"
    oblique, additive, free_centers, layers = (_optional_flag(n, keywords.get(n)) for n in names)
    q, has_rank = Y.shape[1], basis is not None and not isinstance(basis, bool | np.bool_)
    has_basis = q > MOST_SEPARATE_OUTPUTS and groups is None if basis is None else bool(basis)
    if (has_basis and groups is not None) or (oblique and additive):
        raise ValueError("groups can't go with a basis, nor oblique with additive. Choose one.")
    if layers and additive:
        raise ValueError("layers can't go with additive. Choose one.")
    if additive and free_centers:
        warn("free_centers has no effect with additive=True: the centres of a sum can't move.")
    # Layers have oblique directions and free centres of their own kind.
    if layers is None and (additive or oblique is not None or free_centers is not None):
        layers = False
    if groups is None and not has_basis and q > MOST_MODES:
        groups = "shared"
    inputs, outputs = keywords.get("input_warps"), keywords.get("output_warps")
    inputs, columns = warps_by_column(inputs, data.encoding), data.encoding.column_names
    return {
        "input_warps": _checked_warps("input_warps", inputs, data.X, columns, True),
        "output_warps": _checked_warps("output_warps", outputs, Y, layout.output_names, False),
        "separate_outputs": () if has_basis else tuple(range(q)),
        # Outputs with more axes than one are a field by their shape.
        "may_separate": basis is None and layout.output_shape is None,
        "modes": integer("basis", basis, 1, min(q, len(data), MOST_MODES)) if has_rank else None,
        "groups": _checked_groups(groups, q, layout.output_names),
        "oblique": oblique,
        "additive": additive,
        "free_centers": False if additive else free_centers,
        "layers": layers,
    }


def _from_structure(
    structure: object, data: Dataset, layout: Layout, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    free_centers, layers = (_optional_flag(n, keywords.get(n)) for n in ("free_centers", "layers"))
    if any(keywords[name] is not None for name in keywords.keys() - {"free_centers", "layers"}):
        raise TypeError(
            "structure holds all decisions. Change it with dataclasses.replace, not by keywords."
        )
    if not isinstance(structure, Structure):
        raise TypeError(
            "structure must be the info.structure of an earlier call, not "
            f"{type(structure).__name__}."
        )
    structure, specs = specs_of(structure, data, layout.output_names)
    for spec in specs:
        _checked_warps("structure.input_warps", spec.input_warps, data.X, None, True)
    # Runs outside the range of a warp may be outliers, so those ranges are checked later.
    unknown = np.full((1, q := data.Y.shape[1]), np.nan)
    outputs = _checked_warps("structure.output_warps", structure.output_warps, unknown, None, False)
    layered = (spec for g, spec in enumerate(specs) if g in structure.layered_groups)
    return {
        "input_warps": structure.input_warps,
        "output_warps": outputs,
        "separate_outputs": structure.separate_outputs if structure.modes else tuple(range(q)),
        "modes": structure.modes,
        "groups": list(structure.groups),
        # That centres didn't move then says nothing about what this call asks for.
        "free_centers": structure.free_centers or None if free_centers is None else free_centers,
        "layers": layers,
        "specs": specs,
        "layered_outputs": tuple(c for spec in layered for c in spec.outputs),
    }


def checked_config(
    data: Dataset,
    reading: Reading,
    keywords: Mapping[str, Any],
    structure: object = None,
    output_bounds: Any = None,
    **checked: Any,
) -> Config:
    """`keywords` are those of `surrogate` that decide the model's form."""
    layout = reading.samples.layout
    if structure is None:
        form = _from_keywords(data, layout, keywords)
    else:
        form = _from_structure(structure, data, layout, keywords)
    bounds = checked_bounds(output_bounds, data.runs.Y, layout.output_names)
    return Config(bounds=bounds, may_average=reading.subsample is None, **form, **checked)
