"""Shifted logarithms of the inputs and of an output, with strengths by maximum likelihood."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..._checks.arrays import Array
from ..._models.warps import Warps, warped
from ..dataset import Dataset
from ..gp.newton import Ranges
from ..gp.parameters import Block, Member
from ..gp.process import ChainRule, Process
from ..gp.tuning import FIRST_TRIALS, plain_start, posterior_of, screening_sites, tune_together
from ..holdout import LEAST_GAIN
from ..recipe import Recipe
from ..warp_family import Span, curve, mean_log_slope, spans_decades
from .base import Request

# The log likelihood that each warp must gain, and the first one twice.
_PRICE = 2.0
# With a strength further than this from a simpler warp's, that one isn't worth a try. Trying
# all doubles the time on yacht.
_NEAR = 1.5
_LONGEST_STEP = 2.0
# So many groups, the least accurate, have a say in the warps of the inputs.
_MOST_LEADERS = 3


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

    def recorded(self, theta: Array, recipe: Recipe) -> Recipe:
        warps = list(self._warps)
        for (j, span), t in zip(self._spans.items(), theta, strict=True):
            warps[j] = span.warp(_rounded(span, t), True)
        return recipe.with_input_warps(tuple(warps), self._X)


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

    def recorded(self, theta: Array, recipe: Recipe) -> Recipe:
        warp = self._span.warp(_rounded(self._span, theta[0]), False)
        return recipe._replace(output_warps=(warp,))


def _rounded(span: Span, t: float) -> float:
    """A warp that is all but none would have its pole so far away that it loses digits."""
    return next((simple for simple in (0.0, span.plain) if abs(t - simple) < 0.05), float(t))


class _WarpSearch:
    """For the inputs in `spans`, and for the output if there is one `output_span`."""

    def __init__(
        self,
        request: Request,
        leaders: list[Recipe],
        spans: dict[int, Span],
        output_span: Span | None = None,
    ) -> None:
        self._request, self._spans, self._output = request, spans, output_span
        count = screening_sites(request.whole.X.shape[1] + len(spans))
        self._leaders = leaders
        self._sites = [request.sites_of(recipe).first(count) for recipe in leaders]

    def _cost(self, recipes: Sequence[Recipe]) -> float:
        """Return minus the log likelihood, with the price of the warps."""
        pairs = zip(recipes, self._sites, strict=True)
        warps = [*recipes[0].input_warps, *recipes[0].output_warps]
        price = sum(1 + (warp.shift != 0) / 2 for warp in warps if warp)
        # As in the corrected Akaike criterion, it rises as the hyperparameters near the sites.
        n, hyperparameters = len(self._sites[0]), len(warps) + sum(map(bool, warps))
        price *= n / max(n - hyperparameters - 1, n / 4)
        return sum(posterior_of(recipe, data).cost for recipe, data in pairs) + _PRICE * price

    def _output_limits(self) -> tuple[float, float]:
        assert self._output is not None
        if spans_decades(np.array([self._output.low, self._output.high])):
            return self._output.plain, self._output.plain  # any other would let it cross zero
        return self._output.limits

    def _tuned(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        blocks: list[Block] = []
        if self._spans:
            blocks.append(InputStrengths(recipes[0].input_warps, self._spans, self._request.whole))
        if self._output:
            start, y = self._output.strength(recipes[0].output_warps[0]), self._sites[0].Y[:, 0]
            blocks.append(OutputStrength(self._output, start, self._output_limits(), y))
        members = [
            Member.of(recipe, data, blocks, keeps_shape=not recipe.is_plain)
            for recipe, data in zip(recipes, self._sites, strict=True)
        ]
        return [t.recipe for t in tune_together(members, FIRST_TRIALS, self._request.deadline)]

    def _strengths(self, recipe: Recipe) -> dict[int, float]:
        """The key −1 stands for the output."""
        found = {j: span.strength(recipe.input_warps[j]) for j, span in self._spans.items()}
        return found | ({-1: self._output.strength(recipe.output_warps[0])} if self._output else {})

    def _span(self, j: int) -> Span:
        return self._spans[j] if self._output is None or j >= 0 else self._output

    def _with_strength(self, recipes: Sequence[Recipe], j: int, t: float) -> list[Recipe]:
        warp, warps = self._span(j).warp(t, is_input=j >= 0), recipes[0].input_warps
        if j < 0:
            return [recipes[0]._replace(output_warps=(warp,))]
        warps = (*warps[:j], warp, *warps[j + 1 :])
        return [recipe.with_input_warps(warps, self._request.whole.X) for recipe in recipes]

    def _from_even_scales(self, found: Recipe) -> list[Recipe] | None:
        """Start anew from the warps that spread the samples evenly, unless those were near."""
        now, recipes = self._strengths(found), self._leaders
        even = {j: self._span(j).even for j in now}
        if self._output:
            even[-1] = float(np.clip(even[-1], *self._output_limits()))
        if not any(t and abs(t - now[j]) > _NEAR for j, t in even.items()) or not found.is_plain:
            return None
        for j, t in even.items():
            recipes = self._with_strength(recipes, j, t)
        return self._tuned(list(map(plain_start, recipes, self._sites)))

    def _simplified(self, recipes: list[Recipe]) -> list[Recipe]:
        """Take the plain logarithm, or no warp, wherever that is worth its lower price."""
        least = self._cost(recipes)
        for j, t in self._strengths(recipes[0]).items():
            for simple in sorted({0.0, self._span(j).plain}, key=abs):
                if 0 < abs(t - simple) < _NEAR and not self._request.deadline.has_passed:
                    simpler = self._with_strength(recipes, j, simple)
                    if (cost := self._cost(simpler)) < least:
                        least, recipes = cost, simpler
                        break
        return recipes

    def best(self) -> list[Recipe] | None:
        recipes = self._tuned(self._leaders)
        if rival := self._from_even_scales(recipes[0]):
            recipes = min(recipes, rival, key=self._cost)
        recipes = self._simplified(recipes)
        if self._request.must_propose:
            return recipes
        is_new = self._strengths(recipes[0]) != self._strengths(self._leaders[0])
        return (
            recipes if is_new and self._cost(recipes) < self._cost(self._leaders) - _PRICE else None
        )


def _bendable_inputs(request: Request, keeps_logarithms: bool) -> dict[int, Span]:
    warps, spans = request.recipes[0].input_warps, map(Span, request.whole.X.T)
    return {
        j: span
        for j, (warp, span) in enumerate(zip(warps, spans, strict=True))
        if span.can_bend and not (keeps_logarithms and warp and warp.shift == 0)
    }


class InputWarps:
    """At first it leaves plain logarithms alone. After the kernel's shape is known, it doesn't."""

    option, name, is_joint = "input_warps", "warps of the inputs", True
    least_gain = 0.01  # a warp costs no more than a few centres

    def __init__(self, is_second_pass: bool) -> None:
        self._is_second_pass = is_second_pass

    def propose(self, request: Request) -> list[Recipe] | None:
        leaders = [recipe for recipe in request.recipes if recipe.terms][:_MOST_LEADERS]
        spans = _bendable_inputs(request, keeps_logarithms=not self._is_second_pass)
        if self._is_second_pass and not request.must_propose:
            is_new = len(spans) > len(_bendable_inputs(request, keeps_logarithms=True))
            if not is_new and all(recipe.is_plain for recipe in leaders):
                return None
        if not (leaders and spans and (found := _WarpSearch(request, leaders, spans).best())):
            return None
        tuned, warps = {recipe.outputs: recipe for recipe in found}, found[0].input_warps
        return [
            tuned.get(recipe.outputs) or recipe.with_input_warps(warps, request.whole.X)
            for recipe in request.recipes
        ]


class OutputWarp:
    """An output that is the only one may take the warps of the inputs along."""

    option, name, is_joint = "output_warps", "warps of the outputs", False
    least_gain = LEAST_GAIN

    def propose(self, request: Request) -> list[Recipe] | None:
        (recipe,) = request.recipes
        span = Span(request.whole.of_outputs(recipe.outputs).Y[:, 0])
        if len(recipe.outputs) > 1 or not span.can_bend:
            return None
        is_alone = request.whole.Y.shape[1] == 1 and request.may_warp_inputs
        spans = _bendable_inputs(request, keeps_logarithms=True) if is_alone else {}
        found = _WarpSearch(request, [recipe], spans, span).best()
        return found if found and (found[0].output_warps[0] or request.must_propose) else None
