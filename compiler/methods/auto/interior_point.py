"""Mehrotra's predictor-corrector method on the optimality system.

The central path has H(w) = force(multiplier) and slack*multiplier = mu. Only the bounds hold all along the way; the
other constraints are met as the residual falls. The path is followed only until it shows which bounds are active.
"""

import math
from typing import NamedTuple

from hadvi.compiler.ir.arrays import dot, largest, total
from hadvi.compiler.ir.entrywise import each
from hadvi.compiler.ir.staging import outlined, staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.auto import scaling
from hadvi.compiler.methods.auto.active_set import Guess
from hadvi.compiler.methods.auto.box import Entries
from hadvi.compiler.methods.auto.orthant import Orthant
from hadvi.compiler.methods.auto.vocabulary import REACH, Point

MOST_STEPS = 150  # several times what any solvable problem that we know of takes
# A start too near the bounds gives short steps, and one too deep gives a nonlinear H a long way back. These multiples
# of the largest push and of the typical one took the fewest iterations on obstacles, games and road networks.
AFFINE_DEPTH, DEPTH = 3.0, 2.0
TO_BOUNDARY = 0.99  # of the longest step
# Short steps show that the start was not deep enough. If deeper ones do not help, the set is empty or has no solution.
SHORT, SHORT_BEFORE_RESTART, DEEPER, STARTS = 0.05, 2, 1e3, 3
VERY_SHORT, MOST_SHORT = 0.01, 8  # so many in a row then end the path
TRUSTED_REACH = 0.1  # of the affine step; after a shorter one its second-order term would swamp the combined step
FIRST_SHIFT, SHIFT_GROWTH, SHIFT_DECAY, LARGEST_SHIFT = 1e-4, 10.0, 0.25, 1e4  # of the stiffness, much as in IPOPT
FIRST_TRY, NEXT_TRY = 1e-4, 1e-2  # the fall of the gap before a guess is tried, and before another is
LAST_TRY = 1e-30  # the square of the precision: slacks and multipliers then say all that they can
WATCHED = 300.0  # times the gap of the next try; one step seldom gains more
CLOSED = 0.5  # of the gap; while each step leaves less, the steps to come add up to about the last
SETTLED = 2  # changes of the guess in one step; the active-set method soon mends so few
REGULARISATION = 1e-12  # below the least eigenvalue of a grid with a million cells to a side
ACCURACY = 1e-4  # of the combined step; the affine one only estimates
CUTS = 30  # of a step that has no value, or that is too long for the linear model
LAG = 0.1  # of the squared residual, below which the gap of a nonlinear problem does not go
TINY = 1e-100  # in place of a zero that is divided by


class Variables(NamedTuple):
    point: Point
    slack: Vector
    multiplier: Vector


class Direction(NamedTuple):
    w: Entries
    multiplier: Vector
    decrement: float  # Newton's: the squared length of the step in the norm of the system's matrix
    shift: float  # of that matrix, where an objective curves down


class Step(NamedTuple):
    direction: Direction
    longest: float  # the fraction of it that reaches the boundary
    fraction: float  # that was taken
    there: Variables


class Pace(NamedTuple):
    """Of the last few steps."""

    short: int  # in a row, because of the boundary
    very_short: int  # for any reason
    shift: float  # for the next one to try first

    @staged
    def after(self, step: Step) -> "Pace":
        short = self.short + 1 if step.longest < SHORT else 0
        very_short = self.very_short + 1 if step.fraction < VERY_SHORT else 0
        return Pace(short, very_short, SHIFT_DECAY * step.direction.shift)


class Path(NamedTuple):
    here: Variables
    stiffness: Entries
    next_try: float  # the gap
    last_try: float
    steps_left: int
    starts_left: int

    @property
    @staged
    def has_begun(self) -> bool:
        return self.starts_left < STARTS

    @property
    @staged
    def has_ended(self) -> bool:
        return self.steps_left == 0

    @staged
    def after(self, step: Step, pace: Pace, gap: float) -> "Path":
        is_stuck = step.fraction == 0 or pace.very_short == MOST_SHORT or gap < self.last_try
        # Far from here, an objective that is not convex may be flat.
        starts_left = 0 if step.direction.shift > 0 else self.starts_left
        return self._replace(
            here=step.there, steps_left=0 if is_stuck else self.steps_left - 1, starts_left=starts_left
        )


def not_begun(cone: Orthant, start: Point, stiffness: Entries) -> Path:
    unset = Vector([stiffness] * len(cone.sides))
    return Path(Variables(start, unset, unset), stiffness, 0.0, 0.0, MOST_STEPS, STARTS)


