"""Pickles that outlive the layout of the source: public paths, named fields and a version."""

import copyreg
import inspect
import pickle
from collections.abc import Iterable, Mapping
from typing import Any

# Version 1 had no number.
VERSION = 2

State = dict[str, Any]


class _AsWritten(str):
    """An annotation that `help` shows without quotes."""

    __repr__ = str.__str__


def publish(namespace: Mapping[str, Any], names: Iterable[str]) -> None:
    """Make a public module the home of these members, for pickles, help and tracebacks."""
    for name in names:
        if callable(member := namespace[name]):
            attributes = vars(member).values() if isinstance(member, type) else ()
            methods = (getattr(entry, "__func__", entry) for entry in attributes)
            own = [m for m in methods if getattr(m, "__module__", "") == member.__module__]
            for part in (member, *filter(inspect.isfunction, own)):
                part.__module__ = namespace["__name__"]
                hints = part.__annotations__ if inspect.isfunction(part) else {}
                hints |= {key: _AsWritten(h) for key, h in hints.items() if isinstance(h, str)}


def numbered(state: State) -> State:
    return state | {"_version": VERSION}


def unnumbered(stored: State) -> State:
    state = dict(stored)
    if (version := state.pop("_version", 1)) > VERSION:
        raise pickle.UnpicklingError(
            f"This pickle has version {version}, from a newer kersur; this one reads up to "
            f"{VERSION}. Upgrade kersur."
        )
    return state


class Versioned:
    """A public class whose `_state` holds only plain data and other public objects.

    A field that is added later needs a default, which older pickles then get.
    """

    def _state(self) -> State:
        return dict(vars(self))

    def _restore(self, state: State) -> None:
        vars(self).update(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return copyreg.__newobj__, (type(self),), numbered(self._state())  # type: ignore[attr-defined]

    def __setstate__(self, stored: State) -> None:
        self._restore(unnumbered(stored))
