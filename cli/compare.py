"""`hadvi compare`."""

import argparse
import concurrent.futures
import contextlib
import math
import multiprocessing
import signal
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import hadvi
from hadvi.cli.common import (
    FAILURE,
    INTERRUPTED,
    SUCCESS,
    Commands,
    add_limits,
    add_target,
    assignment,
    command,
    print_json,
    warn,
)
from hadvi.study.comparison import require_writable


def register(commands: Commands) -> None:
    parser = command(commands, "compare", "run several methods, options and starts", run)
    parser.epilog = "Each of --method, --start, --option and --set may repeat, and takes a list with commas."
    parser.add_argument("files", nargs="+", metavar="FILE", help="a problem file (.vip)")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--method", "--methods", metavar="NAME,...", help="the default is all that apply", **repeated)
    parser.add_argument("--start", "--starts", metavar="EXPR,...", help="first points", **repeated)
    parser.add_argument("--option", type=assignment, metavar="NAME=EXPR,...", help="values of an option", **repeated)
    parser.add_argument("--set", type=assignment, metavar="NAME=EXPR,...", help="values of a param or size", **repeated)
    add_limits(parser)
    add_target(parser)
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes; more make the times less exact")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="csv json tex png pdf svg html", **repeated)


def _split(texts: Iterable[str]) -> list[str]:
    """At the commas that no bracket encloses."""
    parts = []
    for text in texts:
        depth = start = 0
        for place, mark in enumerate(text):
            depth += (mark in "([") - (mark in ")]")
            if mark == "," and depth == 0:
                parts.append(text[start:place])
                start = place + 1
        parts.append(text[start:])
    return [part.strip() for part in parts if part.strip()]


def _value(text: str) -> Any:
    """A plain number needs no new solver."""
    with contextlib.suppress(ValueError):
        if text.isascii() and "_" not in text and math.isfinite(number := float(text)):
            return number
    return text


def _grid(assignments: list[tuple[str, str]]) -> dict[str, list[Any]]:
    return {name: list(map(_value, _split(t for n, t in assignments if n == name))) for name, _ in assignments}


@contextlib.contextmanager
def _workers(count: int) -> Iterator[concurrent.futures.Executor | None]:
    """They ignore Ctrl-C. This process ends them, as a pool would wait for the runs that it has queued."""
    if count == 1:
        yield None
        return
    deaf = (signal.SIGINT, signal.SIG_IGN)
    with concurrent.futures.ProcessPoolExecutor(count, initializer=signal.signal, initargs=deaf) as pool:
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in multiprocessing.active_children():
                worker.join(0.3)  # an idle one leaves, and the pool has time to drop the cancelled runs
                worker.terminate()


def run(arguments: argparse.Namespace) -> int:
    if not 1 <= arguments.jobs <= 1024:
        arguments.parser.error("--jobs must be from 1 to 1024")
    problems, params = list(map(hadvi.load, arguments.files)), _grid(arguments.set)
    settings = [{name: value} for name, values in params.items() for value in values]
    for path in arguments.output:
        require_writable(path, (file for problem in problems for file in problem._inputs(*settings)))
    with _workers(arguments.jobs) as executor:
        comparison = hadvi.compare(
            problems,
            methods=_split(arguments.method) if arguments.method else None,
            starts=_split(arguments.start) if arguments.start else None,
            options=_grid(arguments.option),
            params=params,
            tol=arguments.tol,
            max_iter=arguments.max_iter,
            target=arguments.target,
            executor=executor,
            progress=sys.stderr.isatty(),
        )
    warn(comparison.notes)
    if arguments.json:
        print_json(comparison.as_dict())
    else:
        print(comparison, flush=True)
    if not comparison.complete:  # a partial table must not replace a whole one
        return INTERRUPTED
    for path in arguments.output:
        comparison.save(path)
    return SUCCESS if any(each.success for each in comparison) else FAILURE
