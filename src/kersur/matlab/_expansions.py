"""KerMor's kernel expansions, each served by a native model that is rebuilt after a change."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._checks.annotations import PathLike
from .._checks.arrays import Array, indices, row_norms, transposition_hint
from .._checks.exceptions import NumericalError
from .._checks.options import integer
from .._checks.samples import Layout
from .._core.entry import evaluate, jacobian
from .._io.paths import check_path
from .._kernels.algebra import Kernel as NativeKernel
from .._kernels.algebra import is_builtin, kernel
from .._kernels.matrices import kernel_matrix
from .._models.base import values_at
from .._models.expansion import Expansion, expansion
from ._data import ApproxTrainData, checked_inputs
from ._exports import write_export
from ._kernels import (
    BaseKernel,
    GaussKernel,
    InputMap,
    NoKernel,
    Wendland,
    fingerprint,
    on_inputs,
    scalar,
)
from ._records import (
    Changes,
    Matrix,
    Record,
    check_type,
    columns,
    overridden,
    refuse_overrides,
    state,
)

SUBCLASS_THE_KERNEL = "Subclass the kernel instead, and override its evaluate."


class Centers(Record):
    """The centres, in columns: states `xi`, times `ti` and parameters `mui`."""

    xi: Matrix = Matrix()
    ti: Matrix = Matrix()
    mui: Matrix = Matrix()


class Space(NamedTuple):
    """A native kernel, and how its inputs come from those of x, t and mu that matter."""

    kernel: NativeKernel
    maps: dict[int, InputMap]  # by position among x, t and mu

    def points(self, *parts: Any, names: tuple[str, ...] = ("x", "t", "mu")) -> Array:
        """Rows for the native kernel. One time or parameter serves all states."""
        blocks = []
        for position, mapping in self.maps.items():
            given = columns(names[position], parts[position])
            if given.shape == (1, mapping.d):
                given = given.T  # one point, written as a row
            if len(given) != mapping.d:
                hint = transposition_hint(names[position], when=given.shape[1] == mapping.d)
                raise ValueError(
                    f"Columns are samples, so {names[position]} must have {mapping.d} rows, but "
                    f"its shape is {given.shape}.{hint}"
                )
            blocks.append(mapping(given.T))
        counts = {len(block) for block in blocks}
        if len(counts - {1}) > 1:
            raise ValueError(f"{', '.join(names)} must have the same number of columns, or one.")
        count = min(counts - {1}, default=1)
        blocks = [np.broadcast_to(block, (count, block.shape[1])) for block in blocks]
        return np.ascontiguousarray(np.hstack(blocks))


class Native(NamedTuple):
    token: object
    inputs: tuple[Any, ...]
    space: Space
    model: Expansion
    is_direct: bool  # whether xᵀ is the model's input as it is


def _same(a: Any, b: Any) -> bool:
    """Snapshots are the same only if they are one object."""
    return a is b or (not isinstance(a, np.ndarray) and not isinstance(b, np.ndarray) and a == b)


def _same_kernel(a: BaseKernel, b: BaseKernel, d: int) -> bool:
    (first, before), (second, after) = on_inputs(a, d), on_inputs(b, d)
    return a == b or (first == second and np.array_equal(before.matrix, after.matrix))


def translate_coefficients(Ma: Array, Base: Any) -> Array:
    """Ma · Base⁻¹."""
    Base, N = columns("Base", Base, finite=True), Ma.shape[1]
    if Base.size != 1 and Base.shape != (N, N):
        raise ValueError(f"Base must be 1 or {N}x{N}, as there are {N} centres, not {Base.shape}.")
    try:
        if Base.size <= 1:
            return np.linalg.solve(Base.reshape(-1, 1, 1), Ma.reshape(1, 1, -1)).reshape(Ma.shape)
        # Interpolation sorts the rows of its factor. Put back, they allow a triangular solve.
        order = np.argsort((Base[:, ::-1] != 0).argmax(axis=1))[::-1]
        if np.triu(Base[order], 1).any():
            return np.linalg.solve(Base.T, Ma.T).T
        return linalg.solve_triangular(Base[order], Ma.T, lower=True, trans="T").T[
            :, np.argsort(order)
        ]
    except np.linalg.LinAlgError as error:
        raise NumericalError("Base is singular, so Ma / Base doesn't exist.") from error


class KernelExpansion(Record):
    """f(x) = Ma · Base⁻¹ · K(Centers.xi, x), with samples in columns.

    Assigning an array to a field copies it. Edits in place, such as ``kexp.Ma[0, 0] = 1``, count.

    Examples
    --------
    >>> kexp = ks.matlab.kernels.KernelExpansion()
    >>> kexp.Centers.xi = [[0, 1]]
    >>> kexp.Ma = [[1, -1]]
    >>> ks.matlab.evaluate(kexp, [0, 0.5]).round(4)
    array([[0.6321, 0.    ]])
    """

    Kernel: BaseKernel
    Centers: Centers
    Ma: Matrix = Matrix()
    Base: Matrix = Matrix(1.0)

    # The kernel and the centres of x, t and mu.
    _parts: ClassVar[tuple[tuple[str, str], ...]] = (("Kernel", "xi"),)
    _cached: Native | None = None
    _caches = ("_cached",)
    # The layout of the native model that it came from, for the way back.
    _inherited: tuple[Any, ...] = ()

    def __init__(self, **fields: Any) -> None:
        super().__init__(**{"Kernel": GaussKernel(), "Centers": Centers(), **fields})

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "Centers":
            value = Centers(**value) if isinstance(value, Mapping) else value
            value = check_type(name, value, Centers, "a dict such as {'xi': x}").clone()
        elif name in dict(self._parts):
            check_type(name, value, BaseKernel, "a kernel from kersur.matlab.kernels")
        super().__setattr__(name, value)

    @property
    def _combination(self) -> Any:
        """How the kernels' matrices make one, unless that is by their product."""
        return None

    def _center_parts(self) -> list[Array]:
        return [
            columns(f"Centers.{name}", state(self.Centers, name), True) for _, name in self._parts
        ]

    def _space(self, parts: list[Array]) -> Space:
        """For samples shaped like `parts`."""
        kernels = [getattr(self, name) for name, _ in self._parts]
        used = [i for i, k in enumerate(kernels) if i == 0 or not isinstance(k, NoKernel)]
        for i in used:
            if len(parts[i]) == 0:
                raise ValueError(f"{self._parts[i][1]} is empty, but {self._parts[i][0]} needs it.")
        factors, maps = [], dict[int, InputMap]()
        if self._combination:
            maps = {i: InputMap(len(parts[i]), None, None) for i in used}
            widths = [len(parts[i]) * (i in used) for i in range(3)]
            clones = [k.clone() for k in kernels]
            return Space(
                kernel(functools.partial(_combined, self._combination, clones, widths)), maps
            )
        for i in used:
            first = sum(mapping.width for mapping in maps.values()) if len(used) > 1 else None
            factor, maps[i] = on_inputs(kernels[i], len(parts[i]), first)
            factors.append(factor)
        return Space(functools.reduce(operator.mul, factors), maps)

    def _center_points(self) -> tuple[Space, Array]:
        parts = self._center_parts()
        space = self._space(parts)
        return space, space.points(*parts, names=("Centers.xi", "Centers.ti", "Centers.mui"))

    def _native(self) -> Native:
        cached, token = self._cached, Changes.token
        if cached is not None and cached.token is token:
            return cached
        refuse_overrides(self, ("getKernelVector",), "evaluate", SUBCLASS_THE_KERNEL)
        inputs = (state(self, "Ma"), state(self, "Base"), self._combination)
        for kernel_name, center_name in self._parts:
            inputs += (state(self.Centers, center_name), *fingerprint(getattr(self, kernel_name)))
        if (
            cached is None
            or len(inputs) != len(cached.inputs)
            or not all(map(_same, inputs, cached.inputs))
        ):
            space, centers = self._center_points()
            Ma = columns("Ma", inputs[0], finite=True)
            if Ma.shape[1] != len(centers) or len(Ma) == 0:
                raise ValueError(
                    f"Ma must have a row per output and a column for each of the {len(centers)} "
                    f"centres, but its shape is {Ma.shape}."
                )
            model = expansion(space.kernel, centers, translate_coefficients(Ma, inputs[1]).T)
            cached = Native(
                token, inputs, space, model, len(space.maps) == 1 and space.maps[0].is_identity
            )
        self._cached = cached = cached._replace(token=token)
        return cached

    def evaluate(
        self, x: ArrayLike, t: ArrayLike | None = None, mu: ArrayLike | None = None
    ) -> Array:
        """The q×m values at the columns of x."""
        native = self._cached
        if native is None or native.token is not Changes.token:
            native = self._native()
        if (
            native.is_direct
            and type(x) is np.ndarray
            and x.ndim == 2
            and len(x) == native.space.maps[0].d
        ):
            return evaluate(native.model, x.T).T
        return np.asarray(evaluate(native.model, native.space.points(x, t, mu)).T)

    def getStateJacobian(
        self, x: ArrayLike, t: ArrayLike | None = None, mu: ArrayLike | None = None
    ) -> Array:
        """The q×d derivative in the state, at one point."""
        native = self._native()
        point, mapping = native.space.points(x, t, mu), native.space.maps[0]
        if len(point) != 1:
            raise ValueError(f"x must be one point, a single column, but it has {len(point)}.")
        if overridden(self, "evaluate") and not overridden(self, "getStateJacobian"):
            raise TypeError(
                f"{type(self).__name__} overrides evaluate, so it needs its own getStateJacobian."
            )
        is_alone = len(native.space.maps) == 1 and not self._combination
        if not is_alone:
            cure = "Leave out the kernels of time and parameters."
            refuse_overrides(self.Kernel, ("getNabla",), "getStateJacobian", cure)
        elif not is_builtin(native.model.kernel) or overridden(self.Kernel, "getNabla"):
            return np.asarray(
                self.Kernel.getNabla(x, self._center_parts()[0]) @ native.model.coef
            ).T
        return mapping.pull_back(jacobian(native.model, point)[0, :, : mapping.width])

    def getKernelVector(
        self, x: ArrayLike, t: ArrayLike | None = None, mu: ArrayLike | None = None
    ) -> Array:
        """The m×N values of the kernel between the columns of x and the centres."""
        space, centers = self._center_points()
        return kernel_matrix(space.kernel, space.points(x, t, mu), centers)

    def getKernelMatrix(self) -> Array:
        """The N×N kernel matrix of the centres."""
        space, centers = self._center_points()
        return kernel_matrix(space.kernel, centers)

    def getKernelMatrixColumn(
        self,
        index: int,
        x: ArrayLike | None = None,
        t: ArrayLike | None = None,
        mu: ArrayLike | None = None,
    ) -> Array:
        """K(x, x[:, index]) as a column, by default for the centres."""
        if x is None:
            space, points = self._center_points()
        else:
            parts = [columns(name, part) for name, part in {"x": x, "t": t, "mu": mu}.items()]
            space = self._space(parts)
            points = space.points(*parts)
        chosen = integer("The index, which counts from 0,", scalar(index), 0, len(points) - 1)
        return kernel_matrix(space.kernel, points, points[[chosen]])

    def getGlobalLipschitz(self, t: ArrayLike | None = None, mu: ArrayLike | None = None) -> float:
        """The state kernel's constant, times Σⱼ ‖coefⱼ‖ · K_t(tⱼ, t) · K_mu(muⱼ, mu)."""
        if self._combination or not hasattr(self.Kernel, "getGlobalLipschitz"):
            raise TypeError(
                "A Lipschitz constant needs a Gaussian or linear state kernel, in a product."
            )
        sizes = row_norms(self._native().model.coef)
        for (name, _), centers, at in list(
            zip(self._parts, self._center_parts(), (None, t, mu), strict=False)
        )[1:]:
            if not isinstance(k := getattr(self, name), NoKernel):
                point = columns(name, at).reshape(-1, 1)
                sizes = sizes * np.abs(k.evaluate(centers, point)[:, 0])
        return float(sizes.sum() * self.Kernel.getGlobalLipschitz())

    def clear(self) -> None:
        """Empty `Ma` and the centres."""
        self.Ma, self.Base, self.Centers = (), 1.0, Centers()

    def setCentersFromATD(self, atd: ApproxTrainData, idx: ArrayLike) -> None:
        """Take these columns of the training data as the centres."""
        parts = checked_inputs(check_type("atd", atd, ApproxTrainData, "a data.ApproxTrainData"))
        used = indices("idx, which counts from 0,", np.ravel(idx), parts[0].shape[1])
        for (_, name), part in zip(self._parts, parts, strict=False):
            setattr(self.Centers, name, part[:, used] if part.size else ())

    def _with(self, parts: list[Array], Ma: Array, Base: Any = 1.0) -> Self:
        kernels = {name: getattr(self, name).clone() for name, _ in self._parts}
        kernels |= {"SubKernelCombinationFun": self._combination} if self._combination else {}
        centers = {name: part for (_, name), part in zip(self._parts, parts, strict=True)}
        # A subclass may have a constructor and fields of its own.
        result = copy.copy(self)
        Record.__init__(result, Centers=centers, Ma=Ma, Base=Base, **kernels)
        return result

    def toTranslateBase(self) -> Self:
        """The same function with Base = 1."""
        return self._with(self._center_parts(), self._native().model.coef.T)

    def getSubExpansion(self, selection: ArrayLike) -> Self:
        """The first so many centres, or those at given indices, with their part of Ma and Base."""
        N = len(self._native().model.centers)
        if np.ndim(selection) == 0:
            selection = np.arange(integer("The count", selection, 0, N))
        used = indices("The indices, which count from 0,", np.ravel(selection), N)
        Base = state(self, "Base")
        return self._with(
            [part[:, used] if part.size else part for part in self._center_parts()],
            columns("Ma", state(self, "Ma"))[:, used],
            Base if np.size(Base) == 1 else Base[np.ix_(used, used)],
        )

    def _check_same_space(self, other: KernelExpansion) -> None:
        check_type("The other operand", other, KernelExpansion, "a KernelExpansion")
        own, theirs = self._native(), other._native()
        dimensions = [{i: m.d for i, m in native.space.maps.items()} for native in (own, theirs)]
        if (
            type(self) is not type(other)
            or self._combination != other._combination
            or dimensions[0] != dimensions[1]
            or own.model.q != theirs.model.q
            or not all(
                _same_kernel(getattr(self, self._parts[i][0]), getattr(other, self._parts[i][0]), d)
                for i, d in dimensions[0].items()
            )
        ):
            raise ValueError("The two expansions must have the same kernels, inputs and outputs.")

    def _products(self, other: KernelExpansion) -> Array:
        own = self._native().model
        return np.asarray(np.sum(own.coef * values_at(other._native().model, own.centers), axis=0))

    def scalarProductWith(self, other: KernelExpansion) -> float:
        """The native-space inner product, summed over the outputs."""
        self._check_same_space(other)
        return float(self._products(other).sum())

    def normalize(self) -> Self:
        """Scale this expansion, in place, to a native norm of 1, and return it."""
        if (norm := self.NativeNorm) == 0:
            raise ValueError("This expansion is zero, so it can't be normalised.")
        self.Ma = state(self, "Ma") / norm
        return self

    def __neg__(self) -> Self:
        return self._with(self._center_parts(), -state(self, "Ma"), state(self, "Base"))

    def __add__(self, other: KernelExpansion) -> Self:
        check_type("The other operand", other, KernelExpansion, "a KernelExpansion")
        if 0 in (self.Size, other.Size) and type(self) is type(other):
            if any(getattr(self, name) != getattr(other, name) for name, _ in self._parts):
                raise ValueError("The two expansions must have the same kernels.")
            return (other if self.Size == 0 else self).clone()
        self._check_same_space(other)
        pairs = zip(self._center_parts(), other._center_parts(), strict=True)
        parts = [np.hstack([a, b]) if len(a) == len(b) else np.zeros((0, 0)) for a, b in pairs]
        return self._with(parts, np.vstack([k._native().model.coef for k in (self, other)]).T)

    def __sub__(self, other: KernelExpansion) -> Self:
        return self + -check_type("The other operand", other, KernelExpansion, "a KernelExpansion")

    def exportToDirectory(self, directory: PathLike = ".") -> None:
        """Write kernel.bin, centers.bin and coeffs.bin, for a Gaussian or Wendland kernel."""
        refuse_overrides(self, ("evaluate",), "exportToDirectory", SUBCLASS_THE_KERNEL)
        native = self._native()
        k = native.model.kernel
        is_plain = k.columns is None and isinstance(k.parameters.get("gamma"), float)
        if not is_plain or not isinstance(self.Kernel, GaussKernel | Wendland):
            raise ValueError(
                "KerMor's binary files hold only a Gaussian or Wendland kernel of the state, "
                "without G or P. Use kersur.save(path, to_model(kexp))."
            )
        write_export(
            check_path(directory), self.Kernel, native.model.centers.T, native.model.coef.T
        )

    @property
    def Size(self) -> int:
        """The number of centres."""
        return int(self._center_parts()[0].shape[1])

    @property
    def HasCustomBase(self) -> bool:
        """Whether Base is anything but 1."""
        return not np.array_equal(np.ravel(state(self, "Base")), [1])

    @property
    def ComponentNorms(self) -> Array:
        """The native norm of each output, as a column."""
        return np.sqrt(np.maximum(self._products(self), 0))[:, None]

    @property
    def NativeNorm(self) -> float:
        """The 2-norm of `ComponentNorms`."""
        return float(np.linalg.norm(self.ComponentNorms))

    @property
    def Ma_norms(self) -> Array:
        """The 2-norm of each column of Ma, as a row."""
        return row_norms(columns("Ma", state(self, "Ma")).T)[None]

    @property
    def MBnd(self) -> float:
        """The largest 1-norm of a row of the translate coefficients."""
        return float(np.abs(self._native().model.coef).sum(axis=0).max())


