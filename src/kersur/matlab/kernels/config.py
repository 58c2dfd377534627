"""KerMor's ``kernels.config`` package."""

from ..._checks.pickles import publish as _publish
from .._configs import (
    ExpansionConfig,
    GaussConfig,
    ParamTimeExpansionConfig,
    PolyConfig,
    RBFConfig,
    WendlandConfig,
)

__all__ = [
    "ExpansionConfig",
    "GaussConfig",
    "ParamTimeExpansionConfig",
    "PolyConfig",
    "RBFConfig",
    "WendlandConfig",
]
_publish(globals(), __all__)
