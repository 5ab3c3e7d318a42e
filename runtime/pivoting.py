"""Cottle's parametric principal pivoting, for a small affine complementarity problem on a box.

H is shifted so that the start is a solution, and the solution is followed as the shift is taken back. Each unknown is
free or held, and its *value* is w if it is free, and H if it is held. A pivot exchanges the two.
"""

import math
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array, clipped

LEAST_PIVOT = 1e-7  # of the stiffness. It stands in for a zero, and must outweigh the rounding that it then causes.


def pivot_on(tableau: Array, k: int, least: float) -> bool:
    """False at a negative pivot, which no monotone problem has."""
    if tableau[k, k] < -100 * least:
        return False
    inverse = 1.0 / max(tableau[k, k], least)
    row, column = tableau[k] * inverse, tableau[:, k].copy()
    tableau -= column[:, None] * row
    tableau[k], tableau[:, k] = -row, column * inverse
    tableau[k, k] = inverse
    return True


def pivoted(matrix: Array, w: Array, H: Array, low: Array, high: Array, stiffness: Array) -> Array:
    """A solution that is exactly on its bounds, and otherwise rough; or w, if the path is lost."""
    size, root, is_free = len(w), np.sqrt(stiffness), (low < w) & (w < high)
    side = np.where(w <= low, 1.0, -1.0)
    slack = np.where(side * H > 0, H, side * (np.abs(H) + 0.1 * np.abs(H / root).max() * root))
    value, point, edge = np.where(is_free, w, slack), w.copy(), np.where(low < high, 0.0, math.inf)
    floor = np.where(is_free, low, np.where(side > 0, -edge, -math.inf))
    ceiling = np.where(is_free, high, np.where(side > 0, math.inf, edge))
    tableau = np.column_stack((matrix, np.where(is_free, H, H - slack)))
    rate, left = tableau[:, size], 1.0  # of the values, as what is left of the shift goes
    if not all(pivot_on(tableau, k, LEAST_PIVOT * stiffness[k]) for k in np.flatnonzero(is_free).tolist()):
        return w
    with np.errstate(all="ignore"):
        for _ in range(10 + 4 * size):  # a degenerate path may cycle
            times = np.fmax((floor - value) / rate, (ceiling - value) / rate)
            times[rate == 0] = math.inf
            k = int(times.argmin())
            if not times[k] < left:
                return np.where(is_free, clipped(value + left * rate, low, high), point)
            step, is_rising = max(times[k], 0.0), rate[k] > 0
            value, left = value + step * rate, left - step
            if not pivot_on(tableau, k, LEAST_PIVOT * (1.0 / stiffness[k] if is_free[k] else stiffness[k])):
                break
            if is_free[k]:
                point[k], value[k] = high[k] if is_rising else low[k], 0.0
                floor[k], ceiling[k] = (-math.inf, 0.0) if is_rising else (0.0, math.inf)
            else:
                value[k], floor[k], ceiling[k] = point[k], low[k], high[k]
            is_free[k] = not is_free[k]
    return w


def system_matrix(system: Any) -> Array:
    return system.condensed()
