"""Plots of a model along one or two inputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.bounds import box_or_centers, on_levels, require_numeric_inputs
from .._analysis.uncertainty import interval
from .._checks.annotations import Bounds
from .._checks.arrays import Array, finite_array
from .._checks.categories import codes_of
from .._checks.labels import column_position
from .._checks.options import integer
from .._io.figures import axes_or_new
from .._models.base import Model, check_model, query_points, values_at
from .._models.surrogate import encoding_of
from ._common import (
    MOST_LEGEND_ENTRIES,
    chosen_outputs,
    input_label,
    legend,
    output_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CENTERS_SHOWN = 2000


def _label_input(axis: Any, model: Model, j: int) -> bool:
    """Name the axis, and any levels on it. Return whether the input is a category."""
    axis.set_label_text(input_label(model, j), parse_math=False)
    if levels := encoding_of(model).levels[j]:
        axis.set_ticks(codes_of(levels), list(map(str, levels)), parse_math=False)
    return bool(levels)


def _positions(model: Model, inputs: Any) -> list[int]:
    require_numeric_inputs(check_model(model), "A slice")
    return [column_position("input", j, model.input_names, model.d) for j in inputs]


def _slice(
    model: Model, inputs: list[int], at: Any, bounds: Any, points: int
) -> tuple[list[Array], Array, Array, Array]:
    """The grid of each varied input, its points, the values there, and the centres within it."""
    low, high = box_or_centers(model, bounds, finite=True)
    base = (
        (low + high) / 2 if at is None else finite_array("at", query_points(model, at, "at")[0])[0]
    )
    lines = [np.linspace(low[j], high[j], integer("points", points, 2)) for j in inputs]
    for position, j in enumerate(inputs):
        if levels := encoding_of(model).levels[j]:
            lines[position] = np.unique(
                on_levels(model, np.outer(codes_of(levels), np.ones(model.d)), low, high)[:, j]
            )
    grids = np.meshgrid(*lines)
    X = np.tile(on_levels(model, base[None], low, high) if at is None else base, (grids[0].size, 1))
    X[:, inputs] = np.column_stack([grid.ravel() for grid in grids])
    centers = model.centers[:: 1 + len(model.centers) // _MOST_CENTERS_SHOWN, inputs]
    within = ((centers >= low[inputs]) & (centers <= high[inputs])).all(axis=1)
    return lines, X, values_at(model, X).reshape(*grids[0].shape, model.q), centers[within]


def slice1d(
    model: Model,
    input: int | str = 0,
    *,
    output: int | str | None = None,
    at: ArrayLike | None = None,
    bounds: Bounds | None = None,
    points: int = 400,
    level: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the model along one input. Ticks at the bottom show where the centres lie along it.

    Parameters
    ----------
    model : Model
        The trained model.
    input : int or str
        The input that varies.
    output : int or str, optional
        By default, all.
    at : array_like, shape (d,), optional
        Gives the other inputs; by default the middle of the box.
    bounds : sequence of (low, high), optional
        One pair per input; by default the box of the centres.
    points : int
        How many points to evaluate along an axis.
    level : float, optional
        Draw the band of `interval` for this probability.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("gauss"), [0.0, 3.0], [1.0, -1.0])
    >>> ks.plot.slice1d(model).get_xlabel()
    'input 0'
    """
    (j,) = _positions(model, [input])
    (line,), X, values, centers = _slice(model, [j], at, bounds, points)
    outputs, ax = chosen_outputs(model, output), axes_or_new(ax)
    band = None if level is None else np.reshape(interval(model, X, level=level), (2, -1, model.q))
    is_category = _label_input(ax.xaxis, model, j)
    for c in outputs:
        style = "o" if is_category else "-"
        (curve,) = ax.plot(line, values[:, c], style, label=output_label(model, c))
        if band is not None and is_category:
            ax.vlines(line, *band[..., c], color=curve.get_color())
        elif band is not None:
            ax.fill_between(line, *band[..., c], color=curve.get_color(), alpha=0.25, linewidth=0)
    bottom = np.full(len(centers), 0.02)
    ax.plot(centers[:, 0], bottom, "k|", transform=ax.get_xaxis_transform(), label="centres")
    if len(outputs) <= MOST_LEGEND_ENTRIES:
        legend(ax)
    return ax


def slice2d(
    model: Model,
    inputs: tuple[int | str, int | str] = (0, 1),
    *,
    output: int | str = 0,
    at: ArrayLike | None = None,
    bounds: Bounds | None = None,
    points: int = 150,
    ax: Axes | None = None,
) -> Axes:
    """Plot contours of one output over two inputs, with the centres projected onto that plane.

    Parameters
    ----------
    model : Model
        The trained model.
    inputs : pair of int or str
        The two inputs that vary.
    output : int or str
        The output to draw.
    at, bounds, points, ax
        As for `slice1d`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("gauss"), [[0, 0], [2, 3]], [1.0, -1.0])
    >>> ks.plot.slice2d(model).get_ylabel()
    'input 1'
    """
    if np.shape(inputs) != (2,) or len(set(varied := _positions(model, inputs))) < 2:
        raise ValueError(f"inputs must be two different inputs, not {inputs!r}.")
    lines, _, values, centers = _slice(model, varied, at, bounds, points)
    (c,), ax = chosen_outputs(model, output or 0), axes_or_new(ax)
    are_categories = [
        _label_input(axis, model, j) for axis, j in zip((ax.xaxis, ax.yaxis), varied, strict=True)
    ]
    contours = (
        ax.pcolormesh(*lines, values[..., c], shading="nearest")
        if any(are_categories)
        else ax.contourf(*lines, values[..., c], 20)
    )
    ax.figure.colorbar(contours, ax=ax).set_label(output_label(model, c), parse_math=False)
    ax.plot(
        *centers.T, "o", color="white", markeredgecolor="black", markeredgewidth=0.5, markersize=3
    )
    return ax
