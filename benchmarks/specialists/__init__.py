"""`auto` beside the solvers that a specialist would pick, on one thread, to about 1e-8."""

import math
import multiprocessing
import os
import re
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import hadvi
from benchmarks.specialists import curved, flat
from benchmarks.specialists.contest import Contest
from benchmarks.timing import duration, ratio, table

CONTESTS: dict[str, Callable[[], Contest]] = flat.CONTESTS | curved.CONTESTS
TARGETS = ("numpy", "c")
AGREEMENT = 1e-4  # relative; an interior-point rival stops this far from a degenerate answer
TURNS, SECONDS = 2, 0.3  # each entrant gets so many processes, and repeats its solve for so long in each


def _entrant(contest: Contest, name: str) -> Callable[[], Any]:
    """Compiling is not timed, nor is the building of a rival's model."""
    if name not in TARGETS:
        return contest.rivals[name]()
    stubs = "".join(f"param {key} = 0\n" for key in contest.data)
    solver = hadvi.parse(stubs + contest.source.replace("; ", "\n"), params=contest.data).compile(target=name)
    solver.solve(max_iter=0)
    return lambda: contest.solve(solver)


def _peak_memory() -> int:
    """In MB. `getrusage` would count that of the process which started this one."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) // 1024


def _measure(title: str, name: str) -> tuple[float, int, float, Any]:
    """In a new process: the least processor time, the peak memory in MB, the iterations and the answer."""
    contest = CONTESTS[title]()
    solve, times = _entrant(contest, name), list[float]()
    while sum(times) < SECONDS:
        began = time.process_time()
        answer = solve()
        times.append(time.process_time() - began)
    iterations = math.nan
    if name in TARGETS:
        assert np.all(answer.success), (title, name)
        answer, iterations = answer.x, float(np.mean(answer.nit))
    return min(times), _peak_memory(), iterations, contest.unique(answer)


def _rows(gains: list[float]) -> Iterator[list[Any]]:
    context = multiprocessing.get_context("spawn")  # so that the libraries start with one thread
    for title, make in CONTESTS.items():
        contest = make()
        names = [*contest.rivals, *contest.targets]
        with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            turns = [{name: pool.submit(_measure, title, name).result() for name in names} for _ in range(TURNS)]
        best = {name: min((turn[name] for turn in turns), key=lambda run: run[0]) for name in names}
        rival = min(contest.rivals, key=lambda name: best[name][0])
        theirs, their_memory, _, answer = best[rival]
        for target in contest.targets:
            assert np.abs(best[target][3] - answer).max() <= AGREEMENT * np.abs(answer).max(), (title, target)
        ours, memory, iterations, _ = min((best[target] for target in contest.targets), key=lambda run: run[0])
        gains.append(theirs / ours)
        cells = [ratio(theirs / best[target][0]) if target in best else "" for target in TARGETS]
        yield [title, rival, duration(theirs), f"{iterations:.0f}", *cells, ratio(memory / their_memory)]


def main() -> None:
    outside, gains = dict(os.environ), list[float]()
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    header = ["problem", "best rival", "its time", "our iterations", "NumPy target", "C target", "memory over theirs"]
    table("Against the specialists", header, _rows(gains))
    print(f"\nThe geometric mean of the better target's gains is {ratio(statistics.geometric_mean(gains))}.")
    os.environ.clear()
    os.environ.update(outside)
