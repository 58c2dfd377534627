"""KerMor's PlotManager, over Matplotlib."""

from typing import Any

from .._checks.options import integer
from .._io.figures import axes_or_new
from .._io.paths import PathLike, check_path
from ._records import Record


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

    def __init__(self, single: bool = True, rows: int = 1, cols: int = 1, **fields: Any) -> None:
        super().__init__(
            **{"Single": single, "Rows": rows, "Columns": cols, "Figures": [], **fields}
        )
        self._tags: list[str] = []
        self._used = 0

    def nextPlot(self, tag: str = "", title: str = "", xlabel: str = "", ylabel: str = "") -> Any:
        """New axes, which also become pyplot's current ones."""
        grid = (
            (1, 1)
            if self.Single
            else (integer("Rows", self.Rows, 1), integer("Columns", self.Columns, 1))
        )
        if not self.Figures or self._used >= grid[0] * grid[1]:
            figure = axes_or_new(None).figure
            figure.clear()
            figure.set_size_inches(5 * grid[1], 3.8 * grid[0])  # type: ignore[union-attr]
            self.Figures.append(figure)
            self._tags.append(tag or "figure")
            self._used = 0
        self._used += 1
        return self.Figures[-1].add_subplot(
            *grid, self._used, title=title, xlabel=xlabel, ylabel=ylabel
        )

    def done(self) -> None:
        """Start a new figure with the next plot."""
        self._used = self.Rows * self.Columns

    def savePlots(self, folder: PathLike = ".", format: str = "png") -> None:
        """Write each figure, named by `FilePrefix`, its number and its first tag."""
        (target := check_path(folder)).mkdir(parents=True, exist_ok=True)
        for number, (figure, tag) in enumerate(zip(self.Figures, self._tags, strict=True)):
            figure.savefig(target / f"{self.FilePrefix}{number}_{tag}.{format}")

    def closeAll(self) -> None:
        from matplotlib import pyplot

        for figure in self.Figures:
            pyplot.close(figure)
        self.Figures, self._tags = [], []
