"""Linear, quadratic and nonlinear programmes from applications, each against an answer that is found another way."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse

import hadvi
from support import close, lines

STANDARD_FORM = "param A = 0; param b = 0; param c = 0; size n = length(c); coordinates x[n]; minimize dot(c, x); "
STANDARD_FORM += "constraint x >= 0, A @ x == b"


def compiled(text, target="numpy", **params):
    return hadvi.parse(lines(text), params=params).compile(target=target)


def standard_form(m=60, n=160):
    """Feasible and bounded, with some columns that are in no row."""
    random = np.random.default_rng(0)
    A = random.standard_normal((m, n)) * (random.random((m, n)) < 0.04) + np.eye(m, n)
    return A, A @ (random.random(n) * (random.random(n) < 0.5)), random.random(n)


def test_a_transport_problem_has_far_more_unknowns_than_rows():
    random = np.random.default_rng(0)
    cost, demand = 1000 * random.random((50, 100)), random.uniform(10, 100, 100)
    text = """param cost = 0; param demand = 0; coordinates X[50, 100]; minimize sum(cost .* X); constraint X >= 0
    constraint sum(X[i, :]) <= 120 for i in 1..50; constraint sum(X[:, j]) >= demand[j] for j in 1..100"""
    result = compiled(text, cost=cost, demand=demand).solve(max_iter=40)
    rows = scipy.sparse.vstack(
        [scipy.sparse.kron(np.eye(50), np.ones(100)), -scipy.sparse.kron(np.ones(50), np.eye(100))]
    )
    best = scipy.optimize.linprog(cost.ravel(), rows, np.append(np.full(50, 120), -demand))
    assert result.success
    assert close(result.x.ravel(), best.x, 1e-8)


def test_a_linear_programme_is_solved_or_found_unbounded_or_empty(target):
    A, b, c = standard_form()
    module = compiled(STANDARD_FORM, target, A=A, b=b, c=c)
    rows, columns = (10 ** np.random.default_rng(1).uniform(-3, 3, length) for length in A.shape)
    best = scipy.optimize.linprog(c, A_eq=A, b_eq=b).fun
    scaled = module.solve(params={"A": rows[:, None] * A * columns, "b": rows * b, "c": c * columns}, max_iter=60)
    assert scaled.success
    assert c * columns @ scaled.x == pytest.approx(best, rel=1e-9)
    unbounded = module.solve(params={"c": -c}, max_iter=100)
    assert (unbounded.status, "no solution" in unbounded.message) == ("diverged", True)
    with pytest.raises(ArithmeticError, match="no point in common"):
        module.project(c, params={"A": np.vstack([A, np.ones(len(c))]), "b": np.append(b, 1.0)})


def test_a_vertex_may_lie_on_far_more_rows_than_fix_it():
    text = "param A = 0; param b = 0; param c = 0; coordinates x[30]; minimize dot(c, x); constraint A @ x <= b"
    module = None
    for seed in range(40):
        random = np.random.default_rng(seed)
        A, vertex = random.standard_normal((90, 30)), random.standard_normal(30)
        params = {"A": A, "b": A @ vertex + (np.arange(90) >= 60), "c": -random.random(60) @ A[:60]}
        module = module or compiled(text, **params)
        result = module.solve(params=params, max_iter=30)
        assert result.success
        assert close(result.x, vertex, 1e-10)


def test_an_empty_polyhedron_is_refused_with_its_certificate():
    A, b, c = standard_form()
    with pytest.raises(hadvi.InputError, match="the set is empty"):
        compiled(f"{STANDARD_FORM}, sum(x) <= 1", A=A, b=b, c=c)


def test_the_projection_follows_a_long_chain_of_equations(target):
    n, efficiency = 168, 0.9
    text = f"""size n = {n}; coordinates c[n], d[n], s[n + 1]; minimize dot(c, c) + dot(d, d) + dot(s, s)
    constraint 0 <= c <= 250, 0 <= d <= 250, 0 <= s <= 1000, s[1] == 500
    constraint s[t + 1] == s[t] + {efficiency}*c[t] - d[t]/{efficiency} for t in 1..n"""
    module = compiled(text, target)
    nearest = module.project(np.zeros(3 * n + 1))
    assert close(nearest, module.solve().x, 1e-7)
    charged, drawn, stored = np.split(nearest, [n, 2 * n])
    assert close(np.diff(stored), efficiency * charged - drawn / efficiency, 1e-9)


def test_an_entropy_keeps_its_answer_just_inside_the_bounds(target):
    n, softness = 30, 0.01
    cost = np.random.default_rng(0).random((n, n))
    text = f"""param C = 0; size n = {n}; coordinates X[n, n]; minimize sum(C .* X) + {softness}*sum(X .* ln.(X))
    constraint X >= 0; constraint sum(X[i, :]) == 1 for i in 1..n; constraint sum(X[:, i]) == 1 for i in 1..n"""
    result, sinkhorn = compiled(text, target, C=cost).solve(max_iter=60), np.exp(-cost / softness)
    for _ in range(20_000):
        sinkhorn = (sinkhorn / sinkhorn.sum(0)).T
    assert result.success
    assert np.abs(result.x - sinkhorn).max() < 1e-6
    assert result.x.min() > 0


def test_a_growth_model_with_a_fixed_first_stock():
    n, share = 200, 0.3 * 0.95
    text = f"""size n = {n}; coordinates c[n], k[n + 1]; maximize sum(0.95^(t - 1)*ln(c[t]) for t in 1..n); start 0.1
    constraint c >= 0.0001, k >= 0, k[1] == 0.1; constraint c[t] + k[t + 1] <= k[t]^0.3 for t in 1..n"""
    stocks = [0.1]
    for left in range(n, 0, -1):
        stocks.append(share * (1 - share ** (left - 1)) / (1 - share**left) * stocks[-1] ** 0.3)
    assert close(compiled(text).solve(max_iter=40).values["k"], stocks, 1e-8)


def test_a_ratio_that_is_only_pseudoconcave():
    random = np.random.default_rng(0)
    root, gains = random.standard_normal((260, 200)) / 100, random.normal(5e-4, 5e-4, 200)
    text = "param R = 0; param g = 0; coordinates w[200]; maximize dot(g, w)/sqrt(dot(R @ w, R @ w)); "
    result = compiled(text + "constraint w >= 0, sum(w) == 1", R=root, g=gains).solve(max_iter=100)
    best = scipy.optimize.nnls(root, np.linalg.lstsq(root.T, gains, rcond=None)[0])[0]
    assert result.success
    assert close(result.x, best / best.sum(), 1e-7)


def test_a_matrix_of_low_rank_needs_a_deeper_start():
    random = np.random.default_rng(0)
    samples = random.standard_normal((2000, 30))
    Z = samples * np.sign(samples[:, :1] + 0.5 * random.standard_normal((2000, 1)))
    text = "param Z = 0; coordinates a[2000]; let w = transpose(Z) @ a; minimize dot(w, w)/2 - sum(a); "
    result = compiled(text + "constraint 0 <= a <= 1", Z=Z).solve(max_iter=80)
    w = Z.T @ result.x
    assert result.success
    assert w @ w + np.maximum(1 - Z @ w, 0).sum() == pytest.approx(result.x.sum(), rel=1e-9)  # no duality gap


def test_a_long_horizon_of_small_matrices_is_sparse():
    text = """size N = 500; let A = [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0.1, 1]]; coordinates X[N + 1, 3], U[N, 3]
    minimize sum(X .^ 2) + sum(U .^ 2); constraint X[1, :] == [1, 2, 3]
    constraint X[t + 1, :] == A @ X[t, :] + U[t, :] for t in 1..N"""
    A, told = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0.1, 1]]), []
    result = compiled(text).solve(verbose=told.append)
    riccati = scipy.linalg.solve_discrete_are(A, *[np.eye(3)] * 3)
    assert "exact entries" in told[0]
    assert result.x @ result.x == pytest.approx([1, 2, 3] @ riccati @ [1, 2, 3], rel=1e-9)


def test_an_answer_is_a_warm_start_after_a_small_change_in_the_rows():
    A, b, c = standard_form()
    module = compiled(STANDARD_FORM.replace("dot(c, x)", "dot(c, x) + dot(x, x)"), A=A, b=b, c=c)
    cold, warm = (module.solve(start, params={"b": 1.001 * b}) for start in (None, module.solve().x))
    assert warm.nit <= 4
    assert close(warm.x, cold.x, 1e-9)


@pytest.mark.parametrize("constraint", ["", "; constraint x >= 0, x[1] == x[n]"])
def test_rounding_excuses_nothing_far_out_on_a_ray(constraint):
    text = f"size n = 20; coordinates x[n]; minimize sum((x[i + 1] - x[i])^2 for i in 1..n - 1) - x[1]{constraint}"
    module = compiled(text)
    assert not any(module.solve(params={"n": n}, max_iter=300).success for n in (7, 20, 100))
    assert module.solve().status == "diverged"


@pytest.mark.parametrize("n", [7, 30])
def test_a_step_does_not_leap_over_a_well(n):
    centre = np.linspace(-1, 3, n)
    text = "param c = 0; size n = length(c); coordinates x[n]; minimize -exp(-sum((x - c)^2)/n); constraint x >= 0"
    result = compiled(text, c=centre).solve()
    assert result.success
    assert close(result.x, np.maximum(centre, 0), 1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        "minimize -exp(-sum((x - c)^2)/s); constraint x >= 0, dot(x, x) + x[1]^4 <= far^2",
        "field (x - c)*exp(-sum((x - c)^2)/s); constraint x >= 0, sum(x) <= far",
        "field (x - c)/(1 + sum((x - c)^2)/s)^8; constraint x >= 0, dot(x, x) + x[1]^4 <= far^2",
        "field (x - c)/(1 + sum((x - c)^2)/s)^8; constraint x >= 0",
    ],
)
def test_a_pseudomonotone_field_is_not_followed_onto_its_plateau(problem):
    text = f"param c = 0; param s = 1; param far = 100; size n = length(c); coordinates x[n]; {problem}"
    module = compiled(text, c=np.ones(9))
    for seed in range(12):
        random = np.random.default_rng(seed)
        centre = random.uniform(-1, 3, random.integers(7, 40))
        params = {"c": centre, "s": len(centre) * 10 ** random.uniform(-0.5, 1), "far": 10 ** random.uniform(2, 4)}
        result = module.solve(params=params)
        assert result.success
        assert close(result.x, np.maximum(centre, 0), 1e-6)


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-8])
def test_an_overshoot_within_a_loose_tolerance_is_no_plateau(tol):
    module = compiled("param c = 1; coordinates x; field exp(x) - exp(c); start 0")
    assert all(module.solve(params={"c": c}, tol=tol).success for c in (1e-9, 1e-3, 0.3, 2))


def test_a_step_does_not_climb_an_objective_to_shrink_its_gradient():
    centre = np.linspace(-4, 4, 12)
    text = "param c = 0; size n = length(c); coordinates x[n]; minimize sum(ln(1 + (x - c)^2))"
    result = compiled(text, c=centre).solve()
    assert result.success
    assert close(result.x, centre, 1e-6)


@pytest.mark.parametrize("size", [1e12, 1e20])
def test_a_programme_in_vast_units_is_not_taken_for_a_ray(size):
    text = f"coordinates x[8]; minimize -sum(i*x[i] for i in 1..8); constraint x >= 0, sum(x) + x[1] <= {size}"
    result = compiled(text).solve()
    assert result.success
    assert close(result.x / size, np.eye(8)[-1], 1e-12)


def test_a_field_that_is_zero_from_the_start_is_no_plateau():
    rows = "constraint y >= 0, sum(y) + y[1] == 10, y[2] >= y[3] + 1"
    result = compiled(f"coordinates x, y[8]; minimize exp(x) - x; {rows}").solve()
    assert result.success
    assert result.values["y"].sum() + result.values["y"][0] == pytest.approx(10)
