"""The chart of several points of one manifold, from that of one. All are flattened to a vector."""

import dataclasses
from collections.abc import Callable

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, Chart, U, V, X, filled_in
from hadvi.dsl import tensor
from hadvi.dsl.problem import Factor
from hadvi.dsl.tensor import AXES, Tensor, named
from hadvi.dsl.terms import Expr


@dataclasses.dataclass(frozen=True)
class Members:
    """Where each point lies in the model's coordinates, and each of its tangent vectors in the frames."""

    chart: Chart  # of one
    count: Expr

    @property
    def _by_columns(self) -> bool:
        return self.chart.model in ("hyperboloid", "half_space")

    @property
    def _shape(self) -> tuple[Expr, ...]:
        own = self.chart.forward.shape
        return (*own, self.count) if self._by_columns else (self.count, *own)

    @property
    def owner(self) -> Expr:
        """The point that an entry belongs to."""
        return tensor.indices_of(AXES[0], self._shape)[-1 if self._by_columns else 0]

    def one(self, whole: Tensor, index: Expr) -> Tensor:
        array = tensor.reshaped(whole, self._shape)
        return tensor.row_of(tensor.transpose(array) if self._by_columns else array, index)

    def joined(self, one: Callable[[Expr], Tensor]) -> Tensor:
        rows = tensor.rows_by(self.count, one)
        return tensor.flattened(tensor.transpose(rows) if self._by_columns else rows)


def members_of(block: Block) -> Members:
    return Members(block.single.chart, block.chart.copies)


def power_block(member: Block, factor: Factor) -> Block:
    chart, count = member.chart, factor.form[0]
    members, length = Members(chart, count), count * sp.Mul(*member.shape)

    def of_user(symbol: Expr, i: Expr) -> Tensor:
        return tensor.row_of(factor.shaped(named(symbol, factor.point.shape)), i)

    def of_model(symbol: Expr, i: Expr) -> Tensor:
        return members.one(named(symbol, (length,)), i)

    def for_user(one: Callable[[Expr], Tensor]) -> Tensor:
        return tensor.flattened(tensor.rows_by(count, one))

    def at_each(formula: Tensor) -> Tensor:
        return for_user(lambda i: filled_in(formula, {X: of_user(X, i)}))

    whole = dataclasses.replace(
        chart,
        model="flat" if member.flat else "power",
        forward=members.joined(lambda i: member.forward(of_user(X, i))),
        backward=for_user(lambda i: member.backward(of_model(U, i))),
        push=members.joined(lambda i: member.push(of_user(X, i), of_user(V, i))),
        pull=for_user(lambda i: member.pull(of_user(X, i), of_model(V, i))),
        base=at_each(chart.base),
        interval=chart.interval and (at_each(chart.interval[0]), at_each(chart.interval[1])),
        limits=tuple(map(at_each, chart.limits)),
        member=chart,
        copies=count,
    )
    return Block(member.number, member.factor, None, factor.point, whole, member)


def as_tangent(block: Block, v: Tensor) -> Tensor:
    """Any array in the model's shape as a vector in the frame: one of spd is symmetric."""
    if block.single.chart.model != "spd":
        return v

    def symmetric(a: Tensor) -> Tensor:
        return Tensor((a.body + tensor.transpose(a).body) / 2, a.shape)

    members = members_of(block)
    return members.joined(lambda i: symmetric(members.one(v, i))) if block.member else symmetric(v)
