"""The nearest point of a set given by smooth constraints, on any manifold."""

import math
from collections.abc import Callable

import numpy as np

from hadvi.runtime.arrays import EPSILON, Array, clipped, norm
from hadvi.runtime.errors import InnerSolveError
from hadvi.runtime.polyhedra import project_polyhedron


def violation(values: Array, equalities: int) -> Array:
    return np.concatenate((np.abs(values[:equalities]), np.maximum(values[equalities:], 0.0)))


def quadratic_step(
    hessian: Array, pull: Array, low: Array, high: Array, rows: Array, values: Array, equalities: int
) -> tuple[Array, Array]:
    """Minimise d'Hd/2 - pull'd within the bounds and the linearised constraints. H may be a scalar."""
    count = len(values)
    if hessian.size == 1:
        scale, multipliers = hessian.item(), np.zeros(count)
        return project_polyhedron(pull / scale, low, high, rows, -values, equalities, multipliers), scale * multipliers
    identity, below, above = np.eye(len(pull)), low > -math.inf, high < math.inf
    rows = np.concatenate((rows, -identity[below], identity[above]))
    limits = np.concatenate((-values, -low[below], high[above]))
    whiten, multipliers = np.linalg.inv(np.linalg.cholesky(hessian)), np.zeros(len(limits))
    unbounded = np.full(len(pull), math.inf)
    step = project_polyhedron(whiten @ pull, -unbounded, unbounded, rows @ whiten.T, limits, equalities, multipliers)
    return step @ whiten, multipliers[:count]


def updated_hessian(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's damped BFGS update; above 200 unknowns, its scalar counterpart."""
    if hessian.size == 1:
        hessian = np.array([[max(float(step @ change) / float(step @ step), 0.2 * hessian.item())]])
        if len(step) > 200:
            return hessian
        hessian = hessian.item() * np.eye(len(step))
    image = hessian @ step
    curvature, agreement = float(step @ image), float(step @ change)
    if agreement < 0.2 * curvature:
        weight = 0.8 * curvature / (curvature - agreement)
        change, agreement = weight * change + (1 - weight) * image, 0.2 * curvature
    return np.asarray(hessian + np.outer(change, change) / agreement - np.outer(image, image) / curvature)


def descend_to_set(
    point: Array,
    y: Array,
    low: Array,
    high: Array,
    equalities: int,
    constraints: Callable[[Array], Array],
    gradients: Callable[[Array], Array],
    exp: Callable[[Array, Array], Array],
    log: Callable[[Array, Array], Array],
) -> Array:
    """Sequential quadratic programming from y, with a line search on an exact penalty."""
    hessian, penalty = np.ones((1, 1)), np.zeros(1)
    values, rows, pull = constraints(y), gradients(y), log(y, point)
    shortest, stuck = math.inf, 0
    for _ in range(500):
        for share in (1.0, 0.25, 0.01):  # far from the set, the linearised constraints may have no solution
            try:
                aimed = values - (1 - share) * np.concatenate((values[:equalities], np.maximum(values[equalities:], 0)))
                step, multipliers = quadratic_step(hessian, pull, low - y, high - y, rows, aimed, equalities)
                break
            except (InnerSolveError, np.linalg.LinAlgError):
                hessian = np.ones((1, 1))
        else:
            break
        length, scale = norm(step), norm(pull) + min(norm(y), 1.0)
        blur = 8 * EPSILON * norm(y)  # far from the origin, no step is more exact than y itself
        if share == 1 and (length <= 1e-14 * scale or (shortest <= length and shortest <= 1e-10 * scale + blur)):
            return clipped(exp(y, step), low, high)
        shortest = min(shortest, length)
        penalty = np.maximum(1.5 * np.abs(multipliers), 0.5 * (penalty + np.abs(multipliers)))
        infeasible = float(penalty @ violation(values, equalities))
        merit, descent = 0.5 * float(pull @ pull) + infeasible, max(float(pull @ step) + share * infeasible, 0.0)
        fraction = min(1.0, (1.0 + norm(pull)) / (length + 1e-300))
        is_short = length <= 1e-5 * scale + 100 * blur
        for _ in range(40):
            try:
                trial = clipped(exp(y, fraction * step), low, high)
                new_values, new_pull = constraints(trial), log(trial, point)
                new_merit = 0.5 * float(new_pull @ new_pull) + float(penalty @ violation(new_values, equalities))
                # Near the answer the merit is all rounding error, and full steps converge.
                if new_merit <= merit - 1e-4 * fraction * descent or (is_short and new_merit < math.inf):
                    new_rows = gradients(trial)
                    break
            except (ArithmeticError, ValueError):
                pass
            fraction *= 0.5
        else:
            break
        stuck = stuck + 1 if share < 1 and fraction * length <= 1e-6 * scale else 0
        if stuck == 5:  # at a least violation that is not 0
            break
        if fraction * length > 1e3 * EPSILON * scale + 100 * blur:
            hessian = updated_hessian(hessian, fraction * step, pull - new_pull + multipliers @ (new_rows - rows))
        y, values, rows, pull = trial, new_values, new_rows, new_pull
    raise InnerSolveError("the projection onto the set failed: the set may be empty")


def project_smooth(
    point: Array,
    low: Array,
    high: Array,
    equalities: int,
    recent: list[Array],
    constraints: Callable[[Array], Array],
    gradients: Callable[[Array], Array],
    exp: Callable[[Array, Array], Array],
    log: Callable[[Array, Array], Array],
    fallback: Array,
) -> Array:
    """The nearest y within the bounds with constraints(y) <= 0. `recent` holds the last point and its answer."""
    boxed = clipped(point, low, high)
    starts = [boxed, fallback]
    try:
        if not violation(constraints(boxed), equalities).any():
            return boxed
        if recent and norm(point - recent[0]) < norm(point - recent[1]):
            starts.insert(0, recent[1])
    except (ArithmeticError, ValueError):  # a constraint has no value this far out
        starts = [*recent[1:], fallback]
    # A start where a gradient vanishes gives no direction, so the last one is moved a little.
    for start in [*starts, exp(fallback, 0.3 * log(fallback, point) / (1.0 + norm(point)) + nudge(fallback))]:
        try:
            start = clipped(start, low, high)
            nearest = descend_to_set(point, start, low, high, equalities, constraints, gradients, exp, log)
        except (ArithmeticError, ValueError):
            continue
        recent[:] = point.copy(), nearest.copy()
        return nearest
    raise InnerSolveError("the projection onto the set failed: the set may be empty")


def nudge(y: Array) -> Array:
    return np.full(len(y), 0.1 / math.sqrt(len(y)))


def no_projections() -> list[Array]:
    return []
