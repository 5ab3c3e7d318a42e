"""`auto` under constraints: sharp answers, dependent rows, real sizes, and problems that have no solution."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import hadvi
from benchmarks import awkward
from hadvi.compiler.analysis.convexity import is_plainly_convex
from hadvi.runtime.pivoting import pivoted
from support import close, lines, problem, solver, space

QP = (
    "size n = 2; size m = 1; param q = ones(n); param A = ones(m, n); param b = ones(m); coordinates x[n]; "
    "minimize sum(x^2)/2 + dot(q, x); constraint x >= 0; constraint rows: A @ x <= b"
)
NETWORK = (
    "param E = [[1], [-1]]; param supply = [1, -1]; param cost = [1]; coordinates flow[length(cost)]; "
    "field cost + flow^3; constraint flow >= 0, E @ flow == supply"
)
STRING = (
    "size n = 20; coordinates u[n]; constraint u >= -0.5; "
    "field [2*u[i] - (u[i - 1] if i > 1 else 0) - (u[i + 1] if i < n else 0) + 10/(n + 1)^2 for i in 1..n]"
)


def planted(n, m, seed=0):
    """The data of a QP, its solution, and the multipliers of its rows."""
    rng = np.random.default_rng(seed)
    x, y, A = np.maximum(rng.normal(size=n), 0), np.maximum(rng.normal(size=m) - 0.7, 0), rng.normal(size=(m, n))
    return {"n": n, "m": m, "q": (x == 0) - x - y @ A, "A": A, "b": A @ x + (y == 0)}, x, y


def test_an_answer_lies_exactly_on_its_bounds_and_a_warm_start_is_short(target):
    module, (params, x, y) = problem(QP).compile(target=target), planted(150, 90)
    result = module.solve(params=params)
    assert result.success
    assert close(result.x, x, 1e-10)
    assert np.array_equal(result.x == 0, x == 0)
    assert close(result.multipliers["rows"], y, 1e-9)
    assert np.array_equal(result.multipliers["rows"] == 0, y == 0)
    again = module.solve(result.x, params=params | {"q": params["q"] + 1e-4})
    assert again.success
    assert again.nit <= 2


def test_every_node_may_have_its_row(target):
    """On a ring, the flow splits so that both ways cost the same."""
    n = 2000
    ahead = scipy.sparse.eye(n, k=-1) + scipy.sparse.eye(n, k=n - 1) - scipy.sparse.eye(n)
    params = {"E": scipy.sparse.hstack([-ahead, ahead]), "supply": np.zeros(n), "cost": np.ones(2 * n)}
    params["supply"][[0, n // 4]] = 3, -3
    module = hadvi.parse(lines(NETWORK), params=params).compile(target=target)
    result = module.solve()
    short = scipy.optimize.brentq(lambda f: 1 + f**3 - 3 * (1 + (3 - f) ** 3), 0, 3, xtol=1e-14)
    assert result.success
    arcs = np.tile([n // 4, 3 * n // 4], 2)
    assert close(result.x, np.repeat([short, 0, 0, 3 - short], arcs), 1e-8)
    assert close(module.project(-np.ones(2 * n)), np.repeat([2.75, 0, 0, 0.25], arcs), 1e-8)


def test_iterations_hardly_grow_with_the_grid():
    coarse, fine = (solver(STRING).solve(params={"n": n}) for n in (300, 30_000))
    assert coarse.success
    assert fine.success
    assert fine.nit <= 2 * coarse.nit <= 50


def test_an_empty_set_is_called_so():
    params = planted(40, 2)[0] | {"A": np.outer([1, -1], np.ones(40)), "b": [1, -2]}
    with pytest.raises(ValueError, match=r"empty|no point"):
        solver(QP).solve(params=params)


def test_an_unbounded_problem_is_called_so():
    result = solver("coordinates x[40]; minimize -sum(x); constraint x >= 0, x[1] + x[2] <= x[3]").solve()
    assert not result.success
    assert "no solution" in result.message


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("coordinates x; minimize 1/x + x; constraint x >= -5; start 9", 1),
        ("coordinates x[20]; field 1/(3 - x)^2 - 1; start -40*ones(20)", 2),
        ("coordinates x[20]; minimize sum(sqrt(1e-6 + (x - 1)^2)); start 30*ones(20)", 1),
    ],
)
def test_a_step_neither_leaps_a_pole_nor_runs_away(text, wanted):
    result = solver(text).solve()
    assert result.success
    assert close(result.x, wanted, 1e-7)


def test_the_field_is_evaluated_only_within_the_bounds():
    module = solver(
        "size n = 9; coordinates x[n]; field exp(5*x) - [i^3 for i in 1..n]; constraint 0 <= x <= 1, sum(x) <= 4"
    )
    result = module.solve(7 * np.ones(9), history=True)
    assert result.success
    assert 0 <= result.history.x.min() <= result.history.x.max() <= 1


def test_verbose_says_what_was_chosen(capsys):
    solver(STRING).solve(params={"n": 500}, verbose=True)
    plan, *steps = "".join(capsys.readouterr()).splitlines()
    assert "an affine field with bounds" in plan
    assert "exact entries" in plan
    assert any("interior point, banded" in step for step in steps)
    assert "active set" in steps[-1]


def test_awkward_problems():
    problems = [awkward.awkward(seed) for seed in range(600)]
    sample = [each for each in problems if each.form == ("curved", "polyhedron", False)]
    assert {each.kind for each in sample} == set(awkward.KINDS)
    assert {awkward.outcome(each) for each in sample} == {"solved"}


@pytest.mark.parametrize("seed", range(8))
def test_pivoting_finds_the_planted_solution(seed):
    rng, n = np.random.default_rng(seed), 12
    root, skew = rng.normal(size=(2, n, n))
    matrix, side = root @ root.T + skew - skew.T, rng.integers(-1, 2, n)
    solution, start = np.where(side, side, rng.uniform(-1, 1, n)), rng.choice([-1.0, 0.0, 1.0], n)
    found = pivoted(matrix, start, matrix @ (start - solution) - side, -np.ones(n), np.ones(n), matrix.diagonal())
    assert close(found, solution, 1e-9)


def test_many_simplices_are_projected_onto_by_sorting():
    module = space("coordinates X[30, 7]; constraint X >= 0; constraint sum(X[i, j] for j in 1..7) == i for i in 1..30")
    point = 9 * np.random.default_rng(0).normal(size=(30, 7))
    for total, (row, got) in enumerate(zip(point, module.project(point), strict=True), 1):
        level = scipy.optimize.brentq(lambda t, row=row, total=total: np.maximum(row - t, 0).sum() - total, -99, 99)
        assert close(got, np.maximum(row - level, 0), 1e-10)


@pytest.mark.parametrize(
    ("constraint", "is_convex"),
    [
        ("sum(exp(x)) + norm(x - 1) <= 99", True),
        ("sum(ln(x)) >= -1", True),
        ("sum(x^4) + sum(abs(x - 1))/99 <= 1", True),
        ("sum(x^3) <= 1", False),
        ("sum(exp(x)) >= 9", False),
        ("(x[1]^2 - 1)^2 <= x[2]", False),
        ("sum(sqrt(x)) <= 1", False),
        ("sum(x^2) == 1", False),
    ],
)
def test_convexity_by_form(constraint, is_convex):
    analysis = problem(f"coordinates x[20]; minimize 0; constraint {constraint}")._analysis
    assert all(is_plainly_convex(piece, analysis.translator) for piece in analysis.feasible.pieces) == is_convex
