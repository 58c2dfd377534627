"""Pictures of models and of training. Each function takes Matplotlib axes, and returns them.

This module needs the ``plot`` extra.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._analysis.bounds import box_or_centers, on_levels, require_numeric_inputs
from ._analysis.sensitivity import Sensitivity
from ._analysis.uncertainty import interval
from ._automatic.compress import CompressionInfo
from ._checks.annotations import Bounds, Inputs
from ._checks.arrays import Array, finite_array, row_norms
from ._checks.categories import codes_of
from ._checks.options import choice, integer
from ._driving.results import LearningInfo, MinimumInfo, ParetoInfo
from ._io.figures import axes_or_new
from ._models.base import Model, check_model, query_points, values_at
from ._models.metrics import predicted_and_true
from ._models.surrogate import encoding_of
from ._selection.search import SelectionInfo
from ._trainers.greedy.report import GreedyInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "calibration",
    "compression",
    "error_magnitude",
    "front",
    "grid_errors",
    "history",
    "predicted",
    "sensitivity",
    "slice1d",
    "slice2d",
]

_MOST_CENTERS_SHOWN = 2000
_MOST_LEGEND_ENTRIES = 10
_MOST_TICKS = 10


def _input_label(model: Model, j: int) -> str:
    return model.input_names[j] if model.input_names else f"input {j}"


def _output_label(model: Model, c: int) -> str:
    return (
        model.output_names[c] if model.output_names else f"output {c}" if model.q > 1 else "output"
    )


def _legend(ax: Axes) -> None:
    """With names as they are: to Matplotlib, $ starts a formula and a leading _ hides a line."""
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    for text, line in zip(ax.legend(lines, ["?"] * len(lines)).get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)


def _log_if_positive(values: Array) -> Array:
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _run_history(info: LearningInfo | MinimumInfo | ParetoInfo, ax: Axes) -> Axes:
    runs, is_known = np.arange(1, len(info.history) + 1), ~np.isnan(info.history)
    ax.step(runs[is_known], info.history[is_known], where="post")
    labels = {LearningInfo: "expected RMSE", ParetoInfo: "hypervolume"}
    ax.set(xlabel="runs", ylabel=labels.get(type(info), "least feasible value"))
    if is_known.any() and info.history[is_known].min() > 0 and not isinstance(info, ParetoInfo):
        ax.set_yscale("log")
    if info.failures:
        failed = runs[list(info.failures)]
        ax.plot(failed, 0 * failed + 0.02, "rx", transform=ax.get_xaxis_transform(), label="failed")
        ax.legend()
    ax.locator_params(axis="x", integer=True)
    return ax


def history(
    info: GreedyInfo | LearningInfo | MinimumInfo | ParetoInfo, *, ax: Axes | None = None
) -> Axes:
    """Plot how training or a search went on.

    For `vkoga`, it shows the largest residual, the largest power and any validation error against
    the centres. For `learn`, `minimize` and `pareto`, it shows the expected error, the least value
    or the hypervolume against the runs.

    Parameters
    ----------
    info : GreedyInfo, LearningInfo, MinimumInfo or ParetoInfo
        From one of those functions.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x = np.linspace(0, 1, 50)
    >>> model, info = ks.vkoga(x, np.sin(6 * x), ks.kernel("gauss", gamma=3))
    >>> ks.plot.history(info).get_yscale()
    'log'
    """
    if isinstance(info, LearningInfo | MinimumInfo | ParetoInfo):
        return _run_history(info, axes_or_new(ax))
    if not isinstance(info, GreedyInfo):
        raise TypeError(
            f"info must come from vkoga, learn, minimize or pareto, not be a {type(info).__name__}."
        )
    ax, record = axes_or_new(ax), info.history
    curves = {
        "largest residual": record.residual,
        "largest power": record.power,
        "validation RMSE": record.validation,
    }
    for label, values in curves.items():
        if values is not None:
            ax.plot(np.arange(1, len(record) + 1), _log_if_positive(values), label=label)
    ax.set(xlabel="centres", yscale="log")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def front(info: ParetoInfo, *, ax: Axes | None = None) -> Axes:
    """Plot the runs on a Pareto front.

    Two objectives are the two axes, and the other runs are grey. With more, each run on the front
    is a line across the objectives, each of which is scaled from its best value to its worst.

    Parameters
    ----------
    info : ParetoInfo
        From `pareto`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> X, info = ks.pareto(lambda x: [x[0], 1 - x[0] ** 2], [(0, 1)], max_runs=6)
    >>> ks.plot.front(info).get_xlabel()
    'objective 0'
    """
    if not isinstance(info, ParetoInfo):
        raise TypeError(f"info must come from pareto, not be a {type(info).__name__}.")
    ax, values, count = axes_or_new(ax), info.values, len(info.reference)
    if count == 2:
        others = np.delete(info.Y.reshape(len(info.Y), -1), info.rows, axis=0)
        ax.plot(*others[:, :2].T, ".", color="0.6", label="other runs")
        ax.plot(*values.T, "o-", drawstyle="steps-post", label="front")
        ax.set(xlabel="objective 0", ylabel="objective 1")
        ax.legend()
        return ax
    labels = [f"objective {c}" for c in range(count)]
    if len(values):
        low, high = values.min(axis=0), values.max(axis=0)
        ax.plot(((values - low) / np.where(high > low, high - low, 1)).T, "C0.-", alpha=0.5)
        labels = [f"{label}\n{low[c]:.3g} to {high[c]:.3g}" for c, label in enumerate(labels)]
    ax.set_xticks(range(count), labels)
    ax.set_yticks([0, 1], ["best", "worst"])
    return ax


def compression(info: CompressionInfo, *, ax: Axes | None = None) -> Axes:
    """Plot the held-out RMSE against the number of centres, beside that of the given model.

    Parameters
    ----------
    info : CompressionInfo
        From `compress`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x = np.linspace(0, 1, 50)
    >>> model, _ = ks.interpolate(x, np.tanh(9 * x - 4), ks.kernel("matern", gamma=5))
    >>> small, info = ks.compress(model, x, np.tanh(9 * x - 4), max_centers=4)
    >>> ks.plot.compression(info).get_xlabel()
    'centres'
    """
    if not isinstance(info, CompressionInfo):
        raise TypeError(f"info must come from compress, not be a {type(info).__name__}.")
    ax = axes_or_new(ax)
    ax.plot(info.sizes, _log_if_positive(info.errors), "o-", label="tried")
    ax.plot(info.size, info.rmse, "r*", markersize=14, label="chosen")
    ax.axhline(info.rmse_before, color="0.4", linestyle=":", label="given model")
    ax.set(xlabel="centres", ylabel="held-out RMSE", yscale="log")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def _label_ticks(axis: Any, name: str, values: list[Any]) -> None:
    places = range(0, len(values), -(-len(values) // _MOST_TICKS))
    labels = [f"{v:.3g}" if isinstance(v := values[i], float) else str(v) for i in places]
    slant = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" else {}
    axis.set_ticks(
        places, [label.removeprefix("kernel") for label in labels], parse_math=False, **slant
    )
    axis.set_label_text(name, parse_math=False)


def grid_errors(
    info: SelectionInfo, *, x: str | None = None, y: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the validation error over one or two keys of a grid, and mark the chosen point.

    Other keys take their best values at each point. Points that failed are grey, or gaps.

    Parameters
    ----------
    info : SelectionInfo
        From `validate` or `crossval`.
    x, y : str, optional
        Keys of the grid; by default the first two with several values. `x` alone gives a curve.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x = np.linspace(0, 1, 30)
    >>> grid = {"gamma": [1, 3, 9], "reg": [1e-8, 1e-2]}
    >>> model, info = ks.crossval(ks.interpolate, x, np.sin(6 * x), ks.kernel("gauss"), grid)
    >>> ks.plot.grid_errors(info).get_ylabel()
    'reg'
    """
    if not isinstance(info, SelectionInfo) or not info.grid:
        raise TypeError("info must come from validate or crossval, with a grid that is not empty.")
    names = list(info.grid)
    if x is None:
        varied = [name for name in names if len(info.grid[name]) > 1 and name != y] or names
        x, y = varied[0], y or (varied[1] if len(varied) > 1 else None)
    shown = [names.index(choice("x", x, names))]
    if y is not None:
        shown.append(names.index(choice("y", y, [name for name in names if name != x])))
    errors = np.moveaxis(info.errors, shown, range(len(shown)))
    errors = errors.min(axis=tuple(range(len(shown), errors.ndim)))
    best = np.unravel_index(errors.argmin(), errors.shape)
    scale = "log" if errors.min() > 0 else "linear"
    ax = axes_or_new(ax)
    if y is None:
        ax.plot(np.where(np.isfinite(errors), errors, np.nan), "o-")
        ax.plot(best[0], errors[best], "r*", markersize=14)
        ax.set(yscale=scale, ylabel="validation error")
    else:
        ax.set_facecolor("0.85")
        image = ax.imshow(np.ma.masked_invalid(errors.T), norm=scale, origin="lower", aspect="auto")
        ax.figure.colorbar(image, ax=ax, label="validation error")
        ax.plot(*best, "r*", markersize=14)
        _label_ticks(ax.yaxis, y, info.grid[y])
    _label_ticks(ax.xaxis, x, info.grid[x])
    return ax


