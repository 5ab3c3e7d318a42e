"""Finds a point of the set at which the field has a value, when the start has none.

Each condition is asked to hold by some depth, and Polyak's subgradient step removes the shortfall. If a point with
that much room exists, such steps come inside after finitely many. The depth shrinks until one does.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import sympy as sp

from hadvi.compiler.analysis.conditions import nesting
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, outline
from hadvi.compiler.ir.nodes import Staged, rank_of
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import Binding
from hadvi.dsl.faults import SIGNS, Condition, Fault
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr, Where, rewrite

_DEPTH = sp.Symbol("depth#", positive=True)
_STEPS, _SHRINK = 250, 0.87  # the depth goes from 1 to the rounding of numbers near 1


class Interior:
    def __init__(
        self,
        context: Context,
        conditions: Sequence[Condition],
        field: Callable[[Vector], Vector],
        project: Callable[[Vector], Vector],
    ) -> None:
        self.context, self.space, self.field, self.project = context, context.space, field, project
        self.conditions = [condition for condition in conditions if condition.kind in SIGNS]

    def near(self, x: Vector) -> Vector:
        doc = "A point of the set near x at which the field has a value; x itself if none is found."
        return outline("with_value", doc, self._search, x=x)

    @staged
    def _search(self, x: Vector) -> Vector:
        y, depth, side, found = x, 1.0, 1.0, x
        for _ in range(_STEPS):
            if self._has_value(y):
                found = y
                break
            moved = self._moved(y, self._shortfalls, depth)
            if arrays.same(moved, y):  # no condition is at fault, or none has a slope here
                moved, side = self._moved(y, (), side * depth), -side
            y, depth = moved, _SHRINK * depth
        return found

    def _has_value(self, x: Vector) -> Staged:
        return current().attempted(lambda: arrays.finite(self.field(x)), False)[1]

    def _moved(self, x: Vector, shortfalls: Sequence[tuple[Expr, dict[Block, Tensor]]], depth: Staged) -> Vector:
        """By a step against the first shortfall; with none given, by `depth` in every coordinate."""

        def work() -> Vector:
            ones = Vector(arrays.full([part.length], 1.0) if rank_of(part) else 1.0 for part in x)
            step = self._step(x, shortfalls, depth) if shortfalls else depth * ones
            return _if_finite(self.project(self.space.retract(x, step)), x)

        return current().attempted(work, x)[1]

    @staged
    def _step(self, x: Vector, shortfalls: Sequence[tuple[Expr, dict[Block, Tensor]]], depth: Staged) -> Vector:
        if not shortfalls:
            return arrays.zeros_like(x)
        gap = self._at(x, depth).scalar(shortfalls[0][0])
        if not gap > 0:
            return self._step(x, shortfalls[1:], depth)
        slope = self.context.vector(self._at(x, depth), shortfalls[0][1])
        return (-gap / (slope @ slope)) * slope  # type: ignore[no-any-return]

    def _at(self, x: Vector, depth: Staged) -> Lowering:
        return self.context.at(x).extended({_DEPTH: Binding(depth)})

    @functools.cached_property
    def _shortfalls(self) -> list[tuple[Expr, dict[Block, Tensor]]]:
        """Each with its gradient. Those of inner operations come first, as the outer ones have no value before."""
        translator, found = Translator(self.context.geometry), []
        for _, level in itertools.groupby(self.conditions, lambda condition: nesting(condition.subject)):
            shortfall = rewrite(sp.Add(*(condition.count for condition in level)), _shortfall)
            slopes = translator.frame_gradient(shortfall)
            in_model = {block: translator.in_model(slope) for block, slope in slopes.items()}
            found.append((translator.in_model(Tensor(shortfall)).body, in_model))
        return found


def _shortfall(node: Expr) -> Expr:
    if not isinstance(node, Fault):
        return node
    margin = node.args[2]
    is_short = sp.Eq(margin, 0) if node.args[0].name == "nonzero" else margin < _DEPTH
    return Where(is_short, _DEPTH - margin, sp.S.Zero)


@staged
def _if_finite(x: Vector, otherwise: Vector) -> Vector:
    return x if arrays.finite(x) else otherwise