def _product(time: Array, state: Array, parameter: Array) -> Array:
    return np.asarray(time * state * parameter)


def _combined(
    function: Any, kernels: list[BaseKernel], widths: list[int], X: Array, Z: Array
) -> Any:
    parts = (np.split(points, np.cumsum(widths)[:-1], axis=1) for points in (X, Z))
    of_state, of_time, of_parameter = (
        k.evaluateRows(left, right) if left.shape[1] else np.ones((len(X), len(Z)))
        for k, left, right in zip(kernels, *parts, strict=True)
    )
    return function(of_time, of_state, of_parameter)


class ParamTimeKernelExpansion(KernelExpansion):
    """An expansion in the product of a state, a time and a parameter kernel: f(x, t, mu)."""

    TimeKernel: BaseKernel
    ParamKernel: BaseKernel
    # From the matrices of time, state and parameter to one. Only the product has a Jacobian.
    SubKernelCombinationFun: Any = staticmethod(_product)

    _parts = (("Kernel", "xi"), ("TimeKernel", "ti"), ("ParamKernel", "mui"))

    def __init__(self, **fields: Any) -> None:
        super().__init__(**{"TimeKernel": NoKernel(), "ParamKernel": NoKernel(), **fields})

    @property
    def _combination(self) -> Any:
        return None if self.SubKernelCombinationFun is _product else self.SubKernelCombinationFun


