"""Whether the field only seems to vanish at a point, because floats cannot hold what is left of it."""

from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.dwindling import Dwindling
from hadvi.compiler.lower.escape import Escape


class Vanishing:
    def __init__(self, escape: Escape) -> None:
        self._escape = escape
        self._dwindling = Dwindling(self._escape)

    @staged
    def only_seems(self, start: Vector, x: Vector, Fx: Vector, is_long: Staged, goal: Staged) -> tuple[Staged, Staged]:
        """Also counts the field values. A true zero would be within the distance `goal`."""
        seems, count = self._escape.has_faded(start, x, Fx)
        if not seems:
            seems, more = self._escape.is_drowned(x, Fx)
            count = count + more
        if not seems and is_long:
            seems, more = self._dwindling.has_happened(start, x, Fx, goal)
            count = count + more
        return seems, count
