"""The errors and warnings that callers may want to tell apart."""

import inspect
import os
import warnings
from pathlib import Path

import numpy as np


class NumericalError(np.linalg.LinAlgError):
    """These parameters fail on this data: the kernel matrix is singular, or overflows.

    It is a ValueError. Searches record it and go on; any other error ends them.
    """


class ConvergenceWarning(UserWarning):
    """An iterative solver stopped before it reached its tolerance."""


_PACKAGE = str(Path(__file__).parent.parent) + os.sep


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however deep in kersur the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
