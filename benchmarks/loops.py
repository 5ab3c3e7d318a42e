"""`tseng_decreasing` beside the same iteration on Pymanopt's manifolds. The whole `solve()` call is timed."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import hadvi
from benchmarks import by_hand, on_pymanopt
from benchmarks.timing import best_times, duration, peak_bytes, ratio, table

ORTHANT = """
size n = {}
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
TARGETS = ("numpy", "c")
LINEAR, COUPLED = "x*ln(x)", "x*(ln(x) + tanh(x - 3)/2 + atan(sum(x)/n - 2)/4)"


def _linear(x: on_pymanopt.Array) -> on_pymanopt.Array:
    return x * np.log(x)


def _coupled(x: on_pymanopt.Array) -> on_pymanopt.Array:
    return x * (np.log(x) + np.tanh(x - 3) / 2 + np.arctan(x.mean() - 2) / 4)


def cases() -> Iterator[
    tuple[str, str, Callable[[], tuple[on_pymanopt.Array, int]], list[Callable[[], on_pymanopt.Array]]]
]:
    """A name, the problem, the loop on Pymanopt, and the loop in C by hand if there is one."""
    for text, field, sizes in ((LINEAR, _linear, (1, 500, 10**6)), (COUPLED, _coupled, (500, 10**5))):
        for n in sizes:
            name = f"{'`x*ln(x)`' if text == LINEAR else 'coupled, nonlinear'}, n = {n:,}"
            source = ORTHANT.format(n, text)
            limit = [by_hand.on_orthant(n)] if text == LINEAR else []
            yield name, source, on_pymanopt.on_orthant(field, 1 + np.arange(1, n + 1) / n), limit
    yield (
        "hyperbolic plane",
        PLANE,
        on_pymanopt.on_hyperbolic_plane(),
        [by_hand.on_hyperbolic_plane(np.array([0.6, 0.8, 2**0.5]))],
    )


def _rows() -> Iterator[list[Any]]:
    for name, source, peer, limit in cases():
        solvers = [hadvi.parse(source).compile(target=target).solve for target in TARGETS]
        results, (_, count) = [solve() for solve in solvers], peer()
        assert all(result.success for result in results)
        assert all(np.allclose(x, results[0].x, atol=1e-7) for x in (results[1].x, *(run() for run in limit)))
        theirs, plain, native, *least = best_times(peer, *solvers, *limit)
        gains = [f"{duration(ours)}, {ratio(theirs / ours)}" for ours in (plain, native)]
        yield [name, f"{results[0].nit} / {count}", duration(theirs), *gains, ratio(native / least[0]) if least else ""]


def _growth() -> Iterator[list[Any]]:
    problem = hadvi.parse(ORTHANT.format(500, LINEAR))
    for n in (10**5, 10**6):
        plain, native = (functools.partial(problem.compile(target=t).solve, params={"n": n}) for t in TARGETS)
        yield [f"{n:,}", *map(duration, best_times(plain, native)), f"{peak_bytes(plain) / (8 * n):.1f}"]


def main() -> None:
    header = ["problem", "iterations (ours / theirs)", "Pymanopt", "NumPy target", "C target", "time over C by hand"]
    table("Against Pymanopt", header, _rows())
    table("Growth with n", ["n", "NumPy target", "C target", "NumPy's peak memory in vectors"], _growth())
