"""`hadvi solve`."""

import argparse

import numpy as np

from hadvi.cli.common import (
    FAILURE,
    SUCCESS,
    Commands,
    add_method,
    add_problem,
    command,
    load_problem,
    print_json,
    warn,
)


def register(commands: Commands) -> None:
    parser = command(commands, "solve", "compile a problem and solve it", run)
    add_problem(parser)
    add_method(parser)
    parser.add_argument("--start", metavar="EXPR", help="the first point")
    parser.add_argument("--tol", type=float, help="the tolerance of the stopping rule")
    parser.add_argument("--max-iter", type=float, metavar="N", help="the iteration limit")
    parser.add_argument("--history", action="store_true", help="also print the main iterates")


def run(arguments: argparse.Namespace) -> int:
    result = load_problem(arguments).solve(
        tol=arguments.tol, max_iter=arguments.max_iter, history=arguments.history, target=arguments.target
    )
    warn(result.warnings)
    if arguments.json:
        print_json(result.as_dict())
    else:
        for k, x in enumerate(result.history.x if arguments.history else ()):
            print(f"{k:>6}  {np.array2string(x.ravel(), 10**6, 10, separator=', ', threshold=12)}")
        print(result)
    return SUCCESS if result.success else FAILURE
