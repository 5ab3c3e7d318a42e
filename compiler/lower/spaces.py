"""The model spaces as operations on vectors. Tangent vectors are in orthonormal frames everywhere."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import LongVector, norm, pack, unpack
from hadvi.compiler.ir.builder import current, emit, external, outline, reference
from hadvi.compiler.ir.nodes import Staged, Tree, Value
from hadvi.compiler.ir.staging import interpret, staged
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower import definite
from hadvi.runtime import hyperbolic
from hadvi.runtime.arrays import EPSILON

_TRUSTED_LENGTH = 1.0  # beyond it, a geodesic has turned well away from its first direction


class Space:
    """`like` has the parts of a point, which are also those of a tangent vector."""

    flat = False
    has_several_points = False  # under one name
    horizon = math.inf  # a geodesic this long has reached its limit direction, to rounding error

    def __init__(self, like: Vector, name: str) -> None:
        self.like, self.name = like, name

    def exp(self, x: Vector, v: Vector) -> Vector:
        raise NotImplementedError

    def log(self, x: Vector, y: Vector) -> Vector:
        raise NotImplementedError

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector:
        raise NotImplementedError

    def velocity(self, x: Vector, v: Vector) -> Vector:
        """How fast the coordinates of x change along v."""
        raise NotImplementedError

    def turning(self, x: Vector, v: Vector, w: Vector) -> Vector:
        """The covariant derivative along v of the field whose components are w everywhere. A scalar fills a part."""
        return Vector(0.0 for _ in w)

    def tangent_part(self, v: Vector) -> Vector:
        """Of any vector with these parts. A tangent vector of `spd` is a symmetric matrix."""
        return v

    def owners(self, first: Staged) -> Value:
        """A number from `first` for each entry. Those of one point among many share theirs."""
        return arrays.counting(first, arrays.length_of(self.like))

    def dist(self, x: Vector, y: Vector) -> Staged:
        return norm(self.log(x, y))

    def grain(self, x: Vector) -> Staged:
        """About how far rounding its coordinates moves x."""
        return EPSILON * norm(x)

    def longest(self, v: Vector) -> Staged:
        """The length that curvature sees: of several points, that of the one which moves most."""
        return norm(v)

    @staged
    def retract(self, x: Vector, v: Vector) -> Vector:
        """A point in the direction v, for a search that trusts a linear model."""
        length = self.longest(v)
        return self.exp(x, v if self.flat or length <= _TRUSTED_LENGTH else (_TRUSTED_LENGTH / length) * v)

    def cut(self, z: Vector, y: Vector, normal: Vector) -> Vector:
        """The point nearest to z of the half-space {x : <normal, log(y, x)> <= 0}."""
        doc = "The point nearest to z with <normal, log(y, point)> <= 0, by projected gradient steps."
        return outline(f"{self.name}cut", doc, self._cut_by_descent, z=z, y=y, normal=normal)

    @staged
    def _cut_by_descent(self, z: Vector, y: Vector, normal: Vector) -> Vector:
        w = self.log(y, z)
        if normal @ w <= 0:
            return z
        unit = normal / norm(normal)
        w = w - (unit @ w) * unit
        previous, previous_slope, step = w, arrays.zeros_like(w), 1.0
        for _ in range(50):
            point = self.exp(y, w)
            pull, back = self.log(point, z), self.log(point, y)
            distance = norm(pull)
            if distance == 0:
                break
            # The adjoint of exp's derivative is exp's derivative along the reversed geodesic.
            nudge = (1e-5 / distance) * pull
            slope = self.log(y, self.exp(point, back - nudge)) - self.log(y, self.exp(point, back + nudge))
            slope = (0.5e5 * distance) * (slope - (unit @ slope) * unit)
            if norm(slope) <= 1e-9 * distance:
                break
            move, change = w - previous, slope - previous_slope
            step = min(1.0, (move @ change) / (change @ change)) if move @ change > 0 else step / (1.0 + norm(slope))
            previous, previous_slope, w = w, slope, w - step * slope
        return self.exp(y, w)

    def packed(self, name: str) -> Value:
        """exp or log on whole arrays, for the runtime to call."""

        def body(x: Value, other: Value) -> Value:
            return pack(getattr(self, name)(unpack(x, self.like), unpack(other, self.like)))

        doc = f"{name} with each point or vector in one array."
        return reference(
            current().program.define(f"{self.name}packed_{name}", doc, body, x=arrays.array(), other=arrays.array())
        )


class Flat(Space):
    flat = True

    def exp(self, x: Vector, v: Vector) -> Vector:
        return x + v

    def log(self, x: Vector, y: Vector) -> Vector:
        return y - x

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector:
        return v

    def velocity(self, x: Vector, v: Vector) -> Vector:
        return v

    @staged
    def cut(self, z: Vector, y: Vector, normal: Vector) -> Vector:
        excess, size = normal @ (z - y), normal @ normal
        return z - (excess / size) * normal if excess > 0 and size > 0 else z


class Hyperbolic(Space):
    def __init__(self, like: Vector, name: str, model: str, radius: Staged, inline: bool) -> None:
        """With `inline`, the runtime's kernels are staged on long vectors too, for a target without a copy of them."""
        super().__init__(like, name)
        self.model, self.radius, self.horizon, self.inline = (model, radius, 40.0 * radius, inline)

    def _kernel(self, function: Callable[..., Tree], *args: Vector) -> Vector:
        if self.like.unrolled:
            result: Vector = interpret(function, *args)
            return result
        if self.inline:
            return unpack(pack(interpret(function, *map(LongVector, args))), self.like)
        return Vector([external(function, *map(pack, args), like=self.like[0])])

    def _model_kernel(self, operation: str, *args: Vector) -> Vector:
        return self._kernel(getattr(hyperbolic, f"{self.model}_{operation}"), *args)

    def exp(self, x: Vector, v: Vector) -> Vector:
        doc = "The end of the geodesic from x with velocity v."
        return outline(f"{self.name}exp", doc, lambda x, v: self._model_kernel("exp", x, v / self.radius), x=x, v=v)

    def retract(self, x: Vector, v: Vector) -> Vector:
        """In the half-space, level geodesics sink, and would never get far sideways."""
        if self.model != "half_space" or not x.unrolled:
            return super().retract(x, v)
        rise = emit("clip", v[-1] / self.radius, -_TRUSTED_LENGTH, _TRUSTED_LENGTH)
        return Vector([*(x[:-1] + (x[-1] / self.radius) * v[:-1]), x[-1] * emit("exp", rise)])

    def offset(self, x: Vector, y: Vector) -> Vector:
        doc = "The direction from x to y, times the sinh of their distance at unit curvature."
        return outline(f"{self.name}offset", doc, functools.partial(self._model_kernel, "offset"), x=x, y=y)

    def log(self, x: Vector, y: Vector) -> Vector:
        return self.radius * self._kernel(hyperbolic.straightened, self.offset(x, y))  # type: ignore[no-any-return]

    @staged
    def dist(self, x: Vector, y: Vector) -> Staged:
        return self.radius * math.asinh(norm(self.offset(x, y)))

    def grain(self, x: Vector) -> Staged:
        if self.model == "hyperboloid":
            return EPSILON * self.radius * (1.0 + norm(x))
        return EPSILON * self.radius * norm(x) / (x if x.unrolled else LongVector(x))[-1]

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector:
        doc = "Carry v along the geodesic from x to y."
        return outline(f"{self.name}transport", doc, functools.partial(self._model_kernel, "transport"), x=x, y=y, v=v)

    def velocity(self, x: Vector, v: Vector) -> Vector:
        return self._model_kernel("velocity", x, v / self.radius)

    def turning(self, x: Vector, v: Vector, w: Vector) -> Vector:
        return self._model_kernel("turning", x, v / self.radius, w)

    def cut(self, z: Vector, y: Vector, normal: Vector) -> Vector:
        doc = "The point nearest to z with <normal, log(y, point)> <= 0."
        return outline(f"{self.name}cut", doc, self._drop_perpendicular, z=z, y=y, normal=normal)

    @staged
    def _drop_perpendicular(self, z: Vector, y: Vector, normal: Vector) -> Vector:
        offset = self.offset(y, z)
        excess, size = normal @ offset, normal @ normal
        if excess <= 0 or size == 0:
            return z
        foot = (offset - (excess / size) * normal) / math.sqrt(1.0 + excess * excess / size)
        return self.exp(y, self.radius * self._kernel(hyperbolic.straightened, foot))


