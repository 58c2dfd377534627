"""The choice of a kernel for one set of sites, and the models that follow from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Layout
from ..._kernels.algebra import Kernel, kernel, rescaled
from ..._kernels.polynomial import Tail
from ..._models.expansion import Expansion, is_collocated, reg_of
from .fine_scales import with_fine_scales
from .likelihood import Candidate, factorize
from .outputs import HOPELESS, better_alone, is_fairer, is_unfair, representatives
from .scales import Scales
from .sites import Sites
from .sizing import SizeGoal, sized_model
from .tuning import (
    MOST_SAMPLES,
    QUICK_FAMILIES,
    gaussian_gamma,
    ranked_families,
    refined_leaders,
    starts,
    wide_gamma,
)

# The gamma, per size of its values, of an input that has no effect.
_NO_EFFECT = 1e-12
_FAR_REG = 1e-4
# The log likelihood by which a doubtful input must show that it matters.
_EVIDENCE = 5.0
# With fewer, leave-one-out errors are no reason to give up on an output or an input.
_FEWEST_TO_JUDGE = 20


class Hint(NamedTuple):
    """What is known about the kernel already, in the user's units, to shorten the search."""

    gamma: Array | None = None  # of a Gaussian that is about as wide
    reg: float = 1e-4
    families: Sequence[int] = QUICK_FAMILIES
    kernel: Kernel | None = None  # if given, there is no search
    is_borrowed: bool = False  # from other outputs, which may vary far more slowly

    @property
    def is_final(self) -> bool:
        return self.kernel is not None


