"""Shifted logarithms of the inputs and of an output, with strengths by maximum likelihood."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .._checks.arrays import Array
from .._models.warps import Warp, Warps, warped
from .._runtime.budget import affordable_rows, is_out_of_time
from .dataset import Dataset
from .newton import Ranges
from .parameters import Block, Tunable
from .process import ChainRule, Process
from .spec import Spec
from .tuning import (
    FIRST_TRIALS,
    LATER_TRIALS,
    ROUND_COST,
    SCREENING_SITES,
    SEARCH_SITES,
    conditioned,
    maximized,
    plain_start,
    screening_sites,
)
from .warp_family import Span, curve, mean_log_slope, spans_decades

# The log likelihood that each warp must gain, and the first one twice.
_PRICE = 2.0
# With a strength further than this from a simpler warp's, that one isn't worth a try. Trying
# all doubles the time on yacht.
_NEAR = 1.5
_LONGEST_STEP = 2.0


class InputStrengths:
    """The strength of the warp of each of some inputs. The warped range of each stays as it is."""

    def __init__(self, warps: Warps, spans: dict[int, Span], whole: Dataset) -> None:
        self._warps, self._spans, self._X = warps, spans, whole.X
        ends = np.array([whole.X.min(axis=0), whole.X.max(axis=0)])
        self._widths = np.diff(warped(warps, ends), axis=0)[0]
        low, high = np.reshape([span.limits for span in spans.values()], (-1, 2)).T
        start = [span.strength(warps[j]) for j, span in spans.items()]
        self.ranges = Ranges.of(start, low, high, _LONGEST_STEP)

    def _curves(self, theta: Array, X: Array) -> Array:
        pairs = zip(self._spans.items(), theta, strict=True)
        curves = [curve(span.fractions(X[:, j]), t) for (j, span), t in pairs]
        return np.asarray(np.transpose(curves, (1, 2, 0)) * self._widths[list(self._spans)])

    def applied(self, theta: Array, process: Process) -> Process:
        U, values = process.U.copy(), self._curves(theta, process.X)[0]
        U[:, list(self._spans)] = values - values.mean(axis=0)
        return dataclasses.replace(process, U=U)

    def derivatives(self, theta: Array, chain: ChainRule) -> Array:
        changes = self._curves(theta, chain.process.X)[1]
        return chain.for_inputs(np.array(list(self._spans)), changes)

    def recorded(self, theta: Array, spec: Spec) -> Spec:
        warps = list(self._warps)
        for (j, span), t in zip(self._spans.items(), theta, strict=True):
            warps[j] = span.warp(_rounded(span, t), True)
        return spec.with_input_warps(tuple(warps), self._X)


class OutputStrength:
    """The strength of the warp of a group's one output."""

    def __init__(self, span: Span, start: float, limits: tuple[float, float], y: Array) -> None:
        self._span, self._s = span, span.fractions(y)
        self.ranges = Ranges.of(start, *limits, _LONGEST_STEP)

    def applied(self, theta: Array, process: Process) -> Process:
        log_slope = mean_log_slope(self._s, theta[0])[0] + math.log(self._s.std())
        values = curve(self._s, theta[0])[0]
        Y, log_jacobian = (values - values.mean())[:, None], (len(self._s) - 1) * log_slope
        return dataclasses.replace(process, Y=Y, log_jacobian=log_jacobian)

    def derivatives(self, theta: Array, chain: ChainRule) -> Array:
        of_log_jacobian = (len(self._s) - 1) * mean_log_slope(self._s, theta[0])[1]
        return chain.for_outputs(curve(self._s, theta[0])[1][:, None], of_log_jacobian)

    def recorded(self, theta: Array, spec: Spec) -> Spec:
        warp = self._span.warp(_rounded(self._span, theta[0]), False)
        return spec._replace(output_warps=(warp,))


def _rounded(span: Span, t: float) -> float:
    """A warp that is all but none would have its pole so far away that it loses digits."""
    return next((simple for simple in (0.0, span.plain) if abs(t - simple) < 0.05), float(t))


