"""Bifunctions and games."""

import numpy as np
import pytest
from scipy.optimize import minimize

import hadvi
from support import HALF_PLANE, ROOT, close, refusal, solver

METHODS = {"golden_ratio": {}, "extragradient": {"step": 0.2}, "tseng": {"step": 0.2}, "auto": {}}
BIFUNCTIONS = {
    "line": ("coordinates x; bifunction y: (x + y - 4)*(y - x) + x*(y - x); constraint x <= 9; start 7", [4 / 3]),
    "long": (
        "size n = 30; coordinates x[n]; bifunction y: sum(exp(y) - exp(x) - 2*(y - x)); start 0",
        np.full(30, np.log(2)),
    ),
    "orthant": (
        "point x in positive(2); bifunction y: dot(x + y - [2, 9], y - x)/4; constraint x <= 3; start 2",
        [1, 3],
    ),
    "half-plane": (
        f"{HALF_PLANE}; let f(p) = dist(p, [-3, 4])^2 + dist(p, [3, 4])^2; bifunction q: f(q) - f([x, y]); start 2",
        [0, 5],
    ),
    "hyperboloid": (
        "point p in hyperboloid(2); bifunction q: inner(p, -logmap(p, [0.75, 0, 1.25]), logmap(p, q)); start [0, 0, 1]",
        [0.75, 0, 1.25],
    ),
    "spd": (
        "point X in spd(2); bifunction Y: trace(Y - X) - 2*(logdet(Y) - logdet(X)); start [[3, 1], [1, 2]]",
        2 * np.eye(2),
    ),
    "product": (
        "coordinates t; point p in poincare_ball(2); "
        "bifunction y: (t - 1)*(y[1] - t) + dist([y[2], y[3]], [0.2, 0])^2 - dist(p, [0.2, 0])^2",
        [1, 0.2, 0],
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", BIFUNCTIONS)
def test_a_bifunction_with_a_known_solution(name, method):
    text, wanted = BIFUNCTIONS[name]
    result = solver(text, method, **METHODS[method]).solve()
    assert result.success
    assert close(result.x, wanted, 1e-6)
    assert any("diagonal gradient" in warning for warning in result.warnings) == (method in ("tseng", "auto"))


@pytest.mark.parametrize("bend", ["y[1]^2 + 3*y[2]^2", "(y[1] + y[2])^2", "cosh(y[1]) + (y[1] - y[2])^4"])
def test_the_prox_step_is_really_solved(bend):
    def value(at, y):
        own = [eval(bend.replace("^", "**"), {"y": [None, *point], "cosh": np.cosh}) for point in (y, at)]
        return own[0] - own[1] + at[1] * (y[0] - at[0])

    def prox(at, x):
        return minimize(
            lambda y: 0.7 * value(at, y) + (y - x) @ (y - x) / 2,
            x,
            bounds=[(1.2, 9), (None, 9)],
            tol=1e-15,
            jac="3-point",
        ).x

    x = np.array([2.0, -1.0])
    text = f"coordinates x[2]; bifunction y: {bend} - ({bend.replace('y', 'x')}) + x[2]*(y[1] - x[1])"
    text += "; constraint x[1] >= 1.2"
    assert close(solver(text, "extragradient", step=0.7).solve(x, max_iter=1).x, prox(prox(x, x), x), 1e-6)


def test_golden_ratio_is_the_same_for_a_field_and_for_its_bifunction():
    runs = [
        solver(f"coordinates x[2]; let F = [3*x[1] + x[2]^3, x[2] - x[1]]; {goal}; start 1", "golden_ratio").solve(
            max_iter=20, history=True
        )
        for goal in ("field F", "bifunction y: dot(F, y - x)")
    ]
    assert close(runs[0].history.x, runs[1].history.x, 1e-10)


@pytest.mark.parametrize("m", [20, 300, 500])
def test_chen_and_liu(m):
    result = hadvi.load(ROOT / "examples/chen_liu_1.vip").solve(params={"m": m})
    assert result.success
    assert close(result.x, 1, 1e-7)


@pytest.mark.parametrize(
    ("text", "line", "hint"),
    [
        ("coordinates x; bifunction y: y^2 - x", 2, "S(x, x) must be 0"),
        ("coordinates x; bifunction y: abs(y) - abs(x)", 2, "absolute value"),
        ("coordinates x[2]; bifunction y: norm(y - x)", 2, "a norm"),
        ("coordinates x; bifunction y: x^2 - y^2", 2, "not convex"),
        ("coordinates x, y; bifunction y: x", 2, "already declared"),
        ("coordinates x, y; player x minimizes x*y", 2, "no player controls 'y'"),
        ("coordinates q[3]; player q[i] minimizes q[i]^2 for i in 1..3; player q[2] minimizes 1", 3, "two players"),
        ("coordinates q[3]; player q[i] minimizes q[i]^2 for i in 1..2", 2, "q[3]"),
        ("coordinates x, y; metric [[2, 1], [1, 2]]; player x minimizes x^2; player y minimizes y^2", 4, "couples"),
    ],
)
def test_refusal(text, line, hint):
    message = refusal(text)
    assert message.startswith(f"<text>:{line}:")
    assert hint in message


@pytest.mark.parametrize(
    ("name", "published"),
    [("cournot", [36.93, 41.82, 43.71, 42.66, 39.18]), ("river_basin", [21.145, 16.028, 2.726]), ("braess", [2, 2, 2])],
)
def test_the_bundled_models(name, published):
    assert close(hadvi.load(ROOT / f"examples/{name}.vip").solve().x, published, 2e-4)


def test_a_symmetric_cournot_game_of_any_size():
    module = solver(
        "size n = 3; coordinates q[n]; player q[i] minimizes q[i]*(sum(q) - 12) for i in 1..n; constraint q >= 0"
    )
    assert close(module.solve(params={"n": 5999}).x, 12 / 6000, 1e-8)


def test_players_of_each_kind():
    text = (
        "point p in hyperboloid(2); point q in positive(2); player p minimizes dist(p, [q[1], 0, sqrt(1 + q[1]^2)])^2; "
        "player q[1] minimizes (q[1] - q[2]/4)^2; player q[2] minimizes (q[2] - 3)^2 + q[1]"
    )
    assert close(solver(text).solve().x, [0.75, 0, 1.25, 0.75, 3], 1e-7)
