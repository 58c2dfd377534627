"""Plots of the results of `sensitivity`, `infer`, `probability` and `simulate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.sensitivity import Sensitivity
from .._checks.arrays import Array, finite_array
from .._checks.categories import codes_of
from .._checks.labels import column_position
from .._checks.options import integer
from .._dynamics.reading import is_batch, table
from .._dynamics.simulate import simulate
from .._inference.results import Inference, Probability
from .._io.figures import axes_or_new
from .._models.dynamic import DynamicModel, check_dynamic, layouts_of
from ._common import (
    MOST_LEGEND_ENTRIES,
    chosen_outputs,
    legend,
    output_label,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 6


def sensitivity(result: Sensitivity, *, output: int | str = 0, ax: Axes | None = None) -> Axes:
    """Plot bars of the indices and of any Shapley effects for one output, with their intervals.

    Parameters
    ----------
    result : Sensitivity
        From `kersur.sensitivity`.
    output : int or str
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
    _checked(result, Sensitivity, "sensitivity")
    names, outputs = result.input_names, result.output_names
    c, ax = column_position("output", output, outputs, len(outputs)), axes_or_new(ax)
    kinds = [
        ("first order", result.first_order, result.first_order_interval),
        ("total", result.total, result.total_interval),
    ]
    if result.shapley is not None and result.shapley_interval is not None:
        kinds.append(("Shapley", result.shapley, result.shapley_interval))
    width, places = 0.8 / len(kinds), np.arange(len(names))
    for k, (label, values, ends) in enumerate(kinds):
        own = values.reshape(-1, len(names))[c]
        errors = np.abs(ends.reshape(2, -1, len(names))[:, c] - own)
        ax.bar(places - 0.4 + (k + 0.5) * width, own, width, yerr=errors, label=label)
    _name_ticks(ax, names)
    ax.set_ylabel(f"share of the variance of {outputs[c]}", parse_math=False)
    ax.legend()
    return ax


def _name_ticks(ax: Axes, names: tuple[str, ...]) -> None:
    """Turn the names, and then shrink them, if they would not fit side by side."""
    room = 60 * ax.get_position().width * ax.figure.get_figwidth() / len(names)  # type: ignore[union-attr]
    is_crowded = 6.5 * max(map(len, names)) > room
    style: dict[str, Any] = {"rotation": 90, "fontsize": min(room, 10)} if is_crowded else {}
    ax.set_xticks(range(len(names)), names, parse_math=False, **style)


