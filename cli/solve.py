"""`hadvi solve`."""

import argparse
from pathlib import Path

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
from hadvi.study.comparison import PICTURES, require_writable


def register(commands: Commands) -> None:
    parser = command(commands, "solve", "compile a problem and solve it", run)
    add_problem(parser)
    add_method(parser)
    parser.add_argument("--start", metavar="EXPR", help="the first point")
    add_limits(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the run as .png, .pdf or .svg")
    parser.add_argument("--history", action="store_true", help="also print the main iterates")


def run(arguments: argparse.Namespace) -> int:
    problem = load_problem(arguments)
    if arguments.plot:
        require_writable(arguments.plot, problem._inputs(), PICTURES)
    settings = {"tol": arguments.tol, "max_iter": arguments.max_iter, "target": arguments.target}
    result = problem.solve(history=arguments.history, **settings)
    warn(result.warnings)
    if arguments.json:
        print_json(result.as_dict())
    else:
        for k, x in enumerate(result.history.x if arguments.history else ()):
            print(f"{k:>6}  {np.array2string(x.ravel(), 10**6, 10, separator=', ', threshold=12)}")
        print(result)
    if arguments.plot and result.status != "stopped":
        hadvi.compare(problem, methods=[result.method], **settings).save(arguments.plot)
    return SUCCESS if result.success else FAILURE
