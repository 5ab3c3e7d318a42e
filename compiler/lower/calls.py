"""The functions of whole arrays: geometry, matrix functions and reductions, one at a time or for a batch."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Protocol

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import Program, current, external, reference
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower import powers, spaces
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import MOST_AXES, Binding, Grid, over
from hadvi.compiler.lower.subscripts import subscripted
from hadvi.compiler.symbolic.calculus import ARGUMENT, NODES, result_shape
from hadvi.dsl.tensor import AXES, Tensor, flattened, unpack
from hadvi.dsl.terms import Apply, Entry, Expr
from hadvi.runtime import arclength, matrices, spd_stacks
from hadvi.runtime import arrays as runtime

_REDUCTIONS = {"max": "max", "min": "min", "shift": "max", "prod": "prod"}
_TESTS = {"asymmetry": spd_stacks.stack_asymmetry, "definiteness": spd_stacks.stack_definiteness}
_ON_STACKS = ("cholesky", "inv", "sym")  # what the chart of spd is made of


class Host(Protocol):
    blocks: tuple[Block, ...]
    spaces: dict[Block, spaces.Space]
    program: Program
    constants: Lowering

    def shaped(self, block: Block, part: Vector) -> Staged: ...


class WholeArrayCalls:
    def __init__(self, host: Host) -> None:
        self.host = host
        self._function_names: dict[tuple[str, Tensor], str] = {}

    def single(self, lowering: Lowering, node: Apply) -> Staged:
        name = node.name
        if name.startswith("model_"):
            block = self.host.blocks[int(node.args[1])].single
            space = self.host.spaces[block]
            p, q = (lowering.vector(unpack(argument), block.unrolled) for argument in node.args[2:])
            if name != "model_squared_dist":
                return self.host.shaped(block, getattr(space, name.removeprefix("model_"))(p, q))
            distance = space.dist(p, q)
            return distance * distance
        arguments = [unpack(argument) for argument in node.args[1:]]
        if name in ("arc_length", "inverse"):
            return self._apply_to_function(lowering, name, arguments)
        values = [lowering.array(argument) for argument in arguments]
        if name in _REDUCTIONS:
            return arrays.reduced(_REDUCTIONS[name], values[0])
        if name in ("other_products", "greatest_at"):
            return external(getattr(runtime, name), *values, like=values[-1])
        like, function = arrays.array(2) if result_shape(node) else Value(), _matrix_function(name)
        if name.endswith("_derivative"):
            return external(matrices.matrix_derivative, reference(function), *values, like=like)
        return external(function, *values, like=like)

    def has_batch(self, node: Apply) -> bool:
        if node.name.startswith("model_"):
            return self.host.blocks[int(node.args[1])].chart.member is not None
        has_stacks = any(block.chart.member and block.chart.member.model == "spd" for block in self.host.blocks)
        return node.name in (*_REDUCTIONS, *_TESTS, "other_products") or (has_stacks and node.name in _ON_STACKS)

    def batch(self, lowering: Lowering, node: Apply, indices: Sequence[Expr]) -> Grid | None:
        varying = lowering.indices_in(node)
        if not self.has_batch(node) or len(varying) >= MOST_AXES:
            return None
        axes = [lowering.axes[index] for index in varying]
        values = current().memo((lowering, "batch", node), lambda: self._batch(lowering, node, varying))
        own = result_shape(node)
        batch = [(axis.count, axis.length, axis.place_of(i)) for i, axis in zip(varying, axes, strict=True)]
        inner = [(length, lowering.integer(length), i) for i, length in zip(indices, own, strict=True)]
        shape, lengths, places = zip(*(inner + batch if self._is_by_columns(node) else batch + inner), strict=True)
        return subscripted(
            lowering, values if values.rank == len(shape) else arrays.reshaped(values, lengths), shape, places
        )

    def _is_by_columns(self, node: Apply) -> bool:
        """Whether the batch runs along the last axis, and not the first."""
        return node.name.startswith("model_") and len(self.host.blocks[int(node.args[1])].single.shape) == 1

    def _batch(self, lowering: Lowering, node: Apply, varying: Sequence[Expr]) -> Staged:
        name, count = node.name, functools.reduce(operator.mul, (lowering.axes[index].length for index in varying))
        packed = node.args[2 if name.startswith("model_") else 1 :]
        values = [self._stacked(lowering, node, unpack(argument), varying, count) for argument in packed]
        if name.startswith("model_"):
            space = self.host.spaces[self.host.blocks[int(node.args[1])]]
            assert isinstance(space, powers.Power)
            return getattr(space, f"each_{name.removeprefix('model_')}")(*values, count)
        if name in _REDUCTIONS:
            return arrays.reduced(_REDUCTIONS[name], values[0], 1, count)
        if name in _TESTS:
            return external(_TESTS[name], *values, like=arrays.array(1, count))
        function = runtime.other_products if name == "other_products" else _matrix_function(name)
        return external(function, *values, like=values[0])

    def _stacked(self, lowering: Lowering, node: Apply, value: Tensor, varying: Sequence[Expr], count: Staged) -> Value:
        """An argument, with one more axis for the whole batch."""
        value = flattened(value) if node.name in _REDUCTIONS else value
        own, lengths = [lowering.open_axis(1, n) for n in value.shape], list(map(lowering.integer, value.shape))
        by_columns, entry = self._is_by_columns(node), value.at(*own)
        values = over(lowering, entry, [*own, *varying] if by_columns else [*varying, *own])
        return (
            arrays.reshaped(values, [*lengths, count] if by_columns else [count, *lengths]) if varying[1:] else values
        )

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
                return self.host.constants.extended({variable: Binding(x, value.shape)}).array(value)
            rows, table = sp.Dummy(integer=True, positive=True), sp.Dummy(real=True)
            entry = value.at(AXES[1]).xreplace({Entry(NODES, AXES[1]): Entry(table, *AXES[:2])})
            count, shape = current().assign("length", (x,), [Value("int")])[0], (rows, *value.shape)
            return self.host.constants.extended({table: Binding(x, shape), rows: Binding(count)}).array(
                Tensor(entry, shape)
            )

        example = arrays.array(2 if variable is NODES else 1)
        name = self._function_names.setdefault((name, value), f"{name}{len(self._function_names) + 1}")
        return reference(self.host.program.define(name, "Along a coordinate, entry by entry.", body, x=example))


def _matrix_function(name: str) -> Callable[..., Staged]:
    name = name.removesuffix("_derivative")
    return matrices.symmetric_part if name == "sym" else getattr(matrices, f"matrix_{name}")
