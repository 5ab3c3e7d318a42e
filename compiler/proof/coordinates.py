"""A manifold of few dimensions in ordinary SymPy: coordinates, the metric, and the covariant derivative.

A chart keeps the user's coordinates and metric, so nothing here rests on the derived isometry. The hyperboloid
is seen through the Poincaré ball and a matrix through its Cholesky factor, where everything is rational.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, V, X
from hadvi.compiler.proof.expansion import Assigned, entries_of
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import tidied, vanishes
from hadvi.compiler.proof.kernel import by_range
from hadvi.compiler.proof.models import inner
from hadvi.compiler.proof.riemannian import Riemannian, jacobian, shortened
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.problem import Factor
from hadvi.dsl.terms import Expr, Matrix, Where, depends, measure

MAX_DIMENSION = 12


def shown(matrix: Matrix) -> Expr:
    """For the reader: a multiple of the identity as such, and each sum with a positive constant first."""

    def turned(entry: Expr) -> Expr:
        pairs = [factor.as_base_exp() for factor in sp.Mul.make_args(entry)]
        flips = [
            base.is_Add and power.is_Integer and base.as_coeff_Add()[0] < 0 and len(pairs) > 1 for base, power in pairs
        ]
        sign = sp.Mul(*((-1) ** power for (_, power), flip in zip(pairs, flips, strict=True) if flip))
        other = sp.Mul(
            sign, *((-base if flip else base) ** power for (base, power), flip in zip(pairs, flips, strict=True))
        )
        return other if entry.could_extract_minus_sign() else entry

    if len(matrix) == 1 or (matrix.is_square and matrix == matrix[0] * sp.eye(matrix.rows) and matrix[0] != 0):
        return turned(matrix[0]) if len(matrix) == 1 else sp.Mul(turned(matrix[0]), sp.Symbol("I", commutative=False))
    return matrix.applyfunc(turned)


@dataclass(frozen=True, eq=False)
class Part(Riemannian):
    """An independent part of the manifold: the coordinates of a block, or one of those of a separable block."""

    block: Block


class Coordinates:
    """`suffix` tells apart the coordinates of a second point; `only` restricts them to one factor."""

    def __init__(self, setting: Setting, suffix: str = "", only: int | None = None) -> None:
        blocks = setting.geometry.blocks if only is None else setting.geometry.of_factor(only)
        if sum(setting.problem.current(block.dimension) for block in blocks) > MAX_DIMENSION:
            raise Stuck(f"the manifold has more than {MAX_DIMENSION} dimensions, too many to write out")
        self.setting, self.suffix, self.parts = setting, suffix, list[Part]()
        self.points: list[Matrix] = []  # each factor's point, in the user's coordinates
        self.values: dict[Expr, Assigned] = {}
        for number, factor in enumerate(setting.problem.factors):
            if only not in (None, number):
                continue
            build = {"hyperboloid": self._hyperboloid, "spd": self._spd}.get(factor.kind, self._chart)
            self.points.append(point := build(factor, setting.geometry.of_factor(number)))
            self.values |= values_of(factor, point)
        self.symbols = [symbol for part in self.parts for symbol in part.symbols]
        self.metric = sp.ImmutableMatrix(sp.diag(*(part.metric for part in self.parts)))
        self.domain = functools.reduce(lambda cell, part: part.domain(cell), self.parts, setting.cell)
        self.expand = setting.constants.extended(self.values, self.domain)

    def _chart(self, factor: Factor, blocks: Sequence[Block]) -> Matrix:
        n, name = self.setting.length(factor.point), factor.variables[0].symbol.name
        names = (
            [f"{name}[{i}]" for i in range(1, n + 1)]
            if factor.variables[0].shape
            else [v.symbol.name for v in factor.variables]
        )
        x = [sp.Symbol(name + self.suffix, real=True) for name in names]
        margins = self._metric_and_margins(factor, x)[1]
        x = [sp.Symbol(s.name, positive=True) if any(_says_positive(m, s) for m in margins) else s for s in x]
        metric, margins = self._metric_and_margins(factor, x)
        for block in blocks:
            whole = [p - 1 for p in block.positions] if block.positions else list(range(n))
            for group in [[i] for i in whole] if block.chart.interval else [whole]:
                own, others = [x[i] for i in group], [s for i, s in enumerate(x) if i not in group]
                kept = tuple(margin for margin in margins if depends(margin, own))
                square = sp.ImmutableMatrix(metric.extract(group, group))
                coupled = any(metric[i, j] != 0 for i in group for j in range(n) if j not in group)
                if coupled or depends(sp.Tuple(*square, *kept), others) or not all(map(vanishes, square - square.T)):
                    raise Stuck("the domain or the metric ties together coordinates that are otherwise independent")
                self.parts.append(Part(tuple(own), square, kept, block))
        return sp.Matrix(x)

    def _metric_and_margins(self, factor: Factor, x: Sequence[Expr]) -> tuple[Matrix, list[Expr]]:
        identity, expand = sp.eye(len(x)), self.setting.constants.extended(values_of(factor, sp.Matrix(x)))
        match factor.kind:
            case "positive":
                return sp.diag(*(s**-2 for s in x)), list(x)
            case "poincare_ball":
                return 4 / (1 - inner(x, x)) ** 2 * identity, _ball_margins(x)
            case "upper_half_space":
                return identity / x[-1] ** 2, [x[-1]]
        metric = expand.matrix(factor.metric.value) if factor.metric else sp.ones(1)
        margins = [-entry for relation in factor.domain for entry in expand.matrix(relation.excess)]
        return metric[0] * identity if len(metric) == 1 else metric, margins

    def _hyperboloid(self, factor: Factor, blocks: Sequence[Block]) -> Matrix:
        name, n = factor.variables[0].symbol.name, self.setting.length(factor.point) - 1
        w = tuple(sp.Symbol(f"{name}.ball[{i}]{self.suffix}", real=True) for i in range(1, n + 1))
        gap = 1 - inner(w, w)
        self.parts.append(Part(w, sp.ImmutableMatrix(4 / gap**2 * sp.eye(n)), tuple(_ball_margins(w)), blocks[0]))
        return sp.Matrix([*(2 * entry / gap for entry in w), (1 + inner(w, w)) / gap])

    def _spd(self, factor: Factor, blocks: Sequence[Block]) -> Matrix:
        name, n = factor.variables[0].symbol.name, self.setting.problem.current(factor.point.shape[0])
        lower = sp.zeros(n)
        for j, i in itertools.combinations_with_replacement(range(n), 2):
            lower[i, j] = sp.Symbol(
                f"{name}.root[{i + 1}, {j + 1}]{self.suffix}", **{"positive" if i == j else "real": True}
            )
        w, inverse = tuple(entry for entry in lower if entry != 0), lower.inv()
        frames = [inverse * lower.diff(s) + (inverse * lower.diff(s)).T for s in w]
        metric = sp.ImmutableMatrix([[tidied(inner(a, b)) for a in frames] for b in frames])
        self.parts.append(Part(w, metric, tuple(lower.diagonal()), blocks[0]))
        return (lower * lower.T).applyfunc(sp.expand)

    def lowered(self, vectors: Sequence[Matrix]) -> Matrix:
        """The covector of a vector field that has a part in the user's coordinates for each factor."""
        covector = sp.zeros(len(self.symbols), 1)
        for factor, point, v in zip(self.setting.problem.factors, self.points, vectors, strict=True):
            if factor.kind in ("hyperboloid", "spd"):
                ambient = sp.Matrix([*v[:-1], -v[-1]]) if factor.kind == "hyperboloid" else _congruent(point, v)
                covector += jacobian(point, self.symbols).T * ambient.reshape(len(ambient), 1)
            else:
                own = {symbol: v[i] for i, symbol in enumerate(point)}
                covector += self.metric * sp.Matrix([own.get(symbol, 0) for symbol in self.symbols])
        return sp.ImmutableMatrix(covector.applyfunc(_cancelled))

    def gradient(self, scalar: Expr) -> Matrix:
        return jacobian([scalar], self.symbols).T

    def covariant(self, covector: Matrix) -> Matrix:
        """Entry (i, j) is the derivative along j of component i."""
        symbols = iter(covector)
        corrections = [
            sum((next(symbols) * matrix for matrix in part.christoffel), 0 * part.metric) for part in self.parts
        ]
        return sp.ImmutableMatrix(jacobian(covector, self.symbols) - sp.diag(*corrections))

    @functools.cached_property
    def frame(self) -> Matrix:
        """Columns that are orthonormal where the derivation has such; elsewhere the coordinate vectors.

        They are used only in congruences, and are checked to be orthonormal, so they are independent.
        """
        return sp.ImmutableMatrix(sp.diag(*map(self._frame, self.parts)))

    def _frame(self, part: Part) -> Matrix:
        n, block = len(part.symbols), part.block
        if part.metric.is_diagonal():
            roots = (_rational_root(1 / entry) for entry in part.metric.diagonal())
            frame = sp.diag(*(-root if by_range(-root, self.domain, strict=False) else root for root in roots))
        elif block.chart.model in ("flat", "half_space") and block.positions:
            at = functools.partial(self._pulled, block, part)
            frame = sp.Matrix.hstack(*(at(sp.eye(n)[:, i]) for i in range(n)))
        else:
            return sp.eye(n)
        smooth = all(entry.is_polynomial() or part.metric.is_diagonal() for entry in frame)
        orthonormal = part.metric.is_diagonal() or all(map(vanishes, frame.T * part.metric * frame - sp.eye(n)))
        return frame if smooth and orthonormal else sp.eye(n)

    def _pulled(self, block: Block, part: Part, v: Matrix) -> Matrix:
        return self.setting.constants.extended({X: entries_of(sp.Matrix(part.symbols)), V: entries_of(v)}).matrix(
            block.chart.pull
        )

    def in_frame(self, form: Matrix, left: Matrix | None = None, right: Matrix | None = None) -> Matrix:
        left, right = self.frame if left is None else left, self.frame if right is None else right
        return sp.ImmutableMatrix((left.T * form * right).applyfunc(shortened))

    def describe(self, say: Callable[..., None]) -> None:
        for factor, point in zip(self.setting.problem.factors, self.points, strict=True):
            if factor.kind in ("hyperboloid", "spd"):
                view = "the Poincaré ball" if factor.kind == "hyperboloid" else "the Cholesky factor"
                say(f"Use the coordinates of {view}: {{}} = {{}}.", factor.variables[0].symbol, point)
        if self.frame != sp.eye(len(self.symbols)):
            say("Write vectors in the frame {}.", shown(self.frame))


