"""Flat and hyperbolic metrics, pulled back through random changes of chart."""

import os
import random

import numpy as np
import pytest
import sympy as sp

from support import close, problem, space

S, T = sp.symbols("s t", real=True)


def random_chart(rng, hyperbolic):
    """A diffeomorphism of the plane onto the model, with its variables in a random order."""
    a, b = rng.sample([S, T], 2)

    def number():
        return sp.Rational(rng.choice([-3, -2, -1, 1, 2, 3]), rng.choice([1, 2]))

    def stretched(t):
        return number() * rng.choice([t, t, t + number(), sp.sinh(t), t + t**3])

    shear = number() * rng.choice([0, b, b**2, sp.sin(b)])
    return sp.Matrix([stretched(a) + shear, sp.exp(number() * b / 2) if hyperbolic else stretched(b)])


@pytest.mark.parametrize("seed", range(int(os.environ.get("HADVI_CHARTS", "6"))))
@pytest.mark.parametrize("kind", ["flat", "hyperbolic"])
def test_pulled_back_metric(kind, seed):
    rng = random.Random(f"{kind} {seed}")
    chart, radius = random_chart(rng, kind == "hyperbolic"), rng.choice([1, 2, sp.Rational(1, 2)])
    jacobian = chart.jacobian([S, T])
    metric = jacobian.T * jacobian * (1 if kind == "flat" else (radius / chart[1]) ** 2)
    text = f"coordinates s, t; metric {metric.applyfunc(sp.expand).tolist()}"
    assert problem(f"{text}; minimize 0")._analysis.geometry.kind == kind, chart
    x, y = np.random.default_rng(seed).uniform(-1, 1, (2, 2))
    p, q = (sp.lambdify([S, T], list(chart))(*point) for point in (x, y))
    gap = np.linalg.norm(np.subtract(p, q))
    wanted = gap if kind == "flat" else 2 * float(radius) * np.arcsinh(gap / (2 * np.sqrt(p[1] * q[1])))
    module = space(text)
    assert close(module.dist(x, y), wanted, 1e-10)
    assert close(module.exp(x, module.log(x, y)), y, 1e-9)


def random_component(rng):
    """A metric with a ranged parameter, in coordinates that may run against the model's; and a box inside it."""
    a, k = sp.Symbol("a", real=True), rng.choice([1, 2, 3])
    side = rng.choice([1, -1])
    height = side * T
    metric = rng.choice(
        [
            sp.diag(height**k, height**-2),
            sp.diag(a**2 * height**-k, height**-2),
            sp.diag(sp.exp(2 * a * T), a**2),
            sp.diag(a**2, 1) / T**2,
            sp.diag((a * S) ** 2 + 1, height**-k),
            sp.Matrix([[1, a * T], [a * T, 1 + (a * T) ** 2]]),
            sp.Matrix([[1, a], [a, 1 + a**2]]) / T**2,
        ]
    )
    low, high = rng.choice([(-2, -0.5), (0.5, 2)])
    text = f"param a = {low} in [{low}, {high}]; coordinates s, t; domain {height} > 0; metric {metric.tolist()}"
    return text, sp.lambdify([S, T, a], metric), (low, high), side


@pytest.mark.parametrize("seed", range(int(os.environ.get("HADVI_CHARTS", "10"))))
def test_the_laws_of_a_chart_hold_for_the_metric_as_written(seed):
    """Only the metric is used: for lengths, and through its differences for the equation of a geodesic."""
    (text, metric, ends, side), rng = random_component(random.Random(seed)), np.random.default_rng(seed)
    module, h = space(text), 1e-3
    for a in (*ends, rng.uniform(*ends)):
        given = {"params": {"a": a}}
        x, (v, w) = np.array([rng.uniform(-1, 1), side * rng.uniform(1, 2)]), rng.uniform(-0.2, 0.2, (2, 2))
        g = metric(*x, a)
        v /= max(1, 3 * np.sqrt(v @ g @ v))  # so that the differences below are accurate
        y = module.exp(x, v, **given)
        assert close(module.inner(x, v, w, **given), v @ g @ w, 1e-10)
        assert close(module.dist(x, y, **given), np.sqrt(v @ g @ v), 1e-8)
        assert close(module.log(x, y, **given), v, 1e-7)
        carried = module.transport(x, y, w, **given)
        assert close(carried @ metric(*y, a) @ carried, w @ g @ w, 1e-7)

        ahead, behind = (module.exp(x, sign * 10 * h * v, **given) for sign in (1, -1))
        slopes = np.array([metric(*(x + h * e), a) - metric(*(x - h * e), a) for e in np.eye(2)]) / (2 * h)
        bend = np.einsum("i,ikj,j->k", v, slopes, v) - np.einsum("kij,i,j->k", slopes, v, v) / 2
        assert close((ahead - behind) / (20 * h), v, 1e-5)
        assert close(g @ (ahead - 2 * x + behind) / (10 * h) ** 2, -bend, 1e-4)


def test_a_bound_outside_the_domain_bounds_nothing_where_the_arc_length_turns_back():
    speed = "(1 - x^2 - x^6 + x/10)"
    text = f"coordinates x; domain {speed} > 0; metric {speed}^2; minimize (x - 0.3)^2; start 0"
    assert close(problem(f"{text}; constraint -1.4 <= x <= 1.3").solve().x, [0.3], 1e-7)
    assert close(problem(f"{text}; constraint -1.4 <= x <= 0.2").solve().x, [0.2], 1e-7)
