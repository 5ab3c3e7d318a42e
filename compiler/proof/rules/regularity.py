"""That an expression has a value throughout a cell, is continuous there, or is piecewise smooth."""

import functools
from collections.abc import Collection, Iterable, Iterator, Sequence

import sympy as sp

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import vanishes, without_abs
from hadvi.compiler.proof.kernel import by_range
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.terms import Preimage
from hadvi.dsl.terms import Expr, Extremum, Where, depends, instantiate

DEFINED, CONTINUOUS, SMOOTH = range(3)
_ALWAYS_DEFINED = ("exp", "Abs", "sin", "cos", "atan", "sinh", "cosh", "tanh", "asinh", "Erf", "AcoshSquared")


def require_regular(oracle: Oracle, exprs: Iterable[Expr], cell: Cell, moving: Collection[Expr], level: int) -> None:
    """The level concerns the symbols in `moving`. SMOOTH allows kinks, but no jumps and no infinite slopes."""

    @functools.cache
    def visit(node: Expr, where: Cell, whole: Expr) -> None:
        if isinstance(node, Where):
            visit(node.args[0], where, whole)
            for branch, region in zip(node.args[1:], sides(node, where, whole), strict=True):
                for part in apart(node.args[0], region) if branch is _unequal_branch(node) else [region]:
                    if not part.is_empty():
                        visit(branch, part, whole)
            return
        if level > DEFINED and node in (sp.oo, -sp.oo):  # it has swallowed the terms beside it
            raise Stuck("an infinity is not a value")
        is_limit = node.is_Relational or isinstance(node, Extremum)
        for arg in (arg for arg in node.args if not (is_limit and arg in (sp.oo, -sp.oo))):
            visit(arg, where, whole)
        strict = level == SMOOTH and depends(node, moving)
        try:
            for margin, open_ in _margins(node, strict):
                require_signed(oracle, without_abs(margin), where, open_)
        except Stuck as stuck:
            wanted = "be differentiable" if strict else "have a value"
            raise Stuck(f"{{}} was not shown to {wanted} throughout the set", node, point=stuck.point) from None

    def sides(node: Where, where: Cell, whole: Expr) -> list[Cell]:
        test, closed = node.args[0], level > DEFINED and depends(node.args[0], moving)
        if not test.is_Relational or test.rel_op in ("==", "!="):
            if closed and not _is_decided_nearby(test, where, moving, level):
                raise Stuck("{} was not shown to be continuous", node)
            return [where, where]
        gap, strict = test.gts - test.lts, "=" not in test.rel_op
        edge = where.assuming(gap).assuming(-gap)
        halves = [where.assuming(gap, strict and not closed), where.assuming(-gap, not strict and not closed)]
        if closed and not edge.is_empty() and not _joins(gap, node.args[1] - node.args[2]):
            # A factor beside it may be zero on the edge, if both of the forms have values there.
            forms = [whole.xreplace({node: branch}) for branch in node.args[1:]]
            if whole.atoms(Where) != {node} or not _joins(gap, forms[0] - forms[1]):
                point = {symbol: side.low for symbol, side in edge.box.items() if side.is_point}
                raise Stuck("{} was not shown to be continuous", node, point=point)
            for form, half in zip(forms, halves, strict=True):
                require_values(oracle, [form], half)
        return halves

    for expr in exprs:
        if expr.has(sp.I, sp.zoo, sp.nan):
            raise Stuck("{} has no real value", expr)
        visit(expr, cell, expr)


def require_values(oracle: Oracle, exprs: Sequence[Expr], cell: Cell) -> None:
    """As an aside. It is for what a certificate supplies."""
    oracle.aside(lambda other: require_regular(other, map(finite, exprs), cell, (), DEFINED))


def finite(expr: Expr) -> Expr:
    if expr.has(sp.oo, -sp.oo):
        raise Stuck("an infinity is not a value")
    return expr


def _is_decided_nearby(test: Expr, cell: Cell, moving: Collection[Expr], level: int) -> bool:
    """A cell may be flat, and a derivative looks across it: so no comparison may be decided by an exact tie."""
    if cell.enclose.truth(test) is None:
        return False
    gaps = (part.lhs - part.rhs for part in test.atoms(sp.Rel) if depends(part, moving))
    return level < SMOOTH or all(by_range(gap, cell, True) or by_range(-gap, cell, True) for gap in gaps)


def _unequal_branch(node: Where) -> Expr | None:
    return {"!=": node.args[1], "==": node.args[2]}.get(getattr(node.args[0], "rel_op", ""))


def apart(test: Expr, cell: Cell) -> list[Cell]:
    return [cell.assuming(sign * (test.lhs - test.rhs), strict=True) for sign in (1, -1)]


def _margins(node: Expr, smooth: bool) -> Iterator[tuple[Expr, bool | None]]:
    """What must be at least 0 (False), positive (True), or of one sign (None)."""
    name = type(node).__name__
    if node.is_Pow and node.exp.is_Integer:
        yield from [(node.base, None)] if node.exp < 0 else []
    elif node.is_Pow and node.exp.is_number:
        yield node.base, bool(node.exp < 1 if smooth else node.exp < 0)
    elif node.is_Pow:
        yield node.base, True
    elif name in ("log", "tan"):
        yield (node.args[0], True) if name == "log" else (sp.cos(node.args[0]), None)
    elif name in ("LGamma", "Polygamma"):
        yield node.args[-1], True
    elif name in ("asin", "acos", "atanh", "acosh"):
        yield node.args[0] - 1 if name == "acosh" else 1 - node.args[0] ** 2, smooth or name == "atanh"
    elif isinstance(node, sp.Function | Preimage) and name not in _ALWAYS_DEFINED:
        raise Stuck("{} is not a function that the verifier knows", node)


def require_signed(oracle: Oracle, margin: Expr, cell: Cell, strict: bool | None) -> None:
    """That it is at least 0 (False), positive (True), or of one sign (None)."""
    if strict is not None:
        oracle.positive(margin, cell, strict)
    elif not (by_range(margin, cell, True) or by_range(-margin, cell, True)):
        oracle.either(
            above=lambda: oracle.positive(margin, cell, True), below=lambda: oracle.positive(-margin, cell, True)
        )


def _joins(gap: Expr, jump: Expr) -> bool:
    """Whether the jump is zero wherever the gap is."""
    if vanishes(jump):
        return True
    for part in sorted(gap.atoms(sp.Symbol, Extremum, sp.Pow, sp.Function), key=sp.default_sort_key):
        unknown = sp.Dummy(real=True)
        offset, term = gap.xreplace({part: unknown}).as_independent(unknown, as_Add=True)
        if not (term / unknown).is_Rational or term == 0 or offset.has(*part.free_symbols):
            continue
        root = -offset * unknown / term
        if part.is_Symbol:
            return vanishes(instantiate(jump, {part: root}))
        if isinstance(part, Extremum):
            return all(_joins(side - root, jump.xreplace({part: root})) for side in part.args)
        if vanishes(jump.xreplace({part: root})):
            return True
    return False
