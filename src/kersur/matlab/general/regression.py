"""KerMor's ``general.regression`` package."""

from ..._checks.pickles import publish as _publish
from .._regression import (
    EpsSVRConfig,
    KernelLS,
    KernelLSConfig,
    NuSVRConfig,
    ScalarEpsSVR,
    ScalarEpsSVR_SMO,
    ScalarNuSVR,
)

__all__ = [
    "EpsSVRConfig",
    "KernelLS",
    "KernelLSConfig",
    "NuSVRConfig",
    "ScalarEpsSVR",
    "ScalarEpsSVR_SMO",
    "ScalarNuSVR",
]
_publish(globals(), __all__)