def error_magnitude(model: Model, X: Inputs, Y: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Plot ‖s(xᵢ) − yᵢ‖ against ‖yᵢ‖, with lines of equal relative error.

    The axes are logarithmic, so samples with no error or no magnitude are left out.

    Parameters
    ----------
    model : Model
        The trained model.
    X, Y : array_like
        Test samples.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("linear"), [1.0], [2.0])
    >>> ks.plot.error_magnitude(model, [1, 2, 3], [2.1, 4.01, 6.001]).get_xscale()
    'log'
    """
    values, true = predicted_and_true(model, X, Y)
    sizes, errors = _log_if_positive(row_norms(true)), _log_if_positive(row_norms(values - true))
    ax, relative = axes_or_new(ax), np.log10(errors / sizes)
    ax.set(xscale="log", yscale="log", xlabel="output magnitude", ylabel="error")
    if np.isnan(relative).all():
        return ax
    ax.plot(sizes, errors, ".")
    span = np.array([np.nanmin(sizes) / 1.5, np.nanmax(sizes) * 3])
    lowest, highest = int(np.floor(np.nanmin(relative))), int(np.ceil(np.nanmax(relative)))
    for exponent in range(highest, lowest - 1, -1 - (highest - lowest) // 8):
        ax.plot(span, span * 10.0**exponent, ":", color="0.4", linewidth=1)
        end = span[1] / 1.1, span[1] / 1.4 * 10.0**exponent
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(
            *end, f"$10^{{{exponent}}}$", ha="right", va="center", bbox=backing, fontsize="small"
        )
    ax.set_xlim(*span)
    return ax


def predicted(
    model: Model, X: Inputs, Y: ArrayLike, *, output: int | None = None, ax: Axes | None = None
) -> Axes:
    """Plot s(xᵢ) against yᵢ, with the diagonal on which they would agree.

    Parameters
    ----------
    model : Model
        The trained model.
    X, Y : array_like
        Test samples.
    output : int, optional
        By default, all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("linear"), [1.0], [2.0])
    >>> ks.plot.predicted(model, [1, 2, 3], [2.1, 3.9, 6.2]).get_xlabel()
    'true'
    """
    values, true = predicted_and_true(model, X, Y)
    outputs, ax = _outputs(model, output), axes_or_new(ax)
    for c in outputs:
        ax.plot(true[:, c], values[:, c], ".", label=_output_label(model, c))
    ends = true[:, outputs].min(), true[:, outputs].max()
    ax.plot(ends, ends, color="0.4", linewidth=1, zorder=1)
    ax.set(xlabel="true", ylabel="predicted")
    if 1 < len(outputs) <= _MOST_LEGEND_ENTRIES:
        _legend(ax)
    return ax


def calibration(
    model: Model, X: Inputs, Y: ArrayLike, *, output: int | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the share of samples within `interval` against its level. They should be equal.

    Parameters
    ----------
    model : Model
        The trained model.
    X, Y : array_like
        Test samples.
    output : int, optional
        By default each, or all together if there are many.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 140))
    >>> model, info = ks.fit(x[:40], (x + noise)[:40])
    >>> ks.plot.calibration(model, x[40:], (x + noise)[40:]).get_xlabel()
    'level'
    """
    true, outputs = predicted_and_true(model, X, Y)[1], _outputs(model, output)
    levels = np.r_[np.linspace(0.1, 0.9, 9), 0.95, 0.99]
    bands = (np.reshape(interval(model, X, level=level), (2, *true.shape)) for level in levels)
    shares = np.array([np.mean((low <= true) & (true <= high), axis=0) for low, high in bands])
    ax = axes_or_new(ax)
    if len(outputs) > _MOST_LEGEND_ENTRIES:
        ax.plot(levels, shares.mean(axis=1), "o-", label="all outputs")
    for c in outputs if len(outputs) <= _MOST_LEGEND_ENTRIES else ():
        ax.plot(levels, shares[:, c], "o-", label=_output_label(model, c))
    ax.plot([0, 1], [0, 1], color="0.4", linewidth=1, zorder=1)
    ax.set(xlabel="level", ylabel="share covered")
    _legend(ax)
    return ax


