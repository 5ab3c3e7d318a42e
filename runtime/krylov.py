"""Iterations that need only a matrix's products with vectors."""

import math
from collections.abc import Callable

import numpy as np

from hadvi.runtime.arrays import Array, norm

LinearMap = Callable[[Array], Array]


def probe_vector(count: int, seed: int = 1) -> Array:
    """Fixed numbers between -1 and 1, in no pattern that a matrix is likely to share."""
    turns = np.arange(seed, seed + count) ** 2.0 % 1000003 * 0.6180339887498949 + 0.3
    return 2 * (turns - np.floor(turns)) - 1


class Arnoldi:
    """The flexible GMRES of Saad. `lengths` has the residual's norm at the start and after each step."""

    def __init__(self, residual: Array, limit: int) -> None:
        self.basis, self.triangle = np.empty((limit + 1, len(residual))), np.zeros((limit, limit))
        self.target, self.lengths = [norm(residual)], [norm(residual)]
        self.rotations: list[tuple[float, float]] = []
        self.basis[0] = residual / self.target[0]

    def newest(self) -> Array:
        return self.basis[len(self.rotations)]

    def absorb(self, image: Array) -> bool:
        """Take a step, given the image of the newest vector. False if it adds no direction."""
        j = len(self.rotations)
        overlaps = self.basis[: j + 1] @ image
        rest = image - overlaps @ self.basis[: j + 1]
        column, length = overlaps.tolist(), norm(rest)
        for i, (cosine, sine) in enumerate(self.rotations):
            column[i : i + 2] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
        size = math.hypot(column[j], length)
        if not size > 1e-14 * max(map(abs, column)):
            return False
        self.rotations.append((column[j] / size, length / size))
        self.target[j:] = column[j] / size * self.target[j], -length / size * self.target[j]
        self.triangle[: j + 1, j] = *column[:j], size
        self.basis[j + 1] = rest / (length or 1.0)
        self.lengths.append(abs(self.target[-1]))
        return True

    def coefficients(self, steps: int) -> Array:
        return np.linalg.solve(self.triangle[:steps, :steps], self.target[:steps])


def refinement(operator: LinearMap, precondition: LinearMap, residual: Array, goal: float) -> Array | None:
    """A few steps of GMRES, without those that chase what a singular matrix cannot reach. None if none is left."""
    most_steps, most_growth = 12, 1e4  # a longer correction is along a direction that only rounding error sees
    space, directions = Arnoldi(residual, most_steps), list[Array]()
    lengths = space.lengths
    while len(directions) < most_steps and lengths[-1] > goal and (len(lengths) < 3 or lengths[-1] < 0.7 * lengths[-3]):
        directions.append(precondition(space.newest()))
        if not space.absorb(operator(directions[-1])):
            break
    for steps in range(len(lengths) - 1, 0, -1):
        if lengths[steps] < 0.9 * lengths[steps - 1]:
            coefficients = space.coefficients(steps)
            if norm(coefficients) <= most_growth * lengths[0]:
                return coefficients @ directions[:steps]
    return None


def is_worth_continuing(lengths: list[float], goal: float, budget: int) -> bool:
    """Whether the goal is yet to be reached, and the rate of the later half of the steps reaches it in time."""
    steps = len(lengths) - 1
    if lengths[-1] <= goal or steps >= budget:
        return False
    if steps < max(4, budget // 10):
        return True
    return lengths[-1] * min(lengths[-1] / lengths[steps // 2], 1.0) ** (2 * (budget - steps) / steps) <= goal


def restarted_gmres(operator: LinearMap, rhs: Array, goal: float, budget: int) -> tuple[Array, list[float]]:
    """The solution so far, and the residual's norm at the start and after each step."""
    limit = min(len(rhs), budget, max(20, min(200, 1_000_000 // len(rhs))))
    solution, residual, lengths = np.zeros(len(rhs)), rhs, [norm(rhs)]
    while True:
        space, is_going = Arnoldi(residual, limit), True
        while is_going and len(space.rotations) < limit:
            is_going = space.absorb(operator(space.newest()))
            lengths.append(space.lengths[-1])
            is_going = is_going and is_worth_continuing(lengths, goal, budget)
        steps = len(space.rotations)
        solution += space.coefficients(steps) @ space.basis[:steps]
        if not is_going or not (residual := rhs - operator(solution)).any():
            return solution, lengths


def conjugate_residuals(operator: LinearMap, rhs: Array, goal: float, budget: int) -> tuple[Array, list[float]]:
    """The same for a symmetric matrix, by Stiefel's short recurrence."""
    solution, residual, lengths = np.zeros(len(rhs)), rhs.copy(), [norm(rhs)]
    direction, image, old_energy = np.zeros(len(rhs)), np.zeros(len(rhs)), math.inf
    while len(lengths) == 1 or is_worth_continuing(lengths, goal, budget):
        product = operator(residual)
        energy = float(residual @ product)
        direction, image = residual + energy / old_energy * direction, product + energy / old_energy * image
        if not abs(energy) > 1e-14 * lengths[-1] ** 2:
            break
        length = energy / (image @ image)
        solution += length * direction
        residual -= length * image
        lengths.append(norm(residual))
        old_energy = energy
    return solution, lengths
