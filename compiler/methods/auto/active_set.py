"""Newton's method with an active set, after Bertsekas, and Hintermüller, Ito and Kunisch.

Each step holds some unknowns on their bounds, and solves for the *free* ones. From a good guess of those it ends in a
few steps, with an answer that is exactly on its bounds. It gives up as soon as its free sets stop settling.
"""

import math
from typing import NamedTuple

from hadvi.compiler.ir.arrays import dot, largest, total
from hadvi.compiler.ir.staging import outlined, staged
from hadvi.compiler.methods.auto.box import Entries
from hadvi.compiler.methods.auto.distance import QUICKEST, all_steps, has_closed_in
from hadvi.compiler.methods.auto.scaling import NOISE, among_free, curves_down, renewed, rounding_error
from hadvi.compiler.methods.auto.vocabulary import CLOSING, NONE, REACH, ROUNDED, SHORT_STEP, OptimalitySystem, Point

MOST_PIVOTED = 32  # unknowns; a pivot costs their square, and more of them need more pivots than Newton steps
MOST_STEPS = 60  # enough for a residual that falls by e at each step, as that of an exponential does
PATIENCE = 2  # steps that may fail to improve
FEWER = 0.7  # of the fewest changes so far; a free boundary that creeps along a grid keeps more than that
MANY = 20  # changes; the count of fewer may rise by chance, and that of more shows the trend at once
FALLING = 0.5  # of the least residual so far
FALTERING = 0.9  # of the last residual; rounding alone seldom gives less
SUPERLINEAR = 0.2  # of the last residual; Newton's steps toward a multiple zero give 1/4 or more
BLOWN_UP = 1e6  # times the first residual: the system was singular, so the guess was wrong
ROUGH, FINE = 1e-2, 1e-12  # the loosest and the tightest tolerances of a solve, once the free set stands
TOUCHING = 1e-9  # the gap to a row, over the size of x; an answer that was printed and read back has no more
NEARLY_MET = 0.1  # the same for a row that is missed, as after a small change of the data
REACH_GROWTH = 8.0  # after a step that was cut to the reach, and did what the linear model said
ROWS_MET = 1e-6  # of the tolerance: rows must hold to their rounding error
SOLVED = 0.1  # a solve with this relative residual still tells how far a solution is
WORST_CONDITION = 1e7  # up to it, a linear system's residual bounds the error; beyond it rounding hides the rest
# From the start, the factors should be exact. Near a solution that is not unique, they must bear a singular matrix.
FROM_START, NEAR_SOLUTION = 1e-15, 1e-10
STEADY = 0.9  # of the last step; toward a zero at infinity, as that of exp(x), the steps do not shrink
# How a run may end, if the solve goes on: with a wrong guess, within the tolerance, or on the way to infinity.
UNSETTLED, NEARLY_SOLVED, ASTRAY = range(3)


class Guess(NamedTuple):
    point: Point
    free: Entries  # 1 or 0
    is_from_path: bool
    origin: str


class Step(NamedTuple):
    length: float  # of its part in x
    previous: float  # that of the step before it with the same free set, or infinite
    changes: float  # that it made to the free set


class Trend(NamedTuple):
    patience: float
    fewest: float  # changes of the free set in one step
    least: float  # residual

    @staged
    def after(self, changes: float, has_gained: bool, residual: float) -> "Trend":
        is_better = has_gained or 0 < changes < FEWER * self.fewest or residual < FALLING * self.least
        patience = self.patience if is_better else self.patience - 1.0 if changes <= MANY else 0.0
        return Trend(patience, min(self.fewest, changes) if changes > 0 else self.fewest, min(self.least, residual))


@staged
def first_guess(system: OptimalitySystem, start: Point, stiffness: Entries) -> Guess:
    """A small affine system is solved by pivoting, which needs no luck."""
    if system.is_affine and start.w.length <= MOST_PIVOTED and system.residual(start) > system.tol:
        system.note(start, "")
        point = system.trial(start, system.pivoted(start, stiffness))[1]
        return Guess(point, _free(system, point, math.inf), False, "pivoting")
    return Guess(start, _free_at_start(system, start, stiffness), False, "")


@outlined
def _free_at_start(system: OptimalitySystem, start: Point, stiffness: Entries) -> Entries:
    """1 for each unknown that is free in the first step.

    A start that nearly meets the rows may be a warm one. Then what it touches is active, whatever H says without y.
    """
    free = _free(system, start, 0.0)
    if system.has_rows:
        root, is_dual = math.sqrt(stiffness), 1.0 - system.is_primal
        size = largest(system.sizes(start.w) * root)
        missed = largest(is_dual * abs(system.box.unblocked(start.w, start.H)) / root)
        if missed <= NEARLY_MET * size:
            is_touched = max(TOUCHING * size, missed) * root > start.H
            free = max(_free(system, start, math.inf), is_dual if is_touched else 0.0)
    return free


