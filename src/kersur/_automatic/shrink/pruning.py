"""Dropping the members and the centres of an average that hardly change it."""

import functools

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._models.base import tree_of
from ..._models.layered import LayeredExpansion
from ..._models.surrogate import as_part
from ..._models.tree import WeightedSum
from ..._runtime.tasks import run_jobs
from ..candidates.layers.candidate import mean_of
from ..config import SizeGoal
from ..fitted import Average, Fitted
from .thinning import thinned
from .tolerance import Tolerance


def _on_simplex(G: Array) -> Array:
    """Return the weights w ≥ 0 with the sum 1 that minimise wᵀGw."""
    from scipy.optimize import nnls

    sizes = np.sqrt(G.diagonal() + 1e-9 * G.diagonal().min() + 1e-300)
    values, vectors = np.linalg.eigh(G / np.outer(sizes, sizes))
    # The ridge splits the weight evenly among models that are all but the same.
    root = np.sqrt(np.maximum(values, 0) + 1e-6)[:, None] * vectors.T
    shares = sizes.min() / sizes
    weights = nnls(np.vstack([root, shares]), np.r_[0 * sizes, 1], maxiter=100 * len(G))[0] * shares
    return np.asarray(weights / weights.sum())


def _at(member: Fitted, tolerance: Tolerance) -> Array:
    columns = [member.outputs.index(c) for c in tolerance.outputs]
    return member.values(tolerance.X)[:, columns]


def _with_fewer_members(average: Average, tolerances: list[Tolerance]) -> Average:
    """The others make up for each one that goes, as far as they can."""
    members, weights = average.members, average.weights
    changes = [
        {k: _at(m, t) - t.values for k, m in enumerate(members) if weights[k, t.outputs].any()}
        for t in tolerances
    ]
    for gone in np.argsort(weights.max(axis=1) / [member.size + 1 for member in members]):
        trial = weights.copy()
        for tolerance, own in zip(tolerances, changes, strict=True):
            left = [k for k in own if k != gone and weights[k, tolerance.outputs].any()]
            if gone not in own:
                continue
            if not left:
                break
            rest = np.array([own[k] for k in left])
            shares = _on_simplex(tolerance.products(rest))
            if tolerance.excess(np.tensordot(shares, rest, 1)) > 1:
                break
            trial[:, tolerance.outputs] = 0
            trial[np.ix_(left, tolerance.outputs)] = shares[:, None]
        else:
            weights = trial
    return average.with_weights(weights)


def _with_fewer_networks(member: Fitted, weights: Array, tolerances: list[Tolerance]) -> Fitted:
    root = tree_of(member.model)
    if not isinstance(root, WeightedSum):
        return member
    networks, shares = list(map(as_part, root.terms)), root.weights[:: root.q]
    if not all(isinstance(network, LayeredExpansion) for network in networks):
        return member
    used = [t for t in tolerances if weights[t.outputs].any()]
    for count in range(1, len(networks)):
        fewer = member._replace(model=mean_of(networks[:count], shares[:count]))
        if all(t.excess(weights[t.outputs] * (_at(fewer, t) - _at(member, t))) <= 1 for t in used):
            return fewer
    return member


def pruned(average: Average, data: Dataset) -> Average:
    covariances = [each for each in average.covariances if len(each.data.bulk) > 1]
    tolerances = {each.spec.outputs: Tolerance(average, each, data) for each in covariances}
    average, jobs = _with_fewer_members(average, list(tolerances.values())), []
    for member, weights in zip(average.members, average.weights, strict=True):
        if member.covariance and member.outputs in tolerances:
            own = weights[list(member.outputs)]
            jobs.append(
                functools.partial(thinned, member, tolerances[member.outputs], SizeGoal(), own)
            )
        else:
            jobs.append(
                functools.partial(_with_fewer_networks, member, weights, list(tolerances.values()))
            )
    return average._replace(members=tuple(run_jobs(jobs)))
