"""A file means what is written: an expression has a value only where each part that is evaluated has one."""

import math

import numpy as np
import pytest

import hadvi
from support import HALF_PLANE, close, lines, problem, refusal, solver

TARGETS = ["numpy", "c"]  # built with the optimiser, which must keep the meaning too


def field_of(text, target):
    return problem(f"{text}; method tseng").compile(target=target).field


@pytest.mark.parametrize(
    ("text", "inside", "value", "outside"),
    [
        ("coordinates x; field sqrt(x)^2", 4, [4], -1),
        ("coordinates x; field exp(ln(x - 1))", 3, [2], 1),
        ("coordinates x; field x + 0*asin(x)", 1, [1], 1.5),
        ("coordinates x; field (x^2 - x*x + x - 2)/(x - 2)", 3, [1], 2),
        ("coordinates x; let r = ln(x); field x + r - r", 2, [2], -2),
        ("coordinates x; let f(t) = t*(1/t); field f(x)", 2, [1], 0),
        ("coordinates x; minimize -ln(x)", 2, [-0.5], -2),
        ("coordinates x; minimize atanh(x)", 0, [1], 2),
        ("coordinates x; field grad(ln(x))", 2, [0.5], -2),
        ("param p = 0.5; coordinates x; field x^p*x^(1 - p)", 2, [2], -2),
        ("coordinates x; field max(sqrt(x), 1) + atan(1/(x - 9))*0", 4, [2], 9),
        ("coordinates x, y; player x minimizes x^2 + ln(y); player y minimizes y^2", [1, 1], [2, 2], [1, -1]),
        ("coordinates x; bifunction y: ln(x) - ln(y)", 2, [-0.5], -2),
        ("coordinates x, y; minimize -logdet([[x, 1], [1, y]])", [2, 1], [-1, -2], [1, 0]),
        ("size n = 20; coordinates x[n]; minimize -sum(ln(x))", 2, [-0.5] * 20, [1] * 19 + [-1]),
        ("size n = 20; coordinates x[n]; minimize sum(ln(x[i]) if i > 1 else 0 for i in 1..n)",
         [-1] + [1] * 19, [0] + [1] * 19, [1, -1] + [1] * 18),
        ("coordinates x[2]; let r = ln(x); minimize r[1]", [1, -1], [1, 0], [-1, 1]),
        ("coordinates x; field x*ln(x)", 0, [0], -1),
        ("coordinates x; field 2*(1 - x)*ln(1 - x)", 1, [0], 2),
        ("size n = 20; coordinates x[n]; field ones(n)*dot(x, ln(x/3))", 0, [0] * 20, -1),
        ("coordinates x; field x*(ln(x) - 1)", 1, [-1], 0),
        ("coordinates x; field 1 if x < 0 or sqrt(x - 1) > 1 else 2", -1, [1], 0.5),
    ],
)  # fmt: skip
@pytest.mark.parametrize("target", TARGETS)
def test_the_field_has_a_value_only_where_what_was_written_has_one(text, inside, value, outside, target):
    field = field_of(text, target)
    assert close(field(inside), value)
    with pytest.raises(ValueError, match="no finite value"):
        field(outside)


