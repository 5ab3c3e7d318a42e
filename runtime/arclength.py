"""Arc length along a coordinate, and its inverse, where they have no formula. Each acts entry by entry."""

import math
from collections.abc import Callable

import numpy as np

from hadvi.runtime.arrays import EPSILON, Array
from hadvi.runtime.errors import InnerSolveError


def arc_length(speed: Callable[[Array], Array], x: Array, origin: Array) -> Array:
    """The integral of the speed from the origin to x. The tanh-sinh rule copes with a pole just beyond x."""
    width, estimate = x - origin, 0.0 * x
    for level in range(2, 12):
        spacing = 2.0**-level
        t = np.arange(-3.25, 3.3, spacing) if level == 2 else np.arange(spacing - 3.25, 3.25, 2 * spacing)
        from_end = (1.0 / (1.0 + np.exp(math.pi * np.abs(np.sinh(t)))))[:, None]
        nodes = np.where(t[:, None] < 0, origin + from_end * width, x - from_end * width)
        weights = (math.pi * spacing) * np.cosh(t) * (from_end * (1.0 - from_end))[:, 0]
        previous, estimate = estimate, 0.5 * estimate + width * (weights @ speed(nodes))
        if level > 2 and np.all(np.abs(estimate - previous) <= 1e-11 * np.abs(estimate)):
            return np.asarray(estimate)
    raise InnerSolveError("the arc length of a coordinate could not be integrated")


def invert_increasing(
    function: Callable[[Array], Array],
    slope: Callable[[Array], Array],
    u: Array,
    origin: Array,
    low: Array,
    high: Array,
) -> Array:
    """The x between low and high with function(x) = u, by Newton's method inside a shrinking bracket."""
    x, last_move = origin, np.full(len(u), math.inf)
    with np.errstate(all="ignore"):
        for _ in range(1200):
            excess = function(x) - u
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            move = np.where(excess == 0, 0.0, -excess / slope(x))
            settled = (np.abs(move) <= 4 * EPSILON * np.abs(x)) | (np.abs(excess) <= 4 * EPSILON * np.abs(u))
            if settled.all():
                return np.asarray(np.clip(x + move, low, high))
            reach = 1.0 + 2.0 * np.abs(x - origin)
            trial, middle = x + np.clip(move, -reach, reach), 0.5 * (low + high)
            trusted = (low < trial) & (trial < high) & ((np.abs(move) < 0.5 * last_move) | np.isinf(middle))
            trial = np.where(settled, x, np.where(trusted, trial, middle))
            if not np.isfinite(trial).all() or np.array_equal(trial, x):
                break
            x, last_move = trial, np.abs(trial - x)
    if np.all(np.abs(excess) <= 1e-11 * (1.0 + np.abs(u))):
        return x
    raise ValueError("the point is beyond the end of the chart")
