"""Adding the centres that help most, and removing those that are missed least."""

import numpy as np
from scipy import linalg

from ...._checks.arrays import Array, row_norms
from .projection import Projection, Shape

_CANDIDATES_PER_CENTER = 3


def grown(
    problem: Projection, shape: Shape, residuals: Array, size: int, rng: "np.random.Generator"
) -> Shape:
    """By orthogonal least squares among samples that are drawn where the residuals are large."""
    N, q = len(shape.W), residuals.shape[1]
    # The largest of these keys are a draw without replacement.
    keys = row_norms(residuals) ** 2 / rng.exponential(size=len(residuals))
    count = _CANDIDATES_PER_CENTER * (size - N)
    candidates = shape.lift(problem.targets.X[np.argsort(-keys)[:count]])
    gram = problem.factor(shape._replace(W=np.concatenate([shape.W, candidates])), leading=N)[1]
    norms, pulls = gram.diagonal()[:-q].copy(), gram[:-q, -q:].copy()
    floor, basis, chosen = 1e-10 * norms, np.zeros((size - N, len(norms))), []
    for row in basis:
        gains = np.where(
            norms > floor.clip(min=0), np.sum(pulls**2, axis=1) / np.maximum(norms, 1e-300), -1
        )
        if gains[best := int(gains.argmax())] < 0:
            break
        pivot = np.sqrt(norms[best])
        row[:] = (gram[best, :-q] - basis[:, best] @ basis) / pivot
        pulls -= np.outer(row, pulls[best] / pivot)
        norms -= row**2
        norms[best] = 0
        chosen.append(best)
    return shape._replace(W=np.concatenate([shape.W, candidates[chosen]]))


def pruned(problem: Projection, shape: Shape, size: int) -> Shape:
    """Each time without the centre whose loss raises the cost least, once the others make up."""
    R, N = problem.factor(shape)[0], len(shape.W)
    inverse = linalg.solve_triangular(R[-N:, len(R) - N : len(R)], np.eye(N), check_finite=False)
    coef, kept = inverse @ R[-N:, len(R) :], np.full(N, True)
    for _ in range(N - size):
        norms = np.einsum("ij,ij->i", inverse, inverse)
        worst = np.where(kept, np.sum(coef**2, axis=1) / np.maximum(norms, 1e-300), np.inf).argmin()
        shares = inverse @ inverse[worst] / norms[worst]
        coef -= np.outer(shares, coef[worst])
        inverse -= np.outer(shares, inverse[worst])
        kept[worst] = False
    return shape._replace(W=shape.W[kept])
