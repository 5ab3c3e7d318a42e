"""lgamma, digamma, polygamma and erf, against mpmath."""

import ctypes
import functools
import itertools
import math
import subprocess
import sys

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from hadvi.compiler.emit import c_runtime
from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.codec import decode
from hadvi.compiler.proof.failures import Rejected, Undefined
from hadvi.compiler.report.notation import as_latex, as_text
from hadvi.dsl.signs import approximated, sign_of_constant
from hadvi.dsl.special import Erf, LGamma, Polygamma
from hadvi.runtime import special
from support import close, problem, refusal, solver

T = sp.Symbol("t", real=True)
CASES = [("lgamma",), ("digamma",), ("polygamma", 1), ("polygamma", 2), ("polygamma", 20), ("erf",)]
EDGES = [5e-324, 1e-154, 0.5, 1, 1.4616321449683622, 1.5, 2, 2.5, 10, 3e15, 2.558e305, sys.float_info.max]
POINTS = np.array([*EDGES, *np.geomspace(1e-320, 1e308, 60), *np.geomspace(0.01, 70, 120)])


def truth(case, x):
    functions = {"lgamma": mp.loggamma, "digamma": mp.digamma, "polygamma": mp.psi, "erf": mp.erf}
    return functions[case[0]](*case[1:], mp.mpf(x.p) / x.q if isinstance(x, sp.Rational) else mp.mpf(x))


def node(case, x):
    return {"lgamma": LGamma, "erf": Erf}[case[0]](x) if case[0] in ("lgamma", "erf") else Polygamma(sum(case[1:]), x)


@functools.cache
def true_values(case):
    with mp.workdps(40):
        return np.array([float(truth(case, x)) for x in POINTS])


def is_accurate(case, got):
    """In units of the last place, or of that of 1 for the two functions with zeros."""
    wanted, got = true_values(case), np.asarray(got)
    finite = np.isfinite(wanted)
    unit = np.array([math.ulp(max(abs(w), case[0] in ("lgamma", "digamma"))) for w in wanted[finite]])
    assert (np.abs(got[finite] - wanted[finite]) / unit).max() <= 4 + sum(case[1:]) / 2
    return np.array_equal(got[~finite], wanted[~finite])


@pytest.fixture(params=["with SciPy", "without SciPy"])
def either_library(request, monkeypatch):
    if request.param == "without SciPy":
        monkeypatch.setitem(sys.modules, "scipy.special", None)
    special.scipy_special.cache_clear()
    yield
    special.scipy_special.cache_clear()


@pytest.mark.parametrize("case", CASES)
def test_arrays_are_accurate_and_fail_as_numpy_does(case, either_library):
    function = functools.partial(getattr(special, f"{case[0]}_each"), *case[1:])
    with np.errstate(all="ignore"):
        buffer = POINTS.copy()
        assert function(buffer, out=buffer) is buffer
        assert is_accurate(case, buffer)
        assert is_accurate(case, [function(x) for x in POINTS])  # a batch may share a number among its lanes
        negative = function(-POINTS)
    with np.errstate(all="raise", under="ignore"):
        function(POINTS[np.isfinite(buffer)])
        assert close(function(np.array([np.nan, np.inf])), [np.nan, float(node(case, sp.oo))])
        if case == ("erf",):
            assert np.array_equal(negative, -buffer)
            return
        assert np.isnan(negative).all()
        for points, word in (([1.0, 0.0], "divide"), ([1.0, -0.5], "invalid"), (POINTS, "overflow")):
            with pytest.raises(FloatingPointError, match=f"^{word}"):
                function(np.array(points))


@pytest.mark.parametrize("case", CASES[:-1])
def test_numbers_are_accurate_and_fail_as_math_does(case):
    function = functools.partial(getattr(special, case[0]), *case[1:])
    pairs = list(zip(POINTS.tolist(), true_values(case), strict=True))
    assert is_accurate(case, [function(x) if math.isfinite(wanted) else wanted for x, wanted in pairs])
    assert math.isnan(function(math.nan))
    for x, failure in [(0.0, ValueError), (-0.5, ValueError), *((x, OverflowError) for x, w in pairs if math.isinf(w))]:
        with pytest.raises(failure):
            function(x)


