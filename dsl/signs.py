"""The sign of a constant, as SymPy finds it when it compares numbers or takes the root of a square.

SymPy evaluates to two digits, and follows the loss of accuracy through sums and products but not through functions:
it takes ln(1 + 1e-10) for 0. So this file mends it, for the whole process: a function is evaluated with the bits
that its argument will lose, and a sign counts only if every step on the way kept its accuracy.
"""

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.core import evalf, relational

Number = Any
Rule = Callable[[Number, int, dict[str, Any]], Any]  # to SymPy's real and imaginary parts, and their accuracies

# For each function, something that is small where it magnifies the error of its argument.
_CLEARANCES: dict[Any, Callable[[Number], Number]] = {
    **dict.fromkeys((sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh), lambda t: (t - 1) * (t + 1)),
    **dict.fromkeys((sp.sinh, sp.cosh, sp.tanh, sp.asinh), lambda t: 1 / (1 + abs(t.evalf(2)))),
    sp.tan: sp.cos,
}


def _accurate(number: Number) -> Number | None:
    """To a few digits, or None if a step on the way lost its accuracy, as one does for a hidden zero."""
    try:
        return number.evalf(5, strict=True)
    except evalf.PrecisionExhausted:
        return None


def sign_of_constant(number: Number) -> int | None:
    """None unless it is real and can be evaluated accurately."""
    if number.is_Rational or number.is_infinite:
        return int(sp.sign(number))
    value = _accurate(number)
    return int(sp.sign(value)) if value is not None and value.is_Float else None


def compared(relation: Any, left: Number, right: Number) -> Number:
    """A comparison of constants is left open where it cannot be decided with certainty."""
    if not (left.is_number and right.is_number and left.is_real and right.is_real):
        return relation(left, right)
    sign = sign_of_constant(left - right)
    return relation(left, right, evaluate=False) if sign is None else relation(sign, 0)


def _by_mpmath(node: Number, bits: int, options: dict[str, Any]) -> Any:
    value = node.xreplace(dict(options.get("subs", {})))._eval_evalf(bits)
    if value is None or value.has(sp.Function):
        raise NotImplementedError  # as SymPy's own rules do for a symbol
    return evalf.evalf(value, bits, options)


def _with_spare_bits(rule: Rule, node: Number, bits: int, options: dict[str, Any]) -> Any:
    (argument,) = node.args
    if argument.is_number and not argument.is_infinite:
        evalf.evalf(argument, bits, options)  # a strict evaluation stops here if the argument is a hidden zero
        clearance = evalf.evalf(sp.S(_CLEARANCES[node.func](argument)), 10, options)
        if isinstance(clearance, tuple) and clearance[0]:
            bits += max(-evalf.fastlog(clearance[0]), 0)
    return rule(node, bits, options)


def _confirmed_sign(test: Callable[[Number, bool], bool | None]) -> Callable[[Number, bool], bool | None]:
    def confirmed(number: Number, positive: bool) -> bool | None:
        if (answer := test(number, positive)) is None or (value := _accurate(number)) is None:
            return None
        return bool(value > 0 if positive else value < 0) if value.is_Float else answer

    return confirmed


def _confirmed_gap(estimate: Callable[[Number, Number], Number]) -> Callable[[Number, Number], Number]:
    def confirmed(a: Number, b: Number) -> Number:
        gap = estimate(a, b)
        if gap is None or not gap.is_finite or (a.is_Number and b.is_Number):
            return gap
        return _accurate(a - b)

    return confirmed


for _function in _CLEARANCES:
    evalf.evalf_table[_function] = functools.partial(_with_spare_bits, evalf.evalf_table.get(_function, _by_mpmath))
sp.Expr._eval_is_extended_positive_negative = _confirmed_sign(sp.Expr._eval_is_extended_positive_negative)
relational._n2 = _confirmed_gap(relational._n2)
