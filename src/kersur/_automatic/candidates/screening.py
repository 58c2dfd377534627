"""From proposals to the Gaussian processes that get a fit."""

import dataclasses
import functools

from ..._gp.dataset import Dataset
from ..._gp.spec import Spec
from ..._gp.tuning import MOST_SITES, SEARCH_SITES
from ..._runtime.budget import is_out_of_time
from ..._runtime.tasks import run_jobs
from ..config import Config
from ..validation.folds import Folds
from .grouping import with_shared_kernels
from .noise import Noise, reweighted, varying_noise
from .process import GaussianProcess
from .proposals import Proposals, pilot


def _most_processes(data: Dataset, folds: Folds, config: Config) -> int:
    """Each costs n³ operations, so more sites allow fewer."""
    if len(data) > min(folds.dense_sites, MOST_SITES) or not config.may_average:
        return 1
    return 2 if len(data) > SEARCH_SITES else 3


def process_candidates(
    groups: list[Proposals], data: Dataset, folds: Folds, config: Config
) -> tuple[list[GaussianProcess], Dataset]:
    """Also return the data, with weights that follow any varying noise."""
    noises: list[Noise | None] = [None] * len(groups)
    if not is_out_of_time("varying noise"):
        noises = run_jobs([functools.partial(varying_noise, g.best(), data) for g in groups])
    candidates, most = [], _most_processes(data, folds, config)
    modes: list[Proposals] = []
    outputs: list[Proposals] = []
    for group, noise in zip(groups, noises, strict=True):
        if noise:
            data = reweighted(data, group.best(), noise.log_noise)
            candidates.append(GaussianProcess(group.best(), config, noise))
        else:
            (modes if group.best().pool_outputs else outputs).append(group.screened(most))
    if config.groups is None and data.gradients is None:
        outputs = with_shared_kernels(outputs, data)
    found = [each for group in outputs + modes for each in group.found]
    return candidates + [GaussianProcess(p.spec, config, prior=p.weight) for p in found], data


def process_after(before: Spec, start: Spec, data: Dataset, config: Config) -> GaussianProcess:
    """Return the one for weaker modes, which starts from the kernel of the modes before.

    From a wide kernel alone, the search could take a wiggly mode for noise.
    """
    if not start.terms:
        start = start.with_kernel_of(before if before.is_plain else before._replace(terms=()))
    fixed = dataclasses.replace(config, input_warps=start.input_warps)
    return GaussianProcess(pilot(start, data).best(), fixed)
