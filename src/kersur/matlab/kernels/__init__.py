"""KerMor's ``kernels`` package."""

from ..._checks.pickles import publish as _publish
from .._expansions import Centers, KernelExpansion, ParamTimeKernelExpansion
from .._kernels import (
    ARBFKernel,
    BaseKernel,
    CombinationKernel,
    GaussKernel,
    InvMultiquadrics,
    LinearKernel,
    NoKernel,
    PolyKernel,
    SigmoidKernel,
    Wendland,
)
from .._left_out import refusing as _refusing
from . import config

__all__ = [
    "ARBFKernel",
    "BaseKernel",
    "Centers",
    "CombinationKernel",
    "GaussKernel",
    "InvMultiquadrics",
    "KernelExpansion",
    "LinearKernel",
    "NoKernel",
    "ParamTimeKernelExpansion",
    "PolyKernel",
    "SigmoidKernel",
    "Wendland",
    "config",
]
_publish(globals(), __all__)

__getattr__ = _refusing(__name__)
