"""Positive definite matrices with the affine-invariant metric.

A point X is kept as its Cholesky factor L, and a tangent vector V as inv(L) V inv(L)', both flattened. Then the
inner product is the plain one, and one decomposition serves log, dist and transport.
"""

import math
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.matrices import symmetric_part


def as_square(flat: Array) -> Array:
    return flat.reshape(math.isqrt(len(flat)), -1)


def spd_exp(x: Array, v: Array) -> Array:
    values, vectors = np.linalg.eigh(as_square(v))
    if not values.any():
        return x
    root = as_square(x) @ (vectors * np.exp(0.5 * values))
    if values[-1] - values[0] < 1.0:
        return np.linalg.cholesky(root @ root.T).ravel()
    upper: Any = np.linalg.qr(root.T, mode="r")  # slower, but it does not square the condition number
    return np.asarray(upper.T * np.sign(np.diag(upper))).ravel()


def spd_inverse(x: Array) -> Array:
    return np.linalg.inv(as_square(x))


def spd_relative(x: Array, inverse: Array, y: Array, sides: int) -> tuple[Array, Array, Array]:
    """The singular vectors of inv(Lx) Ly, with the logarithms of the eigenvalues of inv(X) Y between them.

    With `sides` 1, the right vectors are not needed.
    """
    if x[-1] == y[-1] and np.array_equal(x, y):
        identity = np.eye(len(inverse))
        return identity, np.zeros(len(identity)), identity
    quotient = inverse.dot(y.reshape(inverse.shape))
    squares, left = np.linalg.eigh(quotient.dot(quotient.T))
    if squares[-1] < 30.0 * squares[0]:  # squaring has then cost little accuracy
        return (left, np.log(squares), quotient.T.dot(left) / np.sqrt(squares) if sides == 2 else left)
    left, values, right = np.linalg.svd(np.linalg.solve(as_square(x), as_square(y)))
    return left, 2.0 * np.log(values), right.T


def spd_log(vectors: Array, logarithms: Array) -> Array:
    half = (vectors * (0.5 * logarithms)).dot(vectors.T)
    return (half + half.T).ravel()


def spd_transport(left: Array, right: Array, v: Array) -> Array:
    rotation = left @ right.T
    return symmetric_part(rotation.T @ as_square(v) @ rotation).ravel()
