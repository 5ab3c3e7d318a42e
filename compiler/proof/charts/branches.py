"""Identities that hold on one branch of a root, a logarithm or another inverse function.

Theorem: if f(w) = a and w lies in the principal range of f, then the inverse of f has a value at a, and that value
is w. A search guesses w, and plain algebra does the rest.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.charts.components import Component
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.fractions_with_roots import cancels
from hadvi.compiler.proof.identities import tidied, vanishes, without_abs
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules.regularity import DEFINED, SMOOTH, finite, require_regular
from hadvi.compiler.proof.terms import BOUND, Preimage
from hadvi.compiler.symbolic.algebra import without_squared_sines
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl.terms import Expr, Term, depends, symbols_in

# Each inverse function with the function that it undoes, and its open range.
_PRINCIPAL = {
    sp.log: (sp.exp, -sp.oo, sp.oo),
    sp.asinh: (sp.sinh, -sp.oo, sp.oo),
    sp.atanh: (sp.tanh, -sp.oo, sp.oo),
    sp.acosh: (sp.cosh, sp.S.Zero, sp.oo),
    sp.asin: (sp.sin, -sp.pi / 2, sp.pi / 2),
    sp.acos: (sp.cos, sp.S.Zero, sp.pi),
    sp.atan: (sp.tan, -sp.pi / 2, sp.pi / 2),
}


class Branches:
    """Computes on a cell. `component` gives the intervals that a `Preimage` refers to."""

    def __init__(self, oracle: Oracle, cell: Cell, component: Component) -> None:
        self.oracle, self.cell, self.component = oracle, cell, component
        self._known: dict[tuple[Expr, ...], Expr] = {}

    def require_values(self, exprs: Iterable[Expr], moving: Sequence[Expr] = ()) -> None:
        """In the `moving` symbols they must be smooth too."""
        require_regular(self.oracle, exprs, self.cell, moving, SMOOTH if moving else DEFINED)

    def require_positive(self, expr: Expr, strict: bool = True) -> None:
        self.oracle.positive(without_abs(expr), self.cell, strict)

    def require_equal(self, a: Expr, b: Expr) -> None:
        """Both must be known to have values."""
        if not cancels(a - b):
            self.oracle.either(
                expanded=lambda: self._require_zero(a - b), resolved=lambda: self._require_zero(self.value(a - b, {}))
            )

    def value(self, expr: Expr, given: Mapping[Expr, Expr]) -> Expr:
        """With the given symbols put in, and shown to have a value. With none given, every branch is looked at."""

        @functools.cache
        def visit(node: Expr) -> Expr:
            if node in given or not node.args:
                return given.get(node, node)
            if not (depends(node, given) if given else node.free_symbols):
                self.require_values([node])
                return node
            if isinstance(node, Preimage):
                return self._preimage(node, visit(node.args[3]))
            if isinstance(node, Term):
                raise Stuck("a chart has no cases")
            key = (node.func, *map(visit, node.args))
            if key not in self._known:
                self._known[key] = self._applied(*key)
            return self._known[key]

        return visit(expr)

    def _applied(self, function: Expr, *args: Expr) -> Expr:
        if function is sp.Pow and not args[1].is_Rational:
            return sp.exp(sp.expand_mul(args[1] * self._applied(sp.log, args[0])))

        if function is sp.exp:  # so that it undoes the logarithms in its argument
            return sp.exp(sp.expand_mul(args[0]))

        def kept() -> Expr:
            self.require_values([function(*args, evaluate=False)])
            return function(*args)

        def principal() -> Expr:
            return self.oracle.pick("principal value", use, self.cell, function, args)

        def use(found: list[Expr]) -> Expr:
            (guess,) = found
            self.require_values([finite(guess)])
            return self._confirmed(function, args, guess)

        if function in (sp.Add, sp.Mul) or (function is sp.Pow and args[1].is_Integer and args[1] > 0):
            return function(*args)
        is_root = function is sp.Pow and not args[1].is_Integer
        has_branches = is_root or function in _PRINCIPAL or function is sp.atan2
        return self.oracle.either(principal=principal, kept=kept) if has_branches else kept()

    def _confirmed(self, function: Expr, args: Sequence[Expr], guess: Expr) -> Expr:
        if function is sp.Pow:  # the guess is the root, before its power is taken
            self._require_zero(guess ** args[1].q - args[0])
            self.require_positive(guess, strict=bool(args[1] < 0))
            return guess ** args[1].p
        if function is sp.atan2:
            y, x = args
            self._require_zero(y * sp.cos(guess) - x * sp.sin(guess))
            radius = tidied(without_squared_sines(y * sp.sin(guess) + x * sp.cos(guess)))
            self.require_values([radius])
            self.require_positive(radius)
            low, high = -sp.pi, sp.pi
        else:
            undone, low, high = _PRINCIPAL[function]
            self._require_zero(undone(guess) - args[0])
        self._require_between(guess, low, high)
        return guess

    def _preimage(self, node: Preimage, value: Expr) -> Expr:
        """It is the coordinate itself, if f increases on that coordinate's interval and takes the value there."""
        f, origin, place = node.args[:3]
        x, constants = self.component.symbols[int(place)], self.component.constants.box.keys()
        if not (place.is_Integer and place >= 0 and x in self.cell.box) or (symbols_in(f) - {BOUND}) - constants:
            raise Stuck("this is not the inverse of a function of one coordinate")
        if symbols_in(origin) - constants:
            raise Stuck("Newton's method must start at a constant")
        along, line = f.xreplace({BOUND: x}), Branches(self.oracle, self.component.box, self.component)
        line.require_values([along], [x])
        line.require_positive(partial_derivative(along, x))
        self._require_zero(along - value)
        return x

    def _require_between(self, value: Expr, low: Expr, high: Expr) -> None:
        for sign, end in ((1, low), (-1, high)):
            if not end.is_infinite:
                self.require_positive(sp.expand_mul(sign * (value - end)))

    def _require_zero(self, expr: Expr) -> None:
        if not _is_zero(expr):
            raise Stuck("{} was not shown to be 0", expr)


def _is_zero(expr: Expr) -> bool:
    """A power whose exponent is not a number has a positive base here, or `require_values` would have refused it."""
    general = [power for power in expr.atoms(sp.Pow) if not power.exp.is_number]
    return (
        cancels(expr)
        or vanishes(expr)
        or bool(general and vanishes(expr.replace(general.__contains__, _as_exponential)))
    )


def _as_exponential(power: Expr) -> Expr:
    return sp.exp(sp.expand_mul(power.exp * sp.log(power.base)))
