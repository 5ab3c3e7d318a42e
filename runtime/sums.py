"""Many sums over runs of the same terms.

Each adds only its own terms: a difference of running sums would lose the small ones, and spread a NaN. Sums that
nothing asks for are made on the way, so an overflow here is left for the user of the result to find.
"""

import numpy as np

from hadvi.runtime.arrays import Array, as_places

SUM_BLOCK = 128  # terms; a window inside a block is summed directly, which beats another level of blocks


def head_sums(terms: Array) -> Array:
    """Entry k is the sum of terms[:k]."""
    sums = np.zeros(len(terms) + 1)
    with np.errstate(all="ignore"):
        np.add.accumulate(terms, out=sums[1:])
    return sums


def tail_sums(terms: Array) -> Array:
    """Entry k is the sum of terms[k:]."""
    return head_sums(terms[::-1])[::-1].copy()


def sliding_sums(terms: Array, width: int, count: int) -> Array:
    """Entry k is the sum of terms[k : k + width], from a run for each binary digit of the width."""
    sums, runs, run, done = np.zeros(count), terms, 1, 0
    with np.errstate(all="ignore"):
        while count and done < width:
            if width & run:
                sums += runs[done : done + count]
                done += run
            if done < width:
                runs, run = runs[:-run] + runs[run:], 2 * run
    return sums


def sums_between(terms: Array, start: Array, stop: Array) -> Array:
    """The sum of each terms[start:stop]: the end of a block, whole blocks in the same way, and the start of one."""
    padded = np.concatenate((terms, np.zeros(SUM_BLOCK - len(terms) % SUM_BLOCK)))
    first, last, sums = start // SUM_BLOCK, stop // SUM_BLOCK, np.zeros(len(start))
    inside, across = np.flatnonzero((first == last) & (start < stop)), np.flatnonzero(first < last)
    if inside.size:
        sums[inside] = np.add.reduceat(padded, np.column_stack((start[inside], stop[inside])).ravel())[::2]
    if across.size:
        blocks = padded.reshape(-1, SUM_BLOCK)
        heads, tails = np.zeros_like(blocks), np.empty_like(blocks)
        np.add.accumulate(blocks[:, :-1], axis=1, out=heads[:, 1:])
        np.add.accumulate(blocks[:, ::-1], axis=1, out=tails[:, ::-1])
        first, last = first[across], last[across]
        new = np.concatenate(([True], (first[1:] != first[:-1]) | (last[1:] != last[:-1])))  # neighbours share blocks
        whole = sums_between(tails[:, 0], first[new] + 1, last[new])[new.cumsum() - 1]
        sums[across] = tails.take(start[across]) + whole + heads.take(stop[across])
    return sums


def window_sums(terms: Array, first: Array, last: Array) -> Array:
    """The sums from each `first` to its `last`, which count from 1."""
    start, stop = (as_places(ends.ravel(), len(terms) + 1) for ends in (first, last + 1))
    with np.errstate(all="ignore"):
        return sums_between(terms, start, stop).reshape(first.shape)
