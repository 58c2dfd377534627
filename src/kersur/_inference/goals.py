"""The driver's goals of a sharp posterior and of a narrow interval for a probability.

Each has points that matter to it: those of the posterior, or those that may lie on the wrong side
of the limit. The next runs are the ones among them that lower the variance at all of them most.
"""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._analysis.distributions import is_multivariate
from .._automatic.validation.calibration import Shape, error_model
from .._checks.arrays import Array
from .._checks.options import sobol
from .._checks.samples import Layout
from .._driving.acquisition import least_variance
from .._driving.guides import Guides
from .._driving.runs import Evidence, chances_of_success
from .._driving.space import Space
from .._models.base import Model, with_error_model
from .._models.encoding import Encoding
from .._models.posterior import Posterior, posterior_of
from .._models.surrogate import Stages
from .._models.warps import Warp, Warps, warped
from .failure import DOUBT, Event, FailureSample, LimitState
from .likelihood import Likelihood
from .measurements import Measurements
from .sampler import resampled, tempered
from .unknowns import LARGEST_SCORE, Unknowns, is_list

_NODES, _RECENT_RUNS = 400, 10
# Runs stop when the model looks best, which is partly luck. With 1, a fifth of the intervals
# missed.
_LEAST_SURPRISE = 1.5
# With this power of the likelihood, runs spread twice as wide as the posterior.
_POWER = 0.25
# A plan takes a new model and a new sample, which cost far more than choosing runs from them. So it
# adds this share to the runs so far. The share is small where the runs stop at a tolerance, since
# the three plans that confirm it then add under a tenth.
_POSTERIOR_GROWTH, _INTERVAL_GROWTH = 0.15, 0.03
# The first runs for a probability lie about this many deviations from the middle. That is the
# distance of a flat limit with a probability of 2e-4, amid the usual ones.
_FIRST_RADIUS = 3.5


def inputs_of(given: Any, name: str) -> Encoding:
    """Return the names and the levels that a simulator's distributions show."""
    if is_multivariate(given):
        return Encoding.plain(given.dim)
    names = tuple(map(str, given)) if isinstance(given, Mapping) else None
    entries = given.values() if names else given if np.iterable(given) else [given]

    def levels(entry: Any) -> Any:
        items = list(entry) if is_list(entry) or isinstance(entry, Mapping | set) else [entry]
        if items and all(isinstance(item, str) for item in items):
            return tuple(sorted(set(items)))
        is_choice = isinstance(entry, Mapping | set) and all(
            isinstance(i, numbers.Real) for i in items
        )
        return tuple(sorted(map(float, items))) if is_choice else None

    if not (found := tuple(map(levels, entries))):
        raise ValueError(f"{name} is empty. Give an entry for each input.")
    return Encoding(found, (None,) * len(found), names)


def bounds_of(unknowns: Unknowns) -> Any:
    """Return bounds that hold every point. A skewed, positive input gets a logarithm."""
    inputs, axes, bounds = unknowns.inputs, np.eye(unknowns.count), list[Any]()
    # With correlated inputs, the extremes lie at the corners that each one's slopes point to.
    corners = np.sign(unknowns.values(axes) - unknowns.values(-axes)).T
    U = LARGEST_SCORE * np.vstack([axes, np.ones(len(axes)), corners])
    X = unknowns.points(np.r_[U, -U]).reshape(-1, len(inputs.levels))
    near = unknowns.points(np.outer([-2, 0, 2], np.ones(len(axes))))[:, 0]
    for levels, x, (low, middle, high) in zip(inputs.levels, X.T, near.T, strict=True):
        is_skewed = x.min() > 0 and high - middle > 1.01 * (middle - low) > 0
        bounds.append(
            set(levels) if levels else (x.min(), x.max(), "log" if is_skewed else "linear")
        )
    return dict(zip(inputs.names, bounds, strict=True)) if inputs.names else bounds


def _logarithms(space: Space) -> Warps:
    """Return the warp of each encoded input, as its bounds have it."""
    pairs = zip(space.ranges, space.encoding.blocks, strict=True)
    return tuple(Warp() if own.kind == "log" else None for own, block in pairs for _ in block)


