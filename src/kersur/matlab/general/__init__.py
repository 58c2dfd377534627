"""KerMor's ``general`` package."""

from .._left_out import refusing as _refusing
from . import interpolation, regression

__all__ = ["interpolation", "regression"]

__getattr__ = _refusing(__name__)
