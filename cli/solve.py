"""`hadvi solve`."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

import hadvi
from hadvi.cli.common import (
    FAILURE,
    SUCCESS,
    Commands,
    add_limits,
    add_method,
    add_problem,
    command,
    load_problem,
    print_json,
    warn,
)
from hadvi.cli.progress import ProgressLine
from hadvi.files import save_result
from hadvi.study.comparison import PICTURES, require_writable

_RESULT_SUFFIXES = (".json", ".npz", ".csv", ".npy")


def register(commands: Commands) -> None:
    parser = command(commands, "solve", "compile a problem and solve it", run)
    add_problem(parser)
    add_method(parser)
    parser.add_argument("--start", metavar="EXPR", help="the first point")
    add_limits(parser)
    parser.add_argument("--max-time", type=float, metavar="SECONDS", help="stop then, with the best point so far")
    parser.add_argument("--verbose", action="store_true", help="print a line for each iteration, to standard error")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="save the result as .json, .npz, .csv or, for x alone, .npy"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the run as .png, .pdf or .svg")
    parser.add_argument("--history", action="store_true", help="also print the main iterates")


def run(arguments: argparse.Namespace) -> int:
    problem = load_problem(arguments)
    if arguments.plot:
        require_writable(arguments.plot, problem._inputs(), PICTURES)
    if arguments.output:
        require_writable(arguments.output, problem._inputs(), _RESULT_SUFFIXES)
    settings = {"tol": arguments.tol, "max_iter": arguments.max_iter, "target": arguments.target}
    with contextlib.closing(ProgressLine()) as progress:
        verbose = _to_stderr if arguments.verbose else progress if sys.stderr.isatty() else False
        result = problem.solve(history=arguments.history, max_time=arguments.max_time, verbose=verbose, **settings)
    warn(result.warnings)
    try:
        _print(result, arguments)
    finally:  # the reader of standard output may have left, as `head` does
        if arguments.output:
            save_result(result, arguments.output)
    if arguments.plot and result.status != "stopped":
        hadvi.compare(problem, methods=[result.method], **settings).save(arguments.plot)
    return SUCCESS if result.success else FAILURE


def _to_stderr(line: str) -> None:
    print(line, file=sys.stderr)


def _print(result: Any, arguments: argparse.Namespace) -> None:
    if arguments.json:
        print_json(result.as_dict())
        return
    for k, x in enumerate(result.history.x if arguments.history else ()):
        print(f"{k:>6}  {np.array2string(x.ravel(), 10**6, 10, separator=', ', threshold=12)}")
    print(result._text(f"see {arguments.output}" if arguments.output else "add --json, or -o answer.csv"))
