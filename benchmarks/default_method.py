"""`auto` beside the papers' methods. The residual is 1e-8."""

import contextlib
import functools
import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import hadvi
from benchmarks.problems import PROBLEMS, SUN
from benchmarks.timing import best_times, duration, peak_bytes, ratio, table
from hadvi.compiler.methods.catalogue import NAMES

Run = Callable[[], Any]


def _time_if_it_converges(solver: Any) -> float | None:
    """It gets 5 s."""
    began = time.perf_counter()
    result = solver.solve(callback=lambda _: time.perf_counter() > began + 5)
    return best_times(solver.solve)[0] if result.success else None


def _best_paper_method(problem: hadvi.Problem) -> tuple[str, Run]:
    """A method is dropped once it has taken longer than the best so far."""
    best: tuple[float, str, Run] = (math.inf, "none", lambda: None)
    for name in sorted(set(NAMES) - {"auto"}, key=lambda name: (name != "projection_contraction", name)):
        with contextlib.suppress(hadvi.InputError):  # a fixed step needs a proved constant
            solver = problem.compile(name)
            deadline = time.perf_counter() + min(3 * best[0] + 0.02, 5)
            if solver.solve(callback=lambda _, deadline=deadline: time.perf_counter() > deadline).success:
                best = min(
                    best, (best_times(solver.solve, rounds=2)[0], name, solver.solve), key=lambda entry: entry[0]
                )
    return best[1:]


def main() -> None:
    gains: dict[str, list[float]] = {"tseng": [], "the best paper method": []}

    def gain(rival: str, theirs: float | None, ours: float) -> str:
        """A failure has no time, and counts in no mean."""
        if theirs is None:
            return "fails"
        gains[rival].append(theirs / ours)
        return ratio(theirs / ours)

    def row(name: str, source: str) -> list[Any]:
        problem = hadvi.parse(source.replace("; ", "\n"))
        auto, tseng = problem.compile("auto"), problem.compile("tseng")
        result, (best_name, best) = auto.solve(), _best_paper_method(problem)
        assert result.success, name
        ours, theirs = best_times(auto.solve, best)
        cells = [
            gain("tseng", _time_if_it_converges(tseng), ours),
            "fails" if best_name == "none" else f"{gain('the best paper method', theirs, ours)} ({best_name})",
        ]
        return [name, result.nit, duration(ours), *cells]

    header = ["problem", "iterations", "auto", "gain on tseng", "gain on the best paper method"]
    table("The default method", header, (row(*item) for item in PROBLEMS.items()))
    means = (
        [rival, len(found), ratio(statistics.geometric_mean(found)), ratio(min(found))]
        for rival, found in gains.items()
    )
    table("Its gains", ["on", "problems that it solves", "geometric mean", "least"], means)
    sun = hadvi.parse(f"size n = 5; {SUN}".replace("; ", "\n")).compile()
    solves = {n: functools.partial(sun.solve, params={"n": n}) for n in (10**4, 10**5, 10**6)}
    growth = ([f"{n:,}", duration(best_times(run)[0]), f"{peak_bytes(run) / (8 * n):.0f}"] for n, run in solves.items())
    table("Sun's problem with auto", ["n", "time", "peak memory in vectors"], growth)
