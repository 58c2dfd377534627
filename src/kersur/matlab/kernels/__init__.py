"""KerMor's ``kernels`` package."""

from .._expansions import KernelExpansion, ParamTimeKernelExpansion
from .._kernels import (
    GaussKernel,
    InvMultiquadrics,
    LinearKernel,
    NoKernel,
    PolyKernel,
    SigmoidKernel,
    Wendland,
)
from . import config

__all__ = [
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
