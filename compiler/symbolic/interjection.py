"""Lets one thread have another run a callback, at that thread's next line or call. Nothing is raised in it."""

import ctypes
import sys
import threading
from collections.abc import Callable
from types import FrameType

_pending: dict[int, Callable[[FrameType], None]] = {}  # by thread


class Thread:
    """The thread that makes it. The callback gets the frame that it interrupts, and must set that thread's tracing."""

    def __init__(self, callback: Callable[[FrameType], None]) -> None:
        self._callback, self._identity, self._state = callback, threading.get_ident(), _thread_state()
        self._was_asked = False

    def interject(self) -> None:
        self._was_asked, _pending[self._identity] = True, self._callback
        _request(self._state)

    def withdraw(self) -> bool:
        """Whether there was a request. Then the caller must set its own tracing again."""
        _pending.pop(self._identity, None)
        if self._was_asked:
            _release()
        return self._was_asked


if sys.version_info >= (3, 12):
    _TOOLS = (4, 3)  # the identifiers that no kind of tool is assigned
    _EVENTS = (sys.monitoring.events.PY_START, sys.monitoring.events.JUMP)

    def _thread_state() -> int:
        return 0

    def _own_tools() -> list[int]:
        return [tool for tool in _TOOLS if sys.monitoring.get_tool(tool) == __name__]

    def _request(state: int) -> None:
        for tool in (_own_tools() or [tool for tool in _TOOLS if sys.monitoring.get_tool(tool) is None])[:1]:
            if not _own_tools():
                sys.monitoring.use_tool_id(tool, __name__)
            for event in _EVENTS:
                sys.monitoring.register_callback(tool, event, _on_event)
            sys.monitoring.set_events(tool, sum(_EVENTS))

    def _on_event(*_: object) -> None:
        if callback := _pending.pop(threading.get_ident(), None):
            for tool in _own_tools():
                sys.monitoring.set_events(tool, 0)
            callback(sys._getframe(1))

    def _release() -> None:
        for tool in _own_tools():
            sys.monitoring.set_events(tool, 0)
            sys.monitoring.free_tool_id(tool)

else:  # Python 3.11 has no monitoring, so set the other thread's trace function as its debuggers do
    _Tracer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.py_object, ctypes.c_int, ctypes.c_void_p)
    _thread_state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_Get", ctypes.pythonapi))
    _set_trace = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, _Tracer, ctypes.c_void_p)(
        ("_PyEval_SetTrace", ctypes.pythonapi)
    )

    def _on_event(_: object, frame: FrameType, *event: object) -> int:
        if callback := _pending.get(threading.get_ident()):
            callback(frame)
        return 0

    _tracer = _Tracer(_on_event)

    def _request(state: int) -> None:
        _set_trace(state, _tracer, None)

    def _release() -> None:
        pass
