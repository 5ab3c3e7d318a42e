"""The functions of whole arrays: geometry, matrix functions and reductions, one at a time or for a batch."""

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
from hadvi.compiler.lower.log_terms import is_logarithm
from hadvi.compiler.lower.point_data import (
    FACTORS,
    PointData,
    batch_length,
    is_geometric,
    stacked,
    tolerant,
    written_log_sum,
)
from hadvi.compiler.lower.subscripts import subscripted
from hadvi.compiler.symbolic.calculus import ARGUMENT, NODES, result_shape
from hadvi.dsl.tensor import AXES, Tensor, flattened, unpack
from hadvi.dsl.terms import Apply, Entry, Expr, Total, depends
from hadvi.runtime import arclength, matrices, spd
from hadvi.runtime import arrays as runtime

_REDUCTIONS = {"max": "max", "min": "min", "shift": "max", "prod": "prod"}
_TESTS = {"asymmetry": spd.stack_asymmetry, "definiteness": spd.stack_definiteness}
# What the chart of spd is made of.
_ON_STACKS = {"cholesky": matrices.matrix_cholesky, "inv": spd.stack_inv, "sym": matrices.symmetric_part}
_ON_BATCHES = _ON_STACKS | {"other_products": runtime.other_products, FACTORS: spd.stack_factors}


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
        if is_geometric(node):
            block = self._block_of(node).single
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

    def _block_of(self, node: Apply) -> Block:
        return self.host.blocks[int(node.args[1])]

    def _has_batch(self, node: Apply) -> bool:
        if is_geometric(node):
            return self._block_of(node).chart.model != "numerical"
        has_stacks = any(block.chart.member and block.chart.member.model == "spd" for block in self.host.blocks)
        return node.name in (*_REDUCTIONS, *_TESTS, "other_products", FACTORS) or (
            has_stacks and node.name in _ON_STACKS
        )

    def needs_loop(self, lowering: Lowering, term: Expr, index: Expr) -> bool:
        def visit(node: Expr) -> bool:
            if not (depends(node, [index]) and node.has(Apply)):
                return False
            if isinstance(node, Apply) and not self._has_batch(node):
                return True
            if is_geometric(node):  # data are prepared only once, so they may take a loop of their own
                points = tolerant(lowering, self._block_of(node), node).args[2:]
                return any(visit(point) for point in points if not lowering.is_invariant(point))
            return any(map(visit, node.args))

        return visit(term)

    def is_better_written_out(self, term: Expr, index: Expr) -> bool:
        def gains(node: Apply) -> bool:
            block = self._block_of(node)
            has_products = block.chart.model == "spd" and node.has(Total)  # which a stack has no quick way to take
            return not block.member and (block.unrolled or has_products)

        return any(gains(node) for node in term.atoms(Apply) if is_geometric(node) and depends(node, [index]))

    def weighted_sum(self, lowering: Lowering, entry: Entry, weight: Expr, index: Expr) -> Grid | None:
        node, *places = entry.args
        data = self._point_data(lowering, node)
        if data is None or lowering.indices_in(node) != [index] or lowering.indices_in(weight) not in ([], [index]):
            return None
        total, shape = data.log_sum(over(lowering, weight, [index])), result_shape(node)
        if isinstance(total, Vector) and places[0].is_Integer:
            return Grid(total[min(max(int(places[0]), 1), len(total)) - 1])
        return subscripted(lowering, arrays.pack(total) if isinstance(total, Vector) else total, shape, places)

    def gathered(self, lowering: Lowering, terms: Sequence[Expr]) -> tuple[list[Grid], list[Expr]]:
        """Fixed multiples of logarithms from one matrix to fixed ones make a stack."""
        groups: dict[tuple[Expr, ...], dict[Expr, tuple[Expr, Expr]]] = {}
        for term in terms:
            entry = next((factor for factor in sp.Mul.make_args(term) if is_logarithm(factor)), None)
            if entry is not None and len(entry.args) == 3 and not lowering.indices_in(entry.args[0]):
                (_, block, x, y), weight = entry.args[0].args, term / entry
                if lowering.is_invariant(sp.Tuple(weight, y)) and not lowering.indices_in(weight):
                    groups.setdefault((block, x, *entry.args[1:]), {})[term] = weight, y
        stacks = {key: group for key, group in groups.items() if len(group) > 1}
        sums = [
            subscripted(lowering, written_log_sum(lowering, unpack(x), list(group.values())), unpack(x).shape, places)
            for (_, x, *places), group in stacks.items()
        ]
        return sums, [term for term in terms if not any(term in group for group in stacks.values())]

    def _point_data(self, lowering: Lowering, node: Apply) -> PointData | None:
        """If the call is from one point to many that are known once the parameters are bound."""
        block = self._block_of(node)
        x, y = tolerant(lowering, block, node).args[2:]
        if node.name == "model_squared_dist" and lowering.indices_in(x):
            x, y = y, x
        if lowering.indices_in(x) or not lowering.is_invariant(y) or not self._has_batch(node):
            return None
        return PointData(lowering, self.host.spaces[block.single], unpack(x), unpack(y))

    def batch(self, lowering: Lowering, node: Apply, indices: Sequence[Expr]) -> Grid | None:
        varying = lowering.indices_in(node)
        if not self._has_batch(node) or len(varying) + max(len(result_shape(node)), 1) > MOST_AXES:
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
        return is_geometric(node) and len(self._block_of(node).single.shape) == 1

    def _batch(self, lowering: Lowering, node: Apply, varying: Sequence[Expr]) -> Staged:
        name, count = node.name, batch_length(lowering, varying)
        if is_geometric(node):
            return self._geometric_batch(lowering, node, varying)
        (value,) = map(unpack, node.args[1:])
        values = stacked(lowering, flattened(value) if name in _REDUCTIONS else value, varying)
        if name in _REDUCTIONS:
            return arrays.reduced(_REDUCTIONS[name], values, 1, count)
        if name in _TESTS:
            return external(_TESTS[name], values, like=arrays.array(1, count))
        return external(_ON_BATCHES[name], values, like=values)

    def _geometric_batch(self, lowering: Lowering, node: Apply, varying: Sequence[Expr]) -> Staged:
        block, by_columns = self._block_of(node), self._is_by_columns(node)
        if node.name == "model_squared_dist" and (data := self._point_data(lowering, node)):
            return data.squared_distances()
        x, y = map(unpack, tolerant(lowering, block, node).args[2:])
        is_shared = not by_columns and not lowering.indices_in(x.body)  # one matrix serves a whole stack
        first = lowering.array(x) if is_shared else stacked(lowering, x, varying, by_columns)
        operation = getattr(self._power(block), f"each_{node.name.removeprefix('model_')}")
        return operation(first, stacked(lowering, y, varying, by_columns), batch_length(lowering, varying))

    def _power(self, block: Block) -> spaces.Space:
        """A space whose operations take any number of the block's points."""
        space = self.host.spaces[block]
        if block.member:
            return space
        return powers.of(space, space.like, f"{space.name}each_", 1, self.host.constants.integer(block.shape[0]))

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
    if name == FACTORS:  # of one matrix
        return matrices.matrix_cholesky
    return matrices.symmetric_part if name == "sym" else getattr(matrices, f"matrix_{name}")
