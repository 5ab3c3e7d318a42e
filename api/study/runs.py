"""One run of a sweep. Tasks and runs are plain data, so any executor can carry them."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hadvi.dsl.source import InputError
from hadvi.problem import Problem
from hadvi.runtime.arrays import Array

_REPEATED_BELOW = 0.02  # seconds; a shorter solve is timed twice more


@dataclass(frozen=True)
class Curve:
    """For each main iterate: the residual of its projection, the time, and in two dimensions the point."""

    residual: Array
    seconds: Array
    x: Array | None


@dataclass(frozen=True)
class Run:
    """The fields of a result, with what was varied. A run that could not begin has the status "error"."""

    problem: str
    method: str
    start: Any
    options: Mapping[str, Any]
    params: Mapping[str, Any]
    status: str
    message: str
    nit: int = 0
    nfev: int = 0
    seconds: float = math.nan
    residual: float = math.inf
    x: Array | None = None
    warnings: tuple[str, ...] = ()
    _curve: Curve | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True)
class Task:
    problem: Problem
    method: str
    start: Any
    options: Mapping[str, Any]
    params: Mapping[str, Any]
    limits: Mapping[str, Any]
    target: str
    traced: bool = False

    def ended(self, status: str, message: str, *rest: Any) -> Run:
        varied = self.method, self.start, self.options, self.params
        return Run(self.problem._source.name, *varied, status, message, *rest)


def perform(task: Task) -> Run:
    try:
        x0 = task.problem._point(task.start, task.params) if isinstance(task.start, str) else task.start
        with task.problem._solver(task.method, task.params, task.options, task.target) as (module, params, options):

            def solve(**changes: Any) -> tuple[float, Any]:
                began = time.perf_counter()
                result = module.solve(x0, params=params, options=options, **{**task.limits, **changes})
                return time.perf_counter() - began, result

            if task.target == "c":
                solve(max_iter=0)  # builds the library
            seconds, result = solve()
            if seconds < _REPEATED_BELOW:
                seconds = min(seconds, solve()[0], solve()[0])
            traced = task.traced and result.status != "stopped"
            curve = _traced(module, params, solve, seconds) if traced else None
    except InputError as mistake:
        return task.ended("error", "; ".join(f"{d.message} ({d.remedy})" for d in mistake.diagnostics))
    figures = result.nit, result.nfev, seconds, result.residual
    return task.ended(result.status, result.message, *figures, result.x, result.warnings, curve)


def _traced(module: Any, params: Any, solve: Any, seconds: float) -> Curve:
    """Solve again with callbacks: for the residuals, then for the times, which are scaled to the time without one."""
    residuals, points = list[float](), list[Array]()

    def note(x: Array) -> None:
        try:
            residuals.append(module.residual(module.project(x, params=params), params=params))
        except (ArithmeticError, ValueError):
            residuals.append(math.nan)
        if x.size in (2, 3):
            points.append(x)

    def intervals() -> Array:
        stamps = [time.perf_counter()]
        solve(callback=lambda _: stamps.append(time.perf_counter()))
        return np.diff(stamps, prepend=stamps[0])

    note(solve(max_iter=0, history=True)[1].history.x[0])
    solve(callback=lambda progress: note(progress.x))
    trials = [intervals() for _ in range(3 if seconds < _REPEATED_BELOW else 1)]
    count = min(len(residuals), *map(len, trials))
    times = np.cumsum(np.min([trial[:count] for trial in trials], axis=0))
    return Curve(
        np.array(residuals[:count]), times * seconds / (times[-1] or 1.0), np.array(points) if points else None
    )
