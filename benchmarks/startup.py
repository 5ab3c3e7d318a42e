"""The whole `hadvi solve` command on the papers' examples, beside importing SymPy and NumPy."""

import functools
import subprocess
import sys
from pathlib import Path

from benchmarks.timing import best_times, duration, table

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def _run(*command: str | Path) -> None:
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def main() -> None:
    paths = [path for paper in ("tan_*", "kham*", "yao_*", "chen_*") for path in sorted(EXAMPLES.glob(f"{paper}.vip"))]
    commands = {path.stem: [path] for path in paths}
    commands["khammahawong_3, n = 1,000,000"] = [EXAMPLES / "khammahawong_3.vip", "--set=n=1000000"]
    solves = [functools.partial(_run, Path(sys.executable).with_name("hadvi"), "solve", *c) for c in commands.values()]
    imports, *times = best_times(lambda: _run(sys.executable, "-c", "import sympy, numpy"), *solves, rounds=5)
    rows = [["`import sympy, numpy`", duration(imports)], ["twice that plus 0.5 s", duration(2 * imports + 0.5)]]
    table(
        "Start-up", ["command", "time"], rows + [[name, duration(t)] for name, t in zip(commands, times, strict=True)]
    )
