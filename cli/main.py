"""Reads the command line, runs one command, and turns every ending into an exit code."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

import hadvi
from hadvi.cli import compare, geometry, listings, solve, verify
from hadvi.cli import compile as compile_command
from hadvi.cli.common import BAD_INPUT, INTERRUPTED


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hadvi",
        description="A compiler for variational inequalities and equilibrium problems on Hadamard manifolds.",
        epilog="Exit codes: 0 success; 1 not converged, or a claim refuted; 2 bad input; 3 a claim is unknown.",
    )
    parser.add_argument("--version", action="version", version=f"hadvi {hadvi.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (solve, compile_command, verify, geometry, compare, listings):
        module.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        gc.freeze()  # SymPy's many objects are otherwise scanned again and again, and once more at exit
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(_with_negative_values(sys.argv[1:] if argv is None else argv))
    try:
        code: int = arguments.run(arguments)
        sys.stdout.flush()
    except hadvi.InputError as mistake:
        print(mistake, file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return code


def _with_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse would take the value in `--start -1/2` for a flag."""
    joined: list[str] = []
    for word in argv:
        if (
            joined[-1:] in (["--start"], ["--starts"], ["--tol"], ["--max-time"])
            and word.startswith("-")
            and not word.startswith("--")
        ):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
