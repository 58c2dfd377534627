"""Plots of a model's errors on test samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.uncertainty import interval
from .._checks.annotations import Inputs
from .._checks.arrays import row_norms
from .._checks.samples import MOST_SEPARATE_OUTPUTS
from .._gp.scales import Scales
from .._io.figures import axes_or_new, draw_against_true
from .._models.base import Model
from .._models.metrics import predicted_and_true, without_gaps
from ._common import (
    MOST_LEGEND_ENTRIES,
    chosen_outputs,
    legend,
    output_label,
    panels,
    positive_or_nan,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 30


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
    values, true = without_gaps(*predicted_and_true(model, X, Y))
    sizes, errors = positive_or_nan(row_norms(true)), positive_or_nan(row_norms(values - true))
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
    model: Model,
    X: Inputs,
    Y: ArrayLike,
    *,
    output: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot s(xᵢ) against yᵢ, with the diagonal on which they would agree.

    Each output gets a panel on a scale of its own. If they must share the given axes, each is
    measured in its deviations from its mean. The outputs of a field share one panel as they are.

    Parameters
    ----------
    model : Model
        The trained model.
    X, Y : array_like
        Test samples.
    output : int or str, optional
        By default, all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels, the first. Its ``figure.axes`` has them all.

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("linear"), [1.0], [2.0])
    >>> ks.plot.predicted(model, [1, 2, 3], [2.1, 3.9, 6.2]).get_xlabel()
    'true'
    """
    values, true = predicted_and_true(model, X, Y)
    outputs, unit = chosen_outputs(model, output), ""
    is_field = len(outputs) > MOST_SEPARATE_OUTPUTS and not model.output_names
    if ax is None and 1 < len(outputs) <= _MOST_PANELS and not is_field:
        for own, c in zip(axes := panels(len(outputs)), outputs, strict=True):
            draw_against_true(own, values[:, c], true[:, c])
            own.set_title(output_label(model, c), parse_math=False)
        return cast("Axes", axes[0])
    if len(outputs) > 1 and not is_field:
        values, true = map(Scales(true).standard, (values, true))
        unit = ", in deviations from the mean"
    draw_against_true(ax := axes_or_new(ax), values[:, outputs], true[:, outputs], unit)
    if 1 < len(outputs) <= MOST_LEGEND_ENTRIES:
        for line, c in zip(ax.lines[-len(outputs) - 1 :], outputs, strict=False):
            line.set_label(output_label(model, c))
        legend(ax)
    return ax


def calibration(
    model: Model,
    X: Inputs,
    Y: ArrayLike,
    *,
    output: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of samples within `interval` against its level. They should be equal.

    Parameters
    ----------
    model : Model
        The trained model.
    X, Y : array_like
        Test samples.
    output : int or str, optional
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
    true, outputs = predicted_and_true(model, X, Y)[1], chosen_outputs(model, output)
    levels = np.r_[np.linspace(0.1, 0.9, 9), 0.95, 0.99]
    bands = (np.reshape(interval(model, X, level=level), (2, *true.shape)) for level in levels)
    shares = np.array([np.sum((low <= true) & (true <= high), axis=0) for low, high in bands])
    counts = np.sum(~np.isnan(true), axis=0)
    shares = shares / np.where(counts > 0, counts, np.nan)
    ax = axes_or_new(ax)
    if len(outputs) > MOST_LEGEND_ENTRIES:
        ax.plot(levels, np.nanmean(shares, axis=1), "o-", label="all outputs")
    for c in outputs if len(outputs) <= MOST_LEGEND_ENTRIES else ():
        ax.plot(levels, shares[:, c], "o-", label=output_label(model, c))
    ax.plot([0, 1], [0, 1], color="0.4", linewidth=1, zorder=1)
    ax.set(xlabel="level", ylabel="share covered")
    legend(ax)
    return ax
