"""`converged` is not fooled by units, rounding, kinks or a problem without a solution."""

import math

import numpy as np
import pytest

from support import HALF_PLANE, close, problem, solver

X, XY, LONG = "coordinates x", "coordinates x, y", "size n = 25; coordinates x[n]"
PLANE = "point p in hyperboloid(2)"
LARGE_ROOT = "field x^2/1e10 - 3e10; start 1e10"
MIXED_KINK = "x^2 + max(-x, x) - abs(x) - 3*x"  # x^2 - 3*x


def solved(text, target="numpy", **arguments):
    return problem(text).compile(target=target).solve(**arguments)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (f"{X}; field 1e-40*atan(x - 3)", 3),
        (f"{LONG}; field 1e-13*(exp(x) - 3)", math.log(3)),
        (f"{XY}; field [x^3 + x - 2, 1e-13*(y^3 - 27)]; constraint y >= 0; start [3, 9]", [1, 3]),
        (f"{XY}; field 1e-11*[x - 6, y - 8]; constraint x^2 + y^2 <= 25", [3, 4]),
        (f"{XY}; field 1e-11*[3, 1]; constraint x >= 0, y >= 0, x + y >= 2; start 4", [0, 2]),
        (f"{X}; minimize -ln(x); constraint 1 <= x <= 1e11", 1e11),
        (f"{X}; field exp(x); constraint x >= -50", -50),
        (f"{PLANE}; minimize 1e-11*dist(p, [2, 2, 3])^2", [2, 2, 3]),
        ("point A in spd(2); minimize 1e-11*dist(A, [[3, 1], [1, 2]])^2", [[3, 1], [1, 2]]),
    ],
)
def test_a_small_field_is_solved_in_full(text, wanted):
    result = solved(text)
    assert result.success
    assert close(result.x, wanted, 1e-6)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (f"{X}; field (x - 2)*abs(x - 2); start 5", 2),
        (f"{XY}; field [(x - 1)^3, (y - 2)^5]; start 5", [1, 2]),
        (f"{X}; field (x - 0.001)^5/(1 + (x - 0.001)^4); constraint x >= 0.001; start 30.001", 0.001),
        (f"{LONG}; minimize sum((x - 1)^4); start [i for i in 1..n]", 1),
        (f"{PLANE}; minimize dist(p, [2, 2, 3])^4", [2, 2, 3]),
    ],
)
def test_a_multiple_zero_is_reached_soon_after_the_residual_is_small(text, wanted):
    compiled = problem(text).compile()
    result = compiled.solve(history=True)
    assert result.success
    assert close(result.x, wanted, 1e-6)
    assert sum(compiled.residual(x) <= 1e-8 for x in result.history.x) <= 10


def test_a_simple_zero_that_looks_multiple_from_afar_is_not_passed_over():
    assert close(solved(f"{X}; field (x - 2)^3 - 1e-15; start 5").x, 2.00001, 2e-7)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
def test_a_long_run_to_a_zero_near_the_edge_of_the_domain_converges(tol):
    result = solved(f"{X}; field 1e-6*(x - 0.2)^7 + 0*ln(x); start 90", tol=tol)
    assert result.success
    assert close(result.x, 0.2, 300 * tol)


@pytest.mark.parametrize(
    "text",
    [
        f"{X}; field (x - 4)^3",
        f"{X}; field 0",
        f"{X}; field max(x, 0)^2; start 2",
        f"{X}; field x - sin(x); start 2",
        f"{X}; field x^2 - 3; start sqrt(3); stop after 0",
        f"{XY}; minimize (x*y - 0.3)^2; start [2, 1]",
        f"{XY}; minimize (x/3 + y/7 - 0.2)^2; start [0.24, 0.84]; stop after 0",
        f"{LONG}; minimize (sum(x) - 0.3)^2",
    ],
)
def test_a_degenerate_problem_converges(text):
    result = solved(text)
    assert (result.status, result.message) == ("converged", "the residual is within the tolerance")


