"""The rows G of a polyhedron, as one dense matrix or as the entries of a linear system."""

from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array


class DenseRows:
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.magnitudes = matrix, np.abs(matrix)

    def times(self, x: Array, is_absolute: bool = False) -> Array:
        return (self.magnitudes if is_absolute else self.matrix) @ x

    def combined(self, y: Array, is_absolute: bool = False) -> Array:
        return y @ (self.magnitudes if is_absolute else self.matrix)

    def solve(self, mobility: Array, free: Array, excess: Array, lengths: Array, damping: Any) -> Array:
        """(G diag(mobility) G' + damping*lengths^2) d = excess, on the free rows."""
        active, direction = self.matrix[free] / lengths[free, None], np.zeros(len(free))
        gram = (active * mobility) @ active.T + np.diag((damping * np.ones(len(free)))[free])
        direction[free] = np.linalg.solve(gram, (excess / lengths)[free]) / lengths[free]
        return direction


class SystemRows:
    """The system's matrix is [[0, G'], [-G, 0]]."""

    def __init__(self, system: Any, width: int, count: int) -> None:
        self.system, self.no_x, self.no_y = system, np.zeros(width), np.zeros(count)

    def times(self, x: Array, is_absolute: bool = False) -> Array:
        w = np.concatenate((x, self.no_y))
        return self.system.magnitudes(w)[len(x) :] if is_absolute else -self.system.product(w)[len(x) :]

    def combined(self, y: Array, is_absolute: bool = False) -> Array:
        w = np.concatenate((self.no_x, y))
        return (self.system.magnitudes(w) if is_absolute else self.system.product(w))[: len(self.no_x)]

    def solve(self, mobility: Array, free: Array, excess: Array, lengths: Array, damping: Any) -> Array:
        ones, squares = self.no_x + 1.0, lengths * lengths
        inertia = 1.0 / np.where(mobility > 0, mobility, 1.0)
        diagonal, stiffness = np.concatenate((inertia, damping * squares)), np.concatenate((ones, squares))
        self.system.factor(np.concatenate((mobility > 0, free)).astype(float), diagonal, stiffness, 0.0)
        return self.system.solve(np.concatenate((self.no_x, excess)), 1e-3)[0][len(ones) :]
