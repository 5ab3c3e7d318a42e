"""Semismooth Newton steps on the normal map. A shift on the diagonal grows when one fails, as Levenberg's does."""

import math
from typing import NamedTuple

from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.auto.distance import QUICKEST, SLOWEST
from hadvi.compiler.methods.auto.vocabulary import Iterate, NewtonVocabulary

PATIENCE = 6.0  # steps in a row that may fail to improve
DESCENT_COST = 0.1  # in patience, of a step that lowers the objective, if not N
IMPROVEMENT = 0.9999  # of the least |N|; any factor below 1 would do for the proof
TRIES, SHIFT_GROWTH = 8, 4.0  # together they shorten a step some 1e4 times
FIRST_SHIFT, SINGULAR_SHIFT = 1e-6, 1e-3  # over the scale: after a step that failed, and after no step at all
MODEL_ERROR = 0.25  # of |N|, by which a step may miss what its linear model said
NEGLIGIBLE = 0.01  # the share of N that a shift may account for, while the steps still shrink at that rate
UPHILL = 0.8  # the slope at the end of a step, over that at its start: Hager and Zhang's approximate Wolfe condition
CUTS, DEEPEST_CUT = 40, 0.1  # of a line search, which halves the step at least


class Run(NamedTuple):
    """Of Newton steps."""

    patience: float
    least: float  # |N|
    ceiling: float  # for |N|
    shift: float
    length: float  # of the last step


ENDED = Run(0.0, 0.0, 0.0, 0.0, 0.0)


@staged
def begun(vi: NewtonVocabulary, here: Iterate, rise: float) -> Run:
    """The first step may use only a tenth of the rise, as nothing has yet spoken for the run."""
    size = vi.norm(here.N)
    return Run(PATIENCE, size, 0.1 * rise * size, 0.0, 0.0)


@staged
def advance(
    vi: NewtonVocabulary, here: Iterate, run: Run, scale: float, rise: float, is_close: bool
) -> tuple[Iterate, Run, float]:
    """The next iterate, the run with that step, and its stride for `judge`."""
    here, cost, shift, length, stride = _step(vi, here, run, scale, run.length if is_close else 0.0)
    size = vi.norm(here.N)
    if size < IMPROVEMENT * run.least:
        return here, Run(PATIENCE, size, min(run.ceiling, rise * size), shift, length), stride
    return here, Run(run.patience - cost, run.least, 0.5 * run.ceiling, shift, length), stride


@staged
def _step(
    vi: NewtonVocabulary, here: Iterate, run: Run, scale: float, last: float
) -> tuple[Iterate, float, float, float, float]:
    """A step counts if N stays under the ceiling, or does what its linear model said. Otherwise the shift grows.

    If it is shorter than the `last` one in the way that a multiple zero causes, all the rest are taken at once.
    """
    size, shift = vi.norm(here.N), run.shift
    cost, length, stride = PATIENCE, 0.0, math.inf
    for _ in range(TRIES):
        solved, d = vi.newton_direction(here, scale, shift)
        length = vi.norm(d)
        if solved and length > 0 and length < math.inf:
            is_plain = shift == 0
            if length < SLOWEST * last and length > QUICKEST * last and shift * length < NEGLIGIBLE * size:
                stretch = last / (last - length)
                d, length, is_plain = stretch * d, stretch * length, False
            d, length = vi.shortened(d, length)
            defined, there, is_descent = _searched(vi, here, d, scale, size)
            reached = vi.norm(there.N) if defined else math.inf
            if defined and (
                is_descent or reached < max(run.ceiling, size) or vi.norm(there.N + shift * d) < MODEL_ERROR * size
            ):
                stride = length if is_plain and not is_descent else math.inf
                here, cost = there, DESCENT_COST if is_descent else 1.0
                shift = shift * min(1.0 / SHIFT_GROWTH, reached / size)
                break
            shift = max(SHIFT_GROWTH * shift, size / length, min(size / (1.0 + vi.norm(here.x)), FIRST_SHIFT / scale))
        else:
            shift = max(SHIFT_GROWTH * shift, min(size, SINGULAR_SHIFT / scale))
    return here, cost, shift, length, stride


@staged
def _searched(vi: NewtonVocabulary, here: Iterate, d: Vector, scale: float, size: float) -> tuple[bool, Iterate, bool]:
    """Whether the step has a value, where it ends, and whether it counts as a descent.

    For a gradient it is cut until it ends before a steep rise. That counts, and so does a slope that only gets steeper.
    """
    if not vi.is_gradient:
        return *_trial(vi, here, d, scale), False
    fraction, cuts, steepens = 1.0, 0, False
    while True:
        defined, there = _trial(vi, here, fraction * d, scale)
        if not defined or (vi.norm(there.N) < 0.5 * size and vi.inner(here.N, d) <= 0):
            break
        fall, climb = -vi.inner(here.F, vi.log(here.x, there.x)), -vi.inner(there.F, vi.log(there.x, here.x))
        if fall <= 0 or climb <= UPHILL * fall:
            defined = fall >= 0 or vi.inner(here.N, d) <= 0  # otherwise the objective curves down, and needs a shift
            steepens = fall > 0 and -climb > fall
            break
        fraction, cuts = fraction * min(max(fall / (fall + climb), DEEPEST_CUT), 0.5), cuts + 1
        if cuts == CUTS:
            defined = False
            break
    return defined, there, cuts > 0 or steepens


@staged
def _trial(vi: NewtonVocabulary, here: Iterate, d: Vector, scale: float) -> tuple[bool, Iterate]:
    defined, there = vi.trial(here.z, d, scale)
    return defined and not vi.has_pole_between(here.x, there.x), there
