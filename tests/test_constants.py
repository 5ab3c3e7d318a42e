"""Signs and values of constants, against mpmath at a precision that no cancellation here can exhaust."""

import mpmath
import pytest
import sympy as sp

from hadvi.dsl import sympy_mends  # noqa: F401
from hadvi.dsl.signs import approximated, sign_of_constant

TINY = sp.Rational(1, 10**30)
NEAR = {  # each function, with a place where it magnifies errors or is hard to evaluate
    sp.log: 1 + TINY,
    sp.exp: 300 + TINY,
    sp.sin: sp.pi + TINY,
    sp.cos: sp.Integer(10) ** 40,
    sp.tan: sp.Rational(355, 226),
    sp.cot: TINY,
    sp.sinh: TINY,
    sp.cosh: TINY,
    sp.tanh: -TINY,
    sp.asin: 1 - TINY,
    sp.acos: TINY - 1,
    sp.atan: -1 / TINY,
    sp.asinh: -1 / TINY,
    sp.acosh: 1 + TINY,
    sp.atanh: TINY - 1,
    (lambda t: sp.atan2(t, -sp.E)): -TINY,
    (lambda t: (1 + sp.exp(t)) ** sp.sqrt(2)): sp.Integer(400),
}


@pytest.mark.parametrize("function", NEAR)
def test_a_constant_is_told_from_its_own_first_digits(function):
    number = function(NEAR[function])
    with mpmath.workdps(400):
        exact = sp.lambdify([], number, "mpmath")()
        digits = mpmath.nstr(exact, 52)
        gap = exact - mpmath.mpf(digits)
    difference = number - sp.Rational(digits)
    assert sign_of_constant(difference) == mpmath.sign(gap)
    assert difference.is_positive == (gap > 0)
    assert abs(approximated(difference) / gap - 1) < 1e-15


@pytest.mark.parametrize("around", [lambda t: t, sp.sqrt, sp.log, lambda t: 1 / t, lambda t: sp.atan2(t, -1)])
def test_a_hidden_zero_has_no_sign(around):
    assert sign_of_constant(around(sp.sin(1) ** 2 + sp.cos(1) ** 2 - 1)) is None


def test_sympy_still_decides_other_constants():
    assert sp.gamma(sp.Rational(1, 3)) > 2.67
    assert (sp.erf(1) - sp.Rational(4, 5)).is_positive


@pytest.mark.parametrize("function", [sp.exp, sp.log, sp.sin, sp.cos, sp.atan, sp.sinh])
def test_a_value_just_beside_a_short_binary_number_is_not_taken_for_it(function):
    for power in range(20, 100, 3):
        at = int(function is sp.log) + sp.Rational(1, 2**power)
        with mpmath.workprec(2000):
            exact = getattr(mpmath, function.__name__)(mpmath.mpf(at.p) / at.q)
            short = sp.Rational(int(mpmath.nint(exact * 2 ** (power + 4))), 2 ** (power + 4))
            gap = exact - mpmath.mpf(short.p) / short.q
        half_way = sp.Rational(mpmath.nstr(gap / 2, 5))
        assert sign_of_constant((function(at) - short) * sp.pi - half_way) == mpmath.sign(gap)


def test_what_sympy_infers_about_whole_numbers_is_true():
    n, m = sp.symbols("n m", positive=True, integer=True)
    assert (1 / (n * m) - sp.S.Half).is_positive is None
    assert (n * m - sp.S.Half).is_positive
    assert [getattr((2 * sp.sqrt(2)) ** n, fact) for fact in ("is_rational", "is_even")] == [None, None]
    assert ((-1) ** (n / 2)).is_real is None
    assert [value.is_zero for value in (sp.acos(n), sp.asin(n - m), sp.atan(n - m))] == [None] * 3
