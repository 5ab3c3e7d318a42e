"""Assembled Jacobians, as the steps of `auto` show them."""

import re

import numpy as np
import pytest
import scipy.sparse

import hadvi
from support import close, lines

VECTOR = "size n = 20; coordinates x[n]; "
SPARSE = scipy.sparse.random(9, 20, 0.2, random_state=0)
FORMS = {
    "a stencil, gathers and a branch": VECTOR + "param to = [n + 1 - i for i in 1..n]; "
    "field 4*x + [(x[i - 1]^2 if i > 1 else 0) - x[to[i]]*x[1] + max(x[i], 1)^2 for i in 1..n]",
    "reductions": VECTOR + "field 9*x + x*sum(x^2)/n + max(x)*x + prod(1 + x/9) + grad(logsumexp(x) + norm(x))",
    "dense and sparse data": VECTOR + "param D = ones(9, n); param A = [[cos(i*j) for j in 1..n] for i in 1..n]; "
    "field 4*x + transpose(D) @ exp(D @ x/4) + sin(A @ x)/3",
    "a product that is read twice": VECTOR + "param A = [[cos(i*j) for j in 1..n] for i in 1..n]; "
    "minimize sqrt(1 + dot(A @ x, A @ x)) + dot(x, x)",
    "several blocks, one a matrix": "coordinates X[4, 4], y[4], t; "
    "minimize sum((X @ X - 2) .^ 2)/9 + sum((X @ y)^2) + 9*sum(X .^ 2) + t^4 + sum(y^4) + t*trace(X)",
    "an image": "coordinates U[5, 4]; "
    "minimize sum((U - 1) .^ 2) + sum(cosh(U[i + 1, j] - U[i, j]) for i in 1..4 for j in 1..4)",
}


def differenced(module, x):
    def slope(axis, h=1e-4):
        near, far = (module.field(x + k * h * axis) - module.field(x - k * h * axis) for k in (1, 2))
        return np.ravel(8 * near - far) / (12 * h)

    return np.column_stack([slope(axis.reshape(x.shape)) for axis in np.eye(x.size)])


@pytest.mark.parametrize(
    ("form", "target"), [*((form, "numpy") for form in FORMS), (next(iter(FORMS)), "c")], indirect=["target"]
)
def test_the_first_step_is_newtons(form, target):
    text = FORMS[form]
    module = hadvi.parse(lines(text), params={"D": SPARSE} if "param D" in text else {}).compile(target=target)
    start = np.random.default_rng(0).uniform(0.5, 1.5, module.solve(max_iter=0).x.shape)
    result = module.solve(start, max_iter=1, history=True)
    step = np.linalg.solve(differenced(module, start), -np.ravel(module.field(start)))
    assert close(np.ravel(result.history.x[1] - start), step, 1e-8)
    assert result.nfev <= 3


GRAPH = (
    "param D = 0; param tail = [1]; param head = [2]; size n = 200; point p[n] in {}; "
    "minimize sum(dist(p[i], D[i])^2 for i in 1..n) "
    "+ 1e4*sum(dist(p[tail[e]], p[head[e]])^2 for e in 1..length(tail))"
)
GEODESICS = {
    "hyperboloid(2)": lambda t: np.column_stack([0.6 * np.sinh(t), 0.8 * np.sinh(t), np.cosh(t)]),
    "spd(2)": lambda t: np.array([[2.0, 1], [1, 2]]) / 2 + np.multiply.outer(np.expm1(t), [[0.75, 0.75], [0.75, 0.75]]),
}


@pytest.mark.parametrize(("manifold", "target"), [("spd(2)", "numpy"), ("hyperboloid(2)", "c")], indirect=["target"])
def test_points_on_a_graph_get_a_sparse_matrix_unless_one_has_too_many_neighbours(manifold, target, capsys):
    """The data lie on one geodesic, so the answer does too, and a linear system gives its arc lengths."""
    n, along = 200, GEODESICS[manifold]
    lengths, chain = np.sin(np.arange(n) / 20.0), np.column_stack([np.arange(n - 1), np.arange(1, n)])
    star = np.column_stack([np.zeros(70, int), np.arange(2, 72)])
    graphs = [{"tail": edges[:, 0] + 1, "head": edges[:, 1] + 1} for edges in (chain, np.vstack([chain, star]))]
    text = lines(GRAPH.format(manifold))
    module = hadvi.parse(text, params={"D": along(lengths), **graphs[0]}).compile(target=target)
    for graph, is_sparse in zip(graphs, (True, False), strict=True):
        result = module.solve(params=graph, verbose=True)
        differences = np.eye(n)[graph["tail"] - 1] - np.eye(n)[graph["head"] - 1]
        assert close(result.x, along(np.linalg.solve(np.eye(n) + 1e4 * differences.T @ differences, lengths)), 1e-8)
        assert bool(re.search("sparse|banded", "".join(capsys.readouterr()))) == is_sparse
