"""Splits each factor into independent blocks, and finds a chart for each."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp
from sympy.utilities.iterables import connected_components

from hadvi.compiler.geometry import ready
from hadvi.compiler.geometry.blocks import Block, Chart, Geometry
from hadvi.compiler.search.charts import checks
from hadvi.compiler.search.charts.assemble import coupled_chart, separable_chart
from hadvi.compiler.search.charts.constants import Constants, Evaluate, explicit
from hadvi.compiler.search.charts.region import (
    DisconnectedDomain,
    EmptyDomain,
    Region,
    explore,
    has_edge_at_finite_distance,
    interval_of,
)
from hadvi.compiler.symbolic.algebra import factored
from hadvi.compiler.symbolic.budget import OutOfTime, within
from hadvi.dsl import tensor
from hadvi.dsl.problem import Factor, Problem
from hadvi.dsl.source import Note, Span, error
from hadvi.dsl.tensor import AXES, UNROLL_LIMIT, Tensor
from hadvi.dsl.terms import Apply, Delta, Expr, Total, depends, symbols_in

TOTAL_SECONDS = 30.0

_READY = {
    "hyperboloid": ready.hyperboloid,
    "poincare_ball": ready.ball,
    "upper_half_space": ready.half_space,
    "spd": ready.spd,
}
_INCOMPLETE = "the edge of the chart is at a finite distance"
_Found = tuple[tuple[int, ...] | None, Chart]


class NeedsFixedSize(Exception):
    """The metric can be derived only coordinate by coordinate, so these sizes must be fixed."""

    def __init__(self, names: Sequence[str], span: Span) -> None:
        self.sizes = dict.fromkeys(names, span)


def derive_geometry(problem: Problem, evaluate: Evaluate) -> Geometry:
    """`evaluate` gives the values of a constant array at the declared parameters."""
    constants, blocks, notes = Constants(problem, evaluate), list[Block](), list[Note]()
    for number, factor in enumerate(problem.factors):
        derivation = _Derivation(factor, constants)
        try:
            found = within(TOTAL_SECONDS, lambda derivation=derivation: list(derivation.charts()))  # type: ignore[misc]
        except OutOfTime:
            message = f"the geometry could not be derived within {TOTAL_SECONDS:.0f} s"
            raise error(derivation.span, message, "simplify the metric, or couple fewer coordinates") from None
        except EmptyDomain:
            raise error(factor.domain[-1].span, "the domain seems to be empty", "check its inequalities") from None
        except DisconnectedDomain:
            raise error(factor.domain[-1].span, "the domain is not connected", "choose one of its pieces") from None
        for positions, chart in found:
            coordinates = factor.point if positions is None else tensor.vector(factor.point.at(p) for p in positions)
            blocks.append(Block(len(blocks), number, positions, coordinates, chart))
        notes += [
            Note(f"the manifold is not Hadamard: {flaw}", derivation.span) for flaw in dict.fromkeys(derivation.flaws)
        ]
    return Geometry(problem, tuple(blocks), frozenset(constants.fixed), tuple(notes))


class _Derivation:
    def __init__(self, factor: Factor, constants: Constants) -> None:
        self.factor, self.constants, self.flaws = factor, constants, list[str]()
        self.point, self.symbols = factor.point, [variable.symbol for variable in factor.variables]
        self.span = factor.metric.span if factor.metric else factor.domain[0].span if factor.domain else factor.span
        self.metric = constants.with_values(factor.metric.value) if factor.metric else Tensor(sp.S.One)
        self.margins = [constants.with_values(r.excess).map(lambda body: -body) for r in factor.domain]
        if factor.kind == "positive":
            self.metric, self.margins = tensor.diagonal_matrix(self.point.map(lambda x: 1 / x**2)), [self.point]

    def charts(self) -> Iterator[_Found]:
        n = self.point.shape[0]
        if self.factor.kind in _READY:
            yield None, _READY[self.factor.kind](n - 1 if self.factor.kind == "hyperboloid" else n)
        elif self.metric.body.has(Apply) and depends(explicit(self.metric.body), self.symbols) and self._is_circular():
            raise error(self.span, "the metric cannot use dist, logmap, expmap, inner or grad", "write it out")
        elif chart := self._entrywise() or (None if tensor.is_small(n) else self._of_any_length()):
            yield None, chart
        elif tensor.is_small(n) or not self.factor.variables[0].shape:
            yield from self._by_components()
        elif self.constants.problem.current(n) <= UNROLL_LIMIT:
            raise NeedsFixedSize([symbol.name for symbol in symbols_in(n)], self.span)
        else:
            message = (
                f"a metric that couples more than {UNROLL_LIMIT} coordinates must be constant, a ball or a half-space"
            )
            raise error(self.span, message, "split the space into several 'point' factors, or use fewer coordinates")

    def _is_circular(self) -> bool:
        return any(
            node.name in ("squared_dist", "logmap", "expmap", "inner", "grad") for node in self.metric.body.atoms(Apply)
        )

    def _entrywise(self) -> Chart | None:
        """The chart of a vector on which one formula gives every diagonal entry, and one every condition."""
        if not self.factor.variables[0].shape:
            return None
        diagonal = self.metric.body / Delta(*AXES[:2]) if self.metric.rank else self.metric.body
        n, x = self.point.shape[0], sp.Dummy(self.symbols[0].name, real=True)
        metric, *margins = (body.xreplace({self.point.body: x}) for body in (diagonal, *(m.body for m in self.margins)))
        own = [margin for margin in margins if not depends(margin, self.symbols)]
        if depends(metric, [*self.symbols, AXES[1]]) or (len(own) < len(margins) and tensor.is_small(n)):
            return None
        metric, *own = (self._abstracted(expr, x, n) for expr in (metric, *own))
        chart = self._chart(sp.ImmutableMatrix([metric]), [x], own, n)
        if len(own) < len(margins):
            self.flaws.append(_INCOMPLETE)
            return dataclasses.replace(chart, complete=False)
        return chart

    def _abstracted(self, expr: Expr, x: Expr, n: Expr) -> Expr:
        return self.constants.abstracted(expr.xreplace({x: self.point.body}), n).xreplace({self.point.body: x})

    def _of_any_length(self) -> Chart | None:
        n, body = self.point.shape[0], self.metric.body
        if self.metric.rank == 2 and not depends(body, self.symbols) and not self.margins:
            values = self.constants.evaluate(self.metric)
            if not np.allclose(values, values.T, rtol=1e-12, atol=0) or not np.linalg.eigvalsh(values)[0] > 0:
                raise error(self.span, "the metric is not symmetric positive definite", "check its entries")
            return ready.constant(self.metric)
        square, height = sp.Dummy(positive=True), sp.Dummy(positive=True)
        names = {tensor.dot(self.point, self.point): square, self.point.at(n): height}
        factor = factored((body / Delta(*AXES[:2]) if self.metric.rank else body).xreplace(names))
        margins = [margin.body.xreplace(names) for margin in self.margins]
        margins = [
            sp.expand(m * m.xreplace({sp.sqrt(square): -sp.sqrt(square)})) if m.has(sp.sqrt(square)) else m
            for m in margins
        ]
        if (
            len(margins) != 1
            or not margins[0].free_symbols == factor.free_symbols <= {square, height}
            or factor.has(Total)
        ):
            return None
        scale = sp.cancel(factor * margins[0] ** 2)
        if not (scale.is_number and scale > 0):
            return None
        if (slope := margins[0] / height).is_number and slope > 0:
            return ready.half_space(n, sp.sqrt(scale) / slope)
        if (slope := -margins[0].diff(square)).is_number and slope > 0 and (top := margins[0].subs(square, 0)) > 0:
            size = sp.sqrt(top / slope)
            return ready.ball(n, size, sp.sqrt(scale) / (2 * slope * size))
        return None

    def _by_components(self) -> Iterator[_Found]:
        atoms = self.point.entries()
        names = {atom: sp.Dummy(str(atom).replace("[", "_").rstrip("]"), real=True) for atom in atoms}
        x, n = list(names.values()), len(atoms)

        def plain(expr: Expr) -> Expr:
            result = self.constants.abstracted(explicit(expr)).xreplace(names)
            if depends(result, self.symbols):
                raise error(self.span, "this function of the coordinates cannot be used in a chart", "write it out")
            return result

        entries = [plain(entry) for entry in self.metric.entries()]
        metric = sp.Matrix(n, n, entries) if self.metric.rank else entries[0] * sp.eye(n)
        margins = [plain(entry) for margin in self.margins for entry in margin.entries()]
        pairs = list(itertools.product(range(n), repeat=2))
        links = [(i, j) for i, j in pairs if metric[i, j] != 0 or any(depends(g, [x[j]]) for g in metric[i, :])]
        links += [(i, j) for m in margins for i, j in pairs if depends(m, [x[i]]) and depends(m, [x[j]])]
        for group in map(sorted, connected_components((list(range(n)), links))):
            own = [x[i] for i in group]
            block = sp.ImmutableMatrix(metric.extract(group, group))
            yield (
                tuple(i + 1 for i in group),
                self._chart(block, own, [m for m in margins if depends(m, own)], sp.S.One),
            )

    def _chart(self, metric: Expr, x: Sequence[Expr], margins: Sequence[Expr], copies: Expr) -> Chart:
        intervals = [interval_of(coordinate, margins, x) for coordinate in x]
        # SymPy simplifies roots and logarithms only of symbols that it knows to be positive.
        signed = {
            c: sp.Dummy(c.name, positive=True) for c, (low, _) in zip(x, intervals, strict=True) if low.is_nonnegative
        }
        metric, x, margins = (
            metric.xreplace(signed),
            [signed.get(c, c) for c in x],
            [m.xreplace(signed) for m in margins],
        )
        region = explore(x, intervals, margins, self.constants.samples_for(*metric, *margins))
        checks.require_metric(metric, region, self.span)
        meanings = {symbol: meaning for symbol, meaning in self.constants.meanings.items() if symbol in region.samples}
        chart = (
            separable_chart(metric[0], region, copies, meanings)
            if len(x) == 1
            else coupled_chart(metric, region, meanings)
        )
        return self._judged(chart, metric, region)

    def _judged(self, chart: Chart, metric: Expr, region: Region) -> Chart:
        if chart.model == "numerical":
            self.flaws += checks.positive_curvature(metric, region)
        if (region.margins or depends(metric, region.coordinates)) and has_edge_at_finite_distance(
            region, metric.applyfunc(factored)
        ):
            self.flaws.append(_INCOMPLETE)
            return dataclasses.replace(chart, complete=False)
        return chart
