"""Every status, and that no ending claims more than is known."""

import _thread
import math

import numpy as np
import pytest

from support import LINE, close, solver

FORMS = pytest.mark.parametrize("chart", ["coordinates x", "size n = 20; coordinates x[n]"], ids=["floats", "arrays"])


@FORMS
@pytest.mark.parametrize(
    ("rest", "status"),
    [
        ("field x - 1; start 3; method tseng; stop after 2", "max_iterations"),
        ("field x - 1; start 3; method tseng_fixed(step = 1e-30)", "stalled"),
        ("field x - 1; start 3; method tseng_fixed(step = 9)", "diverged"),
        ("field 2; start 0; method projection_contraction; stop after 500", "max_iterations"),
        ("field 1e-3; start 1e17; method tseng", "stalled"),
        ("field ln(x) + 5; constraint x >= 0; start 1; method tseng", "undefined"),
        ("field x^0.8 - 1; constraint x >= 0; start -2; method tseng", "undefined"),
        ("field 1/x; start 0; method korpelevich", "undefined"),
    ],
)
def test_failure(chart, rest, status):
    result = solver(f"{chart}; {rest}").solve(history=True)
    assert (result.status, result.success) == (status, False)
    assert np.isfinite(result.x).all()
    assert result.residual > 1e-8
    assert len(result.history.x) == result.nit + 1


def test_undefined_names_a_method_that_stays_inside():
    text = "coordinates x; field sqrt(x) - 2; constraint x >= 0; start -4"
    assert "golden_ratio" in solver(text, "tseng").solve().message
    assert close(solver(text, "golden_ratio").solve().x, [4], 1e-6)


def test_overflow_on_the_hyperboloid_is_a_status():
    result = solver("point p in hyperboloid(2); field [-p[2], p[1], 0]; start [0, sinh(3), cosh(3)]", "tseng").solve()
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()


def test_leaving_the_chart_is_not_convergence():
    result = solver("coordinates x; domain x > 0; field x + 1; start 1", "tseng").solve()
    assert not result.success
    assert result.x[0] > 0


@FORMS
def test_the_answer_is_in_the_set_and_its_residual_is_measured_there(chart):
    module = solver(
        f"{chart}; domain x > 0; metric diag(1/x^2); field x*ln(x/20); constraint 1 <= x <= 7; start 2", "tseng"
    )
    for limit in (0, 3, 1000):
        result = module.solve(max_iter=limit)
        assert (result.x <= 7).all()
        assert result.residual == module.residual(result.x)


def test_rounding_the_answer_counts_against_the_tolerance():
    module = solver("coordinates x; domain x > 1e6; metric 1/(x - 1e6)^2; field (x - 1e6)*(ln(x - 1e6) + 15)", "tseng")
    result = module.solve(max_iter=300)
    assert not result.success
    assert result.residual == module.residual(result.x) > 1e-8


@FORMS
def test_ctrl_c_gives_the_best_point_so_far(chart):
    def step(k):
        if k == 5:
            _thread.interrupt_main()
        return 0.5

    result = solver(f"{chart}; field x; start 1", "tseng_fixed", step=1).solve(options={"step": step})
    assert (result.status, result.nit) == ("stopped", 5)
    assert close(result.x, 0.75**4)


def test_a_callback_sees_each_update_and_can_stop():
    module, seen = solver(f"{LINE}; field x*ln(x); start 9", "tseng"), []
    result = module.solve(history=True, callback=lambda state: seen.append(state.x) or state.nit == 3)
    assert (result.status, result.nit) == ("stopped", 3)
    assert close(seen, result.history.x[1:])
    with pytest.raises(ZeroDivisionError):
        module.solve(callback=lambda state: 1 / 0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"x0": -1},
        {"x0": [1, 2]},
        {"x0": math.nan},
        {"x0": "one"},
        {"tol": -1},
        {"max_iter": 1.5},
        {"params": {"b": 1}},
        {"params": {"a": 9}},
        {"options": {"safety": 1}},
        {"options": {"stride": 1}},
        {"callback": 3},
    ],
    ids=str,
)
def test_bad_arguments_are_refused_with_a_remedy(arguments):
    with pytest.raises(ValueError, match=r"\S; \w"):
        solver(f"param a = 2 in [1, 3]; {LINE}; field x*ln(x/a)", "tseng").solve(**arguments)
