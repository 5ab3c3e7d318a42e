"""Every combination of problems, methods, options, parameters and starts."""

import concurrent.futures
import contextlib
import itertools
import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from typing import Any

from hadvi.catalogue import methods as known_methods
from hadvi.compiler.driver import TARGETS
from hadvi.compiler.methods.definition import Method
from hadvi.compiler.report.refusals import reported
from hadvi.dsl.source import error, suggest
from hadvi.overrides import checked, given_limits
from hadvi.problem import Problem
from hadvi.runtime.inputs import as_limits
from hadvi.study.comparison import Comparison
from hadvi.study.runs import Run, Task, perform

MAX_RUNS = 1_000_000
Grid = Mapping[str, Any] | None


def compare(
    problems: Problem | Iterable[Problem],
    *,
    methods: Iterable[str] | None = None,
    starts: Iterable[Any] | None = None,
    options: Grid = None,
    params: Grid = None,
    tol: float | None = None,
    max_iter: int | None = None,
    target: str = "numpy",
    executor: concurrent.futures.Executor | None = None,
    progress: bool = False,
) -> Comparison:
    """Solve with each combination. `options` and `params` give a list of values for each name.

    An option goes to the methods that have it. Without `methods`, all that apply are run. Ctrl-C ends the sweep,
    and gives the runs that have finished.
    """
    chosen = _listed(problems)
    if not chosen or not all(isinstance(problem, Problem) for problem in chosen):
        raise error(None, "'compare' takes a problem, or a list of them", "get one from hadvi.load(path)")
    named = known_methods() if methods is None else [known_methods(str(name))[0] for name in _listed(methods)]
    option_grid = {name.lower(): _listed(values) for name, values in checked(options, "options").items()}
    param_grid = {name: _listed(values) for name, values in checked(params, "params").items()}
    _require_known(option_grid, {option.name for method in named for option in method.options}, "option")
    for problem in chosen:
        _require_known(param_grid, problem._analysis.problem.settable, "parameter or size")
        if not problem._analysis.problem.goal or target not in TARGETS:
            problem.compile(target=target)  # it says what is wrong
    limits = given_limits(tol, max_iter)
    with reported({}):
        as_limits(limits.get("tol", 0.0), limits.get("max_iter", 0))
    points = [None] if starts is None else _listed(starts)
    count = math.prod(map(len, (chosen, named, points, *option_grid.values(), *param_grid.values())))
    if not 0 < count <= MAX_RUNS:
        raise error(None, f"the sweep has {count:,} runs", f"choose from 1 to {MAX_RUNS:,} combinations")
    tasks = [
        Task(problem, method.name, start, settings, values, limits, target)
        for problem in chosen
        for values in _combinations(param_grid)
        for method in named
        for settings in _combinations(_own(method, option_grid))
        for start in points
    ]
    runs = _performed(tasks, executor, progress)
    stepless = {m.name for m in named if methods is None and set(m.required_options) - option_grid.keys()}
    left_out = {place for place, run in runs.items() if run.status == "error" and run.method in stepless}
    notes = [f"{runs[place].method} was left out: {runs[place].message}" for place in sorted(left_out)]
    notes += [f"interrupted after {len(runs)} of {len(tasks)} runs"] * (len(runs) < len(tasks))
    kept = sorted(runs.keys() - left_out)
    complete = len(runs) == len(tasks)
    return Comparison([runs[i] for i in kept], [tasks[i] for i in kept], list(dict.fromkeys(notes)), complete)


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _require_known(grid: Mapping[str, Any], known: Iterable[str], what: str) -> None:
    for name in sorted(grid.keys() - set(known)):
        otherwise = f"choose from: {', '.join(sorted(known))}" if known else "leave it out"
        raise error(None, f"there is no {what} '{name}' here", suggest(name, known, otherwise))


def _own(method: Method, grid: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    return {name: values for name, values in grid.items() if any(option.name == name for option in method.options)}


def _combinations(grid: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def _performed(tasks: Sequence[Task], executor: concurrent.futures.Executor | None, progress: bool) -> dict[int, Run]:
    from tqdm import tqdm  # a single solve does not wait for it

    runs: dict[int, Run] = {}
    finishing = _in_parallel(tasks, executor) if executor else ((i, perform(task)) for i, task in enumerate(tasks))
    bar = tqdm(total=len(tasks), unit="run", delay=2, leave=False, disable=not progress)
    with bar, contextlib.closing(finishing), contextlib.suppress(KeyboardInterrupt):
        for place, run in finishing:
            if run.status == "stopped":
                break
            runs[place] = run
            bar.update()
    return runs


def _in_parallel(
    tasks: Sequence[Task], executor: concurrent.futures.Executor
) -> Generator[tuple[int, Run], None, None]:
    places = {executor.submit(perform, task): place for place, task in enumerate(tasks)}
    try:
        for future in concurrent.futures.as_completed(places):
            try:
                run = future.result()
            except Exception as failure:  # a worker died, or the task could not be sent
                run = tasks[places[future]].ended("error", f"{type(failure).__name__}: {failure}")
            yield places[future], run
    finally:
        for future in places:
            future.cancel()
