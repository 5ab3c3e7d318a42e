"""What the commands share: arguments that change a problem, and JSON."""

import argparse
import json
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import hadvi

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

SUCCESS, FAILURE, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130


def command(
    commands: Commands, name: str, summary: str, run: Callable[[argparse.Namespace], int]
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=run, parser=parser)
    return parser


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise argparse.ArgumentTypeError(f"write NAME=EXPR, as in step=0.5, not {text!r}")
    return name.strip(), value


def add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file (.vip)")
    parser.add_argument(
        "--set", action="append", type=assignment, default=[], metavar="NAME=EXPR", help="change a param or size"
    )
    parser.set_defaults(method=None, option=[], start=None)


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--target", type=str.lower, choices=("numpy", "c"), default="numpy", help="c needs a C compiler"
    )


def add_limits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tol", type=float, help="the tolerance of the stopping rule")
    parser.add_argument("--max-iter", type=float, metavar="N", help="the iteration limit")


def add_method(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    parser.add_argument("--method", metavar="NAME", help="see 'hadvi methods'")
    parser.add_argument(
        "--option", action="append", type=assignment, default=[], metavar="NAME=EXPR", help="an option of the method"
    )


def load_problem(arguments: argparse.Namespace) -> hadvi.Problem:
    params, options = dict(arguments.set), dict(arguments.option)
    return hadvi.load(arguments.file, params=params, method=arguments.method, options=options, start=arguments.start)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))