class PositiveDefinite(Space):
    horizon = 60.0

    def __init__(self, like: Vector, name: str, side: Staged) -> None:
        super().__init__(like, name)
        self.side = side

    def _matrix(self, v: Vector) -> Value:
        return arrays.reshaped(v[0], [self.side, self.side])

    def _on_matrices(self, operation: Callable[..., Value], *args: Vector) -> Vector:
        return Vector([arrays.reshaped(operation(*map(self._matrix, args)), [self.like[0].length])])

    def exp(self, x: Vector, v: Vector) -> Vector:
        return self._on_matrices(definite.exp, x, v)

    def log(self, x: Vector, y: Vector) -> Vector:
        return self._on_matrices(definite.log, x, y)

    def dist(self, x: Vector, y: Vector) -> Staged:
        return emit("sqrt", arrays.subscript(definite.squared_dist(self._matrix(x), self._matrix(y), 1), [0]))

    def grain(self, x: Vector) -> Staged:
        return definite.grain(self._matrix(x))

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector:
        return self._on_matrices(definite.transport, x, y, v)

    def velocity(self, x: Vector, v: Vector) -> Vector:
        return self._on_matrices(definite.velocity, x, v)

    def turning(self, x: Vector, v: Vector, w: Vector) -> Vector:
        return self._on_matrices(definite.turning, v, w)

    def tangent_part(self, v: Vector) -> Vector:
        return self._on_matrices(definite.symmetric, v)


