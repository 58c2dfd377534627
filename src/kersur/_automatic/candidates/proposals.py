"""Finding the Gaussian processes that are worth a fit.

A pilot fit gives each group of outputs a plain kernel. The likelihood then proposes warps, and on
the best scales other shapes of kernel. Leave-one-out errors screen all those that were proposed.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.exceptions import warn
from ..._gp.choice import choose_kernel, on_representatives, polished, quick_kernel
from ..._gp.dataset import Dataset
from ..._gp.directions import with_directions
from ..._gp.latent import with_latent_coordinates
from ..._gp.prediction import left_out_predictions
from ..._gp.spec import Spec
from ..._gp.sums import with_sum
from ..._gp.tuning import FEWEST_SITES, MOST_SITES, ROUND_COST, SCREENING_SITES, SEARCH_SITES
from ..._gp.warp_family import sampled_logarithms
from ..._gp.warps import with_warps
from ..._runtime.budget import affordable_rows, current_budget, is_out_of_time
from ..._runtime.tasks import run_jobs
from ..config import Config
from ..validation.coverage import rmse_between_levels
from ..validation.folds import EXACT
from ..validation.weights import (
    is_clearly_better,
    model_weights,
    optimism,
    scaled_errors,
    with_unseen,
)

# For each keyword of `surrogate` that forces or forbids a shape: its name, and what proposes it.
SHAPES: dict[str, tuple[str, Callable[[Spec, Dataset, bool], Spec | None]]] = {
    "additive": ("sums", with_sum),
    "oblique": ("oblique directions", with_directions),
    "latent": ("latent coordinates", with_latent_coordinates),
}
# A proposal with a smaller weight is not worth the time of a fit.
_LEAST_WEIGHT = 0.1
# A proposal with this many times the error of another, by every measure, gets no other shapes.
_HOPELESS = 2.0


class Proposal(NamedTuple):
    spec: Spec
    left_out: Array  # its predictions of the first sites, each without that site
    between_levels: float = 0.0  # its relative RMSE there, which those predictions don't show
    weight: float = 1.0  # that the screening has given it


class Proposals(NamedTuple):
    """Those for one group of outputs. `sites` are the ones that they are screened on."""

    sites: Dataset
    found: list[Proposal]

    def errors(self) -> Array:
        predictions = np.array([each.left_out for each in self.found])
        return scaled_errors(
            predictions, self.sites, (each.spec.output_warps for each in self.found)
        )

    def rmse(self) -> float:
        """Return that of the best one, over the outputs' deviations."""
        return float(np.sqrt(np.mean(self.errors()[..., 0] ** 2, axis=(1, 2)).min()))

    def weights(self) -> Array:
        tuned_on = min(len(self.sites), SEARCH_SITES)
        errors = with_unseen(self.errors(), [each.between_levels for each in self.found])
        return model_weights(errors, optimism([each.spec for each in self.found], tuned_on))

    def best(self) -> Spec:
        return self.found[int(self.weights().argmax())].spec

    def leaders(self) -> list[Spec]:
        """Return the best without an output warp and the best with one, unless either is hopeless.

        A kernel's shape can gain several times on one scale and nothing on the other.
        """
        errors, is_warped = self.errors(), np.array([any(p.spec.output_warps) for p in self.found])
        weights, sizes = self.weights(), np.abs(errors)
        # One wild prediction can rule the RMSE, so the median error is a second chance.
        sizes = np.hstack([np.sqrt(np.mean(sizes**2, axis=(1, 2))), np.median(sizes, axis=(1, 2))])
        classes = filter(len, map(np.flatnonzero, (~is_warped, is_warped)))
        best = [own[weights[own].argmax()] for own in classes]
        limits = _HOPELESS * sizes[best].min(axis=0)
        return [self.found[k].spec for k in best if (sizes[k] <= limits).any()]

    def screened(self, most: int) -> "Proposals":
        """Return those with the largest weights in their average, with the heaviest first."""
        weights = self.weights()
        order = np.argsort(-weights, kind="stable")[:most]
        least = min(_LEAST_WEIGHT, weights.max())
        return self._replace(
            found=[self.found[k]._replace(weight=weights[k]) for k in order if weights[k] >= least]
        )


def proposal(spec: Spec, sites: Dataset) -> Proposal:
    count = max(affordable_rows(SEARCH_SITES, 2), FEWEST_SITES)
    between_levels = 0.0 if is_out_of_time() else rmse_between_levels(spec, sites.first(count))
    return Proposal(spec, left_out_predictions(spec, sites, count), between_levels)


def pilot(start: Spec, data: Dataset) -> Proposals:
    sites = data.of_outputs(start.outputs).bulk
    spec = choose_kernel(start, sites)
    return Proposals(sites := sites.first(MOST_SITES), [proposal(spec, sites)])


