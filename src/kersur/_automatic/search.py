"""The search for structure: it keeps each move's proposal if held-out sites say that it is better.

Each fold makes the proposal anew from its own training sites, so the judges had no part in it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._checks.annotations import Executor
from .._checks.arrays import Array
from .._core.runtime import threads
from .._runtime.tasks import run_tasks
from .dataset import Dataset
from .deadline import Deadline
from .gp.choice import choose_kernel, polished, refined
from .gp.prediction import predictions
from .gp.tuning import FEWEST_SITES, SCREENING_SITES
from .holdout import EXACT, LARGEST_FOLD, Comparison, Holdout
from .moves.base import Move, Request
from .recipe import Recipe

# In place of a fold's number: nothing is held out.
ALL_SITES = -1
# So many folds run side by side, and then a proposal that is behind is dropped.
_FOLDS_AT_ONCE = 2
# Below this relative error, a move would only fit the rounding of data in single precision.
_ACCURATE = 10 * EXACT


class Candidate(NamedTuple):
    """One group of outputs in one fold."""

    recipe: Recipe
    predicted: Array  # with values at the fold's validation sites


class _Task(NamedTuple):
    fold: int
    recipes: list[Recipe]
    # A move, or "first" for a recipe's first kernel, or "last" for its tuning on all sites.
    step: Move | Literal["first", "last"]
    # What the first fold made of this step. The others take its families, and tune all else anew.
    examples: list[Recipe] | None = None
    is_forced: bool = False
    time_share: float = 1.0


@dataclasses.dataclass(eq=False, repr=False)
class _Worker:
    data: Dataset
    holdout: Holdout
    may_warp_inputs: bool
    deadline: Deadline

    def run(self, task: _Task) -> list[Candidate] | None:
        training, validation = self.holdout.split(self.data, task.fold)
        deadline, must_propose = (
            self.deadline.share(task.time_share),
            task.is_forced or bool(task.examples),
        )
        request = Request(
            task.recipes,
            training.bulk,
            self.data.bulk,
            must_propose,
            self.may_warp_inputs,
            deadline,
        )
        if (recipes := self._tuned(task, request)) is None:
            return None
        if task.step == "last":
            validation = validation.first(0)
        elif self.holdout.folds == 1:  # then the sites that the search has no room for judge too
            spare = request.whole.take(
                request.whole.ids > max(request.sites_of(r).ids.max(initial=-1) for r in recipes)
            )
            validation = max(validation, spare.take(slice(-LARGEST_FOLD, None)), key=len)
        candidates = []
        for recipe in recipes:
            predicted, sites = (
                self.holdout.no_predictions(len(recipe.outputs)),
                request.sites_of(recipe),
            )
            if len(sites) and len(validation):
                predicted[validation.ids] = predictions(recipe, sites, validation)
            candidates.append(Candidate(recipe, predicted))
        return candidates

    def _tuned(self, task: _Task, request: Request) -> list[Recipe] | None:
        recipes, deadline, sites = (
            task.recipes,
            request.deadline,
            list(map(request.sites_of, task.recipes)),
        )
        families = [example.family for example in task.examples or ()] or [None] * len(recipes)
        if not all(map(len, sites)):
            return recipes if request.must_propose else None
        if task.step == "last":
            return [refined(recipes[0], request.whole.of_outputs(recipes[0].outputs), deadline)]
        if task.step == "first":
            return [choose_kernel(recipes[0], sites[0], deadline, *task.examples or ())]
        is_late = deadline.has_passed and not request.must_propose
        has_kernels = any(recipe.terms for recipe in recipes)
        if is_late or not has_kernels or (proposed := task.step.propose(request)) is None:
            return recipes if request.must_propose else None
        return [polished(*each, deadline) for each in zip(proposed, sites, families, strict=True)]


def _sharing_time(tasks: list[_Task]) -> list[_Task]:
    """Tasks that must all get their turn each take a share of the time that is left then."""
    shares = np.minimum(threads() / np.arange(len(tasks), 0, -1), 1)
    return [task._replace(time_share=share) for task, share in zip(tasks, shares, strict=True)]


def _merged(candidates: Sequence[Candidate]) -> Array:
    """Return one group's predictions from several folds."""
    return np.asarray(np.fmax.reduce([candidate.predicted for candidate in candidates]))


