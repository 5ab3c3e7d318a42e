"""A matrix of data that is kept as its nonzeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hadvi.dsl.source import Data


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """The places count from 0, and are sorted by row and then by column. None occurs twice, and no value is 0."""

    rows: Data
    columns: Data
    values: Data
    shape: tuple[int, int]

    @property
    def ndim(self) -> int:
        return 2

    @property
    def size(self) -> int:
        """The number of entries, with the zeros."""
        return self.shape[0] * self.shape[1]

    def at(self, row: int, column: int) -> float:
        start, stop = np.searchsorted(self.rows, [row, row + 1])
        place = start + np.searchsorted(self.columns[start:stop], column)
        return float(self.values[place]) if place < stop and self.columns[place] == column else 0.0

    def dense(self) -> Data:
        array = np.zeros(self.shape)
        array[self.rows, self.columns] = self.values
        return array


def from_scipy(matrix: Any) -> SparseMatrix:
    """A copy of any of SciPy's sparse matrices or arrays. One with a single axis becomes a row."""
    if matrix.ndim > 2:
        raise ValueError("a sparse array may have at most two axes")
    if matrix.format == "dia":  # SciPy's conversion takes memory for every row, however few the entries
        columns = np.broadcast_to(np.arange(matrix.data.shape[1]), matrix.data.shape)
        rows = columns - matrix.offsets[:, None]
        inside = (rows >= 0) & (rows < matrix.shape[0]) & (columns < matrix.shape[1])
        return from_entries(rows[inside], columns[inside], matrix.data[inside], matrix.shape)
    if matrix.format in ("csr", "csc", "bsr"):
        _require_consistent(matrix)
    entries = matrix.tocoo(copy=False)
    if entries.ndim == 1:
        entries = entries.reshape(1, -1)
    return from_entries(entries.row, entries.col, entries.data, entries.shape)


def _require_consistent(matrix: Any) -> None:
    """SciPy's compiled conversions trust the index arrays, and would write outside their memory."""
    starts, indices = matrix.indptr, matrix.indices
    length = matrix.shape[0] if matrix.format == "csc" else matrix.shape[-1]
    is_ordered = starts[0] == 0 and (starts[:-1] <= starts[1:]).all() and starts[-1] <= len(indices)
    if not is_ordered or not 0 <= indices.min(initial=0) <= indices.max(initial=0) < max(length, 1):
        raise ValueError("its index arrays are inconsistent")


def from_entries(rows: Data, columns: Data, values: Data, shape: tuple[int, int]) -> SparseMatrix:
    """Values at the same place add up. Raises `ValueError` for a place outside, or a value that is no finite real."""
    if values.dtype.kind not in "biuf":
        raise ValueError("its entries are not real numbers")
    height, width = map(int, shape)
    if height * width > np.iinfo(np.int64).max:
        raise ValueError(f"a matrix of {height:,} by {width:,} is too large")
    if len(values) and not (0 <= rows.min() <= rows.max() < height and 0 <= columns.min() <= columns.max() < width):
        raise ValueError("an index is outside the matrix")
    places = rows.astype(np.int64) * width + columns.astype(np.int64, copy=False)
    with np.errstate(all="ignore"):  # an overflow is refused below
        doubles = values.astype(float, copy=False)
        if not (places[:-1] < places[1:]).all():
            order = np.argsort(places, kind="stable")
            places = places[order]
            starts = np.flatnonzero(np.diff(places, prepend=-1))
            add = np.maximum if values.dtype.kind == "b" else np.add  # as SciPy adds truth values
            places, doubles = places[starts], add.reduceat(doubles[order], starts)
    if not np.isfinite(doubles).all():
        raise ValueError("it has an entry that is not finite")
    stored = doubles != 0
    rows, columns = np.divmod(places[stored], max(width, 1))
    doubles = doubles[stored]
    for array in (rows, columns, doubles):
        array.flags.writeable = False
    return SparseMatrix(rows, columns, doubles, (height, width))