@pytest.mark.parametrize(
    "text",
    [
        f"{X}; field exp(2*x)",
        f"{X}; field exp(x); start -900",
        f"{X}; field exp(-x^2); start 0.005",
        f"{X}; field exp(x) if x < 0 else 1 + x",
        f"{X}; minimize sqrt(4 + x^2) - x",
        f"{X}; field 3; method tseng; stop after 200",
        f"{XY}; field [x - 2, 1/(1 + y^2)]",
        f"{XY}; field [1e6*(x - y) + 1e-2, 1e6*(y - x) + 1e-2]",
        f"{XY}; field [-1, 3]; constraint y >= 0.3*x",
        f"{XY}; field [0, 1]; constraint y >= exp(-2*x)",
        f"{LONG}; field x - sum(x)/n + 2",
        f"{HALF_PLANE}; minimize 2*y; stop after 1000",
        f"{PLANE}; minimize p[3] + p[2]",
        f"{PLANE}; minimize ln(p[3] - p[1])",
        "point p in hyperboloid(20); minimize ln(p[21] - p[1])",
        f"{PLANE}; minimize p[3] - 0.6*p[1] - 0.8*p[2]",
        f"{X}; minimize (sqrt(1 + x^2) - x)^2",
        "point x in positive(1); minimize (sqrt(1 + x[1]) - sqrt(x[1]))^2",
        "point x in positive(1); minimize ln(1 - x[1]/(1 + x[1]))",
    ],
)
def test_it_says_when_there_seems_to_be_no_solution(text):
    result = solved(text)
    assert not result.success
    assert "no solution" in result.message


@pytest.mark.parametrize(
    "text",
    [
        f"{X}; field x - 1e6; method tseng_fixed(step = 1e-3); stop after 5",
        f"{XY}; field [y, -x]; start 1; method tseng; stop after 5",
        f"{XY}; field [-1, 3]; constraint y >= 0.3*x, x <= 1e16; stop after 5",
    ],
)
def test_an_unfinished_run_is_not_taken_for_one_without_a_solution(text):
    assert solved(text).message.startswith("the iteration limit")


@pytest.mark.parametrize(
    ("constraint", "x"), [("y >= 0.75*x", [4e18, 3e18]), ("(x + 3e18)^2 + (y - 4e18)^2 <= 1e38", [3e18, -4e18])]
)
def test_a_huge_point_does_not_round_the_residual_away(target, constraint, x):
    """At x the boundary runs along [4, 3]/5."""
    module = problem(f"{XY}; field [-2, 1]; constraint {constraint}; method tseng").compile(target=target)
    assert close(module.residual(x), 1, 1e-3)


@pytest.mark.parametrize("size", [1e-180, 1e180])
def test_a_residual_whose_square_is_out_of_range(target, size):
    module = problem(f"{LONG}; field x; method tseng").compile(target=target)
    assert close(module.residual(np.full(25, size)) / size, 5)


@pytest.mark.parametrize("method", ["auto", "tseng"])
def test_rounding_is_forgiven_only_without_a_tolerance(target, method):
    module = problem(f"{X}; {LARGE_ROOT}").compile(method, target=target)
    result = module.solve()
    assert (result.status, "rounding" in result.message) == ("converged", True)
    assert close(result.x, math.sqrt(3) * 1e10, 1e-14)
    assert not module.solve(tol=1e-8, max_iter=1000).success
    assert not solved(f"{X}; {LARGE_ROOT}; stop residual <= 1e-8; method {method}", max_iter=1000).success


@pytest.mark.parametrize(
    "text",
    [
        "size n = 2000; coordinates x[n]; field x^2/1e10 - [3e10 + 1e6*i for i in 1..n]; start 1e10",
        f"{X}; field 1e10*(exp(x) - 1) - 1",
        f"{XY}; field [x - 2e11, y - 9e11]; constraint x^2 + y^2 <= 3e22",
        f"{XY}; field [-1, 2]; constraint y >= 0.4*x, x <= 1e15",
        f"{PLANE}; minimize 1e13*(dist(p, [2, 2, 3])^2 + dist(p, [-1, 0, sqrt(2)])^2)",
    ],
)
def test_rounding_of_other_kinds(text):
    assert solved(text).success


