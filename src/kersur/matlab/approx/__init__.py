"""KerMor's ``approx`` package."""

from . import algorithms

__all__ = ["algorithms"]
