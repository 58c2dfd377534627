"""A model as a plain struct, and back. docs/file-format.md describes the fields."""

import dataclasses
from typing import Any, cast

import numpy as np

from .._checks.arrays import Array
from .._checks.categories import codes_of
from .._checks.samples import Layout
from .._kernels.algebra import Kernel, gamma_matrix, has_gamma_matrix, is_builtin, kernel, leaves
from .._kernels.families import FAMILIES
from .._kernels.polynomial import Tail
from .._kernels.radial import twice_differentiable
from .._models.base import (
    Model,
    coef_of,
    error_model_of,
    layout_of,
    recorded_box,
    tail_of,
    with_error_model,
)
from .._models.encoding import Encoding
from .._models.error_model import LEVELS, ErrorModel, Spread
from .._models.expansion import Expansion, is_collocated, reg_of, weights_of
from .._models.flat import FlatInterpolant
from .._models.hermite import HermiteExpansion
from .._models.layered import LayeredExpansion
from .._models.partition import Partition, patches_of
from .._models.surrogate import Stages, Surrogate, encoding_of, stages_of
from .._models.warps import WARP_KINDS, Warp, Warps, warp_table
from .fields import WIDEST_EMPTY, Fields, cell_of, name_cell, row_of
from .limits import BadFile

FORMAT = "kersur"
VERSION = 3
_TYPES = {
    "expansion": Expansion,
    "partition": Partition,
    "surrogate": Surrogate,
    "hermite": HermiteExpansion,
    "flat": FlatInterpolant,
    "layered": LayeredExpansion,
}
_SPREAD_ROWS = "signal", "loss", "noise", "size"
_MOST_LEAVES = 1000
_HIGHEST_POWER = 100


def _kernel_struct(k: Kernel) -> dict[str, Any]:
    fields: dict[str, Any] = {"name": k.name}
    fields |= {name: row_of([] if value is None else value) for name, value in k.parameters.items()}
    if "gamma" in fields:
        fields["gamma_per_input"] = float(isinstance(k.gamma, tuple))
    if (A := gamma_matrix(k)) is not None:
        fields |= {"gamma": A, "gamma_is_matrix": 1.0}
    if k.parts:
        return fields | {"parts": cell_of([_kernel_struct(part) for part in k.parts])}
    return fields | {"columns": row_of(k.columns or []) + 1}


def _oldest_version(model: Model) -> int:
    """Return the oldest that can hold it, so that copies of the .m functions go on reading it."""
    stages = stages_of(model)
    has_layers = any(isinstance(part, LayeredExpansion) for part in stages.parts)
    if has_layers or not stages.encoding.is_plain or stages.bounds is not None:
        return 3
    is_new = (
        isinstance(model, Surrogate | HermiteExpansion | FlatInterpolant)
        or has_gamma_matrix(model.kernel)
        or any(leaf.name in ("linear_spline", "quintic") for leaf in leaves(model.kernel))
    )
    return 2 if is_new else 1


def to_struct(model: Model) -> dict[str, Any]:
    layout = layout_of(model)
    fields = {
        "format": FORMAT,
        "version": float(_oldest_version(model)),
        "type": next(name for name, kind in _TYPES.items() if isinstance(model, kind)),
        "scalar": float(layout.scalar),
        "input_names": name_cell(layout.input_names),
        "output_names": name_cell(layout.output_names),
    }
    units = {"input_units": layout.input_units, "output_units": layout.output_units}
    fields |= {name: name_cell(entries) for name, entries in units.items() if entries}
    if (box := recorded_box(model)) is not None:
        fields["input_box"] = box
    if isinstance(model, Surrogate):
        fields |= _surrogate_fields(model)
    else:
        fields |= (
            _layer_fields(model) if isinstance(model, LayeredExpansion) else _term_fields(model)
        )
    if errors := error_model_of(model):
        fields["error_spreads"] = cell_of(list(map(_spread_struct, errors.spreads)))
        fields |= {"error_remainder": row_of(errors.remainder), "error_widths": errors.widths}
        fields["error_weight"] = errors.weight
    return fields


def _spread_struct(spread: Spread) -> dict[str, Any]:
    rows = {name: row_of(getattr(spread, name)) for name in ("ridge", *_SPREAD_ROWS)}
    fields = {"kernel": _kernel_struct(spread.kernel), "points": spread.points, **rows}
    return fields | ({"log_noise": to_struct(spread.log_noise)} if spread.log_noise else {})


