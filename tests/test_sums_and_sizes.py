"""On both targets, sums keep the accuracy of their own terms, and whole numbers do not overflow."""

import math
import shutil

import numpy as np
import pytest

from hadvi.runtime.sums import sliding_sums, window_sums
from support import close, problem

RANGES = [
    ("1", "i - 2"),
    ("i + 1", "n"),
    ("n - i + 1", "n - 1"),
    ("i", "i + 4"),
    ("3*i - 2", "3*i"),
    ("i + 2", "i"),
    ("i", "n - i"),
    ("i", "2*i - 3"),
    ("i", "i^2"),
]
WHOLE = [
    "n^4",
    "n^3*m - m^4",
    "i*n*m*n*m",
    "(n if i > 1 else m)^4",
    "(max(n, 2)*x[i])^4 + max(n, m)^4",
    "2^70*i + n^(i + 3)",
    "sum(j*n^3 for j in n^4..n^4 + 2)",
    "x[i^40] if i^40 <= 14 else 2",
    "x[n^3*m] if n^3*m <= 14 else 2",
    "x[i + 10^30] if n < 2 else 2",
]


@pytest.fixture(params=["numpy", "c"])
def target(request, monkeypatch, tmp_path):
    if request.param == "c" and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    (script := tmp_path / "strict-cc").write_text('#!/bin/sh\nexec cc "$@" -O0 -ftrapv -Wall -Wextra -Werror\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))
    return request.param


def choosing(entries, length):
    """A field in which the parameter `c` chooses among the entries, so that one solver serves them all."""
    return " + ".join(f"([{entry} for i in 1..{length}] if c == {c} else 0)" for c, entry in enumerate(entries))


def value(text, **names):
    return eval(text.replace("^", "**"), names)


def test_ragged_sums_keep_small_terms(target):
    sums = [f"sum(x[j] for j in {first}..{last}) if {last} <= n else 0" for first, last in RANGES]
    text = f"size n = 30; param c = 0; coordinates x[n]; field {choosing(sums, 'n')}"
    module = problem(text).compile("tseng", target=target)
    for n in (1, 2, 37):
        x = 10.0 ** np.random.default_rng(n).uniform(-40, 40, n)
        for c, ends in enumerate(RANGES):
            limits = ([value(end, i=i, n=n) for end in ends] for i in range(1, n + 1))
            wanted = [math.fsum(x[first - 1 : last]) if first <= last <= n else 0 for first, last in limits]
            np.testing.assert_allclose(module.field(x, params={"n": n, "c": c}), wanted, rtol=1e-14)


def test_a_term_outside_every_used_sum_does_no_harm(target):
    sums = [
        "sum(sqrt(x[j]) for j in i..n) if i > 1 else 0",
        "sum(1/(x[j] + 1) for j in 3*i - 4..3*i - 3) if 1 < i < 4 else 0",
        "sum(x[j]/(j - i) for j in i + 1..n)",
    ]
    text = f"size n = 6; param c = 0; coordinates x[n]; field {choosing(sums, 'n')}"
    module = problem(text).compile("tseng", target=target)
    assert close(module.field([-1, 1, 1, 4, 0, 9]), [0, 7, 6, 5, 3, 3])
    assert close(module.field([-1, 1, 0, -1, 3, 1], params={"c": 1}), [0, 1.5, 0.75, 0, 0, 0])
    assert close(module.field([0, 0, 0, 0, 0, 60], params={"c": 2}), [12, 15, 20, 30, 60, 0])
    with pytest.raises(ValueError, match="no finite value"):
        module.field([1, -1, 1, 1, 1, 1])


def test_windows_of_two_indices(target):
    field = "[sum(sum(x[j] for j in k..i)^2 for k in 1..n) for i in 1..n]"
    module = problem(f"size n = 3; coordinates x[n]; field {field}").compile("tseng", target=target)
    assert close(module.field([1, 2, 4]), [1, 13, 101])


@pytest.mark.parametrize("n", [1, 2, 128, 257, 40_000])
def test_windows_of_every_width(n):
    chance = np.random.default_rng(n)
    terms, (first, last) = chance.integers(1, 10**6, n).astype(float), chance.integers(1, n + 1, (2, 5000))
    running = np.concatenate(([0], np.cumsum(terms)))  # exact, as they are whole
    assert (window_sums(terms, first, last) == np.maximum(running[last] - running[first - 1], 0)).all()
    for width in {*range(1, min(n, 9)), n}:
        assert (sliding_sums(terms, width, n - width + 1) == running[width:] - running[:-width]).all()


def test_whole_numbers_do_not_overflow(target):
    text = f"size n = 7000000; size m = 900000000; param c = 0; coordinates x[14]; field {choosing(WHOLE, 14)}"
    module = problem(text).compile("tseng", target=target)
    for c, entry in enumerate(WHOLE):
        entry = entry.replace("n^4..n^4 + 2", "range(n^4, n^4 + 3)")
        wanted = [float(value(entry, i=i, n=7_000_000, m=900_000_000, x=[1] * 15)) for i in range(1, 15)]
        assert close(module.field(np.ones(14), params={"c": c}), wanted), entry


def test_a_size_that_is_too_large_does_not_wrap_round(target):
    module = problem("size n = 2; size m = n^4 + 1; coordinates x; field x - m").compile("tseng", target=target)
    with pytest.raises(ValueError, match="the size 'm' cannot be"):
        module.solve(params={"n": 2**16})


def test_a_sum_keeps_its_index_when_a_sum_inside_it_drops_out():
    rows = "[[sum((sum(m*k for m in 1..n) if i == 1 else k*l) for k in 1..n) for l in 1..n] for i in 1..n]"
    text = f"size n = 3; coordinates x; let M = {rows}; field x - sum(M[2, l] for l in 1..n)"
    assert close(problem(text).solve().x, 36)


def test_a_constraint_may_have_three_axes(target):
    excess = "[[[x - i - j/10 - k/100 for k in 1..4] for j in 1..n] for i in 1..2]"
    compiled = problem(f"size n = 3; coordinates x; field x; constraint {excess} >= 0").compile(target=target)
    assert close(compiled.solve().x, 2.34)


def test_a_sum_over_four_indices(target):
    term = "sum(sum(sum(sin(x[i] + j*x[k] - l) for l in 1..n) for k in 1..n) for j in 1..n)"
    compiled = problem(f"size n = 3; coordinates x[n]; field [{term} for i in 1..n]").compile(target=target)
    x, counts = np.array([0.3, -1.1, 0.7]), np.arange(1, 4)
    wanted = np.sin(x[:, None, None, None] + counts[:, None, None] * x[:, None] - counts).sum(axis=(1, 2, 3))
    assert close(compiled.field(x), wanted)
