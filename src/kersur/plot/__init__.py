"""Pictures of models, of training and of results. Most take Matplotlib axes, and return them.

Inputs and outputs are given by position or by name. This module needs the ``plot`` extra.
"""

from .._checks.pickles import publish as _publish
from ._answers import corner, failure, measurements, sensitivity, trajectory
from ._errors import calibration, error_magnitude, predicted
from ._slices import slice1d, slice2d
from ._training import compression, front, grid_errors, history

__all__ = [
    "calibration",
    "compression",
    "corner",
    "error_magnitude",
    "failure",
    "front",
    "grid_errors",
    "history",
    "measurements",
    "predicted",
    "sensitivity",
    "slice1d",
    "slice2d",
    "trajectory",
]
_publish(globals(), __all__)
