"""The first stage of `surrogate`: outliers, the search, and a full-size part for each group."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._checks.exceptions import warn
from .._checks.samples import MOST_SEPARATE_OUTPUTS
from .._models.metrics import rms
from .._models.warps import unwarped
from .dataset import Dataset
from .fields.challenge import better_alone
from .fields.decomposition import MOST_MODES, Decomposition, mode_groups
from .fields.logarithm import field_warps
from .fields.modes import more_modes
from .gp.choice import choose_kernel
from .grouping import joined, shared_kernels
from .job import Job
from .moves import MOVES
from .outliers import find_outliers, still_outliers
from .parts import DENSE_SITES, PART_COST, Part
from .recipe import Recipe
from .search import Search
from .structure import terms_of
from .table import Table
from .thinning import MARGIN

# Of a field, so many groups of modes have a say in the structure.
_LEADING_GROUPS = 3


def _decomposed(job: Job, field: Dataset, outputs: list[int]) -> Decomposition:
    given, has_one_unit = job.options.output_warps, job.goal.tol is not None
    warps = field_warps(field) if given is None else tuple(given[c] for c in outputs)
    deadline = job.with_time(0.1).deadline
    return Decomposition(field, warps, job.options.input_warps, has_one_unit, deadline)


def _table(job: Job, data: Dataset, separate: tuple[int, ...]) -> Table:
    return Table(data, separate, functools.partial(_decomposed, job))


def _groups(job: Job, table: Table) -> list[tuple[int, ...]]:
    """Return the columns of the table that share a kernel at first."""
    count, columns = len(table.separate), table.data.Y.shape[1]
    if job.options.groups is not None:
        return job.options.groups
    rank = min(job.options.modes or columns, columns) - count
    modes = mode_groups(rank) if table.field else []
    return [(c,) for c in range(count)] + [tuple(count + c for c in group) for group in modes]


def _starts(job: Job, table: Table) -> list[Recipe]:
    options, data, starts = job.options, table.data, []
    for position, group in enumerate(_groups(job, table)):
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


def _search(job: Job, table: Table) -> tuple[Search, list[Recipe]]:
    """Also return the starts of the later modes, which have no say in the structure."""
    options, starts, (holdout, _, deadline) = (
        job.options,
        _starts(job, table),
        job.setting,
    )
    leading = len(starts) if not table.field else len(table.separate) + _LEADING_GROUPS
    # The final parts get what they need, or half of the time. Any later step halves the rest.
    needed = 8 * PART_COST * min(len(table.data), DENSE_SITES) ** 3 * len(starts[:leading])
    until = max(deadline.before(needed), deadline.share(0.5)).share(0.9)
    if job.goal.limits_size or table.field or table.data.gradients is not None:
        until = until.share(0.5)
    job.bar.update(1, "kernels")
    may_warp = options.switch("input_warps") is None
    search = Search(
        table.data,
        holdout,
        starts[:leading],
        job.executor,
        until.share(0.6),
        job.bar.redraw,
        may_warp,
        table.importance,
    )
    search.stop_at(until)
    for move in MOVES:
        if (switch := options.switch(move.option)) is not False:
            job.bar.update(2, move.name)
            groups = None
            if move.option == "output_warps":  # a field's is decided before its modes are
                groups = [
                    g for g, r in enumerate(search.recipes) if r.outputs[0] < len(table.separate)
                ]
            if not search.attempt(move, bool(switch), groups):
                job.skipped.append(move.name)
    return search, starts[leading:]


def _parts(job: Job, table: Table, search: Search, later: list[Recipe]) -> list[Part]:
    job.bar.update(3, "training")
    count, options = len(table.separate), job.options
    teams = [[group] for group in range(len(search.recipes))]
    if (
        options.groups is None
        and table.data.gradients is None
        and not job.setting.deadline.has_passed
    ):
        teams[:count] = shared_kernels(search, range(count))
    search.stop_at(job.with_time(0.2 if table.field else 0.4).deadline)
    recipes = search.final_recipes([joined([search.recipes[g] for g in team]) for team in teams])
    parts = []
    for position, (recipe, team) in enumerate(zip(recipes, teams, strict=True)):
        in_folds = {f: joined([search.fold_recipes(g)[f] for g in team]) for f in search.folds}
        parts.append(
            job.trained(recipe, in_folds, table, 1 / (len(teams) - position + 2 * bool(later)))
        )
    return _with_later_modes(job, table, parts, later) if table.field else parts


def _with_later_modes(job: Job, table: Table, parts: list[Part], later: list[Recipe]) -> list[Part]:
    assert table.field is not None
    own = [part for part in parts if part.recipe.outputs[0] < len(table.separate)]
    modes, is_fixed = parts[len(own) :], job.options.modes is not None

    def train(start: Recipe, before: Recipe) -> Part | None:
        setting = job.with_time(0.25)
        if setting.deadline.has_passed and not is_fixed:
            job.skipped.append("further modes")
            return None
        # From a wide kernel alone, the search could take a wiggly mode for noise.
        if not start.terms:
            start = start.with_kernel_of(before if before.is_plain else before._replace(terms=()))
        recipe = choose_kernel(start, table.data.of_outputs(start.outputs).bulk, setting.deadline)
        return job.trained(recipe, {}, table, 0.4)

    if is_fixed:
        for start in later:
            modes.append(train(start, modes[-1].recipe))  # type: ignore[arg-type]
        return own + modes
    # Half of the mean square that is allowed goes to the basis, and half to the centres.
    tol = MARGIN * (job.goal.tol or 0) / table.field.unit / math.sqrt(2)
    if any(warp and warp.kind == "log" for warp in table.field.warps):
        tol /= rms(np.nan_to_num(job.data.Y[:, table.others])) / math.sqrt(len(table.others))
    return own + more_modes(modes, later, table.field.losses, tol, train)


def _better_alone(job: Job, data: Dataset, table: Table, parts: list[Part]) -> tuple[int, ...]:
    """Return the outputs that should leave the basis."""
    if table.field is None or not job.options.may_separate:
        return ()
    stages, setting = job.stages(data, table, parts), job.with_time(0.3)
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
        job.skipped.append("kernels for single outputs")
        return ()
    q = data.Y.shape[1]
    # A basis is worth its while only for many outputs.
    if found and q - len(found) <= MOST_SEPARATE_OUTPUTS / 2 and q <= MOST_MODES:
        return tuple(range(q))
    return tuple(found[: MOST_MODES // 2])


def full_size(job: Job, finds_outliers: bool) -> tuple[Dataset, Table, list[Part]]:
    options, rows = job.options, np.zeros(0, dtype=np.intp)
    if finds_outliers:
        job.bar.update(0, "outliers")
        deadline = job.with_time(0.1).deadline
        rows = find_outliers(job.data, options.input_warps, options.output_warps, deadline)
    data = job.data.without_rows(rows)
    search, later = _search(job, table := _table(job, data, options.separate_outputs))
    if len(rows) and not table.field and not job.setting.deadline.has_passed:
        # The structure that was found may explain some of them after all.
        confirmed = still_outliers(search.recipes, job.data, rows)
        if len(confirmed) < len(rows):
            data = job.data.without_rows(confirmed)
            search, later = _search(job, table := _table(job, data, options.separate_outputs))
    parts = _parts(job, table, search, later)
    if separate := _better_alone(job, data, table, parts):
        search, later = _search(job, table := _table(job, data, separate))
        parts = _parts(job, table, search, later)
    if options.kernels:
        _warn_of_stale_forms(job, search)
    return data, table, parts


def _warn_of_stale_forms(job: Job, search: Search) -> None:
    """A sum or a matrix gamma that suited a few samples may not suit more."""
    holdout, deadline = job.setting.holdout, job.with_time(0.2).deadline
    groups = [g for g, recipe in enumerate(search.recipes) if recipe.terms and not recipe.is_plain]
    if groups and not deadline.has_passed:
        starts = [search.recipes[g]._replace(terms=()) for g in groups]
        plain = Search(search.data, holdout, starts, job.executor, deadline, job.bar.redraw)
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
