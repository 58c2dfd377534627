"""The built-in kernels: their parameters, and the instruction that the compiled core gets."""

import functools
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from ._arrays import float_array
from ._options import integer, number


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
    parameters: Mapping[str, Parameter]
    # From the parameters and the number of inputs to the fields of the instruction.
    fields: Callable[[Mapping[str, Any], int], dict[str, Any]] = lambda parameters, d: {}
    # The least degree of polynomial that interpolation needs; −1 for none.
    least_degree: int = -1
    positive: bool = True


def _gamma(name: str, value: Any) -> float | tuple[float, ...]:
    array = float_array(name, value)
    if array.ndim == 0:
        return number(name, value, above=0)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            f"{name} must be a number, or a flat list with one per input, but its shape is "
            f"{array.shape}."
        )
    return tuple(number(f"{name}[{j}]", entry, above=0) for j, entry in enumerate(array.tolist()))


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
    "gauss": Family(_RADIAL),
    "matern": Family(
        {**_RADIAL, "k": Parameter(2, lambda name, k: integer(name, k, 0, 7))},
        lambda parameters, d: _smoothed(parameters["k"], None),
    ),
    "imq": Family(
        {**_RADIAL, "beta": Parameter(-0.5, functools.partial(number, below=0))},
        lambda parameters, d: {"exponent": parameters["beta"]},
    ),
    "wendland": Family(
        {
            **_RADIAL,
            "k": Parameter(2, lambda name, k: integer(name, k, 0, 4)),
            "d": Parameter(None, lambda name, d: None if d is None else integer(name, d, 1, 10**6)),
        },
        _wendland,
    ),
    "polynomial": Family(
        {
            "a": Parameter(1.0, functools.partial(number, at_least=0)),
            "p": Parameter(2, lambda name, p: integer(name, p, 0, 10**6)),
        },
        lambda parameters, d: {"exponent": parameters["p"], "shift": parameters["a"]},
    ),
    "linear": Family({}, lambda parameters, d: {"name": "polynomial", "exponent": 1}),
    "brownian_bridge": Family({}),
    "thin_plate": Family(_RADIAL, least_degree=1),
    "cubic": Family(_RADIAL, least_degree=1),
    "multiquadric": Family(_RADIAL, least_degree=0),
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
