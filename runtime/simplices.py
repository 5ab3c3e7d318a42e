"""Rows that share no column, as those of simplices. Each multiplier is then found alone, by sorting."""

import numpy as np

from hadvi.runtime.arrays import Array, clipped


def keeps_its_bounds(trial: Array, nearest: Array, move: Array, low: Array, high: Array) -> bool:
    """Whether no entry meets or leaves a bound on the way to trial - move. Newton's step then needs no sorting."""
    return np.array_equal(clipped(trial - move, low, high), nearest - move * (nearest == trial))


def crossings(trial: Array, push: Array, low: Array, high: Array) -> Array:
    """The times from 0 on at which each entry of trial - t*push comes between its bounds, and then those of leaving."""
    first, second = (trial - low) / push, (trial - high) / push
    return np.maximum(np.concatenate((np.minimum(first, second), np.maximum(first, second))), 0.0)


def disjoint_rows(count: int, sums: Array, by_number: Array, by_root: Array) -> Array | None:
    """The row from 0 that owns each column, from the rows' sums with the weights 1, k and sqrt(k) for row k from 1."""
    numbers = np.rint(by_number / np.where(sums != 0, sums, 1.0)).clip(1.0, count)
    if np.any(np.abs(by_root - np.sqrt(numbers) * sums) > 1e-12 * np.abs(by_root)):
        return None
    return (numbers - 1).astype(np.intp)


def separate_steps(owners: Array, slopes: Array, trial: Array, low: Array, high: Array, excess: Array) -> Array:
    """For each row, the t at which clip(trial - t*slopes) removes its excess. Infinite if none does."""
    count, nearest = len(excess), clipped(trial, low, high)
    moving = slopes * (nearest == trial)
    curvatures = np.bincount(owners, moving * moving, count)
    if np.all((curvatures > 0) | (excess == 0)):
        steps = excess / np.where(curvatures > 0, curvatures, 1.0)
        if keeps_its_bounds(trial, nearest, steps[owners] * slopes, low, high):
            return steps
    scales = np.sign(excess) / np.sqrt(np.bincount(owners, slopes * slopes, count) + 1e-300)
    push = slopes * scales[owners]
    kept = np.flatnonzero(push)
    return scales * sorted_steps(owners[kept], push[kept], trial[kept], low[kept], high[kept], scales * excess)


def sorted_steps(owners: Array, push: Array, trial: Array, low: Array, high: Array, heights: Array) -> Array:
    """Each height falls at the rate of its pushes' squares, while their entries are between the bounds."""
    times = np.concatenate((crossings(trial, push, low, high), 0.0 * heights))
    changes = np.concatenate((push * push, -push * push, 0.0 * heights))
    rows = np.concatenate((owners, owners, np.arange(len(heights))))
    events = np.flatnonzero(times < np.inf)
    events = events[np.argsort(times[events])]
    events = events[np.argsort(rows[events], kind="stable")]
    times, rows, changes = times[events], rows[events], changes[events]
    starts = np.searchsorted(rows, np.arange(len(heights)))

    def running(terms: Array) -> Array:
        sums = np.cumsum(terms)
        return sums - (sums - terms)[starts][rows]

    rates, falls = running(changes), np.zeros(len(times))
    falls[1:] = rates[:-1] * np.diff(times)
    falls[starts] = 0.0
    left = heights[rows] - running(falls)
    last = starts + (np.bincount(rows, left > 0, len(heights)).astype(np.intp) - 1).clip(0)
    is_flat, is_met = rates[last] <= 1e-12, left[last] <= 1e-12 * heights
    rest = left[last] / np.where(is_flat, 1.0, rates[last])
    return times[last] + np.where(is_flat, np.where(is_met, 0.0, np.inf), rest)
