"""Exact algebra that is valid wherever both sides have values."""

import functools

import sympy as sp

from hadvi.compiler.symbolic.algebra import WAVES
from hadvi.dsl.forms import is_norm
from hadvi.dsl.terms import Expr, Extremum, Larger, Where


def frozen(expr: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """With a symbol for each part that SymPy's algebra must not enter: it reads exp(1000*x) as a 1000th power."""
    steep = (f for f in expr.atoms(sp.exp, *WAVES) if any(max(abs(n.p), n.q) > 24 for n in f.atoms(sp.Rational)))
    high = (power for power in expr.atoms(sp.Pow) if power.exp.is_Rational and max(abs(power.exp.p), power.exp.q) > 40)
    nodes = sorted({*expr.atoms(Where, Extremum), *steep, *high}, key=sp.default_sort_key)
    names = {node: sp.Symbol(f"case#{number}", real=True) for number, node in enumerate(nodes)}
    return expr.xreplace(names), {name: node for node, name in names.items()}


@functools.lru_cache(maxsize=4096)
def vanishes(expr: Expr) -> bool:
    """True only if multiplying out shows it."""
    if expr.is_Rational:
        return bool(expr == 0)
    plain, parts = frozen(expr)
    if _numerator(plain) == 0:
        return True
    plain = plain.xreplace({name: part for name, part in parts.items() if not part.has(Where, Extremum)})
    return bool(plain.has(*WAVES, sp.exp) and _numerator(plain.rewrite(WAVES, sp.exp)) == 0)


def _numerator(expr: Expr) -> Expr:
    expanded = sp.expand(sp.together(expr).as_numer_denom()[0])
    denominator_is_left = expanded.has(sp.exp, sp.log) or any(not p.exp.is_Integer for p in expanded.atoms(sp.Pow))
    return (
        sp.expand(sp.together(sp.expand_log(expanded, factor=True)).as_numer_denom()[0])
        if denominator_is_left
        else expanded
    )


@functools.lru_cache(maxsize=4096)
def tidied(expr: Expr) -> Expr:
    """Over one denominator, with common factors cancelled and the rest factored."""
    if expr.is_Atom or not expr.free_symbols:
        return expr
    plain, cases = frozen(expr)
    try:
        return sp.factor(sp.together(plain)).xreplace(cases)
    except (sp.PolynomialError, NotImplementedError):
        return expr


def magnitude(expr: Expr) -> Expr:
    """abs as a maximum, so that a kink is always a case distinction."""
    return Larger(expr, -expr)


def without_abs(expr: Expr) -> Expr:
    """Parts may cancel then, so the expression must already be known to have a value."""
    return expr.replace(sp.Abs, magnitude) if expr.has(sp.Abs) else expr


def without_root(margin: Expr) -> Expr:
    """r - sqrt(s) has the sign of r^2 - s."""
    radius, rest = margin.as_coeff_Add()
    weight, core = rest.as_coeff_Mul()
    is_subtracted = (-rest).is_nonnegative or (weight < 0 and is_norm(core))
    return radius**2 - rest**2 if radius > 0 and is_subtracted else margin


def has_cases(expr: Expr) -> bool:
    """SymPy may write the root of a square as `Abs` at any step, so that counts too."""
    return bool(expr.has(Where, Extremum, sp.Abs, sp.sign))
