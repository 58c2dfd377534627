"""Data frames of any library, through narwhals, which is imported only once there is a frame."""

from typing import Any

import numpy as np

EPOCH = " since 1970"


class NamedColumns:
    """An array with the names of its columns, and the levels of any that hold codes."""

    def __init__(self, values: Any, names: tuple[str, ...] | None, levels: Any = ()) -> None:
        self._values, self.shape, self.levels = values, values.shape, levels
        if names and values.ndim == 1:
            (self.name,) = names
        elif names:
            self.columns = names

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self._values, dtype) if copy else np.asarray(self._values, dtype)


def as_frame(value: Any) -> Any:
    """The narwhals view of a frame, or None for anything else."""
    if not hasattr(value, "columns"):
        return None
    import narwhals.stable.v2 as nw
    from narwhals.exceptions import DuplicateError

    if type(value).__name__ == "RecordBatch":  # narwhals knows only pyarrow's tables
        import pyarrow

        value = pyarrow.Table.from_batches([value])
    try:
        frame = nw.from_native(value, pass_through=True, eager_only=True)
    except DuplicateError:
        return None
    return frame if isinstance(frame, nw.DataFrame) else None


def is_plain_pandas(value: Any) -> bool:
    """Numbers alone. With thousands of columns, that is far quicker to see than by a schema."""
    dtypes: Any = getattr(value, "dtypes", None)
    return hasattr(dtypes, "unique") and all(dtype.kind in "fiub" for dtype in set(dtypes))


def frame_names(value: Any) -> tuple[str, ...] | None:
    frame = None if hasattr(value, "iloc") else as_frame(value)
    columns = getattr(value if frame is None else frame, "columns", None)
    return None if columns is None else tuple(map(str, columns))


def _time_unit(dtype: Any) -> str:
    if not dtype.is_temporal():
        return ""
    kind = type(dtype).__name__
    unit = "day" if kind == "Date" else getattr(dtype, "time_unit", "ns")
    return unit + EPOCH * (kind in ("Date", "Datetime"))


def frame_units(value: Any) -> tuple[str, ...] | None:
    """What the numbers of each column count, if any has dates or durations; else ""."""
    if is_plain_pandas(value) or (frame := as_frame(value)) is None:
        return None
    units = tuple(map(_time_unit, frame.schema.values()))
    return units if any(units) else None


def spells_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def refuse_text(name: str, values: Any, subject: str = "it has") -> None:
    """One word turns a whole column of a CSV file into text, so that is the cell to quote."""
    texts = [
        (place[0], str(item)) for place, item in np.ndenumerate(values) if isinstance(item, str)
    ]
    if not texts:
        return
    row, text = next((cell for cell in texts if not spells_number(cell[1])), texts[0])
    cure = "Drop that column, or convert it to numbers. The inputs of surrogate may be categories."
    if spells_number(text):
        cure = "Convert it to numbers."
    elif name == "Y":
        cure = f"If that marks a failed run, make it NaN, or pass failed=[{text!r}] to surrogate."
    raise TypeError(
        f"{name} must hold real numbers, but {subject} text such as {text!r} in row {row}. {cure}"
    )


def _column_numbers(name: str, column: Any, takes_times: bool) -> Any:
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    if dtype.is_temporal() and takes_times:
        values = column.to_native().to_physical().cast(float).to_numpy()
    elif dtype.is_temporal():
        raise TypeError(
            f"{name} must hold real numbers, but its column {column.name!r} has dates or "
            "durations. Subtract a starting time and divide by a unit, such as one day."
        )
    elif dtype.is_numeric() or dtype == nw.Boolean:
        values = column.cast(nw.Float64).to_numpy()
    else:
        values = column.to_numpy()
    if values.dtype.kind in "OU":
        refuse_text(name, values, f"its column {column.name!r} has")
    return values


def frame_numbers(name: str, value: Any) -> Any:
    """A frame as an array with NaN where values are missing. Anything else stays as it is."""
    if is_plain_pandas(value) or (frame := as_frame(value)) is None or not frame.columns:
        return value
    # Polars has always given its times as counts.
    takes_times = frame.implementation.is_polars()
    return np.column_stack([_column_numbers(name, c, takes_times) for c in frame.iter_columns()])
