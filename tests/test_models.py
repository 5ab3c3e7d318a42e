"""Blocks, families, indices and several points, each against an answer that is found without hadvi."""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
import scipy.special

import hadvi
from support import ROOT, close, lines, problem, refusal, solver

RANDOM = np.random.default_rng(0)


def example(name):
    loaded = hadvi.load(ROOT / f"examples/{name}.vip")
    return loaded.solve(), {p.symbol.name: p.default for p in loaded._analysis.problem.parameters}


def test_transport_has_the_prices_of_the_linear_programme():
    result, data = example("transport")
    rows = np.vstack([np.kron(np.eye(3), np.ones(4)), -np.kron(np.ones(3), np.eye(4))])
    best = scipy.optimize.linprog(data["cost"].ravel(), rows, [100, 110, 80, -70, -60, -90, -50])
    assert close(result.x, best.x.reshape(3, 4), 1e-7)
    assert close(result.values["bill"], best.fun, 1e-9)
    assert close(np.concatenate(list(result.multipliers.values())), -best.ineqlin.marginals, 1e-7)


def test_the_forces_of_contact_hold_the_membrane():
    result, _ = example("obstacle")
    u, force = np.pad(result.x, 1), result.multipliers["contact"]
    laplacian = (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * result.x) * 16**2
    offsets = (np.arange(1, 16) / 16 - 0.5) ** 2
    gap = result.x - 0.3 + 4 * np.add.outer(offsets, offsets)
    assert close(force, 4 - laplacian, 1e-6)
    assert close(np.minimum(force, gap), 0, 1e-8)


def test_no_driver_has_a_quicker_route():
    result, data = example("traffic")
    ends = (data["tail"].astype(int) - 1, data["head"].astype(int) - 1)
    quickest = scipy.sparse.csgraph.dijkstra(scipy.sparse.csr_matrix((result.values["time"], ends), (6, 6)), indices=0)
    assert close(result.multipliers["arrival"], quickest[1:], 1e-7)
    assert close(result.values["hours"], quickest @ [0, 0, 300, 0, 900, 1500] / 60, 1e-7)


def test_the_logarithms_at_the_mean_cancel():
    result, data = example("covariances")
    spectra = [scipy.linalg.eigh(matrix, result.x) for matrix in data["C"].transpose(2, 0, 1)]
    assert close(sum((vectors * np.log(values)) @ vectors.T for values, vectors in spectra), 0, 1e-6)
    assert close(result.values["distances"], [np.linalg.norm(np.log(values)) for values, _ in spectra], 1e-9)


V, M = np.array([2.0, 0, -1, 3]), np.array([[1.0, 2, 3], [4, 5, 7]])
VALUES = {
    "v[2..3]": V[1:3],
    "v[2:]": V[1:],
    "M[:, 2]": M[:, 1],
    "M[1:2, [3, 1]]": M[:, [2, 0]],
    "v[[4, 4, 1]]": V[[3, 3, 0]],
    "[v[mod(i, 4) + 1] for i in 1:4]": np.roll(V, -1),
    "[floor(i/49) + ceil(-i/2) + mod(-i, 3) for i in 48..50]": [-24, -21, -23],
    "[10*i + j for i in 1..3 for j in i..3 if i + j != 4]": [11, 12, 23, 33],
    "[sum(v[1..i - 1]) for i in 1..4]": [0, 2, 2, 1],
    "max(v[i] for i in 1..4 if v[i] < 1)": 0,
    "1./M + 2.^M .- M .* M": 1 / M + 2**M - M * M,
    "max.(M, 3) + square.(M)": np.maximum(M, 3) + M * M,
    "kron(M, transpose(M))": np.kron(M, M.T),
    "concat(1, v, concat(M))": [1, *V, *M.ravel()],
    "cumsum(v) + prod(M)": np.cumsum(V) + M.prod(),
    "logsumexp(1000*v)": 3000,
    "length(M) + 10*length(M, 2)": 32,
}


def test_the_value_of_each_form():
    outputs = "".join(f"; output y{i} = {text}" for i, text in enumerate(VALUES))
    text = f"param v = {V.tolist()}; param M = {M.tolist()}; let square(t) = t^2; coordinates x; field x{outputs}"
    values = problem(text).solve().values
    for i, (text, wanted) in enumerate(VALUES.items()):
        np.testing.assert_allclose(values[f"y{i}"], wanted, rtol=1e-14, err_msg=text)


