"""The forms of a network, and adding centres to it where its errors are large."""

import math
from typing import NamedTuple

import numpy as np

from ...._checks.arrays import Array
from ...._kernels.algebra import Kernel
from .network import Network
from .objective import Targets

# The first layer's share of the centres. From 0.5 to 0.65 did about as well.
_FIRST_SHARE = 0.55
# Random candidates for each new centre. With one, the error on six sets was a quarter larger.
_CANDIDATES = 6
# So many samples judge them.
_JUDGES = 1000
# The ranges of their gammas, for features of deviation 1.
_RIDGE_GAMMAS, _LOCAL_GAMMAS = (0.3, 1.5), (0.5, 6.0)


class Form(NamedTuple):
    """The first layer has local shapes or ridges. The second always has ridges."""

    kernel: Kernel
    is_local: bool

    def counts(self, size: int) -> list[int]:
        first = math.ceil(_FIRST_SHARE * size)
        return [first, size - first] if size > first else [first]

    def unknowns(self, size: int, d: int, q: int) -> int:
        first, each = self.counts(size)[0], d * (d + 3) // 2 if self.is_local else d + 1
        return first * each + (size - first) * (1 + d + first) + q * (1 + d + size)

    def empty(self, d: int, q: int) -> Network:
        return Network(self.kernel, (np.zeros((q, 1, 1 + d)),))


def _candidates(features: Array, rank: int, places: Array, rng: "np.random.Generator") -> Array:
    """Return random matrices, each for a centre that is active at one of these rows."""
    Z, count = features[:, 1:], len(places)
    low, high = np.log(_LOCAL_GAMMAS if rank > 1 else _RIDGE_GAMMAS)
    gammas = np.exp(rng.uniform(low, high, (count, 1, 1)))
    if rank > 1:
        A, offsets = gammas / math.sqrt(rank) * np.eye(rank), np.zeros((count, rank))
    else:
        A, offsets = rng.standard_normal((count, 1, Z.shape[1])), rng.uniform(-1, 1, (count, 1))
        A *= gammas / np.maximum((Z @ A[:, 0].T).std(axis=0), 0.1)[:, None, None]
    offsets -= np.einsum("crw,cw->cr", A, Z[places])
    return np.concatenate([offsets[..., None], A], axis=2)


def _most_useful(values: Array, features: Array, errors: Array, count: int) -> list[int]:
    """Choose columns of the values by orthogonal least squares, beside the features."""
    basis, sizes = np.linalg.qr(features)[0], np.sum(values**2, axis=0)
    values = values - basis @ (basis.T @ values)
    # The ridge passes over columns that would need huge coefficients.
    gram, products = values.T @ values + np.diag(1e-4 * sizes + 1e-9), values.T @ errors
    chosen: list[int] = []
    for _ in range(count):
        gains = np.sum(products**2, axis=1) / np.maximum(gram.diagonal(), 1e-12)
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        shares = gram[:, best] / gram[best, best]
        products -= np.outer(shares, products[best])
        gram -= np.outer(shares, gram[best])
    return chosen


def _with_more(
    network: Network,
    level: int,
    rank: int,
    count: int,
    targets: Targets,
    rng: "np.random.Generator",
) -> Network:
    matrices, features = list(network.matrices), network.features(targets.X)
    if level == len(matrices) - 1:
        matrices.insert(level, np.zeros((0, rank, features.shape[1])))
    errors = (targets.Y - features @ matrices[-1][:, 0].T) * np.sqrt(targets.weights)
    squares, (old, _, width) = np.sum(errors**2, axis=1) + 1e-300, matrices[level].shape
    places = rng.choice(len(features), _CANDIDATES * count, p=squares / squares.sum())
    candidates = _candidates(features[:, :width], rank, places, rng)
    # Alone in a layer, with the features before it as inputs, the core gives their values.
    trial = Network(network.kernel, (candidates, np.zeros((1, 1, width + len(candidates)))))
    values = trial.features(features[:, 1:width])[:, width:]
    chosen = _most_useful(values, features, errors, count)
    matrices[level] = np.concatenate([matrices[level], candidates[chosen]])
    for later in range(level + 1, len(matrices)):
        matrices[later] = np.insert(matrices[later], [width + old] * count, 0, axis=2)
    return network._replace(matrices=tuple(matrices))


def grown(
    network: Network, form: Form, size: int, targets: Targets, rng: "np.random.Generator"
) -> Network:
    """Return the same function with so many centres. Nothing depends on the new ones yet."""
    for level, count in enumerate(form.counts(size)):
        has = len(network.matrices[level]) if level < len(network.matrices) - 1 else 0
        if count > has:
            rank = network.d if form.is_local and level == 0 else 1
            network = _with_more(
                network, level, rank, count - has, targets.take(slice(_JUDGES)), rng
            )
    return network
