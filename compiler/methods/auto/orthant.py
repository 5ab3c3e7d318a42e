"""The finite bounds as a cone: a slack and a multiplier for each, both positive.

They are vectors with a part for each side of the box. An entry that lacks the bound keeps the slack 1 and the
multiplier 0.
"""

import functools

from hadvi.compiler.ir.arrays import largest, total
from hadvi.compiler.ir.builder import emit, labelled
from hadvi.compiler.ir.nodes import Staged, rank_of
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.auto.box import Entries
from hadvi.compiler.methods.auto.vocabulary import OptimalitySystem


class Orthant:
    def __init__(self, system: OptimalitySystem) -> None:
        self.system, self.sides = system, system.box.sides
        has_width = _flags(emit("lt", system.box.low, system.box.high))
        self.is_movable = labelled("is_movable", has_width * system.ones())
        self.present = labelled("is_bounded", Vector(has_width * _flags(emit("isfinite", s.limit)) for s in self.sides))

    def degree(self) -> Staged:
        """The number of bounds, or 1 if there are none."""
        counts = (total(flags) if rank_of(flags) else flags * self.is_movable.length for flags in self.present)
        return emit("max", sum(counts, 0.0), 1.0)

    def slack(self, w: Entries) -> Vector:
        pairs = zip(self.sides, self.present, strict=True)
        return Vector(emit("where", emit("lt", 0.0, flags), side.sign * (w - side.limit), 1.0) for side, flags in pairs)

    def change(self, d: Entries) -> Vector:
        """Of the slacks, with a step in w."""
        return Vector(side.sign * flags * d for side, flags in zip(self.sides, self.present, strict=True))

    def force(self, multiplier: Vector) -> Entries:
        """What the bounds take of H."""
        return sum((side.sign * part for side, part in zip(self.sides, multiplier, strict=True)), 0.0)

    def curvature(self, weights: Vector) -> Entries:
        """What the bounds add to the diagonal of K."""
        return sum(weights) if self.sides else 0.0 * self.is_movable

    def longest_step(self, slack_rate: Vector, multiplier_rate: Vector) -> Staged:
        """Up to 1, for which both stay positive. Each changes at its rate, relative to its own size."""
        falls = (largest(-emit("min", *rates)) for rates in zip(slack_rate, multiplier_rate, strict=True))
        return 1.0 / functools.reduce(functools.partial(emit, "max"), falls, 1.0)

    def free(self, is_active: Vector) -> Entries:
        """1 for each entry that is on no active bound."""
        return functools.reduce(lambda free, is_on: emit("where", is_on, 0.0, free), is_active, self.is_movable)

    def snapped(self, w: Entries, is_active: Vector) -> Entries:
        """On the bounds that are active."""
        for side, is_on in zip(self.sides, is_active, strict=True):
            w = emit("where", is_on, side.limit, w)
        return w


def _flags(tests: Staged) -> Staged:
    return emit("where", tests, 1.0, 0.0)
