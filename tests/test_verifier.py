"""Verdicts on claims whose truth is known, and what a counterexample must be."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from traps import TRAPS

import hadvi
from generated_claims import judge, judge_trap
from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.failures import Undefined
from support import EXAMPLES, HALF_PLANE, LINE, ROOT, close, problem, refusal, solver

ALLOWED = {"+": ["proved"], "-": ["refuted"], ">": ["proved", "unknown"], "<": ["refuted", "unknown"]}
ALLOWED["?"] = ["unknown"]
KNOWN = [line for line in (ROOT / "tests/claims.txt").read_text("utf-8").splitlines() if not line.startswith("#")]


@pytest.mark.parametrize("line", KNOWN)
def test_known_truth(line):
    parts = line.split("; ")
    marks = [part[0] for part in parts if part[0] in ALLOWED]
    loaded = hadvi.parse("\n".join(f"claim {part[1:]}" if part[0] in ALLOWED else part for part in parts))
    report = loaded.verify(timeout=0.7 if set(marks) <= set("<>?") else 60)
    for verdict, mark in zip(report, marks, strict=True):
        assert verdict.verdict in ALLOWED[mark], str(verdict)
    assert [each.verdict for each in loaded.check(report.certificate())] == [each.verdict for each in report]


@pytest.mark.parametrize("seed", range(8))
def test_generated_claims(seed):
    outcomes, source = judge(seed, timeout=3)
    assert "wrong" not in outcomes, source


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("trap", TRAPS)
def test_traps(trap, seed):
    outcomes, source = judge_trap(trap, seed, timeout=0.7)
    assert "wrong" not in outcomes, source


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_claims_of_an_example_are_proved(path):
    report = hadvi.load(path).verify(timeout=60)
    assert {verdict.verdict for verdict in report} == {"proved"}, str(report)


@pytest.mark.parametrize(
    "text",
    [
        f"param a = 1 in [-0.1, 2]; {LINE}; field a*x*ln(x); constraint 1 <= x <= 9",
        f"{HALF_PLANE}; minimize x^2 + y^2; constraint y >= 1",
        "point X in spd(2); minimize -trace(X)",
    ],
)
def test_a_witness_is_short_and_violates_the_inequality(text):
    witness, m = problem(f"{text}; claim monotone").verify()[0].witness, solver(text, "tseng")
    x, y, given = witness["x"], witness["y"], {"params": witness.get("params")}
    assert close(m.project(x, **given), x)
    assert close(np.round([x, y], 3), [x, y])
    assert sum(m.inner(p, m.field(p, **given), m.log(p, q, **given), **given) for p, q in ((x, y), (y, x))) > 0


T = sp.Symbol("t", real=True)
FUNCTIONS = [sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.asin, sp.acos, sp.atan, sp.asinh]
FUNCTIONS += [sp.acosh, sp.atanh, sp.sqrt, lambda t: 1 / t, lambda t: t**3, lambda t: t**-2, lambda t: t * (1 - t)]
ENDS = st.fractions(-8, 8, max_denominator=7).map(sp.Rational)


@settings(max_examples=400)
@given(st.sampled_from(FUNCTIONS), st.sampled_from(FUNCTIONS), ENDS, ENDS, st.fractions(0, 1, max_denominator=9))
def test_a_range_holds_every_value(outer, inner, a, b, share):
    expr, (low, high) = outer(inner(T) / 2), sorted([a, b])
    try:
        found = Cell({T: Side(low, high)}).enclose(expr)
    except Undefined:
        return
    point = low + sp.Rational(share) * (high - low)
    with mp.workdps(60):
        value = sp.lambdify(T, expr, "mpmath")(mp.mpf(point.p) / point.q)
        ends = [mp.ldexp(*map(int, end.man_exp())) if end.is_finite() else float(end) for end in found[:2]]
        assert ends[0] - 1e-50 <= value <= ends[1] + 1e-50


def test_unknown_says_what_was_tried_and_what_stood_in_the_way(command):
    done = command(
        "verify", "p.vip", "--timeout", 2, source="coordinates x; field x if x < 1 else x + 1; claim monotone"
    )
    assert done.code == 3
    assert all(words in done.out for words in ("Tried:", "not shown to be continuous", "saw no violation"))


def test_exit_codes_and_formats(command):
    source = f"{LINE}; field x*ln(x); claim lipschitz 1; claim not monotone"
    done = command("verify", "p.vip", "--json", source=source)
    assert (done.code, [claim["verdict"] for claim in done.json["claims"]]) == (1, ["proved", "refuted"])
    assert r"u = $\displaystyle \ln{\left(x \right)}$" in command("verify", "p.vip", "--latex").out


def test_without_claims_it_reports_what_holds(command):
    done = command("verify", "p.vip", "--json", source="coordinates x, y; field [2*x + y, 3*y - x]")
    summary, exact = done.json["summary"], np.linalg.norm([[2, 1], [-1, 3]], 2)
    assert (done.code, summary["class"], summary["modulus"][0]) == (0, "strongly monotone", 2)
    assert exact - 0.01 < summary["lipschitz"][0] <= exact <= summary["lipschitz"][1] < exact + 0.01
    assert "tseng" in summary["methods"]


BOUNDED = f"param a = 3; {LINE}; field x*ln(x/a)/50; constraint 1 <= x <= 90; claim strongly monotone 0.02; start 80"


@pytest.mark.parametrize("method", ["tseng", "golden_ratio", "auto"])
def test_the_error_bound_is_a_bound(method):
    module = solver(
        f"{BOUNDED}; claim lipschitz 0.02; stop bound <= 1e-7", method, **({} if method == "auto" else {"step": 20})
    )
    for limit in (0, 5, 10_000):
        result = module.solve(max_iter=limit)
        assert abs(np.log(result.x[0] / 3)) <= result.error_bound
    assert result.success
    assert result.error_bound <= 1e-7


def test_a_proof_is_used_only_for_the_values_that_it_covers():
    assert solver(BOUNDED, "tseng").solve(max_iter=5).error_bound > 0
    assert solver(BOUNDED, "tseng").solve(max_iter=5, params={"a": 4}).error_bound is None
    with pytest.raises(ValueError, match="proof"):
        solver(f"{BOUNDED}; stop bound <= 1e-7", "tseng").solve(params={"a": 4})
    assert problem(f"{BOUNDED}; stop bound <= 1e-7").solve(params={"a": 4}).error_bound <= 1e-7
    assert "strongly monotone" in refusal("coordinates x; field x^3; claim strongly monotone 1; stop bound <= 1e-3")


def test_the_default_step_comes_from_a_proved_constant():
    result = solver("coordinates x; field 10*x; start 1; claim lipschitz 10", "extragradient").solve(max_iter=1)
    assert close(result.x, [1 - 0.7 + 0.7**2])
    inside = solver("coordinates x; field x^3; constraint 0.5 <= x <= 1; claim lipschitz 3", "tseng_fixed")
    assert "only in the set" in inside.solve().warnings[0]
