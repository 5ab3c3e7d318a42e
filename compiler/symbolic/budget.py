"""A time limit on open-ended SymPy calls that works on any thread and any platform."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class OutOfTime(Exception):
    pass


def within(seconds: float, work: Callable[[], T]) -> T:
    """Run `work` on this thread; raise `OutOfTime` if it takes longer. Limits may nest."""

    class Expired(BaseException):  # its own class, so that an inner limit lets an outer one pass
        pass

    thread, finished, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()
    raise_in_thread = ctypes.pythonapi.PyThreadState_SetAsyncExc

    def watch() -> None:
        delay = max(seconds, 0.0)
        while not finished.wait(min(delay, threading.TIMEOUT_MAX)):
            with lock:
                if not finished.is_set():
                    raise_in_thread(thread, ctypes.py_object(Expired))
            delay = 0.25  # again, in case a bare `except` swallowed it

    def disarm() -> None:
        with lock:
            finished.set()
        for _ in range(2):  # a pending exception is delivered at a jump, still inside the `try` below
            pass

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            disarm()
    except Expired:
        disarm()
        raise OutOfTime from None


def attempt(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of a SymPy call, or None if it runs out of time or gives up."""
    try:
        return within(seconds, work)
    except Exception:  # SymPy reports "cannot" with many kinds of exception
        return None
