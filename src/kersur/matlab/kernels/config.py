"""KerMor's ``kernels.config`` package."""

from ..._checks.pickles import publish as _publish
from .._configs import ExpansionConfig, GaussConfig, RBFConfig, WendlandConfig

__all__ = ["ExpansionConfig", "GaussConfig", "RBFConfig", "WendlandConfig"]
_publish(globals(), __all__)
