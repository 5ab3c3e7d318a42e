"""Geodesics between positive definite matrices, kept as in `spd.py`: from one x or many, to one y or many.

One singular value decomposition of inv(x) y serves the distance, the logarithms at both ends, transport, and the
derivatives of these. With `backward`, the geodesic is seen from y. A derivative is covariant.
"""

import functools

import numpy as np

from hadvi.runtime.arrays import Array, row_dots
from hadvi.runtime.matrices import symmetric_part

# Up to this condition number of inv(X) Y, the square of the quotient gives each logarithm to 1e-13, in half the time.
MILD_CONDITION = 400.0


@functools.lru_cache(maxsize=4)
def inverse_factor(entries: bytes, side: int) -> Array:
    """The terms of a sum share it."""
    return np.linalg.inv(np.frombuffer(entries).reshape(side, side))


def decomposed_quotient(x: Array, y: Array, has_both_ends: bool) -> tuple[Array, list[Array]]:
    """The squares of the singular values of inv(x) y, and as rows its left vectors, and perhaps its right ones."""
    if x[-1, -1] == y[-1, -1] and np.array_equal(x, y):
        return np.ones(len(x)), [np.eye(len(x))] * 2
    quotient = inverse_factor(x.tobytes(), len(x)).dot(y)
    squares, left = np.linalg.eigh(quotient.dot(quotient.T))
    if squares[-1] < MILD_CONDITION * squares[0]:
        return squares, [left.T, (quotient.T.dot(left) / np.sqrt(squares)).T] if has_both_ends else [left.T]
    left, values, right = np.linalg.svd(np.linalg.solve(x, y))
    return values * values, [left.T, right]


def decomposed_quotients(x: Array, y: Array, has_both_ends: bool) -> tuple[Array, list[Array]]:
    """The same for a stack."""
    quotient = np.linalg.inv(x) @ y
    if (x[..., -1, -1] == y[:, -1, -1]).any():
        quotient[(x == y).all(axis=(1, 2))] = np.eye(y.shape[-1])
    squares, left = np.linalg.eigh(quotient @ quotient.swapaxes(1, 2))
    ends = [left.swapaxes(1, 2).copy()]
    if has_both_ends:
        ends.append(ends[0] @ quotient / np.sqrt(np.maximum(squares, 1e-300))[:, :, None])
    if (harsh := np.flatnonzero(squares[:, -1] >= MILD_CONDITION * squares[:, 0])).size:
        left, values, right = np.linalg.svd(np.linalg.solve(x[harsh] if x.ndim == 3 else x[None], y[harsh]))
        squares[harsh] = values * values
        for end, rows in zip(ends, (left.swapaxes(1, 2), right), strict=False):
            end[harsh] = rows
    return squares, ends


class Spectrum:
    """The logarithms of the eigenvalues of inv(X) Y, and for each end of the geodesic the eigenvectors, as rows."""

    def __init__(self, x: Array, y: Array, has_both_ends: bool) -> None:
        squares, self.ends = (decomposed_quotient if y.ndim == 2 else decomposed_quotients)(x, y, has_both_ends)
        self.logarithms = np.log(squares)
        self.last_sum: tuple[bytes | None, Array] = None, y

    @functools.cached_property
    def angles(self) -> Array:
        """For each pair of eigenvectors, the length of the geodesic in units of the curvature that they span."""
        halves = 0.5 * self.logarithms
        return np.asarray(np.abs(halves[..., :, None] - halves[..., None, :]) + 1e-100)

    @functools.cached_property
    def bending(self) -> Array:
        return self.angles / np.tanh(self.angles)

    @functools.cached_property
    def spreading(self) -> Array:
        return np.sinh(self.angles) / self.angles

    def carried(self, v: Array, source: int, gains: Array | float, target: int) -> Array:
        """From the eigenvectors at one end to those at the same or the other, with a gain for each pair of them."""
        here, there = self.ends[source], self.ends[target]
        return symmetric_part(there.swapaxes(-1, -2) @ (gains * (here @ v @ here.swapaxes(-1, -2))) @ there)


