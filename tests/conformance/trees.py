"""Seeded random trees, and the points at which back ends tend to differ."""

import dataclasses

import numpy as np
from helpers import K, random_layers

import kersur as ks
from kersur._checks.samples import Layout
from kersur._kernels.polynomial import monomial_powers
from kersur._models import leaves, tree
from kersur._models.base import tree_of
from kersur._models.surrogate import surrogate_of

# What a tree may hold. Graphs take the first two, and Hessians the first and the third.
FAMILIES = "smooth", "kinked", "unbounded", "any"
MAPS = "input_warp", "input_encoding", "output_warp", "output_bounds", "basis", "weighted_sum"


@dataclasses.dataclass
class Grower:
    rng: np.random.Generator
    family: str

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def gamma(self, d, may_be_oblique=True):
        own = self.rng.uniform(0.5, 1.5, d)
        oblique = [self.rng.standard_normal((self.pick(1, d, d + 1), d))] * may_be_oblique
        return self.pick(own[0], own, *oblique)

    def smooth_kernel(self, d, least=1):
        name, options = self.pick(
            ("gauss", {}),
            ("imq", {"beta": self.pick(-0.5, -1, -1.7)}),
            ("matern", {"k": self.pick(least, 2, 3, 7)}),
            ("wendland", {"k": self.pick(least, 2, 4)}),
        )
        return K(name, gamma=self.gamma(d), **options)

    def kernel(self, d, is_mapped):
        """The slope at a kink depends on the last bit of a point, so no map comes before one."""
        options = []
        if self.family in ("kinked", "any") and not is_mapped:
            options += [K(name, k=0, gamma=self.gamma(d, False)) for name in ("matern", "wendland")]
        if self.family == "any":
            options += [K("thin_plate", gamma=self.gamma(d))]
            options += [K("linear_spline"), K("brownian_bridge")] * (not is_mapped)
        if self.family in ("unbounded", "any"):
            options += [
                K(name, gamma=self.gamma(d)) for name in ("cubic", "quintic", "multiquadric")
            ]
            options += [K("linear"), K("polynomial", p=3), K("sigmoid", kappa=0.7)]
        one, other = self.smooth_kernel(d), K("matern", gamma=2, columns=self.pick(0, d - 1))
        k = self.pick(one, one * other, *options, *options)
        return self.pick(k, k, 0.5 * k + other)

    def coef(self, *shape):
        return self.rng.standard_normal(shape) / np.sqrt(max(shape[0], 1) * 4)

    def polynomial(self, d, q):
        powers = monomial_powers(d, self.pick(0, 1, 2))
        return leaves.Polynomial(
            self.coef(len(powers), q), powers, *self.rng.uniform(0.5, 2, (2, d))
        )

    def leaf(self, d, q, is_mapped):
        kinds = ["kernel_sum"] * 4 + ["hermite_sum", "polynomial", "layered"]
        kind = self.pick(*kinds, *["flat_series", "partition"] * 2 * (self.family == "any"))
        centers, tail = self.rng.random((N := self.pick(0, 1, 4, 4, 9), d)), self.polynomial(d, q)
        if kind == "polynomial":
            return tail
        if kind == "layered":
            shapes = [(self.pick(2, 9), self.pick(1, d)), (3, 1)][: self.pick(1, 2)]
            profile = self.pick(K("gauss"), K("imq", beta=-1), K("multiquadric"))
            return tree_of(random_layers(profile, shapes, d, q, self.rng.integers(2**31)))
        if kind == "flat_series":
            k, parts = K("gauss", gamma=self.gamma(d, False)), (tail.powers, tail.shift, tail.scale)
            return leaves.FlatSeries(tail.coef, k, centers, *parts)
        if kind == "partition":
            return self.partition(d, q, tail)
        if kind == "hermite_sum":
            terms = self.coef(N, q), self.smooth_kernel(d, 2), centers, self.coef(N, q, d) / 4
            leaf = leaves.HermiteSum(*terms)
        else:
            leaf = leaves.KernelSum(self.coef(N, q), self.kernel(d, is_mapped), centers)
        return leaves.plus_polynomial(leaf, self.pick(None, tail.tail))

    def partition(self, d, q, tail):
        """Two patches overlap along the first input."""
        boxes = np.tile([-np.inf, np.inf], (2, d, 1))
        boxes[0, 0, 1], boxes[1, 0, 0] = 0.7, 0.3
        terms = self.coef(7, q), self.smooth_kernel(d), self.rng.random((7, d)), np.array([0, 3, 7])
        ramps, shifts, scales = self.rng.uniform(0.2, 0.5, (3, 2, d))
        tails = tail.powers, shifts, 4 * scales, self.coef(2, len(tail.powers), q)
        return leaves.PartitionOfUnity(*terms, boxes, ramps, *tails)

    def input_map(self, kind, d, q, depth, levels=None):
        if kind == "input_warp":
            options = (
                None,
                ks.Warp(shift=-2.5),
                ks.Warp(knee=0.3),
                ks.Warp(shift=2, sign=-1, knee=1.5),
            )
            warps = tuple(self.pick(*options) for _ in range(d))
            return tree.InputWarp(self.node(d, q, depth - 1, True), warps)
        periodic = self.rng.integers(d)
        periods = tuple(0.7 if j == periodic and (j or not levels) else None for j in range(d))
        width = d + any(periods) + len(levels or "1") - 1
        child = self.node(width, q, depth - 1, True)
        return tree.InputEncoding(child, (levels, *[None] * (d - 1)), periods)

    def weighted_sum(self, d, q, depth, is_mapped):
        groups = [own for own in np.split(self.rng.permutation(q), [q // 2]) if len(own)]
        groups += [np.arange(q)] * self.pick(0, 1, 2)
        terms = tuple(self.node(d, len(own), depth - 1, is_mapped) for own in groups)
        weights = self.rng.uniform(-1, 1, len(targets := np.concatenate(groups)))
        return tree.WeightedSum(terms, targets, self.pick(weights, np.ones(len(targets))))

    def node(self, d, q, depth, is_mapped=False, kind=None):
        if depth == 0:
            return self.leaf(d, q, is_mapped)
        kind = kind or self.pick(*MAPS, "weighted_sum")
        if kind.startswith("input"):
            return self.input_map(kind, d, q, depth)
        if kind == "weighted_sum":
            return self.weighted_sum(d, q, depth, is_mapped)
        if kind == "basis":
            child = self.node(d, modes := self.pick(1, 3), depth - 1, is_mapped)
            return tree.Basis(child, self.coef(modes + 1, q))
        child = self.node(d, q, depth - 1, is_mapped)
        if kind == "output_warp":
            options = None, ks.Warp(), ks.Warp(shift=1, sign=-1), ks.Warp("positive", knee=0.2)
            return tree.OutputWarp(child, tuple(self.pick(*options) for _ in range(q)))
        low, high = np.nanquantile(as_model(child)(self.rng.random((50, d))), [0.3, 0.8], axis=0)
        margin = 1e-3  # so that no constant lies on a bound
        return tree.OutputBounds(child, np.array([low - margin, high + self.pick(margin, np.inf)]))


def as_model(root):
    return surrogate_of(root, Layout(), np.outer([0.0, 1.0], np.ones(root.d)))


def random_tree(seed):
    """The seeds go through the families, and through the kinds of the root."""
    grower = Grower(np.random.default_rng(seed), family := FAMILIES[seed % len(FAMILIES)])
    d, q = grower.pick(1, 2, 3), 230 if seed % 11 == 10 else grower.pick(1, 2, 3, 14)
    if seed % 7 == 6:
        levels = grower.pick(("a", "b", "c"), (-1.0, 2.5))
        return grower.input_map("input_encoding", d, q, 3, levels), family
    return grower.node(d, q, grower.pick(2, 3), kind=MAPS[seed % 7]), family


def _near_centers(node, rng):
    """Yield points on and near a centre of each leaf, and at the edge of any support."""
    if isinstance(node, leaves.KernelLeaf) and len(node.centers):
        direction = rng.standard_normal(node.d)
        direction /= np.linalg.norm(direction)
        distances = [0, 1e-12, rng.choice([1e-9, 4e-8, 1e-7]), 1e-5]
        if node.kernel.name == "wendland":
            gamma = np.array(node.kernel.gamma)
            edge = 1 / np.linalg.norm(gamma @ direction if gamma.ndim == 2 else gamma * direction)
            distances += [edge - 1e-9, edge + 1e-9] + [edge] * (node.kernel.k > 0)
        yield from node.centers[0] + np.outer(distances, direction)
    for child in node.children:
        for point in _near_centers(child, rng):
            holder = leaves.KernelSum(np.zeros((1, child.q)), K("gauss"), point[None])
            is_map = isinstance(node, tree.Map)
            yield (
                dataclasses.replace(node, child=holder).locations(np.zeros(node.d))[0]
                if is_map
                else point
            )


def _at_a_bound(root, X):
    """Yield a point just on either side of where the first output meets its lower bound."""
    if isinstance(root, tree.OutputBounds):
        model, low = as_model(root.child), root.bounds[0, 0]
        values = model(X)[:, 0]
        if values.min() < low < values.max():
            below, above = X[values.argmin()], X[values.argmax()]
            for _ in range(30):
                middle = (below + above) / 2
                below, above = (middle, above) if model([middle])[0, 0] < low else (below, middle)
            yield from (below, above)


def hard_points(model, rng):
    """The last ones are outside the domain of some logarithms, NaN, and infinite."""
    X, root = rng.uniform(-0.1, 1.1, (50, model.d)), tree_of(model)
    if levels := model.categories[0]:
        X[:, 0] = rng.choice(range(3) if isinstance(levels[0], str) else levels, len(X))
    near = list(_near_centers(root, rng))[:24]
    odd = np.tile(X[0], (4, 1))
    odd[:, -1] = np.nan if levels and model.d == 1 else [np.nan, -3, np.inf, -np.inf]
    return np.array([*X[:4], *near, *_at_a_bound(root, X), *odd])
