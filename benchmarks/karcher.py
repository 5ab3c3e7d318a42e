"""The Karcher mean of 20 matrices in SPD(10), to a gradient norm of 1e-8."""

import numpy as np

import hadvi
from benchmarks import peers
from benchmarks.timing import best_times, duration, ratio, table

SOURCE = "param A = 0\npoint X in spd(10)\nminimize sum(dist(X, A[i])^2 for i in 1..20)/40\nstart eye(10)"


def main() -> None:
    factors = np.random.default_rng(0).normal(size=(20, 10, 30))
    matrices = factors @ factors.transpose(0, 2, 1) / 30
    problem = hadvi.parse(SOURCE, params={"A": matrices})
    runs = {
        "Pymanopt, `tseng_decreasing`": peers.karcher_by_tseng(matrices),
        "hadvi, `tseng_decreasing`": problem.compile("tseng_decreasing").solve,
        "Pymanopt, its conjugate gradients": peers.karcher_by_conjugate_gradients(matrices),
        "hadvi, `auto`": problem.compile("auto").solve,
    }
    theirs, ours, their_best, default = (run() for run in runs.values())
    assert all(np.allclose(x, default.x, atol=1e-6) for x in (theirs[0], ours.x, their_best))
    times = best_times(*runs.values())
    gains = ["", ratio(times[0] / times[1]), "", ratio(times[2] / times[3])]
    table("A Karcher mean", ["how", "time", "gain"], zip(runs, map(duration, times), gains, strict=True))
