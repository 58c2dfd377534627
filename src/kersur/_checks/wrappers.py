"""Arrays within arrays: an xarray may hold a quantity, which holds a Dask array of masked blocks.

This is the one place that looks through them. It imports none of their libraries.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

DIMENSIONLESS = "dimensionless"


def is_lazy(value: Any) -> bool:
    """Whether it is a Dask array itself. A quantity only passes on the attributes of one."""
    return hasattr(type(value), "map_blocks") and hasattr(type(value), "rechunk")


def is_on_disk(value: Any) -> bool:
    """Whether it is a dataset of h5py, which is read slice by slice."""
    return hasattr(type(value), "read_direct")


def _own_unit(value: Any) -> str:
    if not hasattr(type(value), "to"):
        return ""
    unit = getattr(value, "unit", None)
    unit = getattr(value, "units", None) if unit is None else unit
    return "" if unit is None else str(unit) or DIMENSIONLESS


def _contents(value: Any) -> Any:
    """Return the array that it wraps, or None."""
    kind = type(value)
    if kind is np.ndarray:
        return None
    if hasattr(kind, "dims") and hasattr(kind, "data"):  # xarray
        return value.data
    if hasattr(kind, "magnitude") and _own_unit(value):  # pint
        return value.magnitude
    # A masked array keeps the class of its data. Asking numpy.ma would import it.
    return value.data if isinstance(value, np.ndarray) and hasattr(kind, "baseclass") else None


def layers(value: Any) -> Iterator[Any]:
    """Yield the value, and each array within it."""
    while value is not None:
        yield value
        value = _contents(value)


def innermost(value: Any) -> Any:
    """Return what holds the numbers, with no names, units or mask."""
    return value if value is None else list(layers(value))[-1]


def quantity_in(value: Any) -> Any:
    """Return the layer that has a unit, or an empty block of a Dask array that has; else None."""
    for layer in layers(value):
        if is_lazy(layer):
            from dask.array.utils import meta_from_array

            return quantity_in(meta_from_array(layer))
        if _own_unit(layer):
            return layer
    return None


def unit_of(value: Any) -> str:
    """Return that of a quantity of astropy, pint or the like; "" for anything else."""
    return _own_unit(quantity_in(value))


def has_masked_values(value: Any) -> bool:
    """Whether any layer has, as a masked array of NumPy or astropy may."""
    return any(
        isinstance(layer, np.ndarray) and bool(np.any(getattr(layer, "mask", False)))
        for layer in layers(value)
        if type(layer) is not np.ndarray
    )


def _needs_computing(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__") and value.__dask_graph__() is not None


def computed_together(*values: Any) -> tuple[Any, ...]:
    """Compute whatever holds a Dask graph in one go, so that rows from one task stay a pair."""
    positions = [position for position, value in enumerate(values) if _needs_computing(value)]
    if not positions:
        return values
    import dask

    results = dict(zip(positions, dask.compute(*(values[p] for p in positions)), strict=True))
    return tuple(results.get(position, value) for position, value in enumerate(values))
