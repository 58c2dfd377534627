"""Refuse an allocation that would not fit. Linux would grant it, and kill the process later."""

import math
import os

from .cgroups import memory_room, read_number

_WORTH_CHECKING = 4e6
# BLAS and OpenMP end the process if they can't get their own buffers.
_HEADROOM = 128e6


class TooLargeError(MemoryError, ValueError):
    """The request is refused before anything is allocated."""


def available_memory() -> float:
    """Bytes that this process can still take, as far as the system tells."""
    free_kib = read_number("/proc/meminfo", r"^MemAvailable:\s+(\d+)")
    if free_kib is None:
        try:
            return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        except (AttributeError, OSError, ValueError):
            return math.inf
    room = min(1024 * free_kib, memory_room())
    if address_limit := read_number("/proc/self/limits", r"^Max address space\s+(\d+)"):
        mapped_kib = read_number("/proc/self/status", r"^VmSize:\s+(\d+)") or 0
        room = min(room, address_limit - 1024 * mapped_kib)
    return max(0.0, room - _HEADROOM)


def require_memory(size: float, what: str, cure: str = "Use fewer samples or centres.") -> None:
    if size > _WORTH_CHECKING and size > (room := available_memory()):
        raise TooLargeError(
            f"{what} needs {size / 1e9:.3g} GB of memory, but {room / 1e9:.3g} GB are free. {cure}"
        )
