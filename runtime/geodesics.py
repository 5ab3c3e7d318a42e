"""Geodesics of a metric that has no closed form, in the user's coordinates.

A `leap(state, step, count)` is generated for each system of equations: `count` steps of the midpoint rule.
"""

import math
from collections.abc import Callable

import numpy as np

from hadvi.runtime.arrays import EPSILON, Array, norm
from hadvi.runtime.errors import InnerSolveError

Leap = Callable[[Array, float, int], Array]


def extrapolate(leap: Leap, state: Array, step: float, allowed: Array) -> tuple[Array, int]:
    """The change over one step, by Gragg's extrapolation, and the number of stages it took: 0 if none sufficed."""
    row = leap(state, step / 2, 2)[None, :]
    for stage in range(2, 9):
        above, row = row, np.empty((stage, len(state)))
        row[0] = leap(state, step / (2 * stage), 2 * stage)
        for column in range(1, stage):
            ratio = (stage / (stage - column)) ** 2 - 1.0
            row[column] = row[column - 1] + (row[column - 1] - above[column - 1]) / ratio
        error = float((np.abs(row[-1] - row[-2]) / allowed).max())
        if error <= 1.0:
            return row[-1], stage
        if not error < 100.0 ** (9 - stage):
            break
    return state, 0


def integrate(leap: Leap, frame: Callable[[Array], Array], state: Array, n: int, tolerance: float) -> Array:
    """The change of the state in unit time. It holds a point, a velocity, and further vectors of n entries."""
    change, remaining, step = 0.0 * state, 1.0, 1.0
    for _ in range(2000):
        now = state + change
        # Errors are measured with the metric, so the scale of a coordinate does not matter.
        scales = np.sqrt((frame(now[:n]) ** 2).sum(axis=0))
        sizes = np.sqrt(((now.reshape(-1, n) * scales) ** 2).sum(axis=1))
        sizes[0] = min(sizes[1], 1.0)
        sizes[3:] = sizes[2:].max(initial=0.0) if len(sizes) > 3 else 0.0
        sizes[2:3] = sizes[2:].max(initial=0.0)
        allowed = (tolerance * sizes[:, None] / scales).ravel() + 1e-300
        step = min(step, remaining)
        try:
            move, stages = extrapolate(leap, now, step, allowed)
            frame(now[:n] + move[:n] if stages else now[:n])
        except (ArithmeticError, ValueError):  # the trial step left the chart
            stages = 0
        if stages:
            change, remaining = change + move, remaining - step
            if remaining <= 0:
                return np.asarray(change)
        step *= 0.35 if not stages else 1.8 if stages < 6 else 1.2 if stages == 6 else 0.9 if stages == 7 else 0.6
        if step < 1e-12:
            break
    raise InnerSolveError("a geodesic could not be followed: it leaves the chart, or the metric changes too fast")


def geodesic_exp(leap: Leap, frame: Callable[[Array], Array], x: Array, v: Array) -> Array:
    """Tangent vectors are components in the orthonormal frame, `frame(x) @ velocity`."""
    state = np.concatenate((x, np.linalg.solve(frame(x), v)))
    return x + integrate(leap, frame, state, len(x), 1e-12)[: len(x)]


def geodesic_transport(leap: Leap, frame: Callable[[Array], Array], x: Array, direction: Array, v: Array) -> Array:
    """Carry v along the geodesic that leaves x in a direction."""
    n, at_x = len(x), frame(x)
    state = np.concatenate((x, np.linalg.solve(at_x, direction), np.linalg.solve(at_x, v)))
    end = state + integrate(leap, frame, state, n, 1e-12)
    return np.asarray(frame(end[:n]) @ end[2 * n :])


def shoot(
    leap: Leap, jacobi_leap: Leap, frame: Callable[[Array], Array], x: Array, shift: Array, velocity: Array, goal: float
) -> tuple[Array, Array]:
    """The velocities at both ends of the geodesic from x to x + shift, by Newton's method from a guess."""
    n, at_x, at_y = len(x), frame(x), frame(x + shift)
    jacobi_start = np.concatenate((np.zeros(n * n), np.linalg.inv(at_x).T.ravel()))
    miss_before = math.inf
    contraction = 1.0
    for _ in range(25):
        if contraction > 0.01:  # the Jacobi fields are renewed only when the old ones converge slowly
            change = integrate(jacobi_leap, frame, np.concatenate((x, velocity, jacobi_start)), n, 1e-7)
            correction = np.linalg.inv(change[2 * n : 2 * n + n * n].reshape(n, n).T @ at_x)
        else:
            change = integrate(leap, frame, np.concatenate((x, velocity)), n, 1e-12)
        exact = contraction <= 0.01
        move = correction @ (shift - change[:n])
        miss, length = norm(at_y @ (shift - change[:n])), norm(at_x @ velocity)
        floor = 16 * EPSILON * norm(np.abs(at_y) @ np.abs(shift))
        if (exact or goal > 1e-6) and miss <= goal * min(length, 1.0) + floor:
            return velocity + move, velocity + move + change[n : 2 * n]
        if exact and miss >= miss_before and norm(at_x @ move) <= 1e-11 * length:
            return velocity, velocity + change[n : 2 * n]
        if miss > 2 * miss_before and miss > 1e-5 * length:
            break
        contraction = 0.0 if miss < 1e-3 * min(length, 1.0) and (miss < 0.1 * miss_before or miss < 1e-6) else 1.0
        velocity, miss_before = velocity + min(1.0, 0.5 * (1.0 + length) / (norm(at_x @ move) + 1e-300)) * move, miss
    raise InnerSolveError("shooting found no geodesic between two points")


def geodesic_log(
    leap: Leap, jacobi_leap: Leap, frame: Callable[[Array], Array], recent: list[Array], x: Array, y: Array
) -> Array:
    """`recent` holds the last geodesics found, as rows (x, y, velocity), to start the next search from."""
    at_x, shift = frame(x), y - x
    if not shift.any():
        return np.asarray(shift)
    reach = 0.3 * min(norm(at_x @ shift), 1.0)
    guess = shift
    for known in recent:
        distance = norm(at_x @ (known[0] - x)) + norm(frame(y) @ (known[1] - y))
        if distance == 0:
            return np.asarray(at_x @ known[2])
        if distance < reach:
            reach, guess = distance, known[2] + (shift - (known[1] - known[0]))
    reached, stride, velocity = 0.0, 1.0, guess
    while reached < 1:  # continuation: move the target along the straight line of the chart
        target = min(1.0, reached + stride)
        try:
            start = velocity * (target / (reached or 1.0))
            velocity, arrival = shoot(
                leap, jacobi_leap, frame, x, target * shift, start, 1e-11 if target == 1 else 1e-3
            )
            reached, stride = target, 1.5 * stride
        except (ArithmeticError, ValueError):
            stride *= 0.4
            if stride < 1e-3:
                raise InnerSolveError("shooting found no geodesic between two points") from None
    recent[:] = [np.array((x, y, velocity)), *recent[:6], np.array((y, x, -arrival))]
    return np.asarray(at_x @ velocity)


def no_geodesics() -> list[Array]:
    return []