def _checked(result: Any, kind: type, function: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(f"result must come from {function}, not be a {type(result).__name__}.")


def _name_axis(axis: Any, result: Inference | Probability, j: int) -> None:
    axis.set_label_text(result.names[j], parse_math=False)
    if levels := result.categories[j]:
        axis.set_ticks(codes_of(levels), list(map(str, levels)), parse_math=False)


def corner(result: Inference, *, truth: ArrayLike | None = None) -> Array:
    """Plot the posterior of each unknown input, and below those that of each pair.

    Parameters
    ----------
    result : Inference
        From `infer`.
    truth : array_like, optional
        A value to mark for each unknown input.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (k, k)
        Those above the diagonal are hidden.

    Examples
    --------
    >>> from scipy import stats
    >>> model, info = ks.fit(x := np.linspace(0, 2, 10), x**2)
    >>> ks.plot.corner(ks.infer(model, 1.0, [stats.uniform(0, 2)], noise=0.1)).shape
    (1, 1)
    """
    _checked(result, Inference, "infer")
    X, k = result.samples, len(result.names)
    marks = np.full(k, np.nan) if truth is None else finite_array("truth", truth).ravel()
    if len(marks) != k:
        raise ValueError(f"truth has {len(marks)} values, but there are {k} unknown inputs.")
    axes = panels(k * k, k, (2, 1.9)).reshape(k, k)
    for (i, j), ax in np.ndenumerate(axes):
        ax.set_visible(j <= i)
        if j == i:
            ax.hist(X[:, j], 40, color="C0")
            ax.set_yticks([])
        elif j < i:
            ax.hist2d(X[:, j], X[:, i], 40, cmap="Blues")
            ax.axhline(marks[i], color="C1")
            _name_axis(ax.yaxis, result, i)
        ax.axvline(marks[j], color="C1")
        ax.locator_params(nbins=3)
        _name_axis(ax.xaxis, result, j)
        ax.label_outer()
    return axes


def measurements(result: Inference, *, ax: Axes | None = None) -> Axes:
    """Plot the measurements, and the band of the model's outputs over the posterior.

    A curve runs along its outputs. Few outputs, or named ones, each get a panel, which runs along
    the experiments.

    Parameters
    ----------
    result : Inference
        From `infer`.
    ax : matplotlib.axes.Axes, optional
        Where to draw them all. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels, the first.

    Examples
    --------
    >>> from scipy import stats
    >>> model, info = ks.fit(x := np.linspace(0, 2, 10), x**2)
    >>> result = ks.infer(model, [1.0, 1.1], [stats.uniform(0, 2)], noise=0.1)
    >>> ks.plot.measurements(result).get_xlabel()
    'experiment'
    """
    _checked(result, Inference, "infer")
    model, table = result.model, np.r_[result.measured[None], result.predicted]
    is_curve = model.q > (MOST_LEGEND_ENTRIES if model.output_names else _MOST_PANELS)
    series = table.swapaxes(0, 1) if is_curve else table.transpose(2, 0, 1)
    axes = [axes_or_new(ax)] * len(series) if is_curve or ax else panels(model.q)
    for k, (own, (measured, low, middle, high)) in enumerate(zip(axes, series, strict=True)):
        places, color = np.arange(len(measured)), f"C{k * (own is axes[0]) % 10}"
        if is_curve:
            own.fill_between(places, low, high, color=color, alpha=0.3, linewidth=0)
        else:
            own.vlines(places, low, high, color=color, alpha=0.3, linewidth=8)
            own.set_ylabel(output_label(model, k) if ax is None else "output", parse_math=False)
        own.plot(
            places,
            middle,
            "-" if is_curve else "_",
            color=color,
            label="_child" if k else "posterior",
        )
        own.plot(places, measured, "k.", label="_child" if k else "measured")
        own.set_xlabel("output" if is_curve else "experiment")
        own.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(axes[0])
    return cast("Axes", axes[0])


def failure(
    result: Probability, inputs: tuple[int | str, int | str] = (0, 1), *, ax: Axes | None = None
) -> Axes:
    """Plot failing inputs in one plane, with each region's likeliest point and any runs.

    Parameters
    ----------
    result : Probability
        From `probability`.
    inputs : pair of int or str
        The two inputs to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from scipy import stats
    >>> model, info = ks.fit(X := ks.suggest(None, None, [(-6, 6)] * 2, 20), X.sum(axis=1))
    >>> ks.plot.failure(ks.probability(model, [stats.norm()] * 2, above=4)).get_xlabel()
    'x0'
    """
    _checked(result, Probability, "probability")
    if np.shape(inputs) != (2,):
        raise ValueError(f"inputs must be two inputs, not {inputs!r}.")
    ax, shown = (
        axes_or_new(ax),
        [column_position("inputs", j, result.names, len(result.names)) for j in inputs],
    )
    ax.plot(*result.samples[:, shown].T, ".", alpha=0.4, label="failing inputs")
    if result.X is not None and not any(result.categories[j] for j in shown):
        ax.plot(*result.X[:, shown].astype(float).T, "k+", label="runs")
    ax.plot(*result.points[:, shown].T, "r*", markersize=14, label="likeliest points")
    for axis, j in zip((ax.xaxis, ax.yaxis), shown, strict=True):
        _name_axis(axis, result, j)
    ax.legend()
    return ax


def trajectory(
    model: DynamicModel,
    U: ArrayLike | None,
    Y: ArrayLike,
    *,
    warmup: int = 20,
    parameters: ArrayLike | None = None,
    output: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the measured outputs of one trajectory, and a free run of the model, against time.

    Parameters
    ----------
    model : DynamicModel
        From `dynamics`.
    U, Y : array_like
        The inputs, or None if there are none, and the measured outputs.
    warmup : int
        So many of the first outputs set the state. With 0, it starts from the steady state.
    parameters : array_like, optional
        As for `simulate`.
    output : int or str, optional
        By default each gets a panel, or up to six that are evenly spaced.
    ax : matplotlib.axes.Axes, optional
        Where to draw them all. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels, the first.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal(100)
    >>> model, info = ks.dynamics(u, y := np.r_[0, u[:-1]], states=1)
    >>> ks.plot.trajectory(model, u, y).get_xlabel()
    'time'
    """
    measured = table("Y", Y, layouts_of(check_dynamic(model))[0].outputs, model.q, has_gaps=True)
    if is_batch(U) or (U is not None and len(U) != len(measured)):  # type: ignore[arg-type]
        raise ValueError("U and Y must be one trajectory, with equally many rows.")
    first, inputs = measured[: integer("warmup", warmup)], len(measured) if U is None else U
    run = np.reshape(
        cast(Array, simulate(model, inputs, warmup=first, parameters=parameters)), measured.shape
    )
    outputs, times = chosen_outputs(model, output), model.dt * np.arange(len(run))
    outputs = outputs[:: 1 + (len(outputs) - 1) // _MOST_PANELS]
    axes = [ax] * len(outputs) if ax else panels(len(outputs), 1, (7, 2))
    for own, c in zip(axes, outputs, strict=True):
        own.plot(times, measured[:, c], ".", color="0.5", markersize=3, label="measured")
        own.plot(times, run[:, c], label="simulated")
        own.set_ylabel(output_label(model, c), parse_math=False)
    axes[-1].set_xlabel("time")
    axes[0].legend(axes[0].lines[:2], ["measured", "simulated"])
    return cast("Axes", axes[0])
