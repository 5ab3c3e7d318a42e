"""Functions on whole arrays of model coordinates, for the compiler's own use."""

import functools
from collections.abc import Callable
from typing import Protocol

from hadvi.compiler.geometry.powers import as_tangent
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import pack, unpack
from hadvi.compiler.ir.nodes import Function, Staged, Tree, Value
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.runtime.arrays import Array


class Explorer(Protocol):
    """A loaded model with the `exploring_functions`. Points are in the model's coordinates, vectors in its frames."""

    def base(self) -> Array: ...

    def read(self, x: Array) -> Array:
        """From the user's coordinates."""

    def shown(self, x: Array) -> Array:
        """To the user's coordinates."""

    def move(self, x: Array, v: Array) -> Array: ...

    def toward(self, x: Array, y: Array) -> Array: ...

    def midpoint(self, x: Array, y: Array) -> Array: ...

    def carry(self, x: Array, y: Array, v: Array) -> Array: ...

    def nearest(self, x: Array) -> Array: ...

    def symmetric(self, v: Array) -> Array: ...

    def vector(self, x: Array) -> Array:
        """The field."""

    def value(self, x: Array, y: Array) -> float:
        """The bifunction."""

    def slope(self, x: Array, y: Array) -> Array:
        """Its gradient in y."""


def packed_function(model: Model, name: str, body: Callable[..., Tree], count: int) -> Function:
    def packed(*values: Value) -> Staged:
        result = body(*(unpack(value, model.like) for value in values))
        return pack(result) if isinstance(result, Vector) else result

    return model.context.program.define(name, "", packed, True, **{label: arrays.array() for label in "xyz"[:count]})


def exploring_functions(model: Model) -> list[Function]:
    """Enough to wander through the set, and to evaluate a bifunction there."""
    program, nowhere = model.context.program, [None] * len(model.problem.factors)
    functions = [
        program.define("base", "", lambda: pack(model.to_model(nowhere)), hoists=False),
        program.define("read", "", lambda x: pack(model.to_model(model.parts(x))), False, x=arrays.array(model.rank)),
        packed_function(model, "move", model.context.space.exp, 2),
        packed_function(model, "toward", model.context.space.log, 2),
        packed_function(model, "nearest", model.set.project, 1),
        packed_function(model, "shown", model.from_model, 1),
        packed_function(model, "symmetric", functools.partial(_symmetric, model), 1),
    ]
    if model.problem.bifunction:
        functions.append(packed_function(model, "value", model.bifunction, 2))
        functions.append(packed_function(model, "slope", model.second_slope, 2))
    return functions


def _symmetric(model: Model, v: Vector) -> Vector:
    """Any array of the right length as a tangent vector."""
    context = model.context
    parts = {b: as_tangent(b, b.point) for b in context.blocks}
    return context.vector(context.at(v), parts)