@pytest.mark.parametrize("length", ["let n = 4", "size n = 15"])
def test_reductions_over_ranges_that_change_along_a_loop(length):
    forms = {
        "prod(x[1..i - 1])": lambda x, i: x[:i].prod(),
        "prod(1 + x[j] for j in i + 1..n)": lambda x, i: (1 + x[i + 1 :]).prod(),
        "max(-x[max(i - 2, 1)..min(i + 1, n)])": lambda x, i: (-x[max(i - 2, 0) : i + 2]).max(),
        "min(x[1..ceil(i/2)])": lambda x, i: x[: i // 2 + 1].min(),
        "logsumexp(x[i:])": lambda x, i: scipy.special.logsumexp(x[i:]),
    }
    module = solver(f"{length}; coordinates x[n]; field [{' + '.join(forms)} for i in 1..n]", "tseng")
    x = 0.5 + RANDOM.random(int(length.split()[-1]))
    assert close(module.field(x), [sum(form(x, i) for form in forms.values()) for i in range(len(x))])


def test_a_window_inside_a_loop_that_may_be_empty(target):
    text = "size n = 2; coordinates x[n]; field x + sum(x[i]*x[j] for i in 3..n for j in max(i - 3, 1)..min(i + 1, n))"
    field = problem(text).compile("tseng", target=target).field
    assert close(field([1, 2]), [1, 2])
    assert close(field([1, 2, 3], params={"n": 3}), [19, 20, 21])


def test_the_gradients_of_long_reductions():
    field = solver("size n = 20; coordinates x[n]; minimize prod(x) + logsumexp(x) + sum(cumsum(x)^2)/2", "tseng").field
    for x in (np.linspace(0, 2, 20), np.r_[900.0, np.zeros(19)]):
        others = [np.delete(x, i).prod() for i in range(20)]
        assert close(field(x), others + scipy.special.softmax(x) + np.cumsum(np.cumsum(x)[::-1])[::-1])


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("field x - [0, 9]; constraint c: 1 <= x <= 4", [-1, 5]),
        ("field x - [0, 9]; constraint c: 4 >= 2*x >= 1", [-0.25, 3.5]),
        ("field x - [3, 4]; constraint c: 2*norm(x) <= 2", 2),
        ("field x - [3, -4]; constraint c: abs(x) <= 1", [2, 3]),
        ("field x - [3, 4]; constraint c: 1 == sum(x)", -3),
        ("field x - 3; constraint c: x[1] <= i for i in 1..3", [2, 0, 0]),
        ("field x - 3; constraint c: x[i] + x[j] <= i for i in 1..2 for j in 1..2 if i != j", [[0, 2.5], [0, 0]]),
        ("domain x > 0; metric diag(1/x^2); maximize sum(ln(x)); constraint c: x <= [2, 4]", [1 / 2, 1 / 4]),
    ],
)
def test_multipliers_are_those_of_the_constraint_as_written(text, wanted):
    assert close(problem(f"coordinates x[2]; {text}").solve().multipliers["c"], wanted, 1e-7)


def test_bounds_through_data_share_a_coordinate():
    text = "param at = [3, 17, 3]; coordinates x[20]; field x - 5; constraint c: x[at] <= [1, 2, 1]"
    result = problem(text).solve()
    assert close(result.x, np.where(np.arange(1, 21) == 3, 1, np.where(np.arange(1, 21) == 17, 2, 5)), 1e-8)
    first, second, third = result.multipliers["c"]
    assert close([first + third, second, min(first, third, 0)], [4, 3, 0], 1e-7)


@pytest.mark.parametrize(
    ("text", "points", "distance"),
    [
        ("coordinates x[2], y; domain y > 0; metric 1/y^2", ([0, 0, 1], [0, 0, np.e]), 1),
        (
            "coordinates m[2], s; domain s > 0; metric m: 1/s^2; metric s: 1/s^2",
            ([0, 0, 1], [0, 1, 1]),
            np.arccosh(1.5),
        ),
        ("coordinates a; coordinates b; metric b: 4", ([0, 0], [3, 2]), 5),
        ("size n = 2; coordinates X[n, 2]; domain X > 0; metric X: 1 ./ X .^ 2", (1, np.full((2, 2), np.e)), 2),
    ],
)
def test_metrics_of_blocks(text, points, distance):
    assert close(solver(f"{text}; minimize 0", "tseng").dist(*points), distance)


