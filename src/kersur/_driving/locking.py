"""A lock on a file that ends with its process, however that ends."""

import contextlib
import os
import sys
from typing import BinaryIO

_held: set[BinaryIO] = set()


def release(file: BinaryIO) -> None:
    _held.discard(file)
    file.close()


def _release_all() -> None:
    for file in list(_held):
        release(file)


if sys.platform == "win32":
    import msvcrt

    def _lock(file: BinaryIO) -> None:
        file.seek(2**30)  # far beyond the text, since a locked byte can't be read
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    # A forked worker shares the lock, and would keep it after its parent was killed.
    os.register_at_fork(after_in_child=_release_all)


def locked(path: str) -> BinaryIO | None:
    """Return the open file that holds the lock, or None if another holds it."""
    file = open(path, "ab", buffering=0)  # noqa: SIM115
    with contextlib.suppress(OSError):  # some network file systems have no locks
        try:
            _lock(file)
        except (BlockingIOError, PermissionError):
            file.close()
            return None
    _held.add(file)
    return file
