"""A first-order bound on the rounding error of an expression, as an expression."""

import functools

import sympy as sp

from hadvi.dsl.terms import Apply, Entry, Expr, Extremum, Select, Total, Where, total

_UNIT = sp.Rational(1, 2**52)


def roundoff(expr: Expr) -> Expr:
    """Every number that is given, and the result of every operation, may be off by one unit in its last place."""
    return _UNIT * _in_units(expr)


@functools.lru_cache(maxsize=1 << 12)
def _in_units(node: Expr) -> Expr:
    own = _size(node)
    if isinstance(node, Total):
        body, index = node.opened()
        return total(_in_units(body), index, *node.args[2:])
    if isinstance(node, Where | Select):
        return node.func(node.args[0], *map(_in_units, node.args[1:]))
    if isinstance(node, Apply) or (isinstance(node, Entry) and isinstance(node.args[0], Apply)):
        return 1 + own  # a distance or a function of a matrix, whose terms are not at hand
    if node.is_Add or isinstance(node, Extremum | sp.Abs):
        return sp.Add(*map(_in_units, node.args))
    if node.is_number or isinstance(node, sp.sign):
        return own
    if node.is_Mul:
        sizes = list(map(_size, node.args))
        return sp.Add(*(sp.Mul(*sizes[:i], _in_units(arg), *sizes[i + 1 :]) for i, arg in enumerate(node.args)))
    if node.is_Pow:
        return own + _through_power(*node.args)
    if isinstance(node, sp.Function):
        return own + sp.Add(*(_size(node.fdiff(i)) * _in_units(arg) for i, arg in enumerate(node.args, 1)))
    return own


def _through_power(base: Expr, exponent: Expr) -> Expr:
    """The base's own error stands in for a base of zero, where the slope of a root is infinite."""
    error = _in_units(base)
    size = _size(base) if (exponent - 1).is_nonnegative else _size(base) + _UNIT * error + _UNIT**16
    by_base = _size(exponent) * size ** (exponent - 1) * error
    return by_base if exponent.is_number else by_base + size**exponent * _size(sp.log(size)) * _in_units(exponent)


def _size(value: Expr) -> Expr:
    return abs(value) if value.is_number else sp.Abs(value, evaluate=False)
