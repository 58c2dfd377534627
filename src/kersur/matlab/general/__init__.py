"""KerMor's ``general`` package."""

from . import interpolation, regression

__all__ = ["interpolation", "regression"]
