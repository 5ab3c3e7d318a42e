"""Derived geometry against the geodesic equation, integrated by SciPy from the metric alone."""

import functools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from support import DISC, HALF_PLANE, LINE, SADDLE, close, problem, solver, space

# coordinates, domain, metric, a point, the kind
METRICS = [
    ("t", "t > 2", "3/(t - 2)^2", [3], "flat"),
    ("t", "", "(1 + t^2)^2", [0.5], "flat"),
    ("t", "", "2 + sin(t)", [0.5], "flat"),
    ("t", "", "exp(t^2)", [-0.4], "flat"),
    ("t", "t > 0", "(1 + 1/t)^2", [2], "flat"),
    ("t", "-1 < t < 1", "1/(1 - t^2)^2", [0.2], "flat"),
    ("t", "t < 0", "1/t^2", [-2], "flat"),
    ("s, t", "", "[[1, 3*t^2], [3*t^2, 1 + 9*t^4]]", [0.2, 0.5], "flat"),
    ("s, t", "s > 0, t > 0", "[[2/s^2, 1/(s*t)], [1/(s*t), 2/t^2]]", [2, 0.5], "flat"),
    ("s, t", "", "[[1 + cos(s)^2, cos(s)], [cos(s), 1]]", [0.2, 0.5], "flat"),
    ("h, t", "h > -1", "diag(9/(h + 1)^2, 4/(h + 1)^2)", [0.5, 1], "hyperbolic"),
    ("s, t", "s + t > 0", "1/(s + t)^2", [0.5, 1], "hyperbolic"),
    ("m, v", "v > 0", "diag(1/v, 1/(2*v^2))", [1, 2], "hyperbolic"),
    ("s, t", "(s - 1)^2 + t^2 < 4", "1/(4 - (s - 1)^2 - t^2)^2", [0.5, 1], "hyperbolic"),
    ("s, t", "", "diag(exp(-t), 1)", [0.5, 1], "hyperbolic"),
    ("s, t", "", "diag(cosh(2*t)^2, 1)", [0.5, 0.3], "hyperbolic"),
    ("s, t", "0 < t < pi", "1/sin(t)^2", [0.5, 1], "hyperbolic"),
    ("s, t", "", "[[1 + t^2, -s*t], [-s*t, 1 + s^2]]/(1 + s^2 + t^2)", [0.5, 1], "hyperbolic"),
    ("r, s, t", "", "diag(exp(2*s), 1, exp(2*s))", [0.5, 0.2, 1], "hyperbolic"),
    ("r, s, t", "r > 0, s > 0", "diag(1/r^2, 1/s^2, 1/r^2)", [0.5, 2, 1], "product"),
    ("s, t", "", "diag(1, cosh(s)^4)", [0.5, 1], "numerical"),
    ("r, s, t", "", "diag(1, exp(2*r), exp(4*r))", [0.1, 0.5, 1], "numerical"),
]


