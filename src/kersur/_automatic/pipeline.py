"""The steps of `surrogate`, in their order, and the share of `max_time` that each gets.

clean → encode the outputs → fit candidates → weight them → shrink → calibrate → report
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._checks.arrays import Array
from .._gp.dataset import Dataset
from .._gp.spec import Spec
from .._models.base import Model, landmarks
from .._models.surrogate import Surrogate, with_failures
from .._runtime.budget import Budget, current_budget, is_out_of_time
from .._runtime.progress import Progress
from .._runtime.tasks import run_jobs
from .assembly import Assembled, assembled
from .candidates.coarse import with_coarse_model
from .candidates.gradients import hermite_candidates
from .candidates.layers.candidate import layered_candidates
from .candidates.proposals import proposed, warn_of_stale_forms
from .candidates.screening import process_after, process_candidates
from .candidates.weighting import weighted
from .config import Config
from .fitted import Average, Candidate, Fitted
from .inputs.failed import failure_region
from .inputs.far_inputs import warn_of_far_inputs
from .inputs.outliers import without_outliers
from .inputs.reading import Reading
from .outputs.latent import LatentOutputs, latent_outputs
from .outputs.rank import useful_rank
from .report import SurrogateInfo, summary
from .shrink.students import smallest
from .validation.estimate import Assessment
from .validation.folds import Folds

# Each step in turn may use this share of the time that is left. What it doesn't use goes on.
_SHARES = {
    "outliers": 0.1,
    "outputs": 0.2,
    "search": 0.4,
    "processes": 0.6,
    "others": 0.6,
    "modes": 0.7,
    "shrinking": 0.7,
}
STEPS = len(_SHARES)
# Of a field, so many groups of modes get a search. The later ones start from the kernel before.
_LEADING_GROUPS = 3


def _step(name: str, bar: Progress) -> Budget:
    bar.update(list(_SHARES).index(name), name)
    return current_budget().share(_SHARES[name])


def _fitted(candidates: Sequence[Candidate], data: Dataset, folds: Folds) -> list[Fitted]:
    jobs = [functools.partial(each.fit, data, folds) for each in candidates]
    return [fitted for fitted in run_jobs(jobs) if fitted]


def _averaged(
    starts: list[Spec], latent: LatentOutputs, folds: Folds, config: Config, bar: Progress
) -> tuple[Average, Dataset]:
    """Fit the candidates for these groups of outputs, and weight them."""
    with _step("search", bar):
        groups = proposed(starts, latent.data, config, latent.importance)
        warn_of_stale_forms(groups, latent.data, config)
        candidates, data = process_candidates(groups, latent.data, folds, config)
    with _step("processes", bar):
        members = _fitted(candidates, data, folds)
    processes = weighted(members, data, config).processes
    with _step("others", bar):
        members += _fitted(hermite_candidates(processes, data), data, folds)
        leaders = [spec for group in groups for spec in group.leaders()]
        # One at a time, since their own jobs share the cores.
        for layers in layered_candidates(processes, leaders, data, config):
            members += filter(None, [layers.fit(data, folds)])
    return weighted(members, data, config), data


def _with_later_modes(
    average: Average, later: list[Spec], data: Dataset, latent: LatentOutputs, config: Config
) -> Average:
    """Add groups of modes for as long as they pay."""
    assert latent.field is not None
    folds, count = average.covariances[0].folds, len(latent.separate)

    def more() -> Iterator[Array]:
        nonlocal average
        for start in later:
            if config.modes is None and is_out_of_time("further modes"):
                return
            with current_budget().share(0.5):
                process = process_after(average.covariances[-1].spec, start, data, config)
                members = _fitted([process], data, folds)
                members += _fitted(hermite_candidates(members, data), data, folds)
            average = average.beside(weighted(members, data, config))
            yield average.expected(data)[:, list(start.outputs)]

    if config.modes is not None:
        list(more())
        return average
    leading = average.expected(data)[:, count:]
    rank = useful_rank(latent.field, leading, more(), latent.truncation_tol)
    return average.first_outputs(count + rank)


def _modelled(data: Dataset, folds: Folds, config: Config, bar: Progress) -> Assembled:
    """Return the model of clean data, with what its held-out predictions show."""
    with _step("outputs", bar):
        latent = latent_outputs(data, config)
    starts = latent.starts()
    leading = len(latent.separate) + _LEADING_GROUPS if latent.field else len(starts)
    # Models that are asked to be small take as long again.
    with current_budget().share(0.5 if config.goal.limits_size else 1):
        with current_budget().share(0.6 if latent.field else 1):
            average, table = _averaged(starts[:leading], latent, folds, config, bar)
        if latent.field:
            with _step("modes", bar):
                average = _with_later_modes(average, starts[leading:], table, latent, config)
    output_map = latent.output_map(average.weights.shape[1])
    with _step("shrinking", bar):
        average = smallest(average, table, output_map.units(data.Y), config)
    return assembled(average, table, output_map)


def _box(reading: Reading, data: Dataset, coarse: Model | None) -> Array:
    """Return the corners of the samples that the model has learned from."""
    runs, sites = data.own_runs()
    X = reading.samples.X[runs.rows[~data.far[sites]]]
    X = X if coarse is None else np.concatenate([X, landmarks(coarse)])
    return np.array([X.min(axis=0), X.max(axis=0)])


def trained(
    reading: Reading, data: Dataset, config: Config, bar: Progress, coarse: Model | None = None
) -> tuple[Surrogate, SurrogateInfo]:
    """Train on one level of runs. `coarse` is the model of any coarser ones."""
    if coarse is not None and not config.goal.allows(len(coarse.centers)):
        raise ValueError(
            f"The coarse model has {len(coarse.centers)} centres, more than max_centers."
        )
    with current_budget().share(0.5 if coarse else 0.6 if reading.subsample else 1):
        with _step("outliers", bar):
            data = without_outliers(data, config)
        folds = Folds(data)
        whole, use = _modelled(data, folds, config, bar), None
    if coarse is not None:
        train = functools.partial(_modelled, bar=bar)
        use = with_coarse_model(coarse, whole, data, folds, config, train)
        whole = use.model

    assessment = Assessment(whole.held_out, data, config.bounds)
    errors = use.with_coarse_errors(assessment.error_model()) if use else assessment.error_model()
    stages = whole.stages._replace(encoding=data.encoding, bounds=config.bounds)
    left_out = reading.left_out(data)
    if reading.subsample:
        inliers = np.sort(data.runs.rows) if config.finds_outliers else None
        may_grow = not config.goal.limits_size and current_budget().end == math.inf
        stages, more = reading.subsample.refitted(stages, inliers, may_grow)
        left_out = np.union1d(left_out, more)
    box = _box(reading, data, coarse if use and use.factors is not None else None)
    model = stages.model(reading.samples.layout, box, errors)
    model = with_failures(model, failure_region(reading, data))

    bar.update(STEPS)
    warn_of_far_inputs(data, reading.rows)
    return model, summary(model, whole, assessment, reading, data, left_out, use)
