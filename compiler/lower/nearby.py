"""Points beside a given one, in a fixed direction that no problem is likely to single out."""

import functools

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.geometry.powers import as_tangent
from hadvi.compiler.ir.builder import outline
from hadvi.compiler.ir.entrywise import each
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.grid import Binding
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.runtime.arrays import EPSILON

_TURN = sp.Rational(12, 5)  # near the golden angle, so that no two entries that are close in place are close in value
_PHASE = sp.Dummy("phase", real=True)


def nearby(context: Context, x: Vector, relative: Staged, absolute: Staged, phase: Staged = 0.0) -> Vector:
    """Each entry moves by about `relative` times its size, plus `absolute`. Another phase is another direction."""
    doc = "A point beside x: each entry moves by about relative*|x| + absolute, in a generic direction."
    body = functools.partial(_moved, context)
    return outline("nearby", doc, body, hoists=False, x=x, relative=relative, absolute=absolute, phase=phase)


def _moved(context: Context, x: Vector, relative: Staged, absolute: Staged, phase: Staged) -> Vector:
    lowering = context.constants.extended({_PHASE: Binding(phase)})

    def move(block: Block, part: Vector) -> Vector:
        direction, space = lowering.vector(_direction(block), block.unrolled), context.spaces[block]
        sizes = each("abs", part) if space.flat else Vector([space.grain(part) / EPSILON] * len(part))
        return each("add", sizes * relative, absolute) * direction

    return context.space.exp(x, join(move(block, part) for block, part in context.split(x).items()))


def _direction(block: Block) -> Tensor:
    """The entries lie between 1/2 and 3/2. A matrix is symmetric, as a tangent vector of `spd` must be."""
    place = sp.Mul(*(axis + block.number for axis in AXES[: len(block.shape)]))
    return as_tangent(block, Tensor(1 + sp.cos(_TURN * place + _PHASE) / 2, block.shape))
