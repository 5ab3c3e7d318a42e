"""The optimality system of the whole problem: its box, H(w) = (F(x) + g'(x)'y, -g(x)), and the Jacobian K of H."""

import math
from collections.abc import Callable

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import emit, labelled, outline
from hadvi.compiler.ir.entrywise import each
from hadvi.compiler.ir.nodes import Staged, Value, rank_of
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower.jacobians import Jacobian
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.rows import Rows
from hadvi.compiler.lower.spaces import Space
from hadvi.compiler.methods.auto.box import Box
from hadvi.runtime.arrays import EPSILON


class Lagrangian:
    def __init__(self, model: Model) -> None:
        self.model, context = model, model.context
        pieces = [piece for group in model.set.groups for piece in group.pieces]
        self.rows = Rows(context, model.translator, context.blocks, pieces)
        self.has_rows, self.space, self.is_curved = bool(pieces), context.space, not context.space.flat
        jacobian = Jacobian(self.rows, "", lambda x, y: self._residuals(model.formula, x, y))
        self.jacobian, self.is_affine = jacobian, jacobian.is_affine
        self.product, self.factor, self.solve = jacobian.product, jacobian.factor, jacobian.solve
        with context.program.setup.active():
            low, high = model.set.limits()
            lowest = labelled("lowest", self._limit(low, self.rows.least_multipliers() if pieces else None))
            self.box = Box(lowest, labelled("highest", self._limit(high, math.inf)))
            is_primal = self.rows.joined(arrays.full_like(model.like, 1.0), 0.0) if pieces else 1.0
            self.is_primal = labelled("is_primal", is_primal)

    def _limit(self, of_x: Vector, of_y: Staged) -> Staged:
        """A number, if it is the same for all."""
        first, *others = (*of_x, of_y) if self.has_rows else of_x
        if not rank_of(first) and all(
            other is first or (isinstance(other, float) and other == first) for other in others
        ):
            return first
        return self.rows.joined(arrays.spread_over(of_x, self.model.like), of_y)

    def zeros(self) -> Value:
        return labelled("zeros", arrays.full([self.rows.size], 0.0))

    def ones(self) -> Value:
        return labelled("ones", arrays.full([self.rows.size], 1.0))

    def at(self, w: Value) -> Value:
        """It fails beyond the edge of a chart."""

        def body(w: Value) -> Value:
            return self.rows.packed(self._residuals(self.model.field_inside_chart, *self.rows.split(w), True))

        doc = "H(w) = (F(x) + g'(x)'y, -g(x)), where w has x and then the multipliers y of the constraints g."
        return outline("optimality", doc, body, w=w) if self.has_rows else body(w)

    def _residuals(
        self, field: Callable[[Vector], Vector], x: Vector, y: Staged, is_for_a_step: bool = False
    ) -> Vector:
        return self.rows.residuals(x, y, field(x), is_for_a_step) if self.has_rows else field(x)

    def moved(self, w: Value, d: Value) -> Staged:
        if self.space.flat:
            return self.box.clipped(w + d)
        (x, y), (dx, dy) = self.rows.split(w), self.rows.split(d)
        ahead = self.rows.joined(self.space.exp(x, dx), y + dy if self.has_rows else None)
        return self.box.clipped(ahead)

    def carried(self, w: Value, ahead: Value, v: Value) -> Value:
        if self.space.flat:
            return v
        vector, rest = self.rows.split(v)
        return self.rows.joined(self.space.transport(self.rows.split(w)[0], self.rows.split(ahead)[0], vector), rest)

    def fraction_within(self, d: Value, reach: Staged) -> Staged:
        return 1.0 if self.space.flat else reach / emit("max", self.space.longest(self.rows.split(d)[0]), reach)

    def sizes(self, w: Value) -> Staged:
        return self._evened(w, lambda space, x: 1.0 + space.grain(x) / EPSILON)

    def magnitudes(self, v: Value) -> Staged:
        """|K| v."""
        image = self.jacobian.magnitudes(v)
        if self.space.flat:
            return image
        return self._evened(image, lambda _, part: sum(map(arrays.total, part)) / arrays.length_of(part))

    def _evened(self, values: Value, common: Callable[[Space, Vector], Staged]) -> Staged:
        """The sizes of the entries. No axis of a curved block's frame is special, so all of its entries get one."""
        if self.space.flat:
            return emit("abs", values)
        context, (x, y) = self.model.context, self.rows.split(values)
        parts = (
            each("abs", part) if block.flat else arrays.full_like(part, common(context.spaces[block], part))
            for block, part in context.split(x).items()
        )
        return self.rows.joined(join(parts), emit("abs", y) if self.has_rows else None)
