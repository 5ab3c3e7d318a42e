"""What is wrong with a metric: errors where it is no metric, warnings where the manifold is not Hadamard."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from hadvi.compiler.search.charts.region import Region
from hadvi.compiler.search.sampling import evaluate, evaluate_matrix, sampled_curvature
from hadvi.compiler.symbolic.algebra import factors_of, is_zero
from hadvi.dsl.signs import sign_of_constant
from hadvi.dsl.source import Span, error
from hadvi.dsl.special import Erf
from hadvi.dsl.terms import Expr, Term
from hadvi.runtime.arrays import Array

_REMEDY = "correct the metric, or say where the chart lives, as in: domain x > 0"


def require_metric(metric: Expr, region: Region, span: Span) -> None:
    """Refuse a metric that is seen not to be symmetric, finite and positive definite."""
    for i in range(metric.rows):
        for j in range(i):
            if not is_zero(metric[i, j] - metric[j, i]):
                raise error(span, "the metric is not symmetric positive definite", "make it equal to its transpose")
    values = evaluate_matrix(metric, region.samples)
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.einsum("sii->si", values))
        unit = np.nan_to_num(values / scale[:, :, None] / scale[:, None, :], posinf=0, neginf=0)
    for row in np.flatnonzero(np.linalg.eigvalsh(unit)[:, 0] < 1e-12)[:20]:
        if _fails_exactly(metric, region, row):
            raise error(span, f"the metric is not positive definite and finite at {region.shown(row)}", _REMEDY)
    determinant = metric.det(method="berkowitz") if metric.rows <= 3 else sp.S.One
    for base in dict.fromkeys(base for entry in (*metric.diagonal(), determinant) for base, _ in factors_of(entry)):
        if _changes_sign(base.args[0] if isinstance(base, sp.Abs) else base, region):
            raise error(span, f"the metric is not positive definite and finite where {_shown(base)} = 0", _REMEDY)


def require_constant_metric(values: Array, span: Span) -> None:
    if not np.allclose(values, values.T, rtol=1e-12, atol=0) or not np.linalg.eigvalsh(values)[0] > 0:
        raise error(span, "the metric is not symmetric positive definite", "check its entries")


def _changes_sign(base: Expr, region: Region) -> bool:
    """By more than rounding could explain."""
    values = evaluate(base, region.samples)
    size = sum(np.abs(evaluate(term, region.samples)) for term in sp.Add.make_args(base))
    return len(set(np.sign(values[np.abs(values) > 1e-10 * size]))) > 1


def _shown(expr: Expr) -> str:
    return str(expr.xreplace({s: sp.Symbol(s.name) for s in expr.free_symbols})).replace("**", "^")


def _fails_exactly(metric: Expr, region: Region, row: int) -> bool:
    """Floats may overflow or cancel, so confirm with more digits."""
    point = {symbol: sp.Float(values[row], 200) for symbol, values in region.samples.items()}
    if row == 0:
        point |= {x: value.xreplace(point) for x, value in zip(region.coordinates, region.base, strict=True)}
    try:
        values = metric.xreplace(point).evalf(200)
    except (TypeError, ZeroDivisionError):
        return True
    if values.has(Term):
        return False
    if not all(entry.is_Number and entry.is_finite for entry in values):
        return True
    if metric.has(Erf):  # its tails outrun any number of digits, so only a certain sign counts
        exact = metric.xreplace({s: sp.Rational(at.evalf(20)) for s, at in point.items() if at.is_finite})
        minors = (exact[:size, :size].det(method="berkowitz") for size in range(1, metric.rows + 1))
        return any(sign_of_constant(minor) in (0, -1) for minor in minors)
    return not all(values[:size, :size].det(method="berkowitz") > 0 for size in range(1, metric.rows + 1))


def positive_curvature(metric: Expr, region: Region) -> Iterator[str]:
    curvatures, sizes = sampled_curvature(metric, region.coordinates, region.samples)
    for row in np.flatnonzero((curvatures > 1e-7 * sizes).any(axis=1))[:1]:
        yield f"its curvature is {curvatures[row].max():.3g} at {region.shown(row)}"
