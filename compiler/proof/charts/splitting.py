"""Splits each factor into independent components, by exact reading of its metric and its domain."""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp
from sympy.utilities.iterables import connected_components

from hadvi.compiler.geometry import ready
from hadvi.compiler.geometry.blocks import Block, Chart, Geometry
from hadvi.compiler.geometry.powers import power_block
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.charts.components import Component
from hadvi.compiler.proof.charts.constants import Constants, explicit
from hadvi.compiler.proof.expansion import sign_of
from hadvi.compiler.proof.identities import without_root
from hadvi.compiler.symbolic.algebra import factored
from hadvi.dsl import tensor
from hadvi.dsl.forms import degree_in
from hadvi.dsl.problem import Factor, Problem
from hadvi.dsl.source import Span, error
from hadvi.dsl.tensor import AXES, UNROLL_LIMIT, Tensor
from hadvi.dsl.terms import Apply, Delta, Expr, Matrix, Total, depends, symbols_in

_READY = {
    "hyperboloid": ready.hyperboloid,
    "poincare_ball": ready.ball,
    "upper_half_space": ready.half_space,
    "spd": ready.spd,
}


ChartOf = Callable[[Component], Chart]
_Found = tuple[tuple[int, ...] | None, Chart | Component]


class NeedsFixedSize(Exception):
    """The metric can be derived only coordinate by coordinate, so these sizes must be fixed."""

    def __init__(self, names: Sequence[str], span: Span) -> None:
        self.sizes = dict.fromkeys(names, span)


def geometry_of(problem: Problem, constants: Constants, chart_of: ChartOf) -> Geometry:
    """`chart_of` must end in `checked_chart`."""
    blocks: list[Block] = []
    for number, factor in enumerate(problem.factors):
        point = factor.single.point
        for positions, found in _Splitting(factor.single, constants).parts():
            coordinates = point if positions is None else tensor.vector(point.at(p) for p in positions)
            chart = found if isinstance(found, Chart) else chart_of(found)
            block = Block(len(blocks), number, positions, coordinates, chart)
            blocks.append(power_block(block, factor) if factor.member else block)
    return Geometry(problem, tuple(blocks), frozenset(constants.fixed), ())


def components_of(problem: Problem) -> list[Component]:
    constants = Constants(problem)
    parts = (found for factor in problem.factors for _, found in _Splitting(factor.single, constants).parts())
    return [found for found in parts if isinstance(found, Component)]


