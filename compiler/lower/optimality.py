"""What the default method may say about the optimality system, as code."""

import math

from hadvi.compiler.analysis.convexity import is_plainly_convex
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import dot, largest, norm
from hadvi.compiler.ir.builder import current, emit, external
from hadvi.compiler.ir.entrywise import full_range_norm
from hadvi.compiler.ir.nodes import Staged, Value, rank_of
from hadvi.compiler.ir.staging import outlined, staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.escape import Escape
from hadvi.compiler.lower.lagrangian import Lagrangian
from hadvi.compiler.lower.nearness import near_enough
from hadvi.compiler.lower.plateaus import Plateaus
from hadvi.compiler.lower.poles import Poles
from hadvi.compiler.lower.stopping import LONG_RUN, UNKNOWN, VERY_LONG_RUN, Stopping, may_forgive_rounding
from hadvi.compiler.lower.vanishing import Vanishing
from hadvi.compiler.methods.auto.scaling import rounding_error
from hadvi.compiler.methods.auto.vocabulary import CLOSING, ROUNDED, SHORT_STEP, Point
from hadvi.runtime import pivoting
from hadvi.runtime.arrays import EPSILON

_LOST = 1e-11  # of the field's terms: the most that rounding may leave of it, when constraints take the rest
# What rounding may leave of the terms that drive the free unknowns. A fine grid leaves much in its forces.
_MOST_IN_FORCES, _MOST_IN_ROWS = 1e-4, 1e-9
_LARGE = 2.0**16  # the length of x from which that is tested; an ordinary run stays nearer, and so pays nothing
_NUDGE = 0.5  # a start on a bound, as for ln(x), moves this far inside


