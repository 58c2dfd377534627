"""An additive kernel: one term for each input, and the joint kernel for their interactions."""

import itertools

import numpy as np

from ..._kernels.algebra import kernel
from ..gp.parameters import Member
from ..gp.tuning import (
    DEFAULT_FAMILY,
    FIRST_TRIALS,
    WIDTHS,
    posterior_of,
    scored,
    screening_sites,
    tune_together,
)
from ..recipe import Recipe, Term
from ..scales import Scales
from .base import Request, penalized_cost

# Each input costs a kernel matrix in every step, and a kernel value for every centre and point.
_MOST_INPUTS = 100


class Sum:
    option, name, is_joint = "additive", "sums", False
    least_gain = 0.1  # each term costs as much as the whole kernel did

    def propose(self, request: Request) -> list[Recipe] | None:
        (recipe,) = request.recipes
        if not recipe.is_plain:
            return None
        (joint,) = recipe.terms
        used = np.flatnonzero(joint.gamma)  # type: ignore[arg-type]
        if len(used) < 2 or (len(used) > _MOST_INPUTS and not request.must_propose):
            return None
        data = request.sites_of(recipe).first(screening_sites(2 * len(used)))
        axes = np.diag(1 / Scales(recipe.inputs(data.X)).deviation)[used]
        starts = []
        for family, gamma, share in itertools.product(
            (kernel("gauss"), DEFAULT_FAMILY), (0.3, 1.0), (1e-4, 0.1)
        ):
            own = (Term(family, WIDTHS[family] * gamma * axis, 1 / len(used)) for axis in axes)
            terms = (*own, joint._replace(weight=share))
            starts.append(recipe._replace(terms=terms, reg=share * max(recipe.reg, 0.01)))
        costs = [posterior_of(start, data).cost for start in starts]
        before = scored(recipe, data)
        # An additive function is likelier with any sum than with the best joint kernel.
        if min(costs) > before.cost and not request.must_propose:
            return None
        member = Member.of(starts[np.argmin(costs)], data)
        (tuned,) = tune_together([member], FIRST_TRIALS, request.deadline)
        if penalized_cost(tuned, 2 * len(used)) > before.cost and not request.must_propose:
            return None
        # A term that is weaker than the noise only costs time.
        terms = tuned.recipe.terms
        least = min(tuned.recipe.reg, max(term.weight for term in terms))
        return [tuned.recipe._replace(terms=tuple(t for t in terms if t.weight >= least))]
