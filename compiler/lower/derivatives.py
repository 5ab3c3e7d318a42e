"""Directional derivatives of any generated function of a point: exact, unless it calls an iteration that has no rule.

The function takes the parts of a point, then any `extra` flat parts. Its result begins with a tangent vector in the
frame at the point, whose derivative is the covariant one: for a gradient it is symmetric. More parts may follow.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays, tangents
from hadvi.compiler.ir.activity import NoDerivative
from hadvi.compiler.ir.builder import emit
from hadvi.compiler.ir.nodes import Function, Staged
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower import geometry_slopes, runtime_slopes
from hadvi.compiler.lower.spaces import Space

Map = Callable[[Vector], Vector]

_RULES = {**runtime_slopes.RULES, **geometry_slopes.RULES}
_NOTHING = Vector([])
# The step of a difference is near the root of the function's error: rounding, or that of numerical geodesics.
_SPACING, _NUMERICAL_SPACING = 3e-8, 1e-5


class Blocks(Protocol):
    """Those of a point, and their space."""

    @property
    def blocks(self) -> Sequence[Block]: ...

    @property
    def space(self) -> Space: ...


def is_exact(function: Map, argument: Vector) -> bool:
    """Whether its derivatives are exact. The argument, with its extra parts, is only an example."""
    return _with_rules(function, argument) is not None


def directional(
    context: Blocks,
    function: Map,
    x: Vector,
    v: Vector,
    extra: Vector | None = None,
    extra_change: Vector | None = None,
) -> tuple[Vector, Staged]:
    """The derivative as x moves along v and `extra` changes, and the number of the function's values that it took.

    The function must have a value at x. On `spd`, the skew part of v, which is no tangent vector, is passed on as it
    is, so that a matrix made of such products is regular.
    """
    change = arrays.zeros_like(extra or _NOTHING) if extra_change is None else extra_change
    (slope,), evaluations = directionals(context, function, x, [join([v, change])], extra)
    return slope, evaluations


def directionals(
    context: Blocks, function: Map, x: Vector, directions: Sequence[Vector], extra: Vector | None = None
) -> tuple[list[Vector], Staged]:
    """The same for several directions, each with its extra parts. They share all the work that they can."""
    space, size, argument = context.space, len(x), join([x, extra or _NOTHING])
    moves = [space.tangent_part(direction[:size]) for direction in directions]
    changes = [direction[size:] for direction in directions]
    if (traced := _with_rules(function, argument)) is not None:
        seeds = [join([space.velocity(x, v), change]).parts for v, change in zip(moves, changes, strict=True)]
        results, found = tangents.pushed_forward(traced, argument.parts, seeds, _RULES)
        value, slopes, evaluations = Vector(results), list(map(Vector, found)), 0
    else:
        value, evaluations = function(argument), 1 + len(directions)
        slopes = [_difference(context, function, argument, value, *pair) for pair in zip(moves, changes, strict=True)]

    def completed(slope: Vector, direction: Vector, v: Vector) -> Vector:
        skew = Vector(0.0 if part is own else part - own for part, own in zip(direction, v, strict=False))
        return join([slope[:size] + space.turning(x, v, value[:size]) + skew, slope[size:]])

    return list(map(completed, slopes, directions, moves)), evaluations


def _with_rules(function: Map, argument: Vector) -> Function | None:
    traced = tangents.traced(lambda *parts: function(Vector(parts)).parts, argument.parts)
    try:
        tangents.check(traced, _RULES)
    except NoDerivative:
        return None
    return traced


def _difference(context: Blocks, function: Map, argument: Vector, value: Vector, v: Vector, change: Vector) -> Vector:
    space, x, extra = context.space, argument[: len(v)], argument[len(v) :]
    is_numerical = any(block.chart.model == "numerical" for block in context.blocks)
    reach = emit("sqrt", arrays.length_of(x)) + arrays.norm(x) if space.flat else 1.0
    # Neither the point nor the extra parts move by more than the spacing, for their size.
    speed = space.longest(v) / reach + arrays.norm(change) / (1.0 + arrays.norm(extra))
    step = (_NUMERICAL_SPACING if is_numerical else _SPACING) / emit("max", speed, math.ulp(1.0) ** 8)
    slope: Vector = (function(join([space.exp(x, step * v), extra + step * change])) - value) / step
    return slope
