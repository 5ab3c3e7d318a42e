"""Banded matrices, by LAPACK or by cyclic reduction."""

from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.dense_factors import Factors, scipy_lapack
from hadvi.runtime.entries import Assembly, BlockEntries, DiagonalEntries, Triplets, joined_triplets
from hadvi.runtime.krylov import LinearMap

WIDEST_BAND = 160  # for Cholesky; LU with exchanges stores three times as much


def tridiagonal_sweeps(below: Array, middle: Array, above: Array) -> LinearMap:
    """Elimination on plain numbers, which for a short matrix is quicker than calls to NumPy."""
    pivot, couplings = 1.0, [0.0, *(below * above).tolist()]
    pivots = np.array(
        [pivot := a - c / pivot or 1e-12 * a or 1.0 for a, c in zip(middle.tolist(), couplings, strict=True)]
    )
    down, up = [0.0, *(below / pivots[:-1]).tolist()], [0.0, *(above / pivots[1:])[::-1].tolist()]

    def solve(rhs: Array) -> Array:
        x = 0.0
        partial = [x := b - ratio * x for b, ratio in zip(rhs.tolist(), down, strict=True)]
        return np.array([x := y - ratio * x for y, ratio in zip(reversed(partial), up, strict=True)])[::-1] / pivots

    return solve


def cyclic_reduction(below: Array, middle: Array, above: Array) -> LinearMap:
    """For a tridiagonal matrix. Each level removes every other unknown at once (Hockney)."""
    if len(middle) <= 128:
        return tridiagonal_sweeps(below, middle, above)
    inverse = 1 / np.where(middle[::2] == 0, 1e-100, middle[::2])
    count, inner = len(middle) // 2, (len(middle) - 1) // 2
    before, after = below[::2] * inverse[:count], above[1::2] * inverse[1:]
    reduced = middle[1::2] - before * above[::2]
    reduced[:inner] -= after * below[1::2]
    solve_rest = cyclic_reduction(-before[1:] * below[1::2][: count - 1], reduced, -after[: count - 1] * above[2::2])

    def solve(rhs: Array) -> Array:
        solution, rest = rhs.copy(), rhs[1::2] - before * rhs[::2][:count]
        rest[:inner] -= after * rhs[2::2]
        solution[1::2] = rest = solve_rest(rest)
        solution[::2][:count] -= above[::2] * rest
        solution[2::2] -= below[1::2] * rest[:inner]
        solution[::2] *= inverse
        return solution

    return solve


def without_held(diagonals: dict[int, Array], is_free: Array) -> dict[int, Array]:
    """Each diagonal, by its distance from the middle one, with zeros in the rows and columns of held unknowns."""
    return {k: values * (is_free[k:] & is_free[:-k]) for k, values in diagonals.items()}


class Bands:
    """A matrix without blocks or lifts."""

    def __init__(
        self, families: list[DiagonalEntries], others: Triplets, offsets: set[int], size: int, lapack: Any
    ) -> None:
        """An offset is a row less a column. Each diagonal is stored by column."""
        self.diagonals = {side * offset: np.zeros(size) for offset in sorted({0, 1, *offsets}) for side in (1, -1)}
        for f in families:
            self.diagonals[f.row - f.column][f.column : f.column + len(f.values)] += f.values
        rows, columns, values = others
        for offset, diagonal in self.diagonals.items() if len(rows) else ():
            np.add.at(diagonal, columns[rows - columns == offset], values[rows - columns == offset])
        self.width, self.size = max(self.diagonals), size
        self.is_symmetric = all(
            np.array_equal(d[:-k], self.diagonals[-k][k:]) for k, d in self.diagonals.items() if k > 0
        )
        self.lapack = lapack

    def factors(self, is_free: Array, shifts: Array, floors: Array, scales: Array) -> Factors:
        middle = self.diagonals[0] + shifts
        below = {k: diagonal[:-k] for k, diagonal in self.diagonals.items() if k > 0}
        above = below if self.is_symmetric else {k: self.diagonals[-k][k:] for k in below}
        if not is_free.all():
            middle, below = np.where(is_free, middle, 1.0), without_held(below, is_free)
            above = below if self.is_symmetric else without_held(above, is_free)
        if self.lapack and self.is_symmetric and (solve := self._cholesky(middle, below)):
            return "banded Cholesky", solve
        if self.lapack:
            return "banded LU", self._lu(middle, below, above, floors)
        return "cyclic reduction", cyclic_reduction(below[1], np.where(abs(middle) < floors, floors, middle), above[1])

    def _cholesky(self, middle: Array, below: dict[int, Array]) -> LinearMap | None:
        lapack = self.lapack
        if self.width == 1:
            pivots, ratios, has_failed = lapack.dpttrf(middle, below[1])
            return None if has_failed else lambda rhs: lapack.dpttrs(pivots, ratios, rhs)[0]
        bands = np.zeros((self.width + 1, self.size), order="F")
        for k, values in (below | {0: middle}).items():
            bands[k, : len(values)] = values
        root, has_failed = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
        return None if has_failed else lambda rhs: lapack.dpbtrs(root, rhs, lower=True)[0]

    def _lu(self, middle: Array, below: dict[int, Array], above: dict[int, Array], floors: Array) -> LinearMap:
        lapack, width = self.lapack, self.width
        if width == 1:
            *factors, has_zero = lapack.dgttrf(below[1], middle, above[1], overwrite_d=True)
            if has_zero:
                np.copyto(factors[1], floors, where=factors[1] == 0)
            return lambda rhs: lapack.dgttrs(*factors, rhs)[0]
        bands = np.zeros((3 * width + 1, self.size), order="F")  # the first rows take the fill of the exchanges
        bands[2 * width] = middle
        for k, lower in below.items():
            bands[2 * width + k, :-k], bands[2 * width - k, k:] = lower, above[k]
        bands, pivots, _ = lapack.dgbtrf(bands, width, width, overwrite_ab=True)
        np.copyto(bands[2 * width], floors, where=bands[2 * width] == 0)
        return lambda rhs: lapack.dgbtrs(bands, width, width, rhs, pivots)[0]


class LoneDiagonal:
    def __init__(self, assembly: Assembly) -> None:
        self.diagonal = assembly.image(np.ones(assembly.size))

    def factors(self, is_free: Array, shifts: Array, floors: Array, scales: Array) -> Factors:
        pivots = self.diagonal + shifts
        pivots = np.where(pivots == 0, floors, pivots)
        return "a diagonal", lambda rhs: rhs / pivots


def as_bands(assembly: Assembly) -> Bands | LoneDiagonal | None:
    """None unless the matrix is a band, and so narrow that a sparse factorisation would be slower."""
    families, size = assembly.families, assembly.size
    if assembly.extent > size or any(isinstance(f, BlockEntries) for f in families):
        return None
    diagonals = [f for f in families if isinstance(f, DiagonalEntries)]
    if len(diagonals) == len(families) and all(f.row == f.column for f in diagonals):
        return LoneDiagonal(assembly)
    others = joined_triplets([f for f in families if not isinstance(f, DiagonalEntries)])
    offsets = {abs(f.row - f.column) for f in diagonals}
    offsets.update(np.bincount(abs(others[0] - others[1])).nonzero()[0].tolist())
    width = max(offsets, default=0)
    if width > min(WIDEST_BAND, 1 + size // 8) or (len(others[0]) and len(offsets) > 12):
        return None
    lapack = scipy_lapack()
    if width > 1 and not lapack:
        return None
    bands = Bands(diagonals, others, offsets, size, lapack)
    return bands if bands.is_symmetric or width <= WIDEST_BAND // 3 else None
