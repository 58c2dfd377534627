"""Progress bars that stay out of the way."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

from .._checks.options import flag
from .._core import runtime

_LONG_RUN_SECONDS = 2.0


def _someone_is_watching() -> bool:
    if threading.current_thread() is not threading.main_thread() or runtime.cancellation():
        return False
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """A bar: at once if `show` is True, and if it is None, once a watched run has become long."""

    def __init__(self, show: bool | None, name: str, total: float, unit: str) -> None:
        self._due = None
        if show is None and _someone_is_watching():
            self._due = time.monotonic() + _LONG_RUN_SECONDS
        elif show is not None and flag("progress", show):
            self._due = 0.0
        self._options: dict[str, Any] = {"desc": name, "total": total, "unit": unit}
        self._bar: Any = None
        self._done, self._note = 0.0, ""

    def __enter__(self) -> Progress:
        self.update(0)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self) -> None:
        self.update(self._done + 1)

    def redraw(self) -> None:
        """Heed Ctrl-C and show the elapsed time, though no step has ended."""
        self.update(self._done, self._note)

    def update(self, done: float, note: str = "") -> None:
        runtime.poll()
        self._done, self._note = done, note
        if self._bar is None and self._due is not None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(initial=done, miniters=0, **self._options)
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(done - self._bar.n)
