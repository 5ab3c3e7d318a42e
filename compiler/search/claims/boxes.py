"""Branch and bound: where to cut a cell, and a point to test in it."""

import collections
import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.codec import encode
from hadvi.compiler.proof.failures import Rejected, Stuck, Undefined
from hadvi.compiler.proof.kernel import Evidence, by_range, halves
from hadvi.dsl.terms import Expr

_DEEPEST = 45  # cuts along one symbol
Pending = list[tuple[Evidence, Cell]]
# Evidence for a cell at a depth, with empty lists in it for the cells that it leaves open; or None to cut the cell.
Leaf = Callable[[Cell, int], tuple[Evidence, Pending] | None]


class Violated(Stuck):
    """The inequality is false at the point."""


def middle(side: Side) -> Expr:
    """A short number well inside. Tight places tend to be short numbers, and become corners this way."""
    if side.is_point:
        return side.low
    low, high = (float(end) for end in side[:2])
    if low < 0 < high:
        return sp.S.Zero
    if math.isinf(low) or math.isinf(high):
        near = abs(high if math.isinf(low) else low)
        return sp.Integer(1 if near < 1 else 2 ** math.ceil(math.log2(near) + (0.5 if near < 16 else 3))) * (
            1 if math.isinf(high) else -1
        )
    centre, reach = Fraction(low + high) / 2, Fraction(high - low) / 4
    options = (centre.limit_denominator(10**digits) if digits < 2 else round(centre, digits) for digits in range(400))
    return sp.Rational(next((option for option in options if abs(option - centre) < reach), centre))


def probes(cell: Cell, symbols: Sequence[Expr], corners: bool) -> Iterator[Cell]:
    """Single points that are known to lie in the cell."""
    centre = {symbol: middle(cell.box[symbol]) for symbol in symbols}
    points = [centre]
    for symbol in symbols if corners else ():
        side = cell.box[symbol]
        points += [
            {**centre, symbol: middle(half)}
            for half in (Side(side.low, centre[symbol]), Side(centre[symbol], side.high))
        ]
        points += [
            {**centre, symbol: end} for end, is_open in (side[::2], side[1::2]) if not is_open and not end.is_infinite
        ]
    for point in points:
        there = Cell({**cell.box, **{symbol: Side(value, value) for symbol, value in point.items()}})
        if all(
            by_range(fact, there, strict) for fact, strict in cell.facts if not fact.free_symbols.isdisjoint(symbols)
        ):
            yield there


def point_of(cell: Cell, symbols: Sequence[Expr]) -> Mapping[Expr, Expr]:
    return {symbol: middle(cell.box[symbol]) for symbol in symbols}


def _urgency(cell: Cell, signs: Sequence[Expr]) -> float:
    try:
        least = min(float(cell.enclose(sign).low) for sign in signs)
    except Undefined:
        least = -math.inf
    return min(least, 0.0)


def bisect(cell: Cell, symbols: Sequence[Expr], leaf: Leaf, budget: int, goal: Expr, signs: Sequence[Expr]) -> Evidence:
    """First the cells where `signs` may be most negative, so that a narrow violation is met early."""
    root: Evidence = []
    queue, serial = [(0.0, 0, root, cell, collections.Counter[Expr]())], itertools.count(1)
    for _ in range(budget):
        slot, part, cuts = heapq.heappop(queue)[2:]
        found: tuple[Evidence, Pending] | None = (["empty"], []) if part.is_empty() else leaf(part, cuts.total())
        if found is None:
            wide = [symbol for symbol in symbols if not part.box[symbol].is_point]
            symbol = min(wide, key=cuts.__getitem__, default=None)
            if symbol is None or cuts[symbol] > _DEEPEST:
                break
            at, cuts = middle(part.box[symbol]), cuts + collections.Counter([symbol])
            try:
                pending: Pending = [([], half) for half in halves(part, symbol, at)]
            except Rejected:
                break
            found = ["split", symbol.name, encode(at), *(inner for inner, _ in pending)], pending
        slot += found[0]
        for inner, half in found[1]:
            heapq.heappush(queue, (_urgency(half, signs), next(serial), inner, half, cuts))
        if not queue:
            return root
    point = point_of(part, symbols)
    raise Stuck(
        "the sign of {} could not be settled near {}",
        goal,
        sp.Tuple(*(sp.Eq(s, v, evaluate=False) for s, v in point.items())),
        point=point,
    )
