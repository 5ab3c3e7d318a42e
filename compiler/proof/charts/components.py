"""An independent part of a chart, and the interval of each of its coordinates."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.proof.cells import Cell, Side, as_side
from hadvi.compiler.proof.codec import decode_end
from hadvi.compiler.proof.expansion import sign_of
from hadvi.compiler.proof.failures import Stuck, Undefined
from hadvi.compiler.proof.identities import without_abs
from hadvi.compiler.proof.kernel import is_part_of
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import Riemannian
from hadvi.compiler.proof.rules.regularity import DEFINED, require_regular
from hadvi.dsl.forms import degree_in
from hadvi.dsl.source import Json, Span
from hadvi.dsl.terms import Expr, Extremum, Larger, Smaller, depends

Interval = tuple[Expr, Expr]


@dataclass(frozen=True, eq=False)
class Component(Riemannian):
    """With one coordinate, it may stand for each entry of a vector of `copies` entries."""

    meanings: Mapping[Expr, Expr]  # of the other symbols
    constants: Cell
    targets: tuple[Expr, ...]  # the model's coordinates
    copies: Expr
    has_more_margins: bool  # the domain has conditions that tie the copies together, or single some out
    span: Span
    intervals: tuple[Interval, ...] = ()  # they hold the domain

    @functools.cached_property
    def box(self) -> Cell:
        """The intervals, for every value of the constants."""
        cell = self.constants.joined(Cell(dict.fromkeys(self.symbols, Side())))
        for x, ends in zip(self.symbols, self.intervals, strict=True):
            for sign, end in zip((1, -1), ends, strict=True):
                for each in [] if end.is_infinite else _tightest_of(end, sign):
                    cell = _beyond(cell, x, sign, each, strict=True)
            if x.is_positive:
                cell = cell.assuming(x, strict=True)
        return cell

    @functools.cached_property
    def cell(self) -> Cell:
        """The domain, for every value of the constants."""
        return functools.reduce(lambda cell, margin: cell.assuming(margin, strict=True), self.margins, self.box)


def _beyond(cell: Cell, x: Expr, sign: int, end: Expr, strict: bool) -> Cell:
    """With x above the end, or below it; and so beyond every value that the end can have."""
    if end.free_symbols:
        with contextlib.suppress(Undefined, Stuck):
            extreme = as_side(cell.enclose(end)).end(-sign)
            cell = cell if extreme.is_infinite else cell.assuming(sign * (x - extreme), strict)
    return cell.assuming(sign * (x - end), strict)


def _tightest_of(end: Expr, sign: int) -> list[Expr]:
    is_several = isinstance(end, Extremum) and end.sign == sign
    return [part for arg in end.args for part in _tightest_of(arg, sign)] if is_several else [end]


def linear_interval(component: Component, x: Expr) -> Interval:
    """What the conditions that are linear in x alone allow."""
    low, high = -sp.oo, sp.oo
    for margin in own_margins(component, x):
        if degree_in(margin, [x]) == 1 and (slope := margin.diff(x)).is_number and (sign := sign_of(slope)):
            end = sp.expand(x - margin / slope)
            if depends(end, [x]):
                continue
            low, high = (_tighter(Larger, low, end), high) if sign > 0 else (low, _tighter(Smaller, high, end))
    return low, high


def own_margins(component: Component, x: Expr) -> list[Expr]:
    others = set(component.symbols) - {x}
    finite = (margin for margin in component.margins if not margin.has(sp.oo, -sp.oo))
    return [margin for margin in finite if depends(margin, [x]) and not depends(margin, others)]


def _tighter(pick: type[Extremum], old: Expr, new: Expr) -> Expr:
    return new if old.is_infinite else pick(old, new)


def narrowed(oracle: Oracle, component: Component, proposed: Sequence[Interval]) -> Component:
    """With its intervals, and with symbols that are known to be positive where they are.

    A proposed end is a constant beyond which some condition fails, or an infinity, which proposes nothing.
    """
    linear = dataclasses.replace(component, intervals=tuple(linear_interval(component, x) for x in component.symbols))
    intervals = []
    for x, (low, high), ends in zip(component.symbols, linear.intervals, proposed, strict=True):
        for sign, end in zip((1, -1), ends, strict=True):
            if not end.is_infinite:
                require_regular(oracle, [end], component.constants, (), DEFINED)
                _require_outside(oracle, linear, x, _beyond(linear.box, x, -sign, end, strict=False))
                low, high = (_tighter(Larger, low, end), high) if sign > 0 else (low, _tighter(Smaller, high, end))
        intervals.append((low, high))
    # SymPy simplifies roots and logarithms only of symbols that it knows to be positive.
    pairs = zip(component.symbols, intervals, strict=True)
    signed = {x: sp.Dummy(x.name, positive=True) for x, (low, _) in pairs if low.is_nonnegative}
    return dataclasses.replace(
        component,
        symbols=tuple(signed.get(x, x) for x in component.symbols),
        metric=component.metric.xreplace(signed),
        margins=tuple(margin.xreplace(signed) for margin in component.margins),
        intervals=tuple(intervals),
    )


def _require_outside(oracle: Oracle, component: Component, x: Expr, beyond: Cell) -> None:
    """That one of the conditions fails there, wherever it has a value."""

    def fails(margin: Expr) -> None:
        cell = beyond
        for node in sorted(margin.atoms(sp.log, sp.Pow), key=sp.default_sort_key):
            is_root = node.is_Pow and node.exp.is_Rational and not node.exp.is_Integer
            if (is_root or not node.is_Pow) and is_part_of(node, margin):
                cell = cell.assuming(node.args[0], strict=not node.is_Pow)
        require_regular(oracle, [margin], cell, (), DEFINED)
        oracle.positive(without_abs(-margin), cell)

    margins = enumerate(own_margins(component, x))
    oracle.either(**{f"margin {number}": functools.partial(fails, margin) for number, margin in margins})


def decoded_intervals(data: Json, component: Component) -> list[Interval]:
    return [(decode_end(low, component.meanings), decode_end(high, component.meanings)) for low, high in data]
