"""What `surrogate` tells its user."""

from __future__ import annotations

import dataclasses
import html
import itertools
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from .._checks.annotations import Floats, Integers
from .._checks.arrays import Array, frozen, row_norms
from .._checks.labels import described
from .._checks.pickles import State, Versioned
from .._checks.samples import Layout
from .._gp.dataset import Dataset
from .._gp.scales import Scales
from .._kernels.algebra import Kernel, gamma_matrix, leaves
from .._models.base import Model, layout_of, tree_of, values_at
from .._models.hermite import HermiteExpansion
from .._models.leaves import KernelLeaf, Layers
from .._models.metrics import rms
from .._models.surrogate import Surrogate, encoding_of
from .._models.warps import Warp
from .._runtime.budget import current_budget
from .assembly import Assembled
from .candidates.coarse import CoarseUse
from .findings import COVERAGE_LEVELS, Findings, paragraphs, percent
from .fitted import Average
from .inputs.reading import Reading
from .structure import Structure
from .validation.estimate import Assessment

_MOST_LINES = 12


def _warp_text(warp: Warp | None, variable: str) -> str:
    if warp is None or warp.kind == "positive":
        return "no warp" if warp is None else "no warp, but kept positive"
    if warp.sign < 0:
        return f"log({warp.shift:.4g} - {variable})" if warp.shift else f"log(-{variable})"
    return (
        f"log({variable} {'+' if warp.shift < 0 else '-'} {abs(warp.shift):.4g})"
        if warp.shift
        else f"log({variable})"
    )


def _kernel_text(k: Kernel) -> str:
    if k.parts:
        singles = sum(len(leaf.columns or ()) == 1 for leaf in leaves(k))
        joint = " and a joint one" if singles < len(list(leaves(k))) else ""
        return f"a sum of {singles} one-input kernels{joint}"
    names = {"gauss": "Gaussian", "imq": "inverse multiquadric"}
    name = f"Matérn {2 * k.k + 1}/2" if k.name == "matern" else names.get(k.name, k.name)
    name, A = f"{name} kernel", gamma_matrix(k)
    return name if A is None else f"{name} along {len(A)} oblique direction{'s' * (len(A) > 1)}"


def _form_text(model: Model) -> str:
    if not len(model.centers):
        return "a constant"
    first, *others = (
        node for node in tree_of(model).walk() if isinstance(node, KernelLeaf | Layers)
    )
    if not isinstance(first, Layers):
        return f"{_kernel_text(first.kernel)}, {len(model.centers)} centres"
    layers = (f"{len(L)} {'local' if L.shape[1] > 1 else 'ridge'} centres" for L in first.layers)
    text = f"layered model of {', then '.join(layers)}"
    return f"mean of {len(others) + 1} networks, each a {text}" if others else text


def _members_text(average: Average, c: int) -> str:
    """Describe the heaviest member for this output or mode, and count the others."""
    weights = average.weights[:, c]
    member = average.members[weights.argmax()]
    process = next(p for p in average.processes if c in p.outputs)
    text = _form_text(member.model)
    if others := np.count_nonzero(weights) - 1:
        text += f"; {weights.max():.0%} of an average with {others} more"
    if not np.isnan(error := process.gradient_error):
        is_used = any(
            isinstance(m.model, HermiteExpansion) and w
            for m, w in zip(average.members, weights, strict=True)
        )
        use = "with" if is_used else "no gain from"
        text += f"; {use} gradients, whose noise is {error:.2g} of their size"
    if process.covariance and process.covariance.log_noise:
        text += "; the noise varies with the inputs"
    return text


