"""What a method may say, and the part of the loop that all methods share: stopping, watching, the best point."""

import math
from dataclasses import dataclass
from typing import Any

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import same
from hadvi.compiler.ir.builder import Cell, current, invoke
from hadvi.compiler.ir.nodes import Comment, Fail, Return, Value
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.proved import Proved

_PATIENCE = 100  # iterations without a better point between tests for a standstill
UNKNOWN = -1.0  # a residual that has not been computed


@dataclass(frozen=True)
class Run:
    """The arguments of one solve."""

    tol: Any
    max_iter: Any
    monitor: Value
    watching: Any
    solution: Vector | None  # set under the `error` rule


class Vocabulary:
    def __init__(self, model: Model, proved: Proved, run: Run, start: Vector) -> None:
        self._proved, self._rule = proved, model.problem.stopping.rule
        self._model, self._space, self._run = model, model.context.space, run
        self.exp, self.log, self.transport = self._space.exp, self._space.log, self._space.transport
        self.cut, self.project, self.implicit_step = self._space.cut, model.set.project, model.set.implicit_step
        self.nit, self.nfev, self.best = Cell("nit", 0), Cell("nfev", 0), Cell("best", start)
        self._least, self._idle = Cell("least_gap", math.inf), Cell("idle", 0)

    def field(self, x: Vector) -> Vector:
        """Asked twice for one point, it is evaluated once."""

        def evaluate() -> Vector:
            value = self._model.field(x)
            self.nfev.store(self.nfev.value + 1)
            return value

        return current().memo((self, x.parts), evaluate)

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
        """y = project(exp(x, -v)), and the normal log(y, x) - transport(v): exactly zero if nothing was projected."""
        trial = self.exp(x, -v)
        y = self.project(trial)
        if self._space.flat:
            return y, trial - y
        return y, arrays.zeros_like(v) if same(y, trial) else self.log(y, x) - self.transport(x, y, v)

    @staged
    def begin(self, k: int, x: Vector) -> None:
        """Starts an iteration whose main iterate is x."""
        run = self._run
        self.nit.store(k)
        if run.watching and invoke(run.monitor, "watch", k, self.nfev.value, *x, like=True):
            self.finish("stopped", x)
        if run.solution is not None and self.dist(x, run.solution) <= run.tol:
            self.finish("converged", x)
        if k == run.max_iter:
            self.finish("max_iterations", x)

    @staged
    def check(self, x: Vector, gap: float, step: float) -> None:
        """`gap` is how far a step of this size moved from x, so `gap/step` estimates the residual."""
        current().add(Comment("Keep the best point, and compute the residual only when its estimate is small."))
        estimate = gap / step
        if estimate < self._least.value:
            self._least.store(estimate)
            self.best.store(x)
        elif estimate < math.inf:
            self._idle.store(self._idle.value + 1)
            if self._idle.value % _PATIENCE == 0 and self.dist(x, self.best.value) <= 1e-15:
                self.finish("stalled", x)
        else:
            current().add(Fail("overflow", "overflow"))
        if self._rule == "residual" and estimate <= 2.0 * self._run.tol:
            self._test_residual(x)
        if self._rule == "bound" and estimate <= self._proved.modulus * self._run.tol:
            self._test_bound(x)

    @staged
    def _test_bound(self, x: Vector) -> None:
        answer = self.project(x)
        self.nfev.store(self.nfev.value + 2)
        if self._proved.error_bound(self._model.rounded(answer)) <= self._run.tol:
            self.finish("converged", answer)

    @staged
    def _test_residual(self, x: Vector) -> None:
        answer = self.project(x)
        residual = self._model.residual(answer, self.field(x) if same(answer, x) else self.field(answer))
        if not self._model.keeps_coordinates and residual <= self._run.tol:
            rounded = self._model.rounded(answer)
            if not same(rounded, answer):
                residual = self._model.residual(rounded, self.field(rounded))
        if residual <= self._run.tol:
            self.finish("converged", answer, residual)

    def finish(self, status: Any, x: Vector, residual: Any = UNKNOWN) -> None:
        current().add(Return((status, self.nit.value, self.nfev.value, residual, *x)))
