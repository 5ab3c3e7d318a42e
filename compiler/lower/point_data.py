"""Many points as the arguments of one call, and above all those that are data: known once the parameters are bound."""

import functools
import itertools
import operator
import sys
from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, external, labelled
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector, leaves
from hadvi.compiler.lower import definite
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import MOST_AXES, over
from hadvi.compiler.lower.spaces import Hyperbolic, Space
from hadvi.dsl.tensor import Tensor, unpack
from hadvi.dsl.terms import Apply, ColumnOf, Entry, Expr, Index, RowOf, Where, instantiate, symbols_in
from hadvi.runtime import clouds

FACTORS = "factors"  # the name of a Cholesky factorisation that does not fail
_PLACES = [Index(f"place{number}", integer=True) for number in range(MOST_AXES)]


def is_geometric(node: Expr) -> bool:
    return isinstance(node, Apply) and node.name.startswith("model_")


def tolerant(lowering: Lowering, block: Block, call: Apply) -> Expr:
    """A batch computes the terms that a test hides as well, so a point off the manifold gives way to one on it.

    Those that are not hidden have conditions of their own.
    """

    def replaced(point: Tensor) -> Tensor:
        model, source = block.single.chart.model, point.body.args[0] if isinstance(point.body, Entry) else sp.S.Zero
        if model == "spd" and isinstance(source, Apply) and source.name == "cholesky":
            return Tensor(Entry(Apply(FACTORS, source.args[1]), *point.body.args[1:]), point.shape)
        if model == "half_space":
            return Tensor(Where(point.at(point.shape[0]) > 0, point.body, sp.S.One), point.shape)
        if model == "hyperboloid" and not source.is_Symbol:  # a ball's boundary is infinitely far
            is_finite = sp.Le(sp.Abs(point.body, evaluate=False), sp.Rational(sys.float_info.max), evaluate=False)
            return Tensor(Where(is_finite, point.body, sp.S.One), point.shape)
        return point

    def is_replaced(place: int, packed: Expr) -> bool:
        is_point = place == 0 or call.name != "model_exp"
        is_data = lowering.is_invariant(packed) and bool(_free_indices(lowering, packed))
        return is_point and (is_data or block.single.chart.model == "spd")

    points = enumerate(call.args[2:])
    return Apply(call.name, call.args[1], *(replaced(unpack(p)).pack() if is_replaced(i, p) else p for i, p in points))


def _free_indices(lowering: Lowering, expr: Expr) -> list[Expr]:
    return [symbol for symbol in symbols_in(expr) if isinstance(symbol, sp.Dummy) and symbol not in lowering.bindings]


def batch_length(lowering: Lowering, varying: Sequence[Expr]) -> Staged:
    return functools.reduce(operator.mul, (lowering.axes[index].length for index in varying))


def stacked(lowering: Lowering, value: Tensor, varying: Sequence[Expr], by_columns: bool = False) -> Value:
    """An argument with one more axis, the first or the last, for all the values of these indices."""

    def compute() -> Value:
        batch, entry = list(varying), value
        if len(varying) + value.rank > MOST_AXES:
            batch, entry = _in_one_index(lowering, value, *varying)
        own = [lowering.open_axis(1, length) for length in value.shape]
        values: Value = over(lowering, entry.at(*own), [*own, *batch] if by_columns else [*batch, *own])
        if not batch[1:]:
            return values
        count, lengths = batch_length(lowering, varying), list(map(lowering.integer, value.shape))
        return arrays.reshaped(values, [*lengths, count] if by_columns else [count, *lengths])

    if not lowering.is_invariant(subject := sp.Tuple(value.body, *varying)):
        return compute()
    # Each sum has indices of its own, so equal data are known by what they are made of.
    ranges = [(lowering.axes[index].first, lowering.axes[index].count) for index in varying]
    whole = sp.Tuple(instantiate(value.body, dict(zip(varying, _PLACES, strict=False))), value.shape, *ranges)
    bound = frozenset((s, *leaves(lowering.bindings[s].value)) for s in symbols_in(whole) if s in lowering.bindings)
    return lowering.once(subject, lambda: current().memo((whole, bound, by_columns), compute))


def _in_one_index(lowering: Lowering, value: Tensor, row: Expr, column: Expr) -> tuple[list[Expr], Tensor]:
    """A new open index that runs through all the pairs of these two, and the value in terms of it."""
    rows, columns = lowering.axes[row], lowering.axes[column]
    place = lowering.open_axis(1, lowering.bind(batch_length(lowering, [row, column])))
    width = lowering.bind(columns.length)
    indices = {row: rows.first - 1 + RowOf(place, width), column: columns.first - 1 + ColumnOf(place, width)}
    return [place], Tensor(instantiate(value.body, indices), value.shape)


def written_log_sum(lowering: Lowering, x: Tensor, terms: Sequence[tuple[Expr, Expr]]) -> Value:
    """From a matrix x. Each term is a weight and a packed matrix, both known once the parameters are bound."""

    def data() -> tuple[Value, Value]:
        factors = arrays.stack([lowering.array(unpack(matrix)) for _, matrix in terms])
        return labelled("factors", factors), arrays.stack([lowering.scalar(weight) for weight, _ in terms])

    return definite.log_sum(lowering.array(x), *lowering.once(sp.Tuple(*itertools.chain(*terms)), data))


class PointData:
    """From a point x to data that vary along the open axes. The runtime shares its work between these methods."""

    def __init__(self, lowering: Lowering, space: Space, x: Tensor, data: Tensor) -> None:
        self.space, self._lowering, self._x, self._data = space, lowering, x, data
        self._varying = lowering.indices_in(data.body)

    def squared_distances(self) -> Staged:
        count = batch_length(self._lowering, self._varying)
        if not isinstance(self.space, Hyperbolic):
            return definite.squared_dist(*self._matrices(), count)
        squares = external(clouds.cloud_squares, *self._cloud(self.space), like=arrays.array(1, count))
        return self.space.radius * self.space.radius * squares

    def log_sum(self, weights: Value) -> Vector | Value:
        if not isinstance(self.space, Hyperbolic):
            return definite.log_sum(*self._matrices(), weights)
        like = self.space.like
        total = external(
            clouds.cloud_log_sum, *self._cloud(self.space), weights, like=arrays.array(1, arrays.length_of(like))
        )
        scaled: Vector = self.space.radius * arrays.unpack(total, like)
        return scaled if like.unrolled else arrays.pack(scaled)

    def _matrices(self) -> tuple[Value, Value]:
        return self._lowering.array(self._x), labelled("factors", stacked(self._lowering, self._data, self._varying))

    def _cloud(self, space: Hyperbolic) -> tuple[Value, Value, Value]:
        points = labelled("points", _with_spare_columns(stacked(self._lowering, self._data, self._varying)))
        x = arrays.pack(self._lowering.vector(self._x, space.like.unrolled))
        about = points if points.invariant else None
        cloud = definite.memory(clouds.Cloud, space.model == "half_space", points.invariant, name="cloud", about=about)
        return cloud, x, points


def _with_spare_columns(points: Value) -> Value:
    """The matrix of which these are the first columns. A cloud reads it in place, where C would copy the part."""
    source = points.source
    if source and source.op == "subscript" and source.detail == ("all", "slice") and source.args[1] == 0:
        assert isinstance(source.args[0], Value)
        return source.args[0]
    return points