def test_a_chordal_objective_on_two_half_planes():
    text = "coordinates x[2], y[2]; domain y > 0; metric x: 1/y^2; metric y: 1/y^2; minimize sum((x - 1)^2 + (y - 2)^2)"
    assert close(problem(text).solve().x, [1, 1, 2, 2], 1e-7)


def test_a_block_without_a_start_gets_a_default():
    text = "coordinates a, s; domain s > 0; metric s: 1/s^2; minimize (a - 1)^2 + ln(s)^2; start a: 7"
    assert close(problem(text).solve(history=True).history.x[0], [7, 1])


def test_each_firm_controls_a_row():
    text = """size f = 3; coordinates q[f, 2]; constraint q >= 0
    player q[i, :] maximizes sum(([12, 20][k] - sum(q[:, k]) - i)*q[i, k] for k in 1..2) for i in 1..f"""
    assert close(problem(text).solve().x, [[(a + 6) / 4 - i for a in (12, 20)] for i in (1, 2, 3)], 1e-7)


@pytest.mark.parametrize("manifold", ["hyperboloid", "spd"])
def test_a_path_between_pinned_points_is_a_geodesic(manifold):
    text = f"""param a = 0; param b = 0; point p[5] in {manifold}(2); constraint p[1] == a; constraint p[5] == b
    minimize sum(dist(p[i], p[i + 1])^2 for i in 1..4)"""
    (a, b), one = on(manifold, 2), solver(f"point p in {manifold}(2); minimize 0", "tseng")
    path = hadvi.parse(lines(text), params={"a": a, "b": b}).solve().x
    assert close(path, [one.exp(a, t * one.log(a, b)) for t in np.linspace(0, 1, 5)], 1e-7)


def on(manifold, count):
    v = RANDOM.standard_normal((count, 2))
    if manifold == "spd":
        return np.array([np.outer(row, row) + np.eye(2) for row in v])
    lifted = np.c_[v, np.sqrt(1 + (v * v).sum(axis=1))]
    return {"hyperboloid": lifted, "poincare_ball": v / (1 + lifted[:, 2:]), "euclidean": v}.get(manifold, np.exp(v))


@pytest.mark.parametrize(
    ("manifold", "target"),
    [
        *(
            (name, "numpy")
            for name in ("euclidean", "positive", "hyperboloid", "poincare_ball", "upper_half_space", "spd")
        ),
        ("hyperboloid", "c"),
    ],
)
def test_several_points_move_as_each_does_alone(manifold, target, quick_builds):
    text = f"param to = [2, 3, 1, 1]; point p[length(to)] in {manifold}(2)"
    text += "; minimize sum(dist(p[i], p[to[i]])^2 for i in 1..length(to))/2"
    many, one = problem(text).compile("tseng", target=target), solver(f"point p in {manifold}(2); minimize 0", "tseng")
    x, y, z = (on(manifold, 4) for _ in range(3))
    v = np.array(list(map(one.log, x, y)))
    assert close(many.log(x, y), v, 1e-11)
    assert close(many.exp(x, v), y, 1e-10)
    assert close(many.transport(x, z, v), list(map(one.transport, x, z, v)), 1e-10)
    assert close(many.dist(x, y), np.linalg.norm(list(map(one.dist, x, y))))
    field = np.zeros_like(x)
    for i, j in enumerate([1, 2, 0, 0]):
        field[i], field[j] = field[i] - one.log(x[i], x[j]), field[j] - one.log(x[j], x[i])
    assert close(many.field(x), field, 1e-10)


def test_the_code_does_not_grow_with_the_points_or_the_constraints():
    def length(text):
        return problem(text).compile("tseng").source.split("# What follows is")[0].split("class Model")[1].count("\n")

    points = "point p[{}] in spd(2); minimize sum(dist(p[i], i*eye(2))^2 for i in 1..{})"
    assert length(points.format(40, 40)) == length(points.format(4000, 4000))
    rows = [f"; constraint x[{i}] + 2*x[{i * i % 97 + 1}] <= {i % 7}" for i in range(1, 200)]
    assert length("coordinates x[200]; field x" + "".join(rows[:50])) == length(
        "coordinates x[200]; field x" + "".join(rows)
    )


