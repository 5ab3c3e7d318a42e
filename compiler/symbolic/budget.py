"""Limits on open-ended work, in processor time, so that a busy machine reaches the same result as an idle one.

SymPy cannot be asked to stop, and an exception thrown from another thread may land inside a lock or a finaliser.
So the working thread stops itself, from a trace function, at a place where that is safe. Tracing halves the speed,
so it begins only once a limit has passed: when one may be due, a watcher has the thread look at its own clock.
"""

import contextlib
import inspect
import itertools
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Any, TypeVar

from hadvi.compiler.symbolic.interjection import Thread

T = TypeVar("T")

_POLL_SECONDS = 0.02  # how late a limit may be noticed; each poll takes the interpreter's lock for a moment
_STOPPABLE = ("hadvi", "sympy", "mpmath")
_MUST_FINISH = ("<module>", "_find_and_load", "__del__", "__enter__", "__exit__")
_LIBRARIES = {*_STOPPABLE, "numpy", "flint", *sys.stdlib_module_names}


class OutOfTime(Exception):
    pass


@dataclass(eq=False)
class _Limit:
    deadline: float  # on the thread's processor clock
    due: float  # on the wall clock: the earliest moment at which the deadline can have passed
    frame: FrameType


class _Expired(BaseException):
    """It passes every `except Exception`, and every inner limit."""


class _Worker:
    """The one thread that is doing symbolic work, and its limits from the outermost in."""

    def __init__(self) -> None:
        self.lock, self.limits = threading.RLock(), list[_Limit]()
        self.times_reached = 0
        self.tracer: Callable[..., Any] | None = None  # a debugger's
        self.lines_seen: set[tuple[int, int]] = set()

    def passed(self) -> _Limit | None:
        return next((limit for limit in self.limits if limit.deadline <= time.thread_time()), None)


def _start_afresh() -> None:
    """In a forked child, the thread that held the lock may not exist."""
    global _worker
    _worker = _Worker()


_worker = _Worker()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "hadvi")).partition(".")[0]  # a probe's code has no module


def _may_stop(entered: FrameType, outermost: FrameType) -> bool:
    """Not in an import, a finaliser, a clean-up or this file."""
    if _package(entered) not in _STOPPABLE or entered.f_globals is globals() or sys.exc_info()[0] is GeneratorExit:
        return False
    frames = itertools.takewhile(lambda frame: frame is not outermost, (f for f, _ in traceback.walk_stack(entered)))
    return all(frame.f_code.co_name not in _MUST_FINISH for frame in frames)


# CPython does not keep a trace function alive while it runs, so these two are permanent objects, never closures.


def _stop_at_a_call(frame: FrameType, *_: object) -> None:
    if not frame.f_code.co_flags & inspect.CO_GENERATOR:  # a generator may be resumed only to be closed
        _stop_if_safe(frame)


def _stop_in_a_loop(frame: FrameType, event: str, _: object) -> None:
    """A loop may call no function. A line that runs for the second time is no clean-up."""
    if event == "line":
        if (id(frame), frame.f_lineno) in _worker.lines_seen:
            _stop_if_safe(frame)
        _worker.lines_seen.add((id(frame), frame.f_lineno))


def _stop_if_safe(frame: FrameType) -> None:
    if (limit := _worker.passed()) and _may_stop(frame, limit.frame):
        _worker.lines_seen.clear()
        raise _Expired(limit)


def _look_at_the_clock(interrupted: FrameType) -> None:
    for limit in _worker.limits:
        limit.due = time.monotonic() + limit.deadline - time.thread_time()
    is_over = _worker.passed() is not None
    sys.settrace(_stop_at_a_call if is_over else _worker.tracer)
    if is_over and _package(interrupted) in _STOPPABLE:
        interrupted.f_trace = _stop_in_a_loop


def _watch(limits: list[_Limit], thread: Thread, finished: threading.Event) -> None:
    while not finished.wait(_POLL_SECONDS):
        if any(limit.due <= time.monotonic() for limit in list(limits)):
            thread.interject()


def exclusive() -> contextlib.AbstractContextManager[bool]:
    """SymPy, mpmath and Arb keep their precision and caches in global state, so one thread uses them at a time."""
    return _worker.lock


def within(seconds: float, work: Callable[[], T]) -> T:
    """Run `work`; raise `OutOfTime` if it takes more processor time than this. Limits may nest."""
    worker = _worker
    with worker.lock, contextlib.nullcontext() if worker.limits else _watched(worker):
        depth = len(worker.limits)
        limit = _Limit(time.thread_time() + seconds, time.monotonic() + seconds, sys._getframe())
        try:
            worker.limits.append(limit)
            return work()
        except _Expired as expired:
            if expired.args[0] is not limit:
                raise
            worker.times_reached += 1
            raise OutOfTime from None
        finally:
            del worker.limits[depth:]
            if sys.gettrace() is _stop_at_a_call and not worker.passed():
                sys.settrace(worker.tracer)


@contextlib.contextmanager
def _watched(worker: _Worker) -> Iterator[None]:
    worker.tracer, thread, finished = sys.gettrace(), Thread(_look_at_the_clock), threading.Event()
    watcher = threading.Thread(target=_watch, args=[worker.limits, thread, finished], daemon=True)
    try:
        watcher.start()
        yield
    finally:
        finished.set()
        watcher.join()
        if thread.withdraw():
            sys.settrace(worker.tracer)


def times_reached() -> int:
    """How often a limit has ended some work. A caller compares two readings, to say that one did."""
    return _worker.times_reached


def is_users_own(failure: BaseException) -> bool:
    """Whether it was raised by code of the user's that ran meanwhile, such as a signal handler."""
    frames = [frame for frame, _ in traceback.walk_tb(failure.__traceback__)]
    return bool(frames) and _package(frames[-1]) not in _LIBRARIES


def attempt(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of a SymPy call, or None if it runs out of time or gives up."""
    try:
        return within(seconds, work)
    except Exception as failure:  # SymPy reports "cannot" with many kinds of exception
        if is_users_own(failure):
            raise
        return None
