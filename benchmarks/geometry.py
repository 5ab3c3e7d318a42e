"""exp and log from a metric alone, beside geomstats. It needs an older NumPy, so it gets its own environment."""

import functools
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import hadvi
from benchmarks.timing import best_times, duration, ratio, table

HERE = Path(__file__).resolve().parent
METRICS = {
    "half-plane": "domain y > 0\nmetric 1/y^2",
    "Rosenbrock": "metric [[1 + 4*x^2, -2*x], [-2*x, 1]]",
    "saddle": "metric [[1 + y^2, x*y], [x*y, 1 + x^2]]",
    "warped": "metric diag(1, (1 + x^2)^2)",
}
X, V = np.array([0.5, 1.0]), np.array([0.7, -0.4])


def _geomstats_python() -> Path:
    folder = HERE.parent / ".venv-geomstats"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        packages = ["geomstats==2.8.*", "numpy==2.3.*", "autograd"]
        subprocess.run([folder / "bin/python", "-m", "pip", "install", "--quiet", *packages], check=True)
        (folder / "installed").touch()
    return folder / "bin/python"


def _rows() -> Iterator[list[Any]]:
    python, environment = _geomstats_python(), {**os.environ, "GEOMSTATS_BACKEND": "autograd"}
    for name, metric in METRICS.items():
        began = time.perf_counter()
        problem = hadvi.parse(f"coordinates x, y\n{metric}\nfield 0")
        derived, solver = time.perf_counter() - began, problem.compile("tseng")
        y, closed = solver.exp(X, V), problem.geometry.closed_form
        request = json.dumps([name, not closed, X.tolist(), V.tolist(), y.tolist()])
        output = subprocess.check_output([python, HERE / "geomstats_side.py", request], env=environment)
        for (label, (seconds, value)), argument, exact in zip(json.loads(output).items(), (V, y), (y, V), strict=True):
            (ours,) = best_times(functools.partial(getattr(solver, label), X, argument), rounds=40)
            form = f"{name} ({'closed form' if closed else 'integrated'}, derived in {duration(derived)})"
            gap = f"{np.abs(value - exact).max():.0e}"
            yield [form if label == "exp" else "", label, duration(seconds), gap, duration(ours), ratio(seconds / ours)]


def main() -> None:
    table("Against geomstats", ["metric", "map", "geomstats", "its difference from ours", "hadvi", "gain"], _rows())
