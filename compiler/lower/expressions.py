"""From terms in index notation to array operations, or to plain floats where the sizes are small and fixed."""

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol, TypeVar

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, external, reference
from hadvi.compiler.ir.entrywise import require_finite
from hadvi.compiler.ir.nodes import Quiet, Staged, Value, is_invariant, kind_of, rank_of
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector, leaves
from hadvi.compiler.lower.grid import (
    MOST_AXES,
    Axis,
    Binding,
    Grid,
    as_index,
    at_least_zero,
    combine,
    contract,
    filled,
    floating,
    fold,
    over,
    union,
)
from hadvi.compiler.lower.log_terms import by_logarithms
from hadvi.compiler.lower.ragged import extent, ragged_sum
from hadvi.compiler.lower.regions import by_regions
from hadvi.compiler.lower.subscripts import subscripted
from hadvi.compiler.lower.tables import of_numbers
from hadvi.compiler.lower.ties import Ties
from hadvi.compiler.lower.triplets import Triplets
from hadvi.compiler.symbolic.calculus import result_shape
from hadvi.dsl.faults import Loop, common_zero
from hadvi.dsl.signs import approximated
from hadvi.dsl.special import Erf
from hadvi.dsl.tensor import UNROLL_LIMIT, Shape, Tensor, is_small
from hadvi.dsl.terms import (
    Apply,
    ColumnOf,
    Delta,
    Entry,
    Expr,
    Extremum,
    Flat,
    Grouped,
    Index,
    Lookup,
    Quotient,
    RowOf,
    Select,
    Total,
    Where,
    depends,
    fresh_index,
    in_rows,
    instantiate,
    symbols_in,
    total,
)
from hadvi.runtime import arrays as runtime

T = TypeVar("T")
_KEPT_FACTORS = 32
_MAX_MULTIPLE = 64  # sizes are below 2^30 and other indices about 2^53 at most, so their sums stay below 2^63
_MAX_AREAS = 8  # a product of two sizes is below 2^60
_MAX_OFFSET = 2**40  # beyond any length, and far below where doubles stop counting
_GROWING = (sp.exp, sp.sinh, sp.cosh)
_RELATIONS = {"<": "lt", "<=": "le", "==": "eq", "!=": "ne"}
_RECIPROCALS = {"cot": "tan", "coth": "tanh", "sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh"}


class Calls(Protocol):
    """What lowers the functions of whole arrays."""

    def single(self, lowering: "Lowering", node: Apply) -> Staged:
        """A scalar, an array or a vector of scalars."""

    def needs_loop(self, lowering: "Lowering", term: Expr, index: Expr) -> bool:
        """Whether a function in the term of a sum has to be called for one value of the index at a time."""

    def is_better_written_out(self, term: Expr, index: Expr) -> bool:
        """Whether, for only a few values of the index, a batch would be the slower way."""

    def weighted_sum(self, lowering: "Lowering", entry: Entry, weight: Expr, index: Expr) -> Grid | None:
        """Of an entry of a logarithm over an open axis, if that can be had without the terms."""

    def gathered(self, lowering: "Lowering", terms: Sequence[Expr]) -> tuple[list[Grid], list[Expr]]:
        """The sums of those written terms that gain from being computed together, and the other terms."""

    def batch(self, lowering: "Lowering", node: Apply, indices: Sequence[Expr]) -> Grid | None:
        """One entry of the result, for all the values of the open indices in its arguments at once."""


