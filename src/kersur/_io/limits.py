"""What a reader puts up with, so that no file can cost much more time or memory than its size."""

from .._kernels.algebra import MAX_DEPTH

DEEPEST_TREE = 16
# A tree and a kernel take a struct and a cell per level.
_DEEPEST = 2 * (DEEPEST_TREE + MAX_DEPTH) + 8
_MOST_VALUES = 200_000
# How the names of the cells in a model end. Other cells are passed over.
MODEL_CELLS = ("parts", "children", "expansions", "layers", "spreads", "_names", "_units")


class BadFile(Exception):
    """Its text completes the sentence "The file ..."."""


class Budget:
    def __init__(self) -> None:
        self._left = _MOST_VALUES

    def admits(self, depth: int, label: str) -> bool:
        """Account for one value. False if it is too deep to be part of a model."""
        self._left -= 1
        if depth > _DEEPEST and label == "parts":
            raise BadFile(f"is nested too deeply: kernels may have {MAX_DEPTH} levels")
        if self._left < 0:
            raise BadFile(f"has over {_MOST_VALUES} fields and cells. Save the model alone")
        return depth <= _DEEPEST + 2
