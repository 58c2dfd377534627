"""An additive kernel: one term for each input, and the joint kernel for their interactions."""

import itertools

import numpy as np

from .._kernels.algebra import kernel
from .dataset import Dataset
from .parameters import Tunable
from .scales import Scales
from .spec import Spec, Term
from .tuning import (
    DEFAULT_FAMILY,
    FIRST_TRIALS,
    WIDTHS,
    conditioned,
    maximized,
    penalized_cost,
    scored,
    screening_sites,
)

# Each input costs a kernel matrix in every step, and a kernel value for every centre and point.
_MOST_INPUTS = 100


def with_sum(spec: Spec, data: Dataset, is_forced: bool) -> Spec | None:
    """Return it roughly tuned, or None if the likelihood speaks against it."""
    if not spec.is_plain:
        return None
    (joint,) = spec.terms
    used = np.flatnonzero(joint.gamma)  # type: ignore[arg-type]
    if len(used) < 2 or (len(used) > _MOST_INPUTS and not is_forced):
        return None
    data = data.first(screening_sites(2 * len(used)))
    axes = np.diag(1 / Scales(spec.inputs(data.X)).deviation)[used]
    starts = []
    for family, gamma, share in itertools.product(
        (kernel("gauss"), DEFAULT_FAMILY), (0.3, 1.0), (1e-4, 0.1)
    ):
        own = (Term(family, WIDTHS[family] * gamma * axis, 1 / len(used)) for axis in axes)
        terms = (*own, joint._replace(weight=share))
        starts.append(spec._replace(terms=terms, reg=share * max(spec.reg, 0.01)))
    costs = [conditioned(start, data).cost for start in starts]
    before = scored(spec, data)
    # An additive function is likelier with any sum than with the best joint kernel.
    if min(costs) > before.cost and not is_forced:
        return None
    tuned = maximized(Tunable.of(starts[np.argmin(costs)], data), FIRST_TRIALS)
    if penalized_cost(tuned, 2 * len(used)) > before.cost and not is_forced:
        return None
    # A term that is weaker than the noise only costs time.
    terms = tuned.spec.terms
    least = min(tuned.spec.reg, max(term.weight for term in terms))
    return tuned.spec._replace(terms=tuple(t for t in terms if t.weight >= least))
