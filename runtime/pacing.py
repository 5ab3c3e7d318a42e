"""The time limit of a solve, and the lines that tell how it is going."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hadvi.runtime.errors import ProblemError
from hadvi.runtime.inputs import as_number

OUT_OF_TIME = "the time limit came first; x is the best point so far"


class Pace:
    """What `max_time` and `verbose` ask for. A function with an `interval` gets a line only once in so many seconds."""

    def __init__(self, max_time: Any, verbose: Any, plan: str) -> None:
        self.max_time = math.inf if max_time is None else as_number(max_time, "max_time")
        if self.max_time < 0:
            raise ProblemError(f"max_time cannot be {self.max_time:g}", "use a number of seconds that is not negative")
        self.write: Callable[[str], Any] | None = None
        if callable(verbose):
            self.write = verbose
        elif not (verbose is None or isinstance(verbose, int | np.bool_ | np.integer)):
            raise ProblemError(
                f"verbose cannot be {verbose!r:.40}", "pass True, False, or a function of a line of text"
            )
        elif verbose:
            self.write = functools.partial(print, flush=True)
        self.interval: float = getattr(verbose, "interval", 0.0)
        if plan and self.write is not None:
            self.write(plan)
        self.how = "", ""  # the kind of the last step, and how its linear system was solved
        self.began, self.due = time.perf_counter(), 0.0

    def show(self, nit: int, nfev: int, residual: float, seconds: float) -> None:
        if self.write is not None:
            line = f"iteration {nit:<6} residual {residual:.3e}  evaluations {nfev:<7} time {seconds:.3f} s"
            self.write(f"{line}  {', '.join(filter(None, self.how))}".rstrip())

    def has_run_out(self, nit: int, nfev: int, residual: float) -> bool:
        """It also shows the iteration, if a line is due."""
        seconds = time.perf_counter() - self.began
        if seconds >= self.due:
            self.due = seconds + self.interval
            self.show(nit, nfev, residual, seconds)
        return seconds >= self.max_time
