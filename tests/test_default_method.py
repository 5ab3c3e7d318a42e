"""`auto` on classical problems, and each of its promises."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.problems import PROBLEMS, SUN
from support import close, solver


@pytest.mark.parametrize("name", PROBLEMS)
def test_classical_problem(name):
    module = solver(PROBLEMS[name])
    result = module.solve()
    assert (result.status, result.method) == ("converged", "auto")
    assert result.nit <= 50
    assert module.residual(result.x) <= 1e-8


def test_kojima_and_shindo_from_many_starts():
    module, solutions = solver(PROBLEMS["Kojima and Shindo"]), np.array([[np.sqrt(1.5), 0, 0, 0.5], [1, 0, 3, 0]])
    for start in np.random.default_rng(0).uniform(0, 10, (40, 4)):
        assert np.abs(module.solve(start).x - solutions).max(axis=1).min() < 1e-6


def test_an_obstacle_against_its_formula():
    """The string touches the floor between two parabolas."""
    t = np.arange(1, 101) / 101
    reach = np.sqrt(0.5 / 5) * 100 / 101
    wanted = 5 * (101 / 100) ** 2 * np.maximum(reach - np.minimum(t, 1 - t), 0) ** 2 - 0.5
    assert close(solver(PROBLEMS["obstacle, n = 100"]).solve().x, wanted, 2e-4)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("coordinates x; field atan(x - 1); start 100", [1]),
        ("coordinates x; field ln(x) + 9; constraint x >= 0", [np.exp(-9)]),
        ("coordinates x; field sqrt(x) + 1; constraint x >= 0; start 4", [0]),
        ("coordinates x; field 1 - 1/sqrt(x); start 50", [1]),
        ("coordinates x; domain x > 0; field x^2 - 1e-2; start 5", [0.1]),
        ("coordinates x[2]; field ln(x) + [0, ln(3)]; constraint x >= 0, sum(x) == 1; start [1, 0]", [0.75, 0.25]),
        ("coordinates x, y; minimize 100*(y - x^2)^2 + (1 - x)^2; start [-1.2, 1]", [1, 1]),
        ("point p in hyperboloid(2); field [-p[2], p[1], 0]; start [sinh(8), 0, cosh(8)]", [0, 0, 1]),
    ],
)
def test_it_backs_off(text, wanted):
    assert close(solver(text).solve().x, wanted, 1e-7)


def test_without_a_solution_it_ends_honestly_at_its_best_point():
    result = solver("coordinates x; field x^2 + 1; start 0.3").solve(max_iter=300)
    assert result.status == "max_iterations"
    assert 1 <= result.residual < 1.1


def test_memory_grows_linearly():
    module, n = solver(f"size n = 5; {SUN}"), 200_000
    tracemalloc.start()
    result = module.solve(params={"n": n})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 60 * 8 * n


def test_a_likelihood_that_is_not_convex_is_not_climbed():
    text = (
        "param y = [1, 3, 8]; coordinates mu[2], s; domain s > 0; metric s: 1/s^2; start s: 2; "
        "minimize 6*ln(s) + sum((y - mu[1])^2 + (y - 1 - mu[2])^2)/(2*s^2)"
    )
    assert close(solver(text).solve(max_iter=40).x, [4, 3, np.std([1, 3, 8])], 1e-7)
