"""The user's trajectories, as tables with a row for each time step."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import Array, finite_array, float_array, transposition_hint
from .._checks.labels import Labels, as_trained, labels_of
from .._checks.samples import Layout


def is_batch(given: Any) -> bool:
    """Return whether it is a list of trajectories, and not a list of one trajectory's rows."""
    if not isinstance(given, list | tuple):
        return np.ndim(given) == 3
    if not all(hasattr(entry, "__len__") or np.ndim(entry) for entry in given) or not given:
        return False
    has_tables = any(hasattr(entry, "shape") or np.ndim(entry) > 1 for entry in given)
    return has_tables or len(set(map(len, given))) > 1


def time_step(name: str, table: Any) -> float | None:
    """Return that of a time index in seconds, or of one of floats. An uneven index is refused."""
    indexes, dims = getattr(table, "indexes", {}), getattr(table, "dims", None)  # of an xarray
    index = indexes.get(dims[0]) if dims else getattr(table, "index", None)
    if (
        index is None
        or not hasattr(index, "dtype")
        or index.dtype.kind not in "iufmM"
        or len(index) < 2
    ):
        return None
    steps = index[1:] - index[:-1]
    steps = np.asarray(steps.total_seconds() if index.dtype.kind in "mM" else steps, float)
    usual = np.median(steps)
    # Times that were printed with a few digits are still even.
    if (uneven := ~(np.abs(steps - usual) < 0.02 * usual)).any():
        raise ValueError(
            f"The time index of {name} is uneven: it moves by {steps[uneven][0]:g} after row "
            f"{uneven.argmax()}, and usually by {usual:g}. Resample it, with NaN for missing "
            "outputs, or split it into a list of trajectories."
        )
    return None if index.dtype.kind in "iu" else float(steps.mean())


def table(
    name: str, given: Any, labels: Labels, width: int | None = None, has_gaps: bool = False
) -> Array:
    """Return one trajectory, with its columns in the order and the units of `labels`."""
    array = float_array(name, given) if has_gaps else finite_array(name, given)
    if array.ndim == 0 or np.isinf(array).any():
        raise ValueError(f"{name} must have a row for each time step, and no infinity.")
    rows = array.reshape(len(array), math.prod(array.shape[1:]))
    if width is not None and rows.shape[1] != width:
        hint = transposition_hint(name, when=len(rows) == width)
        raise ValueError(f"{name} has {rows.shape[1]} columns, but must have {width}.{hint}")
    return rows if array.ndim > 2 or not rows.size else as_trained(name, given, rows, labels)


def parameter_rows(given: Any, labels: Labels, count: int, width: int | None = None) -> Array:
    """Return a row for each of so many trajectories. Given the `width`, one row may serve all."""
    if isinstance(given, dict) and labels.names and set(given) == set(labels.names):
        given = np.transpose(np.broadcast_arrays(*(given[name] for name in labels.names)))
    rows = as_trained("parameters", given, finite_array("parameters", given), labels)
    if rows.ndim < 2:
        rows = rows.reshape((-1, 1) if width == 1 or (width is None and count > 1) else (1, -1))
    if (
        rows.ndim > 2
        or len(rows) not in (count, 1 if width else count)
        or width not in (None, rows.shape[1])
    ):
        raise ValueError(
            f"parameters has the shape {rows.shape}, but needs a row"
            + f" of {width}" * bool(width)
            + f" for each of the {count} trajectories."
        )
    return np.broadcast_to(rows, (count, rows.shape[1]))


def input_tables(U: Any, labels: Labels, d: int) -> list[Array]:
    """Return each trajectory's inputs. If there are none, a number of steps will do."""
    if d == 0 and isinstance(U, numbers.Integral) and int(U) >= 0:
        return [np.zeros((int(U), 0))]
    if U is None or np.isscalar(U):
        raise TypeError(
            "U must have a row for each time step" + ", or be their number" * (d == 0) + "."
        )
    return [table("U", own, labels, d) for own in (U if is_batch(U) else [U])]


class Trajectories(NamedTuple):
    """Those to train on. The inputs end with the parameters."""

    inputs: list[Array]
    outputs: list[Array]
    d: int
    layout: Layout
    parameter_layout: Layout
    dt: float | None  # that of their index

    @classmethod
    def of(cls, U: Any, Y: Any, parameters: Any) -> "Trajectories":
        are_several = is_batch(Y) if U is None else is_batch(U)
        Ys = list(Y) if are_several else [Y]
        Us = (
            [np.zeros((*np.shape(own)[:1], 0)) for own in Ys]
            if U is None
            else list(U)
            if are_several
            else [U]
        )
        if len(Us) != len(Ys) or (isinstance(Y, list | tuple) and is_batch(Y) and not are_several):
            raise ValueError("U and Y must both be one trajectory, or lists of equally many.")
        first_u, first_y = table("U", Us[0], Labels()), table("Y", Ys[0], Labels(), has_gaps=True)
        of_u, of_y, shape = (
            labels_of(Us[0], first_u),
            labels_of(Ys[0], first_y),
            np.shape(Ys[0])[1:],
        )
        inputs = [table("U", own, of_u, first_u.shape[1]) for own in Us]
        outputs = [table("Y", own, of_y, first_y.shape[1], has_gaps=True) for own in Ys]
        for k, (u, y) in enumerate(zip(inputs, outputs, strict=True)):
            if len(u) != len(y):
                raise ValueError(
                    f"Rows are time steps, but U has {len(u)} and Y has {len(y)}"
                    + f", in trajectory {k}" * are_several
                    + ". Give a row of outputs for each row of inputs, with NaN where one is "
                    "missing."
                )
        steps = [
            own
            for name, tables in (("U", Us), ("Y", Ys))
            for t in tables
            if (own := time_step(name, t))
        ]
        if steps and np.ptp(steps) > 0.02 * max(steps):
            raise ValueError(
                f"The time indexes have steps from {min(steps):g} to {max(steps):g}. Resample them."
            )
        of_p = Labels()
        if parameters is not None:
            rows = parameter_rows(parameters, of_p, len(Us))
            of_p = labels_of(parameters, rows) if len(Us) > 1 or np.ndim(parameters) > 1 else of_p
            inputs = [
                np.hstack([u, np.tile(p, (len(u), 1))]) for u, p in zip(inputs, rows, strict=True)
            ]
        layout = Layout(
            not shape, of_u.names, of_y.names, of_u.units, of_y.units, shape if shape[1:] else None
        )
        of_parameters = Layout(input_names=of_p.names, input_units=of_p.units)
        return cls(
            inputs, outputs, first_u.shape[1], layout, of_parameters, steps[0] if steps else None
        )
