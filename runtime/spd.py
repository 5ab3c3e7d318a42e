"""Positive definite matrices with the affine-invariant metric. Each function takes one, or many along a first axis.

A point X is kept as its Cholesky factor L, and a tangent vector V as inv(L) V inv(L)'. Then the inner product is the
plain one.
"""

import functools
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array, norm
from hadvi.runtime.matrices import less_rounding, matrix_cholesky, matrix_definiteness


def spd_exp(x: Array, v: Array) -> Array:
    values, vectors = np.linalg.eigh(v)
    root = x @ (vectors * np.exp(0.5 * values)[..., None, :])
    if not np.count_nonzero(values.T[-1] - values.T[0] >= 1.0):
        moved = np.linalg.cholesky(root @ root.swapaxes(-1, -2))
    else:  # slower, but it does not square the condition number
        upper: Any = np.linalg.qr(root.swapaxes(-1, -2), mode="r")
        moved = upper.swapaxes(-1, -2) * np.sign(upper.diagonal(0, -2, -1))[..., None, :]
    are_all_moved = np.count_nonzero(values) == values.size
    return moved if are_all_moved else np.where(v.any(axis=(-2, -1), keepdims=True), moved, x)


@functools.cache
def lower_half_mask(side: int) -> Array:
    return np.tri(side) - 0.5 * np.eye(side)


def lower_half(a: Array) -> Array:
    """The triangular matrix which, with its transpose, adds up to a symmetric one."""
    return a * lower_half_mask(a.shape[-1])


def spd_condition(x: Array) -> float:
    """The length of the vector of the factors' condition numbers."""
    inverse = np.linalg.inv(x)
    if x.ndim == 2:
        return norm(x.ravel()) * norm(inverse.ravel())
    return norm(np.sqrt((x * x).sum(axis=(1, 2)) * (inverse * inverse).sum(axis=(1, 2))))


def stack_product(a: Array, b: Array) -> Array:
    return a @ b


def stack_inv(a: Array) -> Array:
    return np.linalg.inv(a)


def stack_factors(a: Array) -> Array:
    """Cholesky factors, or the identity for a matrix with none. That is refused elsewhere, unless a test hides it."""
    try:
        return matrix_cholesky(a)
    except np.linalg.LinAlgError:
        return matrix_cholesky(np.where(stack_definiteness(a)[:, None, None] > 0, a, np.eye(a.shape[-1])))


def stack_asymmetry(a: Array) -> Array:
    scale = np.sqrt(np.abs(a.diagonal(0, 1, 2))) + 1e-150
    return (np.abs(a - a.swapaxes(1, 2)) / scale[:, None, :] / scale[:, :, None]).max(axis=(1, 2))


def stack_definiteness(a: Array) -> Array:
    """One factorisation of them all does not say which has failed."""
    try:
        np.linalg.cholesky(less_rounding(a))
    except np.linalg.LinAlgError:
        return np.array([matrix_definiteness(matrix) for matrix in a])
    return np.ones(len(a))
