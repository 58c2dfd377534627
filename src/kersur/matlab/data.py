"""KerMor's ``data`` package."""

from .._checks.pickles import publish as _publish
from ._data import ApproxTrainData, BoundingBox

__all__ = ["ApproxTrainData", "BoundingBox"]
_publish(globals(), __all__)

_Box = BoundingBox  # as pickles of release 0.1 name it
