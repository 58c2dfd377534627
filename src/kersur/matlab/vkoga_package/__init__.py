"""The VKOGA package's names, where ``kernels`` has its own classes and not KerMor's."""

from .. import utils
from .._two_layers import VKOGA_2L
from .._vkoga_classes import VKOGA, PGreedy
from . import kernels

__all__ = ["VKOGA", "VKOGA_2L", "PGreedy", "kernels", "utils"]
