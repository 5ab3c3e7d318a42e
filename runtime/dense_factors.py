"""Factorisations of dense matrices. Each gives its name, and a function that solves."""

import functools
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array, norm
from hadvi.runtime.blas_threads import hold_blas_threads
from hadvi.runtime.krylov import LinearMap, probe_vector

Factors = tuple[str, LinearMap]
LAPACK_ORDER = 150  # below it, to eliminate again for each solve costs too little to win back SciPy's import


@functools.cache
def scipy_lapack() -> Any:
    try:
        import scipy.linalg
    except ImportError:
        return None
    hold_blas_threads()
    return scipy.linalg.lapack


def are_alike(a: Array, b: Array) -> bool:
    return norm(a - b) <= 1e-11 * norm(a)


def perturbed_solve(matrix: Array, rhs: Array) -> Array:
    """The rows are about 1 in size. If a pivot is exactly 0, the matrix moves a little."""
    try:
        return np.linalg.solve(matrix, rhs)
    except np.linalg.LinAlgError:
        return np.linalg.solve(matrix + np.diag(1e-12 * np.maximum(abs(matrix).max(1), 1.0)), rhs)


def numpy_solver(matrix: Array) -> LinearMap:
    """NumPy keeps no LU, and an inverse is too inexact for a matrix that is nearly singular. A QR is stable."""
    if len(matrix) < LAPACK_ORDER:
        return functools.partial(perturbed_solve, matrix)
    q, r = np.linalg.qr(matrix)

    def solve(rhs: Array) -> Array:
        x = q.T @ rhs
        for start in reversed(range(0, len(r), 32)):
            part, later = slice(start, start + 32), slice(start + 32, None)
            x[part] = perturbed_solve(r[part, part], x[part] - r[part, later] @ x[later])
        return x

    return solve


def dense_lu(matrix: Array, weights: Array) -> Factors:
    """It overwrites the matrix, which the weights equilibrate."""
    if len(matrix) == 1 and (pivot := matrix[0, 0]):
        return "dense LU", lambda rhs: rhs / pivot
    matrix *= weights[:, None]
    matrix *= weights
    if len(matrix) < LAPACK_ORDER or not (lapack := scipy_lapack()):
        solve = numpy_solver(matrix)
        return "dense LU" if len(matrix) < LAPACK_ORDER else "dense QR", lambda rhs: weights * solve(weights * rhs)
    factors, pivots, has_zero = lapack.dgetrf(matrix.T, overwrite_a=True)
    if has_zero:
        np.fill_diagonal(factors, np.where(factors.diagonal() == 0, 1e-12, factors.diagonal()))
    return "dense LU", lambda rhs: weights * lapack.dgetrs(factors, pivots, weights * rhs, trans=1)[0]


def dense_factors(matrix: Array, weights: Array, is_symmetric: bool) -> Factors:
    """Of a symmetric matrix, only the upper triangle is read."""
    if is_symmetric and len(matrix) >= LAPACK_ORDER and (lapack := scipy_lapack()):
        root, has_failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not has_failed:
            return "dense Cholesky", lambda rhs: lapack.dtrtrs(root, lapack.dtrtrs(root, rhs, 1)[0], 1, 1)[0]
    return dense_lu(np.triu(matrix) + np.triu(matrix, 1).T if is_symmetric else matrix, weights)


def is_symmetric_matrix(matrix: Array) -> bool:
    probe = probe_vector(len(matrix))
    return are_alike(matrix @ probe, probe @ matrix)
