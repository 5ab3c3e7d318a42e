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
