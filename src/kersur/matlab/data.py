"""KerMor's ``data`` package."""

from .._checks.pickles import publish as _publish
from ._data import ApproxTrainData, BoundingBox
from ._left_out import refusing as _refusing

__all__ = ["ApproxTrainData", "BoundingBox"]
_publish(globals(), __all__)

_Box = BoundingBox  # as pickles of release 0.1 name it

__getattr__ = _refusing(__name__)
