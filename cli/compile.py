"""`hadvi compile`."""

import argparse
import sys
from pathlib import Path

from hadvi.cli.common import SUCCESS, Commands, add_method, add_problem, command, load_problem, print_json, warn
from hadvi.files import require_other_file, write_file


def register(commands: Commands) -> None:
    parser = command(commands, "compile", "write a standalone solver", run)
    add_problem(parser)
    add_method(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.py", help="the default is standard output")


def run(arguments: argparse.Namespace) -> int:
    solver, output = load_problem(arguments).compile(), arguments.output
    warn(solver.Model.WARNINGS)
    if output:
        require_other_file(output, Path(arguments.file))
        write_file(output, solver.source)
    if arguments.json:
        written = {"files": [str(output)]} if output else {"source": solver.source}
        print_json({"method": solver.Model.METHOD, "warnings": solver.Model.WARNINGS, **written})
    elif output:
        print(f"wrote {output} ({solver.Model.METHOD})", file=sys.stderr)
    else:
        sys.stdout.write(solver.source)
    return SUCCESS
