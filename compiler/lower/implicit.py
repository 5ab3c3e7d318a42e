"""The implicit step on a curved space: find y in C with <log(y, x) - transport(v), log(y, z)> <= 0 for z in C."""

import functools
from collections.abc import Callable
from itertools import count

from hadvi.compiler.ir.arrays import norm, same, zeros_like
from hadvi.compiler.ir.builder import current, outline
from hadvi.compiler.ir.nodes import Fail
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.spaces import Space


@staged
def implicit_step(space: Space, project: Callable[[Vector], Vector], x: Vector, v: Vector) -> Vector:
    trial = space.exp(x, -v)
    y = project(trial)
    if not same(y, trial):
        doc = "Move y along the boundary until log(y, x) - transport(v) is normal to the set."
        y = outline(space.name + "settle", doc, functools.partial(_settle, space, project), x=x, v=v, y=y)
    return y


@staged
def _settle(space: Space, project: Callable[[Vector], Vector], x: Vector, v: Vector, y: Vector) -> Vector:
    """A projected fixed-point iteration, with secant steps for as long as they make the move shorter."""
    damping = 1.0 / (1.0 + 0.5 * (norm(v) + space.dist(x, y)))
    previous, previous_move, previous_size = y, zeros_like(v), 0.0
    for attempt in count():
        target = project(space.exp(y, damping * (space.log(y, x) - space.transport(x, y, v))))
        move = space.log(y, target)
        size = norm(move)
        if size <= 1e-15 or 0 < previous_size <= size <= 1e-10:
            break
        if attempt == 500:
            current().add(Fail("unsolved", "the implicit step did not converge: use a smaller step"))
        change = move - space.transport(previous, y, previous_move)
        back = space.log(y, previous)
        if change @ back > 0:  # the move shrinks along the last step, so a secant makes sense
            secant = move - ((move @ change) / (change @ change)) * (change - back)
            target = project(space.exp(y, min(1.0, 4.0 * (size + norm(back)) / (norm(secant) + 1e-300)) * secant))
        previous, previous_move, previous_size, y = y, move, size, target
    return target
