"""Korpelevich's extragradient step, with a step size that follows the field's Lipschitz constant."""

import math

from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.auto.vocabulary import Iterate, NewtonVocabulary

SHORTEST, LONGEST = 1e-3, 10.0  # the first move, over the size of x; between them the first step size is 1
LARGE_STEP = 1e12  # a larger step size may only move x by its own size, or a constant field would soon overflow it
ALLOWED, AIMED = 0.9, 0.6  # the step size times the Lipschitz constant; the proof needs less than 1
GROWTH, DEEPEST_CUT = 4.0, 0.05  # of the step size at once, as one estimate of the constant may be far off
HOP = 1e-4  # of the size of x; so near to a pole, the field changes far too fast
FALLING = 0.1  # a cosine; a rotation has 0, up to rounding


@staged
def first_step(vi: NewtonVocabulary, x: Vector, Fx: Vector) -> float:
    """A field in very large or very small units still moves x by a fair amount."""
    whole = _whole_step(vi, x, Fx)
    step = SHORTEST * whole if SHORTEST * whole > 1.0 else LONGEST * whole if LONGEST * whole < 1.0 else 1.0
    if step > 1.0 and vi.norm(Fx) > 0:
        # The field is in small units, or x is near a solution. Its change over a short step tells which.
        defined, ahead = vi.trial(x, -step * Fx, step)
        gap, change = _gap_and_change(vi, x, Fx, ahead) if defined else (0.0, 0.0)
        if gap > 0:
            step = AIMED * gap / change if AIMED * gap < whole * change else whole
    return step


@staged
def forward_step(vi: NewtonVocabulary, x: Vector, Fx: Vector, step: float) -> tuple[Iterate, float, float]:
    """Shorten the step until the field has a value at its end, and changes little on the way."""
    step = vi.shortened(Fx, step * vi.norm(Fx))[1] / (vi.norm(Fx) + 1e-300) if vi.is_curved else step
    while True:
        defined, ahead = _trial(vi, x, Fx, step)
        gap, change = _gap_and_change(vi, x, Fx, ahead) if defined else (0.0, math.inf)
        if step * change <= ALLOWED * gap:
            break
        step = max(AIMED * gap / change, DEEPEST_CUT * step)
        vi.require_progress(step, defined)
    next_step = AIMED * gap / change if AIMED * gap < GROWTH * step * change else GROWTH * step
    if next_step > LARGE_STEP:
        next_step = min(next_step, max(LARGE_STEP, _whole_step(vi, ahead.x, ahead.F)))
    return ahead, step, next_step


@staged
def backward_step(
    vi: NewtonVocabulary, x: Vector, Fx: Vector, ahead: Iterate, step: float, next_step: float
) -> tuple[Vector, Vector, float]:
    defined, landed = _trial(vi, x, vi.transport(ahead.x, x, ahead.F), step)
    return (landed.x, landed.F, next_step) if defined else (x, Fx, step / GROWTH)


@staged
def has_fallen(vi: NewtonVocabulary, x: Vector, Fx: Vector, ahead: Iterate) -> bool:
    """Where the field falls along the step, Newton's step would at first go against it."""
    fall = vi.inner(ahead.F - vi.transport(x, ahead.x, Fx), vi.log(ahead.x, x))
    return fall > FALLING * vi.norm(ahead.F - Fx) * vi.dist(ahead.x, x)


@staged
def _trial(vi: NewtonVocabulary, x: Vector, push: Vector, step: float) -> tuple[bool, Iterate]:
    """Only a hop may cross a zero of a denominator. The Lipschitz test then tells sin(x)/x from a pole."""
    defined, ahead = vi.trial(x, -step * push, step)
    is_leap = defined and vi.has_pole_between(x, ahead.x) and vi.dist(x, ahead.x) > HOP * (1.0 + vi.norm(x))
    return defined and not is_leap, ahead


def _gap_and_change(vi: NewtonVocabulary, x: Vector, Fx: Vector, ahead: Iterate) -> tuple[float, float]:
    return vi.dist(x, ahead.x), vi.norm(vi.transport(x, ahead.x, Fx) - ahead.F)


@staged
def _whole_step(vi: NewtonVocabulary, x: Vector, Fx: Vector) -> float:
    """The step size that moves x by about its own size."""
    return (1.0 + vi.norm(x)) / max(vi.norm(Fx), 1e-150)