class Search:
    """It holds the best recipe so far for each group of outputs in each fold.

    The first of `folds` gives the final recipes. Where sites are few and each one counts, that is
    an extra fold which holds out nothing.
    """

    def __init__(
        self,
        data: Dataset,
        holdout: Holdout,
        starts: list[Recipe],
        executor: Executor | None,
        deadline: Deadline,
        tick: Callable[[], object],
        may_warp_inputs: bool = False,
        importance: Array | None = None,
    ) -> None:
        """`importance` is below 1 for an output that is only a small share of a field."""
        self._importance = np.ones(data.Y.shape[1]) if importance is None else importance
        self.data, self.holdout, self._executor, self._tick = data, holdout, executor, tick
        self._worker = _Worker(data, holdout, may_warp_inputs, deadline)
        self.folds = list(range(holdout.folds))
        if len(data) <= SCREENING_SITES or not self.folds:
            self.folds.insert(0, ALL_SITES)
        self._best: dict[int, list[Candidate]] = {}
        first, *others = self.folds
        self.stop_at(deadline.share(0.6 if others else 1))
        self._best[first] = self._first_kernels([first], starts, [None] * len(starts))
        self.stop_at(deadline)
        later = self._first_kernels(others, starts, [[recipe] for recipe in self.recipes])
        for position, fold in enumerate(others):
            self._best[fold] = later[position * len(starts) : (position + 1) * len(starts)]

    def _first_kernels(
        self, folds: list[int], starts: list[Recipe], examples: Sequence[list[Recipe] | None]
    ) -> list[Candidate]:
        pairs = list(zip(starts, examples, strict=True))
        tasks = [
            _Task(f, [start], "first", example, True) for f in folds for start, example in pairs
        ]
        return [result[0] for result in self._run(tasks, shares_time=True) if result]

    def _run(self, tasks: list[_Task], shares_time: bool = False) -> list[list[Candidate] | None]:
        tasks = _sharing_time(tasks) if shares_time else tasks
        executor = self._executor if len(tasks) > 1 else None
        return run_tasks(self._worker, tasks, executor, self._tick)

    def stop_at(self, deadline: Deadline) -> None:
        self._worker = dataclasses.replace(self._worker, deadline=deadline)

    @property
    def recipes(self) -> list[Recipe]:
        return [candidate.recipe for candidate in self._best[self.folds[0]]]

    def fold_recipes(self, group: int) -> dict[int, Recipe]:
        return {fold: self._best[fold][group].recipe for fold in self.folds}

    def final_recipes(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        """Tune these recipes on all sites. The families race once more."""
        tasks = [_Task(ALL_SITES, [recipe], "last", is_forced=True) for recipe in recipes]
        return [result[0].recipe for result in self._run(tasks, shares_time=True) if result]

    def sites_of(self, groups: Sequence[int]) -> Dataset:
        """Return all sites, with the outputs of these groups in turn."""
        return self.data.with_columns([c for group in groups for c in self.recipes[group].outputs])

    def predicted(self, group: int) -> Array:
        return _merged([self._best[fold][group] for fold in self.folds])

    def relative_rmse(self, group: int) -> float:
        """Return the held-out RMSE of the group's least accurate output, over its deviation."""
        errors = self.holdout.relative_rmse(self.sites_of([group]), self.predicted(group))
        return float(np.nan_to_num(errors).max())

    def _can_improve(self, group: int) -> bool:
        recipe = self.recipes[group]
        is_judged = len(self.data.of_outputs(recipe.outputs)) >= FEWEST_SITES
        error = self.relative_rmse(group) * self._importance[list(recipe.outputs)].max()
        return bool(recipe.terms and is_judged and error > _ACCURATE)

    def _comparison(self, groups: list[int], proposed: dict[int, list[Candidate]]) -> Comparison:
        new = [_merged(each) for each in zip(*proposed.values(), strict=True)]
        old = [self.predicted(group) for group in groups]
        return self.holdout.compare(self.sites_of(groups), np.hstack(new), np.hstack(old))

    def _batches(self, move: Move, is_forced: bool, among: Sequence[int] | None) -> list[list[int]]:
        """Return the groups that change together, with the least accurate first."""
        groups = sorted(
            range(len(self.recipes)) if among is None else among,
            key=lambda group: -self.relative_rmse(group),
        )
        open_groups = groups if is_forced else list(filter(self._can_improve, groups))
        if move.is_joint:
            return [groups] if open_groups else []
        return [[group] for group in open_groups]

    def attempt(
        self, move: Move, is_forced: bool = False, among: Sequence[int] | None = None
    ) -> bool:
        """Try the move on these groups, or on all. Return False if time ran out."""
        batches = self._batches(move, is_forced, among)
        proposals: list[dict[int, list[Candidate]]] = [{} for _ in batches]
        alive, first, others = list(range(len(batches))), self.folds[:1], self.folds[1:]
        rounds = [
            others[top : top + _FOLDS_AT_ONCE] for top in range(0, len(others), _FOLDS_AT_ONCE)
        ]
        for folds in [first, *rounds]:
            if self._worker.deadline.has_passed and alive and not is_forced:
                return False
            keys = [(batch, fold) for batch in alive for fold in folds]
            tasks = [
                _Task(
                    fold,
                    [self._best[fold][group].recipe for group in batches[batch]],
                    move,
                    [candidate.recipe for candidate in proposals[batch].get(first[0], ())],
                    is_forced,
                )
                for batch, fold in keys
            ]
            for (batch, fold), result in zip(keys, self._run(tasks, is_forced), strict=True):
                if result is not None:
                    proposals[batch][fold] = result
            alive = [batch for batch in alive if proposals[batch]]
            if not is_forced:
                alive = [
                    b for b in alive if self._comparison(batches[b], proposals[b]).may_be_better()
                ]
        for groups, proposed in ((batches[batch], proposals[batch]) for batch in alive):
            if is_forced or self._comparison(groups, proposed).is_better(move.least_gain):
                for fold, candidates in proposed.items():
                    for group, candidate in zip(groups, candidates, strict=True):
                        self._best[fold][group] = candidate
        return not (batches and self._worker.deadline.has_passed and not is_forced)
