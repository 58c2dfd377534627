"""`report`, and the sections of its page."""

import html
import math
import string
from collections.abc import Iterable, Iterator
from importlib import resources
from typing import Any

import numpy as np

from .._analysis.sensitivity import sensitivity
from .._automatic.findings import COVERAGE_LEVELS, Findings, paragraphs, table
from .._automatic.report import SurrogateInfo, findings_of
from .._checks.annotations import PathLike
from .._checks.arrays import Array
from .._driving.results import LearningInfo
from .._gp.warp_family import is_even_in_logarithm
from .._io.paths import check_path, replacing
from .._models.base import check_model
from .._models.surrogate import Surrogate
from . import pictures

_MOST_ROWS, _WORST_ROWS = 50, 10
_SLICED_OUTPUTS, _SLICED_INPUTS = 6, 3
_CALLS = """import kersur as ks

model = ks.load("model.mat")  # written by ks.save("model.mat", model)
x = {point!r}
y = model(x)
low, high = ks.interval(model, x, level=0.9)
is_safe = ks.in_range(model, x)
ks.export_c(model, "model.c")  # or export_fmu, or export_onnx"""


def _panels(figures: Iterable[str]) -> str:
    return f'<div class="panels">{"".join(figures)}</div>'


def _held_out(findings: Findings, rmse: Array) -> str:
    predicted = np.where(findings.is_used[:, None], findings.predicted, np.nan)
    text = paragraphs(
        [
            "Each dot is a run, as predicted by a model that had not seen it. On the line, the "
            "prediction is exact."
        ]
    )
    if findings.is_field:
        whole = pictures.against_true(predicted.ravel(), findings.Y.ravel(), "All outputs")
        return text + _panels([whole, pictures.field_errors(findings, rmse)])
    return text + _panels(
        map(pictures.against_true, predicted.T, findings.Y.T, findings.output_names)
    )


def _runs(findings: Findings, rows: Array) -> str:
    """List each with its inputs, and with the output that the model misses most."""
    units = 1 if findings.is_field else findings.deviations
    worst = np.nan_to_num(np.abs((findings.predicted - findings.Y)[rows]) / units, nan=-1).argmax(
        axis=1
    )
    lines = (
        [
            findings.rows[i],
            findings.output_names[c],
            *(f"{own[i, c]:.5g}" for own in (findings.Y, findings.predicted)),
        ]
        + [findings.input_text(j, value) for j, value in enumerate(findings.X[i])]
        for i, c in zip(rows[:_MOST_ROWS], worst, strict=False)
    )
    more = [f"There are {len(rows) - _MOST_ROWS} more."] * (len(rows) > _MOST_ROWS)
    return table(["Row", "Output", "True", "Predicted", *findings.input_names], lines) + paragraphs(
        more
    )


def _left_out(findings: Findings, info: SurrogateInfo) -> str:
    text, failed = "", findings.rows[findings.has_failed]
    if len(outliers := np.flatnonzero(np.isin(findings.rows, info.outliers))):
        text += paragraphs(
            ["These runs were taken for outliers. Check them against the simulation."]
        )
        text += _runs(findings, outliers)
    if len(failed):
        rows = [
            [findings.rows[i], *(findings.input_text(j, x) for j, x in enumerate(findings.X[i]))]
            for i in np.flatnonzero(findings.has_failed)[:_MOST_ROWS]
        ]
        text += paragraphs(
            [
                f"These are the first {_MOST_ROWS} of {len(failed)} runs that failed."
                if len(failed) > _MOST_ROWS
                else "These runs failed."
            ]
        )
        text += table(["Row", *findings.input_names], rows)
    return text or paragraphs(["No run was left out."])


def _coverage(findings: Findings) -> str:
    text = (
        "The coverage is the share of held-out values that lie within their intervals. Each half "
        "of the runs was judged by intervals whose width came from the other half."
    )
    return paragraphs([text]) + table(
        ["Interval", "Coverage"],
        (
            (f"{a:.0%}", f"{b:.0%}")
            for a, b in zip(COVERAGE_LEVELS, findings.coverage, strict=True)
            if b >= 0
        ),
    )


def _total_indices(model: Surrogate, findings: Findings) -> Array:
    """Return a row for each output. An input over decades is uniform in its logarithm."""
    from scipy import stats

    X, entries = findings.X[findings.is_used], list[Any]()
    for low, high, is_wide, levels in zip(
        X.min(axis=0), X.max(axis=0), is_even_in_logarithm(X), model.categories, strict=True
    ):
        even = stats.loguniform(low, high) if is_wide else stats.uniform(low, high - low)
        entries.append(list(levels) if levels else even if high > low else low)
    found = sensitivity(
        model,
        entries,
        samples=2**10 if findings.is_field else 2**12,
        model_error=False,
        progress=False,
    )
    return np.asarray(np.nan_to_num(found.total.reshape(model.q, model.d)).clip(0, 1))


