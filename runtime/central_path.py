"""The nearest point of a polyhedron by a primal-dual interior-point method: slow, but never lost among the bounds."""

from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.errors import EmptySetError

MOST_PATH_STEPS = 100  # the hardest set that we know it to solve takes 85
LEAST_GAP = 1e-20  # of the first; the slacks and the multipliers then say all that they can
CENTRING = 0.02, 0.5  # the share of the gap that a step aims to leave, after a whole step and after a short one
BEYOND = 1e9  # times the size of the data. A set with no point so near counts as empty.


def separates(rows: Any, dual: Array, low: Array, high: Array, limits: Array, size: float) -> bool:
    """Farkas's test: whether this combination of the rows is violated all over the box."""
    slopes, rounding = rows.combined(dual), 1e-14 * rows.combined(np.abs(dual), True)
    best = np.where(slopes > 0, low, high)
    is_open = np.isinf(best)
    best = np.where(is_open, 0.0, best)
    margin = slopes @ best - dual @ limits - 100 * rounding @ np.abs(best) - 1e-12 * np.abs(dual) @ np.abs(limits)
    return bool(margin > size * (is_open * np.maximum(BEYOND * (np.abs(slopes) - rounding), rounding)).sum())


class CentralPath:
    """The unknowns w are x, and the multipliers of rows that are scaled to a length of 1. Each has two sides."""

    def __init__(
        self, rows: Any, point: Array, box: tuple[Array, Array], limits: Array, signed: Array, lengths: Array
    ) -> None:
        self.rows, self.point, self.box, self.limits, self.lengths = rows, point, box, limits, lengths
        self.n, self.signs = len(point), np.array([[1.0], [-1.0]])
        low, high = np.append(box[0], np.where(signed, 0.0, -np.inf)), np.append(box[1], np.full(len(limits), np.inf))
        self.is_movable, ends = low < high, np.array([low, high])
        self.is_bounded = np.isfinite(ends) & self.is_movable
        w = np.append(point, 0.0 * limits).clip(low, high)
        depth = 10 * np.abs(self._forces(w)).max() + 1e-100
        margin = np.minimum(depth, 0.25 * (high - low))
        self.w = w.clip(low + margin, high - margin)
        self.slack = np.where(self.is_bounded, np.maximum(self.signs * (self.w - ends), margin), 1.0)
        self.multiplier = depth * self.is_bounded
        self.size = np.abs(w).max() + np.abs(limits / lengths).max()

    def _forces(self, w: Array) -> Array:
        x, dual = w[: self.n], w[self.n :] / self.lengths
        return np.append(x - self.point + self.rows.combined(dual), (self.limits - self.rows.times(x)) / self.lengths)

    def _step(self, aim: float, damping: float) -> float:
        """Toward the point of the path where each product is `aim`. Gives the fraction of the way that it went."""
        n, lengths = self.n, self.lengths
        weights, target = self.multiplier / self.slack, aim * self.is_bounded / self.slack
        rhs, curvature = target[0] - target[1] - self._forces(self.w), weights.sum(0)
        mobility = self.is_movable[:n] / (1.0 + curvature[:n])
        excess = lengths * rhs[n:] + self.rows.times(mobility * rhs[:n])
        dual = self.rows.solve(mobility, np.ones(len(lengths), bool), excess, lengths, damping + curvature[n:])
        for combination in self.w[n:] / lengths, np.where(self.is_bounded[0, n:], np.maximum(dual, 0.0), dual):
            if separates(self.rows, combination, *self.box, self.limits, self.size):
                raise EmptySetError("the constraints have no point in common")
        d = np.append(mobility * (rhs[:n] - self.rows.combined(dual)), lengths * dual)
        change = self.signs * self.is_bounded * d
        rise = target - self.multiplier - weights * change
        fall = -np.minimum(change / self.slack, rise / np.maximum(self.multiplier, 1e-300)).min()
        fraction = 0.99 / max(float(fall), 0.99)
        self.w, self.slack = self.w + fraction * d, self.slack + fraction * change
        self.multiplier = self.multiplier + fraction * rise
        return fraction

    def multipliers(self, damping: float) -> Array:
        """Those of the rows, near their best, with 0 for a row that is slack."""
        count, first_gap, fraction = max(self.is_bounded.sum(), 1), np.vdot(self.slack, self.multiplier), 0.0
        for _ in range(MOST_PATH_STEPS):
            gap = np.vdot(self.slack, self.multiplier)
            try:
                fraction = self._step(np.clip((1.0 - fraction) ** 2, *CENTRING) * gap / count, damping)
            except (FloatingPointError, ValueError):  # its matrix is singular, so the ascent takes over here
                break
            if not gap > LEAST_GAP * first_gap:
                break
        return np.where(self.multiplier[0, self.n :] > self.slack[0, self.n :], 0.0, self.w[self.n :] / self.lengths)
