"""`tseng_decreasing` beside the same iteration on Pymanopt's manifolds. The whole `solve()` call is timed."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import hadvi
from benchmarks import peers
from benchmarks.timing import best_times, duration, peak_bytes, ratio, table

ORTHANT = """
{} n = {}
coordinates x[n]
domain x > 0
metric diag(1/x^2)
field {}
constraint 1 <= x <= 10
start [1 + i/n for i in 1..n]
method tseng_decreasing
"""
PLANE = """
point p in hyperboloid(2)
field [p[1]*p[3], p[2]*p[3], p[3]^2 - 1]
constraint 1 <= p[3] <= 2
start [0.6, 0.8, sqrt(2)]
method tseng_decreasing
"""
LINEAR, COUPLED = "x*ln(x)", "x*(ln(x) + tanh(x - 3)/2 + atan(sum(x)/n - 2)/4)"


def _linear(x: peers.Array) -> peers.Array:
    return x * np.log(x)


def _coupled(x: peers.Array) -> peers.Array:
    return x * (np.log(x) + np.tanh(x - 3) / 2 + np.arctan(x.mean() - 2) / 4)


def cases() -> Iterator[tuple[str, str, Callable[[], tuple[peers.Array, int]]]]:
    for text, field, sizes in ((LINEAR, _linear, (1, 500, 10**6)), (COUPLED, _coupled, (500, 10**5))):
        for n in sizes:
            name = f"{'`x*ln(x)`' if text == LINEAR else 'coupled, nonlinear'}, n = {n:,}"
            source = ORTHANT.format("let" if n == 1 else "size", n, text)
            yield name, source, peers.on_orthant(field, 1 + np.arange(1, n + 1) / n)
    yield "hyperbolic plane", PLANE, peers.on_hyperbolic_plane()


def _rows() -> Iterator[list[Any]]:
    for name, source, peer in cases():
        solver = hadvi.parse(source).compile()
        result, (_, count) = solver.solve(), peer()
        assert result.success
        theirs, ours = best_times(peer, solver.solve)
        yield [name, f"{result.nit} / {count}", duration(theirs), duration(ours), ratio(theirs / ours)]


def _growth() -> Iterator[list[Any]]:
    solver = hadvi.parse(ORTHANT.format("size", 500, LINEAR)).compile()
    for n in (10**5, 10**6):

        def solve(n: int = n) -> Any:
            return solver.solve(params={"n": n})

        yield [f"{n:,}", duration(best_times(solve)[0]), f"{peak_bytes(solve) / (8 * n):.1f}"]


def main() -> None:
    table("Against Pymanopt", ["problem", "iterations (ours / theirs)", "Pymanopt", "NumPy target", "gain"], _rows())
    table("Growth with n", ["n", "time", "peak memory in vectors"], _growth())
