"""Projections against SciPy's constrained minimiser, and the warnings about sets."""

import numpy as np
import pytest
from scipy.optimize import minimize

from support import DISC, HALF_PLANE, SADDLE, close, problem, solver, space

VALLEY = "coordinates x, y; metric [[1 + 4*x^2, -2*x], [-2*x, 1]]"
PLANE = "coordinates x, y"
# a chart, the constraints, the same as functions that are at least 0, and a point inside
SETS = [
    (PLANE, "x + 2*y <= 1, x - y <= 0.2, y >= -1", lambda x, y: [1 - x - 2 * y, 0.2 - x + y, y + 1], [0, 0]),
    (PLANE, "norm([x, y - 1]) <= 1, x >= 0.5", lambda x, y: [1 - x**2 - (y - 1) ** 2, x - 0.5], [0.6, 1]),
    (PLANE, "x^4 + 4*y^2 <= 1, exp(x) <= 2 + y", lambda x, y: [1 - x**4 - 4 * y**2, 2 + y - np.exp(x)], [0, 0]),
    (PLANE, "abs(x) + abs(y) <= 1", lambda x, y: [1 - x - y, 1 + x - y, 1 - x + y, 1 + x + y], [0, 0]),
    (f"{PLANE}; metric [[2, 1], [1, 3]]", "0 <= [x, y] <= 1", lambda x, y: [x, y, 1 - x, 1 - y], [0.5, 0.5]),
    (VALLEY, "y <= 0.5, -1 <= x <= 1", lambda x, y: [0.5 - y, 1 - x, 1 + x], [0, 0]),
    (HALF_PLANE, "-1 <= x <= 1, y >= 1", lambda x, y: [1 - x, 1 + x, y - 1], [0, 2]),
    (HALF_PLANE, "x^2 + (y - 2)^2 <= 1, x <= 0.5", lambda x, y: [1 - x**2 - (y - 2) ** 2, 0.5 - x], [0, 2]),
    (HALF_PLANE, "x^2 + y^2 >= 1", lambda x, y: [x**2 + y**2 - 1], [0, 2]),
    (DISC, "x <= 0.2, x^2 + y^2 <= 0.25", lambda x, y: [0.2 - x, 0.25 - x**2 - y**2], [0, 0]),
    (SADDLE, "x^2 + y^2 <= 0.25", lambda x, y: [0.25 - x**2 - y**2], [0, 0]),
]


@pytest.mark.parametrize(("chart", "constraints", "margins", "inside"), SETS, ids=[row[1] for row in SETS])
def test_projection_is_the_nearest_point(chart, constraints, margins, inside):
    module, rng = space(f"{chart}; constraint {constraints}"), np.random.default_rng(0)
    assert module.Model.WARNINGS == ()
    for _ in range(2 if chart == SADDLE else 6):
        v = rng.standard_normal(2)
        x = module.exp(inside, 2 * v / np.sqrt(module.inner(inside, v, v)))
        nearest = module.project(x)
        assert min(margins(*nearest)) > -1e-12
        assert close(module.project(nearest), nearest, 1e-11)
        rival = minimize(
            lambda w, x=x: module.dist(x, module.exp(inside, w)) ** 2,
            [0, 0],
            method="SLSQP",
            bounds=[(-5, 5) if chart != DISC else (-2, 2)] * 2,
            constraints={"type": "ineq", "fun": lambda w: margins(*module.exp(inside, w))},
            tol=1e-12,
        )
        assert close(nearest, module.exp(inside, rival.x), 1e-4)


def test_a_large_simplex_against_sorting():
    module = space("size n = 2000; coordinates x[n]; constraint x >= 0, sum(x) == 1")
    x = np.random.default_rng(0).standard_normal(2000)
    threshold = ((np.cumsum(np.sort(x)[::-1]) - 1) / np.arange(1, 2001)).max()
    assert close(module.project(x), np.maximum(x - threshold, 0))


def test_a_sum_on_the_orthant_meets_its_optimality_condition():
    x = np.linspace(1, 3, 30)
    y = space("size n = 30; point x in positive(n); constraint sum(x) <= 10").project(x)
    assert close(y.sum(), 10)
    assert close(np.log(x / y) / y, np.log(x[0] / y[0]) / y[0], 1e-9)


def test_determinant_and_trace_bounds_on_matrices():
    x = np.array([[3.0, 1], [1, 2]])
    assert close(space("point X in spd(2); constraint logdet(X) <= 0").project(x), x / np.sqrt(5), 1e-9)
    module = space("point X in spd(2); constraint trace(X) <= 2")
    y = module.project(x)
    assert close(np.trace(y), 2)
    assert close(module.log(y, x) / (y @ y), module.log(y, x)[0, 0] / (y @ y)[0, 0], 1e-8)


def test_an_active_constraint_with_the_implicit_step():
    module = solver(f"{HALF_PLANE}; minimize dist([x, y], [5, 12])^2; constraint x <= 0; start [-1, 1]", "tseng")
    assert close(module.solve().x, [0, 13], 1e-7)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"{HALF_PLANE}; constraint x <= 5; constraint y <= 2", "y <= 2"),
        (f"{PLANE}; constraint x^2 + y^2 >= 1", "x^2 + y^2 >= 1"),
        ("point x in positive(2); constraint sum(x) >= 3", "sum(x) >= 3"),
        (f"{VALLEY}; constraint y >= 0", "y >= 0"),
        ("point p in hyperboloid(2); constraint p[3] >= 2", "p[3] >= 2"),
    ],
)
def test_a_set_that_is_not_convex_is_named(text, named):
    (warning,) = problem(f"{text}; minimize 0").solve(max_iter=0).warnings
    assert "not geodesically convex" in warning
    assert named in warning


def test_distances_in_the_constants_of_a_constraint():
    line = "coordinates x; domain x > 0; metric 1/x^2"
    assert close(space(f"{line}; constraint x <= dist(1, 2)").project(5), [np.log(2)], 1e-9)
    assert close(space(f"{line}; constraint dist(x, 2) <= dist(2, 3)").project(5), [3])
