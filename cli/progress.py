"""One line on a terminal that follows a long solve."""

import contextlib
import os
import sys
import time

_QUIET_SECONDS = 1.0  # a shorter solve is over before anyone wonders
_USUAL_COLUMNS = 80  # of a terminal that does not say


class ProgressLine:
    """A solver's `verbose`. Each line replaces the last."""

    interval = 0.1  # seconds between lines: smooth to the eye, and no load on the solver

    def __init__(self) -> None:
        self._began: float | None = None
        self._width = 0  # of what is on the screen

    def __call__(self, line: str) -> None:
        self._began = self._began or time.monotonic()  # at the first iteration, so compiling does not count
        if time.monotonic() - self._began >= _QUIET_SECONDS:
            line = line[: _columns() - 1]  # a line that wraps cannot be replaced
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._width = len(line)

    def close(self) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)


def _columns() -> int:
    with contextlib.suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_COLUMNS
    return _USUAL_COLUMNS
