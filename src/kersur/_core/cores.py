"""How many threads this process should use, as far as that shows before OpenMP is loaded."""

import math
import os
import re
from pathlib import Path

from .cgroups import cpu_quota

_FORKED_WITHOUT_EXEC = 0x40  # among Linux's process flags


def requested_threads() -> int | None:
    match = re.match(r"\s*0*([1-9]\d{0,5})", os.environ.get("OMP_NUM_THREADS", ""))
    return int(match[1]) if match else None


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


def _may_have_lost_its_team() -> bool:
    """A forked child inherits libgomp's record of threads that don't exist in it."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        is_fork = bool(flags & _FORKED_WITHOUT_EXEC)
        return is_fork and b"libgomp" in Path("/proc/self/maps").read_bytes()
    except (OSError, ValueError, IndexError):
        return False


FORKED_FROM_OPENMP = _may_have_lost_its_team()
