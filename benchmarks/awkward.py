"""Monotone problems of known solution that are badly scaled, degenerate, dependent, far away or ill-conditioned.

In its own units u = (x - answer)/unit, the field is M u + cubic u^3 + bend atan(u) + c, where c makes u = 0 the one
solution. A few compiled forms take all the data as parameters.
"""

import collections
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

import hadvi
from benchmarks.timing import table

KINDS = ("scaled", "degenerate", "dependent", "far", "ill-conditioned")
WRONG = 1e-4  # an error in u, over the size of the data, that no rounding explains
_DATA = """param M = eye(n); param c = zeros(n); param answer = zeros(n); param unit = ones(n)
param cubic = zeros(n); param bend = zeros(n); param low = -ones(n); param high = ones(n)
coordinates x[n]; let u = (x - answer)/unit"""
_FIELDS = {"affine": "field (M @ u + c)/unit", "curved": "field (M @ u + cubic*u^3 + bend*atan(u) + c)/unit"}
_BOX = "constraint low <= x <= high"
_ROWS = "size m = 2; param A = ones(m, n); param b = ones(m); constraint A @ x <= b"
_EQUATIONS = "size p = 1; param E = ones(p, n); param f = zeros(p); constraint E @ x == f"
_BALL = "param centre = zeros(n); param room = 1; constraint sum(((x - centre)/unit)^2) <= room"
_SETS = {
    "free": "",
    "box": _BOX,
    "rows": _ROWS,
    "polyhedron": f"{_BOX}; {_ROWS}; {_EQUATIONS}",
    "ball": f"{_BOX}; {_ROWS}; {_BALL}",
}
_FIXED_SIZE = 4  # few enough for plain floats


@dataclass(frozen=True)
class Awkward:
    kind: str
    form: tuple[str, str, bool]  # the field, the set, and whether the size is fixed
    params: dict[str, Any]
    start: Any

    def error(self, x: Any) -> float:
        return float(np.abs((x - self.params["answer"]) / self.params["unit"]).max())

    def solve(self, target: str = "numpy", **settings: Any) -> Any:
        return solver(*self.form, target).solve(self.start, params=self.params, **settings)


@functools.cache
def solver(field: str, feasible: str, is_fixed: bool, target: str) -> Any:
    size = f"let n = {_FIXED_SIZE}" if is_fixed else "size n = 3"
    text = "; ".join(filter(None, [size, _DATA, _FIELDS[field], _SETS[feasible]]))
    return hadvi.parse(text.replace("; ", "\n")).compile(target=target)


def _matrix(rng: Any, n: int, condition: float) -> Any:
    turn, skew = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, n)) / n**0.5
    return (turn * np.geomspace(1, 1 / condition, n)) @ turn.T + rng.choice([0, 0, 1]) * (skew - skew.T)


def _multipliers(rng: Any, is_active: Any, kind: str) -> Any:
    is_idle = rng.random(len(is_active)) < (0.5 if kind == "degenerate" else 0.0)
    return is_active * ~is_idle * rng.uniform(0.1, 3, len(is_active))


def _rows(rng: Any, count: int, n: int, kind: str) -> Any:
    rows = rng.normal(size=(count, n)) * (rng.random((count, n)) < rng.choice([0.3, 1]))
    rows[np.arange(count), rng.integers(n, size=count)] = rng.choice([-1, 1], count)
    if kind == "dependent":  # copies and sums of others
        mixes = rng.integers(0, 2, (count, count)) * (rng.random((count, count)) < 2 / count) + np.eye(count)
        rows = np.vstack([rows, mixes @ rows])
    return rows


def awkward(seed: int) -> Awkward:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    sets = list(_SETS)[2 * (kind == "dependent") or int(kind == "degenerate") :]
    field, feasible, is_fixed = str(rng.choice(list(_FIELDS))), str(rng.choice(sets)), bool(rng.random() < 0.25)
    n = _FIXED_SIZE if is_fixed else int(rng.choice([2, 5, 10, 20, 40, 80]))
    unit = 10 ** rng.uniform(-4, 4, n) if kind == "scaled" else np.ones(n)
    answer = unit * rng.normal(size=n) * (10 ** rng.uniform(2, 5) if kind == "far" else 1)
    matrix = _matrix(rng, n, 10 ** rng.uniform(6, 9) if kind == "ill-conditioned" else 100)
    params = {"answer": answer, "unit": unit} | ({} if is_fixed else {"n": n})
    c, share = np.zeros(n), 0.6 if kind == "degenerate" else 0.3  # of the constraints that are active
    if feasible in ("box", "polyhedron", "ball"):
        side, gaps = rng.choice([-1, 1], n) * (rng.random(n) < share), rng.choice([0.3, 2, 1e6, 1e20], (2, n))
        params["low"], params["high"] = answer - unit * gaps[0] * (side >= 0), answer + unit * gaps[1] * (side <= 0)
        c -= side * _multipliers(rng, side != 0, kind)
    families = (("m", "A", "b", feasible not in ("free", "box")), ("p", "E", "f", feasible == "polyhedron"))
    for size, name, limit, _ in (family for family in families if family[-1]):
        rows = _rows(rng, int(rng.integers(1, 2 * n if name == "A" else max(n // 2, 2))), n, kind)
        is_active = rng.random(len(rows)) < (share if name == "A" else 1)
        c -= _multipliers(rng, is_active, kind) @ rows
        weights = 10 ** rng.uniform(-6, 6, len(rows)) if kind == "scaled" else np.ones(len(rows))
        params[size], params[name] = len(rows), weights[:, None] * rows / unit
        params[limit] = params[name] @ answer + weights * ~is_active * rng.uniform(0.1, 2, len(rows))
    if feasible == "ball":
        outward = rng.normal(size=n)
        params["centre"], params["room"] = answer - unit * outward, outward @ outward
        c -= _multipliers(rng, np.ones(1, bool), kind) * outward
    force = 10 ** rng.uniform(-5, 5) if kind == "scaled" else 1.0
    cubic, bend = force * rng.uniform(0, 1, (2, n)) * (rng.random((2, n)) < 0.5)
    params |= {"M": force * matrix, "c": force * c, "cubic": cubic, "bend": bend}
    start = answer + unit * rng.normal(size=n) * 3 if rng.random() < 0.5 and kind != "far" else np.zeros(n)
    return Awkward(kind, (field, feasible, is_fixed), params, start)


def outcome(problem: Awkward, target: str = "numpy") -> str:
    try:
        result = problem.solve(target, max_iter=1000)
    except ValueError:  # a set with no interior may be empty once its data are rounded
        return "unsolved"
    return "unsolved" if not result.success else "solved" if problem.error(result.x) < WRONG else "wrong"


def main() -> None:
    problems, rows = [awkward(seed) for seed in range(1000)], []
    for target in ("numpy", "c"):
        counts = collections.Counter((problem.kind, outcome(problem, target)) for problem in problems)
        solved = [counts[kind, "solved"] for kind in KINDS]
        rows.append([target, *solved, sum(counts[kind, "wrong"] for kind in KINDS)])
    table("Awkward problems solved, of 200 each", ["target", *KINDS, "falsely converged"], rows)
