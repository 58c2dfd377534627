"""KerMor's ``approx.algorithms`` package."""

from ..._checks.pickles import publish as _publish
from .._componentwise import Componentwise
from .._greedy import VKOGA
from .._left_out import refusing as _refusing

__all__ = ["VKOGA", "Componentwise"]
_publish(globals(), __all__)

__getattr__ = _refusing(__name__)
