"""KerMor's PlotManager, over Matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np

from .._checks.annotations import PathLike
from .._checks.arrays import indices
from .._checks.exceptions import warn
from .._checks.options import integer
from .._io.figures import axes_or_new
from .._io.paths import check_path
from ._records import Record, name_value_pairs, row


class _Unset(str):
    """A default that can be told from the same text given by the user."""


_UNSET = _Unset("png")


class PlotManager(Record):
    """Hands out axes: each in a figure of its own if `Single`, or else in grids of this size.

    Examples
    --------
    >>> pm = ks.matlab.PlotManager(False, 1, 2)
    >>> pm.nextPlot("errors", "Errors", "size", "error").get_title()
    'Errors'
    >>> pm.closeAll()
    """

    Single: bool = True
    Rows: int = 1
    Columns: int = 1
    LeaveOpen: bool = False
    FilePrefix: str = ""
    Figures: list[Any]
    FigureSize: Any = None  # the width and the height in pixels; by default it follows the grid
    SaveFormats: Any = ("png",)
    ExportDPI: Any = None
    NoTitlesOnSave: bool = False
    UseFileTypeFolders: bool = False

    def __init__(self, single: bool = True, rows: int = 1, cols: int = 1, **fields: Any) -> None:
        super().__init__(
            **{"Single": single, "Rows": rows, "Columns": cols, "Figures": [], **fields}
        )
        self._tags: list[str] = []
        self._used = 0

    def nextPlot(
        self,
        tag: str = "",
        title: str = "",
        xlabel: str = "",
        ylabel: str = "",
        *,
        projection: str | None = None,
    ) -> Any:
        """New axes, which also become pyplot's current ones.

        For ``surf``, ``mesh`` and ``plot3``, ask for ``projection="3d"``.
        """
        grid = (
            (1, 1)
            if self.Single
            else (integer("Rows", self.Rows, 1), integer("Columns", self.Columns, 1))
        )
        if not self.Figures or self._used >= grid[0] * grid[1]:
            figure = axes_or_new(None).figure
            figure.clear()
            pixels = row("FigureSize", self.FigureSize)
            if len(pixels) not in (0, 2) or (pixels <= 0).any():
                raise ValueError(f"FigureSize must be a width and a height, not {pixels}.")
            inches = pixels / figure.dpi if len(pixels) else (5 * grid[1], 3.8 * grid[0])
            figure.set_size_inches(*inches)  # type: ignore[union-attr]
            self.Figures.append(figure)
            self._tags.append(tag or "figure")
            self._used = 0
        self._used += 1
        return self.Figures[-1].add_subplot(
            *grid, self._used, title=title, xlabel=xlabel, ylabel=ylabel, projection=projection
        )

    def done(self) -> None:
        """Start a new figure with the next plot."""
        self._used = self.Rows * self.Columns

    def savePlots(
        self, folder: PathLike = ".", format: Any = _UNSET, *pairs: Any, **keywords: Any
    ) -> None:
        """Write each figure, named by `FilePrefix`, its number and its first tag.

        The options are 'Format' (one or several; by default `SaveFormats`), 'Selection' (the
        figures' numbers, from 0) and 'Close'. A format alone may also follow the folder.
        """
        if format is not _UNSET:
            pairs = (format, *pairs) if len(pairs) % 2 else ("Format", format, *pairs)
        options = name_value_pairs(pairs, keywords, ["Format", "Selection", "Close"])
        formats, count = np.ravel(options.get("Format", self.SaveFormats)), len(self.Figures)
        if "fig" in formats:
            warn("Matplotlib can't write MATLAB's 'fig' files, so that format is left out.")
        chosen = np.ravel(options.get("Selection", np.arange(count)))
        for number in indices("Selection, which counts from 0,", chosen, count):
            for ending in formats[formats != "fig"]:
                target = check_path(folder) / (ending if self.UseFileTypeFolders else "")
                target.mkdir(parents=True, exist_ok=True)
                name = f"{self.FilePrefix}{number}_{self._tags[number]}.{ending}"
                self._save(self.Figures[number], target / name)
        if options.get("Close"):
            self.closeAll()

    def _save(self, figure: Any, path: Path) -> None:
        titles = [ax.title for ax in figure.axes if self.NoTitlesOnSave and ax.title.get_visible()]
        try:
            for title in titles:
                title.set_visible(False)
            # KerMor keeps the resolution as text.
            figure.savefig(path, dpi=self.ExportDPI and float(self.ExportDPI))
        finally:
            for title in titles:
                title.set_visible(True)

    def closeAll(self) -> None:
        from matplotlib import pyplot

        for figure in self.Figures:
            pyplot.close(figure)
        self.Figures, self._tags = [], []
