"""SymPy nodes for array expressions in index notation.

An array is one scalar expression in its indices, so its cost in the compiler does not depend on its length.
`Total` and `Packed` bind indices. Each takes the first of the names j, j1, j2, ... above all those in its body,
which rules out capture and makes terms that are built alike compare equal. Open a binder with `opened`.
"""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import sympy as sp
from sympy.core.symbol import Str

from hadvi.dsl import sympy_mends  # noqa: F401  before any term is built
from hadvi.dsl.signs import approximated, compared

Expr: TypeAlias = Any  # SymPy ships no types
Matrix: TypeAlias = Any
Printer: TypeAlias = Any

MAX_EXACT_BITS = 200_000


class NumberTooLarge(ArithmeticError):
    """An exact power has too many digits to compute."""


class Term(sp.Expr):
    is_commutative = True
    is_real = True
    is_number = False


class Entry(Term):
    """`Entry(array, i, ...)`, from 1, of a named array or an array-valued `Apply`."""

    def _sympystr(self, printer: Printer) -> str:
        return f"{printer.doprint(self.args[0])}[{', '.join(map(printer.doprint, self.args[1:]))}]"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = f"{{{printer._print(self.args[0])}}}_{{{','.join(map(printer._print, self.args[1:]))}}}"
        return f"{text}^{{{exp}}}" if exp else text

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sp.S.Zero if symbol not in symbols_in(self) else None


class Select(Term):
    """`Select(i, a, b, ...)`: the i-th of the listed values."""

    def __new__(cls, index: Expr, *choices: Expr) -> Expr:
        if index.is_Integer and 1 <= index <= len(choices):
            return choices[index - 1]
        return choices[0] if len(set(choices)) == 1 else sp.Expr.__new__(cls, index, *choices)


class Table(sp.Atom):
    """Rational numbers inside a term. Unlike the choices of a `Select`, no walk over the term visits them."""

    __slots__ = ("_digest", "numbers")
    numbers: tuple[Expr, ...]
    _digest: str

    def __new__(cls, numbers: Iterable[Expr]) -> Expr:
        table = super().__new__(cls)
        table.numbers = tuple(numbers)
        table._digest = hashlib.sha256(repr([(number.p, number.q) for number in table.numbers]).encode()).hexdigest()
        return table

    def __getnewargs__(self) -> tuple[tuple[Expr, ...]]:
        return (self.numbers,)

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def _sympystr(self, printer: Printer) -> str:
        return f"[{', '.join(map(str, self.numbers[:3]))}, ...]"


class Lookup(Term):
    """`Lookup(table, i)`, from 1."""

    def __new__(cls, table: Table, index: Expr) -> Expr:
        is_known = index.is_Integer and 1 <= index <= len(table.numbers)
        return table.numbers[index - 1] if is_known else sp.Expr.__new__(cls, table, index)

    def _all(self, holds: Callable[[Expr], bool]) -> bool | None:
        return all(map(holds, self.args[0].numbers)) or None

    def _eval_is_integer(self) -> bool | None:
        return self._all(lambda number: number.q == 1)

    def _eval_is_extended_positive(self) -> bool | None:
        return self._all(lambda number: number.p > 0)

    def _eval_is_extended_negative(self) -> bool | None:
        return self._all(lambda number: number.p < 0)


