"""The course of one run of `surrogate`: outliers, the search, the parts, and their sizes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._checks.annotations import Executor
from .._checks.arrays import Array
from .._checks.exceptions import warn
from .._checks.samples import MOST_SEPARATE_OUTPUTS
from .._models.metrics import rms
from .._models.surrogate import Stages
from .._models.warps import Warp, Warps, unwarped
from .._runtime.progress import Progress
from .dataset import Dataset
from .deadline import Deadline
from .fields.challenge import better_alone
from .fields.decomposition import MOST_MODES, Decomposition, mode_groups
from .fields.logarithm import field_warps, is_positive_over_decades
from .fields.modes import more_modes
from .gp.choice import choose_kernel
from .gradients import with_gradients
from .grouping import joined, shared_kernels
from .holdout import Holdout
from .moves import MOVES
from .options import Options
from .outliers import find_outliers, still_outliers
from .parts import DENSE_SITES, PART_COST, Part, Setting, train_part
from .recipe import Recipe
from .search import Search
from .sizing import shared_goals, sized_part
from .structure import terms_of
from .table import Table
from .thinning import MARGIN, SizeGoal
from .warp_family import spans_decades

STEPS = 5
# Of a field, so many groups of modes have a say in the structure.
_LEADING_GROUPS = 3
# With fewer centres than this for each part, they are shared.
_FEWEST_CENTERS_PER_PART = 5


class Built(NamedTuple):
    data: Dataset  # without the outliers
    holdout: Holdout
    parts: list[Part]
    stages: Stages
    separate_outputs: tuple[int, ...]
    basis_optimism: Array | float
    skipped: tuple[str, ...]


def _kept_positive(Y: Array, warps: Warps, field: list[int]) -> Warps:
    """Outputs that are positive over decades stay so, even where no logarithm helped."""
    is_wide = spans_decades(Y)
    if field:
        is_wide[field] |= is_positive_over_decades(Y[:, field])
    return tuple(
        warp or (Warp("positive", knee=float(low)) if wide else None)
        for warp, wide, low in zip(warps, is_wide, np.nanmin(Y, axis=0), strict=True)
    )


class Builder:
    def __init__(
        self,
        data: Dataset,
        options: Options,
        goal: SizeGoal,
        seed: int,
        deadline: Deadline,
        executor: Executor | None,
        bar: Progress,
    ) -> None:
        self._data, self._options, self._goal = data, options, goal
        self._executor, self._bar = executor, bar
        self._setting = Setting(Holdout(data), seed, deadline)
        self._skipped: list[str] = []

    def _with_time(self, share: float) -> Setting:
        return self._setting._replace(deadline=self._setting.deadline.share(share))

    def _decomposed(self, field: Dataset, outputs: list[int]) -> Decomposition:
        given, has_one_unit = self._options.output_warps, self._goal.tol is not None
        warps = field_warps(field) if given is None else tuple(given[c] for c in outputs)
        deadline = self._with_time(0.1).deadline
        return Decomposition(field, warps, self._options.input_warps, has_one_unit, deadline)

    def _table(self, data: Dataset, separate: tuple[int, ...]) -> Table:
        return Table(data, separate, self._decomposed)

    def _groups(self, table: Table) -> list[tuple[int, ...]]:
        """Return the columns of the table that share a kernel at first."""
        count, columns = len(table.separate), table.data.Y.shape[1]
        if self._options.groups is not None:
            return self._options.groups
        rank = min(self._options.modes or columns, columns) - count
        modes = mode_groups(rank) if table.field else []
        return [(c,) for c in range(count)] + [tuple(count + c for c in group) for group in modes]

    def _starts(self, table: Table) -> list[Recipe]:
        options, data, starts = self._options, table.data, []
        for position, group in enumerate(self._groups(table)):
            # Outputs that are missing in other rows can't share centres.
            patterns: dict[bytes, list[int]] = {}
            for c in (c for c in group if c < data.Y.shape[1]):
                patterns.setdefault((data.output_weights[:, c] > 0).tobytes(), []).append(c)
            for members in patterns.values():
                start = Recipe.unwarped(data, members)
                start = start._replace(
                    input_warps=options.input_warps or start.input_warps,
                    has_one_unit=members[0] >= len(table.separate),
                )
                if options.output_warps and members[0] < len(table.separate):
                    warps = tuple(options.output_warps[table.separate[c]] for c in members)
                    start = start._replace(output_warps=warps)
                if options.kernels:
                    k, reg = options.kernels[position]
                    start = start._replace(
                        terms=terms_of(k, data.X.shape[1]), reg=reg / data.weight_unit
                    )
                starts.append(start)
        return starts

    def _search(self, table: Table) -> tuple[Search, list[Recipe]]:
        """Also return the starts of the later modes, which have no say in the structure."""
        options, starts, (holdout, _, deadline) = self._options, self._starts(table), self._setting
        leading = len(starts) if not table.field else len(table.separate) + _LEADING_GROUPS
        # The final parts get what they need, or half of the time. Any later step halves the rest.
        needed = 8 * PART_COST * min(len(table.data), DENSE_SITES) ** 3 * len(starts[:leading])
        until = max(deadline.before(needed), deadline.share(0.5)).share(0.9)
        if self._goal[:2] != (None, None) or table.field or table.data.gradients is not None:
            until = until.share(0.5)
        self._bar.update(1, "kernels")
        may_warp = options.switch("input_warps") is None
        search = Search(
            table.data,
            holdout,
            starts[:leading],
            self._executor,
            until.share(0.6),
            self._bar.redraw,
            may_warp,
            table.importance,
        )
        search.stop_at(until)
        for move in MOVES:
            if (switch := options.switch(move.option)) is not False:
                self._bar.update(2, move.name)
                groups = None
                if move.option == "output_warps":  # a field's is decided before its modes are
                    groups = [
                        g
                        for g, r in enumerate(search.recipes)
                        if r.outputs[0] < len(table.separate)
                    ]
                if not search.attempt(move, bool(switch), groups):
                    self._skipped.append(move.name)
        return search, starts[leading:]

    def _parts(self, table: Table, search: Search, later: list[Recipe]) -> list[Part]:
        self._bar.update(3, "training")
        count, options = len(table.separate), self._options
        teams = [[group] for group in range(len(search.recipes))]
        if (
            options.groups is None
            and table.data.gradients is None
            and not self._setting.deadline.has_passed
        ):
            teams[:count] = shared_kernels(search, range(count))
        search.stop_at(self._with_time(0.2 if table.field else 0.4).deadline)
        recipes = search.final_recipes(
            [joined([search.recipes[g] for g in team]) for team in teams]
        )
        parts = []
        for position, (recipe, team) in enumerate(zip(recipes, teams, strict=True)):
            in_folds = {f: joined([search.fold_recipes(g)[f] for g in team]) for f in search.folds}
            parts.append(
                self._trained(
                    recipe, in_folds, table, 1 / (len(teams) - position + 2 * bool(later))
                )
            )
        return self._with_later_modes(table, parts, later) if table.field else parts

    def _trained(
        self, recipe: Recipe, in_folds: Mapping[int, Recipe], table: Table, share: float
    ) -> Part:
        self._bar.redraw()
        goal = SizeGoal(has_one_unit=recipe.has_one_unit)
        is_last_step = self._goal[:2] == (None, None) and table.data.gradients is None
        return train_part(
            recipe,
            in_folds,
            table.data,
            goal,
            self._with_time(share * (0.8 if is_last_step else 0.3)),
        )

    def _with_later_modes(self, table: Table, parts: list[Part], later: list[Recipe]) -> list[Part]:
        assert table.field is not None
        own = [part for part in parts if part.recipe.outputs[0] < len(table.separate)]
        modes, is_fixed = parts[len(own) :], self._options.modes is not None

        def train(start: Recipe, before: Recipe) -> Part | None:
            setting = self._with_time(0.25)
            if setting.deadline.has_passed and not is_fixed:
                self._skipped.append("further modes")
                return None
            # From a wide kernel alone, the search could take a wiggly mode for noise.
            if not start.terms:
                start = start.with_kernel_of(
                    before if before.is_plain else before._replace(terms=())
                )
            recipe = choose_kernel(
                start, table.data.of_outputs(start.outputs).bulk, setting.deadline
            )
            return self._trained(recipe, {}, table, 0.4)

        if is_fixed:
            for start in later:
                modes.append(train(start, modes[-1].recipe))  # type: ignore[arg-type]
            return own + modes
        # Half of the mean square that is allowed goes to the basis, and half to the centres.
        tol = MARGIN * (self._goal.tol or 0) / table.field.unit / math.sqrt(2)
        if any(warp and warp.kind == "log" for warp in table.field.warps):
            tol /= rms(np.nan_to_num(self._data.Y[:, table.others])) / math.sqrt(len(table.others))
        return own + more_modes(modes, later, table.field.losses, tol, train)

    def _stages(self, data: Dataset, table: Table, parts: list[Part]) -> Stages:
        groups = tuple(part.recipe.outputs for part in parts)
        warps = [warp for part in parts for warp in part.recipe.output_warps]
        columns = np.argsort(np.concatenate(groups))
        output_warps = table.output_warps(tuple(warps[c] for c in columns))
        if self._options.output_warps is None:
            output_warps = _kept_positive(data.runs.Y, output_warps, table.others)
        models = tuple(part.model for part in parts)
        return Stages(
            parts[0].recipe.input_warps, models, groups, table.basis(len(columns)), output_warps
        )

    def _better_alone(self, data: Dataset, table: Table, parts: list[Part]) -> tuple[int, ...]:
        """Return the outputs that should leave the basis."""
        if table.field is None or not self._options.may_separate:
            return ()
        stages, setting = self._stages(data, table, parts), self._with_time(0.3)
        assert stages.basis is not None
        by_basis = (
            stages.modes([part.predicted for part in parts]) @ stages.basis[:-1] + stages.basis[-1]
        )
        by_basis[data.ids] -= table.basis_optimism(len(stages.basis) - 1)
        like = Recipe.unwarped(data)._replace(
            input_warps=stages.input_warps, output_warps=table.field.warps
        )
        leverages = table.field.leverages(len(stages.basis) - 1)
        leverages[table.field.weights == 0] = np.nan
        by_basis = unwarped(table.field.warps, by_basis)
        found = better_alone(data, by_basis, leverages, like, setting.holdout, setting.deadline)
        if setting.deadline.has_passed:
            self._skipped.append("kernels for single outputs")
            return ()
        q = data.Y.shape[1]
        # A basis is worth its while only for many outputs.
        if found and q - len(found) <= MOST_SEPARATE_OUTPUTS / 2 and q <= MOST_MODES:
            return tuple(range(q))
        return tuple(found[: MOST_MODES // 2])

    def _full_size(self, finds_outliers: bool) -> tuple[Dataset, Table, list[Part]]:
        options, rows = self._options, np.zeros(0, dtype=np.intp)
        if finds_outliers:
            self._bar.update(0, "outliers")
            deadline = self._with_time(0.1).deadline
            rows = find_outliers(self._data, options.input_warps, options.output_warps, deadline)
        data = self._data.without_rows(rows)
        search, later = self._search(table := self._table(data, options.separate_outputs))
        if len(rows) and not table.field and not self._setting.deadline.has_passed:
            # The structure that was found may explain some of them after all.
            confirmed = still_outliers(search.recipes, self._data, rows)
            if len(confirmed) < len(rows):
                data = self._data.without_rows(confirmed)
                search, later = self._search(table := self._table(data, options.separate_outputs))
        parts = self._parts(table, search, later)
        if separate := self._better_alone(data, table, parts):
            search, later = self._search(table := self._table(data, separate))
            parts = self._parts(table, search, later)
        if options.kernels:
            self._warn_of_stale_forms(search)
        return data, table, parts

    def _warn_of_stale_forms(self, search: Search) -> None:
        """A sum or a matrix gamma that suited a few samples may not suit more."""
        holdout, deadline = self._setting.holdout, self._with_time(0.2).deadline
        groups = [
            g for g, recipe in enumerate(search.recipes) if recipe.terms and not recipe.is_plain
        ]
        if groups and not deadline.has_passed:
            starts = [search.recipes[g]._replace(terms=()) for g in groups]
            plain = Search(search.data, holdout, starts, self._executor, deadline, self._bar.redraw)
            for position, group in enumerate(groups):
                comparison = holdout.compare(
                    search.sites_of([group]), plain.predicted(position), search.predicted(group)
                )
                if comparison.is_better():
                    warn(
                        f"The structure's kernel {group} doesn't suit these data: a plain kernel "
                        f"has {comparison.ratio:.2g} of its error. Leave out structure to search "
                        "again."
                    )

    def _sized(self, data: Dataset, table: Table, parts: list[Part]) -> list[Part]:
        self._bar.update(4, "centres")
        options, goals = (
            self._options,
            shared_goals(self._goal, parts, self._stages(data, table, parts)),
        )
        results = []
        for position, (part, goal) in enumerate(zip(parts, goals, strict=True)):
            setting = self._with_time(
                (0.9 if data.gradients is None else 0.4) / (len(parts) - position)
            )
            # Centres move under one radial kernel, which would undo a sum that the user asked for.
            free_centers = False if options.additive else options.free_centers
            results.append(
                sized_part(
                    part, goal, free_centers, options.oblique is not False, setting, self._executor
                )
            )
            self._bar.redraw()
        return results

    def _smallest(self, data: Dataset, table: Table, parts: list[Part]) -> list[Part]:
        """Shared centres serve all outputs, which can outweigh a kernel for each."""
        most, recipes = self._goal.max_centers, [part.recipe for part in parts]
        is_tight = most is not None and len(parts) > 1 and sum(part.size for part in parts) > most
        is_few = is_tight and most < _FEWEST_CENTERS_PER_PART * len(parts)  # type: ignore[operator]
        may_share = not self._options.groups and table.data.output_weights.all()
        if not (is_tight and may_share and (is_few or not table.field)):
            return self._sized(data, table, parts)
        whole, self._setting = self._setting, self._with_time(1 if is_few else 0.5)
        start = joined(recipes)._replace(terms=())
        sites = table.data.of_outputs(start.outputs).bulk
        recipe = choose_kernel(start, sites, self._with_time(0.2).deadline)
        shared = self._sized(data, table, [self._trained(recipe, {}, table, 1)])
        self._setting = whole
        if is_few:
            return shared
        apart = self._sized(data, table, parts)
        predicted = np.hstack([part.predicted for part in apart])
        comparison = whole.holdout.compare(shared[0].data, shared[0].predicted, predicted)
        return shared if comparison.ratio < 1 else apart

    def _with_gradients(self, data: Dataset, table: Table, parts: list[Part]) -> list[Part]:
        self._bar.update(4, "gradients")
        goals = shared_goals(
            self._goal._replace(max_centers=None), parts, self._stages(data, table, parts)
        )
        most, results = self._goal.max_centers, []
        spare = (most - sum(part.size for part in parts)) // len(parts) if most else 0
        for position, (part, goal) in enumerate(zip(parts, goals, strict=True)):
            if goal.tol is None or not rms(part.rmse[None]) <= goal.tol:
                setting = self._with_time(0.9 / (len(parts) - position))
                part = with_gradients(part, most and part.size + spare, setting)
            results.append(part)
        return results

    def build(self, finds_outliers: bool) -> Built:
        if self._options.additive and self._options.free_centers:
            warn("free_centers has no effect with additive=True: the centres of a sum can't move.")
        data, table, parts = self._full_size(finds_outliers)
        parts = self._smallest(data, table, parts)
        if data.gradients is not None:
            parts = self._with_gradients(data, table, parts)
        self._bar.update(STEPS)
        stages = self._stages(data, table, parts)
        optimism = table.basis_optimism(sum(map(len, stages.groups)))
        skipped = tuple(dict.fromkeys(self._skipped))
        return Built(data, self._setting.holdout, parts, stages, table.separate, optimism, skipped)
