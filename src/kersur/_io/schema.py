"""A model as a plain struct, and back. docs/file-format.md describes the fields.

Versions 1 to 3 hold a leaf with its polynomial, or one chain of maps. Version 4 holds any tree.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from .._checks.samples import Layout
from .._kernels import algebra
from .._kernels.polynomial import Tail
from .._models import leaves
from .._models.base import Model, error_model_of, layout_of, recorded_box, tree_of, with_error_model
from .._models.dynamic import DynamicModel, examples_of, layouts_of, output_errors_of
from .._models.encoding import Encoding
from .._models.error_model import LEVELS, ErrorMaps, ErrorModel, Spread
from .._models.expansion import Expansion, is_collocated, reg_of, weights_of
from .._models.flat import FlatInterpolant
from .._models.hermite import HermiteExpansion
from .._models.layered import LayeredExpansion
from .._models.partition import Partition
from .._models.posterior import error_maps_of
from .._models.surrogate import (
    Stages,
    Surrogate,
    encoding_of,
    failures_of,
    is_nested,
    surrogate_of,
    with_failures,
)
from .._models.tree import InputEncoding, OutputBounds
from .._models.warps import warp_table
from . import node_structs as nodes
from .fields import Fields, cell_of, name_cell, row_of
from .limits import BadFile
from .node_structs import Struct, kernel_struct, read_kernel

FORMAT = "kersur"
VERSION = 4
_TYPES = {
    "expansion": Expansion,
    "partition": Partition,
    "surrogate": Surrogate,
    "hermite": HermiteExpansion,
    "flat": FlatInterpolant,
    "layered": LayeredExpansion,
}
_SPREAD_ROWS = "signal", "loss", "noise", "size"


def _oldest_version(model: Model) -> int:
    """Return the oldest that can hold it, so that copies of the .m functions go on reading it."""
    profiles = [
        node.profile.name for node in tree_of(model).walk() if isinstance(node, leaves.Layers)
    ]
    if (
        is_nested(model)
        or "multiquadric" in profiles
        or ((errors := error_model_of(model)) and errors.maps)
    ):
        return 4
    if any(
        isinstance(n, leaves.Layers | InputEncoding | OutputBounds) for n in tree_of(model).walk()
    ):
        return 3
    is_new = (
        isinstance(model, Surrogate | HermiteExpansion | FlatInterpolant)
        or algebra.has_gamma_matrix(model.kernel)
        or any(k.name in ("linear_spline", "quintic") for k in algebra.leaves(model.kernel))
    )
    return 2 if is_new else 1


def _header(version: int, kind: str, layout: Layout) -> Struct:
    fields = {
        "format": FORMAT,
        "version": float(version),
        "type": kind,
        "scalar": float(layout.scalar),
        "input_names": name_cell(layout.input_names),
        "output_names": name_cell(layout.output_names),
    }
    units = {"input_units": layout.input_units, "output_units": layout.output_units}
    return fields | {name: name_cell(entries) for name, entries in units.items() if entries}


def _dynamic_struct(model: DynamicModel) -> Struct:
    layout, of_parameters = layouts_of(model)
    return _header(VERSION, "dynamic", layout) | {
        "output_shape": row_of(layout.output_shape or ()),
        "parameter_names": name_cell(of_parameters.input_names),
        "parameter_units": name_cell(of_parameters.input_units),
        "step": to_struct(model.step),
        "dt": model.dt,
        "inputs": float(model.d),
        "examples": examples_of(model),
        "errors": row_of(output_errors_of(model)),
    }


def _dynamic(fields: Fields) -> DynamicModel:
    step, examples = (
        _surrogate(Fields(fields.get("step", dict))),
        fields.matrix("examples", None, None),
    )
    n, d = examples.shape[1], int(fields.whole("inputs", 0, step.d).sum())
    shape = tuple(fields.whole("output_shape", 1, 2**31).ravel().tolist()) or None
    layout = _layout(fields, d or 1, step.q - n)._replace(output_shape=shape)
    names, units = (fields.names(f"parameter_{own}", step.d - n - d) for own in ("names", "units"))
    if step.q <= n or math.prod(layout.output_axes(step.q - n)) != step.q - n:
        raise BadFile("is damaged: its step doesn't fit its outputs")
    of_parameters, errors = (
        Layout(input_names=names, input_units=units),
        fields.positive("errors", 1, step.q - n),
    )
    return DynamicModel(step, fields.number("dt"), d, layout, of_parameters, examples, errors[0])


def to_struct(model: Model | DynamicModel) -> dict[str, Any]:
    if isinstance(model, DynamicModel):
        return _dynamic_struct(model)
    kind = next(name for name, own in _TYPES.items() if isinstance(model, own))
    fields = _header(_oldest_version(model), kind, layout_of(model))
    if (box := recorded_box(model)) is not None:
        fields["input_box"] = box
    fields |= _surrogate_fields(model) if isinstance(model, Surrogate) else _leaf_fields(model)
    if errors := error_model_of(model):
        structs = list(map(_spread_struct, errors.spreads))
        if maps := errors.maps:
            for struct, warps, group in zip(structs, maps.input_warps, maps.groups, strict=True):
                struct |= {"input_warps": warp_table(warps), "targets": row_of(group) + 1}
            fields["error_basis"] = np.zeros((0, 0)) if maps.basis is None else maps.basis
            fields["error_warps"] = warp_table(maps.output_warps)
        fields["error_spreads"] = cell_of(structs)
        fields |= {"error_remainder": row_of(errors.remainder), "error_widths": errors.widths}
        fields["error_weight"] = errors.weight
        fields |= {} if errors.loadings is None else {"error_loadings": errors.loadings}
    return fields


def _spread_struct(spread: Spread) -> dict[str, Any]:
    rows = {name: row_of(getattr(spread, name)) for name in ("ridge", *_SPREAD_ROWS)}
    fields = {"kernel": kernel_struct(spread.kernel), "points": spread.points, **rows}
    return fields | ({"log_noise": to_struct(spread.log_noise)} if spread.log_noise else {})


def _surrogate_fields(model: Surrogate) -> Struct:
    fields = {} if (encoding := encoding_of(model)).is_plain else nodes.write_encoding(encoding)
    fields["output_shape"] = row_of(layout_of(model).output_shape or ())
    if failures := failures_of(model):
        fields["failure_tree"] = nodes.write_node(failures)
    if is_nested(model):
        return fields | {"tree": nodes.write_node(tree_of(model))}
    return fields | {
        "input_warps": warp_table(model.input_warps),
        "expansions": cell_of([to_struct(part) for part in model.expansions]),
        "targets": row_of(np.concatenate(model.groups)) + 1,
        "basis": np.zeros((0, 0)) if model.basis is None else model.basis,
        "output_warps": warp_table(model.output_warps),
        **({} if model.output_bounds is None else {"output_bounds": model.output_bounds}),
    }


def _leaf_fields(model: Model) -> Struct:
    (leaf, tail), d = leaves.split_polynomial(tree_of(model)), model.d
    fields = nodes.own_fields(leaf)
    if isinstance(model, Expansion | HermiteExpansion):
        none = np.zeros((0, d)), np.zeros(d), np.ones(d), model.coef[:0]
        fields |= nodes.own_fields(tail) if tail else nodes.write_tails(*none)
    if isinstance(model, Expansion):
        fields |= {"reg": float(reg_of(model)), "collocated": float(is_collocated(model))}
        if (weights := weights_of(model)) is not None:
            fields["center_weights"] = row_of(weights)
    return fields


def from_struct(struct: dict[str, Any]) -> Model | DynamicModel:
    fields = Fields(struct)
    version = fields.number("version")
    if version > VERSION:
        raise BadFile(
            f"has format version {version:g}, from a newer kersur; this one reads up to {VERSION}. "
            "Upgrade kersur"
        )
    kind = fields.get("type", str)
    if (kind, version) == ("dynamic", VERSION):
        return _dynamic(fields)
    if version not in range(1, VERSION + 1) or kind not in _TYPES:
        raise BadFile(f"is damaged: it has version {version:g} and type {kind[:40]!r}")
    model = _surrogate(fields) if kind == "surrogate" else _leaf_model(fields, kind)
    return with_error_model(model, _errors(fields, model)) if fields.has("error_spreads") else model


def _error_maps(fields: Fields, spreads: list[Fields], model: Model) -> ErrorMaps:
    inputs = tuple(nodes.read_warps(own, "input_warps") for own in spreads)
    groups = tuple(tuple((own.whole("targets", 1, 2**31).ravel() - 1).tolist()) for own in spreads)
    basis, warps = fields.matrix("error_basis", None, None), nodes.read_warps(fields, "error_warps")
    modes, columns = basis.shape if basis.size else (model.q, model.q)
    width, targets = encoding_of(model).blocks[-1].stop, sorted(c for g in groups for c in g)
    is_whole = targets == list(range(modes)) and all(groups) and len(warps) == columns == model.q
    if not is_whole or any(
        len(own) != width or any(w and w.kind != "log" for w in own) for own in inputs
    ):
        raise BadFile("is damaged: its error model doesn't fit it")
    return ErrorMaps(inputs, groups, basis if basis.size else None, warps)


def _errors(fields: Fields, model: Model) -> ErrorModel:
    structs, spreads = list(map(Fields, fields.get("error_spreads", list))), []
    own_maps = (
        _error_maps(fields, structs, model)
        if fields.has("error_warps") or is_nested(model)
        else None
    )
    maps, widths = own_maps or error_maps_of(model), fields.sizes("error_widths", len(LEVELS), None)
    if len(structs) != len(maps.groups) or widths.shape[1] not in (1, model.q):
        raise BadFile("is damaged: its error model doesn't fit it")
    if (np.diff(widths, axis=0) < -1e-9 * widths[1:]).any():
        raise BadFile("is damaged: the field error_widths falls as the level rises")
    for own, d, q in zip(structs, map(len, maps.input_warps), map(len, maps.groups), strict=True):
        k, points = read_kernel(own, d), own.matrix("points", None, None)
        points = own.matrix("points", len(points), d)
        rows = [own.sizes(name, 1, q)[0] for name in _SPREAD_ROWS]
        spread = Spread(k, points, own.sizes("ridge", 1, len(points))[0], *rows)
        if own.has("log_noise"):
            log_noise = _leaf_model(Fields(own.get("log_noise", dict)), "expansion")
            if (log_noise.d, log_noise.q) != (d, 1):
                raise BadFile("is damaged: its model of the noise doesn't fit it")
            spread = dataclasses.replace(spread, log_noise=log_noise)
        spreads.append(spread)
    remainder = fields.sizes("error_remainder", 1, model.q * (maps.basis is not None))[0]
    weight = fields.positive("error_weight", 1, 1)[0, 0] if fields.has("error_weight") else 1.0
    loadings = (
        fields.matrix("error_loadings", None, model.q) if fields.has("error_loadings") else None
    )
    if loadings is not None and (
        maps.basis is not None or np.hypot.reduce(loadings, initial=0).max() > 1.001
    ):
        raise BadFile("is damaged: the field error_loadings gives no correlation of its outputs")
    return ErrorModel(tuple(spreads), remainder, widths, float(weight), own_maps, loadings)


def _layout(fields: Fields, d: int, q: int) -> Layout:
    scalar = bool(fields.number("scalar"))
    if d == 0 or q == 0 or (scalar and q > 1):
        raise BadFile(f"is damaged: its model has {d} inputs and {q} outputs")
    sizes = {"input_units": d, "output_units": q}
    units = [fields.names(name, size) if fields.has(name) else None for name, size in sizes.items()]
    names = fields.names("input_names", d), fields.names("output_names", q)
    return Layout(scalar, *names, units[0], units[1])


def _kind_of_part(part: Fields) -> str:
    if part.has("layers"):
        return "layered"
    return "hermite" if part.has("gradient_coef") else "expansion"


def _chain(fields: Fields) -> Stages:
    """The migration of a surrogate from version 2 or 3."""
    inputs, outputs = (nodes.read_warps(fields, name) for name in ("input_warps", "output_warps"))
    structs = map(Fields, fields.get("expansions", list))
    parts = tuple(_leaf_model(part, _kind_of_part(part)) for part in structs)
    ends = np.cumsum([part.q for part in parts], dtype=np.intp)
    targets = fields.whole("targets", 1, 2**31).ravel() - 1
    groups = tuple(tuple(group.tolist()) for group in np.split(targets, ends[:-1]))
    basis, encoding, bounds = fields.matrix("basis", None, None), Encoding.plain(len(inputs)), None
    if fields.has("level_counts"):
        encoding = Encoding(**nodes.read_encoding(fields))
    if fields.has("output_bounds"):
        bounds = nodes.arguments(OutputBounds, fields)["bounds"]
    chain = (inputs,) * len(parts), parts, groups, basis if basis.size else None
    return Stages(*chain, outputs, encoding, bounds)


def _surrogate(fields: Fields) -> Surrogate:
    chain = None if fields.has("tree") else _chain(fields)
    root = chain.tree() if chain else nodes.read_node(fields.get("tree", dict))
    shape = tuple(fields.whole("output_shape", 1, 2**31).ravel().tolist()) or None
    layout = _layout(fields, root.d, root.q)._replace(output_shape=shape)
    box = fields.box("input_box", root.d)
    model = chain.model(layout, box) if chain else surrogate_of(root, layout, box)
    has_failures = fields.has("failure_tree")
    return with_failures(
        model, nodes.read_node(fields.get("failure_tree", dict)) if has_failures else None
    )


def _leaf_model(fields: Fields, kind: str) -> Model:
    d, q = (fields.matrix(name, None, None).shape[1] for name in ("centers", "coef"))
    layout = _layout(fields, d, q)
    if kind == "layered":
        n = leaves.Layers(**nodes.arguments(leaves.Layers, fields))
        return LayeredExpansion(n.profile, n.anchors, n.layers, n.coef, n.shift, n.gamma, layout)
    if kind == "partition":
        found = nodes.arguments(leaves.PartitionOfUnity, fields)
        k, centers = found.pop("kernel"), found.pop("centers")
        return Partition(k, centers, _layout=layout, **{f"_{name}": found[name] for name in found})
    found = nodes.arguments(leaves.HermiteSum if kind == "hermite" else leaves.KernelSum, fields)
    k, centers, coef, tail = found["kernel"], found["centers"], found["coef"], None
    if kind == "flat" or fields.matrix("tail_powers", None, None).size:
        tail = Tail(**nodes.arguments(leaves.Polynomial, fields))
    if kind == "flat" and tail:
        return FlatInterpolant(k, centers, tail, layout)
    if kind == "hermite":
        return HermiteExpansion(k, centers, coef, found["gradient_coef"], layout, tail)
    reg, N = float(fields.sizes("reg", 1, 1)[0, 0]), len(centers)
    weights = fields.positive("center_weights", 1, N)[0] if fields.has("center_weights") else None
    box = fields.box("input_box", d) if fields.has("input_box") else None
    collocated = bool(fields.number("collocated"))
    return Expansion(k, centers, coef, layout, tail, reg, collocated, weights, box)
