"""What the held-out predictions show, as the sentences and tables of a page."""

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.categories import codes_of
from .._checks.samples import Layout
from .._gp.scales import Scales
from .._gp.warp_family import spans_decades
from .._models.metrics import column_rms

COVERAGE_LEVELS = 0.5, 0.9, 0.95
# More outputs than this are a field, unless they have names.
_MOST_LISTED = 60
# A part of an input's range stands out if its RMSE is this many times that of the rest.
_WORSE, _FEWEST_IN_PART = 2.0, 10


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Every text is escaped, and every float has three digits."""

    def cells(tag: str, row: Sequence[object]) -> str:
        texts = (
            "" if item != item else f"{item:.3g}" if isinstance(item, float) else str(item)
            for item in row
        )
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(cells("td", row) for row in rows)
    whole = f"<table><thead>{cells('th', titles)}</thead><tbody>{body}</tbody></table>"
    return f'<div style="overflow-x:auto">{whole}</div>'


def paragraphs(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)


def percent(share: float) -> str:
    return (
        "under 0.001%"
        if share < 1e-5
        else f"{100 * share:.2g}%"
        if share < 0.995
        else f"{share:.0%}"
    )


class Findings(NamedTuple):
    """The samples that training has read, and their held-out predictions."""

    layout: Layout
    length: int  # of the user's rows
    rows: Array  # those that these samples are
    X: Array
    Y: Array
    predicted: Array
    is_used: Array  # whether a sample has trained the model
    has_failed: Array
    coverage: Array  # for each of COVERAGE_LEVELS, the share within that interval
    caveats: tuple[str, ...]

    @property
    def input_names(self) -> Sequence[str]:
        return self.layout.input_names or [f"x{j}" for j in range(self.X.shape[1])]

    @property
    def output_names(self) -> Sequence[str]:
        return self.layout.output_names or [f"y{c}" for c in range(self.Y.shape[1])]

    @property
    def is_field(self) -> bool:
        return self.Y.shape[1] > _MOST_LISTED

    @property
    def errors(self) -> Array:
        """They are NaN for the samples that were left out."""
        return np.where(self.is_used[:, None], self.predicted - self.Y, np.nan)

    @property
    def deviations(self) -> Array:
        return Scales(self.Y[self.is_used]).deviation

    def sizes(self) -> Array:
        """Return each sample's error over the outputs' deviations, or NaN."""
        units = np.sqrt(np.mean(self.deviations**2)) if self.is_field else self.deviations
        return column_rms((self.errors / units).T)

    def relative_errors(self) -> Array:
        """Return the RMS of error over value, or NaN unless an output is positive over decades."""
        is_wide = spans_decades(self.Y[self.is_used])
        return column_rms(
            self.errors / np.where(is_wide, np.where(self.is_used[:, None], self.Y, 1), np.nan)
        )

    def input_text(self, j: int, value: float) -> str:
        levels = self.layout.input_levels and self.layout.input_levels[j]
        return str(levels[list(codes_of(levels)).index(value)]) if levels else f"{value:.4g}"

    def _weakest_part(self) -> str:
        """Compare each level, and each quarter of an input's samples, with the rest."""
        X, squares = self.X[~np.isnan(sizes := self.sizes())], sizes[~np.isnan(sizes)] ** 2
        parts = [(_WORSE, "No range of a single input has clearly larger errors than the rest.")]
        for j, (name, x) in enumerate(zip(self.input_names, X.T, strict=True)):
            is_category = self.layout.input_levels and self.layout.input_levels[j]
            labels = (
                x
                if is_category or not len(x)
                else np.searchsorted(np.quantile(x, [0.25, 0.5, 0.75]), x)
            )
            for inside in (labels == label for label in np.unique(labels)):
                if min(inside.sum(), (~inside).sum()) >= _FEWEST_IN_PART and squares[~inside].any():
                    ratio = np.sqrt(squares[inside].mean() / squares[~inside].mean())
                    ends = " to ".join(
                        dict.fromkeys(self.input_text(j, end(x[inside])) for end in (min, max))
                    )
                    parts.append(
                        (
                            ratio,
                            f"Trust it least where {name} is {ends}: the RMSE there is "
                            f"{ratio:.1f} times that elsewhere.",
                        )
                    )
        return (
            max(parts)[1]
            if len(squares) >= 4 * _FEWEST_IN_PART
            else "The runs are too few to tell where the errors are largest."
        )

    def verdict(self, output_rmse: Array) -> list[str]:
        shares, names = output_rmse / self.deviations, self.output_names
        worst, best, start = (
            int(np.argmax(shares)),
            int(np.argmin(shares)),
            "On runs that it had not seen, the model's",
        )
        if self.is_field:
            subject = f"over all {len(names)} outputs is"
            share = np.hypot.reduce(output_rmse) / np.hypot.reduce(self.deviations)
        else:
            subject, share = f"for {names[worst]} is {output_rmse[worst]:.3g}, or", shares[worst]
        first = f"{start} RMSE {subject} {percent(share)} of the standard deviation."
        if len(names) > 1 and not self.is_field:
            first += f" That is the least accurate output. The best is {names[best]}, with "
            first += f"{percent(shares[best])}."
        poor = [name for name, share in zip(names, shares, strict=True) if share > 0.7]
        sentences = [first, self._weakest_part(), *self.caveats]
        if poor and not self.is_field:
            sentences.insert(
                1, f"Don't rely on it for {', '.join(poor)}: it does little better than the mean."
            )
        if failed := int(self.has_failed.sum()):
            sentences.append(
                f"Of the runs, {failed} failed. Don't use the model near those; in_range is false "
                "there."
            )
        return [
            *sentences,
            "Nothing is known of its errors outside the ranges that it was trained on.",
        ]

    def output_table(self, output_rmse: Array) -> str:
        if self.is_field:
            return ""
        units, relative = (
            self.layout.output_units or [""] * len(output_rmse),
            self.relative_errors(),
        )
        columns = {
            "Output": self.output_names,
            "Unit": units if any(units) else None,
            "RMSE": output_rmse.tolist(),
            "Share of its deviation": list(map(percent, output_rmse / self.deviations)),
            "Relative error": ["" if np.isnan(r) else percent(r) for r in relative]
            if (relative >= 0).any()
            else None,
            "Largest error": np.fmax.reduce(np.abs(self.errors), axis=0).tolist(),
        }
        shown = {title: column for title, column in columns.items() if column is not None}
        return table(list(shown), zip(*shown.values(), strict=True))
