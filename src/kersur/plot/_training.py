"""Plots of how training or a search went."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._automatic.compress import CompressionInfo
from .._checks.options import choice
from .._driving.results import LearningInfo, MinimumInfo, ParetoInfo
from .._io.figures import axes_or_new
from .._selection.search import SelectionInfo
from .._trainers.greedy.report import GreedyInfo
from ._common import (
    positive_or_nan,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 10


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
            ax.plot(np.arange(1, len(record) + 1), positive_or_nan(values), label=label)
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
    ax.plot(info.sizes, positive_or_nan(info.errors), "o-", label="tried")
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
