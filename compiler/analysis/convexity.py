"""Whether the form of a constraint shows that its set is convex, by the rules of disciplined convex programming."""

from collections.abc import Collection

import sympy as sp

from hadvi.compiler.analysis.pieces import Piece
from hadvi.compiler.analysis.translate import Translator
from hadvi.dsl.forms import degree_in, is_norm, is_sum_of_squares
from hadvi.dsl.terms import Apply, Expr, Extremum, Grouped, Select, Total, Where, depends

CONVEX, CONCAVE = 1, -1


def is_plainly_convex(piece: Piece, translator: Translator) -> bool:
    if piece.surely_convex:
        return True
    if piece.equality or not all(block.flat for block in piece.blocks):
        return False
    return _bends(translator.in_model(piece.excess).body, CONVEX, [block.symbol for block in piece.blocks])


def _bends(expr: Expr, way: int, unknowns: Collection[Expr]) -> bool:
    """Whether `way` times the expression is convex, where it has a value."""
    if degree_in(expr, unknowns) <= 1:
        return True
    if expr.is_Add:
        return all(_bends(term, way, unknowns) for term in expr.args)
    if expr.is_Mul:
        moving = [factor for factor in expr.args if depends(factor, unknowns)]
        weight = sp.Mul(*(factor for factor in expr.args if factor not in moving))
        sign = 1 if is_sum_of_squares(weight) else -1 if is_sum_of_squares(-weight) else 0
        return len(moving) == 1 and sign != 0 and _bends(moving[0], sign * way, unknowns)
    if isinstance(expr, Total | Grouped):
        return _bends(expr.args[0], way, unknowns)
    if isinstance(expr, Where | Select):
        return not depends(expr.args[0], unknowns) and all(_bends(branch, way, unknowns) for branch in expr.args[1:])
    if isinstance(expr, Extremum):
        return expr.sign == way and all(_bends(side, way, unknowns) for side in expr.args)
    return not isinstance(expr, Apply) and _function_bends(expr, way, unknowns)


def _function_bends(expr: Expr, way: int, unknowns: Collection[Expr]) -> bool:
    if is_norm(expr) and way == CONVEX:
        return _is_squares(expr.base, unknowns)
    is_even = isinstance(expr, sp.Abs | sp.cosh) or (expr.is_Pow and expr.exp.is_even and expr.exp.is_positive)
    if is_even:
        return way == CONVEX and degree_in(expr.args[0], unknowns) <= 1
    is_root = expr.is_Pow and expr.exp.is_Rational and 0 < expr.exp < 1
    own = CONVEX if isinstance(expr, sp.exp) else CONCAVE if is_root or isinstance(expr, sp.log) else 0
    return own == way and _bends(expr.args[0], way, unknowns)


def _is_squares(expr: Expr, unknowns: Collection[Expr]) -> bool:
    """Whether it is the squared length of an affine function. Its terms are known not to be negative."""
    if not depends(expr, unknowns):
        return True
    if expr.is_Add or isinstance(expr, Total | Grouped):
        return all(_is_squares(term, unknowns) for term in (expr.args if expr.is_Add else expr.args[:1]))
    moving = [factor for factor in sp.Mul.make_args(expr) if depends(factor, unknowns)]
    if expr.is_Mul:
        return len(moving) == 1 and _is_squares(moving[0], unknowns)
    return bool(expr.is_Pow and expr.exp == 2 and degree_in(expr.base, unknowns) <= 1)
