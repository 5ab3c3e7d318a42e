"""Many positive definite matrices at once, along a first axis. They are kept as `spd.py` keeps one."""

from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.matrices import less_rounding, matrix_definiteness, symmetric_part


def stack_exp(x: Array, v: Array) -> Array:
    values, vectors = np.linalg.eigh(v)
    root = x @ (vectors * np.exp(0.5 * values)[:, None, :])
    upper: Any = np.linalg.qr(root.swapaxes(1, 2), mode="r")  # Cholesky's method would square the condition number
    moved = upper.swapaxes(1, 2) * np.sign(upper.diagonal(0, 1, 2))[:, None, :]
    return np.where(v.any(axis=(1, 2), keepdims=True), moved, x)


def stack_relative(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The singular vectors of each inv(Lx) Ly, with the logarithms of the eigenvalues of inv(X) Y between them."""
    left, values, right = np.linalg.svd(np.linalg.solve(x, y))
    return left, np.where((x == y).all(axis=(1, 2))[:, None], 0.0, 2.0 * np.log(values)), right


def stack_log(vectors: Array, logarithms: Array) -> Array:
    return symmetric_part((vectors * logarithms[:, None, :]) @ vectors.swapaxes(1, 2))


def stack_transport(left: Array, right: Array, v: Array) -> Array:
    rotation = left @ right
    return symmetric_part(rotation.swapaxes(1, 2) @ v @ rotation)


def stack_condition(x: Array) -> float:
    """The length of the vector of the factors' condition numbers."""
    return float(np.sqrt(((x * x).sum(axis=(1, 2)) * (np.linalg.inv(x) ** 2).sum(axis=(1, 2))).sum()))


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
