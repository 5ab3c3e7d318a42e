"""What the form of a term shows: its sign, its degree, and which part of it varies."""

import math
from collections.abc import Collection

import sympy as sp

from hadvi.dsl.terms import Apply, Entry, Expr, Extremum, Grouped, Larger, Quotient, Select, Total, Where, depends


def is_sum_of_squares(term: Expr) -> bool:
    """Whether its form shows that it is never negative, wherever it has a value."""
    if (term.is_Add or term.is_Mul) and all(map(is_sum_of_squares, term.args)):
        return True
    if isinstance(term, Total | Grouped):
        return is_sum_of_squares(term.args[0])
    if isinstance(term, Larger) and any(map(is_sum_of_squares, term.args)):
        return True
    distance = isinstance(term, Apply) and term.name.endswith("squared_dist")
    return bool(distance or (term.is_Pow and term.exp.is_even) or term.is_extended_nonnegative)


def is_norm(expr: Expr) -> bool:
    """Whether it is the root of a sum of squares, and so has a value everywhere."""
    return bool(expr.is_Pow and expr.exp == sp.S.Half and is_sum_of_squares(expr.base))


def is_rounded_extreme(expr: Expr) -> bool:
    """Whether it is the floor of an extreme of whole numbers, which is that extreme."""
    inner = expr.args[0] if isinstance(expr, Quotient) and expr.args[1] == 1 else None
    return isinstance(inner, Extremum) and all(arg.is_integer for arg in inner.args)


def degree_in(expr: Expr, symbols: Collection[Expr]) -> float:
    """As a polynomial, by its form; infinite if it is none. A constant derivative would not show a jump."""
    if not depends(expr, symbols):
        return 0
    if expr.is_Symbol or (isinstance(expr, Entry) and expr.args[0].is_Symbol):
        return 1
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(degree_in(arg, symbols) for arg in expr.args)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return int(expr.exp) * degree_in(expr.base, symbols)
    if isinstance(expr, Where | Select) and not depends(expr.args[0], symbols):
        return max(degree_in(branch, symbols) for branch in expr.args[1:])
    return degree_in(expr.args[0], symbols) if isinstance(expr, Total | Grouped) else math.inf


def separate(expr: Expr, symbols: Collection[Expr]) -> tuple[Expr, Expr, Expr]:
    """Write an expression as `weight*core + offset`, where only the core depends on the symbols."""
    offset = sp.Add(*(term for term in sp.Add.make_args(expr) if not depends(term, symbols)))
    moving = sp.Add(*(term for term in sp.Add.make_args(expr) if depends(term, symbols)))
    factors = sp.Mul.make_args(moving)
    return (
        sp.Mul(*(f for f in factors if not depends(f, symbols))),
        sp.Mul(*(f for f in factors if depends(f, symbols))),
        offset,
    )