@staged
def run(system: OptimalitySystem, guess: Guess, stiffness: Entries) -> int:
    """Steps from the guess until the solve ends, or one of the outcomes above is clear."""
    point, free, root = guess.point, guess.free, math.sqrt(stiffness)
    residual = first_residual = system.note(point, guess.origin)
    trend, changes, stride = Trend(PATIENCE, math.inf, residual), math.inf, math.inf
    reach, last, is_astray = REACH, residual, False
    for turn in range(MOST_STEPS):
        if turn > 0:
            system.linearise(point.w)
        if not system.is_affine and residual <= system.tol:  # a field that fades must not drown in the regularisation
            stiffness = renewed(system, point, stiffness)
        if changes > 0 or not system.is_affine:
            own = among_free(system, free, stiffness) if guess.is_from_path else stiffness
            system.factor(free, system.zeros(), own, NEAR_SOLUTION if guess.is_from_path else FROM_START)
        d, length = _newton_step(system, point, _forcing(system, residual, last, changes))
        if system.is_gradient and residual > system.tol and curves_down(d, -free * point.H, stiffness):
            break
        fraction = system.fraction_within(d, reach)
        defined, there = system.trial(point, system.moved(point.w, fraction * d))
        if not defined:
            break
        next_free, next_changes = _next_free(system, there, free, root)
        last = residual
        if turn == 0 and next_changes == 0 and residual <= system.tol and length <= system.goal:
            there = point  # the step has only confirmed it
        else:
            residual = system.note(there, "active set")
        step = Step(length, stride, next_changes)
        evidence = _evidence(system, step, residual, last)
        if evidence == NONE and _is_futile(system, step, changes, residual, trend.least):
            evidence = ROUNDED if _is_rounding(system, there, next_free, stiffness) else NONE
        # A singular matrix blows up the rounding error of a guess that was right.
        is_spoilt = evidence == NONE and turn == 0 and residual > last and guess.is_from_path
        if is_spoilt and _is_rounding(system, point, _free(system, point, 0.0), stiffness):
            there, residual, evidence = point, last, ROUNDED
        if evidence != NONE:
            system.offer(there, residual, stiffness, evidence)
        # The safeguard can tell a zero at infinity from a multiple one, and jumps to the latter.
        if _is_slow(system, step, residual, last):
            is_astray = STEADY * stride <= length
            break
        is_on_course = fraction < 1.0 and residual < (1.0 - 0.5 * fraction) * last
        reach = REACH_GROWTH * reach if is_on_course else REACH
        trend = trend.after(next_changes, is_on_course or (changes > 0 and next_changes == 0), residual)
        if evidence == ROUNDED or trend.patience == 0 or residual > BLOWN_UP * first_residual + system.tol:
            break
        point, free, changes, stride = there, next_free, next_changes, length if next_changes == 0 else math.inf
    return ASTRAY if is_astray else NEARLY_SOLVED if residual <= system.tol else UNSETTLED


@staged
def _newton_step(system: OptimalitySystem, point: Point, tolerance: float) -> tuple[Entries, float]:
    """The step, and the length of its part in x. That is infinite if the system was not solved."""
    d, error = system.solve(-point.H, tolerance)
    return d, math.sqrt(dot(system.is_primal * d, d)) if error <= SOLVED else math.inf


@staged
def _forcing(system: OptimalitySystem, residual: float, last: float, changes: float) -> float:
    """The tolerance of a solve. It asks no more than the step can give, after Eisenstat and Walker."""
    if changes > 0 and residual > system.tol:
        return 1.0
    needed, fall = (ROWS_MET if system.has_rows else 0.1) * system.tol / (residual + 1e-300), residual / (last + 1e-300)
    possible = 0.0 if system.is_affine else 0.1 * min(fall, 1.0) ** 2
    return min(max(needed, possible, FINE), ROUGH)


@staged
def _evidence(system: OptimalitySystem, step: Step, residual: float, last: float) -> int:
    """That a solution is near, after a step that took the residual down from `last`."""
    if residual > system.tol or (step.changes > 0 and residual > 0):
        return NONE
    if system.is_affine:
        is_near = step.length <= system.goal or WORST_CONDITION * step.length * residual <= system.goal * last
        return CLOSING if is_near or residual == 0 else NONE
    if residual <= SUPERLINEAR * last and has_closed_in(step.length, step.previous, system.goal):
        return CLOSING
    return SHORT_STEP if residual == 0 or all_steps(step.length, step.previous) <= system.goal else NONE


@staged
def _is_futile(system: OptimalitySystem, step: Step, earlier_changes: float, residual: float, least: float) -> bool:
    """Whether a free set that stands gains no more, or only multipliers move, as at a degenerate solution."""
    if step.changes > 0:
        return residual <= system.tol and step.length <= system.goal
    return earlier_changes == 0 and residual >= FALLING * least


@staged
def _is_slow(system: OptimalitySystem, step: Step, residual: float, last: float) -> bool:
    """Whether the residual is small and still falling, while the steps shrink no faster than linearly."""
    if system.is_affine or residual > system.tol or residual >= FALTERING * last:
        return False
    return max(system.goal, QUICKEST * step.previous) < step.length < math.inf


@staged
def _is_rounding(system: OptimalitySystem, point: Point, free: Entries, stiffness: Entries) -> bool:
    """Whether each free equation holds as well as its terms can be added up."""
    is_within: bool = largest(free * abs(point.H) - rounding_error(system, point.w, stiffness)) <= 0
    return is_within


@staged
def _free(system: OptimalitySystem, point: Point, noise: Entries) -> Entries:
    """An unknown on its bound is held, unless H pushes it inward by more than the noise."""
    if not bool(system.box.sides):
        return system.ones()
    return 1.0 if system.box.is_free(point.w, point.H, noise) else 0.0


@outlined
def _next_free(system: OptimalitySystem, point: Point, free: Entries, root: Entries) -> tuple[Entries, float]:
    """1 for each unknown that is free in the next step, and the number of changes."""
    # A push that rounding could cause frees nothing, or a degenerate solution would never settle.
    following = _free(system, point, (NOISE * largest(system.sizes(point.w) * root)) * root)
    return following, total(abs(following - free))
