"""The errors and warnings that callers may want to tell apart."""

import numpy as np


class NumericalError(np.linalg.LinAlgError):
    """These parameters fail on this data: the kernel matrix is singular, or overflows.

    It is a ValueError. Searches record it and go on; any other error ends them.
    """


class ConvergenceWarning(UserWarning):
    """An iterative solver stopped before it reached its tolerance."""
