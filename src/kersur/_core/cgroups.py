"""Limits that Linux control groups put on this process, as under Slurm, Docker or Kubernetes."""

import functools
import math
import re
from pathlib import Path


def read_number(path: Path | str, pattern: str = r"^(\d+)") -> float | None:
    try:
        match = re.search(pattern, Path(path).read_text(), re.MULTILINE)
    except OSError:
        return None
    return float(match[1]) if match else None


@functools.cache
def _folders(controller: str, root: Path) -> list[Path]:
    """Those of this process's group and of all above it, in either version of cgroups."""
    try:
        groups, mounts = (
            (root / "proc/self" / name).read_text() for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return []
    folders = []
    # Version 2 lists no controllers.
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)$", groups, re.MULTILINE):
        for top, place, kind, options in re.findall(
            r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", mounts, re.MULTILINE
        ):
            in_both = controller in controllers.split(",") and controller in options.split(",")
            if not controllers if kind == "cgroup2" else in_both:
                # A container may see only a part of the tree, with its own group at the top.
                below = Path(group).relative_to(top) if Path(group).is_relative_to(top) else Path()
                folders += [root / place.lstrip("/") / part for part in (below, *below.parents)]
    return folders


def memory_room(root: Path = Path("/")) -> float:
    """Bytes up to the nearest limit. The page cache doesn't count, as it gives way."""
    room = math.inf
    for folder in _folders("memory", root):
        limit = read_number(folder / "memory.max") or read_number(folder / "memory.limit_in_bytes")
        if limit and limit < 2**62:
            used = read_number(folder / "memory.stat", r"^(?:anon|total_rss) (\d+)")
            room = min(room, limit - (used or 0))
    return room


def cpu_quota(root: Path = Path("/")) -> float:
    """How many cores' worth of time the process may take."""
    cores = math.inf
    for folder in _folders("cpu", root):
        if time := read_number(folder / "cpu.max"):
            cores = min(cores, time / (read_number(folder / "cpu.max", r" (\d+)") or 1e5))
        elif time := read_number(folder / "cpu.cfs_quota_us"):
            cores = min(cores, time / (read_number(folder / "cpu.cfs_period_us") or 1e5))
    return cores
