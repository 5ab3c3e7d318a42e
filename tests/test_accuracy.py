"""dist and log against the textbook formulas in mpmath, good to 50 digits."""

import mpmath as mp
import numpy as np
import pytest

from support import HALF_PLANE, problem, solver, space

DISTANCES = [1e-12, 1e-8, 1e-4, 0.1, 1, 5, 15, 30]


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(80):  # acosh near 1 costs up to 30 of them
        yield


def dot(a, b):
    return (a.T * b)[0]


def half_space(x, y):
    cosh = 1 + dot(y - x, y - x) / (2 * x[1] * y[1])
    direction = (y - x) / y[1] + mp.matrix([0, cosh - 1])
    return mp.acosh(cosh), direction * x[1] * mp.acosh(cosh) / mp.sqrt(cosh**2 - 1)


def ball(x, y):
    distance = mp.acosh(1 + 2 * dot(y - x, y - x) / ((1 - dot(x, x)) * (1 - dot(y, y))))
    direction = (1 - dot(x, x)) * (y - x) - dot(y - x, y - x) * x
    return distance, direction / mp.norm(direction) * distance * (1 - dot(x, x)) / 2


def hyperboloid(x, y):
    x, y = (mp.matrix([p[0], p[1], mp.sqrt(1 + p[0] ** 2 + p[1] ** 2)]) for p in (x, y))
    cosh = 2 * x[2] * y[2] - dot(x, y)
    return mp.acosh(cosh), (y - cosh * x) * mp.acosh(cosh) / mp.sqrt(cosh**2 - 1)


def spd(x, y):
    root = mp.cholesky(x)
    values, vectors = mp.eigsy(root**-1 * y * root.T**-1)
    logarithms = values.apply(mp.log)
    return mp.norm(logarithms), root * vectors * mp.diag(logarithms) * vectors.T * root.T


def errors(got, wanted):
    return [float(abs(got[0] - wanted[0])), float(mp.mnorm(mp.matrix(got[1]) - wanted[1], "f"))]


def pairs(module, points, distance, tangent):
    rng = np.random.default_rng(0)
    for x in map(np.array, points):
        for _ in range(3):
            v = tangent(x, rng.standard_normal(x.shape))
            if not np.array_equal(x, y := module.exp(x, distance * v / np.sqrt(module.inner(x, v, v)))):
                yield x, y


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("text", [HALF_PLANE, "point p in upper_half_space(2)"])
def test_half_space_has_a_small_relative_error(text, distance):
    module = space(text)
    for x, y in pairs(module, [[0.0, 1], [3, 0.01], [-40, 700]], distance, lambda x, v: v):
        wanted = half_space(mp.matrix(x), mp.matrix(y))
        found = errors((module.dist(x, y), module.log(x, y)), wanted)
        assert found[0] < 1e-13 * wanted[0]
        assert found[1] < 1e-13 * mp.norm(wanted[1])


def lift(s):
    return [*s, np.sqrt(1 + np.dot(s, s))]


MODELS = {
    "point p in poincare_ball(2)": (ball, [[0.0, 0], [0.3, -0.5], [0.6, 0.7999]], lambda x, v: v, 15),
    "point p in hyperboloid(2)": (
        hyperboloid,
        [lift([0.0, 0]), lift([1, -1.5]), lift([300, 400])],
        lambda x, v: np.append(v[:2], v[:2] @ x[:2] / x[2]),
        30,
    ),
    "point p in spd(3)": (
        spd,
        [np.eye(3), [[2, 1, 0], [1, 2, 1], [0, 1, 2.0]], [[1e4, 90, 0], [90, 1, 0], [0, 0, 1e-3]]],
        lambda x, v: np.linalg.cholesky(x) @ (v + v.T) @ np.linalg.cholesky(x).T,
        15,
    ),
}


@pytest.mark.parametrize("text", MODELS)
def test_the_error_is_near_what_rounding_the_inputs_causes(text):
    module, (exact, points, tangent, farthest), rng = space(text), MODELS[text], np.random.default_rng(1)

    def nudged(x):
        signs = rng.choice([-1, 1], x.shape)
        signs = np.triu(signs) + np.triu(signs, 1).T if x.ndim == 2 else signs
        return mp.matrix(x) + mp.matrix(x * signs) * mp.mpf(2) ** -53

    for distance in (d for d in DISTANCES if d <= farthest):
        for x, y in pairs(module, points, distance, tangent):
            wanted = exact(mp.matrix(x), mp.matrix(y))
            inherent = np.max([errors(exact(nudged(x), nudged(y)), wanted) for _ in range(4)], axis=0)
            representable = 2.0**-53 * np.array([float(wanted[0]), float(mp.mnorm(wanted[1], "f"))])
            found = errors((module.dist(x, y), module.log(x, y)), wanted)
            assert (found <= 100 * np.maximum(inherent, representable)).all(), (distance, x)


def test_iterates_stay_on_the_hyperboloid():
    module = solver(
        "point p in hyperboloid(2); field [-p[2], p[1], 0]; start [1, 0, sqrt(2)]", "tseng_fixed", step=1e-3
    )
    p = module.solve(max_iter=100_000, history=True).history.x
    assert len(p) == 100_001
    assert np.abs(p[:, 0] ** 2 + p[:, 1] ** 2 - p[:, 2] ** 2 + 1).max() < 2e-15


def test_iterates_stay_exactly_symmetric():
    text = "point X in spd(2); let W = [[0, 1], [-1, 0]]; field W @ X - X @ W; start diag(1, 3)"
    x = solver(text, "tseng_fixed", step=1e-3).solve(max_iter=20_000, history=True).history.x
    assert len(x) == 20_001
    assert np.array_equal(x, x.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(x).min() > 0.9


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
def test_the_residual_of_blocks_of_different_lengths_at_the_ends_of_the_range(scale, target):
    text = "size n = 40; size m = 14; param s = 1; point x in upper_half_space(n); point z in euclidean(m)"
    module = problem(f"{text}; minimize s*sum(z)").compile("tseng", target=target)
    assert module.residual(np.ones(54), params={"s": scale}) == pytest.approx(scale * 14**0.5, rel=1e-12, abs=0)
