"""A quick test for zero, on FLINT's polynomials. Roots are reduced by their equations; other functions are symbols."""

import functools
from collections.abc import Sequence

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from hadvi.dsl.terms import Expr

_MOST_PRODUCTS = 10**6  # of terms, in one multiplication: FLINT cannot be stopped once it has begun
_HIGHEST_POWER = 40

Quotient = tuple[fmpq_mpoly, fmpq_mpoly]


class _TooLarge(Exception):
    pass


def cancels(expr: Expr) -> bool:
    """True only if it is 0 wherever it has a value."""
    try:
        return _Field(expr).is_zero(expr)
    except (_TooLarge, ZeroDivisionError):
        return False


def _is_power(node: Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and max(abs(node.exp.p), node.exp.q) <= _HIGHEST_POWER)


class _Field:
    def __init__(self, expr: Expr) -> None:
        self.places: dict[tuple[Expr, int], int] = {}  # of each generator: a base and the degree of its root
        self._collect(expr)
        self.ring = fmpq_mpoly_ctx.get([f"g{place}" for place in range(len(self.places) or 1)], "lex")
        self.one = self.ring.constant(1)
        self._known: dict[Expr, Quotient] = {}

    def _collect(self, node: Expr) -> None:
        """A root comes after everything under it."""
        if node.is_Add or node.is_Mul or _is_power(node):
            for arg in node.args:
                self._collect(arg)
            if node.is_Pow and node.exp.q > 1:
                self.places.setdefault((node.base, node.exp.q), len(self.places))
        elif not node.is_Rational:
            self.places.setdefault((node, 1), len(self.places))

    def is_zero(self, expr: Expr) -> bool:
        top = self._quotient(expr)[0]
        for (base, degree), place in reversed(self.places.items()):
            if degree > 1 and not top.is_zero():
                top = self._reduced(top, place, degree, self._quotient(base))
        return bool(top.is_zero())

    def _reduced(self, polynomial: fmpq_mpoly, place: int, degree: int, base: Quotient) -> fmpq_mpoly:
        """With the base for each full power of its root, and cleared of the base's denominator."""
        by_power: dict[int, dict[tuple[int, ...], fmpq]] = {}
        for powers, coefficient in polynomial.to_dict().items():
            full, rest = divmod(int(powers[place]), degree)
            by_power.setdefault(full, {})[(*powers[:place], rest, *powers[place + 1 :])] = coefficient
        result = self.ring.constant(0)
        for full, terms in by_power.items():
            result += _product([self.ring.from_dict(terms), *[base[0]] * full, *[base[1]] * (max(by_power) - full)])
        return result

    def _quotient(self, node: Expr) -> Quotient:
        if node not in self._known:
            self._known[node] = self._computed(node)
        return self._known[node]

    def _computed(self, node: Expr) -> Quotient:
        if node.is_Rational:
            return self.ring.constant(fmpq(node.p, node.q)), self.one
        if node.is_Add:
            return functools.reduce(_sum, map(self._quotient, node.args))
        if node.is_Mul:
            tops, bottoms = zip(*map(self._quotient, node.args), strict=True)
            return _product(tops), _product(bottoms)
        if not _is_power(node):
            return self.ring.gen(self.places[node, 1]), self.one
        is_root = node.exp.q > 1
        pair = (self.ring.gen(self.places[node.base, node.exp.q]), self.one) if is_root else self._quotient(node.base)
        top, bottom = (_product([part] * abs(node.exp.p)) for part in pair[:: 1 if node.exp > 0 else -1])
        if bottom.is_zero():
            raise ZeroDivisionError
        return top, bottom


def _sum(a: Quotient, b: Quotient) -> Quotient:
    """Over the least common denominator. It has only factors of the two, so it is not zero where they are not."""
    common = a[1].gcd(b[1])
    left, right = b[1] / common, a[1] / common
    return _product([a[0], left]) + _product([b[0], right]), _product([a[1], left])


def _product(factors: Sequence[fmpq_mpoly]) -> fmpq_mpoly:
    result = factors[0]
    for factor in factors[1:]:
        if len(result) * len(factor) > _MOST_PRODUCTS:
            raise _TooLarge
        result = result * factor
    return result