@pytest.mark.parametrize(("beside", "is_table"), [("1/(i + j)", True), ("-1 if abs(i - j) == 1 else 0", False)])
def test_a_diagonal_is_split_off_only_if_no_table_remains(beside, is_table):
    text = f"size n = 50; coordinates x[n]; field [[2 if i == j else {beside} for j in 1..n] for i in 1..n] @ x"
    kept = vars(solver(text, "tseng").Model(None)).values()
    assert [value.dtype for value in kept if np.shape(value) == (50, 50)] == [float] * is_table


def written_out(n):
    """A field with a different number of terms in each entry, and its matrix."""
    matrix = 9 * np.eye(n) + RANDOM.integers(-2, 3, (n, n)) * (RANDOM.random((n, n)) < 3 / n)
    rows = (" + ".join(f"{row[j]:g}*x{j}" for j in np.flatnonzero(row)).replace("+ -", "- ") for row in matrix)
    fields = "".join(f"; field x{i}: {row} - {i}" for i, row in enumerate(rows))
    return f"coordinates {', '.join(f'x{i}' for i in range(n))}{fields}", matrix


def test_many_scalars_keep_their_names_and_their_labels():
    text, matrix = written_out(60)
    result = problem(text + "".join(f"; constraint c{i}: x{i} <= {i % 5}" for i in range(60))).solve()
    x, forces = (np.array(list(table.values())) for table in (result.values, result.multipliers))
    assert list(result.values) == [f"x{i}" for i in range(60)]
    assert close(matrix @ x - np.arange(60) + forces, 0, 1e-7)
    assert close(np.minimum(forces, np.arange(60) % 5 - x), 0, 1e-7)


def test_many_players_each_with_a_metric():
    n, total = 30, " + ".join(f"q{i}" for i in range(30))
    own = "coordinates q{0}; domain q{0} > 0; metric q{0}: 1/q{0}^2; "
    costs = 1 + np.arange(n) % 3
    players = (f"; player q{i} maximizes q{i}*(100 - total - {cost})" for i, cost in enumerate(costs))
    text = f"{''.join(map(own.format, range(n)))}let total = {total}{''.join(players)}"
    assert close(problem(text).solve().x, (100 + costs.sum()) / (n + 1) - costs, 1e-7)


@pytest.mark.parametrize("count", [30, 300])
def test_a_certificate_says_how_many_constraints_were_read(count):
    text = f"coordinates x[{count}]" + "".join(f"; constraint x[{i}] <= {i % 5}" for i in range(1, count + 1))
    certificate = json.loads(json.dumps(problem(f"{text}; claim hadamard").verify().certificate()))
    assert certificate.get("rolled", False) == (count > 200)
    assert problem(f"{text}; claim hadamard").check(certificate)[0].verdict == "proved"


def test_a_claim_reads_sparse_data():
    text = "param A = eye(2); coordinates x[length(A)]; field 3*x + A @ x; claim lipschitz 4; claim strongly monotone 3"
    verdicts = hadvi.parse(lines(text), params={"A": scipy.sparse.eye(15, k=1)}).verify()
    assert [each.verdict for each in verdicts] == ["proved", "refuted"]


