"""The general entry of a long array as a function of a few bounded symbols. Whatever holds for those holds for it."""

from collections.abc import Sequence

import sympy as sp
from flint import arb

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.proof.cells import Cell, Side, as_side
from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.identities import magnitude, without_root
from hadvi.compiler.proof.ranges import Range, multiply
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.problem import Factor, Parameter
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import (
    Apply,
    Delta,
    Entry,
    Expr,
    Flat,
    Lookup,
    Packed,
    Quotient,
    Select,
    Total,
    Where,
    Whole,
    depends,
    instantiate,
    rebuild,
    symbols_in,
)


class Abstraction:
    """With `bounded`, coordinates keep to the bounds of the set, and otherwise only to the domain.

    With `interior` they keep strictly within them. The twins of the coordinates are treated alike.
    """

    def __init__(self, setting: Setting, bounded: bool = True, interior: bool = False) -> None:
        self.interior, self.twins = interior, {v.twin.symbol: v.symbol for v in setting.problem.variables}
        self.setting, self.bounded, self.cell = setting, bounded, setting.cell
        self.meanings: dict[Expr, Expr] = {}
        self.inner: list[Expr] = []  # the terms of the sums, which have values only if these do
        self._symbols: dict[Expr, Expr] = {}

    @property
    def moving(self) -> list[Expr]:
        """The symbols that stand for something that varies with the point, or with its twin."""
        points = [*self.setting.problem.unknowns, *self.twins]
        return [symbol for symbol, meaning in self.meanings.items() if depends(meaning, points)]

    def index(self, index: Expr, first: Expr, last: Expr) -> Expr:
        """Declare a free index."""
        low, high = self._side(self(sp.S(first))).low, self._side(self(sp.S(last))).high
        return self._declare(index, "i", Side(low, max(low, high)))  # an empty range must not empty the cell

    def __call__(self, expr: Expr) -> Expr:
        if expr in self._symbols:
            return self._symbols[expr]
        if depends(expr, [*self.setting.problem.unknowns, *self.twins]) or self._is_general(expr):
            return self._abstract(expr)
        return self.setting.constants(expr)

    def _is_general(self, expr: Expr) -> bool:
        return depends(expr, self._symbols) or (
            expr.has(Total) and depends(expr, [p.symbol for p in self.setting.ranged])
        )

    def _abstract(self, expr: Expr) -> Expr:
        base = expr.args[0] if isinstance(expr, Entry) else expr
        problem = self.setting.problem
        if base in self.twins:
            own = self(instantiate(expr, self.twins))
            return self._declare(expr, self._name(expr), self.cell.box[own])
        if base in problem.unknowns:
            return self._coordinate(expr, next(f for f in problem.factors if base in [v.symbol for v in f.variables]))
        if isinstance(expr, Entry) and base.is_Symbol:
            return self._parameter(
                expr, next(parameter for parameter in problem.parameters if parameter.symbol == base)
            )
        if isinstance(expr, Total):
            body, index = expr.opened()
            self.index(index, *expr.args[2:])
            self.inner.append(term := self(body))
            count = self.cell.enclose(self(expr.args[3] - expr.args[2] + 1))
            count = Range(max(count.low, arb(0)), max(count.high, arb(0)))
            try:
                side = as_side(multiply(count, self.cell.enclose(term)))
            except Undefined:  # whether the term has a value is settled with `inner`
                side = Side()
            symbol = self._declare(expr, "sum", side)
            for margin in (each.body for factor in problem.factors for each in factor.margins if not each.rank):
                self._assume(without_root(margin) if margin.has(sp.sqrt(expr)) else margin, expr, strict=True)
            return symbol
        if isinstance(expr, Lookup):
            return self._declare(expr, "entry", Side(min(expr.args[0].numbers), max(expr.args[0].numbers)))
        if isinstance(expr, Whole):
            return self._whole(expr)
        if isinstance(expr, Select):
            ends = [end for choice in expr.args[1:] for end in self._side(self(choice))[:2]]
            self.inner += map(self, expr.args[1:])
            return self._declare(expr, "entry", Side(min(ends), max(ends)))
        if isinstance(expr, Apply) and expr.name == "block_squared_dist":
            for point in expr.args[2:]:
                self._include(point)
            return self._declare(expr, "dist^2", Side(sp.S.Zero))
        if isinstance(base, Apply):
            raise Undefined(sp.Symbol(base.name.removeprefix("block_")))
        args = [self(arg) for arg in expr.args]
        if isinstance(expr, Delta):
            return Where(sp.Eq(*args), sp.S.One, sp.S.Zero)
        if isinstance(expr, sp.sign):
            return Where(args[0] > 0, sp.S.One, Where(args[0] < 0, -sp.S.One, sp.S.Zero))
        return magnitude(args[0]) if isinstance(expr, sp.Abs) else rebuild(expr, args)

    def _whole(self, expr: Whole) -> Expr:
        if not isinstance(expr, Quotient):
            return self(expr.arithmetic)
        self.inner.append(ratio := self(expr.args[0]) / self(expr.args[1]))
        side = self._side(ratio)
        return self._declare(
            expr, "floor", Side(*(end if end.is_infinite else Quotient(end, sp.S.One) for end in side[:2]))
        )

    def _include(self, point: Packed) -> None:
        """A distance is only as regular as the entries of its points."""
        (body, indices), moving = point.opened(), [*self.setting.problem.unknowns, *self.twins]
        is_variable = isinstance(body, Entry) and body.args[0].is_Symbol
        entries = body.args[1:] if isinstance(body, Select) else [body]
        if depends(body, moving) and not is_variable and not all(entry.is_Symbol for entry in entries):
            for index, length in zip(indices, point.args[2], strict=True):
                self.index(index, 1, length)
            entry = self(body)
            self.inner.append(entry)

    def _declare(self, meaning: Expr, name: str, side: Side) -> Expr:
        taken = {symbol.name for symbol in self.cell.box}
        while name in taken:
            name += "'"
        symbol = self._symbols[meaning] = sp.Symbol(
            name, **({"positive": True} if side.is_positive else {"real": True})
        )
        self.cell, self.meanings[symbol] = self.cell.with_side(symbol, side), meaning
        return symbol

    def _side(self, plain: Expr) -> Side:
        return Side(plain, plain) if plain.is_number else as_side(self.cell.enclose(plain))

    def _name(self, expr: Expr) -> str:
        if not isinstance(expr, Entry):
            return str(expr.name)
        shown = {index: sp.Symbol(symbol.name) for index, symbol in self._symbols.items() if index.is_Symbol}
        return f"{expr.args[0].name}[{', '.join(str(index.xreplace(shown)) for index in expr.args[1:])}]"

    def _parameter(self, entry: Entry, parameter: Parameter) -> Expr:
        if parameter.bounds:
            return self._declare(entry, self._name(entry), Side(*parameter.bounds))
        if not isinstance(parameter.default, Tensor):
            return self._declare(entry, self._name(entry), Side(*parameter.exact_range()))
        return self(self.setting.translator.resolved(parameter.default).at(*entry.args[1:]))

    def _coordinate(self, entry: Expr, factor: Factor) -> Expr:
        place = entry.args[1] if isinstance(entry, Entry) else sp.Integer(factor.point.entries().index(entry) + 1)
        blocks = [b for b in self.setting.geometry.blocks if self.setting.problem.factors[b.factor] is factor]
        if self._may_be_out_of_range(place, factor) and self._limits_vary(factor, blocks):
            # In an empty loop or a branch not taken. The formulas of its bounds could contradict each other there.
            other = Abstraction(self.setting, self.bounded)
            any_entry = other.general(factor.point)
            return self._declare(entry, self._name(entry), other.cell.box[any_entry])
        symbol = self._declare(entry, self._name(entry), Side())
        if factor.kind == "hyperboloid" and entry.args[1] == factor.point.shape[0]:
            self.cell = self.cell.assuming(symbol - 1)
        for margin in factor.margins:
            if margin.shape in ((), factor.point.shape):  # one of another length may not be about this entry
                self._assume(margin.at(place), entry, strict=True)
        for block in blocks if self.bounded else ():
            bounds = self.setting.feasible.bounds.get(block)
            if bounds and block.chart.interval and (block.positions is None or place in block.positions):
                own = place if block.positions is None else sp.S.One
                low, high = bounds.low.at(own), bounds.high.at(own)
                room = self.interior and (low.is_infinite or high.is_infinite or (high - low).is_positive)
                self._assume(entry - low, entry, strict=bool(room))
                self._assume(high - entry, entry, strict=bool(room))
        if self.cell.box[symbol].is_positive:
            positive = self._symbols[entry] = sp.Symbol(symbol.name, positive=True)
            box = {positive if key == symbol else key: value for key, value in self.cell.box.items()}
            self.cell = Cell(
                box, tuple((instantiate(fact, {symbol: positive}), strict) for fact, strict in self.cell.facts)
            )
            self.meanings[positive] = self.meanings.pop(symbol)
        return self._symbols[entry]

    def _may_be_out_of_range(self, place: Expr, factor: Factor) -> bool:
        """A column beyond its row is out of range too, though its place in the flattened array may not be."""
        lengths = [(place, factor.point.shape[0]), *(flat.args[1:] for flat in sorted(place.atoms(Flat), key=str))]
        sides = ((self._side(self(index)), self(sp.S(length))) for index, length in lengths)
        return not all(side.low >= 1 and side.high <= length for side, length in sides)

    def _limits_vary(self, factor: Factor, blocks: Sequence[Block]) -> bool:
        """Whether the domain or the bounds differ from one entry to the next."""
        bounds = filter(None, map(self.setting.feasible.bounds.get, blocks))
        limits = sp.Tuple(*(end.body for ends in bounds for end in (ends.low, ends.high)))
        margins = sp.Tuple(*(margin.body for margin in factor.margins)).xreplace({factor.point.body: sp.Dummy()})
        return depends(limits + margins, AXES)

    def _assume(self, margin: Expr, entry: Expr, strict: bool) -> None:
        """Only a condition on this one coordinate, or this one sum, is kept. Leaving one out makes the cell larger."""
        rest = margin.xreplace({entry: sp.S.One})
        if (
            not margin.has(entry)
            or margin.has(sp.oo, -sp.oo)
            or depends(rest, self.setting.problem.unknowns)
            or (symbols_in(rest) & set(AXES)) - set(self._symbols)
        ):
            return
        plain, symbol = self(margin), self._symbols[entry]
        if not any(s.is_integer for s in symbols_in(rest)):  # an index may be out of range, where no bound holds
            self.cell = self.cell.assuming(plain, strict)
        for sign in (1, -1):
            if not depends(bound := symbol - sign * plain, [symbol]) and bound.free_symbols:
                end = self._side(bound).end(-sign)
                self.cell = self.cell if end.is_infinite else self.cell.assuming(sign * (symbol - end), strict)

    def general(self, value: Tensor) -> Expr:
        """The general entry of an array."""
        for index, length in zip(AXES, value.shape, strict=False):
            if index not in self._symbols:
                self.index(index, 1, length)
        return self(value.body)
