"""The model spaces in exact arithmetic. Points are columns, or Cholesky factors; vectors are in orthonormal frames."""

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.proof.ball_matrices import as_balls, cholesky, enclosed, spectral
from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.identities import tidied
from hadvi.compiler.proof.terms import AcoshSquared
from hadvi.dsl.terms import Expr, Matrix


def inner(u: Matrix, v: Matrix) -> Expr:
    return sp.Add(*(a * b for a, b in zip(u, v, strict=True)))


class ExactSpace:
    """Flat; the other models derive from it."""

    def __init__(self, radius: Expr) -> None:
        self.radius = radius

    def log(self, p: Matrix, q: Matrix) -> Matrix:
        return q - p

    def squared_dist(self, p: Matrix, q: Matrix) -> Expr:
        log = self.log(p, q)
        return inner(log, log)

    def transport(self, p: Matrix, q: Matrix, v: Matrix) -> Matrix:
        return v

    def midpoint(self, p: Matrix, q: Matrix) -> Matrix:
        return (p + q) / 2


class _Hyperboloid(ExactSpace):
    def _time(self, p: Matrix) -> Expr:
        return sp.sqrt(tidied(1 + inner(p, p)))

    def cosh(self, p: Matrix, q: Matrix) -> Expr:
        return tidied(self._time(p) * self._time(q) - inner(p, q))

    def offset(self, p: Matrix, q: Matrix) -> Matrix:
        return q + (inner(p, q) / (1 + self._time(p)) - self._time(q)) * p

    def log(self, p: Matrix, q: Matrix) -> Matrix:
        return self.radius * AcoshSquared(1, self.cosh(p, q)) / 2 * self.offset(p, q)

    def squared_dist(self, p: Matrix, q: Matrix) -> Expr:
        return self.radius**2 * AcoshSquared(0, self.cosh(p, q))

    def transport(self, p: Matrix, q: Matrix, v: Matrix) -> Matrix:
        tp, tq, time = self._time(p), self._time(q), inner(p, v)
        space = v + time / (1 + tp) * p
        turn = (inner(q, space) - tq * time) / (1 + self.cosh(p, q))
        return space + turn * (p + q) - (time + turn * (tp + tq)) / (1 + tq) * q

    def midpoint(self, p: Matrix, q: Matrix) -> Matrix:
        return (p + q) / sp.sqrt(2 + 2 * self.cosh(p, q))


class _HalfSpace(_Hyperboloid):
    def cosh(self, p: Matrix, q: Matrix) -> Expr:
        return tidied(1 + inner(q - p, q - p) / (2 * p[-1] * q[-1]))

    def offset(self, p: Matrix, q: Matrix) -> Matrix:
        return (q - p) / q[-1] + (self.cosh(p, q) - 1) * sp.eye(len(p))[:, -1]

    def transport(self, p: Matrix, q: Matrix, v: Matrix) -> Matrix:
        flipped, mirror = sp.Matrix([*v[:-1], -v[-1]]), sp.Matrix([*(q - p)[:-1], q[-1] + p[-1]])
        return flipped - 2 * inner(mirror, flipped) / inner(mirror, mirror) * mirror

    def midpoint(self, p: Matrix, q: Matrix) -> Matrix:
        height = p[-1] * q[-1] * sp.sqrt(2 + 2 * self.cosh(p, q))
        return sp.Matrix([*(q[-1] * p + p[-1] * q)[:-1], height]) / (p[-1] + q[-1])


class _PositiveDefinite(ExactSpace):
    def _of_relative(self, name: str, p: Matrix, q: Matrix) -> Matrix:
        ratio = enclosed(p).inv() * enclosed(q)
        return as_balls(spectral(name, ratio * ratio.transpose()))

    def log(self, p: Matrix, q: Matrix) -> Matrix:
        return sp.zeros(p.rows) if p == q else self._of_relative("logm", p, q)

    def transport(self, p: Matrix, q: Matrix, v: Matrix) -> Matrix:
        rotation = enclosed(self._of_relative("rsqrtm", p, q)) * enclosed(p).inv() * enclosed(q)
        return as_balls(rotation.transpose() * enclosed(v) * rotation)

    def midpoint(self, p: Matrix, q: Matrix) -> Matrix:
        return cholesky(as_balls(enclosed(p) * enclosed(self._of_relative("sqrtm", p, q)) * enclosed(p.T)))


def exact_space(block: Block, radius: Expr) -> ExactSpace:
    spaces = {"flat": ExactSpace, "hyperboloid": _Hyperboloid, "half_space": _HalfSpace, "spd": _PositiveDefinite}
    if block.chart.model not in spaces:
        raise Undefined(sp.Symbol("a geodesic without a closed form"))
    return spaces[block.chart.model](radius)
