"""Whether a point is on a plateau: the field has all but vanished there, as x*exp(-x^2) has at 20, but has no zero."""

import math

from hadvi.compiler.ir.arrays import norm
from hadvi.compiler.ir.builder import current, outline_seldom
from hadvi.compiler.ir.entrywise import full_range_norm
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.escape import Escape
from hadvi.compiler.lower.model import Model

_COLLAPSE = 1e-6  # of the field. Before it has fallen so far, a push back is only an overshoot.
_LONG = 0.1  # of the length of the origin: a run that has gone less far has not left its well
_BACKWARD = 0.1  # the cosine between the field's push and the way back
# Shares of the way back. Over the first, even exp(-x^2) changes by less than a sixth before it underflows. After the
# second, no zero below the eighth order is still lost in cancellation.
_NEAR, _WELL_BACK = 1e-4, 1e-2
_PAST = 30.0  # times the distance within which a zero may lie; with that cosine, a tenth of it counts
_UNDERFLOWING = 1e-280


class Plateaus:
    """Each test also counts the field values that it used. A true zero would be within the distance `goal`."""

    def __init__(self, model: Model, tol: Staged, goal: Staged) -> None:
        self._model, self._tol, self._goal, self._has_rows = model, tol, goal, bool(model.feasible.pieces)
        self._may_exist = model.context.space.flat and Escape(model).can_fade

    @staged
    def are_reached(self, x: Vector, Fx: Vector, y: Vector, Fy: Vector) -> tuple[Staged, Staged]:
        """On the way from x to y."""
        if self._may_exist and norm(Fy) < _COLLAPSE * norm(Fx):
            return self._contain(x, y, Fy)
        return False, 0

    @staged
    def are_found(self, x: Vector, y: Vector) -> tuple[Staged, Staged]:
        """The same where the field is not at hand."""
        if not self._may_exist:
            return False, 0
        is_found, count = self.are_reached(x, self._model.field_function(x), y, self._model.field_function(y))
        return is_found, count + 2

    @staged
    def hold_answer(self, start: Vector, x: Vector, Fx: Vector) -> tuple[Staged, Staged]:
        """A push toward a point of the set shows that x is no solution, however small the field is."""
        if not self._may_exist or norm(Fx) > self._tol:
            return False, 0
        feasible = self._model.set
        is_held, count = self._contain(feasible.clip(start), x, Fx)
        return is_held and (not self._has_rows or Fx @ (x - feasible.project(start)) >= 0), count

    def _contain(self, origin: Vector, x: Vector, Fx: Vector) -> tuple[Staged, Staged]:
        doc = "Whether F pushes x back to where it came from, and yet hardly changes that way. Counts the field values."
        return outline_seldom("is_plateau", doc, self._is_plateau, origin=origin, x=x, F=Fx, goal=self._goal)

    @staged
    def _is_plateau(self, origin: Vector, x: Vector, Fx: Vector, goal: Staged) -> tuple[Staged, Staged]:
        back, size = origin - x, full_range_norm(Fx)
        way, has_underflowed = norm(back), size < _UNDERFLOWING
        if not has_underflowed and Fx @ back >= -_BACKWARD * size * way:
            return False, 0
        if way <= max(_LONG * norm(origin), _PAST * goal):
            return False, 0
        change = self._change(x + max(_WELL_BACK if has_underflowed else _NEAR, _PAST * goal / way) * back, Fx)
        if not has_underflowed:
            return 0 < change < 0.5 * size, 1
        if change >= _UNDERFLOWING:
            return False, 1
        return self._change(origin, Fx) >= _UNDERFLOWING, 2  # or else the field is zero all the way, as it may be

    def _change(self, z: Vector, Fx: Vector) -> Staged:
        return current().attempted(lambda: full_range_norm(self._model.field_function(z) - Fx), math.inf)[1]