def _listed(lines: list[str]) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return [
        f"  {line}" for line in (lines if rest <= 1 else [*lines[:_MOST_LINES], f"and {rest} more"])
    ]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SurrogateInfo(Versioned):
    """What `surrogate` found, and how good the model is likely to be. Print it for a report.

    Attributes
    ----------
    structure : Structure
        The warps, groups and kernels.
    size : int
        The number of centres, in all expansions.
    rmse : float
        On samples that played no part in training the model that predicted them, as for `errors`.
        It includes the data's noise, and what a basis loses, but no outliers. Where an input has
        few levels, it adds the error that the kernel expects between them.
    output_rmse : ndarray
        The same for each output, shaped like one sample of Y.
    outliers : ndarray of int
        The rows that were left out.
    missing : ndarray of int
        How many values of each output were NaN.
    estimate : str
        How the errors were measured, and any reason to doubt them.
    representative : bool
        False if held-out samples can't speak for the space between the samples.
    converged : bool
        False if `tol` was given, and `rmse` exceeds it or is not representative.
    gradient_errors : tuple of float
        For each of the model's expansions: the error of the gradients over their size, as far
        as the model treats it as noise. NaN where there were none.
    max : float
        The largest error of a sample that was held out.
    skipped : tuple of str
        What `max_time` left no time for.
    coarse_helped : bool or None
        Whether the model uses the coarse runs, if there were any. If it does, `structure` is still
        that of the fine runs alone.
    rmse_with_outliers : float
        What `rmse` would be if the rows that were left out were right.
    held_out : ndarray or None
        Shaped like Y: the prediction of each row by a model that had not seen it. Where the model
        is a mean of networks or a smaller stand-in, the error is scaled to what is expected of
        that. It is NaN for the rows that no fold has held out, which happens above 4800 samples,
        and None in an info from release 0.3 or earlier.
    """

    structure: Structure
    size: int
    rmse: float
    output_rmse: Floats
    outliers: Integers
    missing: Integers
    estimate: str
    representative: bool
    converged: bool
    _text: str
    gradient_errors: tuple[float, ...] = ()
    max: float = math.nan
    skipped: tuple[str, ...] = ()
    coarse_helped: bool | None = None
    rmse_with_outliers: float = math.nan
    _findings: Findings | None = None

    @property
    def held_out(self) -> Floats | None:
        if not (own := self._findings):
            return None
        predicted = np.full((own.length, own.Y.shape[1]), np.nan)
        predicted[own.rows] = own.predicted
        return cast(Floats, own.layout.shaped(predicted))

    def _state(self) -> State:
        own = self._findings
        return vars(self) | {"_findings": own and own._asdict() | {"layout": own.layout._asdict()}}

    def _restore(self, state: State) -> None:
        if own := state.get("_findings"):
            state["_findings"] = Findings(**own | {"layout": Layout(**own["layout"])})
        vars(self).update(state)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str | None:
        if not (own := self._findings):
            return None
        rmse, details = np.ravel(self.output_rmse), f"<pre>{html.escape(self._text)}</pre>"
        short = paragraphs(own.verdict(rmse)) + own.output_table(rmse)
        short += f"<details><summary>What is inside</summary>{details}</details>"
        # A notebook would take a name between two $ for a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{short}</div>'


def findings_of(info: SurrogateInfo) -> Findings | None:
    return info._findings


def _input_texts(model: Surrogate, names: Sequence[str]) -> Iterator[str]:
    blocks = encoding_of(model).blocks
    for name, levels, period, block in zip(
        names, model.categories, model.periods, blocks, strict=True
    ):
        if levels:
            listed = textwrap.shorten(", ".join(map(str, levels)), 60, placeholder=" ...")
            yield f"a category with {len(levels)} levels ({listed})"
        elif period:
            yield f"periodic, with the period {period:g}"
        else:
            yield _warp_text(model.input_warps[block.start], name)


def _input_lines(model: Surrogate) -> list[str]:
    """Neighbours that are treated alike share a line."""
    names, lines = model.input_names or [f"x{j}" for j in range(model.d)], []
    pairs = zip(names, _input_texts(model, names), strict=True)
    for text, alike in itertools.groupby(pairs, key=lambda pair: pair[1]):
        listed = textwrap.shorten(", ".join(name for name, _ in alike), 70, placeholder=" ...")
        lines.append(f"{listed}: {text}")
    return ["Inputs", *_listed(lines)]


def _error_text(error: float, deviation: float) -> str:
    share = f" ({error / deviation:.2g} of its standard deviation)" if deviation else ""
    return f"RMSE {error:.3g}{share}"


def _output_lines(
    model: Surrogate, whole: Assembled, errors: Array, deviations: Array, relative: Array
) -> list[str]:
    names, separate = model.output_names or [f"y{c}" for c in range(model.q)], whole.separate
    own, modes, average = {}, [], whole.average
    alike: dict[bytes, list[int]] = {}
    for c, weights in enumerate(average.weights.T):
        alike.setdefault(
            np.r_[weights.argmax(), weights > 0, c < len(separate)].tobytes(), []
        ).append(c)
    for group in alike.values():
        text = _members_text(average, group[0])
        if group[0] >= len(separate):
            first, last = (c - len(separate) for c in (group[0], group[-1]))
            modes.append(
                f"modes {first} to {last}: {text}" if last > first else f"mode {first}: {text}"
            )
            continue
        for c in (separate[column] for column in group):
            warp_text = _warp_text(whole.held_out.maps.output_warps[c], names[c])
            share = f"; relative error {percent(relative[c])}" if relative[c] >= 0 else ""
            own[c] = f"{_error_text(errors[c], deviations[c])}{share}; {warp_text}; {text}"
            text = f"the same kernel and centres as {names[separate[group[0]]]}"
    lines = ["Outputs", *_listed([f"{names[c]}: {own[c]}" for c in sorted(own)])] if own else []
    if field := [c for c in range(model.q) if c not in own]:
        total = _error_text(rms(errors[None, field]), rms(deviations[None, field]))
        rank = average.weights.shape[1] - len(separate)
        warp = whole.held_out.maps.output_warps[field[0]]
        lines.append(
            f"Field of {len(field)} outputs in {rank} modes: {total}; {_warp_text(warp, 'y')}"
        )
        lines += _listed(modes)
    shares = np.nan_to_num(errors / np.where(deviations > 0, deviations, np.inf))
    if model.q > 1 and shares.any():
        worst = int(shares.argmax())
        text = _error_text(errors[worst], deviations[worst])
        lines.append(f"Least accurate output: {names[worst]}, with {text}")
    return lines


