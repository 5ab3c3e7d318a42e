"""How much of a residual is rounding error. The field's noise is measured, entry by entry, beside the point.

A few values in a tight cluster lie on a parabola, but for their rounding. The cluster stands well away from the point,
so a jump or a pole at the point is not in it.
"""

import math

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, outline, outline_seldom
from hadvi.compiler.ir.entrywise import each, full_range_norm, shrunk
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.nearby import nearby
from hadvi.runtime.arrays import EPSILON

_NODES = (0.0, 0.3183, 0.7071, 1.0)  # unevenly spaced, or the rounding errors of a linear function could cancel
_SPREAD = 1 / 256  # of a cluster, over its distance; a smooth field then leaves the parabola by 1e-8 of its change
_FAINTEST, _LOUDEST = 1e-6, 1e-3  # noise, over the field's change; beyond these it could be curvature, or a jump
_NEAREST, _FARTHER = 1e-12, 100.0  # a cluster's distance, and its growth: the ranges of noise that they see overlap
_RELATIVE_RUNGS, _RUNGS = 2, 7  # at first the distance is relative to each entry, which may be in small units
_MARGIN = 32.0  # a few samples can all be small, and an iteration's own rounding adds to the field's
_FALL = 1e-6  # a residual that is rounding error is at most this much of the field farther off


def _third_difference() -> list[float]:
    """Weights that cancel a parabola and keep the size of independent errors."""
    weights = [1 / math.prod(node - other for other in _NODES if other != node) for node in _NODES]
    return [weight / math.hypot(*weights) for weight in weights]


class Noise:
    def __init__(self, model: Model) -> None:
        self.model = model

    def unexplained(self, x: Vector, Fx: Vector, goal: Staged) -> tuple[Staged, Staged]:
        """The residual less what rounding accounts for, and the number of field values used. It stops at `goal`."""
        doc = "The residual less what rounding accounts for, and the number of field values used."
        return outline_seldom("unexplained", doc, self._unexplained, x=x, F=Fx, goal=goal)

    @staged
    def _unexplained(self, x: Vector, Fx: Vector, goal: Staged) -> tuple[Staged, Staged]:
        whole = self._least_residual(x, Fx)
        if whole <= goal:
            return whole, 0
        # Far enough out, rounding hides any field. That is no solution, unless the field has really fallen.
        inward, beside = self._size_near(0.5 * x), self._size_near(nearby(self.model.context, x, 0.0, 1.0))
        if not whole <= _FALL * max(full_range_norm(Fx), inward, beside):
            return whole, 2
        noise, rest, count = (_MARGIN * EPSILON) * each("abs", Fx), whole, 2
        for rung in range(_RUNGS):
            is_relative = rung < _RELATIVE_RUNGS
            distance = _NEAREST * _FARTHER ** (rung if is_relative else rung - _RELATIVE_RUNGS)
            for turn in range(4):
                relative = distance if turn % 2 == 0 else -distance
                sample = self._sample(x, Fx, relative, 0.0 if is_relative else relative, 1.5 * turn)
                noise, count = each("max", noise, _MARGIN * sample), count + len(_NODES)
            rest = self._rest(x, Fx, noise, whole)
            if rest <= goal:
                break
        return rest, count

    def _least_residual(self, x: Vector, field: Vector) -> Staged:
        doc = "The residual, but for the rounding of x."
        return outline("least_residual", doc, self.model.set.least_residual, hoists=False, x=x, F=field)

    @staged
    def _rest(self, x: Vector, Fx: Vector, noise: Vector, whole: Staged) -> Staged:
        rest = self._least_residual(x, shrunk(Fx, noise))
        # Where a general constraint bears the field, its projection mixes the entries, and their noise with them.
        if bool(self.model.feasible.pieces) and whole < 0.5 * full_range_norm(Fx):
            rest = min(rest, max(whole - full_range_norm(noise), 0.0))
        return rest

    def _field_near(self, x: Vector) -> Vector:
        return self.model.field_inside_chart(self.model.set.project(x))

    def _size_near(self, x: Vector) -> Staged:
        return current().attempted(lambda: full_range_norm(self._field_near(x)), 0.0)[1]

    def _sample(self, x: Vector, Fx: Vector, relative: Staged, absolute: Staged, phase: Staged) -> Vector:
        """Each entry's distance from the parabola, or 0 where that may be something other than noise."""

        def measure() -> Vector:
            stretches = (1.0 + _SPREAD * node for node in _NODES)
            points = (nearby(self.model.context, x, s * relative, s * absolute, phase) for s in stretches)
            first, *others = map(self._field_near, points)
            terms = [weight * (value - first) for weight, value in zip(_third_difference()[1:], others, strict=True)]
            roughness, change = each("abs", sum(terms[1:], terms[0])), each("abs", first - Fx)
            bend = each("abs", (others[-1] - first) / _SPREAD - (first - Fx))
            in_range = each("and", each("lt", _FAINTEST * change, roughness), each("lt", roughness, _LOUDEST * change))
            return each("where", each("and", in_range, each("lt", bend, 0.5 * change)), roughness, 0.0)

        return current().attempted(measure, arrays.zeros_like(x))[1]
