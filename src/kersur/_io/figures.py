"""What the plots and the pictures of a report share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._checks.arrays import Array
from .._gp.warp_family import is_even_in_logarithm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(size: tuple[float, float] | None = None) -> Figure:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("kersur.plot needs Matplotlib: install the 'plot' extra.") from error
    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    return new_figure().subplots() if ax is None else ax


def scale_for(values: Array) -> str:
    """Return the scale of an axis on which all of these can be told apart."""
    return "log" if is_even_in_logarithm(values.reshape(-1, 1))[0] else "linear"


def draw_against_true(ax: Axes, values: Array, true: Array, unit: str = "") -> None:
    ax.plot(true, values, ".")
    ends = np.fmin.reduce(true, axis=None), np.fmax.reduce(true, axis=None)
    ax.plot(ends, ends, color="0.4", linewidth=1, zorder=1)
    scale = scale_for(np.r_[true, values][~np.isnan(np.r_[true, true])])
    ax.set(xlabel=f"true{unit}", ylabel=f"predicted{unit}", xscale=scale, yscale=scale)
