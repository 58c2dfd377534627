"""An importance sample of the region in which an output is beyond its limit."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._analysis.model_error import node_count
from .._checks.arrays import Array
from .._checks.options import number
from .._kernels.matrices import row_blocks
from .._models.base import Model, values_at
from .._models.paths import Paths
from .._models.posterior import any_posterior
from .._models.surrogate import stages_of, unclipped
from .._models.warps import Warp, exactly_warped
from .likelihood import heavy_tail_factors
from .mixture import Mixture, log_normal_density
from .sampler import in_event, resampled
from .unknowns import Unknowns

_PARTICLES, _PATHS, _PATH_POINTS = 1000, 256, 4096
# The sample also covers the points that would fail if the model were off by so many deviations.
DOUBT = 2.0
# A tenth of it comes from these multiples of the prior, to find regions that the search has missed.
_WIDE = [1.0, 2.0, 3.0]
# Likeliest points that are closer than this, in scores, are the same.
_SAME_POINT = 0.5


class Event(NamedTuple):
    """That a value is below or above its limits; or between them, if those overlap."""

    below: float
    above: float
    is_between: bool

    @classmethod
    def of(cls, below: Any, above: Any) -> "Event":
        if below is None and above is None:
            raise ValueError("probability needs a limit. Give below, above, or both.")
        below = -math.inf if below is None else number("below", below)
        above = math.inf if above is None else number("above", above)
        return cls(below, above, above < below)

    def margins(self, values: Array) -> Array:
        """Return numbers that are positive in the event."""
        combined = np.minimum if self.is_between else np.maximum
        return np.asarray(combined(self.below - values, values - self.above))

    def before(self, warp: Warp | None, bounds: Array | None) -> "Event":
        """Return it for the values that this warp and these bounds turn into the output."""
        (low, high), sign = (
            (-np.inf, np.inf) if bounds is None else bounds[:, 0],
            warp.sign if warp else 1,
        )
        limits = np.array(self[:2])
        with np.errstate(all="ignore"):
            own = exactly_warped((warp,), limits[:, None])[:, 0]
        own = np.where(np.isinf(limits), limits, sign * np.where(np.isnan(own), -np.inf, own))
        below = -np.inf if self.below <= low else np.inf if self.below > high else own[0]
        above = np.inf if self.above >= high else -np.inf if self.above < low else own[1]
        return Event(*((below, above) if sign > 0 else (-above, -below)), self.is_between)


class LimitState:
    """The margin of the one output of a model, at the scores of the inputs.

    It is on the scale of the model's errors, and without the plateaus of any bounds.
    """

    def __init__(self, model: Model, unknowns: Unknowns, event: Event) -> None:
        self.model, self.posterior, self.d = model, any_posterior(model), unknowns.count
        warp = self.posterior.maps.output_warps[0] if self.posterior else None
        self.event = event.before(warp, stages_of(model).bounds)
        self._unknowns, self._unclipped = unknowns, unclipped(model)

    def points(self, U: Array) -> Array:
        return self._unknowns.points(U)[:, 0]

    def means(self, X: Array) -> Array:
        return (self.posterior.mean(X) if self.posterior else values_at(self._unclipped, X))[:, 0]

    def deviations(self, X: Array) -> Array:
        return self.posterior.deviations(X)[:, 0] if self.posterior else np.zeros(len(X))

    def margins(self, U: Array, doubt: float = 0.0) -> Array:
        X = self.points(U)
        with np.errstate(all="ignore"):
            margins = self.event.margins(self.means(X)) + (doubt and doubt * self.deviations(X))
        return np.asarray(np.nan_to_num(margins, nan=-np.inf))


class FailureSample:
    """Points from a `proposal`, with weights that sum to the probability of any subset."""

    def __init__(
        self, state: LimitState, proposal: Mixture, count: int, rng: "np.random.Generator"
    ) -> None:
        self.state, self.proposal, self._rng = state, proposal, rng
        wider = proposal.mixed(Mixture.around_origin(state.d, _WIDE), 0.1)
        self.U = U = wider.draw(count, rng)
        densities = [wider.log_density(U[rows]) for rows in row_blocks(count, 32 * state.d)]
        self.weights = np.exp(log_normal_density(U) - np.concatenate(densities)) / count
        self._points = state.points(U)
        self._means, self._deviations = (
            state.means(self._points),
            state.deviations(self._points),
        )
        with np.errstate(all="ignore"):
            margins = state.event.margins(self._means)
            self._distances = np.nan_to_num(margins / self._deviations, nan=-np.inf).clip(-1e3, 1e3)
        self.failing = self.weights * (margins > 0)
        self.value = min(float(self.failing.sum()), 1.0)

    @classmethod
    def searched(
        cls, state: LimitState, count: int, rng: "np.random.Generator", tick: Callable[[], object]
    ) -> tuple["FailureSample", float]:
        """Also return a bound on the probability, which matters if no point was found to fail."""
        proposal, bounds = Mixture.around_origin(state.d, _WIDE), []
        for share, doubt in [(1.0, 0.0), (0.5, DOUBT)][: 1 + bool(state.posterior)]:
            U, bound = in_event(
                functools.partial(state.margins, doubt=doubt), state.d, _PARTICLES, rng
            )
            proposal = proposal.mixed(Mixture.fitted(U, rng), 0.99 * share) if len(U) else proposal
            bounds.append(bound)
            tick()
        sample = cls(state, proposal, 8 * _PARTICLES, rng).renewed(state, 8 * _PARTICLES)
        return sample.renewed(state, count), bounds[-1]

    def renewed(self, state: LimitState, count: int) -> "FailureSample":
        """Return a new one, whose proposal is nearer the failing and the doubtful points."""
        proposal = self.proposal._replace(shares=self.proposal.shares / self.proposal.shares.sum())
        kept = np.argsort(-proposal.shares)[:16]
        proposal = Mixture(
            proposal.shares[kept] / proposal.shares[kept].sum(),
            *(own[kept] for own in proposal[1:]),
        )
        for share, weights in (0.7, self.failing), (0.3, self.doubtful(DOUBT / 2)):
            if weights.any():
                U = self.U[resampled(weights, 2 * _PARTICLES, self._rng)]
                proposal = proposal.mixed(Mixture.fitted(U, self._rng), share)
        return FailureSample(state, proposal, count, self._rng)

    def doubtful(self, factor: float = 1.0) -> Array:
        """Return the weights times the chance of the wrong side, with this factor on the errors."""
        from scipy.special import ndtr

        return np.asarray(self.weights * ndtr(-np.abs(self._distances) / factor))

    @property
    def standard_error(self) -> float:
        return float(np.std(self.failing / (self.value or 1)) * self.value * math.sqrt(len(self.U)))

    def path_values(self) -> Array:
        """Return the probability for each of many plausible functions."""
        posterior, chances, rng = self.state.posterior, self.doubtful(DOUBT), self._rng
        if not (posterior and chances.any()):
            return np.full(_PATHS, self.value)
        rows = resampled(chances, _PATH_POINTS, rng)
        # For a very accurate model all chances are tiny, so their ratios must come first.
        shares = chances[rows] / chances.sum()
        X, weights = self._points[rows], self.weights[rows] / shares / len(rows)
        errors = Paths(posterior, X[: node_count(posterior)], _PATHS, rng).errors(X)[..., 0]
        errors *= heavy_tail_factors(rng.standard_normal(_PATHS))
        fails = self.state.event.margins(self._means[rows, None] + errors) > 0
        return np.asarray(self.value + weights @ (1.0 * fails - (self.failing[rows, None] > 0)))

    def interval(
        self, path_values: Array, level: float, with_sampling: bool = True
    ) -> tuple[float, float]:
        from scipy.special import ndtri

        sampling = with_sampling * self.standard_error * ndtri((np.arange(200) + 0.5) / 200)
        low, high = np.quantile(path_values[:, None] + sampling, [(1 - level) / 2, (1 + level) / 2])
        return float(np.clip(low, 0, self.value)), float(np.clip(high, self.value, 1))

    def _likeliest_near(self, start: Array) -> Array:
        from scipy.optimize import minimize

        steps = 1e-4 * np.r_[np.eye(len(start)), -np.eye(len(start))]

        def slopes(u: Array) -> Array:
            return np.asarray(np.subtract(*np.split(self.state.margins(u + steps), 2)) / 2e-4)

        if not 0 < (unit := np.hypot.reduce(np.abs(slopes(start)))) < np.inf:
            return start
        limit = {
            "type": "ineq",
            "fun": lambda u: self.state.margins(u[None]) / unit,
            "jac": lambda u: slopes(u) / unit,
        }
        u = minimize(lambda u: (u @ u / 2, u), start, jac=True, method="SLSQP", constraints=limit).x  # type: ignore[call-overload]
        is_better = u @ u < start @ start and self.state.margins(u[None])[0] > -1e-3 * unit
        return np.asarray(u if is_better else start)

    def regions(self) -> tuple[Array, Array]:
        """Return the likeliest point of each region, and its share, with the largest first."""
        if not self.value:
            return self.U[:0], np.zeros(0)
        U = self.U[resampled(self.failing, 4 * _PARTICLES, self._rng)]
        labels, points = Mixture.fitted(U, self._rng).labels(U), list[Array]()
        starts = (U[labels == label] for label in np.unique(labels))
        found = [self._likeliest_near(own[np.sum(own**2, axis=1).argmin()]) for own in starts]
        for u in sorted(found, key=lambda u: u @ u):
            if all(np.linalg.norm(u - other) > _SAME_POINT for other in points):
                points.append(u)
        # A failing point belongs to the region whose tangent plane it lies furthest beyond.
        P, norms = np.array(points), np.linalg.norm(points, axis=1) + 1e-300
        shares = np.bincount((U @ P.T / norms - norms).argmax(axis=1)) / len(U)
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return P[order], shares[order]
