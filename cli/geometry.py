"""`hadvi geometry`."""

import argparse

from hadvi.cli.common import SUCCESS, Commands, add_problem, command, load_problem, print_json, warn


def register(commands: Commands) -> None:
    parser = command(commands, "geometry", "show the curvature, exp, log, distance and transport", run)
    add_problem(parser)
    parser.add_argument("--latex", action="store_true", help="print LaTeX")


def run(arguments: argparse.Namespace) -> int:
    geometry = load_problem(arguments).geometry
    warn(geometry.warnings)
    if arguments.json:
        print_json(geometry.as_dict())
    else:
        print(geometry.latex() if arguments.latex else geometry)
    return SUCCESS