def test_a_whole_exponent_allows_a_negative_base():
    field = field_of("param p = 2; coordinates x; minimize x^p", "numpy")
    assert close(field(-3), [-6])
    with pytest.raises(ValueError, match="no finite value"):
        field(-3, params={"p": 2.5})


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("coordinates x; minimize 4*x + x^2 - ln(x); start 5", [math.sqrt(1.5) - 1]),
        ("coordinates x; minimize x - ln(x - 40)", [41]),
        ("coordinates x; minimize x - ln(x - 40); start 0", [41]),
        ("coordinates x; minimize x - 2*ln(ln(x)) + 0*x; constraint x <= 2", [2]),
        ("coordinates x, y; minimize -ln(x) - 2*ln(y) - ln(0.004 - x - y)", [0.001, 0.002]),
        ("size n = 30; coordinates x[n]; minimize -sum(ln(x)) - ln(1 - sum(x))", [1 / 31] * 30),
        ("size n = 30; coordinates x[n]; minimize dot(x, ln(x)); constraint x >= 0, sum(x) == 1", [1 / 30] * 30),
        ("coordinates x; field x - 8/x^2", [2]),
        ("coordinates x; minimize x - ln(x); method tseng", [1]),
        (f"{HALF_PLANE}; minimize x - ln(x - 2) + ln(y)^2", [3, 1]),
        ("coordinates x; minimize (x + 3)^2; constraint sqrt(x - 1)^2 <= 3", [1]),
        ("size n = 20; coordinates x[n]; field x + 1; constraint sum(sqrt(x)^2) <= 3", [0] * 20),
    ],
)
def test_a_solver_starts_and_stays_where_there_is_a_value(text, answer, target):
    result = problem(text).solve(target=target)
    assert result.success, result
    assert close(result.x, answer, 1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "coordinates x; field exp(ln(x)) + 1",
        "coordinates x; field (x - 1)*(x - 1)/(x - 1) + 0/(x - 1); constraint 1 <= x <= 1",
        "coordinates x; metric 1 + sqrt(x)^2; domain x > -1; field x + 0.5; start 1",
    ],
)
def test_no_answer_lies_where_there_is_no_value(text):
    assert not problem(text).solve(max_iter=200).success


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("point p in hyperboloid(2); param q = [3, 2, 2]; minimize dist(p, q)^2", ["'q'", "comes last"]),
        ("point p in hyperboloid(2); field -logmap(p, [0, 0, -1])", ["not on the hyperboloid"]),
        ("point p in poincare_ball(2); param Q = [[0, 0], [1, 0]]; minimize sum(dist(p, Q[i])^2 for i in 1..2)",
         ["'Q[2]'", "ball"]),
        ("point p in positive(3); param q = [1, 2, 0]; minimize dist(p, q)^2", ["'q[3]'", "not positive"]),
        (f"{HALF_PLANE}; param h = -1; field [0, 0]; constraint dist([x, y], [0, h]) <= 1", ["'h'", "y > 0"]),
        ("point X in spd(2); param A = [[1, 0.1], [0, 1]]; field -logmap(X, A)", ["'A'", "not symmetric"]),
        ("point X in spd(2); param A = [[0.1, 0.3], [0.3, 0.9]]; minimize dist(X, A)^2", ["not positive definite"]),
        ("param a = -1; coordinates x; field x - sqrt(a)^2", ["'sqrt(a)' has no value", ":3:"]),
        ("size n = 20; coordinates x[n]; field [x[i*i] if i < 6 else 0 for i in 1..n]", ["'i*i' goes out of range"]),
    ],
)  # fmt: skip
def test_bad_data_are_named(text, words):
    message = refusal(text)
    assert all(word in message for word in words), message


def test_data_points_are_checked_at_solve_time(target):
    text = "size m = 40; param Q = [[0, 0, 1] for i in 1..m]; point p in hyperboloid(2)"
    module = problem(f"{text}; minimize sum(dist(p, Q[i])^2 for i in 1..m)").compile(target=target)
    space = np.random.default_rng(0).standard_normal((40, 2))
    points = np.column_stack([space, np.hypot(1, np.linalg.norm(space, axis=1))]).astype(np.float32)
    assert module.solve(params={"Q": points}).success
    points[16] = np.roll(points[16], 1)
    with pytest.raises(ValueError, match=r"'Q\[17\]' .* is not on the hyperboloid; the time coordinate comes last"):
        module.solve(params={"Q": points})


def test_a_stack_of_matrices_is_checked_at_solve_time():
    module = solver("size m = 3; param C = [eye(2) for i in 1..m]; point X in spd(2); "
                    "minimize sum(dist(X, C[i])^2 for i in 1..m)")  # fmt: skip
    with pytest.raises(ValueError, match=r"'C\[2\]' .* is not positive definite"):
        module.solve(params={"C": [np.eye(2), np.ones((2, 2)), np.eye(2)]})


def test_an_index_out_of_range_is_refused_before_any_verdict():
    with pytest.raises(hadvi.InputError, match="out of range"):
        hadvi.parse(lines("size n = 50; coordinates x[n]; field [3*x[i] + x[i - 1] for i in 1..n]; claim monotone"))


@pytest.mark.parametrize(
    ("text", "x", "value"),
    [
        ("coordinates x; field (x/500)^130", 500, [1]),
        ("coordinates x; minimize (x/500)^130", 500, [0.26]),
        ("param a = 1e200; coordinates x; field (x/a)^2", 2e200, [4]),
        ("coordinates x, y; field [(x*y)^60, (x/y)^2*0]", [1e20, 1e-20], [1, 0]),
        ("size n = 20; param a = 1e160; coordinates x[n]; field sum((x/a)^2)", 1e160, [20] * 20),
        ("size n = 400; coordinates x; field x*sum((i/n)^150 for i in n..n)", 1, [1]),
        ("coordinates x; field 1e-200*(1e-200*x)*1e100", 1e300, [1]),
        ("coordinates x; field (x - 1e15)/3", 1e15 + 1, [1 / 3]),
        ("coordinates x, y; field [1e17*(x - y) + 1, y + (x - 1e17)]", [1e17, 1e17], [1, 1e17]),
        ("coordinates x; minimize (x - 1e15)^2/6", 1e15 + 1, [1 / 3]),
        ("param a = 1e15; coordinates x; let d = x - a; field 0.7*d", 1e15 + 1, [0.7]),
    ],
)
@pytest.mark.parametrize("target", TARGETS)
def test_the_accuracy_and_range_of_the_written_form_are_kept(text, x, value, target):
    assert close(field_of(text, target)(x), value)


def test_a_power_in_a_constraint_is_not_split():
    assert close(
        problem("coordinates x; field x - 2000; constraint (x/1000)^120 <= 1; start 900").solve().x, [1000], 1e-9
    )