class KernelChoice:
    """`ranked` has the candidates, best first, for standardised sites; none if nothing varies."""

    def __init__(self, sites: Sites, far: Array, hint: Hint | None = None) -> None:
        """The sites that are marked as `far` take no part."""
        bulk = sites.take(~far)
        self.inputs, self.outputs = Scales(bulk.X), Scales(bulk.Y)
        self._weight = float(np.median(bulk.weights))
        self.ranked: list[Candidate] = []
        self._tuned, self._is_local = np.zeros(0, dtype=np.intp), False
        if self.inputs.used.any() and self.outputs.used.any():
            if hint and hint.is_final:
                self._adopt(hint)
                return
            if hint:
                self._search_from(hint, bulk)
            else:
                self._serve_all_outputs(bulk)
            self._drop_rounding_inputs(bulk)

    def _adopt(self, hint: Hint) -> None:
        assert hint.kernel is not None
        self.inputs.used[:] = True
        theta = np.r_[np.zeros(len(self.inputs.used)), np.log(hint.reg / self._weight + 1e-300)]
        self.ranked = [
            Candidate(rescaled(hint.kernel, self.inputs.deviation), theta, is_fixed=True)
        ]
        self._tuned = np.arange(self.outputs.used.sum())

    def _search_from(self, hint: Hint, bulk: Sites) -> None:
        standard, used = self.standard(bulk), self.inputs.used
        gamma = wide_gamma(used.sum())
        if hint.gamma is not None:
            gamma = np.clip((hint.gamma * self.inputs.deviation)[used], 1e-3, 100)
        self._tuned = representatives(standard.Y, len(gamma))
        everything = starts(gamma, max(hint.reg, 1e-9))
        tuned = standard.columns(outputs=self._tuned)
        self.ranked = ranked_families([everything[rank] for rank in hint.families], tuned)
        if hint.gamma is None or hint.is_borrowed:
            self.ranked, self._is_local = with_fine_scales(self.ranked, tuned)

    def as_hint(self, families: Sequence[int] = QUICK_FAMILIES) -> Hint:
        """To start from what this has found, on data with the same inputs."""
        if not self.ranked:
            return Hint()
        leader, inputs = self.ranked[0], self.inputs
        if leader.is_fixed:
            return Hint(
                reg=leader.reg * self._weight, kernel=rescaled(leader.family, 1 / inputs.deviation)
            )
        gamma = 1e-3 / inputs.deviation
        gamma[inputs.used] = gaussian_gamma(leader) / inputs.deviation[inputs.used]
        return Hint(gamma, leader.reg, families)

    def standard(self, sites: Sites) -> Sites:
        X, Y = self.inputs.standard(sites.X), self.outputs.standard(sites.Y)
        return Sites(X, Y, sites.weights / self._weight)

    def _for_tuning(self, sites: Sites) -> Sites:
        return self.standard(sites).columns(outputs=self._tuned)

    def _search(self, sites: Sites, pooled: bool) -> tuple[list[Candidate], bool]:
        wide = starts(wide_gamma(sites.X.shape[1]), pooled=pooled)
        return with_fine_scales(ranked_families(wide, sites), sites)

    def _serve_all_outputs(self, bulk: Sites, may_give_up: bool = True) -> None:
        standard = self.standard(bulk)
        (n, d), q = standard.X.shape, standard.Y.shape[1]
        self._tuned = representatives(standard.Y, d)
        tuned = standard.columns(outputs=self._tuned)
        self.ranked, self._is_local = self._search(tuned, pooled=False)
        if q == 1 or n < _FEWEST_TO_JUDGE:
            return
        if is_unfair(self.ranked[0]):
            pooled, is_local = self._search(tuned, pooled=True)
            # Noise alone has no claim on the kernel.
            hopeless = self._tuned[pooled[0].output_errors > HOPELESS]
            hopeless = hopeless[
                self.ranked[0].output_errors[np.isin(self._tuned, hopeless)] > HOPELESS
            ]
            if may_give_up and 0 < len(hopeless) < q:
                self.outputs.drop(hopeless)
                self._serve_all_outputs(bulk, may_give_up=False)
                return
            deviations = self.outputs.deviation[self.outputs.used][self._tuned]
            is_field = q > 8 * len(self._tuned)
            if is_fairer(pooled[0], self.ranked[0], deviations if is_field else None):
                self.ranked, self._is_local = pooled, is_local
        errors = np.zeros(q)
        if len(self._tuned) < q and not self._is_local:
            first = standard.take(slice(MOST_SAMPLES))
            errors = factorize(self.ranked[0], first).scored().output_errors
        errors[self._tuned] = self.ranked[0].output_errors
        if (errors[self._tuned] < HOPELESS).any():
            kept = errors < 1 / HOPELESS
            self._tuned = (np.cumsum(kept) - 1)[self._tuned[kept[self._tuned]]]
            self.outputs.drop(~kept)

    def _drop_rounding_inputs(self, bulk: Sites) -> None:
        """Even a small gamma per deviation would be huge in the units of such an input."""
        doubtful = np.flatnonzero(self.inputs.doubtful[self.inputs.used])
        if len(doubtful) == 0 or len(bulk.X) < _FEWEST_TO_JUDGE // 2:
            return
        first, leader = self._for_tuning(bulk.take(slice(MOST_SAMPLES // 2))), self.ranked[0]
        cost, idle = factorize(leader, first).likelihood_cost, np.full(len(leader.gamma), False)
        for j in doubtful:
            theta = np.where(np.arange(len(leader.theta)) == j, np.log(_NO_EFFECT), leader.theta)
            without = factorize(leader._replace(theta=theta), first).likelihood_cost
            idle[j] = without < cost + _EVIDENCE * first.Y.shape[1]
        if not idle.all():
            self.inputs.drop(idle)
            self.ranked = [c._replace(theta=c.theta[np.r_[~idle, True]]) for c in self.ranked]

    def refine(self, bulk: Sites) -> None:
        """With somewhat more sites than it was made from."""
        if (
            self.ranked
            and not self.ranked[0].is_fixed
            and not (self._is_local and len(bulk.X) > MOST_SAMPLES)
        ):
            self.ranked = refined_leaders(self.ranked, self._for_tuning(bulk))

    def suits(self, bulk: Sites) -> bool:
        """Whether these sites vary in the same columns."""
        pairs = (self.inputs, Scales(bulk.X)), (self.outputs, Scales(bulk.Y))
        return all(np.array_equal(own.varies, other.varies) for own, other in pairs)

    def abandoned_outputs(self) -> Array:
        """Those that vary, but get their mean, since the kernel did no better."""
        return np.flatnonzero(self.outputs.varies & ~self.outputs.used)

    def outputs_better_alone(self, bulk: Sites) -> Array:
        if not self.ranked or self.outputs.used.sum() < 2 or len(bulk.X) < _FEWEST_TO_JUDGE:
            return np.zeros(0, dtype=np.intp)
        found = better_alone(self.ranked[0], self._for_tuning(bulk.take(slice(MOST_SAMPLES))))
        return np.sort(np.flatnonzero(self.outputs.used)[self._tuned[found]])

    def _standard_goal(self, goal: SizeGoal) -> SizeGoal:
        deviations = self.outputs.deviation[self.outputs.used]
        if goal.tol is None:
            return goal._replace(units=np.ones(len(deviations)))
        return goal._replace(tol=goal.tol / deviations.max(), units=deviations / deviations.max())

    def model(
        self, sites: Sites, far: Array, goal: SizeGoal, rng: "np.random.Generator"
    ) -> tuple[Expansion, Array]:
        """In the user's units. Also the RMSE that thinning has added to each output."""
        inputs, outputs, X = self.inputs, self.outputs, sites.X
        gamma, offset = _NO_EFFECT / inputs.size, outputs.mean.copy()
        losses = np.zeros(len(offset))
        if not self.ranked:
            k = kernel("gauss", gamma=gamma)
            offset = offset + np.average(sites.Y - offset, axis=0, weights=sites.weights)
            tail = Tail.constant(offset, X)
            return Expansion(k, X[:0], sites.Y[:0], Layout(), tail), losses
        # Far sites may contradict each other, which only huge coefficients could follow.
        doubt = min(1, self.ranked[0].reg / _FAR_REG)
        sites = sites._replace(weights=np.where(far, doubt, 1) * sites.weights)
        standard, rows, _, lost = sized_model(
            self.ranked, self.standard(sites), far, self._standard_goal(goal), rng
        )
        k = rescaled(standard.kernel, 1 / inputs.deviation[inputs.used])
        if not inputs.used.all():
            gamma[inputs.used] = k.gamma
            k = k.replace(gamma=gamma)
        coef = np.zeros((len(rows), len(offset)))
        coef[:, outputs.used] = standard.coef * outputs.deviation[outputs.used]
        offset[outputs.used] += standard.offset * outputs.deviation[outputs.used]
        losses[outputs.used] = lost * outputs.deviation[outputs.used]
        tail = Tail.constant(offset, X)
        reg, weights = reg_of(standard) * self._weight, sites.weights[rows]
        collocated = is_collocated(standard)
        weighted = collocated and (weights != 1).any()
        return Expansion(
            k, X[rows], coef, Layout(), tail, reg, collocated, weights if weighted else None
        ), losses
