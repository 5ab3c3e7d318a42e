"""One program under construction: its parameters, its spaces, and expressions evaluated at a point."""

from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, Geometry
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import Program, current, external, reference
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower import spaces
from hadvi.compiler.lower.expressions import Binding, Lowering
from hadvi.compiler.lower.numerical import Numerical
from hadvi.compiler.lower.parameters import Requirements, bind_parameters
from hadvi.compiler.symbolic.calculus import ARGUMENT, NODES, result_shape
from hadvi.dsl.tensor import AXES, Tensor, unpack
from hadvi.dsl.terms import Apply, Entry, Expr
from hadvi.runtime import arclength, matrices


class Context:
    def __init__(self, geometry: Geometry, traps: bool = True) -> None:
        self.traps = traps
        self.geometry, self.problem, self.blocks = geometry, geometry.problem, geometry.blocks
        self.program, self.checks = Program(), Requirements()
        self.constants = Lowering({}, self._apply, traps)
        self._function_names: dict[tuple[str, Tensor], str] = {}
        with self.program.setup.active():
            bind_parameters(self.problem, geometry.fixed, self.constants, self.checks)
            self.spaces = {block: self._space(block) for block in self.blocks}
        self.space = self.space_of(self.blocks)

    def _space(self, block: Block) -> spaces.Space:
        length, model = self.constants.integer(sp.Mul(*block.shape)), block.chart.model
        like = Vector([Value() for _ in range(length)] if block.unrolled else [arrays.array(1, length)])
        name = f"factor{block.number + 1}_" if len(self.blocks) > 1 else ""
        if model == "numerical":
            return Numerical(like, name, block, self.constants)
        if model in ("flat", "spd"):
            return spaces.Flat(like, name) if block.flat else spaces.PositiveDefinite(like, name)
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
        return Binding(self._shaped(block, part), block.shape)

    def _shaped(self, block: Block, part: Vector) -> Staged:
        if block.unrolled:
            return part
        return (
            part[0]
            if len(block.shape) == 1
            else arrays.reshaped(part[0], [self.constants.integer(n) for n in block.shape])
        )

    def vector(self, lowering: Lowering, values: dict[Block, Tensor]) -> Vector:
        return join(lowering.vector(value, block.unrolled) for block, value in values.items())

    def _apply(self, lowering: Lowering, node: Apply) -> Staged:
        name = node.name
        if name.startswith("model_"):
            block = self.blocks[int(node.args[1])]
            p, q = (lowering.vector(unpack(argument), block.unrolled) for argument in node.args[2:])
            if name != "model_squared_dist":
                return self._shaped(block, getattr(self.spaces[block], name.removeprefix("model_"))(p, q))
            distance = self.spaces[block].dist(p, q)
            return distance * distance
        arguments = [unpack(argument) for argument in node.args[1:]]
        if name in ("arc_length", "inverse"):
            return self._apply_to_function(lowering, name, arguments)
        values = [lowering.array(argument) for argument in arguments]
        if name in ("max", "min"):
            return arrays.reduced(name, values[0])
        like = arrays.array(2) if result_shape(node) else Value()
        function = (
            matrices.symmetric_part
            if name == "sym"
            else getattr(matrices, f"matrix_{name.removesuffix('_derivative')}")
        )
        if name.endswith("_derivative"):
            return external(matrices.matrix_derivative, reference(function), *values, like=like)
        return external(function, *values, like=like)

    def _apply_to_function(self, lowering: Lowering, name: str, arguments: Sequence[Tensor]) -> Staged:
        like = arrays.array(1, lowering.integer(arguments[-1].shape[0]))
        if name == "arc_length":
            origin, x = map(lowering.array, arguments[1:])
            return external(
                arclength.arc_length, self._entrywise("speed_at_nodes", arguments[0], NODES), x, origin, like=like
            )
        origin, low, high, u = map(lowering.array, arguments[2:])
        functions = (
            self._entrywise(label, body, ARGUMENT)
            for label, body in zip(("arc_length", "speed"), arguments, strict=False)
        )
        return external(arclength.invert_increasing, *functions, u, origin, low, high, like=like)

    def _entrywise(self, name: str, value: Tensor, variable: Expr) -> Value:
        """A function of one array; `NODES` has a row for each node of a quadrature rule."""

        def body(x: Value) -> Staged:
            if variable is ARGUMENT:
                return self.constants.extended({variable: Binding(x, value.shape)}).array(value)
            rows, table = sp.Dummy(integer=True, positive=True), sp.Dummy(real=True)
            entry = value.at(AXES[1]).xreplace({Entry(NODES, AXES[1]): Entry(table, *AXES[:2])})
            count, shape = current().assign("length", (x,), [Value("int")])[0], (rows, *value.shape)
            return self.constants.extended({table: Binding(x, shape), rows: Binding(count)}).array(Tensor(entry, shape))

        example = arrays.array(2 if variable is NODES else 1)
        name = self._function_names.setdefault((name, value), f"{name}{len(self._function_names) + 1}")
        return reference(self.program.define(name, "Along a coordinate, entry by entry.", body, x=example))
