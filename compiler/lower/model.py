"""The problem's own operations: the field, the set, and the way into the model space and out of it."""

import functools
import math
from collections.abc import Mapping, Sequence

import sympy as sp

from hadvi.compiler.analysis.conditions import POINT_TOLERANCE
from hadvi.compiler.analysis.pieces import FeasibleSet
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, labelled, outline
from hadvi.compiler.ir.nodes import Fail, Guard, Staged, Value, walk
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower.conditions import Conditions
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import Binding
from hadvi.compiler.lower.interior import Interior
from hadvi.compiler.lower.kinks import Kinks
from hadvi.compiler.lower.projection import Projector
from hadvi.compiler.symbolic.calculus import on_entries
from hadvi.dsl import tensor
from hadvi.dsl.problem import BASE_POINT, Factor, Located, Problem
from hadvi.dsl.tensor import AXES, Tensor, named
from hadvi.dsl.terms import Apply, Entry, Expr, Larger, Select, Smaller, depends, fresh_index

_FIELD_DOC = "The field, as components in an orthonormal frame."
_MOST_IN_PLACE = 40  # statements; a longer field gains little from buffers, and each copy of it lengthens a C build


def domain_text(problem: Problem) -> str:
    """What a point must satisfy, in words."""
    texts = []
    for factor in problem.factors:
        name = factor.variables[0].symbol.name + ("[i]" if factor.member else "")
        ready = {
            "positive": f"{name} > 0",
            "hyperboloid": f"the last entry of {name} equal to sqrt(1 + the sum of the other squares)",
            "poincare_ball": f"norm({name}) < 1",
            "upper_half_space": f"the last entry of {name} positive",
            "spd": f"{name} symmetric and positive definite",
        }
        texts += [ready[factor.kind]] if factor.kind in ready else [relation.span.text for relation in factor.domain]
    return " and ".join(dict.fromkeys(texts)) or "a finite metric"


def _conditions(factor: Factor) -> list[Tensor]:
    if not factor.member:
        return _conditions_at(factor, factor.point)
    index = fresh_index()
    each = _conditions_at(factor, tensor.row_of(factor.shaped(factor.point), index))
    return [tensor.over(condition, index, sp.S.One, factor.form[0]) for condition in each]


def _conditions_at(factor: Factor, x: Tensor) -> list[Tensor]:
    n = x.shape[0]
    match factor.kind:
        case "positive":
            return [x.map(lambda entry: entry > 0)]
        case "hyperboloid":
            time = sp.sqrt(1 + tensor.dot(x.segment(0, n - 1), x.segment(0, n - 1)))
            return [Tensor(sp.Abs(x.at(n) - time, evaluate=False) < POINT_TOLERANCE * time)]
        case "poincare_ball" | "upper_half_space":
            return [Tensor(x.at(n) > 0 if factor.kind == "upper_half_space" else tensor.dot(x, x) < 1)]
        case "spd":
            scale = x.at(AXES[0], AXES[0]) * x.at(AXES[1], AXES[1])
            return [Tensor((x.body - tensor.transpose(x).body) ** 2 <= POINT_TOLERANCE**2 * scale, x.shape)]
    return [Tensor(relation.left.body < relation.right.body, relation.excess.shape) for relation in factor.domain]