class StagedOptimality:
    def __init__(
        self, stopping: Stopping, lagrangian: Lagrangian, poles: Poles, plateaus: Plateaus, start: Vector
    ) -> None:
        self._stopping, self._model, self._poles, self._start = stopping, stopping.model, poles, start
        self._lagrangian, self._rows, self._plateaus = lagrangian, lagrangian.rows, plateaus
        self._vanishing = Vanishing(Escape(stopping.model, ignores_rows=lagrangian.has_rows))
        self.box, self.is_primal = lagrangian.box, lagrangian.is_primal
        self.has_rows, self.is_affine, self.is_curved = lagrangian.has_rows, lagrangian.is_affine, lagrangian.is_curved
        self._is_convex = all(is_plainly_convex(piece, self._model.translator) for piece in self._rows.pieces)
        self.is_gradient = stopping.model.problem.objective is not None
        self.may_lack_value = stopping.model.conditions.may_fail and bool(self.box.sides)
        self.zeros, self.ones, self.sizes = lagrangian.zeros, lagrangian.ones, lagrangian.sizes
        self.moved, self.carried = lagrangian.moved, lagrangian.carried
        self.fraction_within = lagrangian.fraction_within
        self.product, self.magnitudes = lagrangian.product, lagrangian.magnitudes
        self.factor, self.solve = lagrangian.factor, lagrangian.solve
        self.tol, self.goal = stopping.run.tol, near_enough(stopping.run.tol)

    def coordinates(self, w: Value) -> Vector:
        return self._rows.split(w)[0]

    def first(self, x: Vector) -> Point:
        point = self._first_with_value(x)
        self._lagrangian.jacobian.linearise(point.w)
        return point

    @staged
    def _first_with_value(self, x: Vector) -> Point:
        """Projecting onto general constraints costs about as much as solving, so it is a last resort.

        But the set alone tells on which side of a pole the problem lies.
        """
        w = self.box.clipped(self._rows.joined(self._model.set.project(x) if self._poles.exist else x, 0.0))
        if not self._model.conditions.may_fail:
            return Point(w, self._stopping.counted(self._lagrangian.at(w), 1))
        defined, point = self._evaluated(w)
        if not defined and self.has_rows and not self._poles.exist:
            defined, point = self._evaluated(self.box.inside(w, _NUDGE * self.is_primal))
        if not defined:
            w = self._rows.joined(self._model.interior.near(self._model.set.project(x)), 0.0)
            point = Point(w, self._stopping.counted(self._lagrangian.at(w), 1))
        return point

    def _evaluated(self, w: Value) -> tuple[Staged, Point]:
        defined, H = self._stopping.counted(current().attempted(lambda: self._lagrangian.at(w), w), 1)
        return emit("and", defined, arrays.finite(Vector([H]))), Point(w, H)

    @staged
    def trial(self, here: Point, w: Value) -> tuple[Staged, Point]:
        defined, there = self._evaluated(w)
        return defined and not self._poles.lie_between(self.coordinates(here.w), self.coordinates(w)), there

    def linearise(self, w: Value) -> None:
        if not self.is_affine:
            self._lagrangian.jacobian.linearise(w)

    def pivoted(self, point: Point, stiffness: Value) -> Staged:
        limits = (
            arrays.full([self._rows.size], end) if not rank_of(end) else end for end in (self.box.low, self.box.high)
        )
        matrix = external(pivoting.system_matrix, self._lagrangian.jacobian.system, like=arrays.array(2), effect=True)
        return external(pivoting.pivoted, matrix, *point, *limits, stiffness, like=point.w)

    @staged
    def note(self, point: Point, stage: str) -> float:
        stopping, x = self._stopping, self.coordinates(point.w)
        k = stopping.next_iteration()
        stopping.step_by(stage, self._lagrangian.jacobian.description)
        stopping.begin(k, x, may_end=False)
        residual: float = self.residual(point)
        stopping.rank(x, residual)
        if k == stopping.run.max_iter and residual > self.tol:
            stopping.finish("max_iterations", stopping.best.value)
        return residual

    def residual(self, point: Point) -> Staged:
        if not self.has_rows:
            return self._model.residual(self.coordinates(point.w), self.coordinates(point.H))
        return full_range_norm(Vector([self.box.natural_residual(*point)]))

    @staged
    def offer(self, point: Point, residual: float, stiffness: Value, evidence: int) -> None:
        model, x = self._model, self.coordinates(point.w)
        if self._stopping.rule == "residual" and not self.has_rows:
            is_rounded = evidence == ROUNDED and not self._is_swamped(point)
            self._conclude(x, self.coordinates(point.H), residual, evidence, is_rounded)
        elif self._stopping.rule == "residual":
            if not self._lagrangian.jacobian.has_entries:  # products here share the field's decompositions
                self.linearise(point.w)
            residual = unbalanced_force(self, point, stiffness)
            if residual < math.inf and not self._is_swamped(point):
                Fx = self._stopping.counted(model.field_function(x), 1)
                is_rounded = evidence == ROUNDED and self._is_convex and residual <= _LOST * self._terms(point.w, Fx)
                residual = residual if self._is_convex else model.residual(x, Fx)
                self._conclude(x, Fx, residual, evidence, is_rounded)

    @staged
    def offer_inside(self, point: Point, stiffness: Value) -> None:
        """The bounds take no force from such an x, so only a projection can tell its residual."""
        x = self.coordinates(point.w)
        is_sound = self._stopping.rule == "residual" and unbalanced_force(self, point, stiffness) < math.inf
        if is_sound and not self._is_swamped(point):
            Fx = self._stopping.counted(self._model.field_function(x), 1)
            self._conclude(x, Fx, self._model.residual(x, Fx), SHORT_STEP, False)

    def report_unbounded(self) -> None:
        self._stopping.finish("no_solution", self._start)

    @staged
    def has_strayed(self, start: Point, end: Point) -> Staged:
        if self._is_swamped(end):
            return True
        return self._stopping.counted(*self._plateaus.are_found(self.coordinates(start.w), self._stopping.best.value))

    @staged
    def _is_swamped(self, point: Point) -> Staged:
        is_large = not self.is_curved and dot(self.is_primal * point.w, point.w) > _LARGE * _LARGE
        return is_large and rounding_hides_drive(self, point, self.tol)

    def _terms(self, w: Value, Fx: Vector) -> Staged:
        """The size of the field's own terms. Multipliers far beyond it cancel, and their rounding excuses nothing."""
        return norm(Fx) + norm(self.coordinates(self.magnitudes(self.is_primal * self.sizes(w))))

    @staged
    def _conclude(self, x: Vector, Fx: Vector, residual: float, evidence: int, is_rounded: bool) -> None:
        stopping, is_forgiven = self._stopping, is_rounded and may_forgive_rounding(self._model, self.tol)
        if residual <= self.tol or is_forgiven:
            is_long = stopping.nit.value >= (VERY_LONG_RUN if evidence == CLOSING else LONG_RUN)
            seems = stopping.counted(*self._vanishing.only_seems(self._start, x, Fx, is_long, self.goal))
            if not seems and not stopping.counted(*self._plateaus.hold_answer(self._start, x, Fx)):
                if residual <= self.tol:
                    stopping.accept(x, residual)
                if is_forgiven:
                    stopping.finish("rounding", x, residual if self.has_rows else UNKNOWN)


@outlined
def unbalanced_force(system: StagedOptimality, point: Point, stiffness: Value) -> float:
    """What the constraints that hold x leave of the field, which bounds the residual. Infinite outside the set.

    Let y be the projection of exp(x, -F), and -F = v + e with v normal to the set at x. The triangle's angle at y is
    at least a right one, so dist(x, y) <= |e| wherever the curvature is not positive.
    """
    w, H = point
    left = abs(system.box.unblocked(w, H))
    if largest((1.0 - system.is_primal) * (left - rounding_error(system, w, stiffness))) > 0:
        return math.inf
    force: float = norm(Vector([system.is_primal * left]))
    return force


@outlined
def rounding_hides_drive(system: StagedOptimality, point: Point, tol: float) -> bool:
    """Whether the free unknowns are so large that their rounding hides what drives them, as far out on a ray."""
    w, H = point
    blur = EPSILON * system.magnitudes(system.is_primal * abs(w))  # as H itself may be 0 by chance
    if norm(Vector([blur])) <= tol:
        return False
    free_part: Staged = 0.0 if system.box.is_on_a_bound(w) else w
    share = system.is_primal * _MOST_IN_FORCES + (1.0 - system.is_primal) * _MOST_IN_ROWS
    is_hidden: bool = norm(Vector([blur / share])) > norm(Vector([H - system.product(free_part)]))
    return is_hidden
