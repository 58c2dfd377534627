"""Checks of scalar options, with errors that name the option and its range."""

import difflib
import inspect
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np


def suggestion(given: object, known: Iterable[str]) -> str:
    """The end of an error message about an unknown name."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(given).lower(), by_lower, n=1)
    guess = f"Did you mean {by_lower[close[0]]!r}? " if close else ""
    return f"{guess}The choices are: {', '.join(by_lower.values()) or 'none'}."


def choice(name: str, value: object, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} can't be {value!r}. {suggestion(value, known)}")
    return value


def _real(name: str, value: Any, kind: str) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {kind}, not {value!r}.")
    return value


def number(
    name: str,
    value: object,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    below: float = math.inf,
) -> float:
    """A finite float within the given limits."""
    real = float(_real(name, value, "a number"))
    if not (at_least <= real <= at_most and above < real < below):
        limits = {">=": at_least, ">": above, "<=": at_most, "<": below}
        rules = [f"{sign} {limit:g}" for sign, limit in limits.items() if math.isfinite(limit)]
        raise ValueError(f"{name} must be {' and '.join(['finite', *rules])}, not {value!r}.")
    return real


def integer(name: str, value: object, at_least: int = 0, at_most: float = math.inf) -> int:
    """An int within the given limits. Whole floats such as 1e6 count."""
    real = _real(name, value, "a whole number")
    if not (at_least <= real <= at_most and real != math.inf and real == int(real)):
        limits = f">= {at_least}" if at_most == math.inf else f"from {at_least} to {at_most}"
        raise ValueError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(real)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, numbers.Integral, np.bool_)) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def fixed_seed(seed: Any) -> int:
    """A number that gives the same draws each time that it is used."""
    if isinstance(seed, numbers.Integral) and int(seed) >= 0:
        return int(seed)
    return int(random_generator(seed).integers(2**62))


def random_generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"seed must be a whole number >= 0, None or a NumPy Generator, not {seed!r}."
        ) from error


def sobol(d: int, rng: "np.random.Generator", bits: int = 30) -> Any:
    """A scrambled Sobol' sequence, whichever name this SciPy has for its generator."""
    from scipy.stats import qmc

    keyword = "rng" if "rng" in inspect.signature(qmc.Sobol).parameters else "seed"
    generator: dict[str, Any] = {keyword: np.random.default_rng(int(rng.integers(2**62)))}
    return qmc.Sobol(d, bits=bits, **generator)
