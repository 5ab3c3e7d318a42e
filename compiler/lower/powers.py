"""Many points of one curved space. Each operation acts on all of them at once, so the code does not grow with them."""

import functools
from collections.abc import Callable, Iterable

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import norm
from hadvi.compiler.ir.builder import current, emit, outline
from hadvi.compiler.ir.entrywise import require_finite
from hadvi.compiler.ir.nodes import Quiet, Staged, Tree, Value
from hadvi.compiler.ir.staging import interpret
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower import definite
from hadvi.compiler.lower.spaces import Hyperbolic, Space
from hadvi.runtime import hyperbolic
from hadvi.runtime.arrays import EPSILON


def of(member: Space, like: Vector, name: str, count: Staged, length: Staged) -> "Power":
    """`length` is that of one point, or of a side of one matrix."""
    if isinstance(member, Hyperbolic):
        return HyperbolicPower(like, name, count, length, member)
    return MatrixPower(like, name, count, length)


class Power(Space):
    """The methods named `each_...` take any number of points, in an array of the `shape` for that number."""

    has_several_points = True

    def __init__(self, like: Vector, name: str, count: Staged, length: Staged) -> None:
        super().__init__(like, name)
        self.count, self.length = count, length

    def shape(self, count: Staged) -> list[Staged]:
        raise NotImplementedError

    def each_exp(self, x: Value, v: Value, count: Staged) -> Value:
        raise NotImplementedError

    def each_log(self, x: Value, y: Value, count: Staged) -> Value:
        raise NotImplementedError

    def each_transport(self, x: Value, y: Value, v: Value, count: Staged) -> Value:
        raise NotImplementedError

    def each_square(self, v: Value, count: Staged) -> Value:
        """Of the length of each vector."""
        raise NotImplementedError

    def each_squared_dist(self, x: Value, y: Value, count: Staged) -> Value:
        return self.each_square(self.each_log(x, y, count), count)

    def _apart(self, v: Vector) -> Value:
        return arrays.reshaped(v[0], self.shape(self.count))

    def _together(self, values: Value) -> Vector:
        return Vector([arrays.reshaped(values, [self.like[0].length])])

    def _on_all(self, operation: Callable[..., Value], *args: Vector) -> Vector:
        return self._together(operation(*map(self._apart, args), self.count))

    def exp(self, x: Vector, v: Vector) -> Vector:
        return self._on_all(self.each_exp, x, v)

    def log(self, x: Vector, y: Vector) -> Vector:
        return self._on_all(self.each_log, x, y)

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector:
        return self._on_all(self.each_transport, x, y, v)

    def longest(self, v: Vector) -> Staged:
        return emit("sqrt", arrays.reduced("max", self.each_square(self._apart(v), self.count)))


class Columns(Vector):
    """Points as the columns of a matrix. A kernel for one point runs on it, with an array for each scalar."""

    def __init__(self, matrix: Value, height: Staged, count: Staged) -> None:
        super().__init__([matrix])
        self.height, self.count = height, count

    def with_parts(self, parts: Iterable[Staged]) -> Vector:
        (matrix,) = parts
        return Columns(matrix, self.height, self.count)

    def __matmul__(self, other: Vector) -> Staged:
        return arrays.reduced("sum", self.parts[0] * other.parts[0], 0, self.count)

    def __getitem__(self, key: int | slice) -> Staged:
        """`v[-1]` or `v[:-1]`."""
        last = emit("sub", self.height, 1)
        if isinstance(key, slice):
            return Columns(arrays.subscript(self.parts[0], [(0, last), None]), last, self.count)
        return arrays.subscript(self.parts[0], [last, None], self.count)

    def appended(self, last: Staged) -> Vector:
        whole = arrays.joined([self.parts[0], arrays.reshaped(last, [1, self.count])], 0)
        return Columns(whole, emit("add", self.height, 1), self.count)


