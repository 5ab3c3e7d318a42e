"""Bounds on the derivative of a field with many separable coordinates, from its structure and without expanding it."""

import copy
import functools
from collections.abc import Sequence

import numpy as np
import sympy as sp
from flint import fmpq

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.proof.abstraction import Abstraction
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.exact_arrays import exact_matrix, is_semidefinite, number, product
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import magnitude
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import shortened
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, DEFINED, SMOOTH, finite, require_regular
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.symbolic import calculus
from hadvi.compiler.symbolic.jacobian import COLUMN, ROW, structure_of
from hadvi.dsl import tensor
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Delta, Expr, depends, fresh_index, instantiate
from hadvi.runtime.arrays import Array

LARGEST_MATRIX = 1000


def long_block(setting: Setting) -> Block:
    block, *others = setting.geometry.blocks
    if others or block.positions or block.chart.interval is None:
        raise Stuck("with this many dimensions, only one vector of separable coordinates is analysed")
    return block


class Slopes:
    """The matrix of the derivatives of `frame` along the arc lengths of `symbol`, split by its structure."""

    def __init__(
        self,
        oracle: Oracle,
        setting: Setting,
        frame: Tensor,
        symbol: Expr = None,
        potential: Expr = sp.S.Zero,
        straight: bool = False,
    ) -> None:
        self.oracle, self.setting, block, row = oracle, setting, long_block(setting), fresh_index()
        own, self.n = block.coordinates.body.args[0], setting.length(frame)
        symbol = own if symbol is None else symbol
        self.abstraction = Abstraction(setting)
        self._require_smooth(frame, potential)
        try:
            slope = calculus.gradient(frame.at(row), {symbol: frame.shape})[symbol]
        except calculus.NotDifferentiable as error:
            raise Stuck(f"'{error}' cannot be differentiated exactly") from None
        pace = (
            sp.S.One
            if straight
            else block.pull(tensor.named(symbol, frame.shape), Tensor(sp.S.One, frame.shape)).at(COLUMN)
        )
        entry = instantiate(slope.at(COLUMN), {row: ROW}) * pace
        structure = structure_of(tensor.tidy(Tensor(entry, frame.shape * 2)).body)
        self.bands = {offset: _cancelled(band) for offset, band in structure.bands.items()}
        self.outer, self.dense = structure.outer, structure.dense

    def _require_smooth(self, frame: Tensor, potential: Expr) -> None:
        def require(abstraction: Abstraction, level: int) -> None:
            values = [abstraction.general(frame), abstraction(potential), *abstraction.inner]
            require_regular(self.oracle, values, abstraction.cell, abstraction.moving, level)

        def in_the_interior() -> None:
            require(Abstraction(self.setting), CONTINUOUS)
            self.abstraction = Abstraction(self.setting, interior=True)
            require(self.abstraction, SMOOTH)

        self.oracle.either(closed=lambda: require(Abstraction(self.setting), SMOOTH), interior=in_the_interior)

    def _moves(self, expr: Expr) -> bool:
        return depends(
            expr, [s.symbol for variable in self.setting.problem.variables for s in (variable, variable.twin)]
        )

    def _is_constant(self, expr: Expr) -> bool:
        return not self._moves(expr) and not depends(expr, [parameter.symbol for parameter in self.setting.ranged])

    def _plain(self, expr: Expr) -> Expr:
        return self.abstraction.general(Tensor(expr, (self.n, self.n) if depends(expr, [COLUMN]) else (self.n,)))

    def _split(self) -> tuple[Array, "Slopes"]:
        """What does not vary, as an exact matrix, and the rest."""
        if self.n > LARGEST_MATRIX:
            raise Stuck(f"a constant matrix is checked only up to {LARGEST_MATRIX} rows")

        def constant(expr: Expr) -> Expr:
            return sp.Add(*filter(self._is_constant, sp.Add.make_args(expr)))

        entry = constant(self.dense) + sum(constant(band) * Delta(ROW + k, COLUMN) for k, band in self.bands.items())
        entry += sum(constant(left) * right for left, right in self.outer if self._is_constant(right))
        rest = copy.copy(self)
        rest.bands = {k: band - constant(band) for k, band in self.bands.items()}
        rest.outer = tuple((left - constant(left) * int(self._is_constant(right)), right) for left, right in self.outer)
        rest.dense = self.dense - constant(self.dense)
        return exact_matrix(self.setting, sp.S(entry), (self.n, self.n)), rest

    def _spread(self, outer: Sequence[tuple[Expr, Expr]], symmetric: bool) -> Expr:
        """A bound on every row sum of what is not in the bands, for each value of the symbols."""
        entry = self.dense + sp.Add(*(left * right for left, right in outer))
        entry = (entry + instantiate(entry, {ROW: COLUMN, COLUMN: ROW})) / 2 if symmetric else entry
        return self.n * magnitude(self._plain(sp.expand_mul(entry)))

    def _is_square(self, left: Expr, right: Expr) -> bool:
        """Whether the product is a semidefinite matrix c*v*v'."""
        ratio = _cancelled(left / instantiate(right, {COLUMN: ROW}))
        return not depends(ratio, [ROW]) and self.oracle.attempt(lambda: self._at_least(self._plain(ratio), sp.S.Zero))

    def _at_least(self, value: Expr, floor: Expr) -> str:
        require_regular(self.oracle, [value], self.abstraction.cell, (), DEFINED)
        return self.oracle.positive(shortened(value - floor), self.abstraction.cell)

    def _least_disc(self) -> Expr:
        """Gershgorin's lower bound for the symmetric part."""
        offsets = sorted({sign * k for k in self.bands for sign in (1, -1)} - {0})
        mirrored = {k: instantiate(sp.S(self.bands.get(-k, 0)), {ROW: ROW + k}) for k in offsets}
        radius = sum(magnitude(self._plain(sp.S(self.bands.get(k, 0) + mirrored[k]) / 2)) for k in offsets)
        outer = [pair for pair in self.outer if pair[0] != 0 and not self._is_square(*pair)]
        return self._plain(sp.S(self.bands.get(0, 0))) - radius - self._spread(outer, symmetric=True)

    def _line_sums(self) -> list[Expr]:
        """Of the magnitudes in a row and in a column. The larger bounds the norm."""
        columns = [instantiate(sp.S(band), {ROW: ROW - k}) for k, band in self.bands.items()]
        lines = (
            sp.Add(*(magnitude(self._plain(sp.S(band))) for band in line)) for line in (self.bands.values(), columns)
        )
        return list(dict.fromkeys(lines))

    def at_least(self, modulus: Expr) -> None:
        def by_discs() -> None:
            disc = self._least_disc()
            how = self._at_least(disc, modulus)
            what = (
                "The derivative is diagonal, with the entries"
                if self._is_diagonal()
                else "Without its semidefinite products, Gershgorin's theorem bounds the derivative by"
            )
            self.oracle.say(f"{what} {{}}, which is at least {{}} within the bounds ({how}).", shortened(disc), modulus)

        def with_matrix() -> None:
            constant, rest = self._split()
            symmetric, disc = (constant + constant.T) / fmpq(2), rest._least_disc()

            def use(found: list[Expr]) -> None:
                if not found[0].is_Rational or not is_semidefinite(symmetric - _scalar_matrix(self.n, found[0])):
                    raise Stuck("the constant part of the derivative has a smaller eigenvalue")
                how = self._at_least(disc + found[0], modulus)
                self.oracle.say(
                    "The constant part of the derivative is at least {} (exact matrix arithmetic).", found[0]
                )
                self.oracle.say(
                    f"The rest is at least {{}}, and together they reach {{}} ({how}).", shortened(disc), modulus
                )

            self.oracle.pick("least eigenvalue", use, Cell(), symmetric, self.setting.constants(modulus))

        self.oracle.either(discs=by_discs, matrix=with_matrix)

    def norm_at_most(self, constant: Expr) -> None:
        def by_sums(slopes: Slopes, allowed: Expr) -> None:
            spread = slopes._spread(slopes.outer, symmetric=False)

            def use(found: list[Expr]) -> None:
                self._at_least(finite(found[0]) - spread, sp.S.Zero)
                for line in slopes._line_sums():
                    how = self._at_least(allowed - found[0] - line, sp.S.Zero)
                    self.oracle.say(
                        f"A line of the derivative sums in magnitude to {{}} or less, so to at most {{}} ({how}).",
                        line + found[0],
                        allowed,
                    )

            self.oracle.pick("ceiling", use, Cell(), spread, self.abstraction.cell) if spread != 0 else use([sp.S.Zero])

        def with_matrix() -> None:
            matrix, rest = self._split()
            square = product(matrix.T, matrix)

            def use(found: list[Expr]) -> None:
                if not (
                    found[0].is_Rational
                    and found[0] >= 0
                    and is_semidefinite(_scalar_matrix(self.n, found[0] ** 2) - square)
                ):
                    raise Stuck("the constant part of the derivative has a larger norm")
                self.oracle.say(
                    "The constant part of the derivative has a norm of at most {} (exact matrix arithmetic).", found[0]
                )
                by_sums(rest, constant - found[0])

            self.oracle.pick("norm", use, Cell(), square, constant)

        self.oracle.either(sums=functools.partial(by_sums, self, constant), matrix=with_matrix)

    def diagonal_at_least_zero(self) -> None:
        rest = instantiate(self.dense + sp.Add(*(left * right for left, right in self.outer)), {COLUMN: ROW})
        diagonal = self._plain(self.bands.get(0, 0) + rest)
        how = self._at_least(diagonal, sp.S.Zero)
        self.oracle.say(
            f"Each cost has the second derivative {{}} in its player's variable, which is at least 0 ({how}).", diagonal
        )

    def _is_diagonal(self) -> bool:
        return set(self.bands) <= {0} and not self.outer and self.dense == 0


def _scalar_matrix(n: int, value: Expr) -> Array:
    return np.asarray(np.where(np.eye(n, dtype=bool), number(value), number(sp.S.Zero)))


def _cancelled(expr: Expr) -> Expr:
    """Multiplied out one level, where the pace of a coordinate cancels."""
    return sp.Add(*(sp.expand_mul(term, deep=False) for term in sp.Add.make_args(sp.S(expr))))
