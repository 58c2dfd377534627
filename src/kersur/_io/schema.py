"""A model as a plain struct, and back. docs/file-format.md describes the fields."""

from typing import Any

import numpy as np

from .._checks.arrays import Array, Names
from .._checks.samples import Layout
from .._kernels.algebra import Kernel, gamma_matrix, has_gamma_matrix, is_builtin, kernel, leaves
from .._kernels.families import FAMILIES
from .._kernels.polynomial import Tail
from .._models.base import Model, coef_of, layout_of, recorded_box
from .._models.expansion import Expansion, is_collocated, reg_of, tail_of, weights_of
from .._models.partition import Partition, patches_of
from .limits import BadFile

FORMAT = "kersur"
VERSION = 2
_MOST_LEAVES = 1000
_HIGHEST_POWER = 100
# An empty array can claim any width for free.
_WIDEST_EMPTY = 2**16


def _cell(entries: list[Any]) -> Array:
    cell = np.empty((1, len(entries)), dtype=object)
    for position, entry in enumerate(entries):
        cell[0, position] = entry
    return cell


def _row(numbers: Any) -> Array:
    return np.array(numbers, dtype=float).reshape(1, -1)


def _kernel_struct(k: Kernel) -> dict[str, Any]:
    fields: dict[str, Any] = {"name": k.name}
    fields |= {name: _row([] if value is None else value) for name, value in k.parameters.items()}
    if "gamma" in fields:
        fields["gamma_per_input"] = float(isinstance(k.gamma, tuple))
    if (A := gamma_matrix(k)) is not None:
        fields |= {"gamma": A, "gamma_is_matrix": 1.0}
    if k.parts:
        return fields | {"parts": _cell([_kernel_struct(part) for part in k.parts])}
    return fields | {"columns": _row(k.columns or []) + 1}


def _name_cell(names: Names) -> Array:
    """Programs disagree about characters beyond ASCII, so such names are kept as UTF-8 bytes."""
    return _cell(
        [
            name
            if name.isascii() and name.isprintable() and name and name == name.strip()
            else np.frombuffer(name.encode("utf-8", "surrogatepass"), np.uint8).reshape(1, -1)
            for name in names or ()
        ]
    )


def to_struct(model: Model) -> dict[str, Any]:
    if not is_builtin(model.kernel):
        raise TypeError(
            "This model's kernel wraps a Python function, which a model file can't hold. Use "
            "built-in kernels, or keep model.centers and model.coef and rebuild it with expansion."
        )
    if len(list(leaves(model.kernel))) > _MOST_LEAVES:
        raise ValueError(f"A model file can't hold a kernel of more than {_MOST_LEAVES} parts.")
    if len(model.centers) == 0 and max(model.d, model.q) > _WIDEST_EMPTY:
        raise ValueError(
            f"A model with no centres can't have over {_WIDEST_EMPTY} inputs or outputs."
        )
    fields = {
        "format": FORMAT,
        # The oldest that can hold it, so that copies of the .m functions go on reading it.
        "version": 2.0 if has_gamma_matrix(model.kernel) else 1.0,
        "type": "partition" if isinstance(model, Partition) else "expansion",
        "kernel": _kernel_struct(model.kernel),
        "centers": model.centers,
        "coef": coef_of(model),
        "scalar": float(layout_of(model).scalar),
        "input_names": _name_cell(model.input_names),
        "output_names": _name_cell(model.output_names),
    }
    units = {
        "input_units": layout_of(model).input_units,
        "output_units": layout_of(model).output_units,
    }
    fields |= {name: _name_cell(entries) for name, entries in units.items() if entries}
    if isinstance(model, Partition):
        patches = patches_of(model)
        tail = (
            patches.powers,
            patches.shifts,
            patches.scales,
            patches.tail_coef.reshape(-1, model.q),
        )
        fields |= {
            "patch_sizes": _row(np.diff(patches.starts)),
            "patch_low": patches.boxes[..., 0],
            "patch_high": patches.boxes[..., 1],
            "patch_ramp": patches.ramps,
        }
    else:
        assert isinstance(model, Expansion)
        tail = np.zeros((0, model.d)), np.zeros((1, model.d)), np.ones((1, model.d)), model.coef[:0]
        if given := tail_of(model):
            tail = given.powers, _row(given.shift), _row(given.scale), given.coef
        fields |= {"reg": float(reg_of(model)), "collocated": float(is_collocated(model))}
        if (weights := weights_of(model)) is not None:
            fields["center_weights"] = _row(weights)
        if (box := recorded_box(model)) is not None:
            fields["input_box"] = box
    names = "tail_powers", "tail_shift", "tail_scale", "tail_coef"
    return fields | {name: array.astype(float) for name, array in zip(names, tail, strict=True)}


