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


def row_dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b))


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
    """Indices from 1 as places from 0. One out of range, which a condition hides, gives the nearest place."""
    return np.fmax(np.fmin(indices, count), 1).astype(np.intp) - 1


def taken(values: Array, places: Array, axis: int) -> Array:
    return values.take(places, axis)


def greatest_at(indices: Array, values: Array, initial: Array) -> Array:
    """Each entry of `initial`, raised to the values that have its index."""
    result = initial.copy()
    np.maximum.at(result, as_places(indices, len(result)), values)
    return result


def other_products(factors: Array) -> Array:
    """For each entry, the product of the rest of its row. A division would fail at a zero."""
    before, after = np.ones_like(factors), np.ones_like(factors)
    before[..., 1:], after[..., 1:] = factors[..., :-1].cumprod(axis=-1), factors[..., :0:-1].cumprod(axis=-1)
    return before * after[..., ::-1]


def saturating(function: Callable[[float], float], t: float) -> float:
    """exp, cosh or sinh with an infinite result in place of an error, for a use such as 1/(1 + exp(t))."""
    try:
        return function(t)
    except OverflowError:
        return math.copysign(math.inf, function(math.copysign(1.0, t)))


def sign(t: Any) -> Any:
    return 1.0 * (t > 0) - 1.0 * (t < 0)


def clipped(values: Array, low: Array, high: Array) -> Array:
    """As `np.clip`, which takes twice as long on a short vector."""
    return np.minimum(np.maximum(values, low), high)