@staged
def follow(cone: Orthant, path: Path) -> tuple[Path, bool, Guess]:
    """Up to the next guess that is worth a try, or the last. Also gives whether H has a value at that guess."""
    system, is_resumed, pace = cone.system, path.has_begun, Pace(0, 0, 0.0)
    has_guess, point, free = False, path.here.point, system.zeros()
    while not path.has_ended:
        if not path.has_begun or (pace.short >= SHORT_BEFORE_RESTART and path.starts_left > 0):
            path, pace = _started(cone, path), pace._replace(short=0)
            if path.has_ended:
                break
        here = path.here
        system.note(here.point, "interior point")
        system.linearise(here.point.w)
        path = path._replace(stiffness=scaling.renewed(system, here.point, path.stiffness))
        step = _step(cone, path, pace, is_resumed)
        there, pace = step.there, pace.after(step)
        gap, changes = there.slack @ there.multiplier, math.inf
        path = path.after(step, pace, gap)
        if gap <= WATCHED * path.next_try:
            free, changes = _guessed_free(cone, here, there, free)
        is_settled = changes <= SETTLED and step.fraction == TO_BOUNDARY * step.longest
        if gap <= path.next_try and (is_settled or path.has_ended):
            has_guess, point = system.trial(there.point, cone.snapped(there.point.w, _is_active(here, there)))
            path = path._replace(next_try=NEXT_TRY * gap)
        if has_guess:
            system.linearise(point.w)
            break
        if system.may_lack_value and gap <= CLOSED * (here.slack @ here.multiplier):
            _offer_from_inside(cone, here, there, step.direction, path.stiffness)
    return path, has_guess, Guess(point, free, True, "a guess of the active set")


@staged
def _started(cone: Orthant, path: Path) -> Path:
    """Strictly inside the bounds, by as much as the start's residual would move it. It ends if H has no value there."""
    system, start, deepening = cone.system, path.here.point, DEEPER if path.has_begun else 1.0
    system.linearise(start.w)
    stiffness = scaling.renewed(system, start, path.stiffness)
    root = math.sqrt(stiffness)
    pushes = system.box.natural_residual(start.w, start.H, stiffness) / root
    size = TINY + deepening * (AFFINE_DEPTH * largest(abs(pushes)) if system.is_affine else DEPTH * _typical(pushes))
    depth, defined, point = size, False, start
    for _ in range(CUTS):
        defined, point = system.trial(start, system.box.inside(start.w, depth / root))
        if defined:
            break
        depth = 0.25 * depth
    if system.has_rows and defined:  # the multipliers must be able to take H, even where the start's bounds took it
        size = max(size, _typical(cone.is_movable * point.H / root))
    here = _centred(cone, point, size * root)
    gap = here.slack @ here.multiplier
    return Path(
        here, stiffness, FIRST_TRY * gap, LAST_TRY * gap, path.steps_left if defined else 0, path.starts_left - 1
    )


@staged
def _typical(values: Entries) -> float:
    return math.sqrt(dot(values, values) / values.length)


@outlined
def _centred(cone: Orthant, point: Point, forces: Entries) -> Variables:
    """With multipliers that make every product the same: the geometric mean of what these forces would give."""
    slack = each("max", cone.slack(point.w), TINY)
    mu = math.exp(total(sum(cone.present * each("log", slack * forces))) / cone.degree())
    return Variables(point, slack, mu * cone.present / slack)


@staged
def _step(cone: Orthant, path: Path, pace: Pace, is_resumed: bool) -> Step:
    system, here, stiffness = cone.system, path.here, path.stiffness
    is_easy = not system.has_rows and here.slack @ here.multiplier > path.next_try and pace.very_short == 0
    if is_resumed:  # a guess has failed, so the path must go on to where few unknowns are free
        freedom = stiffness / (stiffness + cone.curvature(here.multiplier / here.slack))
        stiffness = scaling.among_free(system, freedom, stiffness)
    direction, longest = _descending_direction(cone, here, stiffness, 1.0 if is_easy else ACCURACY, pace.shift)
    return Step(direction, longest, *_line_search(cone, here, direction, TO_BOUNDARY * longest, stiffness))


@staged
def _offer_from_inside(cone: Orthant, before: Variables, after: Variables, d: Direction, stiffness: Entries) -> None:
    """A solution may be nearer to a bound than floats can tell, and yet H has no value on it, as with an entropy."""
    system = cone.system
    if math.sqrt(dot(system.is_primal * d.w, d.w)) <= (1.0 - CLOSED) * system.goal:
        w = after.point.w if system.is_primal > 0 else cone.snapped(after.point.w, _is_active(before, after))
        defined, point = system.trial(after.point, w)
        if defined and system.residual(point) <= system.tol:
            system.offer_inside(point, stiffness)


def _may_shift(cone: Orthant) -> bool:
    """Without rows the safeguard does better, as a barrier drives x away from the wells of an objective."""
    return cone.system.is_gradient and cone.system.has_rows