def _encoding_fields(model: Surrogate) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if not (encoding := encoding_of(model)).is_plain:
        counts, periods, codes = encoding.tables()
        texts = [each if isinstance(each, str) else "" for c in encoding.levels for each in c or ()]
        fields = {
            "input_periods": row_of(periods),
            "level_counts": row_of(counts),
            "level_codes": row_of(codes[:-1]),
            "level_names": name_cell(tuple(texts)),
            "has_level_names": row_of([isinstance((c or [0])[0], str) for c in encoding.levels]),
        }
    return fields | ({} if model.output_bounds is None else {"output_bounds": model.output_bounds})


def _surrogate_fields(model: Surrogate) -> dict[str, Any]:
    return {
        "input_warps": warp_table(model.input_warps),
        "expansions": cell_of([to_struct(part) for part in model.expansions]),
        "targets": row_of(np.concatenate(model.groups)) + 1,
        "basis": np.zeros((0, 0)) if model.basis is None else model.basis,
        "output_warps": warp_table(model.output_warps),
        "output_shape": row_of(layout_of(model).output_shape or ()),
    } | _encoding_fields(model)


def _layer_fields(model: LayeredExpansion) -> dict[str, Any]:
    layers = [{"rank": float(L.shape[1]), "rows": L.reshape(-1, L.shape[2])} for L in model.layers]
    return {
        "kernel": _kernel_struct(model.kernel),
        "centers": model.centers,
        "layers": cell_of(layers),
        "coef": model.coef,
        "input_shift": row_of(model.shift),
        "input_gamma": row_of(model.gamma),
    }


def _term_fields(model: Model) -> dict[str, Any]:
    """Of an expansion or a partition."""
    if not is_builtin(model.kernel):
        raise TypeError(
            "This model's kernel wraps a Python function, which a model file can't hold. Use "
            "built-in kernels, or keep model.centers and model.coef and rebuild it with expansion."
        )
    if len(list(leaves(model.kernel))) > _MOST_LEAVES:
        raise ValueError(f"A model file can't hold a kernel of more than {_MOST_LEAVES} parts.")
    if len(model.centers) == 0 and max(model.d, model.q) > WIDEST_EMPTY:
        raise ValueError(
            f"A model with no centres can't have over {WIDEST_EMPTY} inputs or outputs."
        )
    is_series = isinstance(model, FlatInterpolant)
    coef = np.zeros((len(model.centers), model.q)) if is_series else coef_of(model)
    fields: dict[str, Any] = {
        "kernel": _kernel_struct(model.kernel),
        "centers": model.centers,
        "coef": coef,
    }
    if isinstance(model, Partition):
        patches = patches_of(model)
        tail = (
            patches.powers,
            patches.shifts,
            patches.scales,
            patches.tail_coef.reshape(-1, model.q),
        )
        fields |= {
            "patch_sizes": row_of(np.diff(patches.starts)),
            "patch_low": patches.boxes[..., 0],
            "patch_high": patches.boxes[..., 1],
            "patch_ramp": patches.ramps,
        }
    else:
        d = model.d
        tail = np.zeros((0, d)), np.zeros((1, d)), np.ones((1, d)), coef[:0]
        if given := tail_of(model):
            tail = given.powers, row_of(given.shift), row_of(given.scale), given.coef
    if isinstance(model, HermiteExpansion):
        radial = twice_differentiable(model.kernel, model.d)
        fields |= {
            "gradient_coef": model.gradient_coef.reshape(len(model.centers), model.q * model.d),
            "metric": radial.A,
            "slope_kernel": _kernel_struct(radial.psi.replace(gamma=radial.A)),
            "slope_factor": radial.weight * radial.factor,
        }
    if isinstance(model, Expansion):
        fields |= {"reg": float(reg_of(model)), "collocated": float(is_collocated(model))}
        if (weights := weights_of(model)) is not None:
            fields["center_weights"] = row_of(weights)
    names = "tail_powers", "tail_shift", "tail_scale", "tail_coef"
    return fields | {name: array.astype(float) for name, array in zip(names, tail, strict=True)}


def _kernel(struct: Any, d: int, found: list[Kernel]) -> Kernel:
    fields = Fields(struct)
    name = fields.get("name", str)
    if name in FAMILIES:
        parameters: dict[str, Any] = {}
        for key in FAMILIES[name].parameters:
            values = fields.matrix(key, None, None).ravel()
            if key == "gamma" and "gamma_is_matrix" in struct:
                parameters[key] = fields.matrix(key, None, None)
            elif key == "gamma" and (len(values) > 1 or fields.number("gamma_per_input")):
                parameters[key] = values
            elif len(values) or key != "d":
                parameters[key] = fields.number(key)
        columns = fields.whole("columns", 1, d).ravel() - 1
        found.append(kernel(name, columns=columns if len(columns) else None, **parameters))
        if len(found) > _MOST_LEAVES:
            raise BadFile(f"has a kernel of more than {_MOST_LEAVES} parts")
        return found[-1]
    if name not in ("sum", "product", "scaled"):
        raise BadFile(f"is damaged: it has the unknown kernel {name[:40]!r}")
    parts = tuple(_kernel(part, d, found) for part in fields.get("parts", list))
    if (len(parts) != 1) if name == "scaled" else (len(parts) < 2):
        raise BadFile(f"is damaged: a {name} kernel has {len(parts)} parts")
    factor = (("factor", float(fields.positive("factor", 1, 1)[0, 0])),) if name == "scaled" else ()
    return Kernel(name, factor, parts=parts)


