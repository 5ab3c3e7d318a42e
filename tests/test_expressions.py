"""Expressions against NumPy and SciPy, as plain floats (n = 3) and as arrays (a size)."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from support import close, solver

A = np.array([[2.0, 1, 0], [0.5, 3, 1], [0, -1, 4]])
X = np.array([0.3, 1.7, 0.9])
DECLARATIONS = {"floats": "let n = 3", "arrays": "size n = 3"}
PRELUDE = f"param A = {A.tolist()}; param c = 2; coordinates x[n]; let f(t, s) = t*s + c"

FIELDS = {
    "-x^2 + 2^3^2*x^-2 + 0.1*x**3": lambda x: -(x**2) + 512 / x**2 + 0.1 * x**3,
    "A @ x + x @ A - transpose(A) @ A @ x": lambda x: A @ x + x @ A - A.T @ A @ x,
    "f(x, sum(x))/norm(x) + dot(x, A[2])": lambda x: (x * x.sum() + 2) / np.linalg.norm(x) + x @ A[1],
    "[x[i - 1] if i > 1 else x[n] for i in 1..n]": lambda x: np.roll(x, 1),
    "[x[n + 1 - i]*i for i in 1..n]": lambda x: x[::-1] * [1, 2, 3],
    "[sum(x[j] for j in 1..i) for i in 1..n]": np.cumsum,
    "[sum(A[i, j]*x[j] for j in i + 1..n) for i in 1..n]": lambda x: np.triu(A, 1) @ x,
    "[sqrt(x[i] - 1) if x[i] > 1 and not i == 3 else 0 for i in 1..n]": lambda x: [0, np.sqrt(x[1] - 1), 0],
    "max(x, 1) + min(x) + abs(x - 1) + max(x)": lambda x: np.maximum(x, 1) + x.min() + abs(x - 1) + x.max(),
    "asinh(x) + atan(x) + tanh(x) + acos(x/2) + acosh(x + 1)": lambda x: (
        np.arcsinh(x) + np.arctan(x) + np.tanh(x) + np.arccos(x / 2) + np.arccosh(x + 1)
    ),
    "1/(1 + exp(1000*x)) + pi + e": lambda x: np.full(3, np.pi + np.e),
    "(diag(x) + eye(n)) @ ones(n) + diag(A) + zeros(n)": lambda x: x + 1 + np.diag(A),
    "inv(A + diag(x)) @ x + det(A + diag(x)) + trace(A)": lambda x: (
        np.linalg.solve(A + np.diag(x), x) + np.linalg.det(A + np.diag(x)) + 9
    ),
    "(expm(x[1]*A) + logm(A + diag(x)) + sqrtm(A + diag(x))) @ x": lambda x: (
        (scipy.linalg.expm(x[0] * A) + scipy.linalg.logm(A + np.diag(x)) + scipy.linalg.sqrtm(A + np.diag(x))) @ x
    ),
}
OBJECTIVES = {
    "dot(x, A @ x)/2 + sum(x*ln(x))": lambda x: x @ A @ x / 2 + x @ np.log(x),
    "ln(sum(exp(A @ x))) + norm(x - 1)^3": lambda x: np.log(np.exp(A @ x).sum()) + np.linalg.norm(x - 1) ** 3,
    "sum((x[i + 1] - x[i]^2)^2 for i in 1..n - 1)": lambda x: ((x[1:] - x[:-1] ** 2) ** 2).sum(),
    "sum(max(x - 1, 0)^2) + max(x) + x[1]*x[n]": lambda x: (np.maximum(x - 1, 0) ** 2).sum() + x.max() + x[0] * x[2],
    "sum(sum(x[j] for j in 1..i)^2 for i in 1..n)": lambda x: (np.cumsum(x) ** 2).sum(),
    "logdet(A + diag(x)) + trace(inv(A + diag(x))) + trace(expm(diag(x) - A))": lambda x: (
        np.linalg.slogdet(A + np.diag(x))[1]
        + np.trace(np.linalg.inv(A + np.diag(x)))
        + np.trace(scipy.linalg.expm(np.diag(x) - A))
    ),
}


@pytest.mark.parametrize("form", DECLARATIONS)
@pytest.mark.parametrize("text", FIELDS)
def test_field_values(text, form):
    module = solver(f"{DECLARATIONS[form]}; {PRELUDE}; field {text}", "tseng")
    assert close(module.field(X), FIELDS[text](X), 1e-11)


@pytest.mark.parametrize("form", DECLARATIONS)
@pytest.mark.parametrize("text", OBJECTIVES)
def test_gradients_against_differences(text, form):
    f = OBJECTIVES[text]
    wanted = [(f(X + step) - f(X - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert close(solver(f"{DECLARATIONS[form]}; {PRELUDE}; minimize {text}", "tseng").field(X), wanted, 1e-7)


def _combine(parts):
    binary = st.tuples(parts, st.sampled_from([" + ", " - ", "*", "*-"]), parts).map("".join)
    return binary | parts.map("({})".format) | parts.map("-({})^2".format) | parts.map("sin({})/3".format)


@given(st.recursive(st.sampled_from(["x", "y", "2", "0.25", "1e-1", "x^-2", "2^y^2"]), _combine, max_leaves=8))
def test_precedence_agrees_with_python(text):
    wanted = eval(text.replace("^", "**"), {"x": 0.7, "y": 1.3, "sin": np.sin})
    assert close(solver(f"coordinates x, y; field [{text}, 0]", "tseng").field([0.7, 1.3])[0], wanted, 1e-10)


def test_any_name_is_the_users():
    names = ["lambda", "np", "math", "self", "class", "λ", "E", "pi", "exp", "given", "x1", "_", "solve", "k", "i"]
    declared = "; ".join(f"param {name} = {2**place}" for place, name in enumerate(names))
    module = solver(f"{declared}; coordinates x; field x - ({' + '.join(names)})", "tseng")
    assert close(module.solve(params={"self": 0}).x, [2 ** len(names) - 1 - 8], 1e-8)


def test_a_size_changes_at_solve_time_and_not_the_code():
    text = "size n = {}; param b = 1; coordinates x[n]; field x - b*[i for i in 1..n]; constraint x <= 4"
    small, large = solver(text.format(3), "tseng"), solver(text.format(1000000), "tseng")
    assert large.source.replace("1000000", "3") == small.source
    assert close(small.solve(params={"n": 6, "b": 0.9}).x, [0.9, 1.8, 2.7, 3.6, 4, 4], 1e-7)
