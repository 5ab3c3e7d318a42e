"""The nearest point of a polyhedron: bounds, and rows that may be sparse or dependent."""

import contextlib
import functools
import math
from typing import Any

import numpy as np

from hadvi.runtime.arrays import EPSILON, Array, clipped
from hadvi.runtime.central_path import CentralPath
from hadvi.runtime.errors import InnerSolveError
from hadvi.runtime.rows import DenseRows, SystemRows
from hadvi.runtime.simplices import crossings, disjoint_rows, keeps_its_bounds, separate_steps

LEAST_DAMPING = 1e-13  # of the dual's Hessian, for dependent rows
MOST_DAMPING = 1e-3  # where the Hessian is singular, it keeps one row from taking the whole step
SHARP_STEPS = 5  # a warm start needs fewer; more show that columns are coming off their bounds one by one
PATIENT_STEPS = 30  # about what the central path costs; it then gives the ascent a better start
MOST_ASCENT_STEPS = 100  # from there
SHORT_STEP = 0.1  # of Newton's; after a shorter one the damping grows


def dual_step(trial: Array, push: Array, low: Array, high: Array, slope: float, longest: float) -> float:
    """The t at which the dual stops rising along clip(trial - t*push): its slope is piecewise linear in t."""
    moving = push != 0
    trial, push, low, high = trial[moving], push[moving], low[moving], high[moving]
    times = crossings(trial, push, low, high)
    order = np.flatnonzero(times < longest)
    order = order[np.argsort(times[order])]
    times = times[order]
    curvatures = np.cumsum(np.concatenate((push * push, -push * push))[order])
    slopes = slope - np.concatenate(([0.0], np.cumsum(curvatures[:-1] * np.diff(times))))
    last = int(np.count_nonzero(slopes > 0)) - 1
    if len(times) and curvatures[last] > 1e-14 * (push @ push):
        return min(longest, float(times[last] + slopes[last] / curvatures[last]))
    if len(times) and slopes[last] <= 1e-12 * slope:  # the slope reaches zero just as the last entry stops
        return float(times[last])
    return longest


