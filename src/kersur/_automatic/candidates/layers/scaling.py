"""Taking samples to the standard units in which a network learns, and the network back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._checks.arrays import Array
from ...._checks.samples import Layout
from ...._gp.dataset import Dataset
from ...._gp.scales import Scales
from ...._gp.spec import Spec, joined
from ...._gp.warp_family import relative_slopes, warped_within
from ...._models.layered import LayeredExpansion
from ...._models.warps import unwarped, warp_slopes
from ...config import Config
from ...validation.covariance import ErrorCovariance
from ..distillation import trust
from .network import Network
from .objective import Targets

# An input whose inverse length scale is below this share of the largest is left out.
_NO_EFFECT = 1e-5
# An output keeps its warp if one site has this share of its variance. Validation sites seldom lie
# so near a pole, and a network without the warp errs there most.
_POLE_SHARE = 0.2


class Samples(NamedTuple):
    """Points and their outputs, without warps. A value with the weight 0 may be NaN."""

    X: Array
    Y: Array
    weights: Array
    doubts: Array  # for each point: 0, or the variance of the teacher that gave its values

    @classmethod
    def of(cls, sites: Dataset) -> Samples:
        return cls(sites.X, sites.Y, sites.output_weights, np.zeros(len(sites)))

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _rounded(values: Array) -> Array:
    """Training magnifies rounding errors, so those of a change of units must not reach it."""
    return np.ascontiguousarray(values, np.float32).astype(float)


def _has_pole(Y: Array) -> Array:
    return np.asarray(np.fmax.reduce(Scales(Y).standard(Y) ** 2, axis=0) > _POLE_SHARE * len(Y))


def _input_units(covariances: Sequence[ErrorCovariance], order: Array) -> tuple[Array, Array]:
    """Return the inputs that matter to the kernels, and each one's unit in deviations."""
    scales = [Scales(each.data.bulk.X) for each in covariances]
    metrics = [c.metric * s.deviation * s.varies for c, s in zip(covariances, scales, strict=True)]
    shares = np.max([metric / (metric.max() or 1) for metric in metrics], axis=0)
    used = order[shares[order] >= _NO_EFFECT * shares.max()]
    # The root of each share, in coarse steps so that rounding errors can't change it.
    return used, 2.0 ** -(np.round(np.log2(np.maximum(shares[used], 1 / 16))) / 2)