def _importance(findings: Findings, indices: Array) -> str:
    names = findings.output_names
    if findings.is_field:
        names, indices = (
            ["All outputs"],
            np.average(indices, 0, (findings.deviations / findings.deviations.max()) ** 2)[None],
        )
    text = (
        "Each number is the share of an output's variance in which an input has a part, when all "
        "inputs vary independently over their ranges. It is the model's total Sobol' index."
    )
    rows = (
        [name, *(f"{index:.0%}" for index in own)] for name, own in zip(names, indices, strict=True)
    )
    return paragraphs([text]) + table(["Output", *findings.input_names], rows)


def _slices(model: Surrogate, findings: Findings, indices: Array, rmse: Array) -> str:
    outputs = np.argsort(-rmse / (1 if findings.is_field else findings.deviations), kind="stable")
    outputs = np.sort(outputs[: 1 if findings.is_field else _SLICED_OUTPUTS])
    text = "One input varies, and the others stay at their medians. The band is the 90% interval."
    text += " These are the least accurate outputs." * (len(outputs) < model.q)
    count = _SLICED_INPUTS if len(outputs) > 1 else 4 * _SLICED_INPUTS
    pairs = [(j, c) for c in outputs for j in np.argsort(-indices[c], kind="stable")[:count]]
    return paragraphs([text]) + _panels(
        pictures.along_input(model, findings, j, c) for j, c in pairs
    )


def _ranges(model: Surrogate, findings: Findings) -> str:
    X, units = findings.X[findings.is_used], findings.layout.input_units or [""] * model.d

    def rows() -> Iterator[list[object]]:
        for j, (levels, period) in enumerate(zip(model.categories, model.periods, strict=True)):
            note = (
                "levels " + ", ".join(map(str, levels))
                if levels
                else f"period {period:g}"
                if period
                else units[j]
            )
            ends = [math.nan] * 2 if levels else [f"{end(X[:, j]):.5g}" for end in (min, max)]
            yield [findings.input_names[j], *ends, note]

    return table(["Input", "From", "To", ""], rows())


def _calls(model: Surrogate, findings: Findings) -> str:
    x = findings.X[findings.is_used][0]
    texts = (findings.input_text(j, value) for j, value in enumerate(x))
    point = [
        text if own and isinstance(own[0], str) else float(text)
        for text, own in zip(texts, model.categories, strict=True)
    ]
    code = _CALLS.format(point=point if model.d > 1 else point[0])
    return (
        paragraphs([f"The inputs go in this order: {', '.join(findings.input_names)}."])
        + f"<pre>{html.escape(code)}</pre>"
    )


def report(
    model: Surrogate,
    info: SurrogateInfo | LearningInfo,
    path: PathLike,
    *,
    title: str | None = None,
) -> None:
    """Write one HTML file that tells how far a model can be trusted, and where not.

    It shows the held-out predictions against the true values, the worst runs and those that were
    left out, the coverage of the intervals, which inputs matter, slices, the trained ranges, and
    how to call the model. It has no scripts and loads nothing, so it opens offline. It holds the
    inputs and outputs of some runs. This needs the ``plot`` extra.

    Parameters
    ----------
    model, info
        The two results of one call of `surrogate` or `learn`.
    path : str or path
        The file to write.
    title : str, optional
        The heading of the page.

    See Also
    --------
    SurrogateInfo : In a notebook, it shows the first section of this page.

    Examples
    --------
    >>> x = np.linspace(0, 1, 20)
    >>> ks.report(*ks.surrogate(x, np.sin(6 * x)), "report.html")
    >>> from pathlib import Path
    >>> "How far to trust it" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    target, info = check_path(path), info.report if isinstance(info, LearningInfo) else info
    if not isinstance(check_model(model), Surrogate) or not isinstance(info, SurrogateInfo):
        raise TypeError("report takes the model and the info that surrogate or learn has returned.")
    if (findings := findings_of(info)) is None:
        raise ValueError(
            "This info is from release 0.3 or earlier, and has no held-out values. Train again."
        )
    if (len(model.centers), model.d, model.q) != (
        info.size,
        findings.X.shape[1],
        findings.Y.shape[1],
    ):
        raise ValueError("info belongs to another model. Pass the two results of one call.")
    rmse, indices, sizes = (
        np.ravel(info.output_rmse),
        _total_indices(model, findings),
        findings.sizes(),
    )
    worst = np.argsort(-sizes, kind="stable")[: min(_WORST_ROWS, np.sum(sizes >= 0))]
    sections = {
        "How far to trust it": paragraphs(findings.verdict(rmse)) + findings.output_table(rmse),
        "Held-out against true values": _held_out(findings, rmse),
        "The worst runs": paragraphs(["Rows count from 0."]) + _runs(findings, worst),
        "Runs that were left out": _left_out(findings, info),
        "Coverage of the intervals": _coverage(findings),
        "Which inputs matter": _importance(findings, indices),
        "Slices": _slices(model, findings, indices, rmse),
        "The trained ranges": _ranges(model, findings),
        "How to call it": _calls(model, findings),
        "What is inside": f"<pre>{html.escape(repr(info))}</pre>",
    }
    title = f"A surrogate from {findings.length} runs" if title is None else str(title)
    body = "\n".join(f"<h2>{name}</h2>\n{text}" for name, text in sections.items())
    page = string.Template(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    with replacing(target) as file:
        file.write(
            page.substitute(title=html.escape(title), sections=body).encode("utf-8", "replace")
        )