def sensitivity(result: Sensitivity, *, output: int = 0, ax: Axes | None = None) -> Axes:
    """Plot bars of the first-order and total indices of one output, with their intervals.

    Parameters
    ----------
    result : Sensitivity
        From `kersur.sensitivity`.
    output : int
        The output to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from scipy import stats
    >>> plane = ks.expansion(ks.kernel("linear"), [[1.0, 2.0]], [1.0])
    >>> len(ks.plot.sensitivity(ks.sensitivity(plane, [stats.norm()] * 2)).patches)
    4
    """
    if not isinstance(result, Sensitivity):
        raise TypeError(f"result must come from sensitivity, not be a {type(result).__name__}.")
    names, c = result.input_names, integer("output", output, 0, len(result.output_names) - 1)
    ax, places = axes_or_new(ax), np.arange(len(names))
    kinds = (
        ("first order", -0.2, result.first_order_interval),
        ("total", 0.2, result.total_interval),
    )
    for label, shift, ends in kinds:
        low, high = ends.reshape(2, -1, len(names))[:, c]
        ax.bar(places + shift, (low + high) / 2, 0.4, yerr=(high - low) / 2, label=label)
    ax.set_xticks(places, names, parse_math=False)
    ax.set_ylabel(f"share of the variance of {result.output_names[c]}", parse_math=False)
    ax.legend()
    return ax


