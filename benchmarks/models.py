"""What large models cost: one evaluation beside an expert's NumPy and SciPy, at n and 10n; and compiling them."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import hadvi
from benchmarks.timing import best_times, duration, peak_bytes, ratio, table

Array = np.ndarray[Any, Any]

GRID = """size n = 2
coordinates u[n, n]
let U(i, j) = u[i, j] if 1 <= i <= n and 1 <= j <= n else 0
"""
LAPLACIAN = (
    "field [[4*U(i, j) - U(i - 1, j) - U(i + 1, j) - U(i, j - 1) - U(i, j + 1) - 1 for j in 1..n] for i in 1..n]"
)
GRAPH = """param tail = [1]
param head = [1]
param w = [1]
param y = [1]
size m = length(w)
size n = length(y)
coordinates x[n]
"""
SPARSE = """param A = eye(2)
param y = [1, 1]
size n = length(y)
coordinates x[n]
"""
SMOOTHING = """param q = load("q.npy")
size n = length(q, 1)
point p[n] in upper_half_space(2)
minimize sum(dist(p[i], q[i])^2 for i in 1..n) + 5*sum(dist(p[i], p[i + 1])^2 for i in 1..n - 1)
"""
DEGREE = 10  # edges for each node, and nonzeros in each row


@dataclass(frozen=True)
class Case:
    name: str
    text: str
    params: dict[str, Any]
    by_hand: Callable[[Array], Array]  # with its indices and matrices prepared beforehand


def _on_a_grid(count: int) -> Iterator[Case]:
    n = round(count**0.5)

    def laplacian(x: Array) -> Array:
        u = x.reshape(n, n)
        out = 4.0 * u
        out -= 1.0
        out[1:] -= u[:-1]
        out[:-1] -= u[1:]
        out[:, 1:] -= u[:, :-1]
        out[:, :-1] -= u[:, 1:]
        return out

    def surface(x: Array) -> Array:
        u, out = x.reshape(n, n), np.zeros((n, n))
        down, right = u[1:, :-1] - u[:-1, :-1], u[:-1, 1:] - u[:-1, :-1]
        area = np.sqrt(1.0 + down * down + right * right)
        down /= area
        right /= area
        out[1:, :-1] += down
        out[:-1, 1:] += right
        out[:-1, :-1] -= down + right
        return out

    def periodic(x: Array) -> Array:
        u = x.reshape(n, n)
        return 3.0 * u - np.roll(u, -1, 0) - np.roll(u, -1, 1)

    area = "sqrt(1 + (u[i + 1, j] - u[i, j])^2 + (u[i, j + 1] - u[i, j])^2)"
    wrapped = "3*u[i, j] - u[mod(i, n) + 1, j] - u[i, mod(j, n) + 1]"
    yield Case("five-point stencil", GRID + LAPLACIAN, {"n": n}, laplacian)
    yield Case("periodic stencil", f"{GRID}field [[{wrapped} for j in 1..n] for i in 1..n]", {"n": n}, periodic)
    text = f"{GRID}minimize sum({area} for i in 1..n - 1 for j in 1..n - 1)"
    yield Case("gradient of a surface's area", text, {"n": n}, surface)


def _on_a_graph(count: int) -> Iterator[Case]:
    n, random = count // DEGREE, np.random.default_rng(0)
    (tail, head), w, y = random.integers(0, n, (2, count)), random.random(count), random.random(n)
    matrix = scipy.sparse.csr_matrix((w, (tail, head)), (n, n))
    network, sparse = {"tail": tail + 1, "head": head + 1, "w": w, "y": y}, {"A": matrix, "y": y}

    def pulls(x: Array) -> Array:
        force = w * np.tanh(x[head] - x[tail])
        return np.bincount(head, force, n) - np.bincount(tail, force, n)

    text = GRAPH.replace("x[n]", "x[m]") + "field x - x[head]*w"
    yield Case("gather", text, network, lambda x: x - x[head] * w)
    text = GRAPH + "minimize sum(w[a]*ln(cosh(x[head[a]] - x[tail[a]])) for a in 1..m)"
    yield Case("gradient of a gather", text, network, pulls)
    text = GRAPH + "field [sum(w[a]*x[head[a]] for a in 1..m if tail[a] == v) - y[v] for v in 1..n]"
    yield Case("filtered sum", text, network, lambda x: matrix @ x - y)
    text = GRAPH.replace("x[n]", "x[m]") + "minimize sum(sum(x[a] for a in 1..m if tail[a] == v)^2 for v in 1..n)/2"
    yield Case("gradient of a filtered sum", text, network, lambda x: np.bincount(tail, x, n)[tail])
    yield Case("sparse product", SPARSE + "field A @ x - y", sparse, lambda x: matrix @ x - y)
    text = SPARSE + "minimize sum((A @ x - y)^2)/2"
    yield Case("gradient of a sparse product", text, sparse, lambda x: matrix.T @ (matrix @ x - y))


def _evaluation(case: Case) -> list[str]:
    """The field as the solver's loop calls it, with the parameters bound."""
    model = hadvi.parse(case.text, params=case.params).compile("tseng").Model(None)
    x = np.random.default_rng(1).random(np.prod(model.shape()))
    ours, theirs = functools.partial(model.public_field, x), functools.partial(case.by_hand, x)
    np.testing.assert_allclose(ours().ravel(), theirs().ravel(), atol=1e-9)
    times = best_times(ours, theirs, rounds=9)
    return [duration(times[0]), ratio(times[0] / times[1]), ratio(peak_bytes(ours) / peak_bytes(theirs))]


