"""A metric on a few coordinates, in ordinary SymPy."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.identities import tidied
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl.terms import Expr, Matrix, measure


def jacobian(values: Sequence[Expr], symbols: Sequence[Expr]) -> Matrix:
    return sp.ImmutableMatrix([[partial_derivative(value, symbol) for symbol in symbols] for value in values])


def shortened(expr: Expr) -> Expr:
    """The shortest of a few equal forms. Factoring a long sum of unrelated terms would only cost time."""
    forms = [expr]
    if measure(expr)[0] < 1500:
        forms += [tidied(expr), sp.expand_mul(tidied(expr))]
    return min(reversed(forms), key=lambda form: measure(form)[0])


@dataclass(frozen=True, eq=False)
class Riemannian:
    symbols: tuple[Expr, ...]
    metric: Matrix
    margins: tuple[Expr, ...]  # each is positive in the domain

    @functools.cached_property
    def inverse(self) -> Matrix:
        if self.metric.is_diagonal():
            return sp.ImmutableMatrix(sp.diag(*(1 / entry for entry in self.metric.diagonal())))
        determinant = tidied(self.metric.det(method="berkowitz"))
        return self.metric.adjugate(method="berkowitz").applyfunc(lambda entry: shortened(entry / determinant))

    @functools.cached_property
    def christoffel(self) -> list[Matrix]:
        n, slopes = (
            len(self.symbols),
            [self.metric.applyfunc(lambda e, x=x: partial_derivative(e, x)) for x in self.symbols],
        )

        @functools.cache
        def symbol(k: int, i: int, j: int) -> Expr:
            return shortened(
                sum(self.inverse[k, m] * (slopes[i][m, j] + slopes[j][m, i] - slopes[m][i, j]) for m in range(n)) / 2
            )

        return [sp.ImmutableMatrix(n, n, lambda i, j, k=k: symbol(k, min(i, j), max(i, j))) for k in range(n)]

    def domain(self, constants: Cell) -> Cell:
        cell = constants.joined(
            Cell({x: Side(sp.S.Zero, low_open=True) if x.is_positive else Side() for x in self.symbols})
        )
        return functools.reduce(lambda cell, margin: cell.assuming(margin, strict=True), self.margins, cell)
