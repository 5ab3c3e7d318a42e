"""The multipliers of the labelled constraints at an answer: F + sum(multiplier * grad g) = 0."""

import sympy as sp

from hadvi.compiler.analysis.pieces import Limit, Piece, Share
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import pack
from hadvi.compiler.ir.nodes import Value
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower.model import Model
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor, named
from hadvi.dsl.terms import Expr, Larger, Where, fresh_index, instantiate, total

# Of the bounds on one side of a coordinate, those this near count as the one that holds it. An answer to the default
# tolerance may be 1e-8 short of its bound.
_NEAR = sp.Rational(1, 10**6)


def multipliers(model: Model, u: Vector) -> Value:
    """Those of every label, flattened and joined."""
    counts: dict[str, Expr] = {}
    for label in model.problem.labels:
        owner = next(reversed(counts)) if label.is_rolled else label.name
        counts[owner] = counts.get(owner, 0) + sp.Mul(*label.shape)
    found = _Multipliers(model, u)
    return arrays.joined([found.of_label(name, count) for name, count in counts.items()], 0)


class _Multipliers:
    def __init__(self, model: Model, u: Vector) -> None:
        self.model, self.at, context = model, model.context.at(u), model.context
        self.of_pieces: dict[Piece, Tensor] = {}
        self.unclaimed: dict[Block, Tensor] = {}  # the force on the bounds, as a covector in the user's coordinates
        points, field = context.split(u), context.split(model.field_function(u))
        for group in model.set.groups:
            duals, force = group.duals(*(join(parts[block] for block in group.blocks) for parts in (points, field)))
            self.of_pieces |= {
                p: self._named(dual, p.excess.shape) for p, dual in zip(group.pieces, duals, strict=True)
            }
            for block, part in context.split(force, group.blocks).items():
                if block.chart.interval:
                    self.unclaimed[block] = block.push(block.coordinates, self._named(pack(part), block.shape))

    def of_label(self, name: str, count: Expr) -> Value:
        shares = (share for share in self.model.feasible.shares if share.label == name)
        return self._array(Tensor(sp.Add(*map(self._entry, shares)), (count,)))

    def _entry(self, share: Share) -> Expr:
        held_by = share.held_by
        own = self.of_pieces[held_by] if isinstance(held_by, Piece) else self._claim(held_by)
        if own.shape != (1,):
            return share.scale * own.body
        return Where(sp.Eq(AXES[0], share.first_row + 1), share.scale * own.at(1), sp.S.Zero)

    def _claim(self, limit: Limit) -> Tensor:
        """Rows that bound one coordinate alike share its force, and a later constraint gets none of it."""
        block, shape, force = limit.block, (limit.count,), self.unclaimed[limit.block]
        ratio = force.at(limit.place) / limit.weight
        excess = limit.weight * block.coordinates.at(limit.place) + limit.offset
        binds = (
            sp.true if limit.equality else sp.And(ratio > 0, excess > -_NEAR * (abs(limit.weight) + abs(limit.offset)))
        )
        claims = self._computed(Tensor(Where(sp.And(limit.test, binds), sp.S.One, sp.S.Zero), shape))
        row = fresh_index()
        is_on_entry = sp.Eq(instantiate(limit.place, {AXES[0]: row}), AXES[0], evaluate=False)
        count = total(Where(is_on_entry, claims.at(row), sp.S.Zero), row, 1, limit.count)
        claimants = self._computed(Tensor(count, block.shape))
        self.unclaimed[block] = self._computed(Tensor(Where(claimants.body > 0, sp.S.Zero, force.body), block.shape))
        return Tensor(Where(claims.body > 0, ratio, sp.S.Zero) / Larger(claimants.at(limit.place), sp.S.One), shape)

    def _array(self, value: Tensor) -> Value:
        array: Value = self.at.array(self.model.translator.in_model(value))
        return array

    def _computed(self, value: Tensor) -> Tensor:
        return self._named(self._array(value), value.shape)

    def _named(self, array: Value, shape: tensor.Shape) -> Tensor:
        return named(self.at.bind(array, shape), shape)
