"""Storage for the vectors of a loop."""

from collections.abc import Iterable, Sequence

import numpy as np

from hadvi.runtime.arrays import Array

BLOCK = 10_000  # entries; a few blocks fit in the cache together, and BLAS keeps a dot product on one core


def block_buffer(length: int) -> Array:
    return np.empty(min(length, BLOCK))


def in_blocks(length: int, *arrays: Array) -> Iterable[Sequence[Array]]:
    """The arrays, cut alike. A chain of operations then passes over memory once. A block buffer is reused."""
    if length <= BLOCK:
        return (arrays,)
    starts = range(0, length, BLOCK)
    return ([a[i : i + BLOCK] if len(a) == length else a[: length - i] for a in arrays] for i in starts)


def spare(pool: list[Array], length: int, *held: Array) -> Array:
    """A buffer that none of the held arrays lives in, so that keeping an iterate needs no copy."""
    for buffer in pool:
        for array in held:
            if array is buffer or array.base is buffer:
                break
        else:
            if len(buffer) == length:
                return buffer
    pool.append(np.empty(length))
    return pool[-1]


def no_spares() -> list[Array]:
    return []
