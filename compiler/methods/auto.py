"""The default method. docs/methods.md has the argument for its convergence."""

import math
from itertools import count

from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import method
from hadvi.compiler.methods.vocabulary import NewtonVocabulary

PATIENCE = 6  # Newton steps in a row that may fail to improve
SHORTEST, LONGEST = 1e-3, 10.0  # the first move, over the size of x; between them the first step size is 1
LARGE_STEP = 1e12  # a larger step size may only move x by its own size, or a constant field would soon overflow it
# Toward a zero of order m, each Newton step is (m - 1)/m of the last. These ratios take in the orders from 2 to 5.
QUICKEST, SLOWEST = 0.45, 0.82
NEGLIGIBLE = 0.01  # the share of N that a shift may account for, while the steps still shrink at that rate


@method("this project", stays_inside=True, tests_distance=True)
def auto(vi: NewtonVocabulary, x: Vector) -> None:
    """Semismooth Newton on the normal map, safeguarded by extragradient steps. It has nothing to tune."""
    x, Fx = vi.first_value(x)
    safe, F_safe, record = x, Fx, math.inf
    z, N, step, stride = x, Fx, _first_step(vi, x, Fx), math.inf
    shift, length, least, ceiling, boldness = 0.0, 0.0, 0.0, 0.0, 100.0
    credit, wait, pause = 0, 0, 2
    for k in count():
        residual = vi.judge(k, x, Fx, step, stride)
        if residual <= 0.9 * record:
            safe, F_safe, record = x, Fx, residual
        if credit > 0:
            size, last = vi.norm(N), length if vi.is_within_tolerance(residual) else 0.0
            accepted, z, x, Fx, N, shift, length, stride = _newton_step(
                vi, z, x, Fx, N, step, shift, size, ceiling, last
            )
            if vi.norm(N) < 0.9999 * least:
                least, credit = vi.norm(N), PATIENCE
                ceiling = min(ceiling, boldness * least)
            else:
                credit, ceiling = credit - 1 if accepted else 0, 0.5 * ceiling
            if credit == 0:
                # Some problems need N to rise for a while, and others are lost if it does, so the tries alternate.
                wait, pause, boldness = pause, min(2 * pause, 200), 0.0 if boldness > 0 else 1e5
        else:
            z, x, Fx, step, next_step = _forward_step(vi, safe, F_safe, step)
            stride = math.inf
            # Where the field falls along the step, Newton's step would at first go against it.
            falling = k < 6 and vi.inner(Fx - vi.transport(safe, x, F_safe), vi.log(x, safe)) > 0.1 * vi.norm(
                Fx - F_safe
            ) * vi.dist(x, safe)
            if wait > 0 or falling:
                safe, F_safe, next_step = _backward_step(vi, safe, F_safe, x, Fx, step, next_step)
                x, Fx, step, wait = safe, F_safe, next_step, max(wait - 1, 0)
            else:
                N = vi.normal(z, x, Fx, step)
                shift, length, least, credit = 0.0, 0.0, vi.norm(N), PATIENCE
                ceiling = 0.1 * boldness * least


@staged
def _whole_step(vi: NewtonVocabulary, x: Vector, Fx: Vector) -> float:
    """The step size that moves x by about its own size."""
    return (1.0 + vi.norm(x)) / max(vi.norm(Fx), 1e-150)


@staged
def _first_step(vi: NewtonVocabulary, x: Vector, Fx: Vector) -> float:
    """A field in very large or very small units still moves x by a fair amount."""
    whole = _whole_step(vi, x, Fx)
    step = SHORTEST * whole if SHORTEST * whole > 1.0 else LONGEST * whole if LONGEST * whole < 1.0 else 1.0
    if step > 1.0 and vi.norm(Fx) > 0:
        # The field is in small units, or x is near a solution. Its change over a short step tells which.
        defined, _, y, Fy, _ = vi.trial(x, -step * Fx, step)
        gap, change = (vi.dist(x, y), vi.norm(vi.transport(x, y, Fx) - Fy)) if defined else (0.0, 0.0)
        if gap > 0:
            step = 0.6 * gap / change if 0.6 * gap < whole * change else whole
    return step


@staged
def _newton_step(
    vi: NewtonVocabulary,
    z: Vector,
    x: Vector,
    Fx: Vector,
    N: Vector,
    scale: float,
    shift: float,
    size: float,
    ceiling: float,
    last: float,
) -> tuple[bool, Vector, Vector, Vector, Vector, float, float, float]:
    """A step counts if N stays under the ceiling, or does what its linear model said. Otherwise the shift grows.

    If it is shorter than the `last` one in the way that a multiple zero causes, all the rest are taken at once.
    """
    accepted, length, stride = False, 0.0, math.inf
    for _ in range(8):
        solved, d = vi.newton_direction(z, x, N, scale, shift)
        length = vi.norm(d)
        if solved and length > 0 and length < math.inf:
            is_plain = shift == 0
            if length < SLOWEST * last and length > QUICKEST * last and shift * length < NEGLIGIBLE * size:
                stretch = last / (last - length)
                d, length, is_plain = stretch * d, stretch * length, False
            d, length = vi.shortened(d, length)
            defined, trial, y, Fy, Ny = vi.trial(z, d, scale)
            if defined and (vi.norm(Ny) < max(ceiling, size) or vi.norm(Ny + shift * d) < 0.25 * size):
                stride = length if is_plain else math.inf
                accepted, z, x, Fx, N, shift = True, trial, y, Fy, Ny, shift * min(0.25, vi.norm(Ny) / size)
                break
            shift = max(4.0 * shift, size / length, min(size / (1.0 + vi.norm(x)), 1e-6 / scale))
        else:
            shift = max(4.0 * shift, min(size, 1e-3 / scale))
    return accepted, z, x, Fx, N, shift, length, stride


@staged
def _forward_step(
    vi: NewtonVocabulary, x: Vector, Fx: Vector, step: float
) -> tuple[Vector, Vector, Vector, float, float]:
    """Shorten the step until the field has a value at its end, and changes little on the way."""
    step = vi.shortened(Fx, step * vi.norm(Fx))[1] / (vi.norm(Fx) + 1e-300) if vi.is_curved else step
    while True:
        defined, z, y, Fy, _ = vi.trial(x, -step * Fx, step)
        gap, change = (vi.dist(x, y), vi.norm(vi.transport(x, y, Fx) - Fy)) if defined else (0.0, math.inf)
        if step * change <= 0.9 * gap:
            break
        step = max(0.6 * gap / change, 0.05 * step)
        vi.require_progress(step, defined)
    next_step = 0.6 * gap / change if 0.6 * gap < 4.0 * step * change else 4.0 * step
    if next_step > LARGE_STEP:
        next_step = min(next_step, max(LARGE_STEP, _whole_step(vi, y, Fy)))
    return z, y, Fy, step, next_step


@staged
def _backward_step(
    vi: NewtonVocabulary, x: Vector, Fx: Vector, y: Vector, Fy: Vector, step: float, next_step: float
) -> tuple[Vector, Vector, float]:
    defined, _, ahead, F_ahead, _ = vi.trial(x, -step * vi.transport(y, x, Fy), step)
    return (ahead, F_ahead, next_step) if defined else (x, Fx, 0.25 * step)
