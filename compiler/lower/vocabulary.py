"""The methods' vocabulary as code."""

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import same
from hadvi.compiler.ir.builder import current
from hadvi.compiler.ir.nodes import Comment, Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.prox import Prox
from hadvi.compiler.lower.stopping import Stopping


class StagedVocabulary:
    def __init__(self, stopping: Stopping) -> None:
        model = stopping.model
        self._model, self._space, self._stopping = model, model.context.space, stopping
        self.exp, self.log, self.transport = self._space.exp, self._space.log, self._space.transport
        self.cut, self.project, self.implicit_step = self._space.cut, model.set.project, model.set.implicit_step
        self._prox, self.is_curved = Prox(model), not self._space.flat
        self.has_bifunction = model.problem.bifunction is not None
        self.begin, self._counted = stopping.begin, stopping.counted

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
