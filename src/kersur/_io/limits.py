"""What a reader puts up with, so that no file can cost much more time or memory than its size."""

from .._kernels.algebra import MAX_DEPTH

# A kernel takes a struct and a cell per level.
_DEEPEST = 2 * MAX_DEPTH + 8
_MOST_VALUES = 200_000


class BadFile(Exception):
    """Its text completes the sentence "The file ..."."""


class Budget:
    def __init__(self) -> None:
        self._left = _MOST_VALUES

    def spend(self, depth: int) -> None:
        """Account for one value."""
        self._left -= 1
        if depth > _DEEPEST:
            raise BadFile(f"is nested too deeply: kernels may have {MAX_DEPTH} levels")
        if self._left < 0:
            raise BadFile(f"is damaged: it has more than {_MOST_VALUES} fields and cells")
