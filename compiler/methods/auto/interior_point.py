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
from hadvi.compiler.methods.auto.active_set import NEAR_SOLUTION, Guess
from hadvi.compiler.methods.auto.box import Entries
from hadvi.compiler.methods.auto.orthant import Orthant
from hadvi.compiler.methods.auto.vocabulary import REACH, Point

MOST_STEPS = 150  # several times what any solvable problem that we know of takes
# A start too near the bounds gives short steps, and one too deep gives a nonlinear H a long way back. These multiples
# of the largest push and of the typical one took the fewest iterations on obstacles, games and road networks.
AFFINE_DEPTH, DEPTH = 3.0, 2.0
TO_BOUNDARY = 0.99  # of the longest step
# Short steps show that the start was not deep enough. If deeper ones do not help, the set is empty or has no solution.
SHORT, SHORT_BEFORE_RESTART, DEEPER, RESTARTS = 0.05, 2, 1e3, 2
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


class Path(NamedTuple):
    here: Variables
    stiffness: Entries
    next_try: float  # the gap
    last_try: float
    steps_left: int
    starts: int  # so far

    @property
    @staged
    def has_ended(self) -> bool:
        return self.steps_left == 0


def not_begun(cone: Orthant, start: Point, stiffness: Entries) -> Path:
    unset = Vector([stiffness] * len(cone.sides))
    return Path(Variables(start, unset, unset), stiffness, 0.0, 0.0, MOST_STEPS, 0)


@staged
def _started(cone: Orthant, start: Point, stiffness: Entries, deepening: float) -> tuple[bool, Variables, Entries]:
    """Strictly inside the bounds, by as much as the start's residual would move it. False if H has no value there."""
    system = cone.system
    system.linearise(start.w)
    stiffness = scaling.renewed(system, start, stiffness)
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
    return defined, _centred(cone, point, size * root), stiffness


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
def follow(cone: Orthant, path: Path) -> tuple[Path, bool, Guess]:
    """Up to the next guess that is worth a try, or the last. Also gives whether H has a value at that guess."""
    system, (here, stiffness, next_try, last_try, steps_left, starts) = cone.system, path
    has_guess, point, free = False, here.point, system.zeros()
    short_steps, very_short_steps, shift = 0, 0, 0.0
    while steps_left > 0:
        if starts == 0 or (short_steps >= SHORT_BEFORE_RESTART and starts <= RESTARTS):
            defined, here, stiffness = _started(cone, here.point, stiffness, 1.0 if starts == 0 else DEEPER)
            gap, starts, short_steps = here.slack @ here.multiplier, starts + 1, 0
            next_try, last_try = FIRST_TRY * gap, LAST_TRY * gap
            if not defined:
                steps_left = 0
                break
        system.note(here.point, "interior point")
        system.linearise(here.point.w)
        stiffness = scaling.renewed(system, here.point, stiffness)
        is_easy = not system.has_rows and here.slack @ here.multiplier > next_try and very_short_steps == 0
        own = stiffness
        if path.starts > 0:  # a guess has failed, so the path must go on to where few unknowns are free
            own = scaling.among_free(
                system, stiffness / (stiffness + cone.curvature(here.multiplier / here.slack)), stiffness
            )
        direction, longest = _descending_direction(cone, here, own, 1.0 if is_easy else ACCURACY, shift)
        fraction, there = _line_search(cone, here, direction, TO_BOUNDARY * longest, own)
        gap, changes, shift = there.slack @ there.multiplier, math.inf, SHIFT_DECAY * direction.shift
        if gap <= WATCHED * next_try:
            free, changes = _guessed_free(cone, here, there, free)
        short_steps = short_steps + 1 if longest < SHORT else 0
        if direction.shift > 0:  # far from here, an objective that is not convex may be flat
            starts = RESTARTS + 1
        very_short_steps = very_short_steps + 1 if fraction < VERY_SHORT else 0
        steps_left = 0 if fraction == 0 or very_short_steps == MOST_SHORT or gap < last_try else steps_left - 1
        is_settled = changes <= SETTLED and fraction == TO_BOUNDARY * longest
        if gap <= next_try and (is_settled or steps_left == 0):
            has_guess, point = system.trial(there.point, cone.snapped(there.point.w, _is_active(here, there)))
            next_try = NEXT_TRY * gap
        if system.may_lack_value and not has_guess and gap <= CLOSED * (here.slack @ here.multiplier):
            _offer_from_inside(cone, here, there, direction, stiffness)
        here = there
        if has_guess:
            system.linearise(point.w)
            break
    guess = Guess(point, free, NEAR_SOLUTION, "a guess of the active set")
    return Path(here, stiffness, next_try, last_try, steps_left, starts), has_guess, guess


@staged
def _offer_from_inside(cone: Orthant, before: Variables, after: Variables, d: Direction, stiffness: Entries) -> None:
    """A solution may be nearer to a bound than floats can tell, and yet H has no value on it, as with an entropy."""
    system = cone.system
    if math.sqrt(dot(system.is_primal * d.w, d.w)) <= (1.0 - CLOSED) * system.goal:
        w = after.point.w if system.is_primal > 0 else cone.snapped(after.point.w, _is_active(before, after))
        defined, point = system.trial(after.point, w)
        if defined and system.residual(point) <= system.tol:
            system.offer_inside(point, stiffness)


@staged
def _descending_direction(
    cone: Orthant, here: Variables, stiffness: Entries, accuracy: float, shift: float
) -> tuple[Direction, float]:
    """Where an objective curves down, the matrix is shifted until it no longer does so along the step."""
    # Without rows the safeguard does better. Its line search keeps off plateaus, to which a barrier drives x.
    if not cone.system.is_gradient or not cone.system.has_rows:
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
    if system.is_gradient and shift > 0:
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
    if system.is_gradient and d.shift > 0:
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