@staged
def _descending_direction(
    cone: Orthant, here: Variables, stiffness: Entries, accuracy: float, shift: float
) -> tuple[Direction, float]:
    """Where an objective curves down, the matrix is shifted until it no longer does so along the step."""
    if not _may_shift(cone):
        return _direction(cone, here, stiffness, accuracy, 0.0)
    shift = shift if shift >= 0.01 * FIRST_SHIFT else 0.0
    while True:
        direction, longest = _direction(cone, here, stiffness, accuracy, shift)
        if longest > 0 or shift >= LARGEST_SHIFT:
            break
        shift = max(SHIFT_GROWTH * shift, FIRST_SHIFT)
    return direction, longest


@outlined
def _direction(
    cone: Orthant, here: Variables, stiffness: Entries, accuracy: float, shift: float
) -> tuple[Direction, float]:
    """Mehrotra's direction, and the longest step along it that keeps the slacks and multipliers positive."""
    system, H, slack, multiplier = cone.system, here.point.H, here.slack, here.multiplier
    gap, weights = slack @ multiplier, multiplier / slack
    diagonal = cone.curvature(weights)
    if _may_shift(cone) and shift > 0:
        diagonal = diagonal + shift * system.is_primal * stiffness
    system.factor(cone.is_movable, diagonal, stiffness, REGULARISATION)
    # The affine step aims at a gap of 0. Along it, a slack and its multiplier have rates that add up to -1.
    rate = cone.change(system.solve(-H, 1.0)[0]) / slack
    reach = cone.longest_step(rate, -(cone.present + rate))
    second_order = multiplier * rate * (cone.present + rate)
    centring = 1.0 - reach - reach * reach * (second_order @ slack) / (gap + TINY)
    aim = centring * centring * centring * gap
    if not system.is_affine:
        residual = cone.is_movable * (H - cone.force(multiplier))
        aim = max(aim, min(gap, LAG * dot(residual / (stiffness + diagonal), residual)))
    # The combined step aims at that gap, and allows for the products of the affine step's changes.
    mu, trust = aim / cone.degree(), min(reach / TRUSTED_REACH, 1.0)
    target = mu * cone.present / slack + trust * second_order
    rhs = cone.force(target) - H
    d = system.solve(rhs, accuracy)[0]
    decrement = 0.0 if system.is_affine else dot(d, rhs)
    direction = Direction(d, target - multiplier - weights * cone.change(d), decrement, shift)
    if system.is_gradient and scaling.curves_down(d, rhs, stiffness):
        return direction, 0.0
    return direction, cone.longest_step(cone.change(d) / slack, direction.multiplier / each("max", multiplier, 1e-300))


@staged
def _line_search(
    cone: Orthant, here: Variables, d: Direction, longest: float, stiffness: Entries
) -> tuple[float, Variables]:
    """The step is halved until H misses its linear model by less than the step gains, in the barrier's norm."""
    system = cone.system
    fraction = min(longest, system.fraction_within(d.w, REACH))
    if system.is_affine:
        return fraction, _moved(cone, here, d, fraction)[1]
    weights = cone.is_movable / (stiffness + cone.curvature(here.multiplier / here.slack))
    residual = here.point.H - cone.force(here.multiplier)
    merit = dot(weights * residual, residual) + here.slack @ here.multiplier
    if system.has_rows:  # one row that is missed, as at a network's source, may move a great many unknowns
        merit = max(merit, d.decrement)
    change = -residual  # that of the residual in a whole step, by the linear model
    if _may_shift(cone) and d.shift > 0:
        change = change - d.shift * system.is_primal * stiffness * d.w
    taken, there = 0.0, here
    for _ in range(CUTS):
        defined, trial = _moved(cone, here, d, fraction)
        if defined:
            predicted = system.carried(here.point.w, trial.point.w, residual + fraction * change)
            error = trial.point.H - cone.force(trial.multiplier) - predicted
            if dot(weights * error, error) <= 0.5 * fraction * fraction * merit:
                taken, there = fraction, trial
                break
        fraction = 0.5 * fraction
    return taken, there


@staged
def _moved(cone: Orthant, here: Variables, d: Direction, fraction: float) -> tuple[bool, Variables]:
    w, slack, multiplier = _along(cone, here, d, fraction)
    defined, point = cone.system.trial(here.point, w)
    return defined, Variables(point, slack, multiplier)


@outlined
def _along(cone: Orthant, here: Variables, d: Direction, fraction: float) -> tuple[Entries, Vector, Vector]:
    """w, the slacks and the multipliers after a part of a step."""
    slack = here.slack + fraction * cone.change(d.w)
    return cone.system.moved(here.point.w, fraction * d.w), slack, here.multiplier + fraction * d.multiplier


@outlined
def _guessed_free(cone: Orthant, before: Variables, after: Variables, free: Entries) -> tuple[Entries, float]:
    """1 for each unknown that seems to be on no bound, and the number of changes from `free`."""
    following = cone.free(_is_active(before, after))
    return following, total(abs(following - free))


def _is_active(before: Variables, after: Variables) -> Vector:
    """Tapia's indicator, which no scaling affects: a bound is active if its slack falls faster than its multiplier."""
    return each("lt", after.slack * before.multiplier, after.multiplier * before.slack)
