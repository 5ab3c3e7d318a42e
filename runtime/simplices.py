"""Rows that share no column, as those of simplices. Each multiplier is then found alone, by sorting."""

import numpy as np

from hadvi.runtime.arrays import Array


def disjoint_rows(count: int, sums: Array, by_number: Array, by_root: Array) -> Array | None:
    """The row from 0 that owns each column, from the rows' sums with the weights 1, k and sqrt(k) for row k from 1."""
    numbers = np.rint(by_number / np.where(sums != 0, sums, 1.0)).clip(1.0, count)
    if np.any(np.abs(by_root - np.sqrt(numbers) * sums) > 1e-12 * np.abs(by_root)):
        return None
    return (numbers - 1).astype(np.intp)


def separate_steps(owners: Array, slopes: Array, trial: Array, low: Array, high: Array, excess: Array) -> Array:
    """For each row, the t at which clip(trial - t*slopes) removes its excess. Infinite if none does."""
    count, nearest = len(excess), np.minimum(np.maximum(trial, low), high)
    moving = slopes * (nearest == trial)
    curvatures = np.bincount(owners, moving * moving, count)
    if np.all((curvatures > 0) | (excess == 0)):  # Newton's step is the answer if no entry meets or leaves a bound
        steps = excess / np.where(curvatures > 0, curvatures, 1.0)
        ahead = trial - steps[owners] * slopes
        if np.array_equal(np.minimum(np.maximum(ahead, low), high), nearest - steps[owners] * moving):
            return steps
    scales = np.sign(excess) / np.sqrt(np.bincount(owners, slopes * slopes, count) + 1e-300)
    push = slopes * scales[owners]
    kept = np.flatnonzero(push)
    return scales * sorted_steps(owners[kept], push[kept], trial[kept], low[kept], high[kept], scales * excess)


def sorted_steps(owners: Array, push: Array, trial: Array, low: Array, high: Array, heights: Array) -> Array:
    """Each height falls at the rate of its pushes' squares, while their entries are between the bounds."""
    first, second = (trial - low) / push, (trial - high) / push
    times = np.concatenate((np.minimum(first, second), np.maximum(first, second), 0.0 * heights)).clip(0.0)
    rows = np.concatenate((owners, owners, np.arange(len(heights))))
    events = np.flatnonzero(times < np.inf)
    events = events[np.argsort(times[events])]
    events = events[np.argsort(rows[events], kind="stable")]
    times, rows, changes = (
        times[events],
        rows[events],
        np.concatenate((push * push, -push * push, 0.0 * heights))[events],
    )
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
    return times[last] + np.where(
        is_flat, np.where(is_met, 0.0, np.inf), left[last] / np.where(is_flat, 1.0, rates[last])
    )
