"""The linear systems of Newton's method: dense, banded, or known only by their products with vectors."""

import math

import numpy as np

from hadvi.runtime.arrays import Array, norm


def solve_dense(matrix: Array, rhs: Array) -> Array:
    return np.linalg.solve(matrix, rhs)


def solve_masked(matrix: Array, free: Array, diagonal: Array, rhs: Array) -> Array:
    """Solve with the matrix's columns where `free` is 1, zero columns elsewhere, and a diagonal added."""
    kept = np.flatnonzero(free)
    columns, solution = matrix[:, kept], np.zeros(len(rhs))
    solution[kept] = np.linalg.solve(columns[kept] + np.diag(diagonal[kept]), rhs[kept])
    return np.where(free, solution, (rhs - columns @ solution[kept]) / np.where(free, 1.0, diagonal))


def reduce_cyclically(below: Array, middle: Array, above: Array, rhs: Array) -> Array:
    """A tridiagonal system of numbers or of blocks. Each level removes every other unknown at once."""
    times = np.multiply if middle.ndim == 1 else np.matmul
    if len(rhs) <= 32 and middle.ndim == 1:
        return np.linalg.solve(np.diag(below[1:], -1) + np.diag(middle) + np.diag(above[:-1], 1), rhs)
    inverse = 1.0 / middle[::2] if middle.ndim == 1 else np.linalg.inv(middle[::2])
    left, right, solution = times(inverse, below[::2]), times(inverse, above[::2]), np.empty_like(rhs)
    solution[::2], odd, last = times(inverse, rhs[::2]), len(rhs) // 2, len(inverse) - 1
    if odd:
        before, after = below[1::2], above[1::2][:last]
        new_middle, new_rhs = middle[1::2] - times(before, right[:odd]), rhs[1::2] - times(before, solution[::2][:odd])
        new_above = np.zeros_like(new_middle)
        new_above[:last] = -times(after, right[1:])
        new_middle[:last] -= times(after, left[1:])
        new_rhs[:last] -= times(after, solution[2::2])
        solution[1::2] = reduce_cyclically(-times(before, left[:odd]), new_middle, new_above, new_rhs)
        solution[::2][:odd] -= times(right[:odd], solution[1::2])
        solution[2::2] -= times(left[1:], solution[1::2][:last])
    return solution


def solve_banded(bands: Array, free: Array, diagonal: Array, rhs: Array) -> Array:
    """As `solve_masked`, where entry (i, i + k) of the matrix is bands[width + k, i]."""
    width, n = len(bands) // 2, len(rhs)
    padded = np.concatenate((np.zeros(width), free, np.zeros(width)))
    rows = [np.where(padded[k : k + n], band, 0.0) for k, band in enumerate(bands)]
    rows[width] += diagonal
    if width == 1:
        return reduce_cyclically(rows[0], rows[1], rows[2], rhs)
    count = -(-n // width)
    blocks, stacked = np.zeros((3, count, width, width)), np.zeros(count * width)
    blocks[1, -1], stacked[:n] = np.eye(width), rhs
    for k, row in enumerate(rows):
        for i in range(min(width, n)):
            blocks[(i + k) // width, : len(row[i::width]), i, (i + k) % width] = row[i::width]
    return reduce_cyclically(blocks[0], blocks[1], blocks[2], stacked.reshape(count, width, 1)).ravel()[:n]


class Krylov:
    """GMRES, driven from outside: multiply `direction()` by the matrix, and hand the product to `absorb`."""

    def __init__(self, rhs: Array, tolerance: float) -> None:
        self.limit, size = min(len(rhs), 200 if len(rhs) <= 20_000 else 30), norm(rhs)
        self.basis, self.triangle = np.empty((self.limit + 1, len(rhs))), np.zeros((self.limit, self.limit))
        self.basis[0], self.goal = rhs / size, tolerance * size
        self.rotations: list[tuple[float, float]] = []
        self.target = [size]

    def direction(self) -> Array:
        return self.basis[len(self.rotations)]

    def absorb(self, product: Array) -> bool:
        """Whether to stop."""
        j = len(self.rotations)
        overlaps = self.basis[: j + 1] @ product
        rest = product - overlaps @ self.basis[: j + 1]
        column, length = overlaps.tolist(), norm(rest)
        for i, (cosine, sine) in enumerate(self.rotations):
            column[i : i + 2] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
        size = math.hypot(column[j], length)
        self.rotations.append((column[j] / size, length / size))
        self.target[j:] = column[j] / size * self.target[j], -length / size * self.target[j]
        self.triangle[: j + 1, j] = *column[:j], size
        if self.is_solved() or j + 1 == self.limit:
            return True
        self.basis[j + 1] = rest / length
        return False

    def is_solved(self) -> bool:
        return abs(self.target[-1]) <= self.goal

    def solution(self) -> Array:
        j = len(self.rotations)
        return np.linalg.solve(self.triangle[:j, :j], self.target[:j]) @ self.basis[:j]