class Product(Space):
    def __init__(self, factors: Sequence[Space], name: str) -> None:
        super().__init__(join(factor.like for factor in factors), name)
        self.has_several_points = any(factor.has_several_points for factor in factors)
        ends = list(itertools.accumulate(len(factor.like) for factor in factors))
        self.factors = [(factor, slice(end - len(factor.like), end)) for factor, end in zip(factors, ends, strict=True)]

    def exp(self, x: Vector, v: Vector) -> Vector:
        return join(factor.exp(x[part], v[part]) for factor, part in self.factors)

    def retract(self, x: Vector, v: Vector) -> Vector:
        return join(factor.retract(x[part], v[part]) for factor, part in self.factors)

    def log(self, x: Vector, y: Vector) -> Vector:
        return join(factor.log(x[part], y[part]) for factor, part in self.factors)

    def dist(self, x: Vector, y: Vector) -> Staged:
        return norm(Vector(factor.dist(x[part], y[part]) for factor, part in self.factors))

    def longest(self, v: Vector) -> Staged:
        if not self.has_several_points:
            return norm(v)
        return norm(Vector(factor.longest(v[part]) for factor, part in self.factors))

    def grain(self, x: Vector) -> Staged:
        return norm(Vector(factor.grain(x[part]) for factor, part in self.factors))

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector:
        return join(factor.transport(x[part], y[part], v[part]) for factor, part in self.factors)

    def velocity(self, x: Vector, v: Vector) -> Vector:
        return join(factor.velocity(x[part], v[part]) for factor, part in self.factors)

    def turning(self, x: Vector, v: Vector, w: Vector) -> Vector:
        return join(factor.turning(x[part], v[part], w[part]) for factor, part in self.factors)

    def tangent_part(self, v: Vector) -> Vector:
        return join(factor.tangent_part(v[part]) for factor, part in self.factors)


def product(factors: Sequence[Space], name: str) -> Space:
    if len(factors) == 1:
        return factors[0]
    return Flat(join(f.like for f in factors), name) if all(f.flat for f in factors) else Product(factors, name)
