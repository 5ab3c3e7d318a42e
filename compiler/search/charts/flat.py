"""Flat metrics whose coordinates are coupled: find functions whose differentials are an orthonormal coframe."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from hadvi.compiler.geometry.curvature import covariant_hessian
from hadvi.compiler.search.charts.inverses import antiderivative, cholesky, invert_system
from hadvi.compiler.search.charts.isometry import Isometry, model_symbols
from hadvi.compiler.search.charts.polar import from_polar
from hadvi.compiler.search.charts.region import Region
from hadvi.compiler.search.sampling import evaluate_matrix, mostly_small, sampled_curvature
from hadvi.compiler.symbolic.algebra import STEP_SECONDS, inverse_matrix, shortest
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl.terms import Expr, depends


def looks_flat(metric: Expr, region: Region) -> bool:
    return metric.rows == 1 or mostly_small(*sampled_curvature(metric, region.coordinates, region.near), 1e-9)


def flatten(metric: Expr, region: Region) -> Iterator[Isometry]:
    """Candidates for an isometry with Euclidean space."""
    targets = model_symbols(metric.rows)
    for order in itertools.islice(_closed_orders(metric, region), 2):
        triangle = cholesky(metric.extract(order, order), region)
        coframe = triangle.extract(*[[order.index(i) for i in range(metric.rows)]] * 2)
        forward = [_potential(coframe[i, :], region) for i in range(metric.rows)]
        if None not in forward and (backward := _inverse(forward, targets, targets, forward, region)):
            yield Isometry(
                "flat", forward, targets, backward, "a triangular factor of the metric is closed", coframe=coframe
            )
    yield from from_polar(metric, region)
    for degree in (2, 3, 4):
        basis = [*_waves(metric, region.coordinates), *monomials(region.coordinates, degree)[:-1]]
        affine = hessian_solutions(metric, region, sp.S.Zero, basis)
        if len(affine) == metric.rows:
            slopes = inverse_matrix(region.at_base(sp.Matrix(affine).jacobian(region.coordinates)))
            mixing = cholesky(slopes.T * region.at_base(metric) * slopes, region)
            forward, values = list(mixing * sp.Matrix(affine)), list(inverse_matrix(mixing) * sp.Matrix(targets))
            if backward := _inverse(affine, values, targets, forward, region):
                yield Isometry(
                    "flat", forward, targets, backward, "functions with a zero Hessian are its flat coordinates"
                )
            return


def _inverse(
    functions: Sequence[Expr], values: Sequence[Expr], targets: Sequence[Expr], forward: Sequence[Expr], region: Region
) -> list[Expr] | None:
    return invert_system(list(zip(functions, values, strict=True)), region, region.mapped(targets, forward).samples)


def _closed_orders(metric: Expr, region: Region) -> Iterator[list[int]]:
    """The orders of the coordinates in which the Cholesky factor looks like a Jacobian."""
    n, near = metric.rows, region.near
    steps = [1e-5 * (np.ptp(near[x]) or 1.0) for x in region.coordinates]
    ahead, behind = (
        np.stack(
            [
                evaluate_matrix(metric, {**near, x: near[x] + sign * h})
                for x, h in zip(region.coordinates, steps, strict=True)
            ],
            1,
        )
        for sign in (1, -1)
    )
    for order in map(list, itertools.permutations(range(n)) if n <= 5 else (range(n), reversed(range(n)))):
        try:
            factors = [np.linalg.cholesky(values[:, order][:, :, order][..., order]) for values in (ahead, behind)]
        except np.linalg.LinAlgError:
            return
        slopes = (factors[0] - factors[1]) / np.array(steps)[order, None, None]
        if mostly_small(slopes - slopes.swapaxes(1, 2), np.abs(slopes) + np.abs(factors[0]), 1e-6):
            yield order


def _potential(form: Sequence[Expr], region: Region) -> Expr | None:
    result = sp.S.Zero
    for component, x in zip(form, region.coordinates, strict=True):
        part = antiderivative(shortest(component - result.diff(x)), x, region)
        if part is None:
            return None
        result += part
    return result


def monomials(coordinates: Sequence[Expr], degree: int) -> list[Expr]:
    """From the highest degree down to the constant 1."""
    products = (itertools.combinations_with_replacement(coordinates, d) for d in range(degree, -1, -1))
    return [sp.Mul(*factors) for factors in itertools.chain(*products)]


def _waves(metric: Expr, coordinates: Sequence[Expr]) -> list[Expr]:
    """The functions whose derivatives may have made the metric's."""
    families = ((sp.sin, sp.cos), (sp.sinh, sp.cosh), (sp.exp,))
    found = {f(node.args[0]) for family in families for node in metric.atoms(*family) for f in family}
    return sorted((function for function in found if depends(function, coordinates)), key=sp.default_sort_key)


def hessian_solutions(
    metric: Expr, region: Region, curvature: Expr, basis: Sequence[Expr], weight: Expr = sp.S.One
) -> list[Expr]:
    """A basis of the combinations f of the given functions with Hess(weight*f) = -curvature*weight*f*metric."""

    def solve() -> list[Expr]:
        unknowns, x, n = [sp.Dummy() for _ in basis], region.coordinates, metric.rows
        f = sp.Add(*map(sp.Mul, unknowns, basis))
        slope, logarithmic = sp.Matrix([f]).jacobian(x), (sp.Matrix([weight]).jacobian(x) / weight).applyfunc(shortest)
        own = (covariant_hessian(weight, metric, x) / weight + curvature * metric).applyfunc(
            lambda e: shortest(sp.expand_mul(e))
        )
        residual = covariant_hessian(f, metric, x) + slope.T * logarithmic + logarithmic.T * slope + f * own
        equations: dict[tuple[int, int, Expr], Expr] = {}
        for i, j in itertools.combinations_with_replacement(range(n), 2):
            for term in sp.Add.make_args(sp.expand(sp.together(residual[i, j]).as_numer_denom()[0])):
                coefficient, function = term.as_independent(*x, as_Add=False)
                equations[i, j, function] = equations.get((i, j, function), 0) + coefficient
        system = sp.linear_eq_to_matrix(list(equations.values()), unknowns)[0]
        kernel = system.nullspace()
        rows = sp.Matrix.hstack(*kernel).T.rref()[0].tolist() if kernel else []
        return [sp.Add(*map(sp.Mul, row, basis)) for row in rows]

    return attempt(1.5 * STEP_SECONDS, solve) or []
