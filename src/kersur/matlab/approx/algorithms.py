"""KerMor's ``approx.algorithms`` package."""

from .._algorithms import VKOGA, Componentwise

__all__ = ['Componentwise', 'VKOGA']
