"""Christoffel symbols and curvature."""

import functools

import sympy as sp

from hadvi.compiler.symbolic.algebra import inverse_matrix, shortest
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl.terms import Expr


@functools.lru_cache(maxsize=64)
def christoffel(metric: Expr, coordinates: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """One symmetric matrix for each upper index."""
    n, inverse = len(coordinates), inverse_matrix(metric)
    slopes = [derivative(metric, x) for x in coordinates]

    @functools.cache
    def symbol(k: int, i: int, j: int) -> Expr:
        return shortest(
            sum(inverse[k, m] * (slopes[i][m, j] + slopes[j][m, i] - slopes[m][i, j]) for m in range(n)) / 2
        )

    return tuple(sp.ImmutableMatrix(n, n, lambda i, j, k=k: symbol(k, min(i, j), max(i, j))) for k in range(n))


def derivative(matrix: Expr, x: Expr) -> Expr:
    return matrix.applyfunc(lambda entry: partial_derivative(entry, x))


def covariant_hessian(f: Expr, metric: Expr, coordinates: tuple[Expr, ...]) -> Expr:
    symbols = christoffel(metric, coordinates)
    return sum(
        (-f.diff(x) * matrix for x, matrix in zip(coordinates, symbols, strict=True)), sp.hessian(f, coordinates)
    )


def sectional_curvature(metric: Expr, coordinates: tuple[Expr, ...], i: int = 0, j: int = 1) -> Expr:
    """Of the plane of two coordinates, unsimplified."""
    gamma, n = christoffel(metric, coordinates), len(coordinates)
    along_i, along_j = ([derivative(matrix, coordinates[axis]) for matrix in gamma] for axis in (i, j))
    riemann = [
        along_i[k][j, j]
        - along_j[k][i, j]
        + sum(gamma[k][i, m] * gamma[m][j, j] - gamma[k][j, m] * gamma[m][i, j] for m in range(n))
        for k in range(n)
    ]
    return sum(metric[i, k] * riemann[k] for k in range(n)) / (metric[i, i] * metric[j, j] - metric[i, j] ** 2)


@functools.lru_cache(maxsize=64)
def curvature_at(metric: Expr, coordinates: tuple[Expr, ...], point: tuple[Expr, ...]) -> Expr:
    """Of the plane of the first two coordinates, exactly. It needs no symbolic inverse of the metric."""
    at, (s, t) = dict(zip(coordinates, point, strict=True)), coordinates[:2]
    g, slopes = metric.xreplace(at), [derivative(metric, x).xreplace(at) for x in coordinates]
    ss, st, tt = (
        sp.Matrix([slopes[i][m, j] + slopes[j][m, i] - slopes[m][i, j] for m in range(g.rows)]) / 2
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    second = metric[0, 1].diff(s, t) - (metric[0, 0].diff(t, 2) + metric[1, 1].diff(s, 2)) / 2
    inverse = inverse_matrix(g)
    return (second.xreplace(at) + st.dot(inverse * st) - ss.dot(inverse * tt)) / (g[0, 0] * g[1, 1] - g[0, 1] ** 2)