@functools.lru_cache(maxsize=32)
def coordinates_of(setting: Setting, suffix: str = "", only: int | None = None) -> Coordinates:
    return Coordinates(setting, suffix, only)


def values_of(factor: Factor, point: Matrix) -> Mapping[Expr, Assigned]:
    if factor.variables[0].shape:
        return {factor.variables[0].symbol: entries_of(point)}
    return {variable.symbol: value for variable, value in zip(factor.variables, point, strict=True)}


def _ball_margins(w: Sequence[Expr]) -> list[Expr]:
    return [1 - inner(w, w), *(1 + sign * entry for entry in w for sign in (1, -1))]


def _says_positive(margin: Expr, symbol: Expr) -> bool:
    offset, term = margin.as_independent(symbol, as_Add=True)
    return bool(offset.is_Rational and offset <= 0 and (term / symbol).is_Rational and term / symbol > 0)


def _congruent(point: Matrix, v: Matrix) -> Matrix:
    inverse = point.adjugate().applyfunc(sp.expand) / tidied(point.det())
    return inverse * v * inverse


def _cancelled(expr: Expr) -> Expr:
    short = shortened(expr) if measure(expr)[0] < 1500 else expr
    return short if measure(short)[0] < measure(expr)[0] else expr


def _rational_root(square: Expr) -> Expr:
    """A root, up to its sign, if that needs no new radical; otherwise 1."""
    if square.has(Where):  # its root could turn over where it jumps
        return sp.S.One
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(tidied(square))]
    if not all(base.is_number or base is sp.E or exponent.is_even for base, exponent in factors):
        return sp.S.One
    root = sp.Mul(
        *(abs(base) ** (exponent / 2) if base.is_number else base ** (exponent / 2) for base, exponent in factors)
    )
    return root if vanishes(root**2 - square) else sp.S.One