def _evaluations() -> Iterator[list[str]]:
    for family in (_on_a_grid, _on_a_graph):
        for small, large in zip(family(100_000), family(1_000_000), strict=True):
            yield [small.name, *_evaluation(small), *_evaluation(large)]


def _large_files(folder: Path) -> Iterator[tuple[str, str, list[str]]]:
    """The name and the text of each, and the data files that it loads."""
    random, n = np.random.default_rng(0), 1000
    bounds = "".join(f"constraint x[{i}] <= {i % 7}\n" for i in range(1, 501))
    yield "500 bounds on single entries", f"coordinates x[500]\nfield x - 3\n{bounds}", []
    names = [f"x{i}" for i in range(1, n + 1)]
    entries = (f"4*({name} - {i % 9}) - {names[(i + 1) % n]}" for i, name in enumerate(names))
    yield "1,000 scalar coordinates", f"coordinates {', '.join(names)}\nfield [{', '.join(entries)}]", []
    np.save(folder / "A.npy", random.standard_normal((4000, 4000)))
    text = 'param A = load("A.npy")\ncoordinates x[length(A)]\nfield A @ x + 200*x - 1\nconstraint x >= 0'
    yield "a dense matrix", text, ["A.npy"]
    np.save(folder / "b.npy", random.standard_normal(23_750_000))
    yield "a vector", 'param b = load("b.npy")\ncoordinates x[length(b)]\nfield x - b\nconstraint x >= 0', ["b.npy"]
    yield "a 1,000 by 1,000 grid", GRID.replace("n = 2", "n = 1000") + LAPLACIAN + "\nconstraint u >= 0", []
    tail, head = random.integers(1, 100_001, (2, 1_000_000))
    np.savez(folder / "g.npz", tail=tail, head=head, w=random.random(len(tail)), y=random.random(100_000))
    text = "".join(f'param {name} = load("g.npz", "{name}")\n' for name in ("tail", "head", "w", "y"))
    text += "coordinates x[length(y)]\nminimize sum((x - y)^2) + dot(w, (x[head] - x[tail])^2)"
    yield "a graph of a million edges", text, ["g.npz"]
    np.save(folder / "q.npy", random.random((100_000, 2)) + 1)
    yield "100,000 points of the hyperbolic plane", SMOOTHING, ["q.npy"]


# A child's peak memory starts at that of its parent, so a small process in between starts the command.
_MEASURED = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def _compiling(folder: Path, target: str) -> list[str]:
    command = [Path(sys.executable).with_name("hadvi"), "compile", "model.vip", "-o", "solver.py", "--target", target]
    times = []
    for _ in range(2):
        start = time.perf_counter()
        kibibytes = subprocess.check_output([sys.executable, "-c", _MEASURED, *command], cwd=folder)
        times.append(time.perf_counter() - start)
    return [duration(min(times)), f"{int(kibibytes) * 1024 / 1e6:.0f} MB"]


def _first_use(folder: Path) -> str:
    """Loading the C solver, building it with no cache to help, and a solve of no steps."""
    script, start = "import solver; solver.solve(max_iter=0)", time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env={**os.environ, "XDG_CACHE_HOME": str(folder)}, check=True
    )
    return duration(time.perf_counter() - start)


def _compilations(folder: Path) -> Iterator[list[str]]:
    for name, text, files in _large_files(folder):
        (folder / "model.vip").write_text(text, "utf-8")
        data = sum(os.path.getsize(folder / file) for file in files)
        yield [name, f"{data / 1e6:.0f} MB", *_compiling(folder, "numpy"), *_compiling(folder, "c"), _first_use(folder)]


def main() -> None:
    ratios = ["over the expert's", "memory over the expert's"]
    table("One evaluation", ["field", "time at 100,000", *ratios, "time at 1,000,000", *ratios], _evaluations())
    with tempfile.TemporaryDirectory() as folder:
        header = ["model", "data", "NumPy target", "peak memory", "C target", "peak memory", "first use of C"]
        table("Compiling large models", header, _compilations(Path(folder)))
