"""Calls by_hand.c, which is built with the flags of the C target."""

import ctypes
import functools
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hadvi.runtime.building import C_FLAGS, VECTOR_FLAGS
from hadvi.runtime.native import pointer

Array = np.ndarray[Any, Any]


@functools.cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_suffix(".c"), f"{folder}/by_hand.so"
        subprocess.run(["gcc", *f"{C_FLAGS} {VECTOR_FLAGS}".split(), source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library)


def on_orthant(n: int) -> Callable[[], Array]:
    def solve() -> Array:
        work, x = np.empty(n), np.empty(n)
        _library().orthant(ctypes.c_long(n), pointer(work), pointer(x))
        return x

    return solve


def on_hyperbolic_plane(starts: Array) -> Callable[[], Array]:
    def solve() -> Array:
        x = np.empty(starts.shape)
        _library().plane(ctypes.c_long(starts.size // 3), pointer(starts), pointer(x))
        return x

    return solve
