"""What the plots share: labels, legends, scales and panels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._checks.arrays import Array
from .._checks.labels import column_position
from .._io.figures import new_figure
from .._models.base import Model
from .._models.dynamic import DynamicModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LEGEND_ENTRIES = 10


def input_label(model: Model, j: int) -> str:
    return model.input_names[j] if model.input_names else f"input {j}"


def output_label(model: Model | DynamicModel, c: int) -> str:
    return (
        model.output_names[c] if model.output_names else f"output {c}" if model.q > 1 else "output"
    )


def legend(ax: Axes) -> None:
    """With names as they are: to Matplotlib, $ starts a formula and a leading _ hides a line."""
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    for text, line in zip(ax.legend(lines, ["?"] * len(lines)).get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)


def positive_or_nan(values: Array) -> Array:
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def chosen_outputs(model: Model | DynamicModel, output: int | str | None) -> list[int]:
    if output is None:
        return list(range(model.q))
    return [column_position("output", output, model.output_names, model.q)]


def panels(count: int, columns: int | None = None, size: tuple[float, float] = (3, 2.8)) -> Array:
    """Return the axes of a new figure, each of about this size."""
    columns = columns or min(math.ceil(math.sqrt(count)), 5)
    rows = math.ceil(count / columns)
    figure = new_figure((size[0] * columns, size[1] * rows) if count > 1 else None)
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])
