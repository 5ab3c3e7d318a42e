"""Christoffel symbols and curvature."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import sympy as sp

from hadvi.compiler.calculus import partial_derivative
from hadvi.compiler.geometry.algebra import inverse_matrix, shortest
from hadvi.compiler.geometry.sampling import Samples, evaluate_all
from hadvi.dsl.terms import Expr
from hadvi.runtime.arrays import Array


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


def sampled_curvature(metric: Expr, coordinates: Sequence[Expr], samples: Samples) -> tuple[Array, Array]:
    """Sectional curvatures of several planes at each sample, and the size of the terms that cancel in them."""
    n = len(coordinates)
    first = [derivative(metric, x) for x in coordinates]
    second = {(a, b): derivative(first[a], coordinates[b]) for a in range(n) for b in range(a + 1)}
    matrices = [metric, *first, *(second[max(a, b), min(a, b)] for a in range(n) for b in range(n))]
    values = evaluate_all(itertools.chain(*matrices), samples).reshape(-1, len(matrices), n, n)
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(values).all(axis=(1, 2, 3), keepdims=True), values, np.nan)
        g, dg, ddg = values[:, 0], values[:, 1 : n + 1], values[:, n + 1 :].reshape(-1, n, n, n, n)
        scale = 1 / np.sqrt(np.einsum("sii->si", g))
        lowered = (np.einsum("simj->smij", dg) + np.einsum("sjmi->smij", dg) - dg) / 2
        unit = np.nan_to_num(g * scale[:, :, None] * scale[:, None, :])
        inverse = np.linalg.pinv(unit, hermitian=True) * scale[:, :, None] * scale[:, None, :]
        planes = [np.eye(n)[list(pair)] for pair in itertools.combinations(range(n), 2)]
        planes += list(np.random.default_rng(0).standard_normal((6 * (n > 2), 2, n)))
        curvatures, sizes = [], []
        for plane in planes:
            u, v = plane[0] * scale, plane[1] * scale
            uu, uv, vv = (np.einsum("smij,si,sj->sm", lowered, a, b) for a, b in ((u, u), (u, v), (v, v)))
            terms = [
                *(
                    w * np.einsum("sabij,sa,sb,si,sj->s", ddg, *d)
                    for w, d in ((1, (u, v, u, v)), (-0.5, (u, u, v, v)), (-0.5, (v, v, u, u)))
                ),
                np.einsum("sm,smk,sk->s", uv, inverse, uv),
                -np.einsum("sm,smk,sk->s", uu, inverse, vv),
            ]
            guu, guv, gvv = (np.einsum("sij,si,sj->s", g, a, b) for a, b in ((u, u), (u, v), (v, v)))
            area = guu * gvv - guv**2
            curvatures.append(sum(terms) / area)
            sizes.append(
                (sum(map(np.abs, terms)) + np.einsum("sm,smk,sk->s", uu + vv, inverse, uu + vv)) * guu * gvv / area**2
            )
    return np.stack(curvatures, axis=1), np.stack(sizes, axis=1)
