"""Checks on a bifunction: that it is zero on the diagonal, differentiable in its second point, and convex there."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np
import sympy as sp

from hadvi.compiler.lower.packed import Explorer
from hadvi.dsl.forms import is_norm
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import Note, error
from hadvi.dsl.terms import Apply, Expr, Extremum, Where, depends
from hadvi.runtime.arrays import Array, norm

_FAILURES = (ArithmeticError, ValueError)


def require_differentiable(problem: Problem) -> None:
    assert problem.bifunction
    if kink := _kink(problem.bifunction.value.body, [variable.twin.symbol for variable in problem.variables]):
        message = f"the bifunction has {kink} in its second point, and the prox solver needs a derivative there"
        raise error(problem.bifunction.span, message, "smooth it, or bound it by a new variable: t >= y, t >= -y")


def _kink(expr: Expr, second: list[Expr]) -> str | None:
    if not depends(expr, second):
        return None
    if expr.is_Pow and expr.exp.is_Number and expr.exp > 1 and _is_zero_at_its_kink(expr.base):
        return next(filter(None, (_kink(arg, second) for arg in expr.base.args)), None)
    if isinstance(expr, sp.Abs | Extremum) or (isinstance(expr, Apply) and expr.name in ("max", "min")):
        return "an absolute value, a maximum or a minimum"
    if isinstance(expr, Where) and depends(expr.args[0], second):
        return "a case distinction"
    if is_norm(expr) and all(depends(term, second) for term in sp.Add.make_args(expr.base)):
        return "a norm or a distance"
    return next(filter(None, (_kink(arg, second) for arg in expr.args)), None)


def _is_zero_at_its_kink(expr: Expr) -> bool:
    return isinstance(expr, sp.Abs) or (isinstance(expr, Extremum) and 0 in expr.args)


def require_zero_diagonal(problem: Problem, run: Explorer, points: list[Array]) -> None:
    assert problem.bifunction
    for x, y in itertools.pairwise(points):
        with contextlib.suppress(*_FAILURES):
            value = run.value(x, x)
            if abs(value) > 1e-11 * (abs(run.value(x, y)) + norm(run.slope(x, x)) * (1 + norm(x))) + 1e-24:
                break
    else:
        return
    shown = np.array2string(run.shown(x).ravel(), precision=3, separator=", ", threshold=9)
    raise error(
        problem.bifunction.span, f"S(x, x) must be 0, but it is {value:.3g} at {shown}", "subtract S(x, x) from it"
    )


def convexity_notes(problem: Problem, run: Explorer, points: list[Array]) -> Iterator[Note]:
    """A stationary point is a solution if S lies above its tangent at x, or is convex in the coordinates."""
    assert problem.bifunction
    along_geodesics = above_tangent = True
    along_lines = all(factor.kind != "hyperboloid" for factor in problem.factors)
    for x, y, z in zip(points, points[1:], points[2:], strict=False):
        for start, end in ((y, z), (x, y), (x, run.move(x, 0.1 * run.toward(x, y)))):
            with contextlib.suppress(*_FAILURES):
                ends = run.value(x, start), run.value(x, end)
                chord = sum(ends) / 2 + 1e-9 * (1 + sum(map(abs, ends)))
                along_geodesics &= run.value(x, run.move(start, run.toward(start, end) / 2)) <= chord
                above_tangent &= float(run.slope(x, x) @ run.toward(x, end)) <= ends[1] + 1e-7 * (1 + abs(ends[1]))
                along_lines = along_lines and run.value(x, run.read((run.shown(start) + run.shown(end)) / 2)) <= chord
    if not (along_geodesics or along_lines or above_tangent):
        message = "the bifunction is not convex in its second point, so a prox step may have no unique answer"
        raise error(problem.bifunction.span, message, "for its stationary points, give its gradient as a 'field'")
    if not along_geodesics:
        text = "S(x, .) is not geodesically convex, so no theorem covers it, and a prox step is a local minimum"
        yield Note(text, problem.bifunction.span)
