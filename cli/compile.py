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
    written, compiled = (
        problem._write(output, None, None, arguments.target) if output else ([], problem._compiled(None, None, "numpy"))
    )
    paths, solver = list(map(str, written)), compiled.module
    warn(solver.Model.WARNINGS)
    if arguments.json:
        content = {"files": paths} if output else {"source": solver.source}
        print_json({"method": solver.Model.METHOD, "warnings": solver.Model.WARNINGS, **content})
    elif output:
        print(f"wrote {', '.join(paths)} ({solver.Model.METHOD})", file=sys.stderr)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # Python reads its source so, whatever the console's code page
        sys.stdout.writelines(piece.decode() for piece in compiled.files[".py"].pieces())
    return SUCCESS
