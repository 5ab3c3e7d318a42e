"""Directional derivatives, against differences of high order along geodesics."""

import numpy as np
import pytest

import hadvi
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower import derivatives, solver
from support import lines

ROWS = "size N = 14; let t(i) = [sin(i), cos(2*i)]/2; "
MATRICES = ROWS + "param P = [[[2 + sin(i), cos(i)], [cos(i), 3]] for i in 1..N]; "
DISC = ROWS + "param P = [t(i) for i in 1..N]; "
MEANS = "sum(dist(x, P[i])^2 + dist(x, P[i])^3 for i in 1..N)"
TWO_MATRICES = [[2.0, 0.3], [0.3, 1.0]], [[1.0, -0.4], [-0.4, 3.0]]
LONG = np.sin(np.arange(1.0, 14)), np.cos(np.arange(13.0))
CURVED = {
    "a cloud, with x on a point": (
        f"{DISC}point x in poincare_ball(2); minimize dist(x, [0.1, 0.2])^2 + {MEANS}",
        [0.1, 0.2],
        [0.5, 0],
    ),
    "a stack, and the projection onto a ball": (
        f"{MATRICES}point x in spd(2); minimize {MEANS} + trace(sqrtm(x)) + det(x); constraint dist(x, eye(2)) <= 0.3",
        *TWO_MATRICES,
    ),
}
OTHERS = {
    "many points": (
        "point x[2] in upper_half_space(2); minimize sum(dist(x[i], x[3 - i])^2 + dist(x[i], [0, i])^2 for i in 1..2)",
        [[0, 1], [1, 3]],
        [[1, 1], [0, 2]],
    ),
    "a long vector": (
        "point x in upper_half_space(13); field logmap(x, expmap(x, x)) + logmap(x, 2 + 0*x)",
        *(2 + v for v in LONG),
    ),
    "arrays": (
        "let n = 13; coordinates x[n]; field 1/(1 + exp(2000*x)) + cumsum(x^2) + abs(x)^1.5 + grad(prod(1 + x/9)) "
        "+ [max(x[j] for j in 1..i) + (x[i - 1]^2 if i > 1 else 0) for i in 1..n]; constraint norm(x) <= 1",
        *LONG,
    ),
}


@pytest.fixture
def probed(monkeypatch):
    """Compiles a problem so that `field` is its normal map, and `log(x, y)` the derivative of that toward y."""
    public, counts = solver._public_functions, []

    def with_probes(model):
        context, space = model.context, model.context.space

        def normal_map(z):
            x = model.set.project(z)
            return model.field_function(x) + space.log(x, z) if model.problem.constraints else model.field_function(z)

        def slope(x, y):
            v = space.log(x, y)
            if x.unrolled:
                axes = [Vector(float(i == j) for i in range(len(x))) for j in range(len(x))]
                columns, count = derivatives.directionals(context, normal_map, x, axes)
                product = Vector(Vector(row) @ v for row in zip(*columns, strict=True))
            else:
                product, count = derivatives.directional(context, normal_map, x, v)
            assert derivatives.is_exact(normal_map, x) == (count == 0)
            counts.append(count)
            return model.pull(x, product)

        context.program.define("public_field", "", lambda x: model.pull(x, normal_map(x)), x=model.like)
        context.program.define("public_log", "", slope, x=model.like, y=model.like)
        return public(model)

    monkeypatch.setattr(solver, "_public_functions", with_probes)
    return lambda text, target="numpy": (hadvi.parse(lines(text)).compile("tseng", target=target), counts[-1])


def error_of(module, x, y, h=1e-3):
    v = module.transport(y, x, module.field(y))
    v = v / np.sqrt(module.inner(x, v, v))

    def carried_back(t):
        return module.transport(z := module.exp(x, t * v), x, module.field(z))

    wanted = (
        sum(c * (carried_back(k * h) - carried_back(-k * h)) for k, c in ((1, 3 / 4), (2, -3 / 20), (3, 1 / 60))) / h
    )
    return np.abs(module.log(x, module.exp(x, v)) - wanted).max() / np.abs(wanted).max()


@pytest.mark.parametrize("name", CURVED)
def test_sums_over_points_have_exact_derivatives(probed, target, name):
    text, x, y = CURVED[name]
    module, evaluations = probed(text, target)
    assert evaluations == 0 and error_of(module, x, y) < 1e-10


@pytest.mark.parametrize("name", OTHERS)
def test_derivatives_are_exact(probed, name):
    text, x, y = OTHERS[name]
    module, evaluations = probed(text)
    assert evaluations == 0 and error_of(module, x, y) < 1e-10


def test_an_iteration_is_differenced(probed):
    module, evaluations = probed("coordinates x[2]; field x^3; constraint x[1]^4 + exp(x[2]) <= 2")
    assert evaluations == 3 and error_of(module, [2.0, 1.0], [1.0, -2.0]) < 1e-5
