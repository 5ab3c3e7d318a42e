"""Positive definite matrices with the affine-invariant metric.

A point X is kept as its Cholesky factor L, and a tangent vector V as inv(L) V inv(L)', both flattened. Then the
inner product is the plain one, and one singular value decomposition serves log, dist and transport.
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


def spd_relative(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The singular vectors of inv(Lx) Ly, with the logarithms of the eigenvalues of inv(X) Y between them."""
    if np.array_equal(x, y):
        identity = np.eye(len(as_square(x)))
        return identity, np.zeros(len(identity)), identity
    left, values, right = np.linalg.svd(np.linalg.solve(as_square(x), as_square(y)))
    return left, 2.0 * np.log(values), right.T


def spd_log(vectors: Array, logarithms: Array) -> Array:
    return symmetric_part((vectors * logarithms) @ vectors.T).ravel()


def spd_transport(left: Array, right: Array, v: Array) -> Array:
    rotation = left @ right.T
    return symmetric_part(rotation.T @ as_square(v) @ rotation).ravel()
