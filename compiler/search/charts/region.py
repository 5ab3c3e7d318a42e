"""The domain of a chart: an interval for each coordinate, a point inside, and samples."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from hadvi.compiler.proof.charts.components import Component, Interval, linear_interval, own_margins
from hadvi.compiler.search.sampling import Samples, evaluate, evaluate_all, interval_end
from hadvi.compiler.symbolic.algebra import STEP_SECONDS
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl.forms import degree_in
from hadvi.dsl.terms import Expr
from hadvi.runtime.arrays import Array

COUNT = 240
NEAR = 16  # the first samples lie near the base point, where floats are at their best


class EmptyDomain(Exception):
    pass


class DisconnectedDomain(Exception):
    pass


@dataclass(frozen=True)
class Region:
    """`samples` also has values for the constants; the first sample is the base point."""

    coordinates: tuple[Expr, ...]
    base: tuple[Expr, ...]
    samples: Samples
    intervals: tuple[tuple[Expr, Expr], ...] = ()
    margins: tuple[Expr, ...] = ()  # each is positive inside

    @functools.cached_property
    def near(self) -> Samples:
        return {symbol: values[1:NEAR] for symbol, values in self.samples.items()}

    def sign(self, expr: Expr) -> int:
        """1 or -1 if all samples agree, otherwise 0. Underflow and overflow do not count."""
        values = evaluate(expr, self.samples)
        if np.isnan(values[:NEAR]).any() or not values[:NEAR].all():
            return 0
        return int((values > 0).any()) - int((values < 0).any())

    def mapped(self, coordinates: Sequence[Expr], images: Sequence[Expr]) -> "Region":
        """The same points in other coordinates."""
        values = {symbol: evaluate(image, self.samples) for symbol, image in zip(coordinates, images, strict=True)}
        return Region(tuple(coordinates), tuple(map(self.at_base, images)), {**self.samples, **values})

    def at_base(self, expr: Expr) -> Expr:
        return expr.xreplace(dict(zip(self.coordinates, self.base, strict=True)))

    def contains(self, samples: Samples) -> Array:
        return np.asarray((evaluate_all([1, *self.margins], samples) > 0).all(axis=1))

    def shown(self, row: int) -> str:
        named = ((symbol.name, values) for symbol, values in self.samples.items() if "#" not in symbol.name)
        return ", ".join(f"{name} = {values[row]:.4g}" for name, values in named)


def solved_interval(component: Component, x: Expr) -> Interval:
    """The ends that the nonlinear conditions on x alone seem to add; infinite where they add none."""
    low, high = linear = linear_interval(component, x)
    for margin in own_margins(component, x):
        is_solvable = margin.free_symbols == {x} and not margin.has(sp.sin, sp.cos, sp.tan)
        if is_solvable and degree_in(margin, [x]) != 1 and low.is_number and high.is_number:
            solved = attempt(STEP_SECONDS, functools.partial(sp.solveset, margin > 0, x, sp.Interval.open(low, high)))
            if isinstance(solved, sp.Interval):
                low, high = solved.inf, solved.sup
            elif isinstance(solved, sp.Union) and len(component.margins) == 1:
                raise DisconnectedDomain
        elif degree_in(margin, [x]) == 2 and (low, high) == (-sp.oo, sp.oo):
            bend, slope, level = (sp.expand(margin).coeff(x, power) for power in (2, 1, 0))
            if bend.is_negative:
                middle, reach = -slope / (2 * bend), sp.sqrt(sp.factor((slope / bend) ** 2 / 4 - level / bend))
                low, high = middle - reach, middle + reach
    return -sp.oo if low == linear[0] else low, sp.oo if high == linear[1] else high


def _inside(low: Expr, high: Expr) -> Expr:
    if low.is_infinite and high.is_infinite:
        return sp.S.Zero
    if low.is_infinite or high.is_infinite:
        step = high - 1 if low.is_infinite else low + 1
        return sp.S.Zero if (low + 1).is_nonpositive and (high - 1).is_nonnegative else step
    return (low + high) / 2


def explore(
    coordinates: Sequence[Expr], intervals: Sequence[tuple[Expr, Expr]], margins: Sequence[Expr], constants: Samples
) -> Region:
    random = np.random.default_rng(0)
    known = {**constants, sp.S.Zero: np.zeros(COUNT)}
    ends = [evaluate_all(interval, known).T for interval in intervals]
    if any(not (low < high).all() for low, high in ends):
        raise EmptyDomain
    base = [_inside(*interval) for interval in intervals]
    region = Region(tuple(coordinates), tuple(base), {}, tuple(intervals), tuple(margins))
    if not region.contains(known | dict(zip(coordinates, evaluate_all(base, known).T, strict=True))).all():
        base = _search_base(region, constants, evaluate_all(base, known)[0], random)
    centre = evaluate_all(base, known)
    spread = np.concatenate(([0.0], np.full(NEAR - 1, 0.4), np.geomspace(0.3, 4.0, COUNT - NEAR)))
    normal = random.standard_normal((len(coordinates), COUNT)) * spread
    for _ in range(60):  # pull the samples that fall outside toward the base point
        samples = {x: _placed(centre[:, i], normal[i], *ends[i]) for i, x in enumerate(coordinates)} | dict(constants)
        outside = ~region.contains(samples)
        normal[:, outside] *= 0.7
        normal[:, :NEAR] *= 0.7 if outside[:NEAR].any() else 1.0
        if not outside.any():
            samples |= {interval_end(i, side): ends[i][side] for i in range(len(ends)) for side in (0, 1)}
            return Region(region.coordinates, tuple(base), samples, region.intervals, region.margins)
    raise EmptyDomain


def _placed(centre: Array, normal: Array, low: Array, high: Array) -> Array:
    """Move from the centre, ever more slowly toward a finite end."""
    room = np.where(normal > 0, high - centre, centre - low)
    free = np.where(np.abs(normal) < 4, np.abs(normal), normal**2 / 4)
    with np.errstate(invalid="ignore"):
        return np.asarray(centre + np.sign(normal) * np.where(np.isinf(room), free, room * -np.expm1(-np.abs(normal))))


def _search_base(region: Region, constants: Samples, guess: Array, random: np.random.Generator) -> list[Expr]:
    """A point with short decimals, well inside every condition."""
    typical = {symbol: np.full(COUNT, values[0]) for symbol, values in constants.items()}

    def depth(points: Array) -> Array:
        samples = typical | dict(zip(region.coordinates, points.T, strict=True))
        return np.asarray(
            np.minimum(np.nan_to_num(evaluate_all(region.margins, samples), nan=-np.inf), 1.0).min(axis=1)
        )

    best, scales = guess, np.geomspace(1e-4, 1e3, COUNT)[:, None]
    for _ in range(60):
        points = best + scales * random.standard_normal((COUNT, len(best)))
        points[0] = best
        best = points[np.argmax(depth(points))]
    for denominator in (1, 2, 10, 100, 10**4, 10**8):
        rounded = [Fraction(value).limit_denominator(denominator) for value in best]
        values = {x: np.full(COUNT, float(value)) for x, value in zip(region.coordinates, rounded, strict=True)}
        if region.contains({**constants, **values}).all():
            return [sp.Rational(value.numerator, value.denominator) for value in rounded]
    raise EmptyDomain


def has_edge_at_finite_distance(region: Region, metric: Expr) -> bool:
    """Whether some straight ray from the base point leaves the chart after a finite length."""
    n = len(region.coordinates)
    directions = np.concatenate((np.eye(n), -np.eye(n), np.random.default_rng(0).standard_normal((8 * (n > 1), n))))

    def along(t: Array) -> Mapping[Expr, Array]:
        start = {symbol: np.full(len(t), values[0]) for symbol, values in region.samples.items()}
        return start | {x: start[x] + t * directions[:, i] for i, x in enumerate(region.coordinates)}

    def speed(t: Array) -> Array:
        values = evaluate_all(metric, along(t)).reshape(-1, n, n)
        terms = directions[:, :, None] * values * directions[:, None, :]
        square = terms.sum(axis=(1, 2))
        return np.sqrt(np.where(square < 1e-12 * np.abs(terms).sum(axis=(1, 2)), np.nan, square))  # or all rounding

    inner, outer = np.zeros(len(directions)), np.full(len(directions), np.inf)
    for t in np.geomspace(1e-6, 1e6, 81):
        inside = region.contains(along(np.full(len(directions), t)))
        inner, outer = np.where(inside & np.isinf(outer), t, inner), np.where(~inside & np.isinf(outer), t, outer)
    bounded = np.isfinite(outer)
    for _ in range(45):
        middle = np.where(bounded, (inner + outer) / 2, inner)
        inside = region.contains(along(middle))
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    with np.errstate(all="ignore"):  # the length of the last stretch shrinks only if the whole length is finite
        first, second = (
            np.where(bounded, gap * speed(inner * (1 - gap)), speed(np.full(len(inner), far)) * far)
            for gap, far in ((1e-3, 1e2), (1e-9, 1e8))
        )
        return bool(np.any((second <= 0.05 * first) & np.isfinite(first)))
