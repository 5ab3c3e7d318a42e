"""Matrices with dense blocks. Unknowns that are not coupled to each other go first, and leave a Schur complement."""

import functools
import itertools

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.dense_factors import LAPACK_ORDER, Factors, are_alike, dense_factors, is_symmetric_matrix
from hadvi.runtime.entries import Assembly, BlockEntries, joined_triplets
from hadvi.runtime.krylov import probe_vector

MOST_KEPT = 100_000  # entries; so few are gathered once, as the calls cost more than the held unknowns' zeros
MOST_SEGMENTS = 16  # that are tried, as each is a pass over the entries


def add_picked(to: Array, factor: float, values: Array, rows: Array, columns: Array) -> None:
    """Add some rows and columns of a matrix. It is read in the order of memory, a cacheful at a time."""
    if values.strides[0] < values.strides[1]:
        to, values, rows, columns = to.T, values.T, columns, rows
    step = 1 + 65536 // values.shape[1]
    for i in range(0, len(rows), step):
        picked = values[i : i + step] if len(rows) == len(values) else values[rows[i : i + step]]
        picked = picked if len(columns) == values.shape[1] else picked.take(columns, 1)
        to[i : i + step] += picked if factor == 1 else factor * picked


class Elimination:
    def __init__(self, assembly: Assembly) -> None:
        self.blocks = [family for family in assembly.families if isinstance(family, BlockEntries)]
        self.triplets = joined_triplets([f for f in assembly.families if not isinstance(f, BlockEntries)])
        self.is_eliminated = self._uncoupled(assembly)
        rows, columns, values = self.triplets
        self.diagonal = np.bincount(rows[rows == columns], values[rows == columns], assembly.extent)
        first = int(np.count_nonzero(self.is_eliminated))
        rest = assembly.extent - first
        self.stored, self.cost = rest * assembly.extent, rest**2 * (rest / 3 + first / 2)
        self.keeps_parts = False

    def _uncoupled(self, assembly: Assembly) -> Array:
        """The longest segments have the first choice, and then the last, as lifts leave a symmetric rest."""
        rows, columns, _ = self.triplets
        rows, columns = rows[rows != columns], columns[rows != columns]
        edges = {end for b in self.blocks for part in (b.rows, b.columns) for end in (part.start, part.stop)}
        cuts = sorted({0, assembly.n, assembly.size, assembly.extent, *edges})
        is_chosen = np.zeros(assembly.extent, bool)
        segments = sorted(itertools.pairwise(cuts), key=lambda ends: (ends[0] - ends[1], -ends[0]))
        for start, stop in segments[:MOST_SEGMENTS]:
            is_chosen[start:stop] = True
            for block in self.blocks:
                is_inside = any(part.start <= start < part.stop for part in (block.rows, block.columns))
                if is_inside and is_chosen[block.rows].any() and is_chosen[block.columns].any():
                    is_chosen[start:stop] = False
            clashing = is_chosen[rows] & is_chosen[columns]
            ends = np.concatenate((rows[clashing], columns[clashing]))
            is_chosen[ends[(ends >= start) & (ends < stop)]] = False
        return is_chosen

    def _gathered(self, rows: Array, columns: Array, is_flipped: bool = False) -> Array:
        """Part of the matrix, or its transpose."""
        part = np.zeros((len(columns), len(rows)) if is_flipped else (len(rows), len(columns)))
        for block in self.blocks:
            (top, bottom), (left, right) = (
                places.searchsorted((ends.start, ends.stop))
                for places, ends in ((rows, block.rows), (columns, block.columns))
            )
            if top < bottom and left < right:
                to = (part.T if is_flipped else part)[top:bottom, left:right]
                add_picked(
                    to, block.factor, block.values, rows[top:bottom] - block.row, columns[left:right] - block.column
                )
        places = np.full((2, len(self.is_eliminated)), -1)
        places[0, rows], places[1, columns] = np.arange(len(rows)), np.arange(len(columns))
        i, j = places[0, self.triplets[0]], places[1, self.triplets[1]]
        inside = (i >= 0) & (j >= 0)
        flat = j * len(rows) + i if is_flipped else i * len(columns) + j
        np.add.at(part.ravel(), flat[inside], self.triplets[2][inside])
        return part

    def _parts(self, is_free: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The unknowns that go first and the rest; the rest's own block, and its rows and columns in the others."""
        first, rest = np.flatnonzero(is_free & self.is_eliminated), np.flatnonzero(is_free & ~self.is_eliminated)
        return first, rest, self._gathered(rest, rest), self._gathered(rest, first, True), self._gathered(first, rest)

    @functools.cached_property
    def _whole(self) -> tuple[Array, Array, Array, Array, Array]:
        return self._parts(np.ones(len(self.is_eliminated), bool))

    def _kept_parts(self, is_free: Array) -> tuple[Array, Array, Array, Array, Array]:
        first, rest, own, left, right = self._whole
        if (is_left := is_free[rest]).all():
            return first, rest, own.copy(), left, right.copy()
        return first, rest[is_left], own[is_left].compress(is_left, 1), left[:, is_left], right[:, is_left]

    def factors(self, is_free: Array, shifts: Array, floors: Array, scales: Array) -> Factors:
        first, rest, schur, left, right = (self._kept_parts if self.keeps_parts else self._parts)(is_free)
        self.keeps_parts = self.stored <= MOST_KEPT  # a nonlinear field's matrix is factored only once
        pivots, floors = (self.diagonal + shifts)[first], floors[first]
        pivots = np.where(is_free[first], np.where(abs(pivots) < floors, floors, pivots), np.inf)
        right /= pivots[:, None]
        is_symmetric = len(rest) >= LAPACK_ORDER and is_symmetric_matrix(schur)
        if is_symmetric:
            probe = probe_vector(len(rest))
            is_symmetric = are_alike(right @ probe @ left, left @ probe @ right)
        step = max(64, len(rest) // 8) if is_symmetric else len(rest) + 1
        for i in range(0, len(rest) if len(first) else 0, step):  # of a symmetric matrix, only the upper triangle
            schur[i : i + step, i:] -= left[:, i : i + step].T @ right[:, i:]
        schur.ravel()[:: len(rest) + 1] += shifts[rest] + 1e-14 * schur.diagonal()  # above its rounding error
        name, inverse = dense_factors(schur, np.maximum(abs(schur.diagonal()), scales[rest]) ** -0.5, is_symmetric)

        def solve(rhs: Array) -> Array:
            solution, partial = np.zeros(len(rhs)), rhs[first] / pivots
            solution[rest] = inner = inverse(rhs[rest] - partial @ left)
            solution[first] = partial - right @ inner
            return solution

        return f"{name} of a Schur complement" if len(first) else name, solve
