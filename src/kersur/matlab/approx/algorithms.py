"""KerMor's ``approx.algorithms`` package."""

from .._componentwise import Componentwise
from .._greedy import VKOGA

__all__ = ["VKOGA", "Componentwise"]
