"""Letting alike outputs share their centres and kernel values."""

import numpy as np

from ..fit.choice import Hint
from ..fit.likelihood import factorize
from .recipe import Recipe, Tuned
from .table import Table

_ROWS = 500
# By how much an output's error may grow under another's kernel, which is then tuned for both.
_TOLERATED = 1.25
_EXACT = 1e-6


def _left_out_error(kernel_of: Tuned, outputs_of: Tuned, table: Table) -> float:
    sites = outputs_of.sites(table, np.arange(min(len(table.X), _ROWS)))
    standard = outputs_of.choice.standard(sites)._replace(
        X=kernel_of.choice.inputs.standard(sites.X)
    )
    return factorize(kernel_of.choice.ranked[0], standard).scored().loo


def _is_plain(tuned: Tuned) -> bool:
    return (
        bool(tuned.choice.ranked)
        and tuned.recipe.axes is None
        and not tuned.choice.ranked[0].is_fixed
    )


def shared_kernels(tuned: list[Tuned], table: Table) -> list[tuple[list[int], float]]:
    """Lists of positions whose first has a kernel for all, with the most that any loses by it."""
    own = [
        _left_out_error(each, each, table) if _is_plain(each) and len(tuned) > 1 else 0
        for each in tuned
    ]
    teams: list[tuple[list[int], float]] = []
    for position in np.argsort(own)[::-1].tolist():
        each, known = tuned[position], table.known(tuned[position].recipe.outputs)
        for index, (members, loss) in enumerate(teams):
            host = tuned[members[0]]
            if (
                own[position]
                and own[members[0]]
                and np.array_equal(known, table.known(host.recipe.outputs))
            ):
                ratio = _left_out_error(host, each, table) / max(own[position], _EXACT)
                if ratio < _TOLERATED:
                    teams[index] = [*members, position], max(loss, ratio)
                    break
        else:
            teams.append(([position], 1.0))
    return sorted(teams, key=lambda team: min(team[0]))


def joined(recipes: list[Recipe], hint: Hint | None) -> Recipe:
    outputs = tuple(c for recipe in recipes for c in recipe.outputs)
    warps = tuple(warp for recipe in recipes for warp in recipe.output_warps)
    return recipes[0]._replace(outputs=outputs, output_warps=warps, hint=hint)
