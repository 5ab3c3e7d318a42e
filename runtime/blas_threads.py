"""Holds OpenBLAS to one thread during a solve, unless OPENBLAS_NUM_THREADS says otherwise.

Its threads wait for each other by spinning, and NumPy and SciPy each have a set. When they outnumber the idle cores,
a solve can take many times as long as on one thread.
"""

import contextlib
import ctypes
import functools
import os
import sys
from typing import Any

BLAS_USERS = ("numpy.linalg._umath_linalg", "scipy.linalg._fblas")
BLAS_HOLDERS = list[Any]()  # the solves that are running
BLAS_HELD = list[tuple[Any, int]]()  # for each library, the function that sets its threads, and their former number


@functools.cache
def thread_controls(module: str) -> tuple[Any, Any] | None:
    """The functions that get and set the threads of the OpenBLAS that an extension module is linked to."""
    for pattern in "scipy_openblas_{}64_", "scipy_openblas_{}", "openblas_{}64_", "openblas_{}":
        with contextlib.suppress(OSError, AttributeError):
            library = ctypes.PyDLL(sys.modules[module].__file__)
            controls = library[pattern.format("get_num_threads")], library[pattern.format("set_num_threads")]
            return None if "OPENBLAS_NUM_THREADS" in os.environ else controls
    return None


def hold_blas_threads() -> None:
    """Of the libraries that are loaded by now, if a solve is running."""
    for module in BLAS_USERS if BLAS_HOLDERS else ():
        if module in sys.modules and (controls := thread_controls(module)) and (count := controls[0]()) > 1:
            BLAS_HELD.append((controls[1], count))
            controls[1](1)


def release_blas_threads() -> None:
    BLAS_HOLDERS.pop()
    with contextlib.suppress(IndexError):  # another thread may take the last one first
        while BLAS_HELD and not BLAS_HOLDERS:
            set_threads, count = BLAS_HELD.pop()
            set_threads(count)


class OneBlasThread:
    def __enter__(self) -> None:
        BLAS_HOLDERS.append(self)
        hold_blas_threads()

    def __exit__(self, *_: object) -> None:
        release_blas_threads()
