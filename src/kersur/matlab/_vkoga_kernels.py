"""The kernels of the VKOGA package, which users may subclass. Rows are samples."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array, finite_rows, float_array
from .._checks.options import integer
from .._core.entry import evaluate
from .._kernels.algebra import Kernel as NativeKernel
from .._kernels.algebra import kernel
from .._kernels.matrices import diagonal, kernel_matrix
from .._models.expansion import expansion
from ._records import Record, check_type, overridden


def _odd_factorial(k: int) -> int:
    """(2k − 1)!!"""
    return math.prod(range(1, 2 * k, 2))


class Kernel(Record):
    """The base of all. A subclass defines `eval`, and is then trained as a Python function."""

    def _native(self) -> NativeKernel:
        """Return the built-in kernel, whatever a subclass overrides."""
        raise TypeError(f"{type(self).__name__} must define eval, or if it is radial rbf.")

    def evaluate(self, X: ArrayLike, Z: ArrayLike | None = None) -> Array:
        """The kernel matrix, for points in rows."""
        return kernel_matrix(self._native(), X, Z)

    def eval(self, X: ArrayLike, Z: ArrayLike) -> Array:
        """The same. Here a 1-D array is one point."""
        return self.evaluate(np.atleast_2d(X), np.atleast_2d(Z))

    def diagonal(self, X: ArrayLike) -> Array:
        """K(x, x) for each row."""
        return diagonal(native_kernel(self), finite_rows("X", X))

    def eval_prod(self, X: ArrayLike, Z: ArrayLike, v: ArrayLike) -> Array:
        """K(X, Z) · v, without forming the matrix."""
        return np.asarray(
            evaluate(expansion(native_kernel(self), np.atleast_2d(Z), v), np.atleast_2d(X))
        )

    def set_params(self, par: Any) -> None:
        """Set `ep`."""
        self.ep = par

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in self._fields
        )

    def __hash__(self) -> int:
        return hash(type(self))


class _Name:
    """It follows the kernel's parameters, unless a subclass assigns one of its own."""

    def __init__(self, function: Callable[[Any], str]) -> None:
        self._function = function

    def __get__(self, source: Any, owner: type | None = None) -> Any:
        return self if source is None else self._function(source)


class RBF(Kernel):
    """The base of the radial kernels. A subclass sets `ep`, and gives its ``rbf(ep, r)``."""

    ep: float

    def rbf(self, ep: float, r: ArrayLike) -> Array:
        """The kernel's value at the distances r, for this shape parameter."""
        radii, k = float_array("r", r), self._native().replace(gamma=ep)
        return kernel_matrix(k, radii.ravel(), [0.0]).reshape(radii.shape)[()]

    def evaluate(self, X: ArrayLike, Z: ArrayLike | None = None) -> Array:
        """The kernel matrix, for points in rows."""
        if overridden(self, "rbf"):
            return np.asarray(self.rbf(self.ep, _distances(X, Z)))
        return super().evaluate(X, Z)


def _distances(X: ArrayLike, Z: ArrayLike | None) -> Array:
    return np.abs(kernel_matrix(kernel("linear_spline"), X, Z))


class Gaussian(RBF):
    """exp(−(ep·r)²)."""

    ep: float

    def __init__(self, ep: float = 1.0) -> None:
        super().__init__(ep=ep)

    def _native(self) -> NativeKernel:
        return kernel("gauss", gamma=self.ep)

    @_Name
    def name(self) -> str:
        return self._native().name


class GaussianTanh(Gaussian):
    """exp(−(ep·tanh r)²)."""

    def rbf(self, ep: float, r: ArrayLike) -> Array:
        return np.asarray(np.exp(-((ep * np.tanh(r)) ** 2)))

    def evaluate(self, X: ArrayLike, Z: ArrayLike | None = None) -> Array:
        return np.asarray(self.rbf(self.ep, _distances(X, Z)))

    def _native(self) -> NativeKernel:
        return kernel(GaussianTanh(self.ep).evaluate)

    @_Name
    def name(self) -> str:
        return "gauss_tanh"


class IMQ(Gaussian):
    """1/√(1 + (ep·r)²)."""

    def _native(self) -> NativeKernel:
        return kernel("imq", gamma=self.ep)


class Matern(RBF):
    """The Matérn function of ep·r with smoothness k + ½, and φ(0) = (2k − 1)!!."""

    ep: float
    k: int

    def __init__(self, ep: float = 1.0, k: int = 0) -> None:
        super().__init__(ep=ep, k=k)

    def _native(self) -> NativeKernel:
        k = kernel("matern", gamma=self.ep, k=self.k)
        return k * _odd_factorial(k.k) if k.k > 1 else k

    @_Name
    def name(self) -> str:
        return f"mat{self.k}"


class Wendland(RBF):
    """Wendland's function of ep·r, with φ(0) = (2k − 1)!! · l!/(l + 2k)! and l = ⌊d/2⌋ + k + 1."""

    ep: float
    k: int
    d: int

    def __init__(self, ep: float = 1.0, k: int = 0, d: int = 1) -> None:
        super().__init__(ep=ep, k=k, d=d)

    def _native(self) -> NativeKernel:
        k = kernel("wendland", gamma=self.ep, k=self.k, d=integer("d", self.d, 1))
        power = k.d // 2 + k.k + 1
        return k * (_odd_factorial(k.k) / math.perm(power + 2 * k.k, 2 * k.k)) if k.k else k

    @_Name
    def name(self) -> str:
        return f"wen_{self.d}_{self.k}"


class Polynomial(Kernel):
    """(⟨x, z⟩ + a)^p."""

    a: float
    p: int

    def __init__(self, a: float = 0.0, p: int = 1) -> None:
        super().__init__(a=a, p=p)

    def _native(self) -> NativeKernel:
        return kernel("polynomial", a=self.a, p=self.p)

    def set_params(self, par: Any) -> None:
        """Set the pair `a`, `p`."""
        self.a, self.p = par


def is_custom(source: Kernel) -> bool:
    return bool(overridden(source, "eval", "evaluate", "rbf"))


def native_kernel(source: Any) -> NativeKernel:
    example = "one of kersur.matlab's Gaussian, IMQ, Matern, Wendland, Polynomial, or a subclass"
    own: Kernel = check_type("kernel", source, Kernel, example)
    return kernel(copy.deepcopy(own).eval) if is_custom(own) else own._native()


def check_own_methods(source: Kernel, X: Array) -> None:
    """Training needs `eval` alone, so a subclass's other methods must agree with that."""
    points = X[:8]
    for name in overridden(source, "diagonal", "eval_prod"):
        K, v = source.eval(points, points), np.arange(1.0, len(points) + 1)[:, None]
        own, wanted = (
            (source.diagonal(points), np.diag(K))
            if name == "diagonal"
            else (source.eval_prod(points, points, v), K @ v)
        )
        if np.size(own) != wanted.size or not np.allclose(np.ravel(own), wanted.ravel()):
            raise TypeError(
                f"{type(source).__name__} overrides {name}, which disagrees with its eval. "
                "Training here uses eval alone, so make them agree."
            )