class Pairs:
    """Remembers the last decomposition. If y `is_fixed`, nothing is asked about its end."""

    def __init__(self, is_fixed: bool) -> None:
        self.is_fixed = is_fixed
        self.last: tuple[bytes, Spectrum] | None = None

    def between(self, x: Array, y: Array) -> Spectrum:
        key, last = x.tobytes() if self.is_fixed else x.tobytes() + y.tobytes(), self.last
        if last is None or last[0] != key:
            last = self.last = key, Spectrum(x, y, not self.is_fixed)
        return last[1]


def pair_squares(pairs: Pairs, x: Array, y: Array) -> Array:
    """The squared distances, as a vector."""
    logarithms = pairs.between(x, y).logarithms
    return logarithms[None].dot(logarithms) if y.ndim == 2 else row_dots(logarithms, logarithms)


def pair_logs(pairs: Pairs, x: Array, y: Array, backward: bool) -> Array:
    spectrum = pairs.between(x, y)
    rows, halves = spectrum.ends[backward], (-0.5 if backward else 0.5) * spectrum.logarithms
    half = (rows.T * halves).dot(rows) if y.ndim == 2 else (rows.swapaxes(1, 2) * halves[:, None, :]) @ rows
    return np.asarray(half + half.swapaxes(-1, -2))


def pair_transport(pairs: Pairs, x: Array, y: Array, backward: bool, v: Array) -> Array:
    ends = pairs.between(x, y).ends
    rotation = ends[backward].swapaxes(-1, -2) @ ends[not backward]
    return symmetric_part(rotation.swapaxes(-1, -2) @ v @ rotation)


def pair_log_sum(pairs: Pairs, x: Array, y: Array, weights: Array) -> Array:
    """From one x to many y."""
    spectrum, key = pairs.between(x, y), weights.tobytes()
    if (last := spectrum.last_sum)[0] != key:
        rows = spectrum.ends[0].reshape(-1, len(x))
        total = (rows.T * (weights[:, None] * spectrum.logarithms).ravel()) @ rows
        last = spectrum.last_sum = key, symmetric_part(total)
    return last[1]


def pair_bend_sum(pairs: Pairs, x: Array, y: Array, weights: Array, changes: Array, v: Array) -> Array:
    """The derivative of that sum, as x moves along v and the weights change."""
    spectrum, side = pairs.between(x, y), len(x)
    rows = spectrum.ends[0]
    all_rows = rows.reshape(-1, side)
    entries = (all_rows @ v).reshape(rows.shape) @ rows.swapaxes(1, 2)
    entries *= spectrum.bending
    entries *= -weights[:, None, None]
    entries.reshape(-1, side * side)[:, :: side + 1] += changes[:, None] * spectrum.logarithms
    return symmetric_part(all_rows.T @ (entries @ rows).reshape(-1, side))


def pair_slopes(pairs: Pairs, x: Array, y: Array, backward: bool, v: Array) -> Array:
    """The inner product of each logarithm with v."""
    spectrum = pairs.between(x, y)
    rows = spectrum.ends[backward]
    slopes = np.einsum("...ij,...ij,...i->...", rows @ v, rows, spectrum.logarithms).reshape(-1)
    return np.asarray(-slopes if backward else slopes)


def pair_bends(pairs: Pairs, x: Array, y: Array, backward: bool, v: Array) -> Array:
    """The derivative of each logarithm as its own end moves along v."""
    spectrum = pairs.between(x, y)
    return -spectrum.carried(v, backward, spectrum.bending, backward)


def pair_pulls(pairs: Pairs, x: Array, y: Array, backward: bool, v: Array) -> Array:
    """The same as the far end moves."""
    spectrum = pairs.between(x, y)
    return spectrum.carried(v, not backward, 1.0 / spectrum.spreading, backward)


def pair_pushes(pairs: Pairs, x: Array, y: Array, backward: bool, v: Array) -> Array:
    """The inverse of that: how the far end moves as the logarithm changes by v."""
    spectrum = pairs.between(x, y)
    return spectrum.carried(v, backward, spectrum.spreading, not backward)
