"""KerMor's ``general.interpolation`` package."""

from .._interpolation import InterpolConfig, KernelInterpol

__all__ = ["InterpolConfig", "KernelInterpol"]