class _Splitting:
    def __init__(self, factor: Factor, constants: Constants) -> None:
        self.factor, self.constants, self.span = factor, constants, factor.metric_span
        self.point, self.symbols = factor.point, [variable.symbol for variable in factor.variables]
        self.metric = constants.with_values(factor.metric.value) if factor.metric else Tensor(sp.S.One)
        self.margins = [constants.with_values(r.excess).map(lambda body: -body) for r in factor.domain]
        if factor.kind == "positive":
            self.metric, self.margins = tensor.diagonal_matrix(self.point.map(lambda x: 1 / x**2)), [self.point]

    def parts(self) -> Iterator[_Found]:
        n = self.point.shape[0]
        if self.factor.kind in _READY:
            yield None, _READY[self.factor.kind](n - 1 if self.factor.kind == "hyperboloid" else n)
        elif found := self._entrywise() or (None if tensor.is_small(n) else self._of_any_length()):
            yield None, found
        elif tensor.is_small(n) or not self.factor.variables[0].shape:
            yield from self._by_components()
        elif self.constants.problem.current(n) <= UNROLL_LIMIT:
            raise NeedsFixedSize([symbol.name for symbol in symbols_in(n)], self.span)
        else:
            message = (
                f"a metric that couples more than {UNROLL_LIMIT} coordinates must be constant, a ball or a half-space"
            )
            raise error(self.span, message, "split the space into several 'point' factors, or use fewer coordinates")

    @property
    def _diagonal(self) -> Expr:
        """It has the column's index in it, unless the metric is plainly diagonal."""
        return self.metric.body / Delta(*AXES[:2]) if self.metric.rank else self.metric.body

    def _entrywise(self) -> Component | None:
        """For a vector on which one formula gives every diagonal entry."""
        if not self.factor.variables[0].shape:
            return None
        n, x = self.point.shape[0], sp.Dummy(self.symbols[0].name, real=True)

        def is_in_one_entry(body: Expr) -> bool:
            return not depends(body.xreplace({self.point.body: x}), [*self.symbols, AXES[1]])

        # A condition of another length may leave some entries free.
        own = [margin.body for margin in self.margins if margin.shape == (n,) and is_in_one_entry(margin.body)]
        has_more = len(own) < len(self.margins)
        if not is_in_one_entry(self._diagonal) or (has_more and tensor.is_small(n)):
            return None
        metric, *own = (self.constants.abstracted(e, n).xreplace({self.point.body: x}) for e in (self._diagonal, *own))
        if sp.Tuple(metric, *own).has(Total, Apply):
            return None
        return self._component([x], sp.ImmutableMatrix([metric]), own, n, has_more)

    def _of_any_length(self) -> Chart | None:
        """A constant matrix; or c/m^2 on the domain m > 0, where m is a multiple of x[n] or of r^2 - |x|^2."""
        n = self.point.shape[0]
        if self.metric.rank == 2 and not depends(self.metric.body, self.symbols) and not self.margins:
            return ready.constant(self.metric)
        square, height = sp.Dummy(nonnegative=True), sp.Dummy(real=True)
        names = {tensor.dot(self.point, self.point): square, self.point.at(n): height}
        if len(self.margins) != 1:
            return None
        margin = self.margins[0].body.xreplace(names)
        margin = margin if degree_in(margin, [square, height]) == 1 else without_root(margin)
        if symbols_in(margin) not in ({square}, {height}) or degree_in(margin, [square, height]) != 1:
            return None
        factor = self._diagonal.xreplace(names)
        if symbols_in(factor) != symbols_in(margin) or not (scale := sp.cancel(factored(factor) * margin**2)).is_number:
            return None
        slope, top = margin.diff(*symbols_in(margin)), margin.xreplace({square: sp.S.Zero, height: sp.S.Zero})
        signs = [sign_of(number) for number in (scale, slope, top)]
        if depends(margin, [height]):
            return ready.half_space(n, sp.sqrt(scale) / slope) if signs == [1, 1, 0] else None
        size = sp.sqrt(-top / slope)
        return ready.ball(n, size, sp.sqrt(scale) / (-2 * slope * size)) if signs == [1, -1, 1] else None

    def _by_components(self) -> Iterator[_Found]:
        atoms = self.point.entries()
        names = {atom: sp.Dummy(str(atom).replace("[", "_").rstrip("]"), real=True) for atom in atoms}
        self.constants.reserved |= {symbol.name for symbol in names.values()}
        x, n = list(names.values()), len(atoms)

        def plain(expr: Expr) -> Expr:
            result = self.constants.abstracted(explicit(expr)).xreplace(names)
            if depends(result, self.symbols) or result.has(Total, Apply):
                raise error(self.span, "this function of the coordinates cannot be used in a chart", "write it out")
            return result

        entries = [plain(entry) for entry in self.metric.entries()]
        metric = sp.Matrix(n, n, entries) if self.metric.rank else entries[0] * sp.eye(n)
        margins = [plain(entry) for margin in self.margins for entry in margin.entries()]
        places = {symbol: place for place, symbol in enumerate(x)}

        def mentioned(expr: Expr) -> list[int]:
            return [places[symbol] for symbol in symbols_in(expr) if symbol in places]

        links = [(i, k) for (i, j), entry in metric.todok().items() for k in (j, *mentioned(entry))]
        links += [(i, j) for margin in margins for i in mentioned(margin) for j in mentioned(margin)]
        for group in sorted(map(sorted, connected_components((list(range(n)), links)))):
            own = [x[i] for i in group]
            block = sp.ImmutableMatrix(metric.extract(group, group))
            kept = [margin for margin in margins if depends(margin, own)]
            yield tuple(i + 1 for i in group), self._component(own, block, kept, sp.S.One, has_more=False)

    def _component(
        self, x: Sequence[Expr], metric: Matrix, margins: Sequence[Expr], copies: Expr, has_more: bool
    ) -> Component:
        used, known = symbols_in(sp.Tuple(*metric, *margins)), self.constants
        meanings = {symbol: meaning for symbol, meaning in known.meanings.items() if symbol in used}
        cell = Cell({symbol: known.sides[symbol] for symbol in meanings})
        targets = tuple(sp.Dummy(f"u{place}#", real=True) for place in range(1, len(x) + 1))
        return Component(tuple(x), metric, tuple(margins), meanings, cell, targets, copies, has_more, self.span)