class _Fields:
    """The fields of a struct from a file. Each getter checks what it returns."""

    def __init__(self, struct: Any) -> None:
        if not isinstance(struct, dict):
            raise BadFile("is damaged: a kernel is not a struct")
        self._struct = struct

    def get(self, name: str, kind: type) -> Any:
        if not isinstance(value := self._struct.get(name), kind):
            raise BadFile(f"is damaged: the field {name} is missing or of the wrong type")
        return value

    def matrix(
        self, name: str, rows: int | None, columns: int | None, infinite: bool = False
    ) -> Array:
        array: Array = self.get(name, np.ndarray)
        if array.size == 0 and rows is not None and columns is not None and rows * columns == 0:
            return np.zeros((rows, columns))
        if (
            array.ndim != 2
            or rows not in (None, len(array))
            or columns not in (None, array.shape[1])
        ):
            raise BadFile(f"is damaged: the field {name} has the shape {array.shape}")
        if array.size == 0 and max(array.shape) > _WIDEST_EMPTY:
            raise BadFile(f"is damaged: the empty field {name} claims the shape {array.shape}")
        if (np.isnan(array) if infinite else ~np.isfinite(array)).any():
            raise BadFile(f"is damaged: the field {name} has NaN or infinity")
        return array

    def number(self, name: str) -> float:
        return float(self.matrix(name, 1, 1)[0, 0])

    def whole(self, name: str, low: int, high: int) -> Array:
        array = self.matrix(name, None, None)
        if ((array != array.round()) | (array < low) | (array > high)).any():
            raise BadFile(
                f"is damaged: the field {name} must hold whole numbers from {low} to {high}"
            )
        return array.astype(np.intp)

    def positive(self, name: str, rows: int, columns: int) -> Array:
        if ((array := self.matrix(name, rows, columns)) <= 0).any():
            raise BadFile(f"is damaged: the field {name} must be positive")
        return array

    def names(self, name: str, count: int) -> Names:
        entries = self.get(name, list)
        if len(entries) not in (0, count):
            raise BadFile(
                f"is damaged: the field {name} has {len(entries)} names for {count} columns"
            )
        return (
            tuple(
                entry
                if isinstance(entry, str)
                else _Fields({name: entry})
                .whole(name, 0, 255)
                .astype(np.uint8)
                .tobytes()
                .decode("utf-8", "surrogatepass")
                for entry in entries
            )
            or None
        )


def _kernel(struct: Any, d: int, found: list[Kernel]) -> Kernel:
    fields = _Fields(struct)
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
    fields = _Fields(struct)
    version = fields.number("version")
    if version > VERSION:
        raise BadFile(
            f"has format version {version:g}, from a newer kersur; this one reads up to {VERSION}. "
            "Upgrade kersur"
        )
    kind = fields.get("type", str)
    if version not in (1, 2) or kind not in ("expansion", "partition"):
        raise BadFile(f"is damaged: it has version {version:g} and type {kind[:40]!r}")
    centers = fields.matrix("centers", None, None)
    coef = fields.matrix("coef", len(centers), None)
    (N, d), q = centers.shape, coef.shape[1]
    scalar = bool(fields.number("scalar"))
    if d == 0 or q == 0 or (scalar and q > 1):
        raise BadFile(f"is damaged: its model has {d} inputs and {q} outputs")
    sizes_of = {"input_units": d, "output_units": q}
    units = (
        fields.names(name, size) if name in struct else None for name, size in sizes_of.items()
    )
    layout = Layout(scalar, fields.names("input_names", d), fields.names("output_names", q), *units)
    k = _kernel(struct.get("kernel"), d, [])

    sizes = fields.whole("patch_sizes", 1, N).ravel() if kind == "partition" else np.array([N])
    patches, terms = len(sizes), len(fields.whole("tail_powers", 0, _HIGHEST_POWER))
    if patches == 0 or sizes.sum() != N:
        raise BadFile("is damaged: patch_sizes doesn't add up to the number of centres")
    powers = fields.matrix("tail_powers", terms, d)
    shifts, scales = (
        fields.matrix("tail_shift", patches, d),
        fields.positive("tail_scale", patches, d),
    )
    tail_coef = fields.matrix("tail_coef", patches * terms, q).reshape(patches, terms, q)
    if kind == "expansion":
        tail = Tail(powers, shifts[0], scales[0], tail_coef[0]) if terms else None
        if (reg := fields.number("reg")) < 0:
            raise BadFile("is damaged: the field reg is negative")
        weights = fields.positive("center_weights", 1, N)[0] if "center_weights" in struct else None
        collocated = bool(fields.number("collocated"))
        box = fields.matrix("input_box", 2, d) if "input_box" in struct else None
        return Expansion(k, centers, coef, layout, tail, reg, collocated, weights, box)
    faces = [fields.matrix(name, patches, d, infinite=True) for name in ("patch_low", "patch_high")]
    boxes, ramps = np.stack(faces, axis=-1), fields.positive("patch_ramp", patches, d)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return Partition(
        k, centers, coef, layout, starts, boxes, ramps, powers, shifts, scales, tail_coef
    )
