"""The pictures of a report. Each is an image of its own, so that they wrap on a narrow screen.

Names stand in the captions, where they stay text.
"""

from __future__ import annotations

import base64
import html
import io
from typing import TYPE_CHECKING

import numpy as np

from .._analysis.uncertainty import interval
from .._automatic.findings import Findings
from .._checks.arrays import Array
from .._checks.categories import codes_of
from .._io.figures import draw_against_true, scale_for
from .._models.base import error_model_of, values_at
from .._models.domain import is_in_range
from .._models.surrogate import Surrogate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _SLICE_POINTS = 4000, 120


def _new_axes() -> Axes:
    """They are unknown to pyplot, so no window opens and no notebook shows them."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("report needs Matplotlib: install the 'plot' extra.") from error
    ax = Figure((3.3, 2.9)).add_axes((0.23, 0.18, 0.72, 0.74))
    ax.tick_params(labelsize=9)
    return ax


def _figure(ax: Axes, caption: str) -> str:
    from matplotlib.ticker import NullFormatter

    for axis in ax.xaxis, ax.yaxis:
        axis.set_minor_formatter(NullFormatter())
    ax.figure.savefig(image := io.BytesIO(), format="png", dpi=150, metadata={"Software": None})  # type: ignore[union-attr]
    source, text = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
    picture = f'<img alt="{text}" src="data:image/png;base64,{source}">'
    return f"<figure><figcaption>{text}</figcaption>{picture}</figure>"


def against_true(predicted: Array, true: Array, caption: str) -> str:
    rows = np.flatnonzero(~np.isnan(predicted + true))
    # The largest errors are all shown.
    rows = rows[np.argsort(-np.abs(predicted - true)[rows])]
    rows = np.r_[rows[:200], rows[200 :: 1 + len(rows) // _MOST_POINTS]]
    ax = _new_axes()
    if len(rows):
        draw_against_true(ax, predicted[rows], true[rows])
    if ax.get_xscale() == "linear":
        ax.locator_params(nbins=4)
        ax.ticklabel_format(scilimits=(-3, 4))
    return _figure(ax, caption)


def field_errors(findings: Findings, output_rmse: Array) -> str:
    ax, axes = _new_axes(), findings.layout.output_axes(len(output_rmse))
    if len(axes) == 2:
        ax.set_position((0.12, 0.18, 0.68, 0.74))
        ax.figure.colorbar(
            ax.imshow(output_rmse.reshape(axes), aspect="auto"), ax=ax, format="%.2g"
        )
    else:
        ax.plot(output_rmse, linewidth=0.8)
        ax.set(xlabel="output", ylim=(0, None))
    return _figure(ax, "The RMSE of each output")


def along_input(model: Surrogate, findings: Findings, j: int, c: int) -> str:
    """The other inputs are at their medians. The line stops where runs have failed."""
    known, levels, ax = (
        np.sort(findings.X[findings.is_used], axis=0),
        model.categories[j],
        _new_axes(),
    )
    scale = scale_for(known[:, j])
    spaced = np.geomspace if scale == "log" else np.linspace
    line = codes_of(levels) if levels else spaced(known[0, j], known[-1, j], _SLICE_POINTS)
    X = np.tile(known[len(known) // 2], (len(line), 1))
    X[:, j] = line
    values = values_at(model, X)[:, c]
    ends = (
        np.reshape(interval(model, X), (2, len(X), -1))[..., c]
        if error_model_of(model)
        else [values] * 2
    )
    values, low, high = np.where(is_in_range(model, X), [values, *ends], np.nan)
    if levels:
        ax.vlines(range(len(line)), low, high, alpha=0.4, linewidth=4)
        ax.plot(values, "o")
        names = [str(level)[:9] for level in levels] if len(levels) <= 12 else []
        ax.set_xticks(
            range(len(names)), names, parse_math=False, rotation=30 * (len(levels) > 4), fontsize=7
        )
    else:
        ax.fill_between(line, low, high, alpha=0.3, linewidth=0)
        ax.plot(line, values)
        ax.set_xscale(scale)
        if scale == "linear":
            ax.locator_params(axis="x", nbins=4)
    ax.set_yscale(scale_for(np.r_[low, high]))
    # An input without effect must look so, and not fill its panel.
    (bottom, top), true = ax.get_ylim(), findings.Y[findings.is_used, c]
    if (
        lack := np.ptp(np.nanquantile(true, [0.25, 0.75])) / 2 - (top - bottom)
    ) > 0 and ax.get_yscale() == "linear":
        ax.set_ylim(bottom - lack / 2, top + lack / 2)
    return _figure(ax, f"{findings.output_names[c]} along {findings.input_names[j]}")
