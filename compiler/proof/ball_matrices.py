"""Functions of symmetric matrices, enclosed. Floats only propose the eigenvectors."""

from collections.abc import Callable

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.ranges import constant_range
from hadvi.compiler.proof.terms import Ball
from hadvi.dsl.terms import Matrix

# Each function, and a bound on its slope between a least and a greatest eigenvalue.
_FUNCTIONS: dict[str, tuple[Callable[[arb], arb], Callable[[arb, arb], arb]]] = {
    "logm": (arb.log, lambda least, _: 1 / least),
    "sqrtm": (arb.sqrt, lambda least, _: least.rsqrt() / 2),
    "rsqrtm": (arb.rsqrt, lambda least, _: least.rsqrt() ** 3 / 2),
    "expm": (arb.exp, lambda _, most: most.exp()),
}


def enclosed(matrix: Matrix) -> arb_mat:
    return arb_mat([[constant_range(entry).ball() for entry in row] for row in matrix.tolist()])


def as_balls(matrix: arb_mat) -> Matrix:
    return sp.Matrix([[Ball.around(entry) for entry in row] for row in matrix.tolist()])


def spectral(name: str, matrix: arb_mat) -> arb_mat:
    """The matrix must be symmetric. For such, |f(A) - f(B)| <= max|f'| |A - B| in the Frobenius norm."""
    (function, slope), n = _FUNCTIONS[name], matrix.nrows()
    floats = np.array([[float(entry) for entry in row] for row in matrix.tolist()])
    if not np.isfinite(floats).all():
        raise Undefined(sp.Symbol(name))
    values, vectors = np.linalg.eigh(floats)
    basis = _orthonormal(vectors.T.tolist())

    def with_eigenvalues(diagonal: list[arb]) -> arb_mat:
        return basis.transpose() * arb_mat([[diagonal[i] if i == j else 0 for j in range(n)] for i in range(n)]) * basis

    diagonal = [arb(float(value)) for value in values]
    gap = (
        sum((entry.abs_upper() ** 2 for entry in (matrix - with_eigenvalues(diagonal)).entries()), arb(0))
        .upper()
        .sqrt()
    )
    if name != "expm" and not diagonal[0] - gap > 0:
        raise Undefined(sp.Symbol(name))
    error = arb(0, (gap * slope(diagonal[0] - gap, diagonal[-1] + gap)).upper())
    return with_eigenvalues([function(value) for value in diagonal]) + arb_mat(n, n, [error] * n**2)


def _orthonormal(rows: list[list[float]]) -> arb_mat:
    """Gram and Schmidt in balls: the result encloses an exactly orthogonal matrix."""
    done: list[list[arb]] = []
    for row in ([arb(entry) for entry in row] for row in rows):
        for other in done:
            overlap = sum(a * b for a, b in zip(row, other, strict=True))
            row = [a - overlap * b for a, b in zip(row, other, strict=True)]
        length = sum((entry * entry for entry in row), arb(0)).sqrt()
        done.append([entry / length for entry in row])
    return arb_mat(done)


def cholesky(matrix: Matrix) -> Matrix:
    """The lower triangular factor, exactly."""
    lower = sp.zeros(matrix.rows)
    for j in range(matrix.rows):
        for i in range(j, matrix.rows):
            rest = sp.expand((matrix[i, j] + matrix[j, i]) / 2 - sum(lower[i, k] * lower[j, k] for k in range(j)))
            lower[i, j] = sp.sqrt(rest) if i == j else sp.expand(rest / lower[j, j])
    return lower
