"""The box of the optimality system. A side that is infinite for every unknown costs nothing."""

import functools
import math
from typing import NamedTuple

from hadvi.compiler.ir.builder import emit
from hadvi.compiler.ir.nodes import Staged, Value

Entries = Staged  # an array with an entry for each unknown of the optimality system; a number stands for them all


class Side(NamedTuple):
    sign: float  # of the change of the distance to it with w
    limit: Entries

    def is_reached(self, w: Entries) -> Entries:
        return emit("le", *((w, self.limit) if self.sign > 0 else (self.limit, w)))


class Box:
    def __init__(self, low: Entries, high: Entries) -> None:
        self.low, self.high = low, high
        ends = (Side(1.0, low), Side(-1.0, high))
        self.sides = [side for side in ends if isinstance(side.limit, Value) or math.isfinite(side.limit)]

    def clipped(self, w: Entries) -> Entries:
        return emit("clip", w, self.low, self.high)

    def receding(self, d: Entries) -> Entries:
        """The part of a direction that no bound ever stops."""
        for side in self.sides:
            d = emit("where", emit("isfinite", side.limit), emit("max" if side.sign > 0 else "min", d, 0.0), d)
        return d

    def is_on_a_bound(self, w: Entries) -> Entries:
        return functools.reduce(functools.partial(emit, "or"), (side.is_reached(w) for side in self.sides), False)

    def is_free(self, w: Entries, H: Entries, noise: Entries) -> Entries:
        """Whether each bound is either not reached, or H pushes away from it by more than the noise."""
        is_free: Entries = True
        for side in self.sides:
            is_clear = emit("lt", *((side.limit, w) if side.sign > 0 else (w, side.limit)))
            is_pushed = noise is not math.inf and emit("lt", *((H, -noise) if side.sign > 0 else (noise, H)))
            is_free = emit("and", is_free, emit("or", is_clear, is_pushed))
        return is_free

    def unblocked(self, w: Entries, H: Entries) -> Entries:
        """H, less the pushes that the bounds take."""
        for side in self.sides:
            H = emit("where", side.is_reached(w), emit("min" if side.sign > 0 else "max", H, 0.0), H)
        return H

    def natural_residual(self, w: Entries, H: Entries, scale: Entries = 1.0) -> Entries:
        """scale*(w - clipped(w - H/scale)), written so that a small H is not lost."""
        for side in self.sides:
            H = emit("min" if side.sign > 0 else "max", H, scale * (w - side.limit))
        return H

    def inside(self, w: Entries, margin: Entries) -> Entries:
        """At least the margin from each bound, but no farther than a quarter of the way to the other."""
        if len(self.sides) == 2:
            margin = emit("min", margin, 0.25 * (self.high - self.low))
        for side in self.sides:
            w = emit("max" if side.sign > 0 else "min", w, side.limit + side.sign * margin)
        return w
