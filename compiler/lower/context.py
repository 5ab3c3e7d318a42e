"""One program under construction: its parameters, its spaces, and expressions evaluated at a point."""

from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, Geometry
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import Program
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower import powers, spaces
from hadvi.compiler.lower.calls import WholeArrayCalls
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import Binding
from hadvi.compiler.lower.numerical import Numerical
from hadvi.compiler.lower.parameters import Requirements, bind_parameters
from hadvi.dsl.tensor import Tensor


class Context:
    def __init__(self, geometry: Geometry, traps: bool = True) -> None:
        self.traps = traps
        self.geometry, self.problem, self.blocks = geometry, geometry.problem, geometry.blocks
        self.program, self.checks = Program(), Requirements()
        self.spaces: dict[Block, spaces.Space] = {}
        self.constants = Lowering({}, WholeArrayCalls(self), traps)
        with self.program.setup.active():
            bind_parameters(self.problem, geometry.fixed, self.constants, self.checks)
            for block in dict.fromkeys(each for own in self.blocks for each in (own.single, own)):
                self.spaces[block] = self._space(block)
        self.space = self.space_of(self.blocks)

    def _space(self, block: Block) -> spaces.Space:
        length, model = self.constants.integer(sp.Mul(*block.shape)), block.chart.model
        like = Vector([Value() for _ in range(length)] if block.unrolled else [arrays.array(1, length)])
        name = f"factor{block.number + 1}_" if len(self.blocks) > 1 else ""
        if block.chart.member and not block.flat:
            member, count = self.spaces[block.single], self.constants.integer(block.chart.copies)
            return powers.of(member, like, f"{name}all_", count, self.constants.integer(block.single.shape[0]))
        if model == "numerical":
            return Numerical(like, name, block, self.constants)
        if model == "flat":
            return spaces.Flat(like, name)
        if model == "spd":
            return spaces.PositiveDefinite(like, name, self.constants.integer(block.shape[0]))
        return spaces.Hyperbolic(like, name, model, self.constants.scalar(block.chart.radius), inline=not self.traps)

    def space_of(self, blocks: Sequence[Block]) -> spaces.Space:
        name = "" if len(blocks) == len(self.blocks) else f"factors{'_'.join(str(b.number + 1) for b in blocks)}_"
        return spaces.product([self.spaces[block] for block in blocks], name)

    def split(self, x: Vector, blocks: Sequence[Block] | None = None) -> dict[Block, Vector]:
        parts = iter(x)
        return {block: Vector(next(parts) for _ in self.spaces[block].like) for block in blocks or self.blocks}

    def at(self, x: Vector, blocks: Sequence[Block] | None = None) -> Lowering:
        """A lowering in which the model's coordinates have these values."""
        return self.constants.extended({b.symbol: self.binding(b, part) for b, part in self.split(x, blocks).items()})

    def binding(self, block: Block, part: Vector) -> Binding:
        return Binding(self.shaped(block, part), block.shape)

    def shaped(self, block: Block, part: Vector) -> Staged:
        if block.unrolled:
            return part
        return (
            part[0]
            if len(block.shape) == 1
            else arrays.reshaped(part[0], [self.constants.integer(n) for n in block.shape])
        )

    def vector(self, lowering: Lowering, values: dict[Block, Tensor]) -> Vector:
        return join(lowering.vector(value, block.unrolled) for block, value in values.items())