def from_struct(struct: dict[str, Any]) -> Model:
    fields = Fields(struct)
    version = fields.number("version")
    if version > VERSION:
        raise BadFile(
            f"has format version {version:g}, from a newer kersur; this one reads up to {VERSION}. "
            "Upgrade kersur"
        )
    kind = fields.get("type", str)
    if version not in range(1, VERSION + 1) or kind not in _TYPES:
        raise BadFile(f"is damaged: it has version {version:g} and type {kind[:40]!r}")
    model = _surrogate(fields) if kind == "surrogate" else _terms(fields, kind)
    return with_error_model(model, _errors(fields, model)) if fields.has("error_spreads") else model


def _errors(fields: Fields, model: Model) -> ErrorModel:
    stages, structs, spreads = stages_of(model), fields.get("error_spreads", list), []
    widths = fields.sizes("error_widths", len(LEVELS), None)
    if len(structs) != len(stages.parts) or widths.shape[1] not in (1, model.q):
        raise BadFile("is damaged: its error model doesn't fit it")
    if (np.diff(widths, axis=0) < -1e-9 * widths[1:]).any():
        raise BadFile("is damaged: the field error_widths falls as the level rises")
    for own, part in zip(map(Fields, structs), stages.parts, strict=True):
        k, points = _kernel(own.get("kernel", dict), part.d, []), own.matrix("points", None, None)
        points = own.matrix("points", len(points), part.d)
        rows = [own.sizes(name, 1, part.q)[0] for name in _SPREAD_ROWS]
        spread = Spread(k, points, own.sizes("ridge", 1, len(points))[0], *rows)
        if own.has("log_noise"):
            log_noise = _terms(Fields(own.get("log_noise", dict)), "expansion")
            if (log_noise.d, log_noise.q) != (part.d, 1):
                raise BadFile("is damaged: its model of the noise doesn't fit it")
            spread = dataclasses.replace(spread, log_noise=log_noise)
        spreads.append(spread)
    remainder = fields.sizes("error_remainder", 1, model.q * (stages.basis is not None))[0]
    weight = fields.positive("error_weight", 1, 1)[0, 0] if fields.has("error_weight") else 1.0
    return ErrorModel(tuple(spreads), remainder, widths, float(weight))


def _layout(fields: Fields, d: int, q: int) -> Layout:
    scalar = bool(fields.number("scalar"))
    if d == 0 or q == 0 or (scalar and q > 1):
        raise BadFile(f"is damaged: its model has {d} inputs and {q} outputs")
    sizes = {"input_units": d, "output_units": q}
    units = [fields.names(name, size) if fields.has(name) else None for name, size in sizes.items()]
    names = fields.names("input_names", d), fields.names("output_names", q)
    return Layout(scalar, *names, units[0], units[1])


def _warps(fields: Fields, name: str) -> Warps:
    table = fields.matrix(name, None, 4)
    if not np.isin(table[:, 0], range(len(WARP_KINDS))).all() or (np.abs(table[:, 2]) != 1).any():
        raise BadFile(f"is damaged: the field {name} has an unknown kind of warp")
    return tuple(
        Warp(cast(Any, WARP_KINDS[int(kind)]), shift, int(sign), knee) if kind else None
        for kind, shift, sign, knee in table.tolist()
    )


def _kind_of_part(part: Fields) -> str:
    if part.has("layers"):
        return "layered"
    return "hermite" if part.has("gradient_coef") else "expansion"