def integrated(names, metric, x, v, w):
    """The end of the geodesic, w carried along it, and the metric at x."""
    symbols, n = sp.symbols(names, seq=True), len(x)
    g = sp.sympify(metric.replace("[[", "Matrix([[").replace("]]", "]])").replace("^", "**"), {"diag": sp.diag})
    g = g if g.is_Matrix else g * sp.eye(n)
    values = sp.lambdify(symbols, [g.tolist(), [g.diff(s).tolist() for s in symbols]])

    def rates(_, state):
        point, velocity, carried = state.reshape(3, n)
        g, slopes = map(np.array, values(*point))
        lowered = (slopes.transpose(1, 0, 2) + slopes.transpose(1, 2, 0) - slopes) / 2
        turn = -np.linalg.solve(g, np.einsum("kij,i->kj", lowered, velocity))
        return np.concatenate([velocity, turn @ velocity, turn @ carried])

    end = solve_ivp(rates, (0, 1), np.concatenate([x, v, w]), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return end[:n], end[2 * n :], np.array(values(*x)[0], float)


@pytest.mark.parametrize(("names", "domain", "metric", "x", "kind"), METRICS, ids=[row[2] for row in METRICS])
def test_against_the_geodesic_equation(names, domain, metric, x, kind):
    text = f"coordinates {names}; {f'domain {domain}; ' if domain else ''}metric {metric}"
    module, report = space(text), problem(f"{text}; minimize 0").geometry
    assert (report.kind, report.dimension, report.warnings) == (kind, len(x), ())
    v, w = np.random.default_rng(1).uniform(-1, 1, (2, len(x)))
    v *= 1.5 / np.sqrt(module.inner(x, v, v))
    y, moved, g = integrated(names, metric, x, v, w)
    assert close(module.inner(x, v, w), v @ g @ w)
    assert close(module.exp(x, v), y, 1e-9)
    assert close(module.log(x, y), v, 1e-9)
    assert close(module.dist(x, y), 1.5, 1e-9)
    assert close(module.transport(x, y, w), moved, 1e-9)
    if report.closed_form:
        formulas = [report.exp, report.log, report.dist, report.transport]
        shown = sp.lambdify([*report.point, *report.other, *report.vector], formulas, cse=True)
        for got, wanted in zip([*shown(*x, *y, *v)[:3], shown(*x, *y, *w)[3]], [y, v, 1.5, moved], strict=True):
            assert close(np.ravel(got), wanted, 1e-8)


def lifted(s):
    return np.append(s, np.sqrt(1 + s @ s))


def symmetric(values):
    return (values.reshape(3, 3) + values.reshape(3, 3).T) / 2


# Each gives a point and a tangent vector there from arbitrary numbers.
SPACES = {
    "point x in positive(3)": (3, lambda a, b: (np.exp(a), b * np.exp(a))),
    "point x in hyperboloid(3)": (3, lambda a, b: (lifted(a), np.append(b, a @ b / lifted(a)[-1]))),
    "size n = 14; point x in hyperboloid(n)": (14, lambda a, b: (lifted(a), np.append(b, a @ b / lifted(a)[-1]))),
    "point x in poincare_ball(2)": (2, lambda a, b: (a / (1 + lifted(a)[-1]), b / 9)),
    "size n = 14; point x in poincare_ball(n)": (14, lambda a, b: (a / (1 + lifted(a)[-1]), b / 30)),
    "size n = 14; point x in upper_half_space(n)": (14, lambda a, b: (np.exp(a), b * np.exp(a[-1]) / 2)),
    "point x in spd(3)": (9, lambda a, b: (symmetric(a) @ symmetric(a) + np.eye(3), symmetric(b))),
    "point p in upper_half_space(2); point q in positive(1)": (3, lambda a, b: (np.exp(a), b * np.exp(a) / 5)),
    SADDLE: (2, lambda a, b: (a / 2, b / 2)),
}


@pytest.mark.parametrize("text", SPACES)
@settings(max_examples=15)
@given(data=st.data())
def test_geometric_laws(text, data):
    module, (n, build) = space(text), SPACES[text]
    a, b, c = (np.array(data.draw(st.lists(st.floats(-1.5, 1.5), min_size=n, max_size=n))) for _ in range(3))
    (x, v), (_, w) = build(a, b), build(a, c)
    y, near = module.exp(x, v), functools.partial(close, tolerance=1e-8)
    assert near(module.log(x, y), v)
    assert near(module.dist(x, y), np.sqrt(module.inner(x, v, v)))
    assert near(module.dist(y, x), module.dist(x, y))
    moved = module.transport(x, y, w)
    assert near(module.transport(x, y, v), -module.log(y, x))
    assert near(module.inner(y, moved, moved), module.inner(x, w, w))
    assert near(module.transport(y, x, moved), w)
    assert module.dist(x, x) == 0
    assert not module.log(x, x).any()


@pytest.mark.parametrize(
    ("text", "flaw"),
    [
        ("coordinates s, t; metric 1/(1 + s^2 + t^2)^2", "curvature"),
        ("coordinates t; metric exp(t)", "finite distance"),
        ("coordinates s, t; domain s > 0; metric diag(1, s^2)", "finite distance"),
    ],
)
def test_warns_when_the_manifold_is_not_hadamard(text, flaw):
    assert flaw in " ".join(problem(text).geometry.warnings)


@pytest.mark.parametrize(("warp", "kind"), [("r", "flat"), ("sinh(r)", "hyperbolic")])
def test_polar_coordinates(warp, kind):
    text, metric = "coordinates r, a; domain r > 0, 0 < a < 2*pi", f"diag(1, {warp}^2)"
    assert problem(f"{text}; metric {metric}; minimize 0").geometry.kind == kind
    x, v, w = [1.0, 4.0], [0.3, 0.8], [1.0, -1.0]
    (y, moved, _), module = integrated("r, a", metric, x, v, w), space(f"{text}; metric {metric}")
    assert close(module.exp(x, v), y, 1e-9)
    assert close(module.transport(x, y, w), moved, 1e-9)


def test_a_geodesic_that_leaves_the_chart_is_an_error():
    with pytest.raises(ArithmeticError, match="geodesic"):
        space("coordinates s, t; domain s > 0; metric diag(1, s + s^3)").exp([1, 0], [-3, 0])


@pytest.mark.parametrize("chart", [HALF_PLANE, DISC, SADDLE])
def test_geometric_functions_in_expressions(chart):
    x, a, b = np.array([0.1, 0.5]), [0.3, 0.4], [0.05, 0.1]
    field = f"logmap([x, y], expmap({a}, {b})) + inner([x, y], [1, 2], [x, 1])*grad(dist([x, y], {a})^2)"
    m = solver(f"{chart}; field {field}", "tseng")
    assert close(m.field(x), m.log(x, m.exp(a, b)) - 2 * m.inner(x, [1, 2], [x[0], 1]) * m.log(x, a), 1e-9)


def test_gradients_on_positive_definite_matrices():
    x, a = np.array([[2, 0.5], [0.5, 1]]), np.array([[1.0, 2], [0, 3]])
    m = solver(f"point X in spd(2); let A = {a.tolist()}; minimize trace(A @ X @ X) + logdet(X)*trace(inv(X))", "tseng")
    inverse = np.linalg.inv(x)
    euclidean = (a @ x + x @ a).T + inverse * np.trace(inverse) - np.linalg.slogdet(x)[1] * inverse @ inverse
    assert close(m.field(x), x @ (euclidean + euclidean.T) @ x / 2)


def test_the_report(command):
    assert "exp of v_x: x*exp(v_x/x)" in command("geometry", "p.vip", source=LINE).out
    assert r"\ln{\left(x \right)}" in command("geometry", "p.vip", "--latex").out
    found = command("geometry", "p.vip", "--json", source=SADDLE).json
    assert (found["kind"], found["closed_form"], found["dimension"]) == ("numerical", False, 2)
    assert found["factors"][0]["curvature"] == "-1/(x^2 + y^2 + 1)^2"


@pytest.mark.parametrize("text", SPACES)
def test_every_space_has_a_report(text):
    report = problem(text).geometry
    assert "#" not in str(report) + report.latex()
    assert report.as_dict()["kind"] == report.kind
