"""Looks for points at which a claim seems to fail."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hadvi.compiler.lower.packed import Explorer
from hadvi.compiler.proof.rules.claims import points_needed
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.terms import Expr
from hadvi.runtime.arrays import Array, norm

FLOAT_FAILURES = (ArithmeticError, ValueError)
_DENSE = 600  # coordinates, up to which a Jacobian is formed
_HINTS = 8
_SHARES = (1.0, 0.1, 0.01, 1e-4, 1e-6)  # of a step, for a domain that is small
Points = tuple[Array, ...]


class Hunt:
    """A score above 0 suggests a counterexample."""

    def __init__(
        self, setting: Setting, run: Explorer, name: str, constant: float, seed: int, solution: Array | None
    ) -> None:
        self.setting, self.run, self.name, self.constant, self.solution = setting, run, name, constant, solution
        self.random, self.count = np.random.default_rng(seed), points_needed(setting, name)
        self.base = run.base()
        self.n, self.trials, self.best = len(self.base), 0, -math.inf
        self.is_slow = any(block.chart.model == "numerical" for block in setting.geometry.blocks) or self.n > 20_000
        self.has_edge = not all(block.chart.is_onto for block in setting.geometry.blocks)
        self.one_mover = name == "convex objective" and bool(setting.problem.players)

    def score(self, points: Points) -> float:
        self.trials += 1
        try:
            value = float(self._score(*points))
        except FLOAT_FAILURES:
            return -math.inf
        self.best = max(self.best, value)
        return value if math.isfinite(value) else -math.inf

    def _score(self, x: Array, y: Array, z: Array | None = None) -> float:
        run, by_value = self.run, self.setting.problem.bifunction and self.name != "convex objective"
        forth = run.toward(x, y)
        if (length := norm(forth)) <= 1e-12 * norm(x):
            return -math.inf
        if self.name == "convex set":
            middle = run.move(x, 0.5 * forth)
            return norm(run.toward(middle, run.nearest(middle))) / length - 1e-9
        if z is not None and by_value:
            return (run.value(x, z) - run.value(x, y) - run.value(y, z)) * 2 / (
                length**2 + norm(run.toward(y, z)) ** 2
            ) - self.constant
        if by_value:
            a, b, size = run.value(x, y), run.value(y, x), 0.0
        else:
            fx, fy = (run.vector(x), run.vector(y)) if z is None else (run.slope(z, x), run.slope(z, y))
            a, b, size = float(fx @ forth), float(fy @ run.toward(y, x)), norm(fx) + norm(fy)
        noise = 1e-14 * (size * length * (1 + norm(x)) + abs(a) + abs(b))
        if self.name == "lipschitz":
            return (norm(run.carry(x, y, fx) - fy) - noise / length) / length - self.constant
        if self.name == "solution":
            return -a / (abs(a) + abs(b) + 1e-300)
        if "pseudo" in self.name:
            b += self.constant * length**2
            return min(a, b - noise) / (abs(a) + abs(b)) if a or b else -1.0
        return (a + b - noise) / length**2 + self.constant

    def _direction(self, sparse: bool) -> Array:
        v = self.random.standard_normal(self.n)
        if sparse:
            place, keep = self.random.integers(self.n), np.zeros(self.n)
            keep[place], keep[(place + 1) % self.n] = 1.0, self.random.choice([0, 0, -1, 1])
            v = keep * np.sign(v[0])
        v = self.run.symmetric(v)
        return np.asarray(v / norm(v))

    def _step(self, x: Array, v: Array) -> Array:
        y = np.asarray(self.run.nearest(self.run.move(x, v)))
        if self.has_edge:
            self.run.read(self.run.shown(y))  # which fails outside the domain
        return y

    def _step_inside(self, x: Array, v: Array) -> Array:
        """From the corner of a domain, few random directions lead into it. Those of one sign often do."""
        for share in _SHARES if self.has_edge else ():
            for step in (v, np.abs(v), -np.abs(v)):
                with contextlib.suppress(*FLOAT_FAILURES):
                    return self._step(x, share * step)
        return self._step(x, v)

    def _places(self, hints: Sequence[Mapping[Expr, Expr]], count: int) -> list[Array]:
        """Points of the set. For a long vector the first ones have equal entries, and make short counterexamples."""
        places: list[Array] = []
        for scale in itertools.islice(itertools.cycle((0.3, 1.0, 2.0, 4.0, 1.0, 10.0, 0.03, 100.0)), count):
            with contextlib.suppress(*FLOAT_FAILURES):
                level = self.n > 12 and len(places) < 2 * count // 3 and self.setting.geometry.kind == "flat"
                v = (
                    np.full(self.n, self.random.standard_normal())
                    if level
                    else self._direction(False) * math.sqrt(self.n)
                )
                point = self._step_inside(
                    places[0] if places and not level else self.base, min(scale, 2.0 if self.is_slow else scale) * v
                )
                if places and self.random.random() < 0.5:  # away from the boundary
                    point = self._step(
                        point, self.random.random() * self.run.toward(point, places[self.random.integers(len(places))])
                    )
                places.append(point)
        hinted = []
        for hint in hints[:_HINTS] if places else ():
            with contextlib.suppress(*FLOAT_FAILURES):
                hinted.append(self.run.nearest(self.run.read(self._hinted(hint, self.run.shown(places[0])))))
        return hinted + places

    def _hinted(self, hint: Mapping[Expr, Expr], like: Array) -> Array:
        point, named, offset = like.copy().ravel(), {symbol.name: float(value) for symbol, value in hint.items()}, 0
        for variable in self.setting.problem.variables:
            name, n = variable.symbol.name, self.setting.length(variable.tensor)
            if (everywhere := named.get(f"{name}[i]", named.get(name))) is not None:
                point[offset : offset + n] = everywhere
            for i in range(min(n, 12)):
                point[offset + i] = named.get(f"{name}[{i + 1}]", point[offset + i])
            offset += n
        return point.reshape(like.shape)

    def worst_direction(self, x: Array) -> Array:
        """From the derivative along the directions that stay in the set."""
        h, fx = 1e-9 if self.n < 4 else 1e-6, self.run.vector(x)
        ends = [self._step(x, h * self.run.symmetric(axis)) for axis in np.eye(self.n)]
        ends = [
            y if norm(y - x) > 0 else self._step(x, -h * self.run.symmetric(axis))
            for y, axis in zip(ends, np.eye(self.n), strict=True)
        ]
        left, sizes, right = np.linalg.svd(np.array([self.run.toward(x, y) for y in ends]).T / h)
        basis, kept = left[:, sizes > 0.1], sizes > 0.1
        slopes = (
            np.array([self.run.carry(y, x, self.run.vector(y)) - fx for y in ends]).T / h @ right[kept].T / sizes[kept]
        )
        if not kept.any():
            raise ValueError("the set has no directions here")
        form = -slopes.T @ slopes if self.name == "lipschitz" else basis.T @ slopes
        if "pseudo" in self.name:
            form = form + 1e3 * np.abs(form).max() * np.outer(basis.T @ fx, basis.T @ fx) / (fx @ fx + 1e-300)
        v = basis @ np.linalg.eigh(form + form.T)[1][:, 0]
        return np.asarray(v / np.abs(v).max())

    def _pairs(self, places: list[Array], hinted: int, dense: bool) -> Iterator[Points]:
        for number, x in enumerate(places):
            with contextlib.suppress(*FLOAT_FAILURES):
                if dense and self.count == 2 and self.name not in ("convex set", "solution") and not self.one_mover:
                    if self.n <= 12 or (self.n <= _DENSE and number < 3):
                        v = self.worst_direction(x)
                        for scale in (
                            1.0,
                            0.1,
                            1e-3,
                            *((1e-2, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10) if number < hinted else ()),
                        ):
                            yield self._step_inside(x, -scale * v), self._step_inside(x, scale * v)
                    continue
                others = [places[int(i)] for i in self.random.integers(len(places), size=0 if self.one_mover else 3)]
                others += [
                    self._step_inside(x, scale * self._direction(sparse=True)) for scale in (1.0, 0.2, 3.0, 0.01)
                ]
                for y in others:
                    yield (
                        self.solution if self.solution is not None else x,
                        y,
                        places[self.random.integers(len(places))],
                    )[: self.count]
                    if self.count == 3:
                        yield x, y, self._step(y, self.random.choice([-1, 1]) * self.run.toward(y, x))

    def _climb(self, points: Points, score: float, steps: int) -> Points:
        size = 0.3 * norm(self.run.toward(*points[:2]))
        for _ in range(steps):
            with contextlib.suppress(*FLOAT_FAILURES):
                v, which = (
                    size * self._direction(self.n > 12 or self.random.random() < 0.4),
                    self.random.integers(self.count + 1),
                )
                moves = [
                    which in (place, self.count) and not (place == 0 and self.solution is not None)
                    for place in range(self.count)
                ]
                trial = tuple(self._step(x, v) if moving else x for x, moving in zip(points, moves, strict=True))
                if (found := self.score(trial)) > score:
                    points, score, size = trial, found, 2 * size
                    continue
            size *= 0.85
        return points

    def suspects(self, hints: Sequence[Mapping[Expr, Expr]], effort: int) -> Iterator[Points]:
        """The likeliest first. The last ones may score below 0, and still round to a counterexample."""
        with np.errstate(all="raise", under="ignore"):
            places, scored = self._places(hints, 4 if self.is_slow else 24 * effort), list[tuple[float, Points]]()
        for dense in (False, True):
            with np.errstate(all="raise", under="ignore"):
                fresh = [(self.score(points), points) for points in self._pairs(places, len(hints[:_HINTS]), dense)]
            yield from [points for score, points in sorted(fresh, key=lambda item: self._rank(*item)) if score > 0][:4]
            scored += fresh
        for score, points in sorted(scored, key=lambda item: -item[0])[
            : 0 if self.is_slow or self.one_mover else 2 * effort
        ]:
            with np.errstate(all="raise", under="ignore"), contextlib.suppress(*FLOAT_FAILURES):
                points = self._climb(points, score, 150)
            yield points

    def _rank(self, score: float, points: Points) -> float:
        """Points near the origin and well apart have the shortest digits."""
        with np.errstate(all="ignore"), contextlib.suppress(*FLOAT_FAILURES):
            far = max(np.abs(self.run.toward(self.base, x)).max() for x in points) if score > 0 else math.inf
            return float(np.log1p(far) - np.log(min(np.abs(points[0] - points[1]).max(), 1.0)))
        return math.inf
