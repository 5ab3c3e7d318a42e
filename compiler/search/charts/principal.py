"""The prover for charts: it also guesses the value that a root or an inverse function has on the samples' branch."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import sympy as sp

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.search.charts.inverses import root
from hadvi.compiler.search.charts.region import Region
from hadvi.compiler.search.claims.candidates import Guesses
from hadvi.compiler.search.claims.prover import Lemma, Prover
from hadvi.compiler.search.sampling import evaluate, mostly_small
from hadvi.compiler.symbolic.algebra import STEP_SECONDS, WAVES, factors_of, shortest
from hadvi.compiler.symbolic.budget import OutOfTime, attempt, within
from hadvi.dsl.terms import Expr, measure

T = TypeVar("T")

_CELLS = 300  # of a branch and bound. A chart's inequalities are signs of factors, which need few or are false


class ChartProver(Prover):
    """`region` has samples of the coordinates, the model's coordinates and the constants."""

    def __init__(self, region: Region | None, memory: dict[Hashable, Lemma], seems_onto: bool = True) -> None:
        super().__init__(_CELLS, memory, [])
        self.region, self.seems_onto = region, seems_onto

    def either(self, **ways: Callable[[], T]) -> T:
        """That a chart is onto only saves a solver some tests, so it gets a short try."""
        optional = {
            name: functools.partial(_briefly, way) for name, way in ways.items() if name in ("onto", "complete")
        }
        ways = {name: optional.get(name, way) for name, way in ways.items() if self.seems_onto or name not in optional}
        return super().either(**ways)

    def guesses(self, kind: str, cell: Cell, context: Sequence[Expr]) -> Guesses:
        if kind != "principal value":
            return super().guesses(kind, cell, context)
        assert self.region
        return ([guess] for guess in _plausible(context[0], context[1], self.region))


def _briefly(way: Callable[[], T]) -> T:
    try:
        return within(STEP_SECONDS, way)
    except OutOfTime:
        raise Stuck("") from None


def _plausible(function: Expr, args: Sequence[Expr], region: Region) -> Iterator[Expr]:
    degree = args[1].q if function is sp.Pow else 0
    node = sp.Pow(args[0], sp.Rational(1, degree), evaluate=False) if degree else function(*args, evaluate=False)
    wanted, seen = evaluate(node, region.near), set[Expr]()
    for guess in _values(function, args, degree, region):
        if guess not in seen and mostly_small(evaluate(guess, region.near) - wanted, 1 + np.abs(wanted), 1e-8):
            seen.add(guess)
            yield guess


def _values(function: Expr, args: Sequence[Expr], degree: int, region: Region) -> Iterator[Expr]:
    if degree:
        yield from (root(form, region, degree) for form in _forms(args[0]))
    elif function is sp.log:
        yield from (_logarithm(form, region) for form in _forms(args[0]))
    else:
        angles = sorted({wave.args[0] for arg in args for wave in arg.atoms(*WAVES)}, key=sp.default_sort_key)
        turns = (0, 1, -1, 2, -2, 3, -3, 4, -4)
        yield from (sign * angle + turn * sp.pi / 2 for angle in angles for sign in (1, -1) for turn in turns)


def _forms(expr: Expr) -> Iterator[Expr]:
    """Over one denominator, and multiplied out so that the squares of roots go."""
    top, bottom = (sp.expand(part) for part in sp.together(sp.expand(expr, multinomial=False)).as_numer_denom())
    forms = [shortest(top / bottom)]
    if expr.has(*WAVES):
        forms += filter(None, [attempt(STEP_SECONDS, lambda: sp.simplify(forms[0]))])
    yield from sorted(forms, key=measure)


def _logarithm(expr: Expr, region: Region) -> Expr:
    terms = []
    for base, exponent in factors_of(expr):
        terms.append(exponent * (base.args[0] if isinstance(base, sp.exp) else sp.log((region.sign(base) or 1) * base)))
    return sp.Add(*terms)
