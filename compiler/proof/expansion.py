"""Writes a term out as ordinary SymPy, at a point that may be symbols or exact numbers."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import sympy as sp
from flint import arb

from hadvi.compiler.geometry.blocks import Block, Geometry, X
from hadvi.compiler.proof.ball_matrices import as_balls, cholesky, enclosed, spectral
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.identities import magnitude, tidied, vanishes
from hadvi.compiler.proof.kernel import by_range
from hadvi.compiler.proof.models import ExactSpace, exact_space
from hadvi.compiler.proof.ranges import Enclosure, constant_range, hull
from hadvi.compiler.proof.terms import AcoshSquared, Ball
from hadvi.compiler.symbolic.calculus import NODES, partial_derivative
from hadvi.dsl.faults import Fault
from hadvi.dsl.tensor import AXES, Tensor, unpack
from hadvi.dsl.terms import (
    Apply,
    Entry,
    Expr,
    Extremum,
    Larger,
    Matrix,
    Packed,
    Select,
    Smaller,
    Total,
    Where,
    depends,
    instantiate,
    measure,
    rebuild,
    symbols_in,
)

_Indices = Mapping[Expr, Expr]
Assigned: TypeAlias = Any  # an expression for a scalar, or a function of the indices for an array
_PIECES = 200  # of the midpoint rule


@dataclass(frozen=True)
class Sparse:
    """A vector that is `fill` except at a few places."""

    fill: Expr
    special: Mapping[int, Expr] = field(default_factory=dict)

    def __call__(self, index: int) -> Expr:
        return self.special.get(index, self.fill)


def entries_of(matrix: Matrix) -> Callable[..., Expr]:
    return lambda i, j=1: matrix[i - 1, j - 1]


def is_numeric(expr: Expr) -> bool:
    return all(isinstance(symbol, Ball) for symbol in expr.free_symbols)


def sign_of(number: Expr) -> int | None:
    """None if neither Arb nor exact algebra can tell."""
    if number.is_Rational:
        return int(sp.sign(number))
    found = constant_range(number)
    if found.low > 0 or found.high < 0:
        return 1 if found.low > 0 else -1
    return 0 if vanishes(number) else None


def approximate(value: Expr) -> Expr:
    """For the reader."""
    if value.is_Integer or value.has(sp.Float) or not is_numeric(value):
        return value if value.is_Integer else value.evalf(6)
    return sp.Float(float(constant_range(value).ball()), 6)


class Expansion:
    """`values` has an expression for each scalar name, and a function of the indices for each array."""

    def __init__(self, geometry: Geometry, values: Mapping[Expr, Assigned], domain: Cell | None = None) -> None:
        self.geometry, self.values, self.domain = geometry, values, domain or Cell()
        self.met_kink = False
        self.powers: dict[tuple[Expr, Expr], None] = {}  # those met that may be poles, before a factor 0 hides them
        self._known: dict[tuple[Expr, ...], Expr | Matrix] = {}

    def extended(self, values: Mapping[Expr, Assigned], domain: Cell | None = None) -> "Expansion":
        """The symbols in the values keep to `domain`."""
        return Expansion(self.geometry, {**self.values, **values}, domain or self.domain)

    def __call__(self, expr: Expr, indices: _Indices | None = None) -> Expr:
        indices = indices or {}
        if not expr.args:
            return indices[expr] if expr in indices else self.values.get(expr, expr)
        key = (expr, *(indices[symbol] for symbol in _ordered_symbols(expr) if symbol in indices))
        if key not in self._known:
            self._known[key] = self._compute(expr, indices)
        return self._known[key]

    def at(self, value: Tensor, *place: int) -> Expr:
        return self(value.body, dict(zip(AXES[: value.rank], map(sp.Integer, place), strict=False)))

    def matrix(self, value: Tensor, indices: _Indices | None = None) -> Matrix:
        """A scalar or a vector is a column. A third axis runs along the rows."""
        lengths = [int(self(sp.S(n))) for n in value.shape]
        places = itertools.product(*(map(sp.Integer, range(1, n + 1)) for n in lengths))
        entries = [self(value.body, {**(indices or {}), **dict(zip(AXES, place, strict=False))}) for place in places]
        return sp.Matrix(math.prod(lengths[:1]), math.prod(lengths[1:]), entries)

    def distinct(self, body: Expr, index: Expr, first: int, last: int) -> Iterator[tuple[int, int]]:
        """Values of an index that stand for all of them, each with the number that it stands for."""
        uses = [
            node
            for node in body.atoms(Entry)
            if node.args[1:] == (index,) and isinstance(self.values.get(node.args[0]), Sparse)
        ]
        if depends(body.xreplace({use: sp.Dummy(real=True) for use in uses}), [index]):
            yield from ((i, 1) for i in range(first, last + 1))
            return
        special = sorted({i for node in uses for i in self.values[node.args[0]].special if first <= i <= last})
        yield from ((i, 1) for i in special)
        if len(special) < last - first + 1:
            yield next(i for i in itertools.count(first) if i not in special), last - first + 1 - len(special)

    def all_entries(self, value: Tensor) -> Iterator[Expr]:
        """Each distinct entry of a scalar or an array."""
        if value.rank != 1:
            yield from self.matrix(value)
            return
        yield from (
            self.at(value, i) for i, _ in self.distinct(value.body, AXES[0], 1, int(self(sp.S(value.shape[0]))))
        )

    def space(self, block: Block) -> ExactSpace:
        return exact_space(block, self(block.chart.radius))

    def forward(self, block: Block, x: Matrix) -> Matrix:
        return self.extended({X: entries_of(x)}).matrix(block.chart.forward).applyfunc(tidied)

    def _compute(self, expr: Expr, indices: _Indices) -> Expr:
        if isinstance(expr, Entry):
            base, place = expr.args[0], [self(index, indices) for index in expr.args[1:]]
            if not all(index.is_Integer and index >= 1 for index in place) or (
                base.is_Symbol and base not in self.values
            ):
                raise Undefined(expr)
            return (self.values[base] if base.is_Symbol else entries_of(self(base, indices)))(*map(int, place))
        if isinstance(expr, Total):
            body, index, first, last = expr.args
            places = self.distinct(body, index, int(self(first, indices)), int(self(last, indices)))
            return sp.Add(*(count * self(body, {**indices, index: sp.Integer(i)}) for i, count in places))
        if isinstance(expr, Select):
            return self(expr.args[int(self(expr.args[0], indices))], indices)
        if isinstance(expr, Where):
            test = self(expr.args[0], indices)
            if test in (sp.true, sp.false):
                return self(expr.args[1 if test else 2], indices)
            return Where(test, *(self(branch, indices) for branch in expr.args[1:]))
        if isinstance(expr, sp.And | sp.Or):
            decisive, parts = sp.true if isinstance(expr, sp.Or) else sp.false, []
            for part in sorted(expr.args, key=lambda part: not all(s.is_integer for s in symbols_in(part))):
                parts.append(self(part, indices))
                if parts[-1] == decisive:
                    break
            return expr.func(*parts)
        if isinstance(expr, Apply | Fault) and (
            axes := {axis: indices[axis] for axis in AXES if depends(expr, [axis])}
        ):
            return self(instantiate(expr, axes), indices)  # its arguments need the axes for themselves
        if isinstance(expr, Apply):
            return self._without_abs(self._apply(expr, indices))
        if isinstance(expr, Fault):
            subject = expr.args[2]
            is_matrix = isinstance(subject, Packed)
            written = sp.ImmutableMatrix(self.matrix(unpack(subject), indices)) if is_matrix else self(subject, indices)
            return sp.Expr.__new__(Fault, *expr.args[:2], written)  # its sign is not SymPy's to settle
        args = [self(arg, indices) for arg in expr.args]
        if (expr.is_Relational or isinstance(expr, sp.sign)) and depends(expr, self.geometry.problem.unknowns):
            gap = args[0] - sum(args[1:])
            self.met_kink |= not is_numeric(gap) or not sign_of(gap)
        if expr.is_Pow and depends(expr.exp, self.geometry.problem.unknowns):  # 0^t jumps at t = 0
            self.met_kink |= not args[0].is_positive
        if isinstance(expr, sp.log) and not (is_numeric(args[0]) and sign_of(args[0])):  # as in the slope of t*ln(t)
            self.powers[args[0], sp.S.NegativeOne] = None
        if expr.is_Pow and not args[1].is_nonnegative and not (is_numeric(args[0]) and sign_of(args[0])):
            self.powers[args[0], args[1]] = None
        if expr.is_Pow and expr.exp.is_Rational and expr.exp.q == 2 and self.domain.box and measure(args[0])[0] < 200:
            args[0] = min(
                tidied(args[0]), args[0], key=lambda base: len(sp.sqrt(base).atoms(sp.Pow) - base.atoms(sp.Pow))
            )
        return self._without_abs(_node(expr, args)) if expr.is_Pow else _node(expr, args)

    def _without_abs(self, expr: Expr) -> Expr:
        """SymPy writes the root of a square as an absolute value."""

        def signed(argument: Expr) -> Expr:
            signs = (sign for sign in (1, -1) if by_range(sign * argument, self.domain, strict=False))
            return sign * argument if (sign := next(signs, 0)) else magnitude(argument)

        return expr.replace(sp.Abs, signed) if expr.has(sp.Abs) else expr

    def _apply(self, node: Apply, indices: _Indices) -> Expr | Matrix:
        if node.name in ("block_log", "block_squared_dist"):
            block = self.geometry.blocks[int(node.args[1])]
            p, q = (self.forward(block, self.matrix(unpack(argument), indices)) for argument in node.args[2:])
            found = self._without_abs(getattr(self.space(block), node.name.removeprefix("block_"))(p, q))
            return found.replace(AcoshSquared, lambda order, c: AcoshSquared(order, tidied(c)))
        a = self.matrix(unpack(node.args[-1]), indices)
        match node.name:
            case "max" | "min":
                pick = Larger if node.name == "max" else Smaller
                return functools.reduce(lambda b, c: _extremum(pick, b, c), a)
            case "prod":
                return sp.Mul(*a)
            case "other_products":
                return sp.Matrix([sp.Mul(*a[:i], *a[i + 1 :]) for i in range(len(a))])
            case "sym":
                return (a + a.T) / 2
            case "cholesky":
                return cholesky(a)
            case "det" | "logdet":
                return (sp.log if node.name == "logdet" else sp.S)(tidied(a.det(method="berkowitz")))
            case "inv" if is_numeric(a) and not all(entry.is_Rational for entry in a) and not a.is_lower:
                return as_balls(enclosed(a).inv(nonstop=True))
            case "inv":
                determinant = tidied(a.det(method="berkowitz")) if a.free_symbols else a.det()
                if determinant == 0:
                    raise Undefined(node)
                return a.adjugate(method="berkowitz").applyfunc(tidied) / determinant if a.free_symbols else a.inv()
            case "logm" | "sqrtm" | "expm" if is_numeric(a) and a == a.T:
                return as_balls(spectral(node.name, enclosed(a)))
            case "arc_length" if is_numeric(a):
                t, origin = sp.Dummy(real=True), self.matrix(unpack(node.args[2]), indices)
                speeds = self.extended({NODES: Sparse(t)}).matrix(unpack(node.args[1]), indices)
                return sp.Matrix([_integral(speed, t, *ends) for speed, *ends in zip(speeds, origin, a, strict=True)])
        raise Undefined(sp.Symbol(node.name.removeprefix("block_")))


@functools.lru_cache(maxsize=1 << 14)
def _ordered_symbols(expr: Expr) -> tuple[Expr, ...]:
    return tuple(symbol for symbol in symbols_in(expr) if symbol.is_integer)


def _decided(gap: Expr) -> int:
    if (sign := sign_of(gap)) is None:
        raise Undefined(gap)
    return sign


def _extremum(pick: type[Extremum], a: Expr, b: Expr) -> Expr:
    sign = sign_of(a - b) if is_numeric(a - b) else None
    return sp.Expr.__new__(pick, a, b) if sign is None else a if sign * pick.sign >= 0 else b


def _node(expr: Expr, args: list[Expr]) -> Expr:
    """SymPy would settle a comparison of numbers with floats, so those are settled here."""
    if expr.is_Relational and is_numeric(args[0] - args[1]):
        return expr.func(_decided(args[0] - args[1]), 0)
    if isinstance(expr, Larger | Smaller):
        return _extremum(type(expr), *args)
    if isinstance(expr, sp.Abs):
        return _extremum(Larger, args[0], -args[0]) if is_numeric(args[0]) else magnitude(args[0])
    if isinstance(expr, sp.sign):
        return (
            sp.Integer(_decided(args[0]))
            if is_numeric(args[0])
            else Where(args[0] > 0, sp.S.One, Where(args[0] < 0, -sp.S.One, sp.S.Zero))
        )
    if expr.is_Pow and args[0].is_number and not args[1].is_Integer and sign_of(args[0]) == -1:
        raise Undefined(expr)
    result = rebuild(expr, args)
    if result.has(sp.zoo, sp.nan, sp.I):
        raise Undefined(expr)
    if isinstance(result, sp.Function) and is_numeric(result):
        constant_range(result)  # fails outside the function's domain, before a factor 0 can hide it
    return result


@functools.lru_cache(maxsize=256)
def _integral(speed: Expr, t: Expr, start: Expr, end: Expr) -> Expr:
    """The midpoint rule, with its remainder."""
    if speed.has(Where, Larger, Smaller):
        raise Undefined(speed)
    slope = partial_derivative(speed, t)
    bend, first = partial_derivative(slope, t), constant_range(start).ball()
    width, total = constant_range((end - start) / _PIECES).ball(), arb(0)
    for i in range(_PIECES):
        middle, piece = hull(first + (i + 0.5) * width), hull(first + i * width, first + (i + 1) * width)
        on_piece = Enclosure({t: piece})
        for smooth in (speed, slope):  # a jump or a pole between the nodes may have cancelled in the derivatives
            on_piece(smooth)
        total += width * (Enclosure({t: middle})(speed).ball() + width**2 / 24 * on_piece(bend).ball())
    return Ball.around(total)
