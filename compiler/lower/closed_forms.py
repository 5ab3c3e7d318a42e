"""Projections that have a formula. Each returns its argument itself if that is in the set."""

import math
from collections.abc import Callable

from hadvi.compiler.ir.arrays import norm
from hadvi.compiler.ir.builder import emit
from hadvi.compiler.ir.entrywise import full_range_norm
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.spaces import Hyperbolic, Space


def clipped(x: Vector, low: Vector, high: Vector) -> Vector:
    return Vector(emit("clip", *parts) for parts in zip(x, low, high, strict=True))


@staged
def onto_round(x: Vector, centre: Vector, radius: float) -> Vector:
    outward = x - centre
    distance: float = full_range_norm(outward)
    if distance <= radius:
        return x
    return centre + (radius / distance) * outward


@staged
def onto_ball(space: Space, x: Vector, centre: Vector, radius: float) -> Vector:
    distance = space.dist(centre, x)
    if distance <= radius:
        return x
    return space.exp(centre, (radius / distance) * space.log(centre, x))


@staged
def onto_half_space(x: Vector, normal: Vector, limit: float, equality: bool) -> Vector:
    excess: float = normal @ x - limit
    if excess == 0 if equality else excess <= 0:
        return x
    return x - (excess / float(normal @ normal)) * normal


def _first_axis(like: Vector) -> Vector:
    return Vector(float(place == 0) for place in range(len(like)))


@staged
def onto_umbilic(
    space: Hyperbolic, x: Vector, height: float, gradient: Callable[[], Vector], invariant: float, level: float
) -> Vector:
    """Down the gradient, the height is `height*cosh(t) - slope*sinh(t)`: a quadratic equation in exp(t)."""
    if height <= level:
        return x
    uphill = gradient()
    slope, root = norm(uphill), math.sqrt(level * level - invariant)
    growth = (height + slope) / (level + root) if height > 0 else (level - root) / (height - slope)
    direction = uphill / slope if slope > 0 else _first_axis(x)
    return space.exp(x, (-space.radius * math.log(growth)) * direction)
