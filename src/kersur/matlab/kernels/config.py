"""KerMor's ``kernels.config`` package."""

from .._configs import ExpansionConfig, GaussConfig, RBFConfig, WendlandConfig

__all__ = ["ExpansionConfig", "GaussConfig", "RBFConfig", "WendlandConfig"]
