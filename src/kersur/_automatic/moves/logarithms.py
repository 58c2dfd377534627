"""Plain logarithms of the inputs that were sampled on that scale.

They turn a power law into a function of oblique directions, which a shifted one would spoil.
"""

from ..gp.choice import quick_kernel
from ..gp.tuning import SCREENING_SITES
from ..holdout import LEAST_GAIN
from ..recipe import Recipe
from ..warp_family import sampled_logarithms
from .base import Request


class SampledLogarithms:
    option, name, is_joint = "input_warps", "logarithms of the inputs", True
    least_gain = LEAST_GAIN

    def propose(self, request: Request) -> list[Recipe] | None:
        if (warps := sampled_logarithms(request.whole.X)) is None:
            return None
        proposals = []
        for recipe in request.recipes:
            data = request.sites_of(recipe).first(SCREENING_SITES)
            start = recipe._replace(input_warps=warps)
            if recipe.terms:
                start = quick_kernel(start, data, request.deadline).recipe
            proposals.append(start)
        return proposals
