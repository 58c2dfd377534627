"""The VKOGA package's ``utils``."""

from ._vkoga_classes import log_uniform

__all__ = ["log_uniform"]
