"""What the search asks of a move."""

from typing import NamedTuple, Protocol

from ..dataset import Dataset
from ..deadline import Deadline
from ..gp.tuning import SEARCH_SITES, Tuned
from ..recipe import Recipe


class Request(NamedTuple):
    """What a move starts from, in one fold."""

    recipes: list[Recipe]  # the best so far, with the least accurate first
    training: Dataset  # with all outputs; the only sites whose outputs a move may learn from
    whole: Dataset  # for the ranges that warps must hold
    must_propose: bool  # even if the likelihood doesn't speak for the change
    may_warp_inputs: bool
    deadline: Deadline

    def sites_of(self, recipe: Recipe) -> Dataset:
        return self.training.of_outputs(recipe.outputs).first(SEARCH_SITES)


class Move(Protocol):
    """One kind of structure. The search keeps its proposal if held-out sites say so."""

    # The keyword of `surrogate` that forces or forbids it.
    option: str
    # What the report calls it.
    name: str
    # Whether it changes the recipes of all groups at once, as anything on the shared inputs must.
    is_joint: bool
    # The share of the error that it must save, to be worth its time at every evaluation.
    least_gain: float

    def propose(self, request: Request) -> list[Recipe] | None:
        """Return a changed recipe for each, or None. They need to be tuned only roughly."""


def penalized_cost(tuned: Tuned, hyperparameters: int) -> float:
    """Return minus the log likelihood, plus a price for the hyperparameters.

    The price rises as they near the values in number, as in the corrected Akaike criterion. It is
    half of Akaike's for few, since held-out sites have the last word.
    """
    return tuned.cost + hyperparameters * (0.5 + 2 * hyperparameters / tuned.loo_errors.size)
