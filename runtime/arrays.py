"""Small helpers for the arrays of an expression."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

EPSILON = 2.0**-52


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


def gather(values: Array, *indices: Array | int) -> Array:
    """Entries at indices from 1. An index out of range, which a condition hides, gives the nearest entry."""
    places = [np.clip(np.asarray(i, np.intp) - 1, 0, n - 1) for i, n in zip(indices, values.shape, strict=True)]
    return np.asarray(values[tuple(places)])


def partial_sums(terms: Array) -> Array:
    return np.concatenate(([0.0], np.cumsum(terms)))


def saturating(function: Callable[[float], float], t: float) -> float:
    """exp, cosh or sinh with an infinite result in place of an error, for a use such as 1/(1 + exp(t))."""
    try:
        return function(t)
    except OverflowError:
        return math.copysign(math.inf, function(math.copysign(1.0, t)))


def sign(t: Any) -> Any:
    return 1.0 * (t > 0) - 1.0 * (t < 0)
