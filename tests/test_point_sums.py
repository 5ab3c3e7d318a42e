"""Sums over points, and the matrix routines of both targets, against mpmath and SciPy."""

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg

import hadvi
from support import close, lines

SUMS = (
    "size N = length(w); output squares = [dist(x, P[i])^2 if w[i] > 0 else 0 for i in 1..N]; "
    "minimize 25*sum(-w[i]*exp(-dist(x, P[i])^2/50) for i in 1..N if w[i] > 0)"
)


def compiled(manifold, points, weights, target, text=SUMS):
    source = f'param P = load("P.npy"); param w = load("w.npy"); point x in {manifold}; {text}'
    return hadvi.parse(lines(source), params={"P": points, "w": weights}).compile("tseng", target=target)


def lifted(u):
    return np.concatenate([u, np.sqrt(1 + (u * u).sum(-1, keepdims=True))], -1)


def on_hyperboloid(x, y):
    """The squared distance and the logarithm."""
    x, y = (mp.matrix([*u[:-1], mp.sqrt(1 + mp.fdot(u[:-1], u[:-1]))]) for u in (x, y))
    cosh = 2 * x[len(x) - 1] * y[len(y) - 1] - mp.fdot(x, y)
    distance = mp.acosh(max(cosh, 1))
    return distance**2, (y - cosh * x) / mp.sinc(1j * distance).real


def on_spd(x, y):
    root = mp.cholesky(mp.matrix(x))
    values, vectors = mp.eigsy(root**-1 * mp.matrix(y) * root.T**-1)
    logarithms, axes = values.apply(mp.log), root * vectors
    return mp.fdot(logarithms, logarithms), axes * mp.diag(logarithms) * axes.T


def assert_sums(module, truth, x, points, weights, tolerance):
    params = {"P": points, "w": weights}
    with mp.workdps(60):
        terms = [(w, *truth(x.tolist(), y.tolist())) for w, y in zip(weights, points, strict=True) if w > 0]
        field = -sum((float(w) * mp.exp(-square / 50) * log for w, square, log in terms), 0 * terms[0][2])
    wanted = np.array(field.tolist(), float).reshape(x.shape)
    assert np.abs(module.field(x, params=params) - wanted).max() <= tolerance * np.abs(wanted).max()
    squares = module.solve(x, params=params, max_iter=0).values["squares"][weights > 0]
    np.testing.assert_allclose(squares, [float(term[1]) for term in terms], rtol=tolerance, atol=1e-28)


def test_a_cloud_is_accurate_near_its_points_and_far_from_the_origin(target):
    generator = np.random.default_rng(0)
    noise, weights = generator.standard_normal((66, 13)) / 3, generator.uniform(0.5, 1, 66)
    module = compiled("hyperboloid(13)", lifted(noise), weights, target)
    # Far out, rounding the coordinates moves a point by 1e-11.
    for place, spread, tolerance in [(0.3, 1, 1e-14), (0.3, 1e-9, 1e-14), (1e4, 1, 1e-10), (1e4, 1e5, 1e-10)]:
        centre = place * generator.standard_normal(13)
        points = lifted(np.vstack([centre, centre + spread * noise[1:]]))
        assert_sums(module, on_hyperboloid, lifted(centre), points, weights, tolerance)
    with pytest.raises(module.ProblemError, match=r"P\[1\].*not on the hyperboloid"):
        module.solve(params={"P": 2 * lifted(noise)})


def test_a_stack_is_accurate_for_harsh_matrices_and_skips_hidden_ones(target):
    generator = np.random.default_rng(1)
    roots = generator.standard_normal((5, 3, 6))
    points, weights = roots @ roots.swapaxes(1, 2), np.array([1, 0.5, 0.7, 0.3, 0.9])
    module = compiled("spd(3)", points, weights, target)
    grades = np.array([1e-5, 1, 1e4])
    points[1], points[2] = points[1] * np.outer(grades, grades), points[2] * np.outer([1, 30, 1], [1, 30, 1])
    points[4], weights[4] = 0, 0
    assert_sums(module, on_spd, points[0], points, weights, 1e-7)  # the singular values span nine digits
    assert_sums(module, on_spd, points[0], points[2:], weights[2:], 1e-13)


@pytest.mark.parametrize("manifold", ["poincare_ball(2)", "upper_half_space(13)"])
def test_a_batch_agrees_with_its_terms_and_has_no_loop_over_them(manifold):
    generator = np.random.default_rng(2)
    points, weights = generator.uniform(0.1, 0.6, (20, 2 if "2" in manifold else 13)), generator.uniform(-1, 1, 20)
    points[weights <= 0] = np.eye(points.shape[1])[0]  # on the boundary, but hidden
    text = "minimize sum(w[i]*dist(x, P[i]) for i in 1..length(w) if w[i] > 0)"
    module, x = compiled(manifold, points, weights, "numpy", text), generator.uniform(0.1, 0.6, points.shape[1])
    terms = (w * module.log(x, y) / module.dist(x, y) for w, y in zip(weights, points, strict=True) if w > 0)
    assert close(module.field(x), -sum(terms))
    assert "for j in range" not in module.source


def test_declared_data_are_checked_once_and_again_when_what_they_follow_changes():
    text = "param s = 1; param P = [[s*i/20, 0] for i in 1..15]; point x in poincare_ball(2); "
    text += "minimize sum(dist(x, P[i])^2 for i in 1..15)"
    module = hadvi.parse(lines(text)).compile("tseng")
    with pytest.raises(module.ProblemError, match=r"P\[10\].*outside"):
        module.solve(params={"s": 2})
    with pytest.raises(hadvi.InputError, match=r"P\[10\].*outside"):
        hadvi.parse(lines(text), params={"s": 2}).compile("tseng")


def test_matrix_functions_in_c(quick_builds):
    text = "size n = 2; param A = eye(n); coordinates x; field x; "
    text += "output E = expm(A); output L = logm(A); output R = sqrtm(A)"
    module, generator = hadvi.parse(lines(text)).compile("tseng", target="c"), np.random.default_rng(3)
    for n in (1, 2, 9, 21):
        noise = generator.standard_normal((n, n)) / n
        for a in (np.eye(n), 3 * np.eye(n) + noise, 0.1 * np.eye(n) + noise @ noise.T, np.eye(n) + 1 / n):
            outputs = module.solve(params={"n": n, "A": a}).values
            for name, function in zip("ELR", (scipy.linalg.expm, scipy.linalg.logm, scipy.linalg.sqrtm), strict=True):
                assert close(outputs[name], function(a))
