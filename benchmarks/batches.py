"""Yao's Example 5.1 from 10,000 starts, with `tseng_decreasing`."""

import numpy as np

import hadvi
from benchmarks import by_hand
from benchmarks.loops import PLANE
from benchmarks.timing import best_times, duration, ratio, table


def main() -> None:
    space = np.random.default_rng(0).uniform(-1, 1, (10_000, 2))
    starts = np.column_stack([space, np.sqrt(1 + (space**2).sum(axis=1))])
    problem = hadvi.parse(PLANE)
    plain, native = problem.compile(), problem.compile(target="c")
    assert plain.solve_batch(starts).success.all() and native.solve_batch(starts).success.all()
    runs = {
        "a loop of `solve`, NumPy target": lambda: [plain.solve(start) for start in starts],
        "`solve_batch`, NumPy target": lambda: plain.solve_batch(starts),
        "`solve_batch`, C target": lambda: native.solve_batch(starts),
        "C by hand": by_hand.on_hyperbolic_plane(starts),
    }
    times = best_times(*runs.values())
    rows = ([name, duration(t), ratio(times[0] / t), ratio(t / times[-1])] for name, t in zip(runs, times, strict=True))
    table("A batch of 10,000", ["how", "time", "gain on the loop", "time over C by hand"], rows)
