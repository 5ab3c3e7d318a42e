"""Every method on every kind of geometry, and the counts that the papers print."""

import numpy as np
import pytest

import hadvi
from hadvi.compiler.methods.catalogue import NAMES
from support import EXAMPLES, HALF_PLANE, LINE, ROOT, SADDLE, close, problem, solver

# The field pulls toward a point inside the set, so that point is the solution. The first steps hit the boundary.
PULLED = {
    "orthant": (
        "size n = 20; point x in positive(n); field 1.5*x*ln(x/2); constraint 1.5 <= x <= 30; start 25",
        np.full(20, 2.0),
    ),
    "hyperboloid": (
        "point p in hyperboloid(2); field -1.5*logmap(p, [0.75, 0, 1.25]); constraint p[3] <= 1.3; "
        "start [0, -1, sqrt(2)]",
        [0.75, 0, 1.25],
    ),
    "half-plane": (f"{HALF_PLANE}; minimize 0.75*dist([x, y], [1, 2])^2; constraint x <= 1.1; start [-2, 1]", [1, 2]),
    "spd": (
        "point X in spd(2); field -logmap(X, [[2, 1], [1, 2]]); constraint dist(X, eye(2)) <= 1.2; start diag(1, 0.4)",
        [[2, 1], [1, 2]],
    ),
    "product": (
        "point p in poincare_ball(2); point t in euclidean(1); minimize 0.75*(dist(p, [0.3, 0])^2 + (t[1] - 1)^2); "
        "constraint t <= 1.1; start p: [0, 0.5]; start t: -1",
        [0.3, 0, 1],
    ),
    "numerical": (f"{SADDLE}; field [x - 0.2, y - 0.1]; start [0.3, 0.3]", [0.2, 0.1]),
}


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("name", PULLED)
def test_reaches_the_known_solution(name, method):
    text, wanted = PULLED[name]
    module = solver(text, method, **({"step": 0.3} if method in ("tseng_fixed", "extragradient") else {}))
    tolerance = 1e-3 if name == "numerical" or method == "halpern" else 1e-8
    result = module.solve(tol=tolerance)
    assert result.status == "converged"
    assert close(result.x, wanted, 5 * tolerance)
    assert close(module.residual(result.x), result.residual, 1e-11)


def counts(example, method, starts, **options):
    loaded = hadvi.load(ROOT / "examples" / f"{example}.vip")
    return [loaded.solve(start, method=method, options=options).nit for start in starts]


@pytest.mark.parametrize(
    ("beta", "printed"), [(0.8, [14, 14, 15, 15, 15]), (0.9, [12] * 5), (1, [10] * 5), (1.2, [6] * 5), (1.3, [4] * 5)]
)
def test_table_1_of_tan_chen_li_and_ou(beta, printed):
    assert counts("tan_chen_2", "projection_contraction", [20, 40, 60, 80, 100], beta=beta) == printed


def test_table_2_of_tan_chen_li_and_ou():
    assert counts("tan_chen_1", "subgradient_extragradient_2", [50, 90], beta=1.3) == [3, 4]
    assert counts("tan_chen_1", "halfspace_contraction", [50, 90], beta=1.3) == [3, 5]
    assert counts("tan_chen_1", "projection_contraction", [50, 90], beta=1.3) == [19, 20]
    assert counts("tan_chen_1", "tseng", [50, 90]) == [20, 19]
    assert counts("tan_chen_2", "tseng", [50, 90]) == [45, 46]


def test_table_2_of_yao_jin_and_zhao():
    assert counts("yao_2", "korpelevich", [6.1, 6.9]) == [21, 21]


def test_tseng_follows_its_recurrence_with_the_true_transport():
    x, iterates = 2.5, [2.5]
    for _ in range(4):
        y = max(x * np.exp(-0.4 * np.log(x) ** 3), 1.5)
        x = y * np.exp(0.4 * (np.log(x) ** 3 - np.log(y) ** 3))
        iterates.append(x)
    module = solver(f"{LINE}; field x*ln(x)^3; constraint x >= 1.5; method tseng_fixed(step = 0.4)")
    assert close(module.solve(2.5, max_iter=4, history=True).history.x[:, 0], iterates)


def test_the_implicit_step_solves_its_inequality_on_a_curved_space():
    module = solver(
        "point p in hyperboloid(2); field [-p[2], p[1], 0]; constraint dist(p, [1, 0, sqrt(2)]) <= 0.6", "tseng"
    )
    model, x, step = module.Model(None), module.project([2, 2, 3]), 0.9
    u, v = model.to_model(x), step * np.array([-x[1], x[0]])
    y = model.from_model(*model.settle(*u, *v, *model.project(*model.exp(*u, *-v))))
    normal = module.log(y, x) - module.transport(x, y, step * module.field(x))
    outward = -module.log(y, [1, 0, np.sqrt(2)])
    assert close(normal / np.sqrt(module.inner(y, normal, normal)), outward / 0.6, 1e-9)
    assert module.dist(y, module.project(module.exp(x, -step * module.field(x)))) > 1e-3


def test_halpern_reaches_the_solution_nearest_its_anchor():
    module = solver("coordinates x, y; field [0, y - 1]; start [5, 1]", "halpern", weight="1/(k + 2)")
    assert close(module.solve(options={"anchor": [-2, 1]}, tol=1e-5).x, [-2, 1], 0.02)


def test_a_sequence_may_be_a_function():
    result = problem("coordinates x; field x; start 1").solve(
        method="tseng_fixed", options={"step": lambda k: 1 / (k + 2)}, max_iter=2
    )
    assert close(result.x, [(1 - 1 / 2 + 1 / 4) * (1 - 1 / 3 + 1 / 9)])


def test_no_field_value_is_computed_twice():
    result = solver("coordinates x, y; field [x + y^3, y - x]; start [1, 1]", "tseng").solve()
    assert result.nfev == 2 * result.nit + 1


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_converges(path):
    result = hadvi.load(path).solve()
    assert result.status == "converged"
    assert not [warning for warning in result.warnings if "a prox step is a local" not in warning]
