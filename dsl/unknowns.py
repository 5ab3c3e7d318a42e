"""The unknowns of a file: its blocks and points, the factors that they make, and the metric and domain of each.

Each array is a factor, and so is each run of scalars. If a metric or a domain ties several of them together, the file
is read again with all its coordinates joined in one vector.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import sympy as sp

from hadvi.dsl import tensor
from hadvi.dsl.faults import all_faults
from hadvi.dsl.problem import Factor, Located, Part, Relation, Variable
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import Span, error, suggest
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import AXES, Shape, Tensor
from hadvi.dsl.terms import Delta, Expr, Where, depends


class Coupled(Exception):
    """The blocks of coordinates are not a product."""


class NotAlike(Exception):
    """No one formula gives the metric and the domain of each of many scalars, so each needs a chart of its own."""


class Unknowns:
    def __init__(self, lengths: Lengths, joins_blocks: bool, joins_scalars: bool) -> None:
        self.lengths, self.joins_blocks, self.joins_scalars = lengths, joins_blocks, joins_scalars
        self.factors: list[Factor] = []
        self.parts: list[Part] = []

    @property
    def variables(self) -> list[Variable]:
        return [variable for factor in self.factors for variable in factor.variables]

    def moves(self, *values: Expr) -> bool:
        return depends(sp.Tuple(*values), [variable.symbol for variable in self.variables])

    def extends_a_chart(self, shape: Shape) -> bool:
        """Whether a block of this shape would become part of the last factor."""
        if not self.factors or self.factors[-1].kind != "chart":
            return False
        return self.joins_blocks or not (shape or self.parts[-1].shape)

    def add_block(self, name: str, shape: Shape, span: Span) -> Tensor:
        """Gives what the name stands for."""
        last = self.factors.pop() if self.extends_a_chart(shape) else None
        self.parts.append(Part(name, shape, len(self.factors)))
        if self.joins_blocks or (self.joins_scalars and not shape):
            whole = (
                last.variables[0]
                if last
                else Variable(sp.Symbol("point" + "#" * (len(self.factors) + 1), real=True), (sp.S.Zero,))
            )
            longer = Variable(whole.symbol, (whole.shape[0] + sp.Mul(*shape),))
            self.factors.append(Factor("chart", (longer,), last.span if last else span))
            return tensor.reshaped(longer.tensor, shape, offset=whole.shape[0])
        variable = Variable(sp.Symbol(name, real=True), (sp.Mul(*shape),) if shape else ())
        variables, form = (*(last.variables if last else ()), variable), shape if shape[1:] else ()
        self.factors.append(Factor("chart", variables, last.span if last else span, form=form))
        return self.factors[-1].shaped(variable.tensor)

    def add_point(self, name: str, kind: str, dimension: Expr, count: Expr | None, span: Span) -> Tensor:
        symbol, n = sp.Symbol(name, real=True), dimension
        shape = (n, n) if kind == "spd" else (n + 1,) if kind == "hyperboloid" else (n,)
        factor = Factor(kind, (Variable(symbol, shape),), span)
        if count is not None:
            shape = (count, *shape)
            factor = Factor(kind, (Variable(symbol, (sp.Mul(*shape),)),), span, form=shape, member=factor)
        self.parts.append(Part(name, shape, len(self.factors)))
        self.factors.append(factor)
        return factor.shaped(factor.point)

    def part_named(self, label: Node) -> Part:
        for part in self.parts:
            if part.name == label.text:
                return part
        names = [part.name for part in self.parts]
        remedy = suggest(label.text, names, f"write one of: {', '.join(names[:12])}")
        raise error(label.span, f"'{label.text}' is not a coordinate or a point", remedy)

    def complete_charts(self, metrics: Sequence[tuple[Node | None, Located]], domain: Sequence[Relation]) -> None:
        """A metric comes with the name of its block, unless it is the one for all the coordinates."""
        charts = [place for place, factor in enumerate(self.factors) if factor.kind == "chart"]
        for label, metric in metrics:
            about = [self.part_named(label).factor] if label else charts
            self._one_chart([*about, *self._factors_in(metric.value)], metric.span)
        places = [self._one_chart(self._factors_in(r.excess.with_faults(r.faults)), r.span) for r in domain]
        for place in charts:
            own = tuple(_flat(relation) for relation, at in zip(domain, places, strict=True) if at == place)
            self.factors[place] = dataclasses.replace(
                self.factors[place], metric=self._metric(place, metrics), domain=own
            )
            if self.joins_scalars and not _is_entrywise(self.factors[place]) and self._has_scalars(place):
                raise NotAlike

    def _has_scalars(self, place: int) -> bool:
        return any(part.factor == place and not part.shape for part in self.parts)

    def _factors_in(self, value: Tensor) -> list[int]:
        whole = sp.Tuple(value.body, value.faults)
        return [i for i, factor in enumerate(self.factors) if depends(whole, [v.symbol for v in factor.variables])]

    def _one_chart(self, places: Sequence[int], span: Span) -> int:
        if not places or any(self.factors[place].kind != "chart" for place in places):
            message = "'metric' and 'domain' are about the chart; a ready manifold has its own"
            raise error(span, message, "write it in names declared by 'coordinates', or use 'constraint'")
        if len(set(places)) == 1:
            return places[0]
        if not self.joins_blocks:
            raise Coupled
        message = "this ties together coordinates that have a 'point' declared between them"
        raise error(span, message, "declare all the coordinates first")

    def _metric(self, place: int, metrics: Sequence[tuple[Node | None, Located]]) -> Located | None:
        given = {label.text if label else "": metric for label, metric in metrics}
        if whole := given.get(""):
            self._require_metric(whole, self.factors[place].point.shape[0])
            return whole
        parts = [part for part in self.parts if part.factor == place]
        own = [given[part.name] for part in parts if part.name in given]
        if not own:
            return None
        if len(own) == 1 and own[0].value.rank == 1 and not any(part.shape for part in parts):  # under a scalar's name
            parts = [
                Part(next(part.name for part in parts if part.name in given), self.factors[place].point.shape, place)
            ]
        blocks = [self._block_metric(part, given.get(part.name)) for part in parts]
        metric = blocks[0] if len(parts) == 1 else _block_diagonal(blocks, [sp.Mul(*part.shape) for part in parts])
        metric = tensor.diagonal_matrix(metric) if metric.rank == 1 else metric
        return Located(Tensor(metric.body, metric.shape, all_faults(*(each.value for each in own))), own[0].span)

    def _block_metric(self, part: Part, metric: Located | None) -> Tensor:
        """A scalar, the diagonal, or the matrix. A value in the block's own shape is the diagonal."""
        if metric is None:
            return Tensor(sp.S.One)
        if part.shape and self.lengths.agree(metric.value.shape, part.shape, metric.span):
            return tensor.flattened(metric.value)
        self._require_metric(metric, sp.Mul(*part.shape))
        return metric.value

    def _require_metric(self, metric: Located, n: Expr) -> None:
        shape, describe = metric.value.shape, self.lengths.describe
        if shape and not self.lengths.agree(shape, (n, n), metric.span):
            message = f"the metric must be a scalar or {describe((n, n))}, but this is {describe(shape)}"
            remedy = "write diag(...) around it" if len(shape) == 1 else "give one row for each coordinate"
            raise error(metric.span, message, remedy)


