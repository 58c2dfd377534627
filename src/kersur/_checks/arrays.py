"""Turn whatever array the user has into float64, or say what is wrong with it."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .frames import frame_numbers, refuse_text
from .wrappers import computed_together, has_masked_values, innermost

Array = NDArray[Any]
Names = tuple[str, ...] | None

PLAIN_TYPES = {list, tuple, float, int, np.ndarray, np.float64}


def _unmasked(name: str, value: Any) -> Any:
    """Return it computed, unless it or one of its rows has masked values."""
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    if type(value) in (list, tuple):
        if set(map(type, value)) <= PLAIN_TYPES:
            return value
        value = parts = type(value)(computed_together(*value))
    else:
        (value,) = computed_together(value)
        parts = value if isinstance(value, list | tuple) else [value]
    if any(map(has_masked_values, parts)):
        raise ValueError(f"{name} has masked values. Drop those rows, or fill them.")
    return value


def _is_missing(item: Any) -> bool:
    return type(item).__name__ == "NAType"  # pandas.NA


def real_array(name: str, value: Any) -> Array:
    """An array of real numbers in any dtype. Nothing is copied if `value` is one already."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    value = frame_numbers(name, _unmasked(name, value))
    try:
        array = np.asarray(innermost(value))
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length. Make it rectangular.") from error
    if _is_missing(value):
        return np.array(np.nan)
    if array.dtype.kind in "OU" and array.ndim:
        refuse_text(name, array)
    if array.dtype.kind == "O" and array.ndim:
        array = array.copy()
        for place, item in np.ndenumerate(array):
            if _is_missing(item):
                array[place] = np.nan
            elif not isinstance(item, numbers.Number | np.bool_) or isinstance(item, complex):
                raise TypeError(f"{name} must hold real numbers, but row {place[0]} has {item!r}.")
        return array.astype(float)
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} is complex. Pass its real and imaginary parts as separate columns."
        )
    if array.dtype.kind not in "fiub":
        found = type(value).__name__ if array.dtype.kind == "O" else f"values of type {array.dtype}"
        raise TypeError(f"{name} must be an array of real numbers, not {found}.")
    return array


def float_array(name: str, value: Any) -> Array:
    """A C-contiguous float64 array, which may share memory with `value`."""
    return np.require(real_array(name, value), np.float64, ["C", "A"])


def finite_array(name: str, value: Any) -> Array:
    array = float_array(name, value)
    finite = np.isfinite(array)
    if not finite.all():
        rows = np.flatnonzero(~np.atleast_1d(finite).reshape(len(np.atleast_1d(array)), -1).all(1))
        others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        raise ValueError(
            f"{name} has NaN or infinity in row {rows[0]}{others}. Drop or repair those rows."
        )
    return array


def finite_rows(name: str, value: Any) -> Array:
    """A finite 2-D array with at least one column; a 1-D one is a column."""
    array = finite_array(name, value)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have one row per sample, so 1 or 2 axes, but its shape is {array.shape}."
        )
    if array.ndim == 2 and array.shape[1] == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}. It needs a column.")
    return array[:, None] if array.ndim == 1 else array


def object_samples(name: str, value: Any) -> Array | None:
    """Samples that are not numbers, such as strings, as a 1-D object array; else None."""
    if isinstance(value, str | bytes):
        value = [value]
    value = _unmasked(name, value)
    try:
        array = np.asarray(innermost(value))
    except ValueError:
        return np.fromiter(value, dtype=object)
    if array.dtype.kind in "fiubc" or array.ndim == 0:
        return None
    if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], numbers.Number):
        return None
    plain = array.tolist() if hasattr(value, "__array__") else value
    return np.fromiter(plain, dtype=object)


def indices(name: str, value: Any, count: int) -> Array:
    """Row numbers below `count`, from one number, several, or a Boolean mask."""
    array = np.atleast_1d(np.asarray(value))
    if array.dtype.kind == "b" and array.shape == (count,):
        return np.flatnonzero(array)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a whole number or a flat list of them, not {value!r}.")
    outside = array[(array < 0) | (array >= count)]
    if outside.size:
        raise ValueError(f"{name} must lie from 0 to {count - 1}, but has {outside[0]}.")
    return array.astype(np.intp)


def frozen(array: Array, dtype: Any = None) -> Array:
    """A copy that can't be written to."""
    copy = np.array(array, dtype=dtype, order="C")
    copy.setflags(write=False)
    return copy.view()  # a view of a locked array can't be unlocked


def magnitude(array: Array) -> float:
    """A power of two near the largest entry. Dividing by it is exact, and makes squares safe."""
    largest = max(array.max(initial=0.0), -array.min(initial=0.0))
    return float(np.ldexp(0.5, np.frexp(largest)[1])) if 0 < largest < np.inf else 1.0


def row_norms(rows: Array) -> Array:
    unit = magnitude(rows)
    scaled = rows / unit
    return unit * np.sqrt(np.einsum("ij,ij->i", scaled, scaled))


def transposition_hint(*names: str, when: bool = True) -> str:
    """A sentence for the end of an error message, if these arrays would fit the other way round."""
    subject = f"{names[0]} looks" if len(names) == 1 else "Both look"
    cure = " and ".join(f"{name}.T" for name in names)
    return f" {subject} transposed: pass {cure}." if names and when else ""


def transposed_among(axis: int, **shapes: tuple[int, ...]) -> list[str]:
    """Of two arrays whose lengths along `axis` should agree, those that need a transpose."""
    (first, a), (second, b) = shapes.items()
    if a == b[::-1]:
        # Samples outnumber columns, so that is the likelier way round.
        return [first if a[0] < b[0] else second]
    if b[::-1][axis] == a[axis]:
        return [second]
    if a[::-1][axis] == b[axis]:
        return [first]
    return [first, second] if a[::-1][axis] == b[::-1][axis] > max(a[axis], b[axis]) else []


def padded(rows: Array, columns: int, value: float) -> Array:
    return np.pad(rows, [(0, 0), (0, columns)], constant_values=value)