class HyperbolicPower(Power):
    """With a column for each point, NumPy's inner loops run along the points, which are usually the more."""

    def __init__(self, like: Vector, name: str, count: Staged, length: Staged, member: Hyperbolic) -> None:
        super().__init__(like, name, count, length)
        self.model, self.radius = member.model, member.radius

    def shape(self, count: Staged) -> list[Staged]:
        return [self.length, count]

    def owners(self, first: Staged) -> Staged:
        return self._together(arrays.full(self.shape(self.count), arrays.counting(first, self.count)))[0]

    def _kernel(self, name: str, doc: str, function: Callable[..., Tree], count: Staged, **points: Value) -> Value:
        def body(count: Staged, *matrices: Value) -> Value:
            block = Quiet()  # both sides of each branch are computed, and the one that is not taken may fail
            current().add(block)
            with current().inside(block.body, scoped=False):
                result: Value = function(*(Columns(matrix, self.length, count) for matrix in matrices)).parts[0]
            require_finite(Vector([result]), "overflow")
            return result

        return outline(f"{self.name}{name}", f"For each column: {doc}", body, True, count=count, **points)

    def _staged(self, operation: str) -> Callable[..., Tree]:
        return functools.partial(interpret, getattr(hyperbolic, f"{self.model}_{operation}"))

    def each_exp(self, x: Value, v: Value, count: Staged) -> Value:
        doc = "the end of the geodesic from x with velocity v."
        return self._kernel("exp", doc, self._staged("exp"), count, x=x, v=v / self.radius)

    def each_log(self, x: Value, y: Value, count: Staged) -> Value:
        def log(x: Vector, y: Vector) -> Tree:
            return self.radius * interpret(hyperbolic.straightened, self._staged("offset")(x, y))

        return self._kernel("log", "the velocity at x of the geodesic that reaches y.", log, count, x=x, y=y)

    def each_transport(self, x: Value, y: Value, v: Value, count: Staged) -> Value:
        return self._kernel("transport", "v carried from x to y.", self._staged("transport"), count, x=x, y=y, v=v)

    def each_square(self, v: Value, count: Staged) -> Value:
        return arrays.reduced("sum", v * v, 0, count)

    def _on_columns(self, operation: str, *args: Vector) -> Vector:
        columns = (Columns(self._apart(arg), self.length, self.count) for arg in args)
        return self._together(self._staged(operation)(*columns).parts[0])

    def velocity(self, x: Vector, v: Vector) -> Vector:
        return self._on_columns("velocity", x, v / self.radius)

    def turning(self, x: Vector, v: Vector, w: Vector) -> Vector:
        return self._on_columns("turning", x, v / self.radius, w)

    def grain(self, x: Vector) -> Staged:
        if self.model == "hyperboloid":
            return EPSILON * (emit("sqrt", self.count) + norm(x))
        points = Columns(self._apart(x), self.length, self.count)
        return EPSILON * norm(Vector([norm(points) / points[-1]]))


class MatrixPower(Power):
    def shape(self, count: Staged) -> list[Staged]:
        return [count, self.length, self.length]

    def owners(self, first: Staged) -> Staged:
        numbers = arrays.expanded(arrays.counting(first, self.count), [True, False, False])
        return self._together(arrays.full(self.shape(self.count), numbers))[0]

    def each_exp(self, x: Value, v: Value, count: Staged) -> Value:
        return definite.exp(x, v)

    def each_log(self, x: Value, y: Value, count: Staged) -> Value:
        return definite.log(x, y)

    def each_transport(self, x: Value, y: Value, v: Value, count: Staged) -> Value:
        return definite.transport(x, y, v)

    def each_square(self, v: Value, count: Staged) -> Value:
        return arrays.reduced("sum", arrays.reduced("sum", v * v, 2), 1, count)

    def each_squared_dist(self, x: Value, y: Value, count: Staged) -> Value:
        return definite.squared_dist(x, y, count)

    def grain(self, x: Vector) -> Staged:
        return definite.grain(self._apart(x))

    def velocity(self, x: Vector, v: Vector) -> Vector:
        return self._together(definite.velocity(self._apart(x), self._apart(v)))

    def turning(self, x: Vector, v: Vector, w: Vector) -> Vector:
        return self._together(definite.turning(self._apart(v), self._apart(w)))

    def tangent_part(self, v: Vector) -> Vector:
        return self._together(definite.symmetric(self._apart(v)))
