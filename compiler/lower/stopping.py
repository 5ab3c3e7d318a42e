"""When a run ends, and what it may then claim. An ending is a status, or one of the runtime's `FINDINGS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from hadvi.compiler.ir.arrays import norm, same
from hadvi.compiler.ir.builder import Cell, current, invoke
from hadvi.compiler.ir.nodes import Fail, Return, Staged, Value
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.chase import Chase
from hadvi.compiler.lower.escape import Escape
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.nearness import Nearness, near_enough
from hadvi.compiler.lower.newton import Newton
from hadvi.compiler.lower.no_value import NoValue
from hadvi.compiler.lower.noise import Noise
from hadvi.compiler.lower.plateaus import Plateaus
from hadvi.compiler.lower.proved import Proved
from hadvi.compiler.lower.vanishing import Vanishing
from hadvi.compiler.methods.auto.distance import all_steps, has_closed_in
from hadvi.runtime.inputs import DEFAULT_TOL

T = TypeVar("T")
UNKNOWN = -1.0  # a residual that has not been computed
_PATIENCE = 100  # iterations without a better point between tests for a standstill
_FALLEN = 1e-6  # times the first residual: a run that falters below this may have met the field's noise
_FALTERING = 0.9  # a ratio of successive residuals; Newton's steps toward even a multiple zero give less than 0.4
_SUPERLINEAR = 0.2  # a ratio of successive residuals; Newton's steps toward a multiple zero give 1/4 or more
_ASTRAY = 16.0  # times the least residual; noise varies it less, so such a point is on an excursion
_LONG_IDLE = 16  # iterations without a better point; an ordinary run has fewer, and so pays for no test of noise
LONG_RUN = 10  # iterations; a field takes more to fade into its rounding, and an ordinary run fewer
VERY_LONG_RUN = 40  # after so many, even steps that close in may come of a Jacobian that is all rounding
_FAR = 2.0**20  # times the size of the start; an ordinary run stays nearer, and so pays for no test
_SOONEST = 1e-3  # a fall of the residual that always earns another test, since an estimate may be far too large
_GRAINS = 64.0  # a step of this many units in the last place is Newton's own rounding
_UNDERFLOWING, _LONG_STRIDE = 1e-290, 1e-3  # a few more such steps would make the residual exactly zero


@dataclass(frozen=True)
class Run:
    """The arguments of one solve."""

    tol: Staged
    max_iter: Staged
    monitor: Value
    watching: Staged
    solution: Vector | None  # set under the `error` rule


@staged
def may_forgive_rounding(model: Model, tol: Staged) -> Staged:
    """Only if neither the file nor the caller gave a tolerance."""
    return model.problem.stopping.span is None and tol == DEFAULT_TOL


class Stopping:
    """What all methods share: the counts, the best point, and the file's rule."""

    def __init__(self, model: Model, proved: Proved, run: Run, start: Vector) -> None:
        self.model, self.space, self.run = model, model.context.space, run
        self._proved, self.rule = proved, model.problem.stopping.rule
        self.nit, self.nfev, self.best = Cell("nit", 0), Cell("nfev", 0), Cell("best", start)
        self.least, self.idle = Cell("least_gap", math.inf), Cell("idle", 0)
        self._begun = Cell("begun", -1)
        self._no_value = NoValue(model)
        self._asked = Cell("asked", start) if self._no_value.suspects else None

    def asks_at(self, x: Vector) -> None:
        """The field is about to be evaluated at x, and a failure there would end the run."""
        if self._asked:
            self._asked.store(x)

    def tell_failure(self) -> None:
        """The monitor keeps the cause, in case the run ends as undefined."""
        if self._asked:
            invoke(self.run.monitor, "lacks_value", *self._no_value.at(self._asked.value), like=None)

    def stand_still(self, ending: Staged) -> None:
        if self._asked:
            invoke(self.run.monitor, "lacks_value", *self._no_value.ahead_of(self.best.value), like=None)
        self.finish(ending, self.best.value)

    def counted(self, result: T, evaluations: Staged) -> T:
        if isinstance(evaluations, Value) or evaluations:
            self.nfev.store(self.nfev.value + evaluations)
        return result

    @staged
    def step_by(self, stage: str, algebra: Callable[[], Staged]) -> None:
        if self.run.watching:
            invoke(self.run.monitor, "step_by", stage, algebra(), like=None)

    @staged
    def next_iteration(self) -> Staged:
        """For a method with several loops, which share one count."""
        if self._begun.value >= self.run.max_iter:
            self.finish("max_iterations", self.best.value)
        self._begun.store(self._begun.value + 1)
        return self._begun.value

    def start_afresh(self) -> Vector:
        """From the best point. Its rank is forgotten, as it may have been outside the set."""
        self.least.store(math.inf)
        self.idle.store(0)
        best: Vector = self.best.value
        return best

    @staged
    def begin(self, k: int, x: Vector, may_end: bool = True) -> None:
        run = self.run
        self.nit.store(k)
        if run.watching and invoke(run.monitor, "watch", k, self.nfev.value, *x, like=True):
            self.finish("stopped", x)
        if run.solution is not None and self.space.dist(x, run.solution) <= run.tol:
            self.finish("converged", x)
        if may_end and k == run.max_iter:
            self.finish("max_iterations", x)

    @staged
    def rank(self, x: Vector, estimate: float) -> None:
        if estimate < self.least.value:
            self.least.store(estimate)
            self.best.store(x)
        elif estimate < math.inf:
            self.idle.store(self.idle.value + 1)
            if self.idle.value % _PATIENCE == 0 and self.space.dist(x, self.best.value) <= 1e-15 * (1.0 + norm(x)):
                self.stand_still("stalled")
        else:
            current().add(Fail("overflow", "overflow"))
        run = self.run
        if run.watching and invoke(run.monitor, "tick", self.nit.value, self.nfev.value, estimate, like=True):
            self.finish("stopped", self.best.value)
        if self.rule == "bound" and estimate <= self._proved.modulus * run.tol:
            self._test_bound(x)

    @staged
    def _test_bound(self, x: Vector) -> None:
        answer = self.model.set.project(x)
        self.nfev.store(self.nfev.value + 2)
        if self._proved.error_bound(self.model.rounded(answer)) <= self.run.tol:
            self.finish("converged", answer)

    @staged
    def accept(self, answer: Vector, residual: float) -> None:
        """The residual is within the tolerance. It must stay so when the point is put in the user's coordinates."""
        if self.model.keeps_coordinates:
            self.finish("converged", answer, residual)
        rounded = self.model.rounded(answer)
        if not same(rounded, answer):
            residual = self.model.residual(rounded, self.counted(self.model.field_function(rounded), 1))
        if residual <= self.run.tol:
            self.finish("converged", answer, residual)

    def finish(self, ending: Staged, x: Vector, residual: Staged = UNKNOWN) -> None:
        current().add(Return((ending, self.nit.value, self.nfev.value, residual, *x)))


