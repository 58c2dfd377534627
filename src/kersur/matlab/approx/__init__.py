"""KerMor's ``approx`` package."""

from .._left_out import refusing as _refusing
from . import algorithms

__all__ = ["algorithms"]

__getattr__ = _refusing(__name__)
