"""Functions of matrices, and their derivatives."""

import math
from collections.abc import Callable

import numpy as np

from hadvi.runtime.arrays import EPSILON, Array, other_products


def symmetric_part(a: Array) -> Array:
    return 0.5 * (a + a.swapaxes(-1, -2))


def is_symmetric(a: Array) -> bool:
    return bool(np.abs(a - a.T).max() <= 1e3 * EPSILON * np.abs(a).max())


def spectral(function: Callable[[Array], Array], a: Array) -> Array:
    values, vectors = np.linalg.eigh(a)
    return symmetric_part((vectors * function(values)) @ vectors.T)


def matrix_cholesky(a: Array) -> Array:
    return np.linalg.cholesky(symmetric_part(a))


def matrix_asymmetry(a: Array) -> float:
    """The largest gap between mirrored entries, in units of the diagonal entries beside them."""
    scale = np.sqrt(np.abs(a.diagonal())) + 1e-150
    return float((np.abs(a - a.T) / scale / scale[:, None]).max())


def less_rounding(a: Array) -> Array:
    """The symmetric part, with its diagonal lowered by what a factorisation may lose."""
    return symmetric_part(a) * (1.0 - 4 * a.shape[-1] * EPSILON * np.eye(a.shape[-1]))


def matrix_definiteness(a: Array) -> float:
    """1 if it is positive definite by more than the rounding of a factorisation, which can pass a singular matrix."""
    try:
        np.linalg.cholesky(less_rounding(a))
    except np.linalg.LinAlgError:
        return 0.0
    return 1.0


def matrix_inv(a: Array) -> Array:
    return np.linalg.inv(a)


def matrix_det(a: Array) -> float:
    return float(np.linalg.det(a))


def matrix_logdet(a: Array) -> float:
    parity, value = np.linalg.slogdet(a)
    if parity <= 0:
        raise ValueError("logdet needs a positive determinant")
    return float(value)


def matrix_expm(a: Array) -> Array:
    if is_symmetric(a):
        return spectral(np.exp, a)
    squarings = max(0, math.frexp(np.abs(a).sum(axis=0).max())[1] + 1)
    small, result = a / 2.0**squarings, np.eye(len(a))
    for order in range(16, 0, -1):
        result = np.eye(len(a)) + small @ result / order
    for _ in range(squarings):
        result = result @ result
    return result


def matrix_sqrtm(a: Array) -> Array:
    if is_symmetric(a):
        return spectral(np.sqrt, a)
    root, inverse = a, np.eye(len(a))
    for _ in range(100):  # the iteration of Denman and Beavers
        previous, root, inverse = root, 0.5 * (root + np.linalg.inv(inverse)), 0.5 * (inverse + np.linalg.inv(root))
        if np.abs(root - previous).max() <= 1e-10 * np.abs(root).max():
            return 0.5 * (root + np.linalg.inv(inverse))
    raise ValueError("the matrix has no real square root")


def matrix_logm(a: Array) -> Array:
    if is_symmetric(a):
        return spectral(np.log, a)
    identity, scale = np.eye(len(a)), 2.0
    while np.abs(a - identity).sum(axis=0).max() > 0.5:
        a, scale = matrix_sqrtm(a), 2.0 * scale
    ratio = np.linalg.solve(a + identity, a - identity)
    square, series = ratio @ ratio, 0.0 * identity
    for order in range(33, 0, -2):  # log(a) = 2 atanh(ratio)
        series = identity / order + square @ series
    return scale * (ratio @ series)


def matrix_derivative(function: Callable[[Array], Array], a: Array, direction: Array) -> Array:
    """The derivative of a matrix function along a direction, from its value on a block triangular matrix."""
    size = np.abs(direction).max()
    if size == 0:
        return direction
    scale = size / (np.abs(a).max() or 1.0)
    return np.asarray(scale * function(np.block([[a, direction / scale], [0.0 * a, a]]))[: len(a), len(a) :])


def matrix_second_derivative(function: Callable[[Array], Array], a: Array, direction: Array, change: Array) -> Array:
    """How that derivative changes as a does."""
    scale, zeros = (np.abs(direction).max() or 1.0) / (np.abs(a).max() or 1.0), 0.0 * a
    blocks = np.block([[a, direction / scale], [zeros, a]]), np.block([[change, zeros], [zeros, change]])
    return np.asarray(scale * matrix_derivative(function, *blocks)[: len(a), len(a) :])


def other_products_change(factors: Array, changes: Array) -> Array:
    """The derivative of `other_products`, by a complex step (Squire and Trapp), in which nothing cancels."""
    step = 2.0**-200 / (np.abs(changes).max(initial=0.0) or 1.0)
    return np.asarray(other_products(factors + (1j * step) * changes).imag / step)