def native_of(kexp: KernelExpansion) -> Native:
    """The native model that serves it now."""
    return kexp._native()


def part_names(kexp: KernelExpansion) -> tuple[tuple[str, str], ...]:
    """The fields of the kernel and of the centres: for x, and perhaps for t and mu."""
    return kexp._parts


def center_parts(kexp: KernelExpansion) -> list[Array]:
    return kexp._center_parts()


def _refuse_own_matrices(kexp: KernelExpansion) -> None:
    names = "getKernelMatrix", "getKernelMatrixColumn"
    refuse_overrides(kexp, names, "greedy training and interpolation", SUBCLASS_THE_KERNEL)


def center_points(kexp: KernelExpansion) -> tuple[Space, Array]:
    _refuse_own_matrices(kexp)
    return kexp._center_points()


def space_for(kexp: KernelExpansion, parts: list[Array]) -> Space:
    _refuse_own_matrices(kexp)
    return kexp._space(parts)


def with_terms(
    kexp: KernelExpansion, parts: list[Array], Ma: Array, Base: Any = 1.0
) -> KernelExpansion:
    """A new expansion with clones of its kernels. Parts that it has no kernel for are dropped."""
    return kexp._with(parts[: len(kexp._parts)], Ma, Base)


def inheriting(kexp: KernelExpansion, layout: Layout) -> KernelExpansion:
    kexp._inherited = tuple(layout)
    return kexp


def inherited_layout(kexp: KernelExpansion) -> Layout:
    return Layout(*kexp._inherited)
