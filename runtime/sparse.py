"""Sums whose terms each go to one entry of the result: sparse products, filtered sums, and gradients of gathers."""

from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array, as_places

# With fewer nonzeros, a solve would not win back the 0.2 s that it takes to import SciPy.
SCIPY_NONZEROS = 20_000


class SparseMap:
    """A matrix from its entries, counted from 1. Those in no row of it are left out, and those in one place add up."""

    def __init__(self, rows: Array, columns: Array, weights: Array, height: int, width: int) -> None:
        kept = (rows >= 1) & (rows <= height) & (rows == np.floor(rows))
        if not kept.all():
            rows, columns, weights = rows[kept], columns[kept], weights[kept]
        self.rows, self.columns, self.weights = as_places(rows, height), as_places(columns, width), weights
        self.height = height
        self.matrix = self._compressed(width) if len(rows) >= max(SCIPY_NONZEROS, height // 4) else None

    def _compressed(self, width: int) -> Any:
        try:
            from scipy.sparse import csc_matrix, csr_matrix
        except ImportError:
            return None
        layout = csc_matrix if width > self.height else csr_matrix  # the shorter vector is the one reached at random
        return layout((self.weights, (self.rows, self.columns)), (self.height, width))


def sparse_product(matrix: SparseMap, values: Array) -> Array:
    """With a vector, or with a matrix."""
    if matrix.matrix is not None:
        return matrix.matrix @ values
    terms = matrix.weights * values.T.take(matrix.columns, axis=-1)
    if values.ndim == 1:
        return np.bincount(matrix.rows, terms, matrix.height).astype(float, copy=False)
    sums = [np.bincount(matrix.rows, column, matrix.height) for column in terms]
    return np.array(sums, float).reshape(len(terms), matrix.height).T


def matched(keys: Array, probes: Array) -> tuple[Array, Array, int]:
    """Numbers from 1 that are equal just where a key equals a probe, and how many of them there are."""
    distinct, ranks = np.unique(keys, return_inverse=True)
    places = np.searchsorted(distinct, probes)
    is_found = np.append(distinct, np.nan)[places] == probes
    return ranks + 1.0, np.where(is_found, places, len(distinct)) + 1.0, len(distinct) + 1
