"""The linear systems of Newton's method for a complementarity problem in n unknowns and m multipliers."""

import math
from collections.abc import Callable

import numpy as np

from hadvi.runtime.arrays import Array, norm
from hadvi.runtime.bands import Bands, LoneDiagonal, as_bands
from hadvi.runtime.dense_factors import LAPACK_ORDER, Factors, dense_factors, dense_lu, is_symmetric_matrix
from hadvi.runtime.elimination import Elimination
from hadvi.runtime.entries import Assembly, BlockEntries, joined_triplets
from hadvi.runtime.krylov import LinearMap, conjugate_residuals, probe_vector, refinement, restarted_gmres
from hadvi.runtime.sparse_factors import SparsePlan

SMALL_SYSTEM = 128  # up to this size no structure saves as much as it costs to find
MOST_ASSEMBLED = 3000  # columns of a matrix that is known by its products
MOST_KRYLOV_STEPS = 5000
LEVEL_COST = 10.0  # over its size cubed, for a level of a block tridiagonal matrix: a QR, and solves for a whole block
MOST_STORED = 50_000_000  # entries of a Schur complement's dense parts, where NumPy alone has nothing better
PIVOT_FLOOR = 1e-8  # of the stiffness. It balances the change to the matrix against the growth of rounding error.


def is_good_enough(error: float, goal: float, length: float) -> bool:
    """Whether an iteration has come so near its goal, or to rounding error, that factoring would be a waste."""
    return error <= max(2 * goal, 1e-13 * length)


class LinearSystem(Assembly):
    """It factors one dense matrix, or iterates on products. That is all that small systems need."""

    def __init__(self, n: int, m: int) -> None:
        super().__init__(n, m)
        self.has_krylov_failed, self.name = False, ""

    def begin(self) -> None:
        super().begin()
        self.function: Callable[[Array, Array], Array] | None = None
        self.is_symmetric: bool | None = None
        self.krylov_steps = 0

    def use_products(self, function: Callable[[Array, Array], Array], point: Array) -> None:
        self.begin()
        self.function, self.point = function, point.copy()
        if self.has_krylov_failed and self.size <= MOST_ASSEMBLED:
            self._assemble()

    def _assemble(self) -> None:
        columns = np.eye(self.size)
        for column in columns:
            column[:] = self.product(column)
        self.function = None
        self.add_block(0, 0, 1.0, columns, True)

    def _is_condensed(self) -> bool:
        return True

    def product(self, v: Array) -> Array:
        if self.function:
            return self.function(self.point, v).copy()
        return self.condensed() @ v if self.size <= SMALL_SYSTEM and self._is_condensed() else self.image(v)

    def magnitudes(self, v: Array) -> Array:
        if self.function:
            return np.maximum(abs(self.product(v)), abs(self.product(np.copysign(v, probe_vector(self.size)))))
        if self.size == self.extent <= SMALL_SYSTEM:
            return abs(self.condensed()) @ v
        return self.image(v, is_absolute=True)

    def factor(self, free: Array, diagonal: Array, stiffness: Array, regularisation: float) -> None:
        self.is_free, self.diagonal, self.stiffness = free > 0, diagonal.copy(), stiffness.copy()
        self.shifts, self.roots = diagonal + regularisation * stiffness, np.sqrt(stiffness + diagonal)
        self.weights = free / self.roots
        self.inverse: LinearMap | None = None
        self.name, self.inverse = ("Krylov iteration", None) if self._krylov_budget() else self._factors()

    def _krylov_budget(self) -> int:
        """The steps that a solve may take before it is cheaper to factor; 0 to factor at once."""
        if not self.function:
            return 0
        return MOST_KRYLOV_STEPS if self.size > MOST_ASSEMBLED else max(self.size, 2 * self.size - self.krylov_steps)

    def _can_factor(self) -> bool:
        return not self.function or self.size <= MOST_ASSEMBLED

    def _factors(self) -> Factors:
        if self.function:
            self._assemble()
        free = self.is_free.nonzero()[0]
        matrix, weights = self.condensed().take(free, 0).take(free, 1), self.weights[free]
        is_symmetric = len(free) >= LAPACK_ORDER and is_symmetric_matrix(matrix)
        matrix.ravel()[:: len(free) + 1] += self.shifts[free]
        name, inverse = dense_factors(matrix, weights, True) if is_symmetric else dense_lu(matrix, weights)

        def solve(rhs: Array) -> Array:
            solution = np.zeros(len(rhs))
            solution[free] = inverse(rhs[free])
            return solution

        return name, solve

    def _weighted_product(self, d: Array) -> Array:
        return self.weights * (self.product(d) + self.diagonal * d)

    def solve(self, rhs: Array, tolerance: float) -> tuple[Array, float]:
        """The solution without the regularisation, and its relative residual in the weighted norm."""
        rhs = np.where(self.is_free, rhs, 0.0)
        target = self.weights * rhs
        if not math.isfinite(length := norm(target)):
            raise ValueError("the linear system is not finite")
        if length == 0:
            return np.zeros(self.size), 0.0
        goal = (tolerance if tolerance < 1 else 1e-2) * length
        if self.inverse is None:
            d, error = self._iterate(target, goal)
            if is_good_enough(error, goal, length) or not self._can_factor():
                return d, error / length
            self.has_krylov_failed = True
            self.name, self.inverse = self._factors()
        d, error = self.inverse(rhs), 0.0
        if tolerance < 1:
            d, error = self._refined(self.inverse, d, target, goal)
        if not math.isfinite(error if tolerance < 1 else d.sum()):
            raise ValueError("the linear system has no finite solution")
        return d, error / length

    def _refined(self, inverse: LinearMap, d: Array, target: Array, goal: float) -> tuple[Array, float]:
        residual = target - self._weighted_product(d)
        error = norm(residual)
        if error > goal:  # one plain step nearly always undoes the regularisation
            better = d + inverse(self.roots * residual)
            if (new_error := norm(target - self._weighted_product(better))) <= min(goal, 0.1 * error):
                return better, new_error
            correction = refinement(self._weighted_product, lambda v: inverse(self.roots * v), residual, goal)
            if correction is not None:
                better = d + correction
                if (new_error := norm(target - self._weighted_product(better))) < 0.9 * error:
                    return better, new_error
        return d, error

    def _iterate(self, target: Array, goal: float) -> tuple[Array, float]:
        """The weights are the preconditioner."""
        if self.is_symmetric is None and not self.function:
            u, v = (probe_vector(self.size, seed) / np.sqrt(self.stiffness) for seed in (1, 500))
            self.is_symmetric = abs(u @ self.product(v) - v @ self.product(u)) <= 1e-11 * self.size**0.5
        method = conjugate_residuals if self.is_symmetric else restarted_gmres
        u, lengths = method(lambda v: self._weighted_product(self.weights * v), target, goal, self._krylov_budget())
        self.name = "conjugate residuals" if self.is_symmetric else "GMRES"
        self.krylov_steps += len(lengths) - 1
        if self.function:  # a product is dear, and the recurrence drifts only at the level of rounding
            return self.weights * u, lengths[-1]
        return self.weights * u, norm(target - self._weighted_product(self.weights * u))

    def description(self) -> str:
        return self.name


