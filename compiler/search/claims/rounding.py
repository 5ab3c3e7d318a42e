"""From suspects in floating point to points with few digits."""

import collections
import contextlib
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from hadvi.compiler.proof.expansion import Sparse
from hadvi.compiler.proof.rules.witnesses import Point, placed
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.search.claims.counterexamples import FLOAT_FAILURES, Hunt, Points
from hadvi.dsl.terms import Expr
from hadvi.runtime.arrays import Array, norm

_ATTEMPTS = 3  # roundings of one suspect that are worth confirming


def as_array(setting: Setting, point: Point) -> Array:
    """As the solver takes it."""
    parts = []
    for variable, entries in zip(setting.problem.variables, point, strict=True):
        parts.append(values := np.full(setting.length(variable.tensor), float(entries.fill)))
        values[[i - 1 for i in entries.special]] = [float(value) for value in entries.special.values()]
    return np.concatenate(parts).reshape([setting.problem.current(n) for n in setting.problem.point_shape])


def _number(value: float, digits: int) -> Expr:
    """A bound such as 1/3 is kept, as no decimal lies on it."""
    fraction = Fraction(value).limit_denominator(100)
    on_a_third = 10**6 % fraction.denominator and abs(fraction - value) < 1e-14
    return sp.Rational(fraction) if on_a_third else exact(round(value, digits))


def rounded(setting: Setting, x: Array, digits: int) -> Point:
    point, flat, offset = [], x.ravel(), 0
    for factor in setting.problem.factors:
        for variable in factor.variables:
            n = setting.length(variable.tensor)
            values, offset = flat[offset : offset + n], offset + n
            distinct, counts = np.unique(values, return_counts=True)
            fill = distinct[counts.argmax()]
            special = {int(i) + 1: _number(float(values[i]), digits) for i in np.flatnonzero(values != fill)}
            entries = _compressed(Sparse(_number(float(fill), digits), special), n)
            if factor.kind == "hyperboloid":
                entries = Sparse(
                    entries.fill, {**entries.special, n: sp.sqrt(1 + sum(entries(i) ** 2 for i in range(1, n)))}
                )
            point.append(entries)
    return _on_the_equalities(setting, point)


def _compressed(entries: Sparse, n: int) -> Sparse:
    counts = collections.Counter(entries.special.values()) + collections.Counter(
        {entries.fill: n - len(entries.special)}
    )
    fill = counts.most_common(1)[0][0]
    places = entries.special if fill == entries.fill else range(1, n + 1)
    return Sparse(fill, {i: entries(i) for i in places if entries(i) != fill})


def _on_the_equalities(setting: Setting, point: Point) -> Point:
    """Mend what rounding did to linear equations, with the largest entries."""
    equalities = [setting.translator.resolved(r.excess) for r in setting.problem.constraints if r.equality]

    def misses(point: Point) -> Expr:
        return sp.Matrix([entry for excess in equalities for entry in placed(setting, point).matrix(excess)])

    if not equalities or (before := misses(point)).is_zero_matrix or len(before) > 8:
        return point
    places = [
        (v, i)
        for v, variable in enumerate(setting.problem.variables)
        for i in range(1, min(setting.length(variable.tensor), 12) + 1)
    ]
    places.sort(key=lambda place: -abs(point[place[0]](place[1])))

    def shifted(shifts: Sequence[Expr]) -> Point:
        changes = list(zip(places, shifts, strict=True))
        return [
            Sparse(e.fill, {**e.special, **{i: e(i) + s for (w, i), s in changes if w == v and s != 0}})
            for v, e in enumerate(point)
        ]

    slopes = sp.Matrix.hstack(*(misses(shifted(unit)) - before for unit in sp.eye(len(places)).tolist()))
    shifts, free = slopes.gauss_jordan_solve(-before)
    return shifted(list(shifts.xreplace(dict.fromkeys(free, sp.S.Zero))))


def roundings(hunt: Hunt, suspect: Points) -> Iterator[list[Point]]:
    """Those that still seem to be counterexamples, the shortest first."""
    setting, run, left = hunt.setting, hunt.run, _ATTEMPTS
    kept = 1 if hunt.solution is not None else 0
    for digits in range(16):
        for inward in (0.0, 0.05):
            found = None
            with contextlib.suppress(*FLOAT_FAILURES), np.errstate(all="raise", under="ignore"):
                moved = [
                    run.move(x, inward * run.toward(x, suspect[place - 1])) if inward else x
                    for place, x in enumerate(suspect)
                ]
                points = [rounded(setting, run.shown(x), digits) for x in moved[kept:]]
                floats = (*suspect[:kept], *(run.read(as_array(setting, point)) for point in points))
                if all(norm(run.nearest(x) - x) <= 1e-13 * (1 + norm(x)) for x in floats[kept:]):
                    found = (
                        points
                        if hunt.score(floats) >= 0
                        else points[::-1]
                        if hunt.count == 2 and not kept and hunt.score(floats[::-1]) >= 0
                        else None
                    )
            if found:
                yield found
                if not (left := left - 1):
                    return
                break


def exact(value: float) -> Expr:
    """The shortest decimal that rounds to it."""
    return sp.Rational(repr(float(value)))
