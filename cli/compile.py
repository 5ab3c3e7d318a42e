"""`hadvi compile`."""

import argparse
import io
import sys
from pathlib import Path

from hadvi.cli.common import SUCCESS, Commands, add_method, add_problem, command, load_problem, print_json, warn


def register(commands: Commands) -> None:
    parser = command(commands, "compile", "write a standalone solver", run)
    add_problem(parser)
    add_method(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.py", help="the default is standard output")


def run(arguments: argparse.Namespace) -> int:
    problem, output = load_problem(arguments), arguments.output
    if arguments.target == "c" and not output:
        arguments.parser.error("the C target has three files, so name the module: -o solver.py")
    paths = list(map(str, problem.write(output, target=arguments.target))) if output else []
    solver = problem.compile()
    warn(solver.Model.WARNINGS)
    if arguments.json:
        written = {"files": paths} if output else {"source": solver.source}
        print_json({"method": solver.Model.METHOD, "warnings": solver.Model.WARNINGS, **written})
    elif output:
        print(f"wrote {', '.join(paths)} ({solver.Model.METHOD})", file=sys.stderr)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # Python reads its source so, whatever the console's code page
        sys.stdout.write(solver.source)
    return SUCCESS
