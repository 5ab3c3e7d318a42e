"""Whether a step has leapt over a well of the objective, to where its gradient has all but vanished."""

from hadvi.compiler.ir.arrays import norm
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.escape import Escape
from hadvi.compiler.lower.model import Model

_COLLAPSE = 1e-6  # of the gradient. Newton's method gains so much only in its last steps, which are short.
_LONG = 0.1  # of the length of x


class Plateaus:
    def __init__(self, model: Model) -> None:
        self._may_exist = model.problem.objective is not None and model.context.space.flat and Escape(model).can_fade

    @staged
    def are_reached(self, x: Vector, Fx: Vector, y: Vector, Fy: Vector) -> Staged:
        return self._may_exist and norm(Fy) < _COLLAPSE * norm(Fx) and norm(y - x) > _LONG * norm(x)
