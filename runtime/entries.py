"""A matrix as it is assembled: families of entries, over the unknowns and the auxiliary ones that are *lifted*."""

import math
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array

Triplets = tuple[Array, Array, Array]  # rows, columns and values


class DiagonalEntries:
    def __init__(self, row: int, column: int, values: Array) -> None:
        self.row, self.column, self.values = row, column, values

    def add_image(self, image: Array, v: Array, is_absolute: bool = False) -> None:
        """`v` is a vector or a matrix."""
        values, count = abs(self.values) if is_absolute else self.values, len(self.values)
        image[self.row : self.row + count] += (values * v[self.column : self.column + count].T).T

    def add_to(self, matrix: Array) -> None:
        step = matrix.shape[1] + 1
        start = self.row * (step - 1) + self.column
        matrix.ravel()[start : start + step * len(self.values) : step] += self.values

    def triplets(self) -> Triplets:
        places = np.flatnonzero(self.values)
        return places + self.row, places + self.column, self.values[places]


class ScatteredEntries:
    def __init__(self, rows: Array, columns: Array, values: Array) -> None:
        self.rows, self.columns, self.values = rows, columns, values

    def add_image(self, image: Array, v: Array, is_absolute: bool = False) -> None:
        values = abs(self.values) if is_absolute else self.values
        for to, source in zip(image.T, v.T, strict=True) if v.ndim > 1 else [(image, v)]:
            to += np.bincount(self.rows, values * source.take(self.columns), len(to))

    def add_to(self, matrix: Array) -> None:
        np.add.at(matrix.ravel(), self.rows * matrix.shape[1] + self.columns, self.values)

    def triplets(self) -> Triplets:
        return self.rows, self.columns, self.values


class BlockEntries:
    def __init__(self, row: int, column: int, factor: float, values: Array) -> None:
        self.row, self.column, self.factor, self.values = row, column, factor, values
        self.rows, self.columns = slice(row, row + len(values)), slice(column, column + values.shape[1])

    def add_image(self, image: Array, v: Array, is_absolute: bool = False) -> None:
        to, source, values = image[self.rows], v[self.columns], self.values
        if not is_absolute:
            to += self.factor * (values @ source)
            return
        is_by_columns = values.flags.f_contiguous
        step = 1 + 32768 // values.shape[0 if is_by_columns else 1]  # so many lines stay in the cache
        if is_by_columns:
            for j in range(0, len(source), step):
                to += abs(self.factor) * (abs(values[:, j : j + step]) @ source[j : j + step])
        else:
            for i in range(0, len(to), step):
                to[i : i + step] += abs(self.factor) * (abs(values[i : i + step]) @ source)

    def add_to(self, matrix: Array) -> None:
        matrix[self.rows, self.columns] += self.values if self.factor == 1 else self.factor * self.values

    def triplets(self) -> Triplets:
        rows, columns = np.nonzero(self.values)
        return rows + self.row, columns + self.column, self.factor * self.values[rows, columns]


def finite_entries(values: Any, shape: Any) -> Array:
    """In a row, with 0 for whatever is not finite."""
    if shape and getattr(values, "shape", None) == shape and math.isfinite(values.sum()):
        return values.ravel()
    entries = np.zeros(shape)
    np.copyto(entries, values, where=np.isfinite(values))
    return entries.ravel()


def joined_triplets(families: list[Any]) -> Triplets:
    nothing = np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
    rows, columns, values = map(np.concatenate, zip(nothing, *(f.triplets() for f in families), strict=True))
    return rows, columns, values


class Assembly:
    """Entries in the rows of a lift define it, and come before any that read it."""

    def __init__(self, n: int, m: int) -> None:
        self.n, self.size = n, n + m
        self.begin()

    def begin(self) -> None:
        self.extent = self.size
        self.families: list[Any] = []
        self.reads_lifts: list[bool] = []  # for each family; none reads both lifts and unknowns
        self.matrix: Array | None = None
        self.plan: Any = None  # how it is to be factored, once that is chosen

    def lift(self, count: int) -> int:
        self.extent += count
        return self.extent - count

    def _add(self, family: Any, reads_lifts: bool) -> None:
        self.families.append(family)
        self.reads_lifts.append(reads_lifts)
        self.matrix = self.plan = None

    def add_diagonal(self, row: int, column: int, count: int, values: Any) -> None:
        entries = finite_entries(values, (max(count, 0),))
        for low, high in (0, self.size), (self.size, self.extent):
            first, end = max(0, low - column, -row), min(count, high - column, self.extent - row)
            if first < end:
                self._add(DiagonalEntries(row + first, column + first, entries[first:end]), low > 0)

    def add_entries(self, rows: Any, columns: Any, values: Any) -> None:
        places = np.empty((2, *np.broadcast(rows, columns, values).shape))
        places[0], places[1] = rows, columns
        entries, places = finite_entries(values, places.shape[1:]), places.reshape(2, -1)
        is_present = (entries != 0) & (places[0] >= 0) & (places[0] < self.extent)
        for low, high in ((0, self.size), (self.size, self.extent))[: 1 + (self.extent > self.size)]:
            kept = (is_present & (places[1] >= low) & (places[1] < high)).nonzero()[0]
            if len(kept):
                indices = (places if len(kept) == len(entries) else places.take(kept, 1)).astype(np.intp)
                self._add(ScatteredEntries(indices[0], indices[1], entries.take(kept)), low > 0)

    def add_block(self, row: int, column: int, factor: float, matrix: Array, is_transposed: bool) -> None:
        values = matrix.T if is_transposed else matrix
        for low, high in (0, self.size), (self.size, self.extent):
            first, end = max(0, low - column), min(values.shape[1], high - column)
            if first < end and len(values):
                self._add(BlockEntries(row, column + first, factor, values[:, first:end]), low > 0)

    def image(self, v: Array, is_absolute: bool = False) -> Array:
        image = np.zeros(self.extent)
        for family, reads_lifts in zip(self.families, self.reads_lifts, strict=True):
            family.add_image(image, image if reads_lifts else v, is_absolute)
        return image[: self.size]

    def condensed(self) -> Array:
        """The dense matrix without the lifts."""
        if self.matrix is None:
            matrix = np.zeros((self.extent, self.size))
            for family, reads_lifts in zip(self.families, self.reads_lifts, strict=True):
                if reads_lifts:
                    family.add_image(matrix, matrix)
                else:
                    family.add_to(matrix)
            self.matrix = matrix[: self.size]
        return self.matrix
