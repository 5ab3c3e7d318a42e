"""Newton steps that cut the residual and get no shorter, as they do when the zero lies at infinity."""

import math

from hadvi.compiler.ir.builder import Cell
from hadvi.compiler.ir.entrywise import each, every
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.escape import Escape

_STEADY, _FALLING = 0.99, 0.7  # ratios of successive strides and residuals: 1 and 1/e for exp(x), 2 and 1/2 for 1/x
_SHRUNK = 0.05  # a stride this much shorter is closing in; the field's own rounding varies them less
_LONG = 5  # steps; no approach to a simple or a multiple zero has so many at its end


class Chase:
    def __init__(self, escape: Escape, start: Vector) -> None:
        self._escape = escape
        self._matters = escape.can_fade or (escape.has_curved_constraints and not escape.has_branches)
        self._steps, self._stride = Cell("chase_steps", 0), Cell("chase_stride", 0.0)
        self._origin, self._first_residual = Cell("chase_origin", start), Cell("chase_residual", 0.0)

    @staged
    def note(self, x: Vector, residual: float, last_residual: float, stride: float, last_stride: float) -> None:
        if self._matters:
            if stride < _SHRUNK * self._stride.value:
                self._steps.store(0)
            elif _STEADY * last_stride <= stride < math.inf and residual <= _FALLING * last_residual:
                self._steps.store(self._steps.value + 1)
                self._stride.store(stride)
                if self._escape.has_curved_constraints and self._steps.value <= _LONG:
                    self._origin.store(x)
                    self._first_residual.store(residual)

    @staged
    def has_ended_in_rounding(self, x: Vector, Fx: Vector) -> Staged:
        """Whether a long chase stops at x only because floats cannot follow it, and not at a constraint."""
        if not self._matters or self._steps.value < _LONG:
            return False
        if every(each("eq", Fx, 0.0)):
            return True
        return self._escape.has_curved_constraints and self._goes_on(x)

    @staged
    def _goes_on(self, x: Vector) -> Staged:
        """Whether the set lets the chase go as far again, with the residual still below what it was."""
        space = self._escape.space
        _, (distance, _, residual) = self._escape.sample(x, -space.log(x, self._origin.value))
        return distance > 0.5 * space.dist(x, self._origin.value) and residual < self._first_residual.value
