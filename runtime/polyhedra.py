"""The nearest point of a polyhedron: bounds, and a few dense rows."""

import math

import numpy as np

from hadvi.runtime.arrays import EPSILON, Array
from hadvi.runtime.errors import InnerSolveError


def dual_step(trial: Array, push: Array, low: Array, high: Array, slope: float, longest: float) -> float:
    """The t at which the dual stops rising along clip(trial - t*push): its slope is piecewise linear in t."""
    moving = push != 0
    trial, push, low, high = trial[moving], push[moving], low[moving], high[moving]
    first, second = (trial - low) / push, (trial - high) / push
    times = np.maximum(np.concatenate((np.minimum(first, second), np.maximum(first, second))), 0.0)
    order = np.argsort(times, kind="stable")
    order = order[times[order] < longest]
    times = times[order]
    curvatures = np.cumsum(np.concatenate((push * push, -push * push))[order])
    slopes = slope - np.concatenate(([0.0], np.cumsum(curvatures[:-1] * np.diff(times))))
    last = int(np.count_nonzero(slopes > 0)) - 1
    if len(times) and curvatures[last] > 1e-14 * (push @ push):
        return min(longest, float(times[last] + slopes[last] / curvatures[last]))
    if len(times) and slopes[last] <= 1e-12 * slope:  # the slope reaches zero just as the last entry stops
        return float(times[last])
    return longest


def project_polyhedron(
    point: Array, low: Array, high: Array, rows: Array, limits: Array, equalities: int, multipliers: Array
) -> Array:
    """The nearest y with low <= y <= high and rows @ y <= limits, the first rows being equalities.

    Newton's method on the dual, with an exact line search. `multipliers` is the warm start, and is updated.
    """
    lengths = np.sqrt((rows * rows).sum(axis=1))
    lengths = np.where(lengths > 0, lengths, 1.0)
    signed = np.arange(len(limits)) >= equalities
    dual, magnitudes = multipliers.copy(), np.abs(rows)
    if np.all(low <= point) and np.all(point <= high):
        excess = rows @ point - limits
        if np.all(np.where(signed, excess, np.abs(excess)) <= 2 * EPSILON * (magnitudes @ np.abs(point))):
            multipliers[:] = 0.0
            return point
    for attempt in range(60 + 20 * len(limits)):
        trial = point - dual @ rows
        nearest = np.minimum(np.maximum(trial, low), high)
        excess, inside = rows @ nearest - limits, nearest == trial
        free = ~signed | (dual > 0) | (excess > 0)
        rounding = magnitudes @ (np.abs(nearest) + inside * (np.abs(point) + np.abs(dual) @ magnitudes))
        if np.all(np.abs(excess[free]) <= (2 + 4 * attempt) * EPSILON * rounding[free]):
            if np.any(np.abs(excess[free]) > 1e-9 * (lengths + magnitudes @ (np.abs(point) + np.abs(nearest)))[free]):
                break
            multipliers[:] = dual
            return nearest
        while True:
            active = rows[free] / lengths[free, None]
            system = (active * inside) @ active.T + 1e-13 * np.eye(len(active))
            direction = np.zeros(len(limits))
            direction[free] = np.linalg.solve(system, (excess / lengths)[free]) / lengths[free]
            stuck = signed & (dual == 0) & (direction < 0)
            if not stuck.any():
                break
            free[np.argmin(np.where(stuck, direction * lengths, 0.0))] = False
        blocking = signed & (direction < 0)
        room = np.where(blocking, dual / np.where(blocking, -direction, 1.0), math.inf)
        push = direction @ rows
        push[np.abs(push) <= 64 * EPSILON * (np.abs(direction) @ magnitudes)] = 0.0
        if room.min() >= 1 and np.array_equal(np.minimum(np.maximum(trial - push, low), high), nearest - inside * push):
            step = (
                1.0 if np.abs(excess - rows @ (inside * push))[free].max() <= 1e-6 * np.abs(excess[free]).max() else 0.0
            )
        else:
            step = 0.0
        step = step or dual_step(trial, push, low, high, float(direction @ excess), float(room.min()))
        if step == math.inf:
            break
        dual = np.where(room <= step, 0.0, dual + step * direction)
    multipliers[:] = 0.0
    raise InnerSolveError("the constraints have no point in common")


def no_multipliers(count: int) -> Array:
    return np.zeros(count)


def polyhedron_multipliers(point: Array, low: Array, high: Array, rows: Array, limits: Array, equalities: int) -> Array:
    """Those of the rows, at the nearest point."""
    multipliers = no_multipliers(len(limits))
    project_polyhedron(point, low, high, rows, limits, equalities, multipliers)
    return multipliers
