"""`hadvi verify`."""

import argparse
import json
from pathlib import Path

from hadvi.cli.common import FAILURE, SUCCESS, UNDECIDED, Commands, add_problem, command, load_problem, print_json
from hadvi.files import read_json, require_output, write_file
from hadvi.problem import check_file


def register(commands: Commands) -> None:
    parser = command(commands, "verify", "prove or refute the claims of a problem", run)
    add_problem(parser)
    parser.add_argument(
        "--timeout", type=float, default=10.0, metavar="SECONDS", help="of processor time, for each claim (default: 10)"
    )
    parser.add_argument("--latex", action="store_true", help="print LaTeX")
    evidence = parser.add_mutually_exclusive_group()
    evidence.add_argument("--certificate", type=Path, metavar="FILE", help="save the evidence")
    evidence.add_argument("--check", type=Path, metavar="FILE", help="replay saved evidence, without searching")


def run(arguments: argparse.Namespace) -> int:
    if arguments.check:
        report = check_file(Path(arguments.file), dict(arguments.set), read_json(arguments.check))
    else:
        problem = load_problem(arguments)
        if arguments.certificate:
            require_output(arguments.certificate, problem._inputs())
        report = problem.verify(timeout=arguments.timeout)
    if arguments.json:
        print_json(report.as_dict())
    else:
        print(report.latex() if arguments.latex else report)
    if arguments.certificate:
        write_file(arguments.certificate, json.dumps(report.certificate()) + "\n")
    verdicts = {claim.verdict for claim in report.claims} if report.summary is None else set()
    return FAILURE if "refuted" in verdicts else UNDECIDED if "unknown" in verdicts else SUCCESS
