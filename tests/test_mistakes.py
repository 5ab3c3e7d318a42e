"""Each mistake gets its place, a caret and a remedy."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hadvi
from hadvi.dsl.source import from_text
from hadvi.dsl.statements import read_problem
from support import EXAMPLES, LINE, refusal

MISTAKES = [
    ("coordinates t; field 3t", "2:8", "3*t"),
    ("coordinates t; field t(1 + t)", "2:7", "t*(...)"),
    ("coordinates t; param r = dist(1, 2); field t", "2:11", "'let'"),
    ("coordinates t; metric 1 + dist(t, 0)^2; field t", "2:8", "in the coordinates"),
    ("size n = 3; coordinates t; metric 1 + sum(t^(2*k) for k in 1..n); field t", "3:8", "write it out"),
    ("coordinates t; fild t", "2:1", "'field'"),
    ("param rate = 1; coordinates t; field t - raet", "3:11", "'rate'"),
    ("coordinates t; field (t + [1; start 0", "2:12", "never closed"),
    (r"coordinates t; field \frac{t}{2}", "2:7", "LaTeX"),
    ("coordinates t[2]; field t[0]", "2:9", "from 1"),
    ("size n = 20; coordinates t[n]; field [t[i + 1] for i in 1..n]", "3:10", "out of range"),
    ("coordinates t[2]; field eye(2)*t", "2:13", "'@'"),
    ("coordinates t[2]; field exp(eye(2)) @ t", "2:7", "expm"),
    ("coordinates t[2]; field [1, 2, 3]", "2:7", "length 2"),
    ("coordinates t; field t/0", "2:9", "division by zero"),
    ("coordinates t; field t + sqrt(-1)", "2:11", "no real value"),
    ("coordinates t; field t - 7^7^7^7", "2:13", "digits"),
    ("coordinates t; field t; minimize t", "3:1", "keep one"),
    ("coordinates t", "1:1", "nothing to solve"),
    ("field 1", "1:1", "coordinates"),
    ("coordinates t; field t; constraint t > 0", "3:14", "closed"),
    ("coordinates t; field t; constraint 3 <= t <= 2", "3:12", "empty"),
    ("coordinates s, t; field [s, t]; constraint s + t <= 0; constraint s + t >= 1", "4:12", "empty"),
    ("coordinates s, t; field [s, t]; constraint s^2 + t^2 <= 1; constraint s >= 2", "4:12", "empty"),
    (f"{LINE}; field x; constraint x <= -1", "5:12", "empty"),
    (f"{LINE}; field x; start 0", "5:7", "x > 0"),
    ("point p in hyperboloid(2); field 0; start [1, 1, 1]", "3:7", "not on the manifold"),
    ("point p in hyperboloid(2); field p", "2:7", "tangent"),
    ("point X in spd(2); field [[0, 1], [0, 0]]", "2:7", "symmetric"),
    ("point X in spd(2); field X; start [[1, 2], [2, 1]]", "3:7", "positive definite"),
    ("point p in sphere(2)", "1:12", "hyperboloid"),
    ("coordinates s, t; metric [[1, 1], [0, 2]]; field 0", "2:8", "symmetric"),
    ("coordinates s, t; metric diag(1, s); field 0", "2:8", "positive definite"),
    ("coordinates t; metric 1/t^2; field 0", "2:8", "domain"),
    ("param a = 7 in [1, 5]; coordinates t; field t - a", "1:11", "[1, 5]"),
    ("coordinates t; field t; method tesng", "3:8", "'tseng'"),
    ("coordinates t; field t; method tseng(stpe = 1)", "3:21", "'step'"),
    ("coordinates t; field t; method tseng(step = -1)", "3:21", "(0, inf)"),
    ("coordinates t; field t; method golden_ratio(phi = 0.5)", "3:27", "0.683333"),
    ("coordinates t; field t; start 1; method tseng_fixed(step = 0.25 - k/10)", "4:27", "k = 3"),
    ("coordinates t; field sqrt(t); method extragradient", "3:8", "step"),
    ("coordinates t; field t; stop error <= 1e-3", "3:1", "solution"),
    ("size n = 10^12; coordinates t[n]; field t", "1:10", "length"),
]


@pytest.mark.parametrize(("text", "place", "hint"), MISTAKES)
def test_mistake(text, place, hint):
    message = refusal(text)
    assert message.startswith(f"<text>:{place}: error: ")
    assert hint in message
    assert re.search(r"\n +\^+\n  help: ", message)


WORDS = ["x", "p", "n", "0", "-", "^", "(", ")", "[", "]", ",", "1e400", "\n", "@", "<=", "sum", "if", "inf", "/", "²"]


@settings(max_examples=150)
@given(st.sampled_from(EXAMPLES), st.integers(0, 10**4), st.integers(0, 2), st.sampled_from(WORDS))
def test_a_damaged_example_is_read_or_refused(path, place, removed, word):
    tokens = re.findall(r"\w+|\W", re.sub("#.*", "", path.read_text("utf-8")))
    place %= len(tokens)
    tokens[place : place + removed] = [word]
    try:
        assert read_problem(from_text("".join(tokens), "p.vip", path.parent)).factors
    except hadvi.InputError as mistake:
        assert all(diagnostic.span and diagnostic.remedy for diagnostic in mistake.diagnostics)


@settings(max_examples=150)
@given(st.text(max_size=30))
def test_any_text_is_refused_with_a_place(text):
    with pytest.raises(hadvi.InputError, match=r"^<text>:\d+:\d+: error: "):
        hadvi.parse(f"field {text}")
