"""The special functions, as nodes that stay as they are written.

SymPy's own would compute factorials of any size, bring in zeta and Euler's constant, and go on to x <= 0.
"""

from typing import Any, TypeAlias

import mpmath
import sympy as sp

_Expr: TypeAlias = Any  # SymPy ships no types
_Printer: TypeAlias = Any

MAX_ORDER = 20  # of polygamma in a file; its rounding error grows with the order, and derivatives go higher still
_GUARD_BITS = 64  # for the argument's rounding, in values that only guide a search or are shown to a reader


class Special(sp.Function):
    """The variable is the last argument."""

    needs_positive = True

    def _eval_is_real(self) -> bool | None:
        """Wherever it has a value. A constant must be seen to have one."""
        x = self.args[-1]
        return True if not x.is_number or (x.is_positive if self.needs_positive else x.is_real) else None

    def _eval_evalf(self, prec: int) -> _Expr:
        x = self.args[-1]._eval_evalf(prec + _GUARD_BITS)
        if x is None or not (x.is_Float or x.is_Rational) or (self.needs_positive and x <= 0):
            return None
        with mpmath.workprec(prec + _GUARD_BITS):
            return sp.Float(self._at(mpmath.mpf(x)), precision=prec)

    def _at(self, x: Any) -> Any:
        raise NotImplementedError

    def _spelling(self) -> tuple[str, str]:
        """What comes before the variable: in the language, and in LaTeX."""
        raise NotImplementedError

    def _sympystr(self, printer: _Printer) -> str:
        return f"{self._spelling()[0]}{printer._print(self.args[-1])})"

    def _latex(self, printer: _Printer, exp: str | None = None) -> str:
        text = rf"{self._spelling()[1]}\left({printer._print(self.args[-1])}\right)"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text


class LGamma(Special):
    """The logarithm of the gamma function, for x > 0."""

    @classmethod
    def eval(cls, x: _Expr) -> _Expr:
        return sp.S.Zero if x in (1, 2) else x if x in (sp.oo, sp.nan) else None

    def fdiff(self, argindex: int = 1) -> _Expr:
        return Polygamma(0, self.args[0])

    def _at(self, x: Any) -> Any:
        return mpmath.loggamma(x)

    def _spelling(self) -> tuple[str, str]:
        return "lgamma(", r"\ln\Gamma"


class Polygamma(Special):
    """`Polygamma(k, x)`: derivative k + 1 of `LGamma`, for x > 0. With k = 0 it is digamma."""

    @classmethod
    def eval(cls, order: _Expr, x: _Expr) -> _Expr:
        return sp.S.Zero if x is sp.oo and order != 0 else x if x in (sp.oo, sp.nan) else None

    @property
    def order(self) -> int:
        return int(self.args[0])

    def fdiff(self, argindex: int = 2) -> _Expr:
        return Polygamma(self.order + 1, self.args[1]) if argindex == 2 else sp.S.Zero

    def _at(self, x: Any) -> Any:
        return mpmath.psi(self.order, x)

    def _spelling(self) -> tuple[str, str]:
        return (f"polygamma({self.order}, ", rf"\psi^{{({self.order})}}") if self.order else ("digamma(", r"\psi")


class Erf(Special):
    needs_positive = False

    @classmethod
    def eval(cls, x: _Expr) -> _Expr:
        if x in (0, sp.oo, sp.nan):
            return sp.S.One if x is sp.oo else x
        return -cls(-x) if x.could_extract_minus_sign() else None

    def fdiff(self, argindex: int = 1) -> _Expr:
        return 2 / sp.sqrt(sp.pi) * sp.exp(-(self.args[0] ** 2))

    def _at(self, x: Any) -> Any:
        return mpmath.erf(x)

    def _spelling(self) -> tuple[str, str]:
        return "erf(", r"\operatorname{erf}"