class DistanceTest:
    """The default method's test under the `residual` rule: a small residual, and a solution that is near."""

    def __init__(self, stopping: Stopping, newton: Newton, plateaus: Plateaus, start: Vector) -> None:
        self.stopping, self.start, self.tol, model = stopping, start, stopping.run.tol, stopping.model
        self._nearness, self._noise, self._escape = Nearness(newton), Noise(model), Escape(model)
        self._stride, self._next_look = Cell("last_stride", math.inf), Cell("next_look", 1)
        self._residual, self._fallen = Cell("last_residual", math.inf), Cell("fallen", -1.0)
        self._retest = Cell("retest_below", math.inf)
        self._has_dear_steps = bool(model.feasible.pieces or newton.lagrangian) and model.context.space.flat
        self._chase, self._vanishing, self._plateaus = Chase(self._escape, start), Vanishing(self._escape), plateaus

    @staged
    def __call__(self, k: int, x: Vector, Fx: Vector, residual: float, step: float, stride: float) -> None:
        """`stride` is the length of the plain Newton step that led to x; it is infinite after any other step."""
        stopping = self.stopping
        if self._fallen.value < 0:
            self._fallen.store(_FALLEN * residual)
        self._chase.note(x, residual, self._residual.value, stride, self._stride.value)
        if residual <= self.tol:
            goal = near_enough(self.tol)
            fell_fast = residual <= _SUPERLINEAR * self._residual.value
            is_closing = fell_fast and has_closed_in(stride, self._stride.value, goal)
            if is_closing or residual == 0 or self._is_near(x, Fx, residual, step, stride, goal):
                self._refuse_faded(x, Fx, k >= (VERY_LONG_RUN if is_closing else LONG_RUN))
                stopping.accept(x, residual)
            # A field with branches may be zero on a whole region, so its underflow must be seen coming.
            if self._escape.has_branches and 0 < residual < _UNDERFLOWING and _LONG_STRIDE < stride < math.inf:
                stopping.finish("no_solution", x)
        if k == stopping.run.max_iter or self._is_time_to_look(residual):
            self._allow_for_noise(x, Fx, residual, step)
            self._give_up_runaway(x)
        self._stride.store(stride)
        self._residual.store(residual)

    @staged
    def _is_near(self, x: Vector, Fx: Vector, residual: float, step: float, stride: float, goal: float) -> bool:
        """The distance falls no faster than the residual, so after a failure the next test waits for that."""
        if residual > self._retest.value:
            return False
        distance = all_steps(self._newton_step(x, Fx, residual, step), stride)
        if goal < distance < math.inf:
            self._retest.store(residual * max(goal / distance, _SOONEST))
        return distance <= goal

    @staged
    def _refuse_faded(self, x: Vector, Fx: Vector, is_long: bool) -> None:
        """Ends the run if the field only seems to vanish: floats cannot hold what is left, or x is on a plateau."""
        stopping, goal = self.stopping, near_enough(self.tol)
        is_chased = self._chase.has_ended_in_rounding(x, Fx)
        if is_chased or stopping.counted(*self._vanishing.only_seems(self.start, x, Fx, is_long, goal)):
            stopping.finish("no_solution", x)
        if stopping.counted(*self._plateaus.hold_answer(self.start, x, Fx)):
            stopping.finish("stalled", x)

    @staged
    def _give_up_runaway(self, x: Vector) -> None:
        """Many unknowns or general constraints make each iteration dear, so such a run does not await its limit."""
        stopping = self.stopping
        if self._has_dear_steps and norm(x) > _FAR * (1.0 + norm(self.start)) and self._escape.runs_away(self.start, x):
            stopping.finish("no_solution", stopping.best.value)

    @staged
    def _newton_step(self, x: Vector, Fx: Vector, residual: float, step: float) -> Staged:
        """The scale is cut so that the step which finds the active constraints stays near x."""
        scale = min(step, near_enough(self.tol) / residual)
        return self.stopping.counted(*self._nearness.newton_step(x, Fx, scale))

    @staged
    def _is_time_to_look(self, residual: float) -> bool:
        """Measuring noise is dear, so it waits for progress to cease, and then happens only now and then."""
        idle = self.stopping.idle.value
        if residual < _FALTERING * self._residual.value:
            if residual <= self.stopping.least.value:  # a new best point gets a look as soon as progress ceases
                self._next_look.store(idle + 1)
            return False
        if idle < self._next_look.value:
            return False
        has_fallen = residual <= self._fallen.value or residual <= self.tol
        if residual > _ASTRAY * self.stopping.least.value or (idle < _LONG_IDLE and not has_fallen):
            return False
        self._next_look.store(idle + min(idle, _LONG_IDLE))
        return True

    @staged
    def _allow_for_noise(self, x: Vector, Fx: Vector, residual: float, step: float) -> None:
        """Noise blurs the estimate of the distance too. That is always forgiven, as no tolerance is about it."""
        stopping, is_lenient = self.stopping, may_forgive_rounding(self.stopping.model, self.tol)
        if residual <= self.tol or is_lenient:
            rest = stopping.counted(*self._noise.unexplained(x, Fx, 0.0))
            goal = near_enough(self.tol) + _GRAINS * stopping.space.grain(x)
            if rest == 0 or (rest <= self.tol < residual and self._newton_step(x, Fx, residual, step) <= goal):
                self._refuse_faded(x, Fx, True)
                if residual <= self.tol:
                    stopping.accept(x, residual)
                if is_lenient:
                    stopping.finish("rounding", x)


class Review:
    """What can be said of the answer of a run that did not converge: "converged", a finding, or nothing."""

    def __init__(self, model: Model, tests_distance: bool) -> None:
        """A method that tests the distance has already judged each of its points in full."""
        self.model, self.tests_distance = model, tests_distance
        self._noise, self._escape = Noise(model), Escape(model)
        self._by_residual = model.problem.stopping.rule == "residual"

    @staged
    def __call__(self, start: Vector, x: Vector, residual: float, tol: float) -> str:
        if self._by_residual and not self.tests_distance:
            if residual <= tol:
                return "converged"
            if may_forgive_rounding(self.model, tol) and self._is_rounding(x, tol):
                return "rounding"
        if self._escape.runs_away(start, x):
            return "no_solution"
        return "far" if self._by_residual and residual <= tol else ""

    @staged
    def _is_rounding(self, x: Vector, tol: float) -> Staged:
        Fx = self.model.field_function(x)
        return self._noise.unexplained(x, Fx, tol)[0] <= tol and not self._escape.is_drowned(x, Fx)[0]
