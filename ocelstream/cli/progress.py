"""The progress bar. Of the commands in a pipeline, only one at a time draws on the terminal.

That is usually the first, which knows the size of the input.
"""

import sys
import threading
import time
from typing import TYPE_CHECKING, Never

from ocelstream.api.process import TerminalLock

if TYPE_CHECKING:
    from tqdm import tqdm


_DELAY = 0.3  # seconds, so that a quick command shows no bar
_UNITS = {"reading": "B", "processing": " records", "writing": " records", "files": " files"}


class ProgressBar:
    """An `on_progress` callback."""

    def __init__(self) -> None:
        self._bar: tqdm[Never] | None = None
        self._shown: tuple[str, int | None] | None = None
        self._started = time.monotonic()
        self._terminal = TerminalLock()
        self._has_terminal = self._is_closed = False

    def __call__(self, phase: str, done: int, total: int | None) -> None:
        self._has_terminal = self._has_terminal or self._terminal.take()
        if self._is_closed or not self._has_terminal or time.monotonic() - self._started < _DELAY:
            return
        if self._bar is None or self._shown != (phase, total) or done < self._bar.n:
            self._clear()
            self._bar, self._shown = _new_bar(phase, done, total), (phase, total)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        """The terminal stays taken until the process ends, by when it has had its say."""
        self._is_closed = True
        self._clear()

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _new_bar(phase: str, done: int, total: int | None) -> "tqdm[Never]":
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no thread, so that workers can be forked
    tqdm.set_lock(threading.RLock())
    return tqdm(
        desc=phase,
        total=total,
        initial=done,
        unit=_UNITS.get(phase, " steps"),
        unit_scale=True,
        leave=False,
        miniters=1,
        file=sys.stderr,
    )
