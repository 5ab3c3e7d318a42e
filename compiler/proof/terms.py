"""Nodes that only the verifier has."""

import sympy as sp
from flint import arb

from hadvi.compiler.proof.failures import Undefined
from hadvi.dsl.terms import Expr, Term


class AcoshSquared(sp.Function):
    """`AcoshSquared(k, c)`: the k-th derivative of acosh(c)^2, which is smooth at c = 1 although acosh is not."""

    is_real = True

    @classmethod
    def eval(cls, order: Expr, c: Expr) -> Expr | None:
        return _at_one(int(order)) if c == 1 else None

    def fdiff(self, argindex: int = 2) -> Expr:
        return AcoshSquared(self.args[0] + 1, self.args[1])

    def _sympystr(self, printer: sp.printing.printer.Printer) -> str:
        return "(acosh^2)" + "'" * int(self.args[0]) + f"({printer.doprint(self.args[1])})"

    def _latex(self, printer: sp.printing.printer.Printer, exp: str | None = None) -> str:
        text = r"(\operatorname{acosh}^2)" + "'" * int(self.args[0]) + rf"\left({printer.doprint(self.args[1])}\right)"
        return f"{text}^{{{exp}}}" if exp else text


def _at_one(k: int) -> Expr:
    return (
        2 * sp.Rational(-1, 2) ** (k - 1) * sp.factorial(k - 1) ** 2 / sp.rf(sp.Rational(3, 2), k - 1)
        if k
        else sp.S.Zero
    )


def acosh_squared(k: int, c: arb) -> arb:
    """For c > -1. Each derivative is monotone there, as 2F1(k, k; k + 1/2; z) is for z < 1."""
    if k == 0 and c < 1:
        return -(c.acos() ** 2)
    if k == 0 or not c.is_finite():
        return arb(0) if k else c.acosh() ** 2 if c.is_finite() else c
    scale = _at_one(k)
    return arb(int(scale.p)) / int(scale.q) * ((1 - c) / 2).hypgeom_2f1(k, k, k + 0.5)


class Preimage(Term):
    """`Preimage(f, origin, place, value)`: where an increasing f of `BOUND` has the value, in a coordinate's interval.

    `place` counts the chart's coordinates from 0. Newton's method finds it, starting at `origin`.
    """


BOUND = sp.Symbol("bound#", real=True)


class Ball(sp.Dummy):
    """A real number that is known only by an enclosure."""

    __slots__ = ("enclosure",)

    @classmethod
    def around(cls, enclosure: arb) -> Expr:
        if not enclosure.is_finite():
            raise Undefined(sp.nan)
        ball = cls("ball", real=True)
        ball.enclosure = enclosure
        return ball
