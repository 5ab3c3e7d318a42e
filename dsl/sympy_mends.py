"""Where SymPy simplifies wrongly by itself. Importing this mends it, for the whole process.

It evaluates to two digits when it compares numbers, and misjudges how many of them are right: it takes ln(1 + 1e-10)
for 0. Constants that no problem and no certificate can hold, such as floats and values of gamma, are left to it.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.core import exprtools, relational

from hadvi.dsl.signs import ELEMENTARY, Number, is_elementary, sign_of_constant

_sympys_sign, _sympys_gap = sp.Expr._eval_is_extended_positive_negative, relational._n2
_sympys_least_size = exprtools._monotonic_sign


def _has_sign(number: Number, positive: bool) -> bool | None:
    if not (number.is_number and is_elementary(number)):
        answer: bool | None = _sympys_sign(number, positive)
        return answer
    sign = sign_of_constant(number)
    return None if sign is None else sign == (1 if positive else -1)


def _gap(a: Number, b: Number) -> Number | None:
    """Something with the sign of a - b."""
    if not (a.is_number and b.is_number and is_elementary(a) and is_elementary(b)):
        return _sympys_gap(a, b)
    sign = sign_of_constant(a - b)
    return None if sign is None else sp.Integer(sign)


def _least_size(expr: sp.Expr) -> Number | None:
    """SymPy takes 1/(n*m) to be at least 1, for whole numbers n and m from 1."""
    is_quotient = len(expr.free_symbols) > 1 and not expr.as_numer_denom()[1].is_number
    return None if is_quotient else _sympys_least_size(expr)


def _doubt(kind: Any, fact: str, answer: bool, unless: Callable[[sp.Expr], bool]) -> None:
    """Withhold one answer to a question about a kind of node, outside the cases in which it is right."""

    def ask(node: sp.Expr) -> bool | None:
        found: bool | None = sympys(node)
        return None if found == answer and not unless(node) else found

    if sympys := kind._prop_handler.get(fact):
        kind._prop_handler[fact] = ask


def _within_range(simplify: Callable[[Number], Number], low: Number, high: Number) -> Any:
    """In asin(sin(c)), SymPy may take the wrong number of turns from c. The angle is then out of range."""

    def checked(cls: type, argument: Number) -> Number | None:
        angle = simplify(argument)
        if angle is None or not (argument.is_number and is_elementary(argument) and is_elementary(angle)):
            return angle
        return angle if all(sign_of_constant(gap) in (0, 1) for gap in (angle - low, high - angle)) else None

    return classmethod(checked)


sp.Expr._eval_is_extended_positive_negative, relational._n2 = _has_sign, _gap
exprtools._monotonic_sign = _least_size
for _function, _low in ((sp.asin, -sp.pi / 2), (sp.atan, -sp.pi / 2), (sp.acos, sp.S.Zero)):
    _function.eval = _within_range(_function.eval, _low, _low + sp.pi)

# It holds atan(i) and (2*sqrt(2))^n irrational for all whole i and n, and so never 0 or 8.
for _kind in ELEMENTARY:
    for _fact in ("rational", "algebraic"):
        _doubt(_kind, _fact, False, lambda node: all(arg.is_Rational for arg in node.args))
for _fact in ("even", "odd"):
    _doubt(sp.Pow, _fact, False, lambda power: power.base.is_integer)
_doubt(sp.Pow, "imaginary", True, lambda power: power.exp.is_number)  # it says so of (-1)^(n/2), even n or odd
