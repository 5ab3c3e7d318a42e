"""From one point x of hyperbolic space to many: the rows of a matrix, of which only the first len(x) columns count.

Points and vectors are as in `hyperbolic.py`. On the hyperboloid the offset of a point p is p plus a multiple of x, so
a sum of logarithms is two products with the matrix. Where that would cancel, the offset is computed with care.
"""

import functools
import math

import numpy as np

from hadvi.runtime.arrays import Array, row_dots

MOST_CANCELLATION = 32.0  # how many times larger than cosh(distance) - 1 its terms may be, which costs five bits


def hyperboloid_offsets(x: Array, points: Array, times: Array) -> Array:
    """`hyperboloid_offset` for each row."""
    xx, shifts = float(x @ x), points - x
    tx = math.sqrt(1.0 + xx)
    if xx < 4.0:
        return np.asarray(shifts + np.outer((shifts @ x) / (1.0 + tx) - row_dots(shifts, x + points) / (tx + times), x))
    radius = math.sqrt(xx)
    outward = x / radius
    along, height = shifts @ outward, points @ outward
    is_beside = row_dots(shifts, shifts) < row_dots(points, points)
    across = np.where(is_beside[:, None], shifts, points) - np.outer(np.where(is_beside, along, height), outward)
    behind = tx * np.abs(height) + radius * times
    ahead = along * ((radius + height) / behind) - (xx / behind) * row_dots(across, across)
    return np.asarray(across + np.outer(np.where(height > 0, ahead, -behind), outward))


def half_space_offsets(x: Array, points: Array) -> Array:
    """`half_space_offset` for each row."""
    heights = points[:, -1]
    offsets = (points - x) / heights[:, None]
    rise = (heights - x[-1]) / x[-1] * (1.0 + x[-1] / heights)
    offsets[:, -1] = 0.5 * (row_dots(offsets[:, :-1], offsets[:, :-1]) * (heights / x[-1]) + rise)
    return np.asarray(offsets)


class Survey:
    """The distances from x, and the offsets: those of the `near` rows in full, the others as multiples of x to add."""

    def __init__(self, x: Array, points: Array, times: Array | None) -> None:
        """The half-space has no times."""
        self.x, self.points, self.near = x.copy(), points, np.arange(len(points) if times is None else 0)
        self.last_sum: tuple[bytes | None, Array] = None, x
        self.last_matrix: tuple[bytes | None, Array] = None, x
        if times is None:
            self.offsets, self.sinh = half_space_offsets(x, points), np.empty(len(points))
        else:
            time, inner = math.sqrt(1.0 + x @ x), points @ x
            product = time * times
            excess = product - inner - 1.0
            self.multiples = inner / (1.0 + time) - times
            self.near = np.flatnonzero(MOST_CANCELLATION * excess < product)
            self.sinh = np.sqrt(np.abs(excess * (excess + 2.0)))
            self.offsets = hyperboloid_offsets(x, points[self.near], times[self.near]) if self.near.size else points[:0]
        if self.near.size:
            self.sinh[self.near] = np.sqrt(row_dots(self.offsets, self.offsets))
        self.distances = np.arcsinh(self.sinh)
        self.ratios = (self.distances + 1e-300) / (self.sinh + 1e-300)  # of a logarithm to its offset

    @functools.cached_property
    def bending(self) -> tuple[Array, Array]:
        """The Hessian of half a squared distance is the first, less the second times the offset's outer square."""
        squares = self.sinh * self.sinh
        across = self.ratios * np.sqrt(1.0 + squares)
        return across, (across - 1.0) / (squares + 1e-300)

    def columns(self) -> Array:
        """All the offsets, in full."""
        if len(self.near) == len(self.points):
            return self.offsets.T
        columns = self.x[:, None] * self.multiples + self.points.T
        columns[:, self.near] = self.offsets.T
        return np.asarray(columns)

    def dots(self, v: Array) -> Array:
        """Of each offset with v."""
        if len(self.near) == len(self.points):
            return self.offsets @ v
        dots = self.points @ v + float(self.x @ v) * self.multiples
        if self.near.size:
            dots[self.near] = self.offsets @ v
        return np.asarray(dots)

    def combination(self, weights: Array) -> Array:
        """Of the offsets. It overwrites the weights."""
        if len(self.near) == len(self.points):
            return weights @ self.offsets
        of_near = weights[self.near] @ self.offsets
        weights[self.near] = 0.0
        return np.asarray(weights @ self.points + float(weights @ self.multiples) * self.x + of_near)


class Cloud:
    """Remembers the last survey, if the points are fixed."""

    def __init__(self, is_half_space: bool, is_fixed: bool) -> None:
        self.is_half_space, self.is_fixed = is_half_space, is_fixed
        self.times: Array | None = None
        self.last: tuple[bytes, Survey] | None = None

    def seen_from(self, x: Array, points: Array) -> Survey:
        key, last = x.tobytes(), self.last
        if last is None or last[0] != key:
            points, times = points[:, : len(x)], self.times
            if times is None and not self.is_half_space:
                times = np.sqrt(1.0 + row_dots(points, points))
            last = key, Survey(x, points, times)
            if self.is_fixed:
                self.times, self.last = times, last
        return last[1]


def cloud_squares(cloud: Cloud, x: Array, points: Array) -> Array:
    """The squared distances."""
    return cloud.seen_from(x, points).distances ** 2


def cloud_log_sum(cloud: Cloud, x: Array, points: Array, weights: Array) -> Array:
    survey, key = cloud.seen_from(x, points), weights.tobytes()
    if (last := survey.last_sum)[0] != key:
        last = survey.last_sum = key, survey.combination(weights * survey.ratios)
    return last[1]


def cloud_bend_sum(cloud: Cloud, x: Array, points: Array, weights: Array, changes: Array, v: Array) -> Array:
    """The covariant derivative of that sum, as x moves along v and the weights change."""
    survey = cloud.seen_from(x, points)
    across, along = survey.bending
    return survey.combination(weights * along * survey.dots(v) + changes * survey.ratios) - float(weights @ across) * v


def cloud_bend_matrix(cloud: Cloud, x: Array, points: Array, weights: Array) -> Array:
    """The same as a matrix, for fixed weights. In few dimensions it costs little more than one product."""
    survey, key = cloud.seen_from(x, points), weights.tobytes()
    if (last := survey.last_matrix)[0] != key:
        (across, along), columns = survey.bending, survey.columns()
        matrix = (columns * (weights * along)) @ columns.T - float(weights @ across) * np.eye(len(x))
        last = survey.last_matrix = key, matrix
    return last[1]


def cloud_slopes(cloud: Cloud, x: Array, points: Array, v: Array) -> Array:
    """The inner product of each logarithm with v."""
    survey = cloud.seen_from(x, points)
    return survey.ratios * survey.dots(v)