class Model:
    def __init__(self, translator: Translator, feasible: FeasibleSet, traps: bool = True) -> None:
        """`traps` says that the target's arithmetic fails where it has no finite result."""
        self.translator, self.feasible, self.geometry = translator, feasible, translator.geometry
        self.context, self.problem = Context(translator.geometry, traps), translator.problem
        self.conditions = Conditions(self.context, translator, feasible)
        self.set = Projector(self.context, translator, feasible)
        self.kinks = Kinks(self.context, translator)
        self.like = self.context.space.like
        self.rank = len(self.problem.point_shape)

    def constant(self, value: Tensor) -> Tensor:
        return self.translator.in_model(self.translator.resolved(value))

    def field(self, x: Vector) -> Vector:
        """A short one on arrays is written in place, where it can share the loop's buffers."""
        if x.unrolled:
            return self.field_function(x)
        function = self.context.program.define("field", _FIELD_DOC, self._field, u=x)
        return self._field(x) if len(list(walk(function.body))) <= _MOST_IN_PLACE else self.field_function(x)

    def field_inside_chart(self, x: Vector) -> Vector:
        """It fails where the model reaches beyond the chart."""
        if not all(block.chart.is_onto for block in self.geometry.blocks):
            self.checked_from_model(x, clamp=False)
        return self.field_function(x)

    def field_function(self, x: Vector) -> Vector:
        return outline("field", _FIELD_DOC, self._field, u=x)

    def _field(self, x: Vector) -> Vector:
        if self.kinks.has_ties:  # values beside x must not stand in for one that x lacks
            self.conditions.require(self.context.at(x), self.conditions.of_field)
        return self.kinks.field(self.formula, x)

    def formula(self, x: Vector) -> Vector:
        """The field, but for its ties."""
        here = self.context.at(x)
        field = self.context.vector(here, self.translator.field)
        self.conditions.require(here, self.conditions.of_field)
        risky = [
            node for value in self.translator.field.values() for node in value.body.atoms(sp.Function, sp.Pow, Apply)
        ]
        if not self.context.traps and any(
            not (node.is_Pow and node.exp.is_Integer and node.exp > 0) and not node.is_number for node in risky
        ):
            _require_value(field, x)
        return field

    def with_twin(self, x: Vector, twin: Vector) -> Lowering:
        """A lowering at x in which the twins of the variables are those of another point."""
        bindings = self._variable_bindings(self._user_point(twin))
        return self.context.at(x).extended({v.twin.symbol: bindings[v.symbol] for v in self.problem.variables})

    def _at_pair(self, x: Vector, y: Vector) -> Lowering:
        lowering = self.with_twin(y, x)
        self.conditions.require(lowering, self.conditions.of_bifunction)
        return lowering

    def bifunction(self, x: Vector, y: Vector) -> Staged:
        return self._at_pair(x, y).scalar(self.translator.in_model(Tensor(self.translator.exchanged_bifunction)).body)

    def second_slope(self, x: Vector, y: Vector) -> Vector:
        """The gradient of S(x, .) at y."""
        return self.context.vector(self._at_pair(x, y), self.translator.second_slope)

    def residual(self, x: Vector, field: Vector) -> Staged:
        return outline("residual", "dist(x, project(exp(x, -F))).", self._finite_residual, x=x, F=field)

    @staged
    def _finite_residual(self, x: Vector, field: Vector) -> Staged:
        if not arrays.finite(field):
            current().add(Fail("undefined", "the field is not finite"))
        return self.set.residual(x, field)

    def shape(self) -> tuple[Staged, ...]:
        return tuple(map(self.context.constants.integer, self.problem.point_shape))

    def parts(self, array: Value) -> list[Binding]:
        """Each factor's part of a caller's array."""
        shapes, integer = [factor.point.shape for factor in self.problem.factors], self.context.constants.integer
        if len(shapes) == 1 and len(shapes[0]) == 2:
            return [Binding(array, shapes[0])]
        if self.rank > 1:
            array = labelled(array.name, arrays.reshaped(array, [integer(shapes[0][0])]))
        likes = [
            Vector([Value() for _ in range(s[0])] if self._unrolled(f) else [arrays.array(1, integer(sp.Mul(*s)))])
            for f, s in enumerate(shapes)
        ]
        flat, bindings = iter(labelled(array.name, arrays.unpack(array, join(likes)))), []
        for like, shape in zip(likes, shapes, strict=True):
            part = Vector(next(flat) for _ in like)
            value = (
                part
                if like.unrolled
                else part[0]
                if len(shape) == 1
                else arrays.reshaped(part[0], [*map(integer, shape)])
            )
            bindings.append(Binding(value, shape))
        return bindings

    def _unrolled(self, factor: int) -> bool:
        return all(block.unrolled for block in self.geometry.of_factor(factor))

    def _variable_bindings(self, parts: Sequence[Binding | None]) -> dict[Expr, Binding]:
        bindings = {}
        for factor, part in zip(self.problem.factors, parts, strict=True):
            for place, variable in enumerate(factor.variables if part else ()):
                assert part
                bindings[variable.symbol] = part if variable.shape else Binding(part.value[place])
        return bindings

    def _bound(self, lowering: Lowering, factor: int, value: Tensor) -> Binding:
        return Binding(lowering.vector(value, True) if self._unrolled(factor) else lowering.array(value), value.shape)

    def _array(self, parts: Sequence[Binding]) -> Value:
        if len(parts) == 1 and len(parts[0].shape) == 2:
            matrix: Value = parts[0].value
            return matrix
        length = self.context.constants.integer
        flat = (
            p.value
            if isinstance(p.value, Vector)
            else Vector([p.value if len(p.shape) == 1 else arrays.reshaped(p.value, [length(sp.Mul(*p.shape))])])
            for p in parts
        )
        whole = arrays.pack(join(flat))
        return whole if self.rank == 1 else arrays.reshaped(whole, self.shape())

    def _require_domain(self, parts: Sequence[Binding | None]) -> Lowering:
        lowering = self.context.constants.extended(self._variable_bindings(parts))
        conditions = (
            c for factor, part in zip(self.problem.factors, parts, strict=True) if part for c in _conditions(factor)
        )
        _require(functools.reduce(functools.partial(emit, "and"), map(lowering.everywhere, conditions), True))
        if any(part and factor.kind == "chart" for factor, part in zip(self.problem.factors, parts, strict=True)):
            self.conditions.require(lowering, self.conditions.of_chart)
        return lowering

    def to_model(self, parts: Sequence[Binding | None]) -> Vector:
        """A factor without a part gets its chart's base point."""
        lowering = self._require_domain(parts)
        points = {b: b.forward(b.coordinates if parts[b.factor] else b.chart.base) for b in self.geometry.blocks}
        u = labelled("u", self.context.vector(lowering, points))
        if any(block.chart.formulas for block in self.geometry.blocks):
            _require(arrays.finite(u))
        return u

    def _user_point(self, u: Vector, clamp: bool = False) -> list[Binding]:
        def coordinates(block: Block) -> Tensor:
            x, bounds = block.backward(block.point), self.feasible.bounds.get(block) if clamp else None
            if bounds is None:
                return x
            return Tensor(_clamped(x.body, bounds.low.body, bounds.high.body), x.shape)

        return self._by_factor(self.context.at(u), {block: coordinates(block) for block in self.geometry.blocks})

    def _by_factor(self, lowering: Lowering, values: Mapping[Block, Tensor]) -> list[Binding]:
        wholes = (
            self.geometry.assemble((b, values[b]) for b in self.geometry.of_factor(f))
            for f in range(len(self.problem.factors))
        )
        return [self._bound(lowering, factor, whole) for factor, whole in enumerate(wholes)]

    def from_model(self, u: Vector) -> Value:
        return self._array(self._user_point(u))

    def checked_from_model(self, u: Vector, clamp: bool) -> Value:
        """Fails if floats cannot hold the point. With `clamp`, rounding cannot put it beyond a bound."""
        parts = self._user_point(u, clamp)
        array = self._array(parts)
        _require(arrays.finite(join(p.value if isinstance(p.value, Vector) else Vector([p.value]) for p in parts)))
        if all(block.chart.is_onto for block in self.geometry.blocks):
            built_in = ("hyperboloid", "spd")  # their conditions hold by construction
            self._require_domain(
                [None if f.kind in built_in else p for f, p in zip(self.problem.factors, parts, strict=True)]
            )
        else:  # the model reaches beyond the chart, where the formula for x may still give a number
            _require(emit("le", arrays.norm(self.to_model(parts) - u), 1e-6 * (1.0 + arrays.norm(u))))
        return array

    @property
    def keeps_coordinates(self) -> bool:
        """Whether the model's coordinates are the user's own, so that no rounding lies between them."""
        maps = (block.chart.forward for block in self.geometry.blocks)
        return all(
            isinstance(e, Entry) and e.args[0].is_Symbol
            for m in maps
            for e in (m.body.args[1:] if isinstance(m.body, Select) else [m.body])
        )

    def rounded(self, u: Vector) -> Vector:
        doc = "The point that the user's coordinates of u stand for, once they are rounded."
        return outline("rounded", doc, lambda u: self.to_model(self._user_point(u, clamp=True)), u=u)

    def given_point(self, given: Sequence[Located | None], what: str) -> Vector:
        """A point that the file gives."""
        constants, checks = self.context.constants, self.context.checks
        span = next((part.span for part in given if part), None)
        for factor, part in zip(self.problem.factors, given, strict=True):
            if part:
                fits = sp.And(*(sp.Eq(a, b) for a, b in zip(part.value.shape, factor.point.shape, strict=True)))
                checks.require(
                    constants.holds(fits), part.span, f"the {what} does not fit these sizes", "give one that does"
                )
        if span is None:
            return self.to_model([None] * len(given))
        guard = Guard(None)
        current().add(guard)
        with current().inside(guard.body, conditional=True):
            parts = [
                self._bound(constants, f, self._completed(f, part.value)) if part else None
                for f, part in enumerate(given)
            ]
            u = self.to_model(parts)
            _require(arrays.finite(u))
        with current().inside(guard.handler):
            checks.require(
                False, span, f"the {what} is not on the manifold", f"choose a point with {domain_text(self.problem)}"
            )
        return u

    def _completed(self, factor: int, value: Tensor) -> Tensor:
        """With the chart's base point for the coordinates that a start leaves out."""
        base = self.geometry.assemble((block, block.chart.base) for block in self.geometry.of_factor(factor))
        return self.constant(on_entries(value, lambda entry: tensor.substitute(entry, {BASE_POINT: base})))

    def start(self) -> Vector:
        u = self.given_point(self.problem.start, "start")
        if all(part and not depends(part.value.body, [BASE_POINT]) for part in self.problem.start):
            return u
        return self.interior.near(self.set.project(u)) if self.conditions.at_a_point else self.set.project(u)

    @functools.cached_property
    def interior(self) -> Interior:
        return Interior(self.context, self.conditions.at_a_point, self.field_inside_chart, self.set.project)

    def push(self, u: Vector, array: Value) -> Vector:
        """A caller's tangent vector at u, in the frame."""
        parts = self.parts(array)
        symbols = [sp.Dummy(real=True) for _ in parts]
        lowering = self.context.at(u).extended(dict(zip(symbols, parts, strict=True)))
        pushed = {
            b: b.push(b.coordinates, b.part(named(symbols[b.factor], parts[b.factor].shape)))
            for b in self.geometry.blocks
        }
        return self.context.vector(lowering, {b: self.translator.in_model(value) for b, value in pushed.items()})

    def pull(self, u: Vector, v: Vector) -> Value:
        symbols = {block: sp.Dummy(real=True) for block in self.geometry.blocks}
        lowering = self.context.at(u).extended(
            {symbols[b]: self.context.binding(b, part) for b, part in self.context.split(v).items()}
        )
        pulled = {
            b: self.translator.in_model(b.pull(b.coordinates, named(symbol, b.shape))) for b, symbol in symbols.items()
        }
        return self._array(self._by_factor(lowering, pulled))


def _clamped(value: Expr, low: Expr, high: Expr) -> Expr:
    value = value if low is -sp.oo else Larger(value, low)
    return value if high is sp.oo else Smaller(value, high)


@staged
def _require(holds: Staged) -> None:
    if not holds:
        current().add(Fail("undefined", "the point is not on the manifold"))


@staged
def _require_value(field: Vector, x: Vector) -> None:
    """Far out, an infinite value is an overflow; elsewhere it is a pole."""
    if not arrays.finite(field):
        size, distance = arrays.norm(field), arrays.norm(x)
        if not distance < 1e100 or (size == math.inf and distance > 20.0):
            current().add(Fail("overflow", "overflow"))
        current().add(Fail("undefined", "the field has no finite value"))