def test_sparse_data_stay_sparse_and_follow_their_replacement():
    text = "param A = eye(2); param b = [1, 1]; coordinates x[length(b)]; minimize sum((A @ x - b)^2)"
    n = 60_000  # a dense matrix would take 29 GB
    matrix = scipy.sparse.diags([np.full(n, 3.0), np.ones(n - 1)], [0, 1])
    assert close(problem(text).solve(params={"A": matrix, "b": matrix @ np.arange(n) / n}).x, np.arange(n) / n, 1e-7)


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("param h = [2, 7]; coordinates x[2]; field x[h]", "3:9", "it can be 7"),
        ("param h = [0, 1]; coordinates x[2]; field x[h]", "3:9", "count from 0"),
        ("param h = [1.5, 1]; coordinates x[2]; field x[h]", "3:9", "whole number"),
        ("param h = 1 in [1, 2]; coordinates x[2]; field x[h]*x", "3:9", "no range"),
        ("size n = 20; coordinates x[n]; field x[2..n + 1]", "3:9", "it can be 21"),
        ("param c = [1, 0]; coordinates x[2]; field x - c ./ c", "3:11", "in entry 2, where it is 0/0"),
        ("coordinates x[3]; field x[3..2]", "2:7", "empty"),
        ("size n = 20; coordinates x[n]; field [cumsum(x[1..i])[1] for i in 1..n]", "3:8", "reduce such a slice"),
        ("size n = 20; coordinates x[n]; field [max(x[1..i - 1]) for i in 1..n]", "3:8", "has no value"),
        ("size n = 20; coordinates x[n]; field [x[i] for i in 1..n if i > 2]", "3:8", "depend on a test"),
        ("coordinates x; field floor(x)", "2:7", "cannot take the coordinates"),
        ("coordinates X[2, 2]; field X*X", "2:8", "'.*'"),
        ("coordinates x[2], y[2]; field x: x", "2:10", "no part for 'y'"),
        ("coordinates x; field x; constraint c: x >= 0; constraint c: x <= 1", "4:12", "line 3"),
        ("coordinates x; field x; constraint c: x >= 0, x <= 1", "3:12", "only one comparison"),
        ("coordinates x; field x; output x = 1", "3:8", "already declared"),
        ("coordinates x; point p in spd(2); coordinates y; metric 1/y^2", "4:8", "coordinates first"),
        ("coordinates x[40]; field x" + "".join(f"; constraint x[{i}] <= 1" for i in range(2, 42)), "42:14", "41"),
    ],
)
def test_mistake(text, place, words):
    message = refusal(text)
    assert f":{place}: error" in message
    assert words in message


def test_new_data_and_sizes_are_checked(target):
    text = "param h = [2, 1, 3]; size n = 3; coordinates x[n]; field x - x[h[1]]/2; constraint x[3..n] <= x[1..n - 2]"
    module = problem(text).compile("tseng", target=target)
    for params, words in (
        ({"h": [4, 1, 1]}, "out of range"),
        ({"h": 1.5}, "whole number"),
        ({"n": 1, "h": 1}, "too small"),
    ):
        with pytest.raises(ValueError, match=words):
            module.solve(params=params)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "coordinates x, y; field [x - 1, x/y]; start 0; method tseng",
            "line 2: 'x/y' has no value in entry 2, where it is 0/0",
        ),
        ("coordinates x[3]; field ln(x) + 3; start 1; method extragradient(step = 5)", "entry 1, where it is ln(-14)"),
        (
            "coordinates X[4, 5]; field ln.(X); start [[7.5 - i - j for j in 1..5] for i in 1..4]; method tseng",
            "(3, 5)",
        ),
        ("coordinates x[2]; minimize sum(sqrt(x[i]) for i in 1..2); start [1, 0]; method tseng", "slope for i = 2"),
        ("coordinates x; field sqrt(x) + 1; start 1", "edge of where the field has a value; beyond it, on line 2"),
        ("coordinates x; field exp(x); start 1000", "the field of line 2"),
    ],
)
def test_a_field_without_a_value_is_named(text, words, quick_builds):
    for target in ["numpy", "c"] if "0/0" in words else ["numpy"]:
        assert words in problem(text).solve(target=target).message


def test_the_new_forms_are_typeset():
    text = """param w = [1, 2]; coordinates X[2, 3]; point p[2] in spd(2); metric X: 2
    maximize sum(w[a]*sum(X[a, :] .* X[1, 1:3]) for a in 1..2 if w[a] > 1) - sum(exp.(X .^ 2))
    constraint cap: X[i, 1] <= floor(i/2) for i in 1..2; output total = prod(w[a] for a in 1..2)"""
    shown = hadvi.parse(lines(text))._repr_markdown_()
    wanted = [
        r"2 \times 3",
        "Maximise",
        r"\sum_{a = 1,\; {w}_{a} \gt 1}^{2}",
        r"\odot",
        r"\mathrm{cap}",
        r"\lfloor",
        "g_{X}",
    ]
    assert not [part for part in wanted if part not in shown]


def test_special_functions_take_a_slice_of_changing_length():
    module = solver("size n = 20; coordinates x[n]; field [sum(erf(x[1..i]) + polygamma(1, x[1..i])) for i in 1..n]")
    x = np.linspace(0.5, 2, 20)
    assert close(module.field(x), np.cumsum(scipy.special.erf(x) + scipy.special.polygamma(1, x)))
