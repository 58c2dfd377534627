"""Letting outputs share a kernel and its centres, wherever that loses nothing."""

from collections.abc import Sequence

import numpy as np

from .gp.prediction import predictions
from .gp.tuning import SEARCH_SITES
from .recipe import Recipe
from .search import Search


def joined(recipes: Sequence[Recipe]) -> Recipe:
    """Return one recipe for the outputs of all, with the kernel of the first."""
    return recipes[0]._replace(
        outputs=tuple(c for recipe in recipes for c in recipe.outputs),
        output_warps=tuple(warp for recipe in recipes for warp in recipe.output_warps),
    )


def _content_guests(search: Search, host: int, guests: list[int]) -> list[int]:
    """Return the groups, each of one output, that do as well with the kernel of the host."""
    groups, holdout = [host, *guests], search.holdout
    shared = holdout.no_predictions(len(groups))
    data = search.data.of_outputs([search.recipes[group].outputs[0] for group in groups])
    for fold, training, validation in holdout.splits(data):
        recipe = joined([search.fold_recipes(group)[fold] for group in groups])
        shared[validation.ids] = predictions(recipe, training.bulk.first(SEARCH_SITES), validation)
    return [
        guest
        for c, guest in enumerate(guests, 1)
        if holdout.compare(
            data.of_outputs([c]), shared[:, [c]], search.predicted(guest)
        ).is_as_good()
    ]


def shared_kernels(search: Search, groups: Sequence[int]) -> list[list[int]]:
    """Return lists of the groups. The first of each, the least accurate, has a kernel for all."""
    left, teams = sorted(groups, key=lambda group: -search.relative_rmse(group)), []
    recipes, weights = search.recipes, search.data.output_weights
    while left:
        host, *others = left
        own = weights[:, recipes[host].outputs[0]]
        guests = [
            guest
            for guest in others
            if recipes[host].terms and np.array_equal(weights[:, recipes[guest].outputs[0]], own)
        ]
        teams.append([host, *(_content_guests(search, host, guests) if guests else [])])
        left = [group for group in others if group not in teams[-1]]
    return sorted(teams, key=min)