class DualAscent:
    """Newton's method on the dual of a projection, with an exact line search. The first rows are equations."""

    def __init__(self, rows: Any, point: Array, low: Array, high: Array, limits: Array, equalities: int) -> None:
        self.rows, self.point, self.low, self.high, self.limits = rows, point, low, high, limits
        self.signed, self.damping = np.arange(len(limits)) >= equalities, LEAST_DAMPING

    def nearest(self, multipliers: Array) -> Array:
        """`multipliers` is the warm start, and is updated."""
        dual = multipliers.copy()
        multipliers[:] = 0.0
        if self._is_feasible():
            return self.point
        lengths = self.rows.times(np.ones(len(self.point)), True)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        found = self._climbed(dual, PATIENT_STEPS)
        if found is None:
            path = CentralPath(self.rows, self.point, (self.low, self.high), self.limits, self.signed, self.lengths)
            self.damping = LEAST_DAMPING
            found = self._climbed(path.multipliers(LEAST_DAMPING), MOST_ASCENT_STEPS)
        if found is None:
            raise InnerSolveError("no point was found that meets all the constraints")
        multipliers[:] = found[1]
        return found[0]

    def _climbed(self, dual: Array, most_steps: int) -> tuple[Array, Array] | None:
        """The nearest point and its multipliers, unless the ascent is lost."""
        with contextlib.suppress(FloatingPointError, ValueError):
            for attempt in range(most_steps):
                trial = self.point - self.rows.combined(dual)
                nearest = clipped(trial, self.low, self.high)
                excess, inside = self.rows.times(nearest) - self.limits, nearest == trial
                free = ~self.signed | (dual > 0) | (excess > 0)
                misses = free * np.abs(excess)
                if np.all(misses <= self._rounding(nearest, inside, dual, free, attempt)):
                    sizes = self.lengths + self.rows.times(np.abs(self.point) + np.abs(nearest), True)
                    return (nearest, dual) if np.all(misses <= 1e-9 * sizes) else None  # vast multipliers hide any miss
                if self.separate:
                    dual = dual + separate_steps(*self.separate, trial, self.low, self.high, free * excess)
                    dual = np.where(self.signed, np.maximum(dual, 0.0), dual)
                else:
                    mobility = 1.0 * inside if attempt < SHARP_STEPS else self._softened(trial - nearest, misses)
                    dual = self._ascended(dual, self._direction(dual, mobility, free, excess), trial, excess)
                if not np.isfinite(dual).all():
                    break
        return None

    def _rounding(self, nearest: Array, inside: Array, dual: Array, free: Array, attempt: int) -> Array:
        """What each row may miss by. Dependent rows disagree by the rounding of the largest, and each gets a share."""
        pulls = self.rows.combined(np.abs(dual), True)
        terms = self.rows.times(np.abs(nearest) + inside * (np.abs(self.point) + pulls), True)
        if attempt > 2 and not self.separate:
            terms = terms + self.lengths * (free * terms / self.lengths).max() / len(free)
        return (2 + 4 * attempt) * EPSILON * terms

    def _softened(self, beyond: Array, misses: Array) -> Array:
        """A column that is a little beyond its bound takes some part in the step, which then spans a whole network."""
        width = (misses / self.lengths).max()
        mobility: Array = (width / (width + np.abs(beyond))) ** 2
        return mobility * (mobility > EPSILON)

    def _is_feasible(self) -> bool:
        if not (np.all(self.low <= self.point) and np.all(self.point <= self.high)):
            return False
        excess, rounding = self.rows.times(self.point) - self.limits, self.rows.times(np.abs(self.point), True)
        return bool(np.all(np.where(self.signed, excess, np.abs(excess)) <= 2 * EPSILON * rounding))

    @functools.cached_property
    def separate(self) -> tuple[Array, Array] | None:
        """If the rows share no column: the row of each column, and its entry there."""
        numbers = np.arange(1.0, len(self.limits) + 1)
        sums = self.rows.combined(np.ones(len(numbers)))
        owners = disjoint_rows(len(numbers), sums, self.rows.combined(numbers), self.rows.combined(np.sqrt(numbers)))
        return None if owners is None else (owners, sums)

    def _direction(self, dual: Array, mobility: Array, free: Array, excess: Array) -> Array:
        """A multiplier that is zero and would fall is freed no longer."""
        while True:
            direction: Array = self.rows.solve(mobility, free, excess, self.lengths, self.damping)
            stuck = self.signed & (dual == 0) & (direction < 0)
            if not stuck.any():
                return direction
            free = free & ~stuck

    def _ascended(self, dual: Array, direction: Array, trial: Array, excess: Array) -> Array:
        """Along the chord to the whole step, cut off at zero; if that is slow, up to the first multiplier at 0."""
        falling = self.signed & (direction < 0)
        room = np.where(falling, dual / np.where(falling, -direction, 1.0), math.inf)
        if np.count_nonzero(room < 1) > 1:
            chord = np.where(room < 1, -dual, direction)
            if chord @ excess > 0 and (step := self._searched(chord, trial, excess, 1.0)) >= SHORT_STEP:
                return dual + step * chord
        step = self._searched(direction, trial, excess, float(room.min()))
        self.damping = min(max(self.damping * (1e3 if step < SHORT_STEP else 1e-3), LEAST_DAMPING), MOST_DAMPING)
        return np.where(room <= step, 0.0, dual + step * direction) if step < math.inf else dual + step

    def _searched(self, direction: Array, trial: Array, excess: Array, longest: float) -> float:
        push, slope = self.rows.combined(direction), float(direction @ excess)
        push[np.abs(push) <= 64 * EPSILON * self.rows.combined(np.abs(direction), True)] = 0.0
        nearest = clipped(trial, self.low, self.high)
        moving = push * (nearest == trial)
        if not slope > 0:
            return 0.0
        if (curvature := float(moving @ moving)) > 0:
            step = min(slope / curvature, longest)
            if keeps_its_bounds(trial, nearest, step * push, self.low, self.high):
                return step
        return dual_step(trial, push, self.low, self.high, slope, longest)


def project_polyhedron(
    point: Array, low: Array, high: Array, rows: Array, limits: Array, equalities: int, multipliers: Array
) -> Array:
    """The nearest y with low <= y <= high and rows @ y <= limits, the first rows being equalities."""
    return DualAscent(DenseRows(rows), point, low, high, limits, equalities).nearest(multipliers)


def project_by_system(
    point: Array, low: Array, high: Array, system: Any, limits: Array, equalities: int, multipliers: Array
) -> Array:
    """The same, with the rows in a linear system."""
    rows = SystemRows(system, len(point), len(limits))
    return DualAscent(rows, point, low, high, limits, equalities).nearest(multipliers)


def is_first_use(mark: Array) -> bool:
    was_clear, mark[0] = mark[0] == 0, 1.0
    return bool(was_clear)


def no_multipliers(count: int) -> Array:
    return np.zeros(count)


def polyhedron_multipliers(point: Array, low: Array, high: Array, rows: Array, limits: Array, equalities: int) -> Array:
    """Those of the rows, at the nearest point."""
    multipliers = no_multipliers(len(limits))
    project_polyhedron(point, low, high, rows, limits, equalities, multipliers)
    return multipliers


def system_multipliers(point: Array, low: Array, high: Array, system: Any, limits: Array, equalities: int) -> Array:
    multipliers = no_multipliers(len(limits))
    project_by_system(point, low, high, system, limits, equalities, multipliers)
    return multipliers
