"""The mean of one layered model for each fold, as a candidate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._checks.arrays import Array
from ...._checks.exceptions import warn
from ...._checks.samples import Layout
from ...._gp.dataset import Dataset
from ...._gp.prediction import dense_model
from ...._gp.spec import Spec
from ...._gp.tuning import MOST_SITES
from ...._models import tree
from ...._models.base import Model, tree_of, values_at
from ...._models.metrics import rms
from ...._models.surrogate import surrogate_of
from ...._models.warps import unwarped
from ...._runtime.budget import is_out_of_time
from ...config import Config, SizeGoal
from ...fitted import Fitted, Known
from ...validation.covariance import ErrorCovariance
from ...validation.folds import Folds
from ..distillation import Distillation
from .halving import Halving, Split, Trial, score_of
from .scaling import Samples, scalings

# With fewer sites than this, any design has gaps that a network could swing in.
_FEW_SITES = 100
_GAP_POINTS = 1000
# With fewer sites, networks seldom beat a Gaussian process.
_FEWEST_SITES = 150
# No network came below this share of the deviation on a function that kernels suit.
_TOO_EXACT = 1e-4
# Networks whose score can't come within this factor of the processes' would get little weight.
_USEFUL = 1.4


def allowed_operations(sites: Dataset, are_modes: bool) -> float:
    """Return those of one network, which grow about as the time of the other candidates does."""
    outputs = min(sites.Y.shape[1], 3) if are_modes else sites.Y.shape[1]
    return float(3e8 * (max(len(sites), _FEW_SITES) / 256) ** 0.75 * outputs)


def mean_of(models: Sequence[Model], weights: Array) -> Model:
    if len(models) == 1:
        return models[0]
    count, q, centers = len(models), models[0].q, models[0].centers
    shares = np.repeat(weights / weights.sum(), q)
    root = tree.WeightedSum(tuple(map(tree_of, models)), np.tile(np.arange(q), count), shares)
    return surrogate_of(root, Layout(), np.array([centers.min(axis=0), centers.max(axis=0)]))


class _GapFiller(NamedTuple):
    """A Gaussian process whose values join the samples where those leave gaps."""

    covariance: ErrorCovariance
    points: Array
    doubts: Array

    @classmethod
    def of(cls, covariance: ErrorCovariance, rmse: float) -> "_GapFiller":
        distillation, count = Distillation(covariance, rmse), max(_GAP_POINTS, len(covariance.data))
        rows = np.flatnonzero(distillation.is_in_gap[:count] | (len(covariance.data) < _FEW_SITES))
        return cls(
            covariance,
            distillation.points[rows],
            distillation.doubts[rows] * distillation.own_rmse**2,
        )

    def samples(self, sites: Dataset, outputs: Sequence[int]) -> Samples:
        """Return what it predicts from these sites alone, in its own columns among the outputs."""
        spec, own = self.covariance.spec, self.covariance.data
        model = dense_model(
            spec.unwarped_copy(), own.take(np.isin(own.ids, sites.ids)).first(MOST_SITES)
        )
        Y = np.full((len(self.points), len(outputs)), np.nan)
        Y[:, list(map(outputs.index, spec.outputs))] = unwarped(
            spec.output_warps, values_at(model, self.points)
        )
        return Samples(unwarped(spec.input_warps, self.points), Y, 1.0 * ~np.isnan(Y), self.doubts)


def _gain_from_averaging(trial: Trial, errors: Array, X: Array) -> Array:
    """Return the error of the networks' mean over that of one, from how they differ at X.

    The part of the squared error in which K networks differ falls to 1/K of itself in their mean.
    """
    values = np.array([trial.scaling.values(member.network, X) for member in trial.members])
    scatter = np.abs(values - values.mean(axis=0)).mean(axis=(0, 1)) * trial.scaling.units
    typical = np.abs(errors).sum(axis=0) / np.count_nonzero(errors, axis=0).clip(1)
    shares = (scatter / (typical + 1e-300)) ** 2
    return np.asarray(np.sqrt(np.maximum(1 - shares, 1 / len(values))))


def _gain_in_training(
    trial: Trial, splits: Sequence[Split], finished: Fitted, samples: Samples
) -> Array:
    """Return the median training error of the finished model over that of the folds' networks.

    It is small if those had not converged, or if some of them were stuck.
    """
    scaling = trial.scaling

    def median_error(values: Array, own: Samples) -> Array:
        # Zeros stand for missing values.
        sizes = np.ma.masked_equal(np.abs(scaling.errors(values, own)), 0)
        return np.asarray(np.ma.median(sizes, axis=0).filled(np.nan))

    before = [
        median_error(scaling.values(member.network, split.training.X), split.training)
        for member, split in zip(trial.members, splits, strict=True)
    ]
    return np.asarray(median_error(finished.values(samples.X), samples) / np.median(before, axis=0))


class Layers(NamedTuple):
    """`processes` give the outputs, the scales to start on, and the error that is worth reaching.

    `others` are further specs whose scales are worth a start.
    """

    processes: Sequence[Fitted]
    others: Sequence[Spec]
    config: Config

    def fit(self, data: Dataset, folds: Folds) -> Fitted | None:
        covariances = [each.covariance for each in self.processes if each.covariance]
        outputs, config = [c for each in self.processes for c in each.outputs], self.config
        sites, are_modes = data.of_team(outputs), covariances[0].spec.pool_outputs
        units = SizeGoal().error_weights(sites, are_modes)[0]
        options = scalings(covariances, self.others, sites, units)

        def errors_of(predicted: Array) -> Array:
            tested = sites.take(np.flatnonzero(~np.isnan(predicted[sites.ids]).all(axis=1)))
            return np.nan_to_num(options[0].errors(predicted[tested.ids], Samples.of(tested)))

        known = errors_of(np.hstack([each.out_of_fold for each in self.processes]))
        fillers = [
            _GapFiller.of(each, rms(known))
            for each in covariances
            if each.gaps or len(each.data) < _FEW_SITES
        ]

        def samples(some: Dataset) -> Samples:
            return Samples.joined([Samples.of(some), *(f.samples(some, outputs) for f in fillers)])

        pairs = list(folds.splits(sites))[: None if config.may_average else 1]
        splits = [
            Split(samples(training), Samples.of(validation)) for training, validation in pairs
        ]
        operations = allowed_operations(sites, are_modes) * (2 if len(splits) == 1 else 1)
        halving = Halving(options, splits, operations * (3 if config.is_thorough else 1), config)
        to_beat = math.inf if config.layers or config.is_thorough else _USEFUL * score_of(known)
        best = min(halving.trials(to_beat), key=lambda trial: trial.score, default=None)
        if best is None or best.score > 2 * to_beat:
            return None
        scaling, predicted = best.scaling, folds.no_predictions(len(outputs))
        for member, (_, validation) in zip(best.members, pairs, strict=True):
            predicted[validation.ids] = scaling.values(member.network, validation.X)
        probes = unwarped(covariances[0].spec.input_warps, covariances[0].probes().like_sites(2000))
        every = samples(sites)
        # A network that is stuck in a poor arrangement shows that in its training error.
        finished = sorted(halving.finished(best, every), key=lambda m: m.prior.variance)
        weights = np.array([1 / member.prior.variance for member in finished])
        model = mean_of([scaling.model(member.network) for member in finished], weights)
        function = tuple(outputs), scaling.spec.input_warps, model, scaling.spec.output_warps
        unseen = Known(scaling.model(best.members[0].network))
        gain = _gain_from_averaging(best, errors_of(predicted), probes)
        fitted = Fitted(*function, predicted, unseen, gain=gain)
        # The error on new points falls about as the training error does. The root leaves a margin.
        likely = np.sqrt(_gain_in_training(best, splits, fitted, every))
        return fitted._replace(likely_gain=np.fmin(likely / gain, 1))


def layered_candidates(
    processes: Sequence[Fitted], others: Sequence[Spec], data: Dataset, config: Config
) -> list[Layers]:
    """Return one for each team of outputs that layers may help, or that must have them."""
    teams: dict[object, list[Fitted]] = {}
    for process in processes if config.layers is not False else ():
        covariance = process.covariance
        assert covariance is not None
        sites, is_listed = covariance.data, process.outputs[0] in config.layered_outputs
        may_help = len(sites) >= _FEWEST_SITES and process.relative_error(data) > _TOO_EXACT
        may_help = may_help and not sites.far.any() and not config.specs
        if not (covariance.spec.terms and len(sites.bulk) >= 6):
            if config.layers:
                warn("Layers need an output that varies, and at least 6 distinct samples.")
        elif config.layers or ((is_listed or may_help) and not is_out_of_time("layers")):
            team = process.outputs if config.groups else covariance.spec.pool_outputs
            teams.setdefault(team, []).append(process)
    return [Layers(team, others, config) for team in teams.values()]
