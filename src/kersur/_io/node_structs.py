"""The back end for files: each kind of node as the fields of a struct, and back."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._checks.arrays import Array
from .._checks.categories import codes_of
from .._kernels import algebra
from .._kernels.algebra import Kernel, gamma_matrix, is_builtin, kernel
from .._kernels.families import FAMILIES
from .._kernels.radial import twice_differentiable
from .._models import leaves, tree
from .._models.encoding import Encoding
from .._models.warps import WARP_KINDS, Warp, Warps, warp_table
from .fields import WIDEST_EMPTY, Fields, cell_of, name_cell, row_of
from .limits import DEEPEST_TREE, BadFile

Struct = dict[str, Any]
_MOST_LEAVES = 1000
_HIGHEST_POWER = 100


def kernel_struct(k: Kernel) -> dict[str, Any]:
    fields: dict[str, Any] = {"name": k.name}
    fields |= {name: row_of([] if value is None else value) for name, value in k.parameters.items()}
    if "gamma" in fields:
        fields["gamma_per_input"] = float(isinstance(k.gamma, tuple))
    if (A := gamma_matrix(k)) is not None:
        fields |= {"gamma": A, "gamma_is_matrix": 1.0}
    if k.parts:
        return fields | {"parts": cell_of([kernel_struct(part) for part in k.parts])}
    return fields | {"columns": row_of(k.columns or []) + 1}


def _read_kernel(struct: Any, d: int, found: list[Kernel]) -> Kernel:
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
    parts = tuple(_read_kernel(part, d, found) for part in fields.get("parts", list))
    if (len(parts) != 1) if name == "scaled" else (len(parts) < 2):
        raise BadFile(f"is damaged: a {name} kernel has {len(parts)} parts")
    factor = (("factor", float(fields.positive("factor", 1, 1)[0, 0])),) if name == "scaled" else ()
    return Kernel(name, factor, parts=parts)


def read_kernel(fields: Fields, d: int) -> Kernel:
    return _read_kernel(fields.get("kernel", dict), d, [])


def _write_terms(node: leaves.KernelLeaf) -> Struct:
    if not is_builtin(node.kernel):
        raise TypeError(
            "This model's kernel wraps a Python function, which a model file can't hold. Use "
            "built-in kernels, or keep model.centers and model.coef and rebuild it with expansion."
        )
    if len(list(algebra.leaves(node.kernel))) > _MOST_LEAVES:
        raise ValueError(f"A model file can't hold a kernel of more than {_MOST_LEAVES} parts.")
    if len(node.centers) == 0 and max(node.d, node.q) > WIDEST_EMPTY:
        raise ValueError(
            f"A model with no centres can't have over {WIDEST_EMPTY} inputs or outputs."
        )
    return {"kernel": kernel_struct(node.kernel), "centers": node.centers, "coef": node.coef}


def _read_terms(fields: Fields) -> Struct:
    centers = fields.matrix("centers", None, None)
    coef = fields.matrix("coef", len(centers), None)
    return {"kernel": read_kernel(fields, centers.shape[1]), "centers": centers, "coef": coef}


def write_tails(powers: Array, shift: Array, scale: Array, coef: Array) -> Struct:
    """One polynomial, or one for each patch."""
    fields = {"tail_powers": powers.astype(float), "tail_coef": coef.reshape(-1, coef.shape[-1])}
    return fields | {"tail_shift": np.atleast_2d(shift), "tail_scale": np.atleast_2d(scale)}


def _read_tails(fields: Fields, count: int) -> tuple[Array, Array, Array, Array]:
    shifts = fields.matrix("tail_shift", count, None)
    d, terms = shifts.shape[1], len(fields.whole("tail_powers", 0, _HIGHEST_POWER))
    q = fields.matrix("coef" if fields.has("coef") else "tail_coef", None, None).shape[1]
    coef = fields.matrix("tail_coef", count * terms, q).reshape(count, terms, q)
    return (
        fields.matrix("tail_powers", terms, d),
        shifts,
        fields.positive("tail_scale", count, d),
        coef,
    )


def _read_polynomial(fields: Fields) -> Struct:
    powers, (shift,), (scale,), (coef,) = _read_tails(fields, 1)
    if len(powers) == 0:
        raise BadFile("is damaged: a polynomial has no terms")
    return {"powers": powers, "shift": shift, "scale": scale, "coef": coef}


def _write_series(node: leaves.FlatSeries) -> Struct:
    terms = _write_terms(node) | {"coef": np.zeros((len(node.centers), node.q))}
    return terms | write_tails(node.powers, node.shift, node.scale, node.coef)


def _write_hermite(node: leaves.HermiteSum) -> Struct:
    radial = twice_differentiable(node.kernel, node.d)
    return _write_terms(node) | {
        "gradient_coef": node.gradient_coef.reshape(len(node.centers), node.q * node.d),
        "metric": radial.A,
        "slope_kernel": kernel_struct(radial.psi.replace(gamma=radial.A)),
        "slope_factor": radial.weight * radial.factor,
    }


def _read_hermite(fields: Fields) -> Struct:
    (N, d), q = (terms := _read_terms(fields))["centers"].shape, terms["coef"].shape[1]
    return terms | {"gradient_coef": fields.matrix("gradient_coef", N, q * d).reshape(N, q, d)}


def _write_partition(node: leaves.PartitionOfUnity) -> Struct:
    fields = _write_terms(node) | write_tails(node.powers, node.shifts, node.scales, node.tail_coef)
    fields |= {"patch_sizes": row_of(np.diff(node.starts)), "patch_ramp": node.ramps}
    return fields | {"patch_low": node.boxes[..., 0], "patch_high": node.boxes[..., 1]}


def _read_partition(fields: Fields) -> Struct:
    N, d = (terms := _read_terms(fields))["centers"].shape
    count = len(sizes := fields.whole("patch_sizes", 1, N).ravel())
    if count == 0 or sizes.sum() != N:
        raise BadFile("is damaged: patch_sizes doesn't add up to the number of centres")
    faces = [fields.matrix(name, count, d, infinite=True) for name in ("patch_low", "patch_high")]
    if (faces[0] > faces[1]).any():
        raise BadFile("is damaged: a patch has its corners the wrong way round")
    terms |= zip(
        ("powers", "shifts", "scales", "tail_coef"), _read_tails(fields, count), strict=True
    )
    terms |= {"starts": np.r_[0, np.cumsum(sizes)], "boxes": np.stack(faces, axis=-1)}
    return terms | {"ramps": fields.positive("patch_ramp", count, d)}


def _write_layers(node: leaves.Layers) -> Struct:
    layers = [{"rank": float(L.shape[1]), "rows": L.reshape(-1, L.shape[2])} for L in node.layers]
    fields = {"kernel": kernel_struct(node.profile), "centers": node.anchors, "coef": node.coef}
    fields |= {"input_shift": row_of(node.shift), "input_gamma": row_of(node.gamma)}
    return fields | {"layers": cell_of(layers)}


def _layer(fields: Fields) -> Array:
    rows, rank = fields.matrix("rows", None, None), fields.number("rank")
    if rank not in range(1, len(rows) + 1) or len(rows) % rank:
        raise BadFile("is damaged: a layer's rank doesn't fit its rows")
    return rows.reshape(len(rows) // int(rank), int(rank), rows.shape[1])


def _read_layers(fields: Fields) -> Struct:
    d = (anchors := fields.matrix("centers", None, None)).shape[1]
    found = {name: fields.matrix(f"input_{name}", 1, d)[0] for name in ("shift", "gamma")}
    found |= {"anchors": anchors, "coef": fields.matrix("coef", None, None)}
    layers = tuple(map(_layer, map(Fields, fields.get("layers", list))))
    return found | {"profile": read_kernel(fields, d), "layers": layers}


def read_warps(fields: Fields, name: str) -> Warps:
    table = fields.matrix(name, None, 4)
    if not np.isin(table[:, 0], range(len(WARP_KINDS))).all() or (np.abs(table[:, 2]) != 1).any():
        raise BadFile(f"is damaged: the field {name} has an unknown kind of warp")
    return tuple(
        Warp(cast(Any, WARP_KINDS[int(kind)]), shift, int(sign), knee) if kind else None
        for kind, shift, sign, knee in table.tolist()
    )


def write_encoding(encoding: Encoding) -> Struct:
    counts, periods, codes = encoding.tables()
    texts = [each if isinstance(each, str) else "" for c in encoding.levels for each in c or ()]
    return {
        "input_periods": row_of(periods),
        "level_counts": row_of(counts),
        "level_codes": row_of(codes[:-1]),
        "level_names": name_cell(tuple(texts)),
        "has_level_names": row_of([isinstance((c or [0])[0], str) for c in encoding.levels]),
    }


def read_encoding(fields: Fields) -> Struct:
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
    return {
        "levels": tuple(levels),
        "periods": tuple(period or None for period in periods.tolist()),
    }


def _read_sum(fields: Fields) -> Struct:
    targets = fields.whole("targets", 1, 2**31).ravel() - 1
    return {"targets": targets, "weights": fields.matrix("weights", 1, len(targets))[0]}


# For each kind of node: from it to its own fields, and from those to its arguments.
_STRUCTS: dict[type, tuple[Callable[[Any], Struct], Callable[[Fields], Struct]]] = {
    leaves.KernelSum: (_write_terms, _read_terms),
    leaves.HermiteSum: (_write_hermite, _read_hermite),
    leaves.Polynomial: (
        lambda n: write_tails(n.powers, n.shift, n.scale, n.coef),
        _read_polynomial,
    ),
    leaves.FlatSeries: (_write_series, lambda f: _read_terms(f) | _read_polynomial(f)),
    leaves.PartitionOfUnity: (_write_partition, _read_partition),
    leaves.Layers: (_write_layers, _read_layers),
    tree.InputWarp: (
        lambda n: {"input_warps": warp_table(n.warps)},
        lambda f: {"warps": read_warps(f, "input_warps")},
    ),
    tree.InputEncoding: (lambda n: write_encoding(n.encoding), read_encoding),
    tree.OutputWarp: (
        lambda n: {"output_warps": warp_table(n.warps)},
        lambda f: {"warps": read_warps(f, "output_warps")},
    ),
    tree.OutputBounds: (
        lambda n: {"output_bounds": n.bounds},
        lambda f: {"bounds": f.box("output_bounds", None, infinite=True)},
    ),
    tree.Basis: (
        lambda n: {"basis": n.matrix},
        lambda f: {"matrix": f.matrix("basis", None, None)},
    ),
    tree.WeightedSum: (
        lambda n: {"targets": row_of(n.targets) + 1, "weights": row_of(n.weights)},
        _read_sum,
    ),
}


def own_fields(node: tree.Node) -> Struct:
    return _STRUCTS[type(node)][0](node)


def arguments(kind: type, fields: Fields) -> Struct:
    return _STRUCTS[kind][1](fields)


def write_node(node: tree.Node, depth: int = 1) -> Struct:
    if depth > DEEPEST_TREE:
        raise ValueError(f"A model file can't hold a tree of more than {DEEPEST_TREE} levels.")
    children = cell_of([write_node(child, depth + 1) for child in node.children])
    return {"type": node.kind, **own_fields(node), "children": children}


def read_node(struct: Any) -> tree.Node:
    if (kind := (fields := Fields(struct)).get("type", str)) not in tree.KINDS:
        raise BadFile(f"is damaged: it has the unknown node {kind[:40]!r}")
    children = list(map(read_node, fields.get("children", list)))
    return tree.make_node(kind, children, **arguments(tree.KINDS[kind], fields))