class Where(Term):
    """`Where(condition, a, b)`. Unlike `Piecewise` it never rewrites its condition."""

    def __new__(cls, condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        if condition == sp.true or then == otherwise:
            return then
        return otherwise if condition == sp.false else sp.Expr.__new__(cls, condition, then, otherwise)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Where(self.args[0], self.args[1].diff(symbol), self.args[2].diff(symbol))


class Whole(Term):
    """A whole number that is computed from others."""

    is_integer = True

    def _sympystr(self, printer: Printer) -> str:
        return f"({printer.doprint(self.arithmetic)})"


class Quotient(Whole):
    """`Quotient(a, b)`: the floor of a/b. For whole a and b doubles give it exactly; those of a*(1/b) would not."""

    def __new__(cls, a: Expr, b: Expr) -> Expr:
        a, b = sp.S(a), sp.S(b)
        if b == 1 and a.is_integer:
            return a
        floor = _floor(a / b) if a.is_number and b.is_number and b != 0 else None
        return sp.Expr.__new__(cls, a, b) if floor is None else floor

    def _sympystr(self, printer: Printer) -> str:
        return f"floor({printer.doprint(self.args[0] / self.args[1])})"


def _floor(number: Expr) -> Expr | None:
    if number.is_Rational:
        return sp.Integer(number.p // number.q)
    near = approximated(number)
    if not (near.is_Number and near.is_finite):
        return None
    guess = sp.floor(near)
    return guess if compared(sp.Ge, number, guess) is compared(sp.Lt, number, guess + 1) is sp.true else None


class Flat(Whole):
    """`Flat(i, j, n)`: the place of entry (i, j) when rows of length n are joined. It counts only where 1 <= j <= n.

    A matrix of unknowns is one long vector to the geometry and the methods. These nodes keep its rows in sight.
    """

    def __new__(cls, i: Expr, j: Expr, n: Expr) -> Expr:
        i, j, n = map(sp.S, (i, j, n))
        if isinstance(i, RowOf) and isinstance(j, ColumnOf) and i.args == j.args and i.args[1] == n:
            return i.args[0]
        return (i - 1) * n + j if i.is_Integer and j.is_Integer and n.is_Integer else sp.Expr.__new__(cls, i, j, n)

    @property
    def arithmetic(self) -> Expr:
        i, j, n = self.args
        return (i - 1) * n + j

    def _sympystr(self, printer: Printer) -> str:
        """As the indices of an entry."""
        return ", ".join(map(printer.doprint, self.args[:2]))


class RowOf(Whole):
    """`RowOf(Flat(i, j, n), n)` is i."""

    def __new__(cls, place: Expr, n: Expr) -> Expr:
        place, n = sp.S(place), sp.S(n)
        if isinstance(place, Flat) and place.args[2] == n:
            return place.args[0]
        return (place - 1) // n + 1 if place.is_Integer and n.is_Integer else sp.Expr.__new__(cls, place, n)

    @property
    def arithmetic(self) -> Expr:
        place, n = self.args
        return Quotient(place - 1, n) + 1


class ColumnOf(Whole):
    """`ColumnOf(Flat(i, j, n), n)` is j."""

    def __new__(cls, place: Expr, n: Expr) -> Expr:
        place, n = sp.S(place), sp.S(n)
        if isinstance(place, Flat) and place.args[2] == n:
            return place.args[1]
        return (place - 1) % n + 1 if place.is_Integer and n.is_Integer else sp.Expr.__new__(cls, place, n)

    @property
    def arithmetic(self) -> Expr:
        place, n = self.args
        return place - n * Quotient(place - 1, n)


class Delta(Term):
    """Kronecker's delta."""

    def __new__(cls, i: Expr, j: Expr) -> Expr:
        gap = i - j
        if gap.is_number:
            return sp.Integer(int(i == j))
        for sign, place in (term.as_coeff_Mul() for term in sp.Add.make_args(gap)):
            if isinstance(place, Flat) and abs(sign) == 1:
                (row, column, n), other = place.args, place - sign * gap
                return Delta(RowOf(other, n), row) * Delta(ColumnOf(other, n), column)
        return sp.Expr.__new__(cls, i, j)


class Extremum(Term):
    """The larger or smaller of two values. SymPy's own `Max` is slow to build."""

    sign: int

    def __new__(cls, a: Expr, b: Expr) -> Expr:
        is_first = compared(sp.Ge, cls.sign * a, cls.sign * b) if a.is_comparable and b.is_comparable else None
        return a if a == b or is_first is sp.true else b if is_first is sp.false else sp.Expr.__new__(cls, a, b)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        a, b = self.args
        return Where(self.sign * a >= self.sign * b, a.diff(symbol), b.diff(symbol))


class Larger(Extremum):
    sign = 1


class Smaller(Extremum):
    sign = -1


class Grouped(Term):
    """A sum or a product that is computed first, as written. SymPy would multiply it out, or split its power."""

    def __new__(cls, inner: Expr) -> Expr:
        if inner.is_Mul and inner.args[0] == -1:
            return -Grouped(-inner)
        keeps = (inner.is_Add or inner.is_Mul) and not inner.is_number
        return sp.Expr.__new__(cls, inner) if keeps else inner

    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.S.One

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.args[0].diff(symbol)

    def _eval_is_extended_positive(self) -> bool | None:
        positive: bool | None = self.args[0].is_extended_positive
        return positive

    def _eval_is_extended_nonnegative(self) -> bool | None:
        nonnegative: bool | None = self.args[0].is_extended_nonnegative
        return nonnegative


class Total(Term):
    """`Total(body, index, first, last)`. Build it with `total`."""

    def opened(self) -> tuple[Expr, Expr]:
        """The body in a fresh index, and that index."""
        index = fresh_index()
        return instantiate(self.args[0], {self.args[1]: index}), index

    def _sympystr(self, printer: Printer) -> str:
        body, index, first, last = map(printer.doprint, self.args)
        return f"sum({body} for {index} in {first}..{last})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        body, index, first, last = map(printer._print, self.args)
        return rf"\left(\sum_{{{index}={first}}}^{{{last}}} {body}\right)" + (f"^{{{exp}}}" if exp else "")


class Packed(sp.Basic):
    """`Packed(body, indices, shape)`: a whole array as the argument of an `Apply`."""

    def opened(self) -> tuple[Expr, tuple[Expr, ...]]:
        indices = tuple(fresh_index() for _ in self.args[1])
        return instantiate(self.args[0], dict(zip(self.args[1], indices, strict=True))), indices


class Apply(Term):
    """`Apply(name, *arguments)`: a function of whole arrays, such as `inv` or `logmap`."""

    def __new__(cls, name: str | Str, *arguments: Expr) -> Expr:
        return sp.Expr.__new__(cls, Str(name) if isinstance(name, str) else name, *map(sp.S, arguments))

    @property
    def name(self) -> str:
        return str(self.args[0].name)


class Index(sp.Symbol):
    """An index that the compiler made; never equal to a user's name."""


def fresh_index() -> Expr:
    return sp.Dummy("i", integer=True)


@functools.lru_cache(maxsize=1 << 16)
def symbols_in(expr: Expr) -> frozenset[Expr]:
    """Every symbol in a term, bound indices included."""
    return frozenset([expr]) if expr.is_Symbol else frozenset().union(*map(symbols_in, expr.args))


def depends(expr: Expr, symbols: Iterable[Expr]) -> bool:
    return not symbols_in(expr).isdisjoint(symbols)


@functools.lru_cache(maxsize=1 << 16)
def measure(expr: Expr) -> tuple[int, int]:
    """The number of nodes and the depth of a term, written out as a tree."""
    parts = [measure(arg) for arg in expr.args]
    return 1 + sum(size for size, _ in parts), 1 + max((depth for _, depth in parts), default=0)


def _bound_index(body: Expr, offset: int = 0) -> Expr:
    names = (symbol.name for symbol in symbols_in(body) if isinstance(symbol, Index))
    level = max((int(name[1:] or 0) + 1 for name in names if name.startswith("j")), default=0) + offset
    return Index(f"j{level or ''}", integer=True)


def power(base: Expr, exponent: Expr) -> Expr:
    """`base**exponent`, unless SymPy would start on a number with millions of digits."""
    if exponent.is_Rational:
        numbers = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(base)]
        bits = sum(max(abs(n.p), n.q).bit_length() - 1 for n in numbers if n.is_Rational)
        if bits * abs(exponent.p) > MAX_EXACT_BITS * exponent.q:
            raise NumberTooLarge
    return sp.Pow(base, exponent)


def rebuild(expr: Expr, args: Iterable[Expr]) -> Expr:
    args = tuple(args)
    if args == expr.args:
        return expr
    if expr.is_Relational and not all(arg.is_extended_real is not False and arg is not sp.nan for arg in args):
        return sp.false
    if expr.is_Relational:
        return compared(expr.func, *args)
    return power(*args) if expr.is_Pow else expr.func(*args)


def _descend(expr: Expr, visit: Callable[[Expr], Expr]) -> Expr:
    """Visit the arguments, but not a branch that is ruled out: it may hold an index out of range."""
    if isinstance(expr, Where | Select):
        key = visit(expr.args[0])
        if key in (sp.true, sp.false) and isinstance(expr, Where):
            return visit(expr.args[1 if key == sp.true else 2])
        if key.is_Integer and 1 <= key < len(expr.args):
            return visit(expr.args[key])
    return rebuild(expr, map(visit, expr.args))


def instantiate(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Replace symbols, all at once, by terms that have no binder in them."""
    values = {symbol: sp.S(value) for symbol, value in values.items() if symbol != value}

    @functools.cache
    def visit(node: Expr) -> Expr:
        if not depends(node, values):
            return node
        return values[node] if node.is_Symbol else _descend(node, visit)

    return visit(expr)


def rewrite(expr: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every node, from the leaves up. It sees bound indices as free ones."""

    @functools.cache
    def visit(node: Expr) -> Expr:
        if isinstance(node, Total):
            body, index = node.opened()
            return rule(total(visit(body), index, visit(node.args[2]), visit(node.args[3])))
        if isinstance(node, Packed):
            body, indices = node.opened()
            return packed(visit(body), indices, [visit(length) for length in node.args[2]])
        return rule(_descend(node, visit))

    return visit(expr)


def packed(body: Expr, indices: Iterable[Expr], shape: Iterable[Expr]) -> Expr:
    bound = {index: _bound_index(body, offset) for offset, index in enumerate(indices)}
    return Packed(instantiate(body, bound), sp.Tuple(*bound.values()), sp.Tuple(*shape))


def total(body: Expr, index: Expr, first: Expr, last: Expr) -> Expr:
    """The sum of `body` over `index`, with constant factors taken out and deltas summed away."""
    first, last = sp.S(first), sp.S(last)
    if body == 0:
        return body
    if not depends(body, [index]):
        count = last - first + 1
        return body * (count if count.is_nonnegative else Larger(count, sp.S.Zero))
    if first == 1 and (rows := in_rows(body, index, last)):
        body, (row, count), (column, width) = rows
        return total(total(body, column, 1, width), row, 1, count)
    factors = sp.Mul.make_args(body)
    for position, factor in enumerate(factors):
        rest = functools.partial(sp.Mul, *factors[:position], *factors[position + 1 :])
        if (place := _delta_place(factor, index)) is not None:
            others = sp.Mul.make_args(instantiate(rest(), {index: place}))
            value = sp.Mul(*(other for other in others if not isinstance(other, Delta)))
            deltas = (other for other in others if isinstance(other, Delta))  # kept where an outer sum sees them
            return sp.Mul(Where(_within(place, first, last), value, sp.S.Zero), *deltas)
        if factor.is_Add and any(_delta_place(f, index) is not None for t in factor.args for f in sp.Mul.make_args(t)):
            return sp.Add(*(total(rest(term), index, first, last) for term in factor.args))
    inside = sp.Mul(*(factor for factor in factors if depends(factor, [index])))
    bound = _bound_index(inside)
    outside = (factor for factor in factors if not depends(factor, [index]))
    return sp.Mul(*outside, Total(instantiate(inside, {index: bound}), bound, first, last))


def nested_total(body: Expr, loops: Sequence[tuple[Expr, Expr, Expr]]) -> Expr:
    """Each loop is an index with its first and last values. The first loop is the outermost."""
    for loop in reversed(loops):
        body = total(body, *loop)
    return body


def in_rows(body: Expr, index: Expr, length: Expr) -> tuple[Expr, tuple[Expr, Expr], tuple[Expr, Expr]] | None:
    """If an index from 1 runs through the rows of a matrix: the body in two fresh ones, each with its length."""
    for width in _row_lengths(body, index):
        if (count := whole_quotient(length, width)) is not None:
            row, column = fresh_index(), fresh_index()
            return instantiate(body, {index: Flat(row, column, width)}), (row, count), (column, width)
    return None


@functools.lru_cache(maxsize=1 << 10)
def whole_quotient(length: Expr, width: Expr) -> Expr | None:
    """The number of rows, if it is whole for all sizes."""
    count = length / width
    count = count if count.is_integer else sp.cancel(count)
    return count if count.is_integer else None


@functools.lru_cache(maxsize=1 << 14)
def _row_lengths(expr: Expr, index: Expr) -> tuple[Expr, ...]:
    if isinstance(expr, RowOf | ColumnOf) and expr.args[0] == index:
        return (expr.args[1],)
    inner = (length for arg in expr.args if index in symbols_in(arg) for length in _row_lengths(arg, index))
    return tuple(dict.fromkeys(inner))


def _delta_place(factor: Expr, index: Expr) -> Expr | None:
    """The one value of the index at which a delta is not zero."""
    if not isinstance(factor, Delta):
        return None
    rest, moving = (factor.args[0] - factor.args[1]).as_independent(index, as_Add=True)
    return -rest if moving == index else rest if moving == -index else None


def _within(place: Expr, first: Expr, last: Expr) -> Expr:
    return sp.And(place >= first, place <= last)


def ungrouped(expr: Expr) -> Expr:
    return (
        rewrite(expr, lambda node: node.args[0] if isinstance(node, Grouped) else node) if expr.has(Grouped) else expr
    )