class Lowering:
    def __init__(self, bindings: Mapping[Expr, Binding], calls: Calls, traps: bool) -> None:
        self.bindings, self._calls, self._traps = dict(bindings), calls, traps
        self.axes: dict[Expr, Axis] = {}
        self._saturate = self._is_in_branch = False

    def extended(self, bindings: Mapping[Expr, Binding]) -> "Lowering":
        return Lowering(self.bindings | dict(bindings), self._calls, self._traps)

    def scalar(self, expr: Expr) -> Staged:
        with self._tolerating(expr) as results:
            results.append(floating(self.grid(expr).value))
        return results[0]

    def array(self, value: Tensor) -> Staged:
        if value.rank == 1 and is_small(value.shape[0]) and self._unrolls(value.body):
            return arrays.stack(self.vector(value, unrolled=True).parts)
        indices = [fresh_index() for _ in value.shape]
        body, ranges = _by_rows(
            value.at(*indices), [(i, sp.S.One, n) for i, n in zip(indices, value.shape, strict=True)]
        )
        indices = [self.open_axis(first, last, index) for index, first, last in ranges]
        with self._tolerating(body) as results:
            whole = over(self, body, indices)
            results.append(
                whole if whole.rank == value.rank else arrays.reshaped(whole, [*map(self.integer, value.shape)])
            )
        return results[0]

    def tolerant_array(self, value: Tensor) -> Staged:
        """The caller deals with entries that are not finite."""
        self._saturate = True
        result = self.array(value)
        self._saturate = False
        return result

    def vector(self, value: Tensor, unrolled: bool) -> Vector:
        if unrolled:
            return Vector(self.scalar(entry) for entry in value.entries())
        whole = self.array(value)
        return Vector([whole if value.rank == 1 else arrays.reshaped(whole, [self.integer(sp.Mul(*value.shape))])])

    def holds(self, condition: Expr, ranges: Sequence[tuple[Expr, Expr, Expr]] = ()) -> Staged:
        """Whether a condition holds for all values of the indices in the ranges."""
        condition, ranges = _by_rows(condition, ranges)
        for index, first, last in ranges:
            if depends(sp.Tuple(first, last), self.axes):
                condition = sp.Or(condition, index < first, index > last)
                first, last = extent(self, first, "min"), extent(self, last, "max")
            self.open_axis(first, last - first + 1, index)
        grid = self.grid(condition)
        return arrays.reduced("all", grid.value) if grid.axes else grid.value

    def tolerant_test(self, condition: Expr, ranges: Sequence[tuple[Expr, Expr, Expr]]) -> Staged:
        """The same as `holds`, where an overflow on the way may be harmless."""
        if not _has_harmless_failures(condition):
            return self.holds(condition, ranges)
        block, self._saturate = Quiet(), True
        current().add(block)
        with current().inside(block.body, scoped=False):
            result = self.holds(condition, ranges)
        self._saturate = False
        return result

    def everywhere(self, condition: Tensor) -> Staged:
        if all(map(is_small, condition.shape)) and condition.rank < 2:
            return functools.reduce(functools.partial(emit, "and"), map(self.holds, condition.entries()))
        ranges = [(fresh_index(), sp.S.One, length) for length in condition.shape]
        return self.holds(condition.at(*(index for index, _, _ in ranges)), ranges)

    def integer(self, expr: Expr) -> Staged:
        """A length or an index. One that depends on the sizes alone is computed when they are bound."""
        expr = sp.S(expr)
        if expr.is_Integer:
            return runtime.as_index(int(expr))
        bound = [self.bindings[symbol].value for symbol in symbols_in(expr) if symbol in self.bindings]
        builder = current().program.setup if all(getattr(v, "invariant", True) for v in bound) else current()
        with builder.active():
            if (expr.is_Add or expr.is_Mul) and _fits_integers(expr):
                parts = sorted(map(self.integer, expr.args), key=lambda part: not isinstance(part, Value))
                return functools.reduce(functools.partial(emit, "add" if expr.is_Add else "mul"), parts)
            value = self.grid(expr).value
            return value if kind_of(value) == "int" else as_index(value)

    def open_axis(self, first: Expr, count: Expr, index: Expr = None) -> Expr:
        index = fresh_index() if index is None else index
        self.axes[index] = Axis(sp.S(first), count, at_least_zero(self, count))
        return index

    def indices_in(self, expr: Expr) -> list[Expr]:
        return sorted((s for s in symbols_in(expr) if s in self.axes), key=lambda index: self.axes[index].order)

    def _axes_of(self, expr: Expr) -> tuple[Axis, ...]:
        return tuple(self.axes[index] for index in self.indices_in(expr))

    def is_invariant(self, expr: Expr) -> bool:
        ends = (end for axis in self._axes_of(expr) for end in (axis.first, axis.count))
        values = (self.bindings[s].value for s in symbols_in(sp.Tuple(expr, *ends)) if s in self.bindings)
        return all(is_invariant(leaf) for value in values for leaf in leaves(value))

    def once(self, expr: Expr, compute: Callable[[], T]) -> T:
        """A branch that is not taken must not be evaluated, and a function that hoists nothing is seldom called."""
        is_early = current().hoists and not self._is_in_branch and self.is_invariant(expr)
        with (current().program.setup if is_early else current()).active():
            return compute()

    def bind(self, value: Staged, shape: Shape = ()) -> Expr:
        symbol = sp.Dummy(real=True) if shape else sp.Dummy(integer=True, nonnegative=True)
        self.bindings[symbol] = Binding(value, shape)
        return symbol

    @contextlib.contextmanager
    def _tolerating(self, expr: Expr) -> Iterator[list[Staged]]:
        """Where an infinity or a NaN on the way can be harmless, allow it and test the result instead."""
        results: list[Staged] = []
        if self._saturate or not _has_harmless_failures(expr):
            yield results
            return
        block, self._saturate = Quiet(), True
        current().add(block)
        with current().inside(block.body, scoped=False):
            yield results
        self._saturate = False
        if isinstance(results[0], Value) and not results[0].invariant:
            require_finite(Vector(results), "undefined")

    def grid(self, expr: Expr) -> Grid:
        return current().memo((self, expr), lambda: self._compute(expr))

    def _compute(self, expr: Expr) -> Grid:
        if isinstance(expr, sp.logic.boolalg.Boolean) and not expr.is_Symbol:
            return self._condition(expr)
        if expr.is_number:
            value = expr if expr.is_Number else approximated(expr)
            return Grid(float(value) if value.is_Number else math.nan)
        if expr in self.axes:
            axis = self.axes[expr]
            return Grid(arrays.counting(self.integer(axis.first), axis.length), (axis,))
        if expr.is_Symbol:
            return Grid(self.bindings[expr].value)
        if (expr.is_Add or isinstance(expr, Where)) and (overlaid := by_regions(self, expr)):
            return overlaid
        if expr.is_Add:
            gathered, rest = self._calls.gathered(self, expr.args)
            return fold("add", [*gathered, *map(self.grid, rest)])
        if expr.is_Mul or expr.is_Pow:
            return self._product(expr)
        if isinstance(expr, Grouped):
            return self.grid(expr.args[0])
        if isinstance(expr, Entry | Apply):
            return self._entry(expr)
        if isinstance(expr, Total):
            return self._total(expr)
        if isinstance(expr, Where):
            return self._choose(expr.args[0], *expr.args[1:])
        if isinstance(expr, Select):
            return self._select(expr)
        if isinstance(expr, Lookup):
            return subscripted(self, of_numbers(expr.args[0]), (len(expr.args[0].numbers),), expr.args[1:])
        if isinstance(expr, Flat | RowOf | ColumnOf):
            return self.grid(expr.arithmetic)
        if isinstance(expr, Quotient):
            return combine("floor", combine("div", *map(self.grid, expr.args)))
        if isinstance(expr, Delta):
            return combine("float", combine("eq", *map(self.grid, expr.args)))
        if isinstance(expr, Extremum):
            operands = sorted(map(self.grid, expr.args), key=lambda grid: not isinstance(grid.value, Value))
            return combine("max" if expr.sign > 0 else "min", *operands)
        return self._function(expr)

    def _function(self, expr: Expr) -> Grid:
        name, args = type(expr).__name__.lower(), [self.grid(arg) for arg in expr.args]
        if name == "sign":
            return Grid(external(runtime.sign, args[0].value, like=floating(args[0].value)), args[0].axes)
        if isinstance(expr, _GROWING) and self._saturate and self._traps and not args[0].axes:
            return Grid(external(runtime.saturating, reference(getattr(math, name)), args[0].value))
        if name in _RECIPROCALS:
            return combine("div", Grid(1.0), combine(_RECIPROCALS[name], *args))
        return combine(name, *args)

    def _condition(self, expr: Expr) -> Grid:
        if expr in (sp.true, sp.false):
            return Grid(bool(expr))
        if expr.is_Relational:
            sides = expr.args if expr.rel_op in _RELATIONS else expr.args[::-1]
            return combine(_RELATIONS[expr.rel_op.replace(">", "<")], *map(self.grid, sides))
        if isinstance(expr, sp.Not):
            return combine("not", self.grid(expr.args[0]))
        # Conditions on indices come first: they may keep the others' indices in range.
        ordered = sorted(expr.args, key=lambda part: not all(symbol.is_integer for symbol in symbols_in(part)))
        op = "and" if isinstance(expr, sp.And) else "or"
        return functools.reduce(functools.partial(combine, op), map(self.grid, ordered))

    def _product(self, expr: Expr) -> Grid:
        coefficient, rest = expr.as_coeff_Mul(rational=True)
        above, below = [Grid(abs(float(coefficient)))], list[Grid]()
        for factor in _factors(rest):
            base, exponent = factor.args if factor.is_Pow and not factor.is_number else (factor, sp.S.One)
            inverted = exponent.is_Number and exponent < 0
            (below if inverted else above).append(self._power(base, -exponent if inverted else exponent))
        result = fold("mul", above)
        result = combine("div", result, fold("mul", below)) if below else result
        return combine("neg", result) if coefficient < 0 else result

    def _power(self, base: Expr, exponent: Expr) -> Grid:
        value = self.grid(base)
        if exponent in (1, 2, 3, 4):
            lower = self._power(base, exponent // 2) if exponent > 1 else value
            square = combine("mul", lower, lower) if exponent > 1 else value
            return combine("mul", square, value) if exponent == 3 else square
        if exponent in (sp.S.Half, sp.Rational(3, 2)):
            return fold("mul", [combine("sqrt", value), *([value] if exponent > 1 else [])])
        return combine("pow", value, self.grid(exponent))

    def _choose(self, condition: Expr, then: Expr, otherwise: Expr) -> Grid:
        test = self.grid(condition)
        if isinstance(test.value, bool):
            return self.grid(then if test.value else otherwise)
        if test.axes:
            return combine("where", test, self.grid(then), self.grid(otherwise))
        axes = self._axes_of(sp.Tuple(then, otherwise))
        branches = (functools.partial(self._filled, branch, axes) for branch in (then, otherwise))
        was_in_branch, self._is_in_branch = self._is_in_branch, True
        chosen = current().branch(test.value, *branches)
        self._is_in_branch = was_in_branch
        return Grid(chosen, axes)

    def _filled(self, expr: Expr, axes: Sequence[Axis]) -> Staged:
        return floating(filled(self.grid(expr), axes))

    def _select(self, expr: Select) -> Grid:
        key, *choices = expr.args
        if key.is_Integer:  # out of range, so a condition hides it
            return Grid(0.0)
        if all(choice.is_Rational for choice in choices) and len(choices) > UNROLL_LIMIT:
            return subscripted(self, arrays.stack(list(map(float, choices))), (len(choices),), [key])
        varying = self.indices_in(key)
        axis = self.axes[varying[0]] if len(varying) == 1 else None
        if axis and axis.count.is_Integer and axis.first.is_Integer and 0 < axis.count <= 2 * len(choices):
            rows = [self.grid(instantiate(expr, {varying[0]: axis.first + i})) for i in range(axis.count)]
            axes = union(rows)
            return Grid(arrays.stack([filled(row, axes) for row in rows]), (axis, *axes))
        if not self._axes_of(sp.Tuple(*choices)):
            return subscripted(self, arrays.stack([self.grid(c).value for c in choices]), (len(choices),), [key])
        return self._choose(sp.Le(key, 1), choices[0], Select(key - 1, *choices[1:]))

    def _entry(self, expr: Expr) -> Grid:
        base, *indices = expr.args if isinstance(expr, Entry) else [expr]
        if base.is_Symbol:
            value, shape = self.bindings[base].value, self.bindings[base].shape
        elif varying := self.indices_in(base):
            return self._calls.batch(self, base, indices) or self._called_in_a_loop(expr, varying[0])
        else:
            value, shape = (
                current().memo((self, "apply", base), lambda: self._calls.single(self, base)),
                result_shape(base),
            )
        if isinstance(value, Triplets):
            return Ties(self).entry(expr)
        if isinstance(value, Vector):
            if indices[0].is_Integer:
                return Grid(value[min(max(int(indices[0]), 1), len(value)) - 1])
            value = arrays.pack(value)
        return subscripted(self, value, shape, indices) if indices else Grid(value)

    def _called_in_a_loop(self, expr: Expr, varying: Expr) -> Grid:
        axis, index = self.axes[varying], fresh_index()
        return self._looped(Delta(varying, index) * instantiate(expr, {varying: index}), index, axis.first, axis.last)

    def _unrolls(self, expr: Expr) -> bool:
        """Whether an expression is made of plain floats, apart from what is computed once."""
        values = [self.bindings[symbol].value for symbol in symbols_in(expr) if symbol in self.bindings]
        moving_arrays = any(rank_of(value) and not value.invariant for value in values)
        return not moving_arrays and any(isinstance(value, Vector) for value in values) and not self._axes_of(expr)

    def _total(self, expr: Total) -> Grid:
        body, index = expr.opened()
        first, last = expr.args[2:]
        opaque = self._calls.needs_loop(self, body, index)
        is_short = first.is_Integer and last.is_Integer and last - first < UNROLL_LIMIT
        if is_short and (opaque or self._unrolls(expr) or self._calls.is_better_written_out(body, index)):
            return fold("add", [Grid(0.0), *(self.grid(instantiate(body, {index: i})) for i in range(first, last + 1))])
        if self._axes_of(sp.Tuple(first, last)):
            return ragged_sum(self, body, index, first, last)
        if not opaque and _fits_integers(first) and (of_logarithms := self._log_sums(expr)):
            return of_logarithms
        if tied := Ties(self).sum(body, (index, first, last)):
            return tied
        if not _fits_integers(first):  # count from 0, as the first index may be too large to count from
            body, first, last = instantiate(body, {index: index + first}), sp.S.Zero, last - first
        if opaque or len(self._axes_of(body)) >= MOST_AXES:
            return self._looped(body, index, first, last)
        self.open_axis(first, last - first + 1, index)
        factors = [f for factor in _factors(body) for f in _square_roots(factor)]
        return contract([self.grid(factor) for factor in factors], self.axes[index])

    def _log_sums(self, expr: Total) -> Grid | None:
        """A sum whose terms are multiples of logarithms, with a rest that has none."""
        body, index = expr.opened()
        first, last = expr.args[2:]
        weights, rest = by_logarithms(body, index)
        if not weights:
            return None
        remainder = total(rest, index, first, last)
        self.open_axis(first, last - first + 1, index)
        sums = [self._calls.weighted_sum(self, entry, weight, index) for entry, weight in weights.items()]
        return fold("add", [*filter(None, sums), self.grid(remainder)]) if all(sums) else None

    def _looped(self, body: Expr, index: Expr, first: Expr, last: Expr) -> Grid:
        axes = self._axes_of(body)
        has_matrices = any(len(self.bindings[s].shape) == 3 for s in symbols_in(body) if s in self.bindings)
        if has_matrices and first.is_Integer and last.is_Integer and 0 <= last - first < _KEPT_FACTORS:
            # Written out, a function of each matrix of data is computed when the parameters are bound.
            terms = (instantiate(body, {index: sp.Integer(i)}) for i in range(first, last + 1))
            return fold("add", [Grid(self._filled(each, axes), axes) for each in terms])

        def term(counter: Value) -> Staged:
            self.bindings[index] = Binding(counter)
            return self._filled(body, axes)

        return Grid(_accumulate(filled(Grid(0.0), axes), self.integer(first), self.integer(last + 1), term), axes)


@staged
def _accumulate(result: Staged, start: int, stop: int, term: Callable[[Staged], Staged]) -> Staged:
    for j in range(start, stop):
        result = result + term(j)
    return result


def _by_rows(body: Expr, ranges: Sequence[Loop]) -> tuple[Expr, list[Loop]]:
    """An index that runs through a flattened array becomes two, so that slices serve in place of gathers."""
    done, pending = list[Loop](), list(ranges)
    while pending:
        index, first, last = pending.pop(0)
        is_free = first == 1 and not depends(sp.Tuple(*(end for loop in pending for end in loop[1:])), [index])
        if is_free and len(done) + len(pending) + 2 <= MOST_AXES and (rows := in_rows(body, index, last)):
            body = rows[0]
            pending[:0] = [(part, sp.S.One, length) for part, length in rows[1:]]
        else:
            done.append((index, first, last))
    return body, done


def _fits_integers(expr: Expr) -> bool:
    """Whether machine integers hold every step of it: a short sum of small multiples of sizes and indices."""

    def fits(term: Expr) -> bool:
        factor, rest = term.as_coeff_Mul()
        is_area = rest.is_Mul and len(rest.args) == 2 and all(side.is_Symbol and side.is_positive for side in rest.args)
        most = (
            _MAX_OFFSET if rest == 1 else _MAX_MULTIPLE if rest.is_Symbol else int(is_area and len(terms) < _MAX_AREAS)
        )
        return bool(factor.is_Integer and abs(factor) <= most)

    terms = sp.Add.make_args(expr)
    return all(map(fits, terms))


def _factors(product: Expr) -> list[Expr]:
    """x*ln(x) is 0 at 0. The least normal number keeps the logarithm finite there, and rounds away elsewhere."""
    factors = sp.Mul.make_args(product)
    return [
        sp.log(Grouped(factor.args[0]) + sp.Rational(sys.float_info.min))
        if isinstance(factor, sp.log) and common_zero(factor, factors) is not None
        else factor
        for factor in factors
    ]


def _square_roots(factor: Expr) -> list[Expr]:
    """A square as two equal factors, so that a sum of squares is a dot product."""
    return [factor.base] * 2 if factor.is_Pow and factor.exp == 2 else [factor]


@functools.lru_cache(maxsize=1 << 14)
def _has_harmless_failures(expr: Expr) -> bool:
    """Whether an overflow may be absorbed, as in 1/(1 + exp(x)), or a condition may hide a failure in an array."""
    if isinstance(expr, Where) and any(isinstance(s, Index | sp.Dummy) for s in symbols_in(expr.args[0])):
        powers = (node for node in expr.atoms(sp.Pow) if not (node.exp.is_Integer and node.exp > 0))
        if any(not node.is_number for node in (*powers, *expr.atoms(sp.Function))):
            return True
    # A ragged sum is computed from all the terms that any outer index might reach.
    computed = isinstance(expr, Total) and not isinstance(expr.args[0], Entry)
    if computed and any(isinstance(s, Index | sp.Dummy) for end in expr.args[2:] for s in symbols_in(end)):
        return True
    absorbs = isinstance(expr, Extremum | sp.tanh | sp.atan | Erf | sp.exp | sp.core.relational.Relational)
    if (absorbs or (expr.is_Pow and expr.exp.is_negative)) and any(arg.has(*_GROWING) for arg in expr.args):
        return True
    return any(map(_has_harmless_failures, expr.args))
