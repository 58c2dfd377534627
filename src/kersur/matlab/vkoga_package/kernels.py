"""The VKOGA package's ``kernels``."""

from ..._checks.pickles import publish as _publish
from .._vkoga_kernels import IMQ, RBF, Gaussian, GaussianTanh, Kernel, Matern, Polynomial, Wendland

__all__ = ["IMQ", "RBF", "Gaussian", "GaussianTanh", "Kernel", "Matern", "Polynomial", "Wendland"]
_publish(globals(), ["Kernel", "RBF"])  # the others are those of kersur.matlab
