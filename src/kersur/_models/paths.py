"""Random draws of a model's errors as kernel sums, and the plausible functions that they give."""

from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._kernels.algebra import Kernel
from .._kernels.matrices import matrix, row_blocks
from . import tree
from .base import layout_of, tree_of, values_at
from .domain import sampled_range
from .joint import JointErrors
from .leaves import KernelSum
from .posterior import Posterior
from .surrogate import Stages, Surrogate, stages_of, surrogate_of, unclipped, whole_stages_of


class _Term(NamedTuple):
    position: int  # of the spread on whose inputs it acts
    modes: list[int]
    kernel: Kernel
    centers: Array
    coef: Array  # shape (centres, paths, modes)


class Paths:
    """Their covariance is exact at the `nodes`, and falls short of it far from those."""

    def __init__(
        self, posterior: Posterior, nodes: Array, count: int, rng: "np.random.Generator"
    ) -> None:
        self._posterior, self._nodes, self.count = posterior, nodes, count
        self._joint = joint = JointErrors(posterior, rng)
        inputs, self._terms = posterior.inputs(nodes), list[_Term]()
        noises = [joint.white_noise((len(nodes), count), rng) for _ in range(2)]
        # Outputs with kernels of their own correlate only if they use the noise in the same way.
        is_shared = posterior.errors.loadings is not None and len(inputs) > 1
        for source in (source for source in joint.sources if source.sizes.any()):
            noise = noises[source.is_loss][..., source.modes] * source.sizes
            centers, coef = source.process.draws(
                inputs[source.position], noise.reshape(len(nodes), -1), is_shared, source.floor
            )
            coef = coef.reshape(len(centers), count, len(source.modes))
            self._terms.append(
                _Term(source.position, source.modes, source.process.kernel, centers, coef)
            )

    def errors(self, X: Array) -> Array:
        """Return those of the warped outputs, with the shape (points, paths, outputs)."""
        inputs, basis = self._posterior.inputs(X), self._joint.basis
        modes = np.zeros((len(X), self.count, self._joint.mode_count))
        for position, own, k, centers, coef in self._terms:
            for block in row_blocks(len(X), len(centers)) if len(centers) else ():
                modes[block][..., own] += np.tensordot(
                    matrix(k, inputs[position][block], centers), coef, 1
                )
        return modes if basis is None else np.tensordot(modes, basis, 1)

    def values(self, X: Array) -> Array:
        """Return the outputs of the model, and then those of each path, along the second axis."""
        warped = self._posterior.mean(X)[:, None] + np.insert(self.errors(X), 0, 0, axis=1)
        return self._posterior.outputs(warped.reshape(-1, warped.shape[2])).reshape(warped.shape)

    def _error_tree(self, path: int, factors: Array) -> tree.Node:
        posterior, basis, terms = self._posterior, self._joint.basis, self._terms
        warps, none = posterior.maps.input_warps, posterior.inputs(self._nodes[:1])[0][:0]
        # An empty term makes sure that every mode has one.
        modes = [list(range(self._joint.mode_count)), *(term.modes for term in terms)]
        leaves = [
            KernelSum(np.zeros((0, len(modes[0]))), self._joint.sources[1].process.kernel, none)
        ]
        leaves += [KernelSum(term.coef[:, path], term.kernel, term.centers) for term in terms]
        targets, own = np.concatenate(modes), [warps[0], *(warps[term.position] for term in terms)]
        weights = factors[targets] if basis is None else np.ones(len(targets))
        node = tree.warped_sum(leaves, own, targets, weights)
        if not (encoding := stages_of(posterior.model).encoding).is_plain:
            node = tree.InputEncoding(node, encoding.levels, encoding.periods)
        return (
            node if basis is None else tree.Basis(node, np.vstack([basis * factors, 0 * factors]))
        )

    def models(self) -> list[Surrogate]:
        """Return each path as a model.

        If the members of an average have different output warps, the heaviest takes the error.
        """
        model = self._posterior.model
        whole, heaviest = whole_stages_of(model), stages_of(model)
        is_whole = whole.output_warps == heaviest.output_warps
        stages = whole if is_whole else heaviest
        inner = stages._replace(output_warps=(None,) * model.q, bounds=None).tree()
        factors, paths = self._scale_factors(stages), []
        for path in range(self.count):
            node = tree.OutputWarp(
                _sum([inner, self._error_tree(path, factors)]), stages.output_warps
            )
            root: tree.Node = node if any(node.warps) else node.child
            if not is_whole:
                before = tree.OutputWarp(inner, stages.output_warps)
                root = _sum([tree_of(unclipped(model)), root, before], (1, 1, -1))
            root = root if whole.bounds is None else tree.OutputBounds(root, whole.bounds)
            paths.append(surrogate_of(root, layout_of(model), np.array(sampled_range(model)[:2])))
        return paths

    def _scale_factors(self, stages: Stages) -> Array:
        """Return by how much errors are larger on the scales of these stages than on their own."""
        values, own = (
            stages.warped_values(self._nodes),
            self._posterior.slopes(values_at(unclipped(self._posterior.model), self._nodes)),
        )
        for c, warp in enumerate(stages.output_warps):
            if warp and warp.kind == "log":
                own[:, c] /= warp.sign * np.exp(values[:, c].clip(-700, 700))
        return np.asarray(np.median(own, axis=0))


def _sum(terms: list[tree.Node], weights: tuple[int, ...] = (1, 1)) -> tree.Node:
    q = terms[0].q
    return tree.WeightedSum(tuple(terms), np.tile(np.arange(q), len(terms)), np.repeat(weights, q))
