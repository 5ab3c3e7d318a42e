"""Roots, antiderivatives and inverse functions, on the branch that the samples lie on. None where they fail."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from hadvi.compiler.proof.terms import BOUND, Preimage
from hadvi.compiler.search.charts.region import NEAR, Region
from hadvi.compiler.search.sampling import Samples, evaluate
from hadvi.compiler.symbolic.algebra import (
    INVERSES,
    STEP_SECONDS,
    WAVES,
    cholesky_factor,
    factored,
    factors_of,
    is_elementary,
    is_zero,
    shortest,
    without_squared_sines,
)
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl.terms import Expr, Matrix, depends, measure


def root(expr: Expr, region: Region, degree: int = 2) -> Expr:
    """The positive root of a positive expression, without absolute values where the signs are plain."""
    if expr.is_number:
        return expr ** sp.Rational(1, degree)
    parts = []
    for base, exponent in factors_of(expr):
        sign = region.sign(base)
        positive = sign * base if sign else sp.Abs(base)
        parts.append(sp.exp(base.args[0] / degree) if isinstance(base, sp.exp) else positive ** (exponent / degree))
    return sp.Mul(*parts)


def is_continuous(expr: Expr, region: Region) -> bool:
    """Whether no denominator or logarithm changes sign between the samples."""
    risky = [node.base for node in expr.atoms(sp.Pow) if not node.exp.is_positive]
    risky += [node.args[0] for node in expr.atoms(sp.log)] + [sp.cos(node.args[0]) for node in expr.atoms(sp.tan)]
    return all(region.sign(part) for part in risky) and not np.isnan(evaluate(expr, region.samples)[:NEAR]).any()


def antiderivative(expr: Expr, x: Expr, region: Region) -> Expr | None:
    """An elementary antiderivative that is real and continuous on the region."""
    if not depends(expr, [x]):
        return expr * x
    found = attempt(STEP_SECONDS, lambda: sp.integrate(expr, x, meijerg=False, conds="none"))
    if found is None:
        return None
    found = found.xreplace({n: sp.log(-n.args[0]) for n in found.atoms(sp.log) if region.sign(n.args[0]) < 0})
    found = shortest(found) if found.has(*WAVES) else found
    usable = is_elementary(found) and is_continuous(found, region) and is_zero(found.diff(x) - expr)
    return found if usable else None


def _preimages(f: Expr, x: Expr, value: Expr) -> Iterator[Expr]:
    """Candidates for the x with f(x) = value, on any branch."""
    offset, term = f.as_independent(x, as_Add=True)
    scale, factor = term.as_independent(x, as_Add=False)
    if f == x:
        yield value
    elif offset != 0 or scale != 1:
        yield from _preimages(factor, x, (value - offset) / scale)
    elif (angles := f.atoms(sp.sin, sp.tan)) and _is_cotangent(f, angle := angles.pop().args[0]):
        for turn in (0, 1, -1):
            yield from _preimages(angle, x, sp.pi / 2 - sp.atan(value) + turn * sp.pi)
    elif f.func in INVERSES:
        principal = INVERSES[f.func](value)
        turns = (0, 1, -1, 2, -2) if isinstance(f, TrigonometricFunction) else (0,)
        for branch in (sign * principal + turn * sp.pi for turn in turns for sign in (1, -1)):
            yield from _preimages(f.args[0], x, branch)
    elif f.is_Pow and not depends(f.base, [x]):
        yield from _preimages(f.exp, x, sp.log(value) / sp.log(f.base))
    elif f.is_Pow and not depends(f.exp, [x]):
        for inner, outer in ((1, 1), (1, -1), (-1, -1)):
            yield from _preimages(f.base, x, outer * (inner * value) ** (1 / f.exp))
    else:
        yield from _preimages_of_sum(f, x, value)


def _is_cotangent(f: Expr, angle: Expr) -> bool:
    return f in (1 / sp.tan(angle), sp.cos(angle) / sp.sin(angle))


def _preimages_of_sum(f: Expr, x: Expr, value: Expr) -> Iterator[Expr]:
    terms = [term.as_independent(x, as_Add=False) for term in sp.Add.make_args(f)]
    if len(terms) > 1 and all(isinstance(term, sp.log) for _, term in terms):
        weight = terms[0][0]
        yield from _preimages(sp.Mul(*(t.args[0] ** (c / weight) for c, t in terms)), x, sp.exp(value / weight))
        return
    kernels = [node for node in f.atoms(sp.Function) if depends(node, [x])] or [x]
    unknown, target = sp.Dummy(real=True), sp.Dummy(real=True)
    rational = f.xreplace({kernels[0]: unknown})
    if len(kernels) > 1 or depends(rational, [x]) or not rational.is_rational_function(unknown):
        return
    equation = sp.Poly(sp.together(rational - target).as_numer_denom()[0], unknown)
    if equation.degree() == 1:
        slope, offset = equation.all_coeffs()
        yield from _preimages(kernels[0], x, shortest(-offset / slope).xreplace({target: value}))


def invert(f: Expr, x: Expr, value: Expr, samples: Samples) -> Expr | None:
    """The x with f(x) = value, on the branch that the samples lie on."""

    def search() -> Expr | None:
        wanted, size = samples[x], np.abs(evaluate(value, samples))
        with np.errstate(all="ignore"):
            allowed = 1e-9 * (np.abs(wanted) + (1 + size) / np.abs(evaluate(f.diff(x), samples)))
            for candidate in _preimages(f, x, value):
                miss = np.abs(evaluate(candidate, samples) - wanted)
                if is_elementary(candidate) and (miss <= allowed)[:NEAR].all() and not (miss > allowed).any():
                    return candidate
        return None

    return attempt(STEP_SECONDS, search)


def _invert_by_newton(f: Expr, x: Expr, value: Expr, region: Region) -> Expr | None:
    offset, term = f.as_independent(x, as_Add=True)
    sign = region.sign(term.diff(x))
    if not sign or not region.intervals or depends(term, set(region.coordinates) - {x}):
        return None
    place = region.coordinates.index(x)
    return Preimage(sign * term.xreplace({x: BOUND}), region.base[place], sp.Integer(place), sign * (value - offset))


def invert_system(equations: Sequence[tuple[Expr, Expr]], region: Region, samples: Samples) -> list[Expr] | None:
    """Solve pairs (f, value) for the coordinates, one at a time, the simplest first."""
    pending, solved, unknowns = list(equations), dict[Expr, Expr](), region.coordinates
    ways = (functools.partial(invert, samples=samples), functools.partial(_invert_by_newton, region=region))
    while pending:
        choices = [(f, x, value) for f, value in pending for x in unknowns if depends(f, [x])]
        choices.sort(key=lambda c: (len(c[0].free_symbols & set(unknowns)), measure(c[0].diff(c[1]))))
        alone = [choice for choice in choices if len(choice[0].free_symbols & set(unknowns)) == 1]
        for way, (f, x, value) in [*itertools.product(ways, alone), *itertools.product(ways, choices[len(alone) :])]:
            if (found := way(f, x, value)) is not None:
                break
        else:
            return None
        pending = [(_collapsed(g.xreplace({x: found})), target) for g, target in pending if g is not f]
        solved = {y: known.xreplace({x: found}) for y, known in solved.items()} | {x: found}
    return [solved[x] for x in unknowns] if len(solved) == len(unknowns) else None


def _collapsed(expr: Expr) -> Expr:
    expanded = attempt(STEP_SECONDS, lambda: sp.expand(expr, power_exp=False, log=False))
    if expanded is None:
        return expr
    return (
        expanded if len(expanded.free_symbols) < len(expr.free_symbols) or measure(expanded) < measure(expr) else expr
    )


def cholesky(metric: Matrix, region: Region) -> Matrix:
    return cholesky_factor(metric, lambda pivot: root(pivot, region))


def without_tangents(expr: Expr) -> Expr:
    if not expr.has(sp.tan):
        return expr
    quotient = sp.together(expr.replace(sp.tan, lambda angle: sp.sin(angle) / sp.cos(angle)))
    top, bottom = map(without_squared_sines, quotient.as_numer_denom())
    return factored(top / bottom)
