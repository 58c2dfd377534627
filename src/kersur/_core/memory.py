"""Refuse an allocation that would not fit. Linux would grant it, and kill the process later."""

import math
import os
import re
from pathlib import Path

_WORTH_CHECKING = 4e6
# BLAS and OpenMP end the process if they can't get their own buffers.
_HEADROOM = 128e6


class TooLargeError(MemoryError, ValueError):
    """The request is refused before anything is allocated."""


def _number(path: str, pattern: str = r"^(\d+)") -> float | None:
    try:
        match = re.search(pattern, Path(path).read_text(), re.MULTILINE)
    except OSError:
        return None
    return float(match[1]) if match else None


def available_memory() -> float:
    """Bytes that this process can still take, as far as the system tells."""
    free_kib = _number("/proc/meminfo", r"^MemAvailable:\s+(\d+)")
    if free_kib is None:
        try:
            return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        except (AttributeError, OSError, ValueError):
            return math.inf
    room = 1024 * free_kib
    if group_limit := _number("/sys/fs/cgroup/memory.max"):
        room = min(room, group_limit - (_number("/sys/fs/cgroup/memory.stat", r"^anon (\d+)") or 0))
    if address_limit := _number("/proc/self/limits", r"^Max address space\s+(\d+)"):
        mapped_kib = _number("/proc/self/status", r"^VmSize:\s+(\d+)") or 0
        room = min(room, address_limit - 1024 * mapped_kib)
    return max(0.0, room - _HEADROOM)


def require_memory(size: float, what: str, cure: str = "Use fewer samples or centres.") -> None:
    if size > _WORTH_CHECKING and size > (room := available_memory()):
        raise TooLargeError(
            f"{what} needs {size / 1e9:.3g} GB of memory, but {room / 1e9:.3g} GB are free. {cure}"
        )
