"""The sign and the value of a constant, by interval arithmetic.

The intervals are mpmath's, since Arb has one precision for all threads.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from hadvi.dsl.special import Erf, LGamma, Polygamma

Number: TypeAlias = Any  # SymPy's
Interval: TypeAlias = Any  # mpmath's

_PRECISIONS = (96, 400, 2400)  # bits; the last tells 1 + t from 1 for the square of the least float t
_DOUBTFUL_BITS = 8  # of a function's value; mpmath works with at least 10 more than it gives
_LARGEST = 2**4096  # of an argument; reducing it for exp or sin takes that many more bits


class _Intervals(MPIntervalContext):
    """mpmath rounds an approximation of each function outward, which may leave the true value just outside."""

    def widened(self, value: Interval) -> Interval:
        return value * (1 + self.mpf([-1, 1]) / 2 ** (self.prec - _DOUBTFUL_BITS))

    def angle(self, y: Interval, x: Interval) -> Interval:
        if 0 in y and not x.a > 0:
            raise ArithmeticError("the angle may jump")
        return self.widened(self.atan2(y, x))


def _exp(iv: _Intervals, t: Interval) -> Interval:
    return iv.widened(iv.exp(_moderate(t)))


def _ln(iv: _Intervals, t: Interval) -> Interval:
    return iv.widened(iv.ln(t))


def _sin(iv: _Intervals, t: Interval) -> Interval:
    return iv.widened(iv.sin(_moderate(t)))


def _cos(iv: _Intervals, t: Interval) -> Interval:
    return iv.widened(iv.cos(_moderate(t)))


def _stirling_sum(iv: _Intervals, order: int, y: Interval) -> Interval:
    """Of B_2i (2i + order - 1)!/(2i)! y^-(2i + order). For y > 0 any two neighbouring partial sums enclose it."""
    total, power = iv.zero, 1 / y ** (order + 2)
    for i in range(1, iv.prec // 8):  # with y above half the bits, each gains about 8 of them
        factor = sp.bernoulli(2 * i) * sp.Rational(math.factorial(2 * i + order - 1), math.factorial(2 * i))
        term, power = power * factor.p / factor.q, power / y**2
        total += term
    return total + term * iv.mpf([-1, 1])


def _polygamma(iv: _Intervals, order: int, t: Interval) -> Interval:
    """By the recurrence, up to where Stirling's series is good. The order -1 stands for lgamma."""
    if not t.a > 0:
        raise ArithmeticError("it may have no value")
    *steps, y = (_moderate(t) + j for j in range(iv.prec // 2 + order))
    series = _stirling_sum(iv, order, y)
    if order < 0:
        return (y - 0.5) * _ln(iv, y) - y + _ln(iv, 2 * iv.widened(iv.pi)) / 2 + series - _ln(iv, math.prod(steps))
    integral = math.factorial(order - 1) / y**order if order else -_ln(iv, y)
    powers = sum(1 / step ** (order + 1) for step in steps) + 1 / (2 * y ** (order + 1))
    return (-1) ** (order + 1) * (math.factorial(order) * powers + integral + series)


def _erf(iv: _Intervals, t: Interval) -> Interval:
    """From the series of exp(t^2) erf(t), whose terms have one sign. Far out, erfc(t) < exp(-t^2) is enough."""
    square, unit = t**2, iv.mpf([-1, 1])
    if square.a > iv.prec:
        return (1 if t.a > 0 else -1) + unit / 2**iv.prec
    if not square.b < 2 * iv.prec:
        return unit
    total = term = iv.one
    for n in itertools.count(1):
        ratio = 2 * square / (2 * n + 1)
        term *= ratio
        total += term
        if ratio.b < 0.5 and term.b * 2**iv.prec < total.b:  # the rest is then less than this term
            break
    return 2 * t * _exp(iv, -square) * (total + term * unit) / iv.sqrt(iv.widened(iv.pi))


_FUNCTIONS: dict[Any, Callable[..., Interval]] = {
    sp.exp: _exp,
    sp.log: _ln,
    sp.sin: _sin,
    sp.cos: _cos,
    sp.tan: lambda iv, t: _sin(iv, t) / _cos(iv, t),
    sp.cot: lambda iv, t: _cos(iv, t) / _sin(iv, t),
    sp.sinh: lambda iv, t: (_exp(iv, t) - _exp(iv, -t)) / 2,
    sp.cosh: lambda iv, t: (_exp(iv, t) + _exp(iv, -t)) / 2,
    sp.tanh: lambda iv, t: 1 - 2 / (_exp(iv, 2 * t) + 1),
    sp.asin: lambda iv, t: iv.angle(t, iv.sqrt(1 - t**2)),
    sp.acos: lambda iv, t: iv.widened(iv.pi) / 2 - iv.angle(t, iv.sqrt(1 - t**2)),
    sp.atan: lambda iv, t: iv.angle(t, iv.one),
    sp.atan2: _Intervals.angle,
    sp.asinh: lambda iv, t: _ln(iv, t + iv.sqrt(t**2 + 1)),
    sp.acosh: lambda iv, t: _ln(iv, t + iv.sqrt(t - 1) * iv.sqrt(t + 1)),
    sp.atanh: lambda iv, t: (_ln(iv, 1 + t) - _ln(iv, 1 - t)) / 2,
    LGamma: lambda iv, t: _polygamma(iv, -1, t),
    Polygamma: lambda iv, order, t: _polygamma(iv, int(order), t),
    Erf: _erf,
    sp.Abs: lambda iv, t: abs(t),
    sp.sign: lambda iv, t: iv.mpf([-1, 1] if 0 in t else 1 if t.a > 0 else -1),
    sp.Pow: lambda iv, base, exponent: _exp(iv, exponent * _ln(iv, base)),
}


ELEMENTARY = tuple(_FUNCTIONS)  # with sums and products


def _moderate(value: Interval) -> Interval:
    if not abs(value).b < _LARGEST:
        raise ArithmeticError("it is too large")
    return value


@functools.cache
def _context(bits: int) -> _Intervals:
    context = _Intervals()
    context.prec = bits
    return context


@functools.lru_cache(maxsize=1 << 14)
def is_elementary(number: Number) -> bool:
    if number.is_Atom:
        return bool(number.is_Rational or number in (sp.pi, sp.E))
    return (number.is_Add or number.is_Mul or number.func in _FUNCTIONS) and all(map(is_elementary, number.args))


@functools.lru_cache(maxsize=1 << 12)
def _enclosure(number: Number, bits: int) -> Interval:
    """Raises unless each part is seen to have a real value."""
    iv = _context(bits)
    if number.is_Atom:
        return iv.mpf(number.p) / number.q if number.is_Rational else iv.widened(iv.pi if number is sp.pi else iv.e)
    parts = [_enclosure(arg, bits) for arg in number.args]
    if number.is_Add or number.is_Mul:
        return sum(parts) if number.is_Add else math.prod(parts)
    if number.is_Pow and number.exp.is_Integer:
        value = parts[0] ** number.exp.p if number.exp > 0 else 1 / parts[0] ** -number.exp.p
    else:
        value = _FUNCTIONS[number.func](iv, *parts)
    if not abs(value).b < iv.inf:
        raise ArithmeticError("it may be a pole")
    return value


def _enclosures(number: Number) -> Iterator[Interval]:
    """Ever narrower ones."""
    for bits in _PRECISIONS if is_elementary(number) else ():
        try:
            yield _enclosure(number, bits)
        except (ArithmeticError, ValueError):  # the second is mpmath's for a complex result
            continue


def sign_of_constant(number: Number) -> int | None:
    """None unless it is rational, or is seen to be real and apart from 0."""
    if number.is_Rational:
        return int(number.p > 0) - int(number.p < 0)
    if number in (sp.oo, -sp.oo):
        return 1 if number is sp.oo else -1
    return next((1 if found.a > 0 else -1 for found in _enclosures(number) if 0 not in found), None)


def approximated(number: Number) -> Number:
    """Like `evalf`, to a little more than a float holds. What cannot be told from 0 is 0."""
    found = None
    for found in _enclosures(number):
        if found.delta.b * 2**70 < abs(found).a:
            return sp.Float(found._mpi_[0], precision=80)
    return sp.S.Zero if found is not None and 0 in found and found.delta.b * 2**1100 < 1 else number.evalf(20)


def compared(relation: Any, left: Number, right: Number) -> Number:
    """A comparison of constants is left open where it cannot be decided with certainty."""
    if not (left.is_number and right.is_number and left.is_real and right.is_real):
        return relation(left, right)
    sign = sign_of_constant(left - right)
    return relation(left, right, evaluate=False) if sign is None else relation(sign, 0)
