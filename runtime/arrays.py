"""Small helpers for the arrays of an expression."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

EPSILON = 2.0**-52
INDEX_LIMIT = 2**53


def norm(v: Array) -> float:
    return math.sqrt(v @ v)


def all_finite(values: Array) -> bool:
    quick = values.size <= 16 and values.ndim == 1 and math.isfinite(sum(values.tolist()))
    return quick or bool(np.isfinite(values).all())


def shifted(values: Array, start: int, length: int) -> Array:
    """`length` entries from `start` on. Beyond either end, where a condition hides them, the end repeats."""
    before, after = min(max(-start, 0), length), min(max(start + length - len(values), 0), length)
    inside = values[max(start, 0) : max(start + length, 0)]
    if not before and not after:
        return inside
    return np.concatenate((np.full(before, values[0]), inside, np.full(after, values[-1])))


def as_index(value: float) -> int:
    """A whole number as an integer. It saturates where doubles stop counting, which is beyond any array."""
    return int(max(-INDEX_LIMIT, min(INDEX_LIMIT, value)))


def as_places(indices: Array | float, count: int) -> Array:
    """Indices from 1 as the nearest places from 0. They are clipped first, as they may not fit an integer."""
    return np.fmax(np.fmin(indices, count), 1).astype(np.intp) - 1


def gather(values: Array, *indices: Array | int) -> Array:
    """Entries at indices from 1. An index out of range, which a condition hides, gives the nearest entry."""
    places = [as_places(i, n) for i, n in zip(indices, values.shape, strict=True)]
    return np.asarray(values[tuple(places)])


def saturating(function: Callable[[float], float], t: float) -> float:
    """exp, cosh or sinh with an infinite result in place of an error, for a use such as 1/(1 + exp(t))."""
    try:
        return function(t)
    except OverflowError:
        return math.copysign(math.inf, function(math.copysign(1.0, t)))


def sign(t: Any) -> Any:
    return 1.0 * (t > 0) - 1.0 * (t < 0)