class Scaling:
    """A network learns between the warps of `spec`."""

    def __init__(
        self, spec: Spec, sites: Dataset, covariances: Sequence[ErrorCovariance], units: Array
    ) -> None:
        """`sites` has just the spec's outputs. `units` are factors that make their errors alike."""
        self.spec = spec._replace(terms=())
        self.units = units
        self._sites = sites
        self._covariances = covariances
        self._inputs = Scales(spec.inputs(sites.X))
        self._outputs = Scales(spec.outputs_warped(sites.Y))
        self._used, lengths = _input_units(covariances, sites.input_order)
        self._gamma = 1 / lengths / self._inputs.deviation[self._used]
        self._range = np.fmin.reduce(sites.Y, axis=0), np.fmax.reduce(sites.Y, axis=0)
        self.d, self.q = len(self._used), sites.Y.shape[1]

    def plainer(self, config: Config) -> Scaling:
        """Return it without the shifted logarithms that the user has not asked for.

        Warps can help a network, as at a front, but they also bend a round peak into a shape that
        no centre has. A plain logarithm is most often the scale that an input was sampled on.
        """
        inputs, outputs = self.spec.input_warps, self.spec.output_warps
        if config.may_warp_inputs or config.specs:
            inputs = tuple(None if w and w.shift else w for w in inputs)
        if config.output_warps is None or config.specs:
            pairs = zip(outputs, _has_pole(self._sites.Y), strict=True)
            outputs = tuple(None if w and w.shift and not kept else w for w, kept in pairs)
        spec = self.spec._replace(input_warps=inputs, output_warps=outputs)
        return Scaling(spec, self._sites, self._covariances, self.units)

    def _points(self, X: Array) -> Array:
        return _rounded((self.spec.inputs(X) - self._inputs.mean)[:, self._used] * self._gamma)

    def targets(self, samples: Samples, rmse: float = 1.0) -> Targets:
        """Return them for a network with this error.

        Errors count half as they are, and half on the warped scale.
        """
        warps, Y = self.spec.output_warps, samples.Y
        shares = (1 + relative_slopes(warps, Y, self._sites.Y, np.inf) ** 2) / 2
        stretch = self._outputs.deviation / warp_slopes(warps, Y.clip(*self._range))
        weights = (
            samples.weights
            * trust(samples.doubts, rmse)[:, None]
            * shares
            * (self.units * stretch) ** 2
        )
        values = self._outputs.standard(warped_within(warps, Y, self._sites.Y))
        values, weights = (_rounded(np.where(np.isnan(Y), 0, each)) for each in (values, weights))
        return Targets(self._points(samples.X), values, weights)

    def values(self, network: Network, X: Array) -> Array:
        standard, scales = network.values(self._points(X)), self._outputs
        return unwarped(
            self.spec.output_warps, scales.mean + scales.deviation * scales.varies * standard
        )

    def errors(self, predicted: Array, samples: Samples) -> Array:
        """Return weighted ones, with 0 for any value that is missing."""
        errors = (predicted - samples.Y) * self.units * np.sqrt(samples.weights)
        return np.where(samples.weights > 0, errors, 0)

    def adopted(self, network: Network, source: Scaling) -> Network:
        """Return the network as a start on these scales, with mirrored variables turned round."""

        def signs(spec: Spec) -> Array:
            return np.array([w.sign if w else 1 for w in spec.input_warps + spec.output_warps])

        inputs, outputs = np.split(signs(self.spec) * signs(source.spec), [-self.q])
        matrices = [each.copy() for each in network.matrices]
        for each in matrices:
            each[..., 1 : 1 + self.d] *= inputs[self._used]
        matrices[-1] *= outputs[:, None, None]
        return network._replace(matrices=tuple(matrices))

    def model(self, network: Network) -> LayeredExpansion:
        """Return it as a function from the warped inputs to the warped outputs."""
        X, d, matrices = self._sites.X[:2000], len(self._inputs.mean), []
        for own in network.matrices:
            wide = np.zeros((*own.shape[:2], own.shape[2] + d - self.d))
            wide[..., np.r_[0, 1 + self._used, 1 + d : wide.shape[2]]] = own
            matrices.append(wide)
        coef = matrices.pop()[:, 0].T * self._outputs.deviation * self._outputs.varies
        coef[0] += self._outputs.mean
        gamma = np.zeros(d)
        gamma[self._used] = self._gamma
        most_active = network.features(self._points(X))[:, 1 + self.d :].argmax(axis=0)
        centers, shift = self.spec.inputs(X[most_active]), self._inputs.mean
        return LayeredExpansion(
            network.kernel, centers, tuple(matrices), coef, shift, gamma, Layout()
        )


def scalings(
    covariances: Sequence[ErrorCovariance], others: Sequence[Spec], sites: Dataset, units: Array
) -> list[Scaling]:
    """Return one on the scales of these processes, and one on those of any `others` that differ.

    Those are good specs for single outputs. They differ if just one of the two warps its output.
    """
    own = [each.spec.of_outputs([c]) for each in covariances for c in range(len(each.spec.outputs))]
    flipped = list(own)
    for c, has_pole in enumerate(_has_pole(sites.Y)):
        alike = (other for other in others if other.outputs == own[c].outputs)
        is_warped = any(own[c].output_warps)
        flipped[c] = next((each for each in alike if any(each.output_warps) != is_warped), own[c])
        if has_pole:
            own[c] = flipped[c] = own[c] if is_warped else flipped[c]
    changed = [new for new, old in zip(flipped, own, strict=True) if new is not old]
    specs = [joined(own)]
    specs += [joined(flipped)._replace(input_warps=each.input_warps) for each in changed[:1]]
    return [Scaling(spec, sites, covariances, units) for spec in specs]
