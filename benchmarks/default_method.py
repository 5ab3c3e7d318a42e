"""`auto` beside the papers' methods, and beside SciPy on the Fischer-Burmeister equations. The residual is 1e-8."""

import contextlib
import functools
import math
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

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


def _scipy(problem: hadvi.Problem, source: str) -> Run | None:
    """The faster of `root` and `least_squares` that succeeds, given hadvi's own generated field."""
    solver, feasible = problem.compile("tseng"), problem._analysis.feasible
    if "metric" in source or "point " in source or feasible.pieces:
        return None
    model, start = solver.Model(None), solver.solve(max_iter=0).x
    low, high = (
        np.where(np.abs(end := solver.project(np.full(len(start), far))) < 1e200, end, far * np.inf)
        for far in (-1e300, 1e300)
    )

    def bracket(gap: Any, value: Any) -> Any:
        return np.where(np.isinf(gap), value, gap + value - np.hypot(gap, value))

    def equations(x: Any) -> Any:
        if time.monotonic() > deadline:
            raise TimeoutError
        field = model.public_field(*(x.tolist() if isinstance(model.start()[0], float) else [x]))
        return bracket(x - low, -bracket(high - x, -field) if np.isfinite(high).any() else field)

    large = {"method": "krylov", "options": {"fatol": 1e-11}}
    runs = [
        functools.partial(scipy.optimize.root, equations, start, **(large if len(start) > 2000 else {"tol": 1e-12}))
    ]
    runs += [functools.partial(scipy.optimize.least_squares, equations, start, xtol=1e-14, ftol=1e-14, gtol=1e-14)][
        : len(start) <= 2000
    ]
    working = []
    for run in runs:
        deadline = time.monotonic() + 10
        with contextlib.suppress(ArithmeticError, ValueError, TimeoutError):
            if solver.residual(solver.project(run().x)) <= 1e-8:
                working.append(run)
    deadline = math.inf
    return min(working, key=lambda run: best_times(run, rounds=1)[0]) if working else lambda: None


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    gains: dict[str, list[float]] = {"tseng": [], "the best paper method": [], "SciPy": []}

    def gain(rival: str, theirs: float | None, ours: float) -> str:
        """A failure has no time, and counts in no mean."""
        if theirs is None:
            return "fails"
        gains[rival].append(theirs / ours)
        return ratio(theirs / ours)

    def row(name: str, source: str) -> list[Any]:
        problem = hadvi.parse(source.replace("; ", "\n"))
        auto, tseng = problem.compile("auto"), problem.compile("tseng")
        result, (best_name, best), peer = auto.solve(), _best_paper_method(problem), _scipy(problem, source)
        assert result.success, name
        ours, theirs = best_times(auto.solve, best)
        cells = [
            gain("tseng", _time_if_it_converges(tseng), ours),
            "fails" if best_name == "none" else f"{gain('the best paper method', theirs, ours)} ({best_name})",
            "" if peer is None else gain("SciPy", None if peer() is None else best_times(peer, rounds=2)[0], ours),
        ]
        return [name, result.nit, duration(ours), *cells]

    header = ["problem", "iterations", "auto", "gain on tseng", "gain on the best paper method", "gain on SciPy"]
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
