"""KerMor's ``general.interpolation`` package."""

from ..._checks.pickles import publish as _publish
from .._interpolation import InterpolConfig, KernelInterpol

__all__ = ["InterpolConfig", "KernelInterpol"]
_publish(globals(), __all__)