def _on_first_sites(
    change: Callable[[Spec, Dataset], Spec | None], spec: Spec, sites: Dataset
) -> Spec | None:
    """Let the likelihood change a spec, on as many sites as a search has time for."""
    some = sites.first(max(affordable_rows(SEARCH_SITES, ROUND_COST), FEWEST_SITES))
    if len(spec.outputs) == 1:
        return (changed := change(spec, some)) and polished(changed, some)
    changed = change(*on_representatives(spec, some))
    return changed and polished(spec.with_kernel_of(changed), some)


def _with_scales(
    spec: Spec, sites: Dataset, whole: Dataset, inputs: bool, output: bool
) -> list[Proposal]:
    """Start from the logarithms of the inputs that were sampled on that scale."""
    found = []
    if inputs and (logarithms := sampled_logarithms(whole.X)):
        start = spec._replace(input_warps=logarithms)
        logged = quick_kernel(start, sites.first(SCREENING_SITES)).spec
        found = [
            proposal(each, sites) for each in (spec, polished(logged, sites.first(SEARCH_SITES)))
        ]
        spec, found = Proposals(sites, found).best(), found[1:] * (not output)
    bend = functools.partial(with_warps, whole=whole, inputs=inputs, output=output)
    bent = None if is_out_of_time() else _on_first_sites(bend, spec, sites)
    return found + ([proposal(bent, sites)] if bent else [])


def _with_shape(
    keyword: str, spec: Spec, sites: Dataset, whole: Dataset, config: Config
) -> list[Proposal]:
    """Once the shape is known, the warps get another look."""
    is_forced = bool(config.switch(keyword))

    def shape(start: Spec, some: Dataset) -> Spec | None:
        return SHAPES[keyword][1](start, some, is_forced)

    if (is_out_of_time() and not is_forced) or not (shaped := _on_first_sites(shape, spec, sites)):
        return []
    bend = functools.partial(
        with_warps, whole=whole, inputs=config.may_warp_inputs, output=False, keeps_logarithms=False
    )
    bent = None if is_out_of_time() else _on_first_sites(bend, shaped, sites)
    return [proposal(each, sites) for each in (shaped, bent) if each]


def _extended(
    groups: list[Proposals], jobs: Sequence[tuple[int, Callable[[], list[Proposal]]]]
) -> list[Proposals]:
    groups = [group._replace(found=list(group.found)) for group in groups]
    results = run_jobs([job for _, job in jobs])
    for (position, _), found in zip(jobs, results, strict=True):
        groups[position].found.extend(found)
    return groups


def proposed(
    starts: Sequence[Spec], data: Dataset, config: Config, importance: Array | None = None
) -> list[Proposals]:
    """Return the proposals for each start.

    `importance` is below 1 for an output that is only a small share of a field.
    """
    with current_budget().share(0.4):
        jobs = [functools.partial(pilot, start, data) for start in starts]
        groups: list[Proposals] = run_jobs(jobs)
    wholes = [data.of_outputs(start.outputs) for start in starts]

    def can_improve(position: int) -> bool:
        group, outputs = groups[position], list(starts[position].outputs)
        share = 1.0 if importance is None else importance[outputs].max()
        # Below that error, a change would only fit the rounding of data in single precision.
        return len(group.sites) >= FEWEST_SITES and group.rmse() * share > 10 * EXACT

    with current_budget().share(0.5):
        scales = []
        for g, (sites, ((spec, *_),)) in enumerate(groups):
            job = functools.partial(_with_scales, spec, sites, wholes[g], config.may_warp_inputs)
            bends_output = [False] * config.may_warp_inputs + [True] * config.may_warp(spec)
            if spec.terms and can_improve(g):
                scales += [(g, functools.partial(job, each)) for each in bends_output]
        groups = _extended(groups, scales)
        is_out_of_time(*["warps"] * bool(scales))
    shapes = [
        (g, functools.partial(_with_shape, keyword, spec, group.sites, wholes[g], config))
        for g, group in enumerate(groups)
        for keyword in SHAPES
        if (switch := config.switch(keyword)) or (switch is None and can_improve(g))
        for spec in group.leaders()
        if spec.terms
    ]
    before, groups = groups, _extended(groups, shapes)
    is_out_of_time(
        *(name for key, (name, _) in SHAPES.items() if shapes and config.switch(key) is None)
    )
    if any(map(config.switch, SHAPES)):  # then only what has that shape counts
        groups = [
            new._replace(found=new.found[len(old.found) :] or old.found)
            for new, old in zip(groups, before, strict=True)
        ]
    return groups


def warn_of_stale_forms(groups: list[Proposals], data: Dataset, config: Config) -> None:
    """A sum or a matrix gamma that suited the few samples of a structure may not suit more."""
    for position, group in enumerate(groups if config.specs else ()):
        spec, own, *_ = group.found[0]
        if spec.terms and not spec.is_plain and not is_out_of_time():
            plain = pilot(spec._replace(terms=()), data)
            if is_clearly_better(plain.found[0].left_out, own, group.sites):
                warn(
                    f"The structure's kernel {position} doesn't suit these data: a plain kernel "
                    f"has {plain.rmse() / group.rmse():.2g} of its error. Leave out structure to "
                    "search again."
                )
