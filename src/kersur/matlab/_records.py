"""Mutable records that refuse a misspelt field, and that know when they may have changed."""

from __future__ import annotations

import copy
import weakref
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._checks.arrays import Array, finite_array, float_array
from .._checks.options import suggestion
from .._checks.pickles import State, Versioned


class Changes:
    """`token` is replaced whenever any record may have changed, so a cache needs one comparison."""

    token = object()

    @classmethod
    def note(cls) -> None:
        cls.token = object()


def is_user_defined(kind: type) -> bool:
    return not kind.__module__.startswith("kersur.")


def overridden(record: object, *names: str) -> list[str]:
    """Return those of these methods that the user's subclass, or the object itself, defines."""
    owners = [vars(kind) for kind in type(record).__mro__[:-1] if is_user_defined(kind)]
    return [name for name in names if any(name in own for own in (*owners, vars(record)))]


def refuse_overrides(record: object, names: tuple[str, ...], caller: str, cure: str) -> None:
    """`caller` would call these methods in KerMor or the VKOGA package, but does not here."""
    if found := overridden(record, *names):
        raise TypeError(
            f"{type(record).__name__} overrides {' and '.join(found)}, which {caller} can't use "
            f"here. {cure}"
        )


class Record(Versioned):
    """The fields are the public names that a class annotates. Keywords set them at construction.

    A user's subclass may set any others.
    """

    _fields: ClassVar[tuple[str, ...]] = ()
    _caches: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        own = [name for name in cls.__annotations__ if not name.startswith("_")]
        cls._fields = tuple(dict.fromkeys([*cls._fields, *own]))

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, next((f for f in self._fields if f.lower() == name.lower()), name), value)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            if isinstance(getattr(type(self), name, None), property):
                raise AttributeError(f"{type(self).__name__}.{name} is computed, and can't be set.")
            if name not in self._fields and not is_user_defined(type(self)):
                raise AttributeError(
                    f"{type(self).__name__} has no field {name!r}. {suggestion(name, self._fields)}"
                )
        super().__setattr__(name, value)
        if not name.startswith("_"):
            Changes.note()

    def _missing(self, name: str) -> Any:
        known = [entry for entry in dir(type(self)) if not entry.startswith("_")]
        raise AttributeError(
            f"{type(self).__name__} has no field {name!r}. {suggestion(name, known)}"
        )

    if not TYPE_CHECKING:  # so that type checkers still find misspelt names
        __getattr__ = _missing

    def __repr__(self) -> str:
        def short(value: Any) -> str:
            if isinstance(value, np.ndarray | list) and np.size(value) > 4:
                return f"<{'x'.join(map(str, np.shape(value)))}>"
            return getattr(value, "__name__", None) or repr(value)

        shown = ", ".join(f"{name}={short(getattr(self, name, None))}" for name in self._fields)
        return f"{type(self).__name__}({shown})"

    def _state(self) -> State:
        """Without caches, and with each array as it is now."""
        kept = (name for name in vars(self) if name not in self._caches)
        return {name: _plain(vars(self)[name]) for name in kept}

    def _restore(self, state: State) -> None:
        for name, value in state.items():
            is_matrix = isinstance(getattr(type(self), name, None), Matrix)
            is_watched = is_matrix and isinstance(value, np.ndarray)
            vars(self)[name] = Watched(value) if is_watched else value

    def clone(self) -> Self:
        """A copy that shares nothing with this one."""
        return copy.deepcopy(self)


class Watched:
    """An array that is lent out for editing. Only after a loan is it compared with its last state.

    Views of a loan keep it alive, so a dead loan proves that nobody can write any more. That is why
    an expansion with a large Base is evaluated without reading the Base.
    """

    def __init__(self, array: Array) -> None:
        self._array = np.array(array, order="C")
        self._state: Array | None = None
        self._loan: weakref.ref[Array] | None = None

    def lend(self) -> Array:
        loan = self._loan() if self._loan else None
        if loan is None:
            loan = np.asarray(self._array.data)
            self._loan = weakref.ref(loan)
        Changes.note()
        return loan

    def state(self) -> Array:
        """A snapshot, which is the same object for as long as the numbers are the same."""
        was_lent = self._loan is not None
        if self._loan and self._loan() is None:
            self._loan = None
        elif was_lent:
            Changes.note()
        if self._state is None or (was_lent and not np.array_equal(self._state, self._array)):
            self._state = self._array.copy()
        return self._state


def _plain(stored: Any) -> Any:
    return stored._array if isinstance(stored, Watched) else stored


class Matrix:
    """A field that takes a copy of an array, as assignment in MATLAB does. Numbers stay numbers."""

    def __init__(self, default: Any = (), dtype: type = float) -> None:
        self._default, self._dtype = default, dtype

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, record: Record, value: Any) -> None:
        value = value.toarray() if hasattr(value, "toarray") else value  # sparse
        array = float_array(self._name, () if value is None else value)
        if self._dtype is int:
            if (array != array.round()).any():
                raise ValueError(f"{self._name} must hold whole numbers, not {value!r}.")
            stored: Any = Watched(array.astype(np.intp).ravel())
        else:
            stored = float(array) if array.ndim == 0 else Watched(columns(self._name, array))
        vars(record)[self._name] = stored

    def __get__(self, record: Record | None, owner: type | None = None) -> Any:
        if record is None:
            return self
        stored = _stored(record, self._name)
        return stored.lend() if isinstance(stored, Watched) else stored


def _stored(record: Record, name: str) -> Any:
    if name not in vars(record):
        setattr(record, name, getattr(type(record), name)._default)
    return vars(record)[name]


def state(record: Record, name: str) -> Any:
    """A Matrix field as a number or a snapshot, without lending it."""
    stored = _stored(record, name)
    return stored.state() if isinstance(stored, Watched) else stored


def columns(name: str, value: Any, finite: bool = False) -> Array:
    """A matrix as MATLAB would see it: a 1-D array is a row, and [] is 0×0."""
    array = float_array(name, () if value is None else value)
    if array.ndim > 2:
        raise ValueError(
            f"{name} must be a matrix with a sample in each column, not {array.shape}."
        )
    array = array.reshape(0, 0) if array.shape == (0,) else np.atleast_2d(array)
    if finite and not np.isfinite(array).all():
        column = np.isfinite(array).all(axis=0).argmin()
        raise ValueError(f"{name} has NaN or infinity in column {column}. Drop or repair it.")
    return array


def row(name: str, value: Any) -> Array:
    return finite_array(name, () if value is None else value).ravel().copy()


def name_value_pairs(
    pairs: tuple[Any, ...], keywords: dict[str, Any], known: list[str]
) -> dict[str, Any]:
    """Options in any letter case, under their proper names."""
    if len(pairs) % 2 or not all(isinstance(name, str) for name in pairs[::2]):
        raise TypeError(f"Options must be name-value pairs, such as {known[0]!r}, value.")
    proper, options = {name.lower(): name for name in known}, {}
    for name, value in [*zip(pairs[::2], pairs[1::2], strict=True), *keywords.items()]:
        if name.lower() not in proper:
            raise ValueError(f"There is no option {name!r}. {suggestion(name, known)}")
        options[proper[name.lower()]] = value
    return options


def check_type(name: str, value: Any, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, not {type(value).__name__}.")
    return value
