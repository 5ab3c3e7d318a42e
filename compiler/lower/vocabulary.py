"""The methods' vocabulary as code."""

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import same
from hadvi.compiler.ir.builder import current, emit
from hadvi.compiler.ir.nodes import Comment, Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.newton import Newton
from hadvi.compiler.lower.prox import Prox
from hadvi.compiler.lower.stopping import DistanceTest, Stopping

_REACH = 2.0


class StagedVocabulary:
    def __init__(self, stopping: Stopping, start: Vector) -> None:
        model = stopping.model
        self._model, self._space, self._stopping = model, model.context.space, stopping
        self.exp, self.log, self.transport = self._space.exp, self._space.log, self._space.transport
        self.cut, self.project, self.implicit_step = self._space.cut, model.set.project, model.set.implicit_step
        self._newton, self._prox = Newton(model), Prox(model)
        self.normal, self.is_curved = self._newton.normal, not self._space.flat
        self.has_bifunction = model.problem.bifunction is not None
        self.begin, self._counted = stopping.begin, stopping.counted
        self._test_distance = DistanceTest(stopping, self._newton, start)

    def field(self, x: Vector) -> Vector:
        """Asked twice for one point, it is evaluated once."""

        def evaluate() -> Vector:
            self._stopping.asks_at(x)
            return self._counted(self._model.field(x), 1)

        return current().memo((self, x.parts), evaluate)

    def prox(self, at: Vector, centre: Vector, size: float) -> Vector:
        if self.has_bifunction:
            self._stopping.asks_at(at)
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
            self._stopping.asks_at(y)
            return y, self._counted(model.field_function(y), 1)

        return current().recovering(lambda: (x, self._counted(model.field_function(x), 1)), moved)

    @staged
    def shortened(self, v: Vector, length: float) -> tuple[Vector, float]:
        """On a curved space, errors grow exponentially with the length of a step."""
        if self.is_curved and length > _REACH:
            allowed = _REACH
            if self._space.has_several_points:  # each may go that far
                allowed = min(length, _REACH * arrays.norm(v) / self._space.longest(v))
            return (allowed / length) * v, allowed
        return v, length

    @staged
    def require_progress(self, step: float, defined: bool) -> None:
        if step < 1e-200:
            self._stopping.stand_still("stalled" if defined else "undefined")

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
    def check(self, x: Vector, gap: float, step: float) -> None:
        current().add(Comment("Keep the best point, and compute the residual only when its estimate is small."))
        stopping, estimate = self._stopping, gap / step
        stopping.rank(x, estimate)
        if stopping.rule == "residual" and estimate <= 2.0 * stopping.run.tol:
            answer = self.project(x)
            residual = self._model.residual(answer, self.field(x) if same(answer, x) else self.field(answer))
            if residual <= stopping.run.tol:
                stopping.accept(answer, residual)

    @staged
    def is_within_tolerance(self, residual: float) -> bool:
        tol: float = self._stopping.run.tol
        return residual <= tol

    @staged
    def judge(self, k: int, x: Vector, Fx: Vector, step: float, stride: float) -> float:
        stopping = self._stopping
        stopping.begin(k, x, may_end=False)
        residual: float = self._model.residual(x, Fx)
        stopping.rank(x, residual)
        if stopping.rule == "residual":
            self._test_distance(k, x, Fx, residual, step, stride)
        if k == stopping.run.max_iter:
            stopping.finish("max_iterations", stopping.best.value)
        return residual