class _WarpSearch:
    """For the inputs in `spans`, and for the output under the key −1."""

    def __init__(self, start: Spec, sites: Dataset, whole: Dataset, spans: dict[int, Span]) -> None:
        self._start, self._sites, self._whole, self._spans = start, sites, whole, spans

    def cost(self, spec: Spec) -> float:
        """Return minus the log likelihood, with the price of the warps."""
        warps = [*spec.input_warps, *spec.output_warps]
        price = sum(1 + (warp.shift != 0) / 2 for warp in warps if warp)
        # As in the corrected Akaike criterion, it rises as the hyperparameters near the sites.
        n, hyperparameters = len(self._sites), len(warps) + sum(map(bool, warps))
        price *= n / max(n - hyperparameters - 1, n / 4)
        return conditioned(spec, self._sites).cost + _PRICE * price

    def _limits(self, j: int) -> tuple[float, float]:
        span = self._spans[j]
        if j < 0 and spans_decades(np.array([span.low, span.high])):
            return span.plain, span.plain  # any other would let it cross zero
        return span.limits

    def tuned(self, spec: Spec, trials: int = FIRST_TRIALS) -> Spec:
        blocks: list[Block] = []
        if inputs := {j: span for j, span in self._spans.items() if j >= 0}:
            blocks.append(InputStrengths(spec.input_warps, inputs, self._whole))
        if span := self._spans.get(-1):
            start = span.strength(spec.output_warps[0])
            blocks.append(OutputStrength(span, start, self._limits(-1), self._sites.Y[:, 0]))
        return maximized(Tunable.of(spec, self._sites, blocks, not spec.is_plain), trials).spec

    def strengths(self, spec: Spec) -> dict[int, float]:
        warps = *spec.input_warps, spec.output_warps[0]
        return {j: span.strength(warps[j]) for j, span in self._spans.items()}

    def _with_strength(self, spec: Spec, j: int, t: float) -> Spec:
        warp, warps = self._spans[j].warp(t, is_input=j >= 0), spec.input_warps
        if j < 0:
            return spec._replace(output_warps=(warp,))
        return spec.with_input_warps((*warps[:j], warp, *warps[j + 1 :]), self._whole.X)

    def from_even_scales(self, found: Spec) -> Spec | None:
        """Start anew from the warps that spread the samples evenly, unless those were near."""
        now, spec = self.strengths(found), self._start
        even = {j: float(np.clip(span.even, *self._limits(j))) for j, span in self._spans.items()}
        if not any(t and abs(t - now[j]) > _NEAR for j, t in even.items()) or not found.is_plain:
            return None
        for j, t in even.items():
            spec = self._with_strength(spec, j, t)
        return self.tuned(plain_start(spec, self._sites))

    def simplified(self, spec: Spec) -> Spec:
        """Take the plain logarithm, or no warp, wherever that is worth its lower price."""
        least = self.cost(spec)
        for j, t in self.strengths(spec).items():
            for simple in sorted({0.0, self._spans[j].plain}, key=abs):
                if 0 < abs(t - simple) < _NEAR and not is_out_of_time():
                    simpler = self._with_strength(spec, j, simple)
                    if (cost := self.cost(simpler)) < least:
                        least, spec = cost, simpler
                        break
        return spec


def _spans(
    spec: Spec, data: Dataset, bends: Callable[[Warp | None, bool], object]
) -> dict[int, Span]:
    """Return those of the columns for whose warp, and whether it is an input, `bends` holds."""
    # Warps are simplified one after another, so the user's order must have no say.
    columns = {j: (spec.input_warps[j], data.X[:, j]) for j in data.input_order.tolist()}
    if data.Y.shape[1] == 1:
        columns[-1] = spec.output_warps[0], data.Y[:, 0]
    spans = {j: Span(values) for j, (warp, values) in columns.items() if bends(warp, j >= 0)}
    return {j: span for j, span in spans.items() if span.can_bend}


def with_warps(
    spec: Spec,
    sites: Dataset,
    whole: Dataset,
    inputs: bool,
    output: bool,
    keeps_logarithms: bool = True,
) -> Spec | None:
    """Return it with the likeliest warps of these columns, or None if those are its own.

    The warps hold for all of `whole`. A plain logarithm turns a power law into a function of
    oblique directions, which a shifted one would spoil. So it stays until the shape is known.
    """

    def bends(warp: Warp | None, is_input: bool) -> bool:
        return inputs and not (keeps_logarithms and warp and not warp.shift) if is_input else output

    spans = _spans(spec, whole, bends)
    if not spans or (output and -1 not in spans):
        return None
    search = _WarpSearch(
        spec, sites.first(screening_sites(sites.X.shape[1] + len(spans))), whole, spans
    )
    found = search.tuned(spec)
    if rival := search.from_even_scales(found):
        found = min(found, rival, key=search.cost)
    found = search.simplified(found)
    is_new = search.strengths(found) != search.strengths(spec)
    return found if is_new and (found.output_warps[0] or not output) else None


def with_tuned_shifts(spec: Spec, data: Dataset, inputs: bool, output: bool) -> Spec:
    """Tune its shifted logarithms on more sites than found them, where chance has less of a say."""
    spans = _spans(
        spec, data, lambda warp, is_input: warp and warp.shift and (inputs if is_input else output)
    )
    count = affordable_rows(SEARCH_SITES, ROUND_COST)
    if not spans or min(count, len(data)) <= SCREENING_SITES:
        return spec
    return _WarpSearch(spec, data.bulk.first(count), data, spans).tuned(spec, LATER_TRIALS)
