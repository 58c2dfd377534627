"""MATLAB's cell and struct arrays, as lists."""

from typing import Any

import numpy as np


def nested(entries: list[Any], shape: tuple[int, ...]) -> Any:
    """A row or a column is a flat list. Anything else has a list for each axis."""
    if sum(extent != 1 for extent in shape) <= 1 or not entries:
        return entries
    array = np.empty(len(entries), dtype=object)
    for position, entry in enumerate(entries):
        array[position] = entry
    return array.reshape(shape, order="F").tolist()
