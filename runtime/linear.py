"""A dense linear system."""

import numpy as np

from hadvi.runtime.arrays import Array


def solve_dense(matrix: Array, rhs: Array) -> Array:
    return np.linalg.solve(matrix, rhs)