def _is_entrywise(chart: Factor) -> bool:
    x = chart.point
    formulas = [relation.excess.body for relation in chart.domain]
    if chart.metric:
        formulas.append(chart.metric.value.body / (Delta(*AXES[:2]) if chart.metric.value.rank else 1))
    rest = sp.Tuple(*formulas).xreplace({x.body: sp.Dummy(real=True)})
    covers = all(relation.excess.shape == x.shape for relation in chart.domain)
    return covers and not depends(rest, [chart.variables[0].symbol, AXES[1]])


def _flat(relation: Relation) -> Relation:
    return dataclasses.replace(relation, left=tensor.flattened(relation.left), right=tensor.flattened(relation.right))


def _block_diagonal(blocks: Sequence[Tensor], lengths: Sequence[Expr]) -> Tensor:
    if all(block.rank < 2 for block in blocks):
        return tensor.concatenate([Tensor(block.body, (n,)) for block, n in zip(blocks, lengths, strict=True)])
    body, ends = sp.S.Zero, list(itertools.accumulate(lengths))
    for block, n, end in zip(blocks, lengths, ends, strict=True):
        square, places = block if block.rank == 2 else tensor.diagonal_matrix(Tensor(block.body, (n,))), AXES[:2]
        is_inside = sp.And(*(sp.And(axis > end - n, axis <= end) for axis in places))
        body = Where(is_inside, square.at(*(axis - end + n for axis in places)), body)
    return Tensor(body, (ends[-1], ends[-1]))
