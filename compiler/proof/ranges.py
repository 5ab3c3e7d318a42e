"""The range of an expression, with every end computed and rounded outward by Arb.

Arb's balls cannot be unbounded on one side and are loose when wide, so a range is a pair of exact Arb numbers,
and each function is evaluated at the ends of the stretches on which it is monotone.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx, fmpq

from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.identities import tidied
from hadvi.compiler.proof.terms import AcoshSquared, Ball, acosh_squared
from hadvi.compiler.symbolic.budget import exclusive
from hadvi.dsl.special import Erf, LGamma, Polygamma, Special
from hadvi.dsl.terms import Delta, Expr, Extremum, Where

_PRECISION = 96  # bits
ZERO, ONE, INFINITY = arb(0), arb(1), arb(math.inf)
_BELOW_LGAMMA = fmpq(-121486290535849608095514558, 10**27)  # its least value, at 1.4616..., rounded down


@contextlib.contextmanager
def working_precision() -> Iterator[None]:
    """Every use of Arb is inside this. The ends of a range are exact only at the precision that made them."""
    with exclusive(), ctx.workprec(_PRECISION):
        yield


class Range(NamedTuple):
    low: arb
    high: arb
    nonzero: bool = False  # known besides the ends, as for x > 0

    @property
    def avoids_zero(self) -> bool:
        return self.nonzero or self.low > 0 or self.high < 0

    def is_above_zero(self, strict: bool) -> bool:
        return bool(self.low >= 0) and (not strict or self.avoids_zero)

    def negated(self) -> "Range":
        return Range(-self.high, -self.low, self.nonzero)

    def meet(self, other: "Range") -> "Range":
        return Range(max(self.low, other.low), min(self.high, other.high), self.nonzero or other.nonzero)

    def ball(self) -> arb:
        return self.low.union(self.high)


EVERYTHING = Range(-INFINITY, INFINITY)


def hull(*values: arb, nonzero: bool = False) -> Range:
    """A value that Arb could not compute stands for every number."""
    if any(value.is_nan() for value in values):
        return EVERYTHING
    return Range(min(value.lower() for value in values), max(value.upper() for value in values), nonzero)


def add(a: Range, b: Range) -> Range:
    alike = (a.low >= 0 and b.low >= 0) or (a.high <= 0 and b.high <= 0)
    return hull(a.low + b.low, a.high + b.high, nonzero=alike and (a.avoids_zero or b.avoids_zero))


def multiply(a: Range, b: Range) -> Range:
    ends = (ZERO if p.is_zero() or q.is_zero() else p * q for p in a[:2] for q in b[:2])
    return hull(*ends, nonzero=a.avoids_zero and b.avoids_zero)


def _magnitude(a: Range) -> Range:
    return a if a.low >= 0 else a.negated() if a.high <= 0 else Range(ZERO, max(-a.low, a.high), a.nonzero)


def _power(base: Range, exponent: Expr, node: Expr) -> Range:
    if exponent.is_Integer and exponent % 2 == 0:
        base = _magnitude(base)
    if (not exponent.is_Integer and not base.low >= 0) or (exponent < 0 and not base.avoids_zero):
        raise Undefined(node)
    if exponent < 0:
        if base.low < 0 < base.high:
            return Range(-INFINITY, INFINITY, True)
        pole, whole = INFINITY if base.high > 0 else -INFINITY, _power(base, -exponent, node)
        return hull(*(pole if end.is_zero() else 1 / end for end in whole[:2]), nonzero=True)
    power = int(exponent) if exponent.is_Integer else arb(fmpq(exponent.p, exponent.q))
    ends = (end if end.is_zero() or not end.is_finite() else end**power for end in base[:2])
    signed = Range(ZERO if base.low >= 0 else -INFINITY, ZERO if base.high <= 0 else INFINITY)
    return hull(*ends, nonzero=base.avoids_zero).meet(signed)  # the ball of a high power may reach across 0


def _exp(a: Range) -> Range:
    return hull(a.low.exp(), a.high.exp()).meet(Range(ZERO, INFINITY, True))


def _log(a: Range, node: Expr) -> Range:
    if not a.is_above_zero(strict=True):
        raise Undefined(node)
    return hull(*(end.log() if end > 0 else -INFINITY for end in a[:2]))


def _wave(a: Range, function: Callable[[arb], arb], phase: float) -> Range:
    """sin or cos, which peak at (2j + phase) pi."""
    if not a.high - a.low < 7:
        return Range(-ONE, ONE)
    first, last = (end / arb.pi() - phase for end in a[:2])
    if not abs(first) < 1e15:
        return Range(-ONE, ONE)
    turns = range(math.floor(float(first)) - 1, math.floor(float(last)) + 3)
    peaks = [arb((-1) ** (j % 2)) for j in turns if not (first > j or last < j)]
    return hull(function(a.low), function(a.high), *peaks).meet(Range(-ONE, ONE))


def _at_ends(a: Range, function: Callable[[arb], arb], at_zero: arb, at_infinity: arb) -> Range:
    """Of a function of x > 0, with its limits."""
    return hull(*(at_zero if not end > 0 else function(end) if end.is_finite() else at_infinity for end in a[:2]))


def _special(node: Special, a: Range) -> Range:
    if isinstance(node, Erf):
        found = hull(*(end.erf() if end.is_finite() else end.sgn() for end in a[:2]))
        return found.meet(Range(ZERO if a.low >= 0 else -ONE, ZERO if a.high <= 0 else ONE, a.avoids_zero))
    if not a.is_above_zero(strict=True):
        raise Undefined(node)
    if isinstance(node, Polygamma) and (k := node.order):  # its size is k! zeta(k + 1, x), which falls toward 0
        size = _at_ends(a, lambda x: math.factorial(k) * arb(k + 1).zeta(x), INFINITY, ZERO)
        size = size.meet(Range(ZERO, INFINITY, True))
        return size if k % 2 else size.negated()
    digamma = _at_ends(a, arb.digamma, -INFINITY, INFINITY)  # it increases
    if not isinstance(node, LGamma):
        return digamma
    ends = _at_ends(a, arb.lgamma, INFINITY, INFINITY)  # it is convex, so its greatest value is at an end
    return ends if digamma.avoids_zero else Range(arb(_BELOW_LGAMMA).lower(), ends.high)


def _function(name: str, a: Range, node: Expr) -> Range:
    if name in ("exp", "log"):
        return _exp(a) if name == "exp" else _log(a, node)
    if name in ("sin", "cos"):
        found = _wave(a, getattr(arb, name), 0.5 if name == "sin" else 0.0)
        return found._replace(nonzero=name == "sin" and a.avoids_zero and a.low > -3 and a.high < 3)
    if name == "tan":
        cosine = _wave(a, arb.cos, 0.0)
        if not (cosine.low > 0 or cosine.high < 0):
            raise Undefined(node)
        return hull(a.low.tan(), a.high.tan())
    if name == "Abs":
        return _magnitude(a)
    if name not in _MONOTONE:
        raise Undefined(node)
    a, (low, high, least, most) = _magnitude(a) if name == "cosh" else a, _MONOTONE[name]
    if not (a.low >= low and a.high <= high) or (name == "atanh" and not (a.low > low and a.high < high)):
        raise Undefined(node)
    ends = (getattr(end, name)() if end.is_finite() or name in ("tanh", "atan") else end for end in a[:2])
    return hull(*ends, nonzero=a.avoids_zero and name[-1] != "s" and name != "acosh").meet(Range(arb(least), arb(most)))


_MONOTONE = {  # the domain, and bounds on the values
    **dict.fromkeys(("sinh", "asinh", "atan"), (-math.inf, math.inf, -math.inf, math.inf)),
    **dict.fromkeys(("asin", "atanh"), (-1, 1, -math.inf, math.inf)),
    "tanh": (-math.inf, math.inf, -1, 1),
    "cosh": (0, math.inf, 1, math.inf),
    "acos": (-1, 1, 0, math.inf),
    "acosh": (1, math.inf, 0, math.inf),
}


@functools.lru_cache(maxsize=1 << 14)
def affine_parts(expr: Expr) -> tuple[Expr, Expr, Expr]:
    """`expr = scale*core + offset` with numbers for scale and offset, the same core for all such multiples."""
    offset = sp.Add(*(term for term in sp.Add.make_args(expr) if not term.free_symbols))
    scale, core = (expr - offset).as_content_primitive() if (expr - offset).is_Add else (expr - offset).as_coeff_Mul()
    if core.is_Mul and (constant := sp.Mul(*(f for f in core.args if not f.free_symbols))) != 1:
        scale, core = scale * constant, core / constant
    return (-scale, -core, offset) if core.could_extract_minus_sign() else (scale, core, offset)


@functools.lru_cache(maxsize=1 << 14)
def constant_range(number: Expr) -> Range:
    if number.is_Rational:
        return hull(arb(fmpq(number.p, number.q)))
    named: dict[Expr, Callable[[], arb]] = {
        sp.pi: arb.pi,
        sp.E: arb.const_e,
        sp.oo: lambda: INFINITY,
        -sp.oo: lambda: -INFINITY,
    }
    if number in named:
        return hull(named[number]())
    if isinstance(number, Ball):
        return hull(number.enclosure)
    if not number.args:
        raise Undefined(number)
    return Enclosure({}).composite(number)


class Enclosure:
    """Raises `Undefined` unless the expression has a value wherever the symbols and facts hold.

    A fact `(e, strict)` says e >= 0, or e > 0. `facts` lists them by the core of e.
    """

    def __init__(
        self,
        ranges: Mapping[Expr, Range],
        facts: Mapping[Expr, list[tuple[Expr, bool]]] | None = None,
        is_widened: bool = False,
    ) -> None:
        self.known, self.facts, self.is_widened = dict(ranges), facts or {}, is_widened
        self.contradicted = False  # a fact was seen to hold nowhere

    def __call__(self, expr: Expr) -> Range:
        if (found := self.known.get(expr)) is None:
            found = self.composite(expr) if expr.args else constant_range(expr)
            found = self.known[expr] = self._narrowed(expr, found) if self.facts and expr.args else found
        return found

    def _narrowed(self, expr: Expr, found: Range) -> Range:
        scale, core, offset = affine_parts(expr)
        for fact, strict in self.facts.get(core, ()):
            ratio = scale / affine_parts(fact)[0]  # expr = ratio*fact + rest
            rest = constant_range(offset - ratio * affine_parts(fact)[2])
            found = found.meet(add(multiply(constant_range(ratio), Range(ZERO, INFINITY, strict)), rest))
        self.contradicted |= found.low > found.high
        return found

    def composite(self, expr: Expr) -> Range:
        if expr.is_Add or expr.is_Mul:
            return functools.reduce(add if expr.is_Add else multiply, map(self, expr.args))
        if expr.is_Pow:
            return self._general_power(expr)
        if isinstance(expr, Where | Delta):
            test, *branches = expr.args if isinstance(expr, Where) else (sp.Eq(*expr.args), sp.S.One, sp.S.Zero)
            truth = self.truth(test)
            parts = [
                self(branch) for branch, case in zip(branches, (True, False), strict=True) if truth in (case, None)
            ]
            return hull(*(end for part in parts for end in part[:2]), nonzero=all(p.avoids_zero for p in parts))
        if isinstance(expr, Extremum) and expr.sign > 0 and expr.args[0] == -expr.args[1]:
            return _magnitude(self(expr.args[0]))
        if isinstance(expr, Extremum):
            pick, (a, b) = max if expr.sign > 0 else min, map(self, expr.args)
            return Range(pick(a.low, b.low), pick(a.high, b.high), a.avoids_zero and b.avoids_zero)
        if isinstance(expr, AcoshSquared):
            return self._acosh_squared(expr)
        if isinstance(expr, Special):
            return _special(expr, self(expr.args[-1]))
        if not isinstance(expr, sp.Function) or len(expr.args) != 1:
            raise Undefined(expr)
        return _function(type(expr).__name__, self(expr.args[0]), expr)

    def _acosh_squared(self, expr: Expr) -> Range:
        """It is built on the cosh of a distance, which is at least 1. On a widened cell it is continued below that."""
        c = self(expr.args[1])
        if not self.is_widened:
            c = Range(max(c.low, ONE), max(c.high, ONE))
        elif not c.low >= 1:
            with contextlib.suppress(Undefined):
                c = c.meet(add(self(tidied(expr.args[1] - 1)), Range(ONE, ONE)))
        if not c.low > -1:
            raise Undefined(expr)
        return hull(*(acosh_squared(int(expr.args[0]), end) for end in c[:2]))

    def _general_power(self, expr: Expr) -> Range:
        base = self(expr.base)
        if expr.exp.is_Rational:
            return _power(base, expr.exp, expr)
        exponent = self(expr.exp)
        may_be_zero = not base.avoids_zero and exponent.is_above_zero(strict=True)
        return _exp(multiply(exponent, _log(base._replace(nonzero=base.nonzero or may_be_zero), expr)))._replace(
            nonzero=not may_be_zero
        )

    def truth(self, test: Expr) -> bool | None:
        if test in (sp.true, sp.false):
            return bool(test)
        if isinstance(test, sp.Not):
            return None if (inner := self.truth(test.args[0])) is None else not inner
        if isinstance(test, sp.And | sp.Or):
            decisive, parts = isinstance(test, sp.Or), [self.truth(part) for part in test.args]
            return decisive if decisive in parts else None if None in parts else not decisive
        if not test.is_Relational:
            raise Undefined(test)
        if test.rel_op in ("==", "!="):
            gap = self(test.lhs - test.rhs)
            equal = False if gap.avoids_zero else True if gap.low.is_zero() and gap.high.is_zero() else None
            return equal if equal is None else equal == (test.rel_op == "==")
        gap, strict = self(test.gts - test.lts), "=" not in test.rel_op
        return True if gap.is_above_zero(strict) else False if gap.negated().is_above_zero(not strict) else None
