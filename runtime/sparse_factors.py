"""Sparse matrices, by SciPy's SuperLU, or with NumPy alone as block tridiagonal ones. Dense rows make a border."""

import contextlib
import functools
import itertools
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.blas_threads import hold_blas_threads
from hadvi.runtime.dense_factors import Factors, dense_lu, numpy_solver
from hadvi.runtime.entries import Triplets
from hadvi.runtime.krylov import LinearMap

SUPERLU_COST = 100.0  # over the cube of a separator, as timed on grids of two and three dimensions
SUPERLU_ENTRIES = 2000  # fewer do not win back SciPy's import


@functools.cache
def scipy_sparse() -> Any:
    try:
        import scipy.sparse.linalg
    except ImportError:
        return None
    hold_blas_threads()
    return scipy.sparse


def breadth_first_levels(rows: Array, columns: Array, count: int) -> tuple[Array, int]:
    """Each node's level, and the number of components. An edge stays within a level, or joins two in a row."""
    tails, heads = np.concatenate((rows, columns)), np.concatenate((columns, rows))
    degrees = np.bincount(tails, minlength=count)
    neighbours, starts = heads[tails.argsort(kind="stable")].data, [0, *degrees.cumsum().tolist()]
    levels, level, components = [-1] * count, 0, 0
    for root in degrees.argsort(kind="stable").tolist():  # a node of few neighbours is likely to be at an end
        front = [root] if levels[root] < 0 else []
        components += len(front)
        while front:
            for node in front:
                levels[node] = level
            reached = {other for node in front for other in neighbours[starts[node] : starts[node + 1]]}
            front, level = [node for node in reached if levels[node] < 0], level + 1
    return np.array(levels), components


def triplets_times(triplets: Triplets, v: Array, height: int) -> Array:
    image = np.zeros((height, *v.shape[1:]))
    np.add.at(image, triplets[0], (triplets[2] * v[triplets[1]].T).T)
    return image


def block_tridiagonal(triplets: Triplets, levels: Array) -> LinearMap:
    """The unknowns are sorted by level. Narrow levels are joined, as each block costs some calls."""
    count = len(levels)
    cuts = np.unique(np.append(levels.searchsorted(levels[::48]), count))
    rows, columns, values = triplets
    i, j = cuts.searchsorted(rows, "right") - 1, cuts.searchsorted(columns, "right") - 1
    keys = 3 * i + (j - i + 1)  # left of the diagonal block, on it, and right of it
    order = keys.argsort(kind="stable")
    ends = keys[order].searchsorted(np.arange(3 * len(cuts) - 2))
    rows, columns, values = (rows - cuts[i])[order], (columns - cuts[j])[order], values[order]
    parts = [(rows[a:b], columns[a:b], values[a:b]) for a, b in itertools.pairwise(ends)]
    lefts, rights, sizes, inverses = parts[::3], parts[2::3], np.diff(cuts), list[LinearMap]()
    for k, size in enumerate(sizes):
        block = np.zeros((size, size))
        np.add.at(block, parts[3 * k + 1][:2], parts[3 * k + 1][2])
        if k:
            right = np.zeros((sizes[k - 1], size))
            np.add.at(right, rights[k - 1][:2], rights[k - 1][2])
            left = np.zeros((size, sizes[k - 1]))
            np.add.at(left, lefts[k][:2], lefts[k][2])
            block -= left @ inverses[-1](right)
        block.ravel()[:: size + 1] *= 1 + 1e-14  # above its rounding error
        inverses.append(numpy_solver(block))

    def solve(rhs: Array) -> Array:
        x = np.split(rhs, cuts[1:-1])
        for k, size in enumerate(sizes):
            x[k] = inverses[k](x[k] - triplets_times(lefts[k], x[k - 1], size))
        for k in range(len(sizes) - 2, -1, -1):
            x[k] -= inverses[k](triplets_times(rights[k], x[k + 1], sizes[k]))
        return np.concatenate(x)

    return solve


