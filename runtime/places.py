"""The places of a Jacobian's entries, in arrays that are shaped like the values which they belong to."""

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.sparse import SparseMap


def entry_count(values: Array) -> int:
    return values.size


def numbered(first: int, like: Array) -> Array:
    """`first, first + 1, ...` row by row."""
    return np.arange(first, first + like.size, dtype=float).reshape(like.shape)


def spread_like(part: Array, like: Array) -> Array:
    return part if part.shape == like.shape else np.broadcast_to(part, like.shape)


def sparse_entries(matrix: SparseMap) -> tuple[Array, Array, Array]:
    """Its rows and columns from 0, and its weights."""
    return matrix.rows.astype(float), matrix.columns.astype(float), matrix.weights


def at_places(values: Array, places: Array, axis: int) -> Array:
    """`taken`, where the places are floats."""
    return values.take(places.astype(np.intp), axis)