def _outputs(model: Model, output: int | None) -> list[int]:
    return list(range(model.q)) if output is None else [integer("output", output, 0, model.q - 1)]


def _label_input(axis: Any, model: Model, j: int) -> bool:
    """Name the axis, and any levels on it. Return whether the input is a category."""
    axis.set_label_text(_input_label(model, j), parse_math=False)
    if levels := encoding_of(model).levels[j]:
        axis.set_ticks(codes_of(levels), list(map(str, levels)), parse_math=False)
    return bool(levels)


def _slice(
    model: Model, inputs: list[int], at: Any, bounds: Any, points: int
) -> tuple[list[Array], Array, Array, Array]:
    """The grid of each varied input, its points, the values there, and the centres within it."""
    require_numeric_inputs(check_model(model), "A slice")
    inputs = [integer("input", j, 0, model.d - 1) for j in inputs]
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
    input: int = 0,
    *,
    output: int | None = None,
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
    input : int
        The input that varies.
    output : int, optional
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
    (line,), X, values, centers = _slice(model, [input], at, bounds, points)
    outputs, ax = _outputs(model, output), axes_or_new(ax)
    band = None if level is None else np.reshape(interval(model, X, level=level), (2, -1, model.q))
    is_category = _label_input(ax.xaxis, model, input)
    for c in outputs:
        style = "o" if is_category else "-"
        (curve,) = ax.plot(line, values[:, c], style, label=_output_label(model, c))
        if band is not None and is_category:
            ax.vlines(line, *band[..., c], color=curve.get_color())
        elif band is not None:
            ax.fill_between(line, *band[..., c], color=curve.get_color(), alpha=0.25, linewidth=0)
    bottom = np.full(len(centers), 0.02)
    ax.plot(centers[:, 0], bottom, "k|", transform=ax.get_xaxis_transform(), label="centres")
    if len(outputs) <= _MOST_LEGEND_ENTRIES:
        _legend(ax)
    return ax


def slice2d(
    model: Model,
    inputs: tuple[int, int] = (0, 1),
    *,
    output: int = 0,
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
    inputs : (int, int)
        The two inputs that vary.
    output : int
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
    if np.shape(inputs) != (2,) or inputs[0] == inputs[1]:
        raise ValueError(f"inputs must be two different inputs, not {inputs!r}.")
    lines, _, values, centers = _slice(model, list(inputs), at, bounds, points)
    (c,), ax = _outputs(model, output or 0), axes_or_new(ax)
    are_categories = [
        _label_input(axis, model, j) for axis, j in zip((ax.xaxis, ax.yaxis), inputs, strict=True)
    ]
    contours = (
        ax.pcolormesh(*lines, values[..., c], shading="nearest")
        if any(are_categories)
        else ax.contourf(*lines, values[..., c], 20)
    )
    ax.figure.colorbar(contours, ax=ax).set_label(_output_label(model, c), parse_math=False)
    ax.plot(
        *centers.T, "o", color="white", markeredgecolor="black", markeredgewidth=0.5, markersize=3
    )
    return ax