def _trained(
    space: Space,
    U: Array,
    Y: Array,
    warps: Warps,
    layout: Layout,
    guides: Guides,
    key: object = None,
) -> tuple[Model, Array]:
    """Return a guide as a model of the user's inputs, and its leave-one-out errors."""
    if len(U) < 3 or not np.ptp(Y, axis=0).any():
        raise ValueError(
            "The runs are too few, or all gave the same, so there is no model of them."
        )
    X, q = space.points(U), Y.shape[1]
    guide = guides.trained(
        key, warped(warps, space.encoding.encoded(X)), Y, len(Y), is_thorough=True
    )
    stages = Stages(
        (warps,), (guide.posterior.model,), (tuple(range(q)),), None, (None,) * q, space.encoding
    )
    (own,), errors = guide.posterior.errors.spreads, guide.loo_errors * guide.deviation
    shape = Shape(
        own.kernel, own.points, own.ridge, guide.ridge, own.size, guide.loo_variances - guide.ridge
    )
    calibrated, _ = error_model(
        stages.error_maps(), [shape], errors, np.ones(len(Y)), 1.0, are_fresh=False
    )
    return stages.model(layout, np.array([X.min(axis=0), X.max(axis=0)]), calibrated), errors


class _FollowingPrior:
    """Its first runs follow the prior. The later ones are planned a few at a time."""

    starts_at_center = False

    def __init__(self, unknowns: Unknowns, first: int, width: float, growth: float) -> None:
        """The first runs are `width` times as wide as the prior, and a plan adds `growth`."""
        self.unknowns, self._first, self._width, self._growth = unknowns, first, width, growth
        self.seed, self._planned = 0, np.zeros((0, len(unknowns.inputs.levels)))

    def first_runs(self, d: int) -> int:
        return 0

    def model_and_nodes(
        self, space: Space, evidence: Evidence, guides: Guides, rng: "np.random.Generator"
    ) -> tuple[Model, Array]:
        """Also return the scores of points that matter equally."""
        raise NotImplementedError

    def _allowed(self, space: Space, U: Array, rng: "np.random.Generator") -> Array:
        """Return points of the cube for these scores, each under one experiment's conditions."""
        X = self.unknowns.points(U)
        cube = space.fractions(X[np.arange(len(X)), np.resize(rng.permutation(X.shape[1]), len(X))])
        return space.allowed(cube.clip(0, 1))

    def _filling(self, space: Space, evidence: Evidence, count: int) -> Array:
        from scipy.special import ndtri

        rng, start = np.random.default_rng(self.seed), len(evidence.taken)
        cube = sobol(self.unknowns.count, rng).random(1 << (2 * (start + count)).bit_length())
        return self._allowed(space, self._width * ndtri(cube + 2.0**-31), rng)[
            start : start + count
        ]

    def next_points(
        self,
        space: Space,
        evidence: Evidence,
        count: int,
        guides: Guides,
        rng: "np.random.Generator",
    ) -> Array:
        is_early = len(evidence.taken) < self._first or len(evidence.U) <= self.unknowns.count + 1
        if is_early or not np.ptp(evidence.Y, axis=0).any():
            return self._filling(space, evidence, count)
        if len(self._planned) < count:
            model, nodes = self.model_and_nodes(space, evidence, guides, rng)
            pool, taken = self._allowed(space, nodes, rng), np.r_[evidence.failed, evidence.pending]
            posterior = posterior_of(model, "std").given(space.points(taken))
            (F,), (spread,) = posterior.inputs(space.points(pool)), posterior.errors.spreads
            C, size = (
                spread.power_function.covariances(F, F),
                math.ceil(self._growth * len(evidence.U)),
            )
            chances = chances_of_success(*map(space.features, (pool, evidence.U, evidence.failed)))
            weights = chances * self._weights(C.diagonal())
            self._planned = pool[
                least_variance(
                    [C], weights[None], spread.ridge[:1].tolist(), chances, max(count, size)
                )
            ]
        chosen, self._planned = self._planned[:count], self._planned[count:]
        return chosen

    def _weights(self, variances: Array) -> Array:
        return np.ones(len(variances))


