"""KerMor's ``approx.algorithms`` package."""

from ..._checks.pickles import publish as _publish
from .._componentwise import Componentwise
from .._greedy import VKOGA

__all__ = ["VKOGA", "Componentwise"]
_publish(globals(), __all__)
