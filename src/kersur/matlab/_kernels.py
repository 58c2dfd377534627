"""KerMor's kernels. Those of an inner product have no gamma, so G becomes a map of the inputs."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import (
    Array,
    finite_array,
    float_array,
    indices,
    transposed_among,
    transposition_hint,
)
from .._checks.options import integer, number
from .._core.entry import jacobian
from .._kernels.algebra import Kernel, is_builtin, kernel, leaves, on_columns
from .._kernels.matrices import kernel_matrix
from .._models.expansion import expansion
from ._records import (
    Changes,
    Matrix,
    Record,
    check_type,
    columns,
    is_user_defined,
    overridden,
    state,
)

_GRADIENTS_AT_ONCE = 32
# The methods by which a subclass can change the kernel's values.
_VALUE_METHODS = "evaluate", "evaluateRows", "evaluateScalar", "getSqDiffNorm"


class InputMap(NamedTuple):
    """x ↦ x[rows] · root, for points in rows, where G = root · rootᵀ. None means no change."""

    d: int
    rows: Array | None
    root: Array | None

    @property
    def width(self) -> int:
        return self.d if self.rows is None else len(self.rows)

    @property
    def is_identity(self) -> bool:
        return self.rows is None and self.root is None

    @property
    def matrix(self) -> Array:
        return self(np.eye(self.d))

    def __call__(self, X: Array) -> Array:
        X = X if self.rows is None else X[:, self.rows]
        return X if self.root is None else np.einsum("ij,jk->ik", X, self.root)

    def pull_back(self, gradients: Array) -> Array:
        """From gradients in the mapped inputs, along the last axis, to those in x."""
        return gradients if self.is_identity else np.asarray(gradients @ self.matrix.T)


def _paired(x: Any, y: Any) -> tuple[Array, Array]:
    left, right = columns("x", x), columns("y", y)
    right = left if right.shape == (0, 0) else right
    if len(left) == 1 and left.size == len(right):
        left = left.T  # one point, written as a row
    if len(left) != len(right):
        raise ValueError(
            f"Columns are samples, so x and y need the same number of rows, but their shapes "
            f"are {left.shape} and {right.shape}."
            + transposition_hint(*transposed_among(1, x=left.shape[::-1], y=right.shape[::-1]))
        )
    return left, right


class BaseKernel(Record):
    """`G` is the matrix of the inner product. `P` lists the rows used, from 0, before `G` acts."""

    G: Matrix = Matrix(1.0)
    P: Matrix = Matrix((), int)

    # Whether it is a function of the distance, and whether of the inner product.
    _kind: ClassVar[str] = ""

    @property
    def IsRBF(self) -> bool:
        return self._kind == "distance"

    @property
    def IsScProd(self) -> bool:
        return self._kind == "product"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseKernel):
            return NotImplemented
        own, theirs = self._fingerprint(), other._fingerprint()
        return len(own) == len(theirs) and all(map(np.array_equal, own, theirs))

    def __hash__(self) -> int:
        return hash(type(self))  # the only thing about it that can't change

    def __setattr__(self, name: str, value: Any) -> None:
        # A parameter is kept as a number, which can't be edited in place behind a cache's back.
        super().__setattr__(name, value if name in ("G", "P") else scalar(value))

    def _plain(self) -> Kernel:
        """The native kernel without G and P."""
        raise TypeError(f"{type(self).__name__} must define evaluate, or if radial evaluateScalar.")

    def _fingerprint(self) -> tuple[Any, ...]:
        numbers = [getattr(self, name) for name in self._fields if name not in ("G", "P")]
        if is_user_defined(
            type(self)
        ):  # its own arrays may be edited in place, so they count as bytes
            own = (value for name, value in vars(self).items() if name not in self._fields)
            numbers += [v.tobytes() if isinstance(v, np.ndarray) else v for v in own]
        return type(self), state(self, "G"), state(self, "P"), *numbers

    def _map(self, d: int) -> InputMap:
        P = state(self, "P")
        rows = indices("P, which counts from 0,", P, d) if P.size else None
        width, G = len(P) or d, finite_array("G", state(self, "G"))
        if G.size == 0 or (G.size == 1 and G == 1):
            return InputMap(d, rows, None)
        G = G * np.eye(width) if G.size == 1 else G
        if G.shape != (width, width):
            raise ValueError(f"G must be {width}x{width}, for the rows in use, not {G.shape}.")
        values, vectors = np.linalg.eigh(G)
        if max(np.abs(G - G.T).max(), -values[0]) > 1e-12 * np.abs(values).max():
            raise ValueError("G must be symmetric and positive semidefinite.")
        if not (G - np.diag(G.diagonal())).any():
            values, vectors = G.diagonal(), np.eye(width)
        return InputMap(d, rows, vectors * np.sqrt(np.maximum(values, 0)))

    def _mapped(self, x: Any, y: Any) -> tuple[Kernel, InputMap, Array, Array]:
        left, right = _paired(x, y)
        k, mapping = _built_in(self, len(left))
        return k, mapping, mapping(left.T), mapping(right.T)

    def evaluate(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The n×m matrix K(xᵢ, yⱼ), for points in columns. An empty y means x."""
        k, _, left, right = self._mapped(x, y)
        return kernel_matrix(k, left, right)

    def evaluateRows(self, X: ArrayLike, Z: ArrayLike) -> Array:
        """As `evaluate`, for points in rows, as `kersur.kernel` wants of a function."""
        return self.evaluate(np.transpose(X), np.transpose(Z))

    def getSqDiffNorm(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The n×m squared distances after P and G. An empty y means x."""
        from scipy.spatial.distance import cdist

        left, right = _paired(x, y)
        mapping = self._map(len(left))
        return cdist(mapping(left.T), mapping(right.T), "sqeuclidean")

    def getNabla(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The d×m gradients in x of K(x, yⱼ) for one x; if radial, also of K(xⱼ, y) for one y."""
        if (changed := overridden(self, *_VALUE_METHODS)) and not overridden(self, "getNabla"):
            raise TypeError(
                f"{type(self).__name__} overrides {changed[0]}, so it needs its own getNabla too."
            )
        k, mapping, point, centers = self._mapped(x, y)
        if len(point) != 1 and len(centers) == 1 and self.IsRBF:
            return -self.getNabla(y, x)
        if len(point) != 1:
            raise ValueError(f"x must be one point, a single column, but it has {len(point)}.")
        return mapping.pull_back(self._slopes(k, point, centers)).T

    def _slopes(self, k: Kernel, point: Array, centers: Array) -> Array:
        blocks = np.array_split(centers, 1 + len(centers) // _GRADIENTS_AT_ONCE)
        slopes = [jacobian(expansion(k, Z, np.eye(len(Z))), point)[0] for Z in blocks]
        return np.concatenate(slopes)


def on_inputs(source: BaseKernel, d: int, first: int | None = None) -> tuple[Kernel, InputMap]:
    """A native kernel for points with d rows, and what must be done to them before it.

    For a radial kernel that is nothing: P becomes its columns and G its gamma. Its columns count
    from `first`, if it is one factor of several.
    """
    if not overridden(source, *_VALUE_METHODS):
        return _built_in(source, d, first)
    used = None if first is None else range(first, first + d)
    return kernel(source.clone().evaluateRows, columns=used), InputMap(d, None, None)


def _built_in(source: BaseKernel, d: int, first: int | None = None) -> tuple[Kernel, InputMap]:
    """As `on_inputs`, whatever a subclass overrides."""
    k, mapping = source._plain(), source._map(d)
    (leaf,), root = leaves(k), mapping.root
    columns: Any = None if first is None else range(mapping.width)
    if "gamma" in leaf.parameters and not mapping.is_identity:
        A = mapping.matrix.T
        used = np.flatnonzero(A.any(axis=0))
        if len(used):
            gamma = A[A.any(axis=1)][:, used] * leaf.gamma
            if len(gamma) == len(used) and np.count_nonzero(gamma) == len(used):
                gamma = np.abs(gamma).max(axis=0)
            k = k.replace(gamma=leaf.gamma if root is None and gamma.ndim == 1 else gamma)
            columns = used if len(used) < d or first is not None else None
            mapping = InputMap(d, None, None)
    shifted = None if columns is None else [(first or 0) + int(j) for j in columns]
    return on_columns(k, shifted), mapping


def fingerprint(source: BaseKernel) -> tuple[Any, ...]:
    """Its entries stay the same for as long as the kernel is not edited."""
    return source._fingerprint()


class ARBFKernel(BaseKernel):
    """A radial kernel. `Gamma` is a width: the inverse of kersur's gamma."""

    Gamma: float = 1.0
    _kind = "distance"

    @property
    def _gamma(self) -> float:
        return 1 / number("Gamma", self.Gamma, above=0)

    def evaluate(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The n×m matrix K(xᵢ, yⱼ), for points in columns. An empty y means x."""
        if overridden(self, "evaluateScalar", "getSqDiffNorm"):
            return np.asarray(self.evaluateScalar(np.sqrt(self.getSqDiffNorm(x, y))))
        return super().evaluate(x, y)

    def evaluateScalar(self, r: ArrayLike) -> Array:
        """The kernel's value at the distances r."""
        radii = float_array("r", r)
        return kernel_matrix(self._plain(), radii.ravel(), [0.0]).reshape(radii.shape)[()]


def scalar(value: Any) -> Any:
    """MATLAB doesn't tell a number from a 1×1 matrix."""
    return (
        np.ravel(value)[0]
        if isinstance(value, np.ndarray | list) and np.size(value) == 1
        else value
    )


class GaussKernel(ARBFKernel):
    """exp(−r²/Γ²).

    Examples
    --------
    >>> ks.matlab.kernels.GaussKernel(2).evaluate([0, 2], [0]).round(4)
    array([[1.    ],
           [0.3679]])
    """

    def __init__(self, Gamma: float = 1.0, **fields: Any) -> None:
        super().__init__(**{"Gamma": Gamma, **fields})

    def _plain(self) -> Kernel:
        return kernel("gauss", gamma=self._gamma)

    @property
    def r0(self) -> float:
        """The distance at which it is steepest, Γ/√2."""
        return 1 / self._gamma / math.sqrt(2)

    @property
    def rm(self) -> float:
        """r0 / (1 − e^(−1/2))."""
        return self.r0 / -math.expm1(-0.5)

    def evaluateD1(self, r: ArrayLike) -> Array:
        """The first derivative in r."""
        return -2 * self._gamma**2 * float_array("r", r) * self.evaluateScalar(r)

    def evaluateD2(self, r: ArrayLike) -> Array:
        """The second derivative in r."""
        gamma2 = self._gamma**2
        return 2 * gamma2 * (2 * gamma2 * float_array("r", r) ** 2 - 1) * self.evaluateScalar(r)

    def ModifiedNewton(self, rstart: ArrayLike, s: ArrayLike) -> Array:
        """For each distance s, the r across `r0` at which the secant from s is a tangent.

        So r solves φ'(r)·(r − s) = φ(r) − φ(s). It is found by bracketing, without `rstart`.
        """
        from scipy.optimize import brentq

        def miss(r: float, s: float) -> float:
            secant = (self.evaluateScalar(r) - self.evaluateScalar(s)) / (r - s)
            return float(self.evaluateD1(r) - secant)

        def tangent_point(s: float) -> float:
            # Near r0 the two slopes cancel, and r − r0 tends to half of r0 − s.
            if abs(s - self.r0) < 1e-4 * self.r0:
                return self.r0 + (self.r0 - s) / 2
            return float(brentq(miss, self.r0, 0 if s > self.r0 else self.rm, args=(s,)))

        distances = finite_array("s", s)
        if (distances < 0).any():
            raise ValueError("s must hold distances, which are not negative.")
        return np.vectorize(tangent_point, otypes=[float])(distances)[()]

    def getGlobalLipschitz(self) -> float:
        """The largest slope, √(2/e)/Γ."""
        return math.sqrt(2 / math.e) * self._gamma

    def setGammaForDistance(self, dist: float, ep: float = np.finfo(float).eps.item()) -> float:
        """Set and return Γ = dist/√(−ln ep), at which the kernel has fallen to ep at dist."""
        decay = -math.log(number("ep", scalar(ep), above=0, below=1))
        self.Gamma = number("dist", scalar(dist), above=0) / math.sqrt(decay)
        return self.Gamma


class Wendland(ARBFKernel):
    """Wendland's function of r/Γ for dimension `d` and smoothness `k`, with value 1 at 0."""

    d: int = 1
    k: int = 0

    def _plain(self) -> Kernel:
        return kernel("wendland", gamma=self._gamma, k=self.k, d=integer("d", self.d, 1))


class InvMultiquadrics(ARBFKernel):
    """(c² + r²/Γ²)^β."""

    beta: float = -1.0
    c: float = 1.0

    def __init__(self, beta: float = -1.0, c: float = 1.0, **fields: Any) -> None:
        super().__init__(**{"beta": beta, "c": c, **fields})

    def _plain(self) -> Kernel:
        c = number("|c|", abs(self.c), above=0)
        k = kernel("imq", gamma=self._gamma / c, beta=self.beta)
        return k if c == 1 else k * c ** (2 * k.beta)


class PolyKernel(BaseKernel):
    """⟨x, y⟩^Degree. With a fractional degree, a negative product gives a complex value."""

    Degree: float = 2
    _kind = "product"

    def __init__(self, Degree: float = 2, **fields: Any) -> None:
        super().__init__(**{"Degree": Degree, **fields})

    def _plain(self) -> Kernel:
        if (degree := number("Degree", self.Degree)) >= 0 and degree % 1 == 0:
            return kernel("polynomial", a=0, p=int(degree))
        return kernel(PolyKernel(degree).evaluateRows)

    def evaluate(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        k, _, left, right = self._mapped(x, y)
        if is_builtin(k):
            return kernel_matrix(k, left, right)
        return _power(left @ right.T, self.Degree)

    def _slopes(self, k: Kernel, point: Array, centers: Array) -> Array:
        if is_builtin(k):
            return super()._slopes(k, point, centers)
        return np.asarray(self.Degree * _power(centers @ point.T, self.Degree - 1) * centers)


def _power(base: Array, exponent: float) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(
            (base + 0j if exponent % 1 and (base < 0).any() else base) ** float(exponent)
        )


class LinearKernel(BaseKernel):
    """⟨x, y⟩."""

    _kind = "product"

    def _plain(self) -> Kernel:
        return kernel("linear")

    def getGlobalLipschitz(self) -> float:
        return 1.0


class SigmoidKernel(BaseKernel):
    """tanh(κ⟨x, y⟩ + ν)."""

    kappa: float = 1.0
    nu: float = -1.0
    _kind = "product"

    def __init__(self, kappa: float = 1.0, nu: float = -1.0, **fields: Any) -> None:
        super().__init__(**{"kappa": kappa, "nu": nu, **fields})

    def _plain(self) -> Kernel:
        return kernel("sigmoid", kappa=self.kappa, nu=self.nu)


class NoKernel(BaseKernel):
    """The constant 1."""

    _kind = "distance"

    def _plain(self) -> Kernel:
        return kernel("polynomial", p=0)

    def getGlobalLipschitz(self) -> float:
        return 1.0


class CombinationKernel(BaseKernel):
    """The left fold of `CombOp`, by default the product, over weightᵢ · Kᵢ(x, y).

    It has no gradient.

    Examples
    --------
    >>> from kersur.matlab.kernels import CombinationKernel, LinearKernel, NoKernel
    >>> k = CombinationKernel(CombOp=np.add).addKernel(LinearKernel(), 2).addKernel(NoKernel())
    >>> k.evaluate([3], [4])
    array([[25.]])
    """

    CombOp: Any = np.multiply
    _terms: tuple[tuple[BaseKernel, float], ...] = ()

    def addKernel(self, k: BaseKernel, weight: float = 1.0) -> Self:
        """Append a kernel, and return this combination."""
        check_type("k", k, BaseKernel, "a kernel from kersur.matlab.kernels")
        if any(inner is self for inner in _within(k)):
            raise ValueError("A CombinationKernel can't be a part of itself. Add a clone.")
        self._terms += ((k, number("weight", scalar(weight))),)
        Changes.note()
        return self

    def _fingerprint(self) -> tuple[Any, ...]:
        parts = (entry for k, weight in self._terms for entry in (weight, *k._fingerprint(), None))
        return *super()._fingerprint(), *parts

    def _plain(self) -> Kernel:
        if not self._terms:
            raise ValueError("This CombinationKernel is empty. Call addKernel first.")
        inner = self.clone()
        inner.G, inner.P = 1.0, ()
        return kernel(inner.evaluateRows)

    def evaluate(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        _, _, left, right = self._mapped(x, y)
        values = (weight * k.evaluateRows(left, right) for k, weight in self._terms)
        return np.asarray(functools.reduce(self.CombOp, values))

    def getNabla(self, x: ArrayLike, y: ArrayLike) -> Array:
        raise TypeError("A CombinationKernel has no gradient.")


def _within(k: BaseKernel) -> Iterator[BaseKernel]:
    yield k
    for part, _ in k._terms if isinstance(k, CombinationKernel) else ():
        yield from _within(part)