class SharpPosterior(_FollowingPrior):
    """`measurements` and `layout` are set once a run has shown the shape of the outputs."""

    measurements: Measurements
    layout: Layout

    def __init__(self, unknowns: Unknowns, max_runs: int) -> None:
        first = max(2 * unknowns.count + 2, max_runs // 2)
        super().__init__(unknowns, first, width=1.0, growth=_POSTERIOR_GROWTH)
        self._particles: Array | None = None

    def model_and_nodes(
        self, space: Space, evidence: Evidence, guides: Guides, rng: "np.random.Generator"
    ) -> tuple[Model, Array]:
        model = self.model(space, evidence, guides)
        likelihood = Likelihood(model, self.unknowns, self.measurements, self._particles, rng)
        self._particles = tempered(likelihood, likelihood.d, 2 * _NODES, rng, _POWER).U
        return model, self._particles[:_NODES]

    def model(self, space: Space, evidence: Evidence, guides: Guides) -> Model:
        return _trained(space, evidence.U, evidence.Y, _logarithms(space), self.layout, guides)[0]


class NarrowInterval(_FollowingPrior):
    """It is done once the model's part of the interval is within `tol` three times running."""

    def __init__(self, unknowns: Unknowns, event: Event, level: float, tol: float) -> None:
        width = max(_FIRST_RADIUS / math.sqrt(unknowns.count), 1)
        super().__init__(unknowns, 2 * unknowns.count + 6, width, _INTERVAL_GROWTH)
        self.output, self._event, self._level, self._tol = 0, event, level, tol
        self._sample: FailureSample | None = None
        self._narrow_plans = 0
        # The last model, its scale and its runs; and the error of each later run over its `std`.
        self._last: tuple[Posterior, Callable[[Array], Array], int] | None = None
        self._surprises = [1.0]

    @property
    def is_done(self) -> bool:
        return self._narrow_plans >= 3

    def limit_state(self, space: Space, evidence: Evidence, guides: Guides) -> LimitState:
        """Model the output on the scales that predict the runs near the limit best."""
        y = evidence.Y[:, self.output]
        distances = np.abs(self._event.margins(y))
        limit = min(self._event[:2], key=lambda own: np.abs(own - y).min())
        size, near = np.median(distances) or 1.0, np.argsort(distances)[: max(len(y) // 2, 3)]
        scales: dict[str, Callable[[Array], Array]] = {"plain": lambda values: values - limit}
        if distances.max() > 5 * size:
            scales["bent"] = lambda values: size * np.arcsinh((values - limit) / size)

        logarithms = _logarithms(space)
        options = [(name, logarithms) for name in scales]
        if any(logarithms):  # loads often add up, whatever their distributions
            options.append(("plain", (None,) * len(logarithms)))
        found = {
            (name, warps): _trained(
                space, evidence.U, scales[name](y)[:, None], warps, Layout(), guides, (name, warps)
            )
            for name, warps in options
        }
        best = min(found, key=lambda option: np.mean(np.sqrt(np.abs(found[option][1][near]))))
        scale, model = scales[best[0]], found[best][0]
        below, above = scale(np.array(self._event[:2]))
        factor, posterior = self._surprise(space.points(evidence.U), y), posterior_of(model, "std")
        self._last, (own,) = (posterior, scale, len(y)), posterior.errors.spreads
        wider = dataclasses.replace(own, signal=factor * own.signal, loss=factor * own.loss)
        model = with_error_model(model, dataclasses.replace(posterior.errors, spreads=(wider,)))
        return LimitState(model, self.unknowns, Event(below, above, self._event.is_between))

    def _surprise(self, X: Array, y: Array) -> float:
        """Tuning on few runs makes a model too sure. Its latest forecasts tell by how much."""
        if self._last:
            posterior, scale, count = self._last
            errors = posterior.mean(X[count:])[:, 0] - scale(y[count:])
            deviations = posterior.deviations(X[count:], np.ones((len(errors), 1)))[:, 0]
            self._surprises += (errors / deviations).tolist()
        return max(
            float(np.sqrt(np.mean(np.square(self._surprises[-_RECENT_RUNS:])))), _LEAST_SURPRISE
        )

    def model_and_nodes(
        self, space: Space, evidence: Evidence, guides: Guides, rng: "np.random.Generator"
    ) -> tuple[Model, Array]:
        state = self.limit_state(space, evidence, guides)
        sample = self._sample and self._sample.renewed(state, 2**13).renewed(state, 2**13)
        if not sample or self._narrow_plans or not sample.standard_error < sample.value / 10:
            sample = FailureSample.searched(state, 2**13, rng, lambda: None)[0]
        self._sample, doubtful = sample, sample.doubtful(DOUBT)
        is_narrow = sample.value > 0 and sample.doubtful().sum() < 4 * self._tol * sample.value
        if is_narrow:
            low, high = sample.interval(sample.path_values(), self._level, with_sampling=False)
            is_narrow = max(sample.value - low, high - sample.value) <= self._tol * sample.value
        self._narrow_plans = self._narrow_plans + 1 if is_narrow else 0
        rows = resampled(doubtful if doubtful.any() else np.ones(len(doubtful)), _NODES, rng)
        return state.model, sample.U[rows]

    def _weights(self, variances: Array) -> Array:
        """A point is settled by losing a share of its variance, however large that is."""
        return np.asarray(1 / np.maximum(variances, 1e-14))
