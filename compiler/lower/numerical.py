"""Geometry without a closed form: the geodesic, transport and Jacobi equations, from the Christoffel symbols."""

from collections.abc import Callable, Sequence
from functools import cached_property

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, V, X
from hadvi.compiler.geometry.curvature import christoffel, derivative
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import pack, unpack
from hadvi.compiler.ir.builder import current, external, labelled, reference, state
from hadvi.compiler.ir.nodes import Staged, Tree, Value
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import Binding
from hadvi.compiler.lower.spaces import Space
from hadvi.dsl.terms import Expr
from hadvi.runtime import geodesics

_Rates = Callable[[Sequence[Vector]], Sequence[Vector]]


class Numerical(Space):
    def __init__(self, like: Vector, name: str, block: Block, constants: Lowering) -> None:
        super().__init__(like, name)
        assert block.chart.formulas
        self.block, self.constants, self.formulas = block, constants, block.chart.formulas
        self.symbols = christoffel(self.formulas.metric, self.formulas.coordinates)

    def exp(self, x: Vector, v: Vector) -> Vector:
        return self._call(geodesics.geodesic_exp, self._geodesic(), self._frame(), pack(x), pack(v))

    def log(self, x: Vector, y: Vector) -> Vector:
        doc = "Midpoint steps for a geodesic and its Jacobi fields."
        jacobi = self._leap("jacobi", doc, 2 + 2 * len(x), self._jacobi_rates)
        return self._call(
            geodesics.geodesic_log, self._geodesic(), jacobi, self._frame(), self._recent, pack(x), pack(y)
        )

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector:
        leap = self._leap("transport", "Midpoint steps for a geodesic and a vector carried along it.", 3, self._carry)
        return self._call(geodesics.geodesic_transport, leap, self._frame(), pack(x), pack(self.log(x, y)), pack(v))

    def velocity(self, x: Vector, v: Vector) -> Vector:
        bindings = {X: Binding(x, self.block.shape), V: Binding(v, self.block.shape)}
        return self.constants.extended(bindings).vector(self.block.chart.pull, True)

    @cached_property
    def _recent(self) -> Value:
        result: Value = state(geodesics.no_geodesics, name="recent_geodesics")
        return result

    def _call(self, function: Callable[..., Tree], *args: Value) -> Vector:
        return unpack(external(function, *args, like=arrays.array()), self.like)

    def _frame(self) -> Value:
        def body(x: Value) -> Value:
            point, n = Binding(unpack(x, self.like), self.block.shape), len(self.like)
            columns = (Binding(Vector(float(i == j) for i in range(n)), self.block.shape) for j in range(n))
            rows = zip(
                *(self.constants.extended({X: point, V: v}).vector(self.block.chart.push, True) for v in columns),
                strict=True,
            )
            return arrays.stack([arrays.stack(row) for row in rows])

        doc = "The Cholesky factor of the metric."
        return reference(current().program.define(f"{self.name}frame", doc, body, x=arrays.array()))

    def _geodesic(self) -> Value:
        return self._leap("geodesic", "Midpoint steps for a geodesic.", 2, self._carry)

    def _leap(self, name: str, doc: str, vectors: int, rates: _Rates) -> Value:
        n = len(self.like)

        def joined_rates(now: Vector) -> Vector:
            return join(rates([now[i * n : (i + 1) * n] for i in range(vectors)]))

        def body(state: Value, step: Staged, count: Staged) -> Value:
            return _midpoint_steps(
                labelled("start", unpack(state, join([self.like] * vectors))), step, count, joined_rates
            )

        return reference(
            current().program.define(f"{self.name}{name}_leap", doc, body, state=arrays.array(), step=0.0, count=0)
        )

    def _evaluated(self, matrices: Sequence[Expr], x: Vector) -> list[list[Vector]]:
        lowering = self.constants.extended(dict(zip(self.formulas.coordinates, map(Binding, x), strict=True)))
        rows = (sp.Matrix(matrix).xreplace(self.formulas.constants).tolist() for matrix in matrices)
        return [[Vector(map(lowering.scalar, row)) for row in matrix] for matrix in rows]

    def _connection(self, matrices: Sequence[Expr], x: Vector, v: Vector) -> list[Vector]:
        """Row k is v'M for the k-th matrix."""
        return [Vector(row @ v for row in matrix) for matrix in self._evaluated(matrices, x)]

    def _carry(self, state: Sequence[Vector]) -> list[Vector]:
        x, v = state[:2]
        connection = self._connection(self.symbols, x, v)
        return [v, *(-Vector(row @ w for row in connection) for w in state[1:])]

    def _jacobi_rates(self, state: Sequence[Vector]) -> list[Vector]:
        (x, v), n = state[:2], len(self.like)
        connection = self._connection(self.symbols, x, v)
        slopes = (
            [derivative(matrix, coordinate) for coordinate in self.formulas.coordinates] for matrix in self.symbols
        )
        tides = [Vector(row @ v for row in self._connection(matrices, x, v)) for matrices in slopes]
        fields = zip(state[2 : 2 + n], state[2 + n :], strict=True)
        pulls = [
            -Vector(tide @ j + 2.0 * (row @ dj) for tide, row in zip(tides, connection, strict=True))
            for j, dj in fields
        ]
        return [*self._carry(state[:2]), *state[2 + n :], *pulls]


@staged
def _midpoint_steps(start: Vector, step: float, count: int, rates: Callable[[Vector], Vector]) -> Value:
    before = change = arrays.zeros_like(start)
    weight = step
    for _ in range(count):
        now = start + change
        before, change, weight = change, before + weight * rates(now), 2.0 * step
    return pack(change)
