"""The built-in kernels: their parameters, and the instruction that the compiled core gets."""

import functools
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._checks.arrays import float_array
from .._checks.labels import Labels, as_trained
from .._checks.options import integer, number


class Instruction(NamedTuple):
    """One step of a kernel's postfix program: a leaf, "sum", "product" or "scale".

    A Matérn or Wendland profile is value(r) times e^−r or (1 − r)^exponent. Its φ'(r)/r is slope(r)
    times e^−r or (1 − r)^(exponent − 1), and over r as well if value(r) is a constant. The other
    leaves act on weight · ⟨x, z⟩ + shift.
    """

    name: str
    columns: tuple[int, ...] = ()
    gamma: tuple[float, ...] = ()
    exponent: float = 0
    value: tuple[float, ...] = ()
    slope: tuple[float, ...] = ()
    weight: float = 1
    shift: float = 0


class Parameter(NamedTuple):
    default: Any
    check: Callable[[str, Any], Any]


class Family(NamedTuple):
    """All that Python knows about a built-in kernel. `_core` has its vector code."""

    parameters: Mapping[str, Parameter]
    # From the parameters and the number of inputs to the fields of the instruction.
    fields: Callable[[Mapping[str, Any], int], dict[str, Any]] = lambda parameters, d: {}
    # If φ'(r)/r is a multiple of a kernel: from the parameters to that factor, its family, and the
    # parameters that change.
    slope: Callable[[Mapping[str, Any]], tuple[float, str, dict[str, Any]]] | None = None
    # The least degree of polynomial that interpolation needs; −1 for none.
    least_degree: int = -1
    positive: bool = True
    # Whether it vanishes for r ≥ 1.
    compact: bool = False
    # The interval in which each input must lie.
    domain: tuple[float, float] | None = None


def _gamma(name: str, value: Any) -> float | tuple[float, ...] | tuple[tuple[float, ...], ...]:
    array = as_trained(name, value, float_array(name, value), Labels())
    if array.ndim == 0:
        return number(name, value, above=0)
    if array.ndim > 2 or array.size == 0:
        raise ValueError(
            f"{name} must be a number, a flat list with one per input, or a matrix with a column "
            f"per input, but its shape is {array.shape}."
        )
    if array.ndim == 1:
        return tuple(
            number(f"{name}[{j}]", entry, above=0) for j, entry in enumerate(array.tolist())
        )
    if not np.isfinite(array).all() or not array.any():
        raise ValueError(f"A matrix {name} must be finite, and not all zero.")
    return tuple(map(tuple, array.tolist()))


@functools.cache
def _smoothed(k: int, power: int | None) -> dict[str, Any]:
    """Apply φ → ∫ᵣ^∞ t φ(t) dt k times to (1 − r)^power, or to e^−r if that is None."""
    value, slope = [Fraction(1)], [Fraction(-(power or 1))]
    for step in range(1, k + 1):
        previous, value = value, [Fraction(0)] * (step + 2)
        for j in range(step, -1, -1):
            carried = (previous[j - 1] if j else 0) + (j + 1) * value[j + 1]
            value[j] = carried if power is None else carried / (power + step + j)
        slope = [-term / value[0] for term in previous]
        value = [term / value[0] for term in value[:-1]]
    return {"value": tuple(map(float, value)), "slope": tuple(map(float, slope))}


def _wendland(parameters: Mapping[str, Any], d: int) -> dict[str, Any]:
    k = parameters["k"]
    power = (parameters["d"] or d) // 2 + k + 1
    return {"exponent": power + k, **_smoothed(k, power)}


_RADIAL = {"gamma": Parameter(1.0, _gamma)}

FAMILIES = {
    "gauss": Family(_RADIAL, slope=lambda parameters: (-2.0, "gauss", {})),
    "matern": Family(
        {**_RADIAL, "k": Parameter(2, lambda name, k: integer(name, k, 0, 7))},
        lambda parameters, d: _smoothed(parameters["k"], None),
        lambda parameters: (-1 / (2 * parameters["k"] - 1), "matern", {"k": parameters["k"] - 1}),
    ),
    "imq": Family(
        {**_RADIAL, "beta": Parameter(-0.5, functools.partial(number, below=0))},
        lambda parameters, d: {"exponent": parameters["beta"]},
        lambda parameters: (2 * parameters["beta"], "imq", {"beta": parameters["beta"] - 1}),
    ),
    "wendland": Family(
        {
            **_RADIAL,
            "k": Parameter(2, lambda name, k: integer(name, k, 0, 4)),
            "d": Parameter(None, lambda name, d: None if d is None else integer(name, d, 1, 10**6)),
        },
        _wendland,
        lambda parameters: (
            _wendland(parameters, 0)["slope"][0],
            "wendland",
            {"k": parameters["k"] - 1, "d": parameters["d"] + 2},
        ),
        compact=True,
    ),
    "polynomial": Family(
        {
            "a": Parameter(1.0, functools.partial(number, at_least=0)),
            "p": Parameter(2, lambda name, p: integer(name, p, 0, 10**6)),
        },
        lambda parameters, d: {"exponent": parameters["p"], "shift": parameters["a"]},
    ),
    "linear": Family({}, fields=lambda parameters, d: {"name": "polynomial", "exponent": 1}),
    "brownian_bridge": Family({}, domain=(0, 1)),
    "thin_plate": Family(_RADIAL, least_degree=1),
    "cubic": Family(
        _RADIAL,
        slope=lambda parameters: (-3.0, "linear_spline", {}),
        least_degree=1,
    ),
    "linear_spline": Family(_RADIAL, least_degree=0),
    "quintic": Family(
        _RADIAL,
        slope=lambda parameters: (-5.0, "cubic", {}),
        least_degree=2,
    ),
    "multiquadric": Family(
        _RADIAL,
        slope=lambda parameters: (-1.0, "imq", {}),
        least_degree=0,
    ),
    "sigmoid": Family(
        {"kappa": Parameter(1.0, number), "nu": Parameter(-1.0, number)},
        lambda parameters, d: {"weight": parameters["kappa"], "shift": parameters["nu"]},
        positive=False,
    ),
}


def instruction(name: str, parameters: Mapping[str, Any], columns: tuple[int, ...]) -> Instruction:
    parameters = {key: p.default for key, p in FAMILIES[name].parameters.items()} | dict(parameters)
    gamma = parameters.get("gamma", ())
    if isinstance(gamma, float):
        gamma = (gamma,) * len(columns)
    elif gamma and len(gamma) != len(columns):
        raise ValueError(
            f"gamma has {len(gamma)} entries, but the {name} kernel acts on {len(columns)} inputs. "
            "Give one number, or one per input."
        )
    fields = FAMILIES[name].fields(parameters, len(columns))
    return Instruction(**{"name": name, "columns": columns, "gamma": gamma, **fields})
