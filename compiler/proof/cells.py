"""A cell is where an inequality must hold: a box, and further facts."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp
from flint import arb

from hadvi.compiler.proof.failures import Stuck, Undefined
from hadvi.compiler.proof.ranges import Enclosure, Range, affine_parts, constant_range
from hadvi.dsl.terms import Expr, Term, measure, symbols_in


class Side(NamedTuple):
    """The ends are exact numbers, or infinite."""

    low: Expr = -sp.oo
    high: Expr = sp.oo
    low_open: bool = False
    high_open: bool = False

    @property
    def is_point(self) -> bool:
        return bool(self.low == self.high)

    @property
    def is_positive(self) -> bool:
        return bool(self.low.is_positive or (self.low == 0 and self.low_open))

    def end(self, sign: int) -> Expr:
        return self.high if sign > 0 else self.low

    def range(self) -> Range:
        zero_is_out = (self.low == 0 and self.low_open) or (self.high == 0 and self.high_open)
        return Range(constant_range(self.low).low, constant_range(self.high).high, zero_is_out)


@dataclass(frozen=True, eq=False)
class Cell:
    """A fact `(e, strict)` says e >= 0, or e > 0."""

    box: Mapping[Expr, Side] = field(default_factory=dict)
    facts: tuple[tuple[Expr, bool], ...] = ()
    is_widened: bool = False  # facts were dropped, so the formula for a distance may no longer be one

    @functools.cached_property
    def enclose(self) -> Enclosure:
        by_core = defaultdict(list)
        for fact, strict in self.all_facts:
            by_core[affine_parts(fact)[1]].append((fact, strict))
        return Enclosure({symbol: side.range() for symbol, side in self.box.items()}, by_core, self.is_widened)

    @property
    def all_facts(self) -> list[tuple[Expr, bool]]:
        """With what the ranges of the box leave out: open and irrational ends."""
        ends = [(1, s, side.low, side.low_open) for s, side in self.box.items()]
        ends += [(-1, s, side.high, side.high_open) for s, side in self.box.items()]
        edges = ((sign * (s - end), strict) for sign, s, end, strict in ends if _needs_a_fact(end, strict))
        return [*self.facts, *edges]

    @functools.cached_property
    def honours_assumptions(self) -> bool:
        """Whether each symbol that SymPy takes for positive is so here. Otherwise algebra and enclosures disagree."""
        return all(side.is_positive for symbol, side in self.box.items() if symbol.is_positive)

    def is_empty(self) -> bool:
        if any(side.is_point and (side.low_open or side.high_open) for side in self.box.values()):
            return True
        if any(self.enclose(symbol).low > self.enclose(symbol).high for symbol in self.box):
            return True
        for fact, strict in self.facts:
            try:
                found = self.enclose(fact)
            except Undefined:
                continue
            if self.enclose.contradicted or (strict and found.high <= 0):
                return True
        return False

    def with_side(self, symbol: Expr, side: Side) -> "Cell":
        return replace(self, box={**self.box, symbol: side})

    def without_facts(self) -> "Cell":
        return Cell(self.box, (), self.is_widened or bool(self.facts))

    def assuming(self, expr: Expr, strict: bool = False) -> "Cell":
        scale, core, offset = affine_parts(expr)
        sign = constant_range(scale)
        if core not in self.box or not (sign.low > 0 or sign.high < 0):
            known = not expr.free_symbols or (expr, strict) in self.facts
            cell = self if known else replace(self, facts=(*self.facts, (expr, strict)))
            for edge in () if known else _edges_of_ellipsoid(expr, self.box):
                cell = cell.assuming(edge, strict)
            return cell
        side, end, rising = self.box[core], -offset / scale, bool(sign.low > 0)
        old = side.low if rising else side.high
        gain = constant_range(end - old if rising else old - end)
        if not (gain.low > 0 or (end == old and strict)):
            return self
        return self.with_side(
            core, side._replace(low=end, low_open=strict) if rising else side._replace(high=end, high_open=strict)
        )

    def joined(self, other: "Cell") -> "Cell":
        return Cell({**self.box, **other.box}, (*self.facts, *other.facts), self.is_widened or other.is_widened)

    def about(self, exprs: Iterable[Expr]) -> list[Expr]:
        """The symbols of the expressions and of the facts that bear on them, in the order of the box."""
        found = set().union(*map(symbols_in, exprs))
        for _ in self.facts:
            found = found.union(*(symbols_in(fact) for fact, _ in self.facts if not symbols_in(fact).isdisjoint(found)))
        return [symbol for symbol in self.box if symbol in found]


def _needs_a_fact(end: Expr, strict: bool) -> bool:
    return not end.is_infinite and end != 0 and (strict or not end.is_Rational or bool(end.q & (end.q - 1)))


def _edges_of_ellipsoid(expr: Expr, box: Mapping[Expr, Side]) -> list[Expr]:
    """For a number minus a sum of squares of single symbols: the sides of the box around it."""
    symbols = [symbol for symbol in box if symbol in expr.free_symbols]
    if not symbols or expr.has(Term) or measure(expr)[0] > 200 or not expr.is_polynomial(*symbols):
        return []
    polynomial = sp.Poly(expr, *symbols)
    bends, slopes = ([polynomial.coeff_monomial(symbol**power) for symbol in symbols] for power in (2, 1))
    if not polynomial.domain.is_Numerical or polynomial.total_degree() != 2 or not all(bend < 0 for bend in bends):
        return []
    centres = [-slope / (2 * bend) for slope, bend in zip(slopes, bends, strict=True)]
    peak = sp.expand(expr - sum(a * (s - c) ** 2 for a, s, c in zip(bends, symbols, centres, strict=True)))
    if not peak.is_Rational or peak <= 0:
        return []
    return [
        sp.sqrt(-peak / a) + sign * (s - c) for a, s, c in zip(bends, symbols, centres, strict=True) for sign in (1, -1)
    ]


def as_side(found: Range) -> Side:
    def number(end: arb) -> Expr:
        if not end.is_finite():
            return sp.oo if end > 0 else -sp.oo
        mantissa, exponent = map(int, end.man_exp())
        if abs(exponent) > 10_000:
            raise Stuck("a bound is too far from 1 to write down")
        return mantissa * sp.Integer(2) ** exponent

    return Side(
        number(found.low),
        number(found.high),
        found.nonzero and found.low.is_zero(),
        found.nonzero and found.high.is_zero(),
    )
