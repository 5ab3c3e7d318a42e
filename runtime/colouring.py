"""A sparse Jacobian from its exact products, after Curtis, Powell and Reid.

The unknowns belong to points. Points that share no neighbour have one colour, and are moved together in one product.
The neighbours are found by products too, and a matrix is used only if it gives the same product as the function.
"""

from collections.abc import Callable

import numpy as np

from hadvi.runtime.arrays import Array, norm
from hadvi.runtime.dense_factors import are_alike
from hadvi.runtime.krylov import LinearMap, probe_vector
from hadvi.runtime.systems import System, is_good_enough

SEARCH_CLASSES = (16, 16, 16, 32, 32, 32, 64, 64, 64)  # a round finds most neighbours, if it has twice as many classes
MOST_NEIGHBOURS = 64  # of a point; with more, the colours cost more products than GMRES does
MOST_COLOURED_ENTRIES = 30_000_000  # their factors would take gigabytes


class Neighbours:
    """A symmetric graph on the points. `owners` has the point of each unknown."""

    def __init__(self, owners: Array) -> None:
        _, self.owners, sizes = np.unique(owners, return_inverse=True, return_counts=True)
        self.count, self.widest = len(sizes), int(sizes.max())
        self.slots = np.empty(len(owners), int)  # of each unknown within its point
        firsts = np.repeat(sizes.cumsum() - sizes, sizes)
        self.slots[np.argsort(self.owners, kind="stable")] = np.arange(len(owners)) - firsts
        self.tails = self.heads = np.arange(self.count)
        self.colours, self.rounds = np.zeros(self.count, int), 0

    def search(self, product: LinearMap) -> bool:
        """Adds edges, unless the graph is too dense. A row that just one point of a class moves tells its number."""
        if self.rounds == len(SEARCH_CLASSES):
            return False
        class_count, owners, count = SEARCH_CLASSES[self.rounds], self.owners, self.count
        self.rounds += 1
        classes = np.random.default_rng(self.rounds).integers(class_count, size=count)
        edges, probe = [self.tails * count + self.heads], probe_vector(len(owners))
        for chosen in range(class_count):
            seed = probe * (classes[owners] == chosen)
            plain, marked = product(seed), product(seed * (owners + 1))
            rows = np.flatnonzero(plain)
            numbers = marked[rows] / plain[rows] - 1
            points = np.clip(np.rint(numbers), 0, count - 1).astype(int)
            is_alone = (abs(numbers - points) <= 1e-12 * count) & (classes[points] == chosen)
            tails, heads = owners[rows[is_alone]], points[is_alone]
            edges += [tails * count + heads, heads * count + tails]
        self.tails, self.heads = np.divmod(np.unique(np.concatenate(edges)), count)
        degrees = np.bincount(self.tails)
        if degrees.max() > MOST_NEIGHBOURS or degrees[owners].sum() * self.widest > MOST_COLOURED_ENTRIES:
            return False
        self._colour([part.tolist() for part in np.split(self.heads, degrees.cumsum()[:-1])])
        return True

    def _colour(self, neighbours: list[list[int]]) -> None:
        """Each point gets the first colour that none of its neighbours sees yet."""
        seen = [0] * self.count  # a bit for each colour
        for point, around in enumerate(neighbours):
            used = 0
            for other in around:
                used |= seen[other]
            bit = ~used & (used + 1)
            self.colours[point] = bit.bit_length() - 1
            for other in around:
                seen[other] |= bit

    def read_entries(self, product: LinearMap, add: Callable[[Array, Array, Array], None]) -> None:
        """One product for each colour and slot."""
        rows, found = np.arange(len(self.owners)), []
        for colour in range(self.colours.max() + 1):
            partners, has_colour = np.full(self.count, -1), self.colours[self.heads] == colour
            partners[self.tails[has_colour]] = self.heads[has_colour]
            for slot in range(self.widest):
                is_moved = (self.colours[self.owners] == colour) & (self.slots == slot)
                if is_moved.any():
                    columns = np.full(self.count + 1, -1)  # the last is for a row that has no partner
                    columns[self.owners[is_moved]] = rows[is_moved]
                    found.append((rows, columns[partners[self.owners]], product(1.0 * is_moved)))
        add(*map(np.concatenate, zip(*found, strict=True)))


class PointSystem(System):
    """It iterates on products while that is quick, and then tries to assemble the matrix."""

    graph: Neighbours | None = None
    is_hard = is_dense = False

    def use_sparse_products(self, function: Callable[[Array, Array], Array], point: Array, owners: Array) -> None:
        self.graph = self.graph or Neighbours(owners)
        if self.is_dense:
            self.use_products(function, point)
            return
        self.begin()
        self.function, self.point = function, point.copy()
        if self.is_hard:
            self._assemble_by_colours()

    def _assemble_by_colours(self) -> None:
        assert self.graph
        function, probe = self.function, probe_vector(self.size, 500)
        wanted, self.is_hard = self.product(probe), True
        while not self.is_dense:
            self.graph.read_entries(self.product, self.add_entries)
            if are_alike(wanted, self.image(probe)):
                self.function = None
                self._is_condensed()
                return
            self.begin()
            self.function = function
            self.is_dense = not self.graph.search(self.product)

    def _krylov_budget(self) -> int:
        if self.function and self.graph and not self.is_hard:
            return 50 + 10 * self.graph.widest  # about what the search and one matrix cost
        return super()._krylov_budget()

    def _iterate(self, target: Array, goal: float) -> tuple[Array, float]:
        d, error = super()._iterate(target, goal)
        if is_good_enough(error, goal, norm(target)) or self.is_hard or not self.function:
            return d, error
        self._assemble_by_colours()
        return super()._iterate(target, goal) if self.is_dense or not self._can_factor() else (d, error)
