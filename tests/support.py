"""Shared by the tests. Compiling is the slow part, so equal requests share a solver."""

import functools
from pathlib import Path

import numpy as np
import pytest

import hadvi

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = sorted((ROOT / "examples").glob("*.vip"))

LINE = "coordinates x; domain x > 0; metric 1/x^2"
HALF_PLANE = "coordinates x, y; domain y > 0; metric 1/y^2"
DISC = "coordinates x, y; domain x^2 + y^2 < 1; metric 4/(1 - x^2 - y^2)^2"
SADDLE = "coordinates x, y; metric [[1 + y^2, x*y], [x*y, 1 + x^2]]"


def lines(text):
    """Tests write a semicolon for the end of a line."""
    return text.replace("; ", "\n")


@functools.cache
def problem(text):
    return hadvi.parse(lines(text))


def solver(text, method=None, **options):
    return problem(text).compile(method, options=options)


def space(text):
    """A solver that is used for its geometry and its projection."""
    return solver(f"{text}; minimize 0", "tseng")


def refusal(text, **keywords):
    with pytest.raises(hadvi.InputError) as caught:
        hadvi.parse(lines(text), **keywords).solve()
    return str(caught.value)


def close(got, wanted, tolerance=1e-12):
    np.testing.assert_allclose(got, wanted, rtol=tolerance, atol=tolerance)
    return True