def _layer(fields: Fields) -> Array:
    rows, rank = fields.matrix("rows", None, None), fields.number("rank")
    if rank not in range(1, len(rows) + 1) or len(rows) % rank:
        raise BadFile("is damaged: a layer's rank doesn't fit its rows")
    return rows.reshape(len(rows) // int(rank), int(rank), rows.shape[1])


def _layered(fields: Fields) -> LayeredExpansion:
    centers, coef = fields.matrix("centers", None, None), fields.matrix("coef", None, None)
    d, layers = centers.shape[1], tuple(map(_layer, map(Fields, fields.get("layers", list))))
    layout, k = _layout(fields, d, coef.shape[1]), _kernel(fields.get("kernel", dict), d, [])
    shift, gamma = (fields.matrix(name, 1, d)[0] for name in ("input_shift", "input_gamma"))
    return LayeredExpansion(k, centers, layers, coef, shift, gamma, layout)


def _surrogate(fields: Fields) -> Surrogate:
    inputs, outputs = _warps(fields, "input_warps"), _warps(fields, "output_warps")
    parts = tuple(
        cast(Expansion, _terms(part, _kind_of_part(part)))
        for part in map(Fields, fields.get("expansions", list))
    )
    ends = np.cumsum([part.q for part in parts], dtype=np.intp)
    targets = fields.whole("targets", 1, 2**31).ravel() - 1
    groups = tuple(tuple(group.tolist()) for group in np.split(targets, ends[:-1]))
    basis, shape = fields.matrix("basis", None, None), fields.whole("output_shape", 1, 2**31)
    encoding = _encoding(fields) if fields.has("level_counts") else Encoding.plain(len(inputs))
    d, q, bounds = len(encoding.levels), len(outputs), None
    layout = _layout(fields, d, q)._replace(output_shape=tuple(shape.ravel().tolist()) or None)
    if fields.has("output_bounds"):
        bounds = fields.box("output_bounds", q, infinite=True)
    stages = Stages(inputs, parts, groups, basis if basis.size else None, outputs, encoding, bounds)
    return stages.model(layout, fields.box("input_box", d))


def _encoding(fields: Fields) -> Encoding:
    counts = fields.whole("level_counts", 0, 2**31).ravel()
    d, ends = len(counts), np.cumsum(counts)
    periods, is_named = (
        fields.sizes("input_periods", 1, d)[0],
        fields.matrix("has_level_names", 1, d),
    )
    codes = fields.matrix("level_codes", 1, total := int(counts.sum()))[0]
    names, levels = fields.names("level_names", total) or ("",) * total, []
    for first, end, has_names in zip(ends - counts, ends, is_named[0], strict=True):
        own: Any = names[first:end] if has_names else tuple(codes[first:end].tolist())
        if list(own) != sorted(set(own)) or not np.array_equal(codes_of(own), codes[first:end]):
            raise BadFile("is damaged: the levels of a category are not in order")
        levels.append(own or None)
    return Encoding(tuple(levels), tuple(period or None for period in periods.tolist()))


def _terms(fields: Fields, kind: str) -> Model:
    if kind == "layered":
        return _layered(fields)
    centers = fields.matrix("centers", None, None)
    coef = fields.matrix("coef", len(centers), None)
    (N, d), q = centers.shape, coef.shape[1]
    layout, k = _layout(fields, d, q), _kernel(fields.get("kernel", dict), d, [])

    sizes = fields.whole("patch_sizes", 1, N).ravel() if kind == "partition" else np.array([N])
    patches, terms = len(sizes), len(fields.whole("tail_powers", 0, _HIGHEST_POWER))
    if patches == 0 or sizes.sum() != N:
        raise BadFile("is damaged: patch_sizes doesn't add up to the number of centres")
    powers = fields.matrix("tail_powers", terms, d)
    shifts = fields.matrix("tail_shift", patches, d)
    scales = fields.positive("tail_scale", patches, d)
    tail_coef = fields.matrix("tail_coef", patches * terms, q).reshape(patches, terms, q)
    tail = Tail(powers, shifts[0], scales[0], tail_coef[0]) if terms else None
    if kind == "flat" and tail:
        return FlatInterpolant(k, centers, tail, layout)
    if kind == "hermite":
        slopes = fields.matrix("gradient_coef", N, q * d).reshape(N, q, d)
        return HermiteExpansion(k, centers, coef, slopes, layout, tail)
    if kind == "expansion":
        reg = float(fields.sizes("reg", 1, 1)[0, 0])
        weights = (
            fields.positive("center_weights", 1, N)[0] if fields.has("center_weights") else None
        )
        collocated = bool(fields.number("collocated"))
        box = fields.box("input_box", d) if fields.has("input_box") else None
        return Expansion(k, centers, coef, layout, tail, reg, collocated, weights, box)
    faces = [fields.matrix(name, patches, d, infinite=True) for name in ("patch_low", "patch_high")]
    if (faces[0] > faces[1]).any():
        raise BadFile("is damaged: a patch has its corners the wrong way round")
    boxes, ramps = np.stack(faces, axis=-1), fields.positive("patch_ramp", patches, d)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return Partition(
        k, centers, coef, layout, starts, boxes, ramps, powers, shifts, scales, tail_coef
    )