def _structure(whole: Assembled, data: Dataset, layout: Layout) -> Structure:
    average, covariances = whole.average, whole.average.covariances
    first = min(covariances, key=lambda each: min(each.spec.outputs)).spec
    of_columns = {
        c: w
        for each in covariances
        for c, w in zip(each.spec.outputs, each.spec.output_warps, strict=True)
    }
    own = {c: of_columns[column] for column, c in enumerate(whole.separate)}
    return Structure(
        first.input_warps,
        tuple(own.get(c) or warp for c, warp in enumerate(whole.outer_warps)),
        average.weights.shape[1] if len(whole.separate) < data.Y.shape[1] else None,
        tuple(each.spec.outputs for each in covariances),
        tuple(each.kernel for each in covariances),
        tuple(data.user_reg(each.spec.reg) for each in covariances),
        any(member.has_free_centers for member in average.members),
        whole.separate if len(whole.separate) < data.Y.shape[1] else (),
        data.encoding.column_names,
        layout.output_names,
        tuple(
            g
            for g, each in enumerate(covariances)
            if any(
                m.is_layered and w[each.spec.outputs[0]]
                for m, w in zip(average.members, average.weights, strict=True)
            )
        ),
        tuple(
            None if (warps := each.spec.input_warps) == first.input_warps else warps
            for each in covariances
        ),
    )


def _rmse_with_outliers(
    model: Surrogate, reading: Reading, rows: Array, rmse: float, kept: int
) -> float:
    drawn = np.isin(reading.rows, rows)
    X, Y = reading.samples.X[drawn], reading.samples.Y[drawn]
    with np.errstate(all="ignore"):
        errors = row_norms(np.where(np.isnan(Y), 0, values_at(model, X) - Y))
    errors = np.r_[rmse * math.sqrt(kept), np.where(np.isnan(errors), np.inf, errors)]
    return float(np.hypot.reduce(errors) / math.sqrt(kept + drawn.sum()))


def _found(
    model: Surrogate, assessment: Assessment, reading: Reading, data: Dataset, caveats: list[str]
) -> Findings:
    (X, Y, _), is_used = reading.samples, np.isin(np.arange(len(reading.rows)), data.runs.rows)
    predicted = assessment.predictions(len(X))
    with np.errstate(all="ignore"):  # the model itself has not seen the others
        predicted[~is_used] = values_at(model, X[~is_used])
    samples = (
        reading.length,
        reading.rows,
        frozen(X),
        frozen(Y),
        predicted,
        is_used,
        reading.has_failed,
    )
    return Findings(
        layout_of(model), *samples, assessment.coverage(COVERAGE_LEVELS), tuple(caveats)
    )


def summary(
    model: Surrogate,
    whole: Assembled,
    assessment: Assessment,
    reading: Reading,
    data: Dataset,
    outliers: Array,
    coarse: CoarseUse | None,
) -> SurrogateInfo:
    layout, scales, count = reading.samples.layout, Scales(data.runs.Y), len(data.runs.rows)
    estimate = assessment.estimate()
    with_outliers = _rmse_with_outliers(model, reading, outliers, estimate.rmse, count)
    if reading.subsample:
        count = reading.subsample.stream.survey.rows + len(reading.refused) - len(outliers)
    structure, skipped = _structure(whole, data, layout), tuple(current_budget().skipped)
    centers = "free centres" if structure.free_centers else "centres"
    lines = [f"Surrogate of {len(model.centers)} {centers}, from {count} samples"]
    lines += _input_lines(model)
    notes, text = [coarse.note] if coarse else [], estimate.estimate
    if len(outliers):
        text += ". The estimate assumes that the rows which were left out are wrong"
        notes.append(
            f"Outliers, left out: {described(outliers.tolist(), None, 'row')}. The RMSE is "
            f"{estimate.rmse:.3g} without them, and {with_outliers:.3g} if they are right."
        )
    notes += [f"Missing values: {np.sum(reading.missing)}"] * bool(np.any(reading.missing))
    notes += [f"Skipped for lack of time: {', '.join(skipped)}"] * bool(skipped)
    findings = _found(model, assessment, reading, data, [*notes, f"Errors are from {text}."])
    sizes = estimate.output_rmse, scales.deviation * scales.varies, findings.relative_errors()
    lines += _output_lines(model, whole, *sizes)
    lines += [textwrap.fill(note, 100) for note in findings.caveats]
    gradient_errors = {c: p.gradient_error for p in whole.average.processes for c in p.outputs}
    return SurrogateInfo(
        structure=structure,
        size=len(model.centers),
        outliers=frozen(outliers),
        missing=layout.shaped(frozen(reading.missing)),
        converged=True,
        _text="\n".join(lines),
        _findings=findings,
        gradient_errors=tuple(gradient_errors.get(group[0], math.nan) for group in model.groups),
        skipped=skipped,
        coarse_helped=coarse and coarse.factors is not None,
        rmse_with_outliers=with_outliers,
        rmse=estimate.rmse,
        max=estimate.max,
        output_rmse=layout.shaped(frozen(estimate.output_rmse)),
        estimate=text,
        representative=estimate.representative,
    )
