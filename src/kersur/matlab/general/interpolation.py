"""KerMor's ``general.interpolation`` package."""

from .._solvers import InterpolConfig, KernelInterpol

__all__ = ['InterpolConfig', 'KernelInterpol']
