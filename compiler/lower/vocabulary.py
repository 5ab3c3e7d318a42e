"""The methods' vocabulary as code, with the part of the loop that all share: stopping, watching, the best point."""

import math
from dataclasses import dataclass
from typing import TypeVar

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import same
from hadvi.compiler.ir.builder import Cell, current, emit, invoke
from hadvi.compiler.ir.nodes import Comment, Fail, Return, Staged, Value
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.newton import Newton
from hadvi.compiler.lower.proved import Proved
from hadvi.compiler.lower.prox import Prox

_PATIENCE = 100  # iterations without a better point between tests for a standstill
_REACH = 2.0
T = TypeVar("T")
UNKNOWN = -1.0  # a residual that has not been computed


@dataclass(frozen=True)
class Run:
    """The arguments of one solve."""

    tol: Staged
    max_iter: Staged
    monitor: Value
    watching: Staged
    solution: Vector | None  # set under the `error` rule


class StagedVocabulary:
    def __init__(self, model: Model, proved: Proved, run: Run, start: Vector) -> None:
        self._proved, self._rule = proved, model.problem.stopping.rule
        self._model, self._space, self._run = model, model.context.space, run
        self.exp, self.log, self.transport = self._space.exp, self._space.log, self._space.transport
        self.cut, self.project, self.implicit_step = self._space.cut, model.set.project, model.set.implicit_step
        self._newton, self._prox = Newton(model), Prox(model)
        self.normal, self.is_curved = self._newton.normal, not self._space.flat
        self.has_bifunction = model.problem.bifunction is not None
        self.nit, self.nfev, self.best = Cell("nit", 0), Cell("nfev", 0), Cell("best", start)
        self._least, self._idle = Cell("least_gap", math.inf), Cell("idle", 0)

    def field(self, x: Vector) -> Vector:
        """Asked twice for one point, it is evaluated once."""

        def evaluate() -> Vector:
            value = self._model.field(x)
            self.nfev.store(self.nfev.value + 1)
            return value

        return current().memo((self, x.parts), evaluate)

    def _counted(self, result: T, evaluations: Staged) -> T:
        if isinstance(evaluations, Value) or evaluations:
            self.nfev.store(self.nfev.value + evaluations)
        return result

    def prox(self, at: Vector, centre: Vector, size: float) -> Vector:
        if self.has_bifunction:
            return self._counted(*self._prox(at, centre, size))
        field = self.field(at)
        return self.project(self.exp(centre, -size * (field if at is centre else self.transport(at, centre, field))))

    @staged
    def bifunction_bend(self, x: Vector, y: Vector, z: Vector, spread: float) -> Staged:
        """For near points the terms cancel, so the leading part is used."""
        model = self._model
        if spread < 1e-4:
            return (model.second_slope(x, y) - model.second_slope(y, y)) @ self.log(y, z)
        return model.bifunction(x, z) - model.bifunction(x, y) - model.bifunction(y, z)

    def trial(self, x: Vector, v: Vector, scale: float) -> tuple[bool, Vector, Vector, Vector, Vector]:

        def work() -> tuple[Vector, Vector, Vector, Vector]:
            z = self.exp(x, v)
            return z, *self._newton.normal_map(z, scale)

        defined, (z, y, Fy, N) = self._counted(current().attempted(work, (x, x, v, v)), 1)
        return emit("and", defined, arrays.finite(N)), z, y, Fy, N

    def newton_direction(self, z: Vector, x: Vector, N: Vector, scale: float, shift: float) -> tuple[bool, Vector]:
        solved, (d, evaluations) = current().attempted(lambda: self._newton.direction(z, x, N, scale, shift), (N, 0))
        return self._counted((solved, d), evaluations)

    def first_value(self, x: Vector) -> tuple[Vector, Vector]:
        model = self._model
        if not model.conditions.may_fail:
            return x, self.field(x)

        def moved() -> tuple[Vector, Vector]:
            y = model.interior.near(x)
            return y, self.field(y)

        return current().recovering(lambda: (x, self.field(x)), moved)

    @staged
    def shortened(self, v: Vector, length: float) -> tuple[Vector, float]:
        """On a curved space, errors grow exponentially with the length of a step."""
        if self.is_curved and length > _REACH:
            return (_REACH / length) * v, _REACH
        return v, length

    @staged
    def require_progress(self, step: float, defined: bool) -> None:
        if step < 1e-200:
            self.finish("stalled" if defined else "undefined", self.best.value)

    def dist(self, x: Vector, y: Vector) -> float:
        distance: float = self._space.dist(x, y)
        return distance

    def inner(self, u: Vector, v: Vector) -> float:
        product: float = u @ v
        return product

    def norm(self, v: Vector) -> float:
        length: float = arrays.norm(v)
        return length

    @staged
    def projected_step(self, x: Vector, v: Vector) -> tuple[Vector, Vector]:
        trial = self.exp(x, -v)
        y = self.project(trial)
        if self._space.flat:
            return y, trial - y
        return y, arrays.zeros_like(v) if same(y, trial) else self.log(y, x) - self.transport(x, y, v)

    @staged
    def begin(self, k: int, x: Vector, may_end: bool = True) -> None:
        run = self._run
        self.nit.store(k)
        if run.watching and invoke(run.monitor, "watch", k, self.nfev.value, *x, like=True):
            self.finish("stopped", x)
        if run.solution is not None and self.dist(x, run.solution) <= run.tol:
            self.finish("converged", x)
        if may_end and k == run.max_iter:
            self.finish("max_iterations", x)

    @staged
    def check(self, x: Vector, gap: float, step: float) -> None:
        current().add(Comment("Keep the best point, and compute the residual only when its estimate is small."))
        estimate = gap / step
        self._rank(x, estimate)
        if self._rule == "residual" and estimate <= 2.0 * self._run.tol:
            answer = self.project(x)
            self._accept(answer, self._model.residual(answer, self.field(x) if same(answer, x) else self.field(answer)))

    @staged
    def judge(self, k: int, x: Vector, Fx: Vector) -> float:
        self.begin(k, x, may_end=False)
        residual: float = self._model.residual(x, Fx)
        self._rank(x, residual)
        if self._rule == "residual":
            self._accept(x, residual)
        if k == self._run.max_iter:
            self.finish("max_iterations", self.best.value)
        return residual

    @staged
    def _rank(self, x: Vector, estimate: float) -> None:
        if estimate < self._least.value:
            self._least.store(estimate)
            self.best.store(x)
        elif estimate < math.inf:
            self._idle.store(self._idle.value + 1)
            if self._idle.value % _PATIENCE == 0 and self.dist(x, self.best.value) <= 1e-15 * (1.0 + self.norm(x)):
                self.finish("stalled", self.best.value)
        else:
            current().add(Fail("overflow", "overflow"))
        if self._rule == "bound" and estimate <= self._proved.modulus * self._run.tol:
            self._test_bound(x)

    @staged
    def _test_bound(self, x: Vector) -> None:
        answer = self.project(x)
        self.nfev.store(self.nfev.value + 2)
        if self._proved.error_bound(self._model.rounded(answer)) <= self._run.tol:
            self.finish("converged", answer)

    @staged
    def _accept(self, answer: Vector, residual: float) -> None:
        if residual <= self._run.tol:
            rounded = answer if self._model.keeps_coordinates else self._model.rounded(answer)
            if not same(rounded, answer):
                residual = self._model.residual(rounded, self._counted(self._model.field_function(rounded), 1))
            if residual <= self._run.tol:
                self.finish("converged", answer, residual)

    def finish(self, status: Staged, x: Vector, residual: Staged = UNKNOWN) -> None:
        current().add(Return((status, self.nit.value, self.nfev.value, residual, *x)))