class SparsePlan:
    """What is kept from one linearisation to the next, while the pattern stays the same."""

    def __init__(self, triplets: Triplets, extent: int) -> None:
        rows, columns, _ = self.triplets = triplets
        degrees = np.bincount(rows, minlength=extent) + np.bincount(columns, minlength=extent)
        self.is_border = degrees > max(20 * extent**0.5, 10 * degrees.mean())
        self.library: Any = scipy_sparse() if len(rows) >= SUPERLU_ENTRIES else None
        self.order = np.zeros(0, np.intp)  # of the elimination, for the unknowns that were free when it was chosen
        self.cost = 0.0
        if not self.library or extent > 3000:  # a smaller one is cheap, however it fills in
            is_edge = (rows != columns) & ~self.is_border[rows] & ~self.is_border[columns]
            self.levels, components = breadth_first_levels(rows[is_edge], columns[is_edge], extent)
            widths = np.append(np.bincount(self.levels), 0)
            edges = np.sort((np.minimum(rows, columns) * extent + np.maximum(rows, columns))[is_edge])
            cycles = np.count_nonzero(np.diff(edges, prepend=-1)) - extent + components
            separator = min(np.minimum(widths[1:], widths[:-1]).max(), cycles)  # either cuts the graph apart
            self.cost = SUPERLU_COST * float(separator) ** 3 if self.library else float((widths**3.0).sum())

    def fits(self, triplets: Triplets, extent: int) -> bool:
        return extent == len(self.is_border) and all(map(np.array_equal, triplets[:2], self.triplets[:2]))

    def factors(self, is_free: Array, shifts: Array, floors: Array, scales: Array) -> Factors:
        is_inner = is_free & ~self.is_border
        inner = self.order[is_inner[self.order]]
        is_ordered = len(inner) == np.count_nonzero(is_inner)
        if not is_ordered:
            inner = np.flatnonzero(is_inner)
            inner = inner if self.library else inner[self.levels[inner].argsort(kind="stable")]
        chosen, count = np.concatenate((inner, np.flatnonzero(is_free & self.is_border))), len(inner)
        floors = floors if self.library else 100 * floors  # levels pivot on multipliers and unknowns in turn
        (rows, columns, values), weights = self._scaled(chosen, shifts, floors, scales)
        inside = np.maximum(rows, columns) < count
        core = rows[inside], columns[inside], values[inside]
        inverse: LinearMap
        if not count:
            name, inverse = "dense LU", np.copy
        elif self.library:
            name, inverse = "sparse LU", self._superlu(core, inner, is_ordered)
        else:
            name, inverse = "block tridiagonal LU", block_tridiagonal(core, self.levels[inner])
        if count < len(chosen):
            inverse = bordered(inverse, (rows[~inside], columns[~inside], values[~inside]), count, len(chosen))

        def solve(rhs: Array) -> Array:
            solution = np.zeros(len(rhs))
            solution[chosen] = weights * inverse(weights * rhs[chosen])
            return solution

        return name, solve

    def _scaled(self, chosen: Array, shifts: Array, floors: Array, scales: Array) -> tuple[Triplets, Array]:
        """The equilibrated matrix of the chosen unknowns, in their order, and its weights."""
        rows, columns, values = self.triplets
        places, along, weights = np.full(len(shifts), -1), np.arange(len(chosen)), scales[chosen] ** -0.5
        places[chosen], is_own = along, rows == columns
        pivots = np.bincount(rows[is_own], values[is_own], len(shifts)) + shifts
        pivots = np.where(abs(pivots) < floors, floors, pivots)[chosen]
        rows, columns = places[rows], places[columns]
        kept = (rows >= 0) & (columns >= 0) & ~is_own
        rows, columns = np.concatenate((rows[kept], along)), np.concatenate((columns[kept], along))
        return (rows, columns, np.concatenate((values[kept], pivots)) * weights[rows] * weights[columns]), weights

    def _superlu(self, core: Triplets, inner: Array, is_ordered: bool) -> LinearMap:
        matrix = self.library.csc_matrix((core[2], core[:2]), (len(inner), len(inner)))
        ordering = "NATURAL" if is_ordered else "MMD_AT_PLUS_A"
        for shift in 0.0, 1e-8, 1e-4:
            shifted = matrix + shift * self.library.identity(len(inner), format="csc") if shift else matrix
            with contextlib.suppress(RuntimeError):  # a pivot was exactly 0
                factors = self.library.linalg.splu(shifted, ordering, 0.0, 4, 8, {"SymmetricMode": True})
                self.order = self.order if is_ordered else inner[factors.perm_c.argsort()]
                return factors.solve
        raise ValueError("the linear system is singular")


def bordered(inverse: LinearMap, border: Triplets, count: int, total: int) -> LinearMap:
    """Extend the solver of the first `count` unknowns to all, given the remaining entries."""
    rows, columns, values = border
    right, bottom, is_low = np.zeros((count, total - count)), np.zeros((total - count, total)), rows >= count
    np.add.at(right, (rows[~is_low], columns[~is_low] - count), values[~is_low])
    np.add.at(bottom, (rows[is_low] - count, columns[is_low]), values[is_low])
    right, left = inverse(right), bottom[:, :count]
    _, solve_corner = dense_lu(bottom[:, count:] - left @ right, np.ones(total - count))

    def solve(rhs: Array) -> Array:
        partial = inverse(rhs[:count])
        last = solve_corner(rhs[count:] - left @ partial)
        return np.concatenate((partial - right @ last, last))

    return solve
