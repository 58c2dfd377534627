"""What every picture starts with."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("kersur.plot needs Matplotlib: install the 'plot' extra.") from error
    return pyplot.subplots(layout="constrained")[1]