class System(LinearSystem):
    """It also looks for bands, dense blocks and sparsity. A plan's cost counts multiplications in dense products."""

    sparse_plan: SparsePlan | None = None

    def _is_condensed(self) -> bool:
        if self.plan is None:
            is_small = self.size <= SMALL_SYSTEM and self.extent * self.size <= 100_000
            bands = as_bands(self) if self.size > SMALL_SYSTEM // 2 else None
            self.plan = bands or (not is_small and self._chosen_plan())
        return not self.plan

    def _chosen_plan(self) -> Elimination | SparsePlan | bool:
        """False to condense. Blocks are sampled, as one may be stored whole and yet be mostly zeros."""
        families, size = self.families, self.size
        blocks = [f.values for f in families if isinstance(f, BlockEntries)]
        samples = [block[:: 1 + len(block) // 31, :: 1 + block.shape[1] // 37] for block in blocks]
        zeros = sum(b.size * (1 - np.count_nonzero(s) / s.size) for b, s in zip(blocks, samples, strict=True))
        count = sum(family.values.size for family in families)
        nonzeros, loose = count - zeros, count - sum(block.size for block in blocks)
        self.product_cost = 8.0 * (count - loose) + 60.0 * loose + 400.0 * self.extent + 3e5
        dense = Elimination(self) if blocks or self.extent < 1000 else None
        if dense:
            reading = sum(f.values.size for f, lifted in zip(families, self.reads_lifts, strict=True) if lifted)
            condensing = size * (size**2 / 3 + reading + 50 * self.extent + 50 * min(reading, loose))
            if self.extent > size and condensing < dense.cost and size**2 < 8 * max(nonzeros, SMALL_SYSTEM**2):
                return False
            if dense.stored < 8 * nonzeros or dense.cost < 5e6:  # really dense, or cheaper than any sparse analysis
                return dense
        triplets = joined_triplets(families)
        if not (self.sparse_plan and self.sparse_plan.fits(triplets, self.extent)):
            self.sparse_plan = SparsePlan(triplets, self.extent)
        self.sparse_plan.triplets = triplets
        if self.sparse_plan.library:
            return self.sparse_plan
        dense = dense or Elimination(self)
        is_cheaper = dense.cost < LEVEL_COST * self.sparse_plan.cost and dense.stored < MOST_STORED
        return dense if is_cheaper else self.sparse_plan

    def _can_factor(self) -> bool:
        is_vast = isinstance(self.plan, SparsePlan) and self.plan.cost > 3e13  # minutes, and gigabytes
        return super()._can_factor() and not is_vast

    def _krylov_budget(self) -> int:
        if self.function or self._is_condensed() or isinstance(self.plan, Bands | LoneDiagonal):
            return super()._krylov_budget()
        if not self._can_factor():
            return MOST_KRYLOV_STEPS
        share = np.count_nonzero(self.is_free) / self.size
        sharing = 2 if self.size == self.n else 200  # about two solves share factors; GMRES is slow on a saddle point
        steps = self.plan.cost * share**3 / self.product_cost / sharing
        return 0 if self.has_krylov_failed or steps < 20 else int(min(steps, MOST_KRYLOV_STEPS))

    def _factors(self) -> Factors:
        if self.function or self._is_condensed():
            return super()._factors()
        parts = self.is_free, self.shifts, PIVOT_FLOOR * self.stiffness, self.roots**2
        if not (lifts := self.extent - self.size):
            return self.plan.factors(*parts)
        for_lifts = True, -1.0, 0.0, 1.0  # their rows say that a sum less the lift is 0
        name, inverse = self.plan.factors(
            *(np.concatenate((a, np.full(lifts, b))) for a, b in zip(parts, for_lifts, strict=True))
        )
        return name, lambda rhs: inverse(np.concatenate((rhs, np.zeros(lifts))))[: self.size]
