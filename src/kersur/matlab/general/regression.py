"""KerMor's ``general.regression`` package."""

from .._regression import EpsSVRConfig, KernelLS, ScalarEpsSVR, ScalarEpsSVR_SMO, ScalarNuSVR

__all__ = ["EpsSVRConfig", "KernelLS", "ScalarEpsSVR", "ScalarEpsSVR_SMO", "ScalarNuSVR"]
