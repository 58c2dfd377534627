"""A tree's values by the textbook formulas, and its derivatives by differences, in 120 digits."""

import functools
import itertools
import math

import mpmath
import numpy as np
from helpers import wendland_factor

mp = mpmath.mp.clone()
mp.dps = 120
STEP = mp.mpf(10) ** -25


def exact(array):
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(array, float))


def _matern(r, k):
    f = math.factorial
    terms = (mp.mpf(f(k + i)) / (f(i) * f(k - i)) * (2 * r) ** (k - i) for i in range(k + 1))
    return mp.exp(-r) * f(k) / f(2 * k) * sum(terms)


def _wendland(r, k, d):
    power, factor = wendland_factor(k, d)
    terms = (mp.mpf(c.numerator) / c.denominator * r**i for i, c in enumerate(factor[::-1]))
    return max(1 - r, 0) ** power * sum(terms)


def kernel(k, x, z):
    if k.parts:
        parts = [kernel(part, x, z) for part in k.parts]
        return sum(parts) if k.name == "sum" else math.prod(parts) * k.parameters.get("factor", 1)
    if k.columns:
        x, z = x[list(k.columns)], z[list(k.columns)]
    gamma = np.array(k.parameters.get("gamma", 1))
    r = mp.norm(gamma @ (x - z) if gamma.ndim == 2 else gamma * (x - z))
    return {
        "gauss": lambda: mp.exp(-(r**2)),
        "matern": lambda: _matern(r, k.k),
        "imq": lambda: (1 + r**2) ** k.beta,
        "wendland": lambda: _wendland(r, k.k, k.d or len(x)),
        "polynomial": lambda: (x @ z + k.a) ** k.p,
        "linear": lambda: x @ z,
        "sigmoid": lambda: mp.tanh(k.kappa * (x @ z) + k.nu),
        "brownian_bridge": lambda: math.prod(min(a, b) - a * b for a, b in zip(x, z, strict=True)),
        "thin_plate": lambda: r**2 * mp.log(r or 1),
        "cubic": lambda: r**3,
        "linear_spline": lambda: -r,
        "quintic": lambda: -(r**5),
        "multiquadric": lambda: -mp.sqrt(1 + r**2),
    }[k.name]()


def _kernel_sum(node, x, rows=slice(None)):
    values = np.array([kernel(node.kernel, x, z) for z in exact(node.centers[rows])], object)
    return values @ node.coef[rows] + mp.zero


def _hermite_sum(node, x):
    total, h = _kernel_sum(node, x), STEP**2
    for z, coef in zip(exact(node.centers), node.gradient_coef, strict=True):
        k = functools.partial(kernel, node.kernel, x)
        total = total + coef @ [(k(z + e) - k(z - e)) / (2 * h) for e in np.eye(node.d) * h]
    return total


def _polynomial(powers, shift, scale, coef, x, term=pow):
    u = (x - shift) / scale
    terms = [math.prod(map(term, u, row)) for row in powers.tolist()]
    return np.array(terms, object) @ coef


def _flat_series(node, x):
    parts = node.powers, node.shift, node.scale, node.coef
    series = _polynomial(*parts, x, lambda u, n: mp.chebyt(n, u))
    return series * kernel(node.kernel, x, exact(node.shift))


def _partition(node, x):
    total, weights = 0, 0
    for p, (box, ramps) in enumerate(zip(node.boxes, node.ramps, strict=True)):
        depths = [*((x - box[:, 0]) / ramps), *((box[:, 1] - x) / ramps)]
        shares = [min(max(depth, 0), 1) for depth in depths]
        if weight := math.prod(t**3 * (10 - 15 * t + 6 * t**2) for t in shares):
            own = _kernel_sum(node, x, slice(*node.starts[p : p + 2]))
            own += _polynomial(node.powers, node.shifts[p], node.scales[p], node.tail_coef[p], x)
            total, weights = total + own * weight, weights + weight
    return total / weights


def _layers(node, x):
    features = np.r_[1, (x - node.shift) * node.gamma]
    for layer in node.layers:
        profiles = [kernel(node.profile, t, 0 * t) for t in layer @ features]
        features = np.r_[features, profiles]
    return features @ node.coef


def _warped(warp, x):
    z = warp.sign * (x - warp.shift)
    if z > warp.knee:
        return mp.log(z)
    return mp.log(warp.knee) + z / warp.knee - 1 if warp.knee else mp.nan


def _unwarped(warp, v):
    if warp.kind == "log":
        return warp.shift + warp.sign * mp.exp(v)
    return v if v > warp.knee else warp.knee / (2 - v / warp.knee)


def _each(function, warps, values):
    return np.array([function(w, v) if w else v for w, v in zip(warps, values, strict=True)])


def _encoded(node, x):
    for value, levels, period in zip(x, node.levels, node.periods, strict=True):
        if levels:
            codes = range(len(levels)) if isinstance(levels[0], str) else levels
            marks = [mp.mpf(abs(value - code) < 1e-9) for code in codes]
            yield from marks if any(marks) else [mp.nan] * len(marks)
        else:
            yield from (
                (mp.cospi(2 * value / period), mp.sinpi(2 * value / period)) if period else [value]
            )


def _clipped(node, x):
    rows = zip(values(node.child, x), *node.bounds, strict=True)
    return np.array([v if mp.isnan(v) else mp.mpf(min(max(v, low), high)) for v, low, high in rows])


def _weighted_sum(node, x):
    total, terms = np.full(node.q, mp.zero), np.concatenate([values(t, x) for t in node.terms])
    np.add.at(total, node.targets, terms * node.weights)
    return total


FORMULAS = {
    "kernel_sum": _kernel_sum,
    "hermite_sum": _hermite_sum,
    "polynomial": lambda n, x: _polynomial(n.powers, n.shift, n.scale, n.coef, x),
    "flat_series": _flat_series,
    "partition": _partition,
    "layered": _layers,
    "input_warp": lambda n, x: values(n.child, _each(_warped, n.warps, x)),
    "input_encoding": lambda n, x: values(n.child, np.array(list(_encoded(n, x)))),
    "output_warp": lambda n, x: _each(_unwarped, n.warps, values(n.child, x)),
    "output_bounds": _clipped,
    "basis": lambda n, x: np.r_[values(n.child, x), 1] @ n.matrix,
    "weighted_sum": _weighted_sum,
}


def values(node, x):
    return FORMULAS[node.kind](node, x) if all(map(mp.isfinite, x)) else np.full(node.q, mp.nan)


def jets(node, X):
    """Return the values, Jacobians and Hessians. At a kink, a slope is the mean of both sides."""
    m, d, steps = len(X), node.d, np.eye(node.d) * STEP
    Y, J, H = np.empty((m, node.q)), np.empty((m, node.q, d)), np.empty((m, node.q, d, d))
    for i, x in enumerate(exact(X)):
        Y[i] = middle = values(node, x)
        up, down = ([values(node, x + sign * step) for step in steps] for sign in (1, -1))
        for a, b in itertools.combinations_with_replacement(range(d), 2):
            J[i, :, a] = (up[a] - down[a]) / (2 * STEP)
            both = values(node, x + steps[a] + steps[b])
            H[i, :, a, b] = H[i, :, b, a] = (both - up[a] - up[b] + middle) / STEP**2
    return Y, J, H
