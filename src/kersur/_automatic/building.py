"""The course of one call of `surrogate`, from stage to stage."""

from __future__ import annotations

from typing import NamedTuple

from .._checks.arrays import Array
from .._checks.exceptions import warn
from .._models.surrogate import Stages
from .dataset import Dataset
from .finishing import smallest, with_all_gradients, with_layers
from .full_size import full_size
from .holdout import Holdout
from .job import Job
from .noise import with_varying_noise
from .parts import Part

STEPS = 5


class Built(NamedTuple):
    data: Dataset  # without the outliers
    holdout: Holdout
    parts: list[Part]
    stages: Stages
    separate_outputs: tuple[int, ...]
    basis_optimism: Array | float
    skipped: tuple[str, ...]


def build(job: Job, finds_outliers: bool) -> Built:
    if job.options.additive and job.options.free_centers:
        warn("free_centers has no effect with additive=True: the centres of a sum can't move.")
    deadline = job.setting.deadline
    if job.options.layers or job.options.layered_groups:
        job.setting = job.with_time(0.5)
    data, table, parts = full_size(job, finds_outliers)
    parts = with_varying_noise(job, table, parts)
    parts = smallest(job, data, table, parts)
    if data.gradients is not None:
        parts = with_all_gradients(job, data, table, parts)
    job.setting = job.setting._replace(deadline=deadline)
    parts = with_layers(job, data, table, parts)
    job.bar.update(STEPS)
    stages = job.stages(data, table, parts)
    optimism = table.basis_optimism(sum(map(len, stages.groups)))
    skipped = tuple(dict.fromkeys(job.skipped))
    return Built(data, job.setting.holdout, parts, stages, table.separate, optimism, skipped)
