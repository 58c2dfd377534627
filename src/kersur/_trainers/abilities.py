"""What a trainer can do for a search, beyond training."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

from .._checks.arrays import Array
from .._checks.samples import Samples
from .._kernels.algebra import Kernel

Trainer = Callable[..., Any]
Options = dict[str, Any]
AnyTrainer = TypeVar("AnyTrainer", bound=Trainer)


class ClosedForm(NamedTuple):
    """Errors on left-out rows without training again."""

    # Settings that differ in these options alone share their work.
    shared: tuple[str, ...]
    # From the kernel, the samples, such settings and the rows of each fold: for each setting,
    # y − s(x) on each fold, or None if it must be trained fold by fold after all.
    errors: Callable[[Kernel, Samples, list[Options], list[Array]], Iterable[list[Array] | None]]


class WarmStart(NamedTuple):
    """``start=`` saves time and leaves the result as it is."""

    # Settings that differ in these options alone start from each other.
    shared: tuple[str, ...]
    # Sorts them from easy to hard.
    difficulty: Callable[[Options], tuple[float, ...]]


class Abilities(NamedTuple):
    closed_form: ClosedForm | None = None
    warm_start: WarmStart | None = None
    # From the options for all samples, and the rows that a fold trains on, to those for the fold.
    for_fold: Callable[[Options, Samples, Array], Options] | None = None
    takes_progress: bool = False


# Not an attribute of the function: functools.wraps would copy that to a wrapper that differs.
_declared: dict[int, Abilities] = {}


def declares(abilities: Abilities) -> Callable[[AnyTrainer], AnyTrainer]:
    def register(trainer: AnyTrainer) -> AnyTrainer:
        _declared[id(trainer)] = abilities
        return trainer

    return register


def abilities_of(trainer: Trainer) -> Abilities:
    return _declared.get(id(trainer), Abilities())


def unwrapped(trainer: Trainer) -> tuple[Trainer, Options]:
    """The function inside a `functools.partial` of options, and those options."""
    if type(trainer) is not functools.partial or trainer.args:
        return trainer, {}
    function, inner = unwrapped(trainer.func)
    return function, inner | trainer.keywords