def test_the_c_functions_are_accurate(tmp_path):
    text = c_runtime.bundle("log_gamma digamma polygamma")[0].replace("static double", "double")
    (tmp_path / "f.c").write_text(f"#include <math.h>\n#include <stddef.h>\n{text}\n")
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror -shared -fPIC"
    subprocess.run(["cc", *flags.split(), "f.c", "-o", "f.so", "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "f.so"))
    for case in CASES[:-1]:
        function = getattr(library, case[0].replace("lgamma", "log_gamma"))
        function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double] * len(case)
        assert is_accurate(case, [function(*case[1:], x) for x in POINTS])
        edges = [function(*case[1:], x) for x in (0.0, -0.5, math.nan, math.inf)]
        assert close(edges, [math.nan] * 3 + [float(node(case, sp.oo))])


def test_values_and_derivatives_in_a_solver(target):
    f = "let f(t) = lgamma(t) + digamma(2*t) + polygamma(3, t + 1) + erf(t)"
    module = problem(f"size n = 20; coordinates x[n]; {f}; field grad(sum(f(x))) + f(x) + f(x[1])").compile(
        "tseng", target=target
    )

    def by_mpmath(t):
        return mp.loggamma(t) + mp.digamma(2 * t) + mp.psi(3, t + 1) + mp.erf(t)

    x = np.linspace(0.3, 14, 20)
    assert close(module.field(x), [float(mp.diff(by_mpmath, t) + by_mpmath(t) + by_mpmath(x[0])) for t in x])
    with pytest.raises(ValueError, match="value"):
        module.field(x - 0.5)


def test_a_batch_inverts_digamma():
    module = solver("param a = 1; coordinates x; field digamma(x) - a + erf(a)*lgamma(a + 3)", "tseng_linesearch")
    values = np.linspace(-1, 1, 40)
    batch = module.solve_batch(np.ones(40), params={"a": values})
    assert "digamma_each" in module.source
    assert close(
        [float(mp.digamma(x)) for x in batch.x[:, 0]], [a - math.erf(a) * math.lgamma(a + 3) for a in values], 1e-7
    )
    assert "scipy.special" not in solver("coordinates x; field x").source


def test_the_fisher_metric_of_the_gamma_family():
    chart = "coordinates k, r; domain k > 0; domain r > 0; metric [[polygamma(1, k), -1/r], [-1/r, k/r^2]]"
    found = problem(f"{chart}; minimize lgamma(k) - k*ln(r) - 0.7*k + 2.5*r").solve()
    k = float(mp.findroot(lambda k: mp.digamma(k) - mp.ln(k / 2.5) - 0.7, 2))
    assert close(found.x, [k, k / 2.5], 1e-6)


@pytest.mark.parametrize("case", CASES)
def test_a_constant_is_told_from_its_own_first_digits(case):
    for x in (sp.Rational(7, 997), 1 + sp.Rational(1, 10**30), sp.Rational(29, 3), sp.Integer(10**6)):
        with mp.workdps(150):
            digits = mp.nstr(exact := truth(case, x), 52)
            gap = exact - mp.mpf(digits)
        difference = node(case, x) - sp.Rational(digits)
        assert sign_of_constant(difference) == (mp.sign(gap) or None)
        assert abs(approximated(difference) - gap) <= 1e-15 * abs(gap)


@pytest.mark.parametrize("case", CASES)
def test_a_range_holds_every_value(case):
    points = [*map(sp.Rational, ("-30", "-0.5", "0", "1e-40", "1", "1.46", "1.46163214496836234126", "2", "7", "1e40"))]
    with mp.workdps(90):
        values = {x: truth(case, x) for x in points if x > 0 or case == ("erf",)}
        for low, high in itertools.combinations([-sp.oo, *points, sp.oo], 2):
            cell = Cell({T: Side(low, high, low_open=low == 0)})
            if low < 0 and case != ("erf",):
                with pytest.raises(Undefined):
                    cell.enclose(node(case, T))
                continue
            ends = cell.enclose(node(case, T))[:2]
            least, most = (mp.ldexp(*map(int, end.man_exp())) if end.is_finite() else float(end) for end in ends)
            assert all(least <= value <= most for x, value in values.items() if low <= x <= high)


@pytest.mark.parametrize("data", [["polygamma", k, "1"] for k in ("-1", "1/2", "1000000000")] + [["lgamma", "-1/2"]])
def test_a_certificate_cannot_leave_the_domain(data):
    with pytest.raises(Rejected):
        decode(data)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("lgamma(-0.5)", "no real value"),
        ("0*digamma(0)", "no real value"),
        ("lgamma(1e308)", "out of the range"),
        ("lgamma(a)", "where it is lgamma(-0.5)"),
        ("polygamma(21, x)", "from 0 to 20"),
        ("polygamma(x, 1)", "from 0 to 20"),
        ("polygamma(x)", "polygamma(k, x)"),
    ],
)
def test_mistakes(term, words):
    assert words in refusal(f"param a = -0.5; coordinates x; field x - {term}")


def test_the_names_are_not_reserved():
    text = "param erf = 2; let lgamma(t) = t^2; coordinates digamma, y; field [digamma - erf, y - lgamma(3)]"
    assert close(problem(text).solve().x, [2, 9], 1e-7)


def test_notation():
    assert as_text(Polygamma(0, T) * Polygamma(2, Erf(T)) ** 2) == "digamma(t)*polygamma(2, erf(t))^2"
    assert as_latex(LGamma(T) ** 2) == r"\left(\ln\Gamma\left(t\right)\right)^{2}"