@pytest.mark.parametrize(
    "text",
    [
        f"{X}; field x - 1e10 + (0.01 if x > 1e10 else -0.01)",
        f"{X}; field x + (1e-7 if x > 0 else -1e-7)",
        f"{X}; field tan(x); start pi/2; stop after 0",
        f"{X}; field 1e22*x - 1; stop after 0",
        f"{X}; field 2 + cos(x); start 1e18",
        f"{X}; field exp(1e10*x)",
        f"{XY}; field [x^2/1e10 - 3e10, exp(y)]; start [1e10, 0]",
        f"{XY}; field [1e21, 3e21]; constraint x^2 + y^2 <= 1; stop after 0",
    ],
)
def test_a_jump_a_pole_or_a_stall_is_not_rounding(text):
    assert not solved(text, max_iter=0 if "after 0" in text else 1500).success


def test_each_member_of_a_batch_is_judged_as_if_alone(target):
    module = problem(f"param a = 1; param b = 1; {X}; field a*(x^2 - b); start 1").compile(target=target)
    a, b = np.tile([1, 1e-13, 1e-10, 1e-13], 10), np.tile([3, 3, 3e20, -1], 10)
    batch = module.solve_batch(params={"a": a, "b": b}, max_iter=300)
    assert np.array_equal(batch.success, b > 0)
    assert close(batch.x[b > 0, 0], np.sqrt(b[b > 0]), 1e-6)
    assert ["rounding error keeps" in message for message in batch.message[:3]] == [False, False, True]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (f"{X}; minimize {MIXED_KINK}", 1.5),
        (f"{X}; minimize x^2 + max(-x, x) - abs(x) + x", -0.5),
        (f"{X}; minimize (x - 2)^2 if x != 0 else 4; method tseng", 2),
        (f"{X}; field grad(x^2 + max(-x, x) - abs(x) + x)", -0.5),
        (f"{LONG}; minimize sum(x^2 + max(-x, x) - abs(x) + x)", -0.5),
        (f"{XY}; player x minimizes x^2 + max(-x, x) - abs(x) + x; player y minimizes (y - x)^2", -0.5),
        (f"{X}; minimize abs(x)", 0),
        (f"{X}; minimize max(x, 0)^2 + x^1.5; constraint x >= 0", 0),
        (f"{X}; field grad(x^2) + (1 if x > 0 else 0)", 0),
    ],
)
def test_a_start_on_a_kink(text, wanted):
    result = solved(text)
    assert result.success
    assert close(result.x, wanted, 1e-6)


def test_the_field_on_a_kink_is_a_subgradient(target):
    module = problem(f"{LONG}; minimize sum({MIXED_KINK} + abs(x))").compile(target=target)
    assert close(module.field(np.zeros(25)), -3)


@pytest.mark.parametrize("constraint", ["exp(x^6) <= 1", "ln(1 + x^4) <= 0", "cosh(x) <= 1"])
def test_an_error_bound_covers_a_set_that_rounding_widens(target, constraint):
    result = solved(f"{X}; field x - 1e-5; constraint {constraint}; claim strongly monotone 1", target, max_iter=20)
    assert result.error_bound is None or result.error_bound >= abs(result.x[0])


@pytest.mark.parametrize("constraint", ["x^2 + y^2 <= 1", "x^4 + y^4 <= 1", "x + y == 1, y >= 0"])
def test_an_error_bound_stays_tight_under_sound_constraints(constraint):
    text = f"{XY}; field [x - 4, y]; constraint {constraint}; claim strongly monotone 1; stop bound <= 1e-8"
    result = solver(text).solve()
    assert math.dist(result.x, [1, 0]) <= result.error_bound <= 1e-8
