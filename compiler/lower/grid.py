"""Values that vary along some of the open indices, and NumPy's broadcasting between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, external
from hadvi.compiler.ir.nodes import Operand, Staged, Value, is_invariant, kind_of, next_serial, rank_of
from hadvi.compiler.ir.operations import unsigned
from hadvi.dsl.tensor import Shape
from hadvi.dsl.terms import Expr
from hadvi.runtime import arrays as runtime

T = TypeVar("T")
MOST_AXES = 3  # of an array in C; a sum that would need another is a loop
_GROWING = ("add", "sub", "mul")
_SELECTING = ("where", "max", "min")  # these pass an integer on as it is, even beside a double


@dataclass(frozen=True, eq=False)
class Axis:
    """An index that runs over a whole array at once."""

    first: Expr
    count: Expr
    length: Operand
    order: int = field(default_factory=next_serial)

    @property
    def last(self) -> Expr:
        return self.first + self.count - 1

    def place_of(self, index: Expr) -> Expr:
        """From 1."""
        return index - self.first + 1


@dataclass(frozen=True)
class Binding:
    value: Staged  # a scalar, an array, a vector of scalars, or the triplets of a sparse matrix
    shape: Shape = ()


@dataclass(frozen=True)
class Grid:
    value: Staged
    axes: tuple[Axis, ...] = ()


class Lowerer(Protocol):
    """What the parts of the lowering ask of the whole."""

    bindings: dict[Expr, Binding]
    axes: dict[Expr, Axis]  # by their indices

    def grid(self, expr: Expr) -> Grid: ...

    def integer(self, expr: Expr) -> Staged: ...

    def open_axis(self, first: Expr, count: Expr, index: Expr = None) -> Expr: ...

    def indices_in(self, expr: Expr) -> list[Expr]:
        """Those of the open axes, in the order of their opening."""

    def is_invariant(self, expr: Expr) -> bool:
        """Whether it is known once the parameters are bound. An index that is not yet open counts as known."""

    def once(self, expr: Expr, compute: Callable[[], T]) -> T:
        """When the parameters are bound, if `expr` is known by then."""

    def bind(self, value: Staged, shape: Shape = ()) -> Expr:
        """A new symbol for a value."""


def over(lowering: Lowerer, expr: Expr, indices: Sequence[Expr]) -> Staged:
    """The array of an expression, with these open axes."""
    return floating(filled(lowering.grid(expr), [lowering.axes[index] for index in indices]))


def as_index(value: Staged) -> Staged:
    return external(runtime.as_index, value, like=0) if isinstance(value, Value) else runtime.as_index(value)


def at_least_zero(lowering: Lowerer, count: Expr) -> Staged:
    length = lowering.integer(count)
    if sp.S(count).is_nonnegative:
        return length
    with (current().program.setup if getattr(length, "invariant", True) else current()).active():
        return emit("max", length, 0)


def union(grids: Sequence[Grid]) -> tuple[Axis, ...]:
    distinct = {grid.axes for grid in grids if grid.axes}
    if len(distinct) == 1:
        return distinct.pop()
    return tuple(sorted({axis for grid in grids for axis in grid.axes}, key=lambda axis: axis.order))


def aligned(grid: Grid, axes: Sequence[Axis]) -> Staged:
    """The value, ready to broadcast over the given axes."""
    if not grid.axes:
        return grid.value
    value = arrays.transposed(grid.value, [grid.axes.index(axis) for axis in axes if axis in grid.axes])
    return arrays.expanded(value, [axis in grid.axes for axis in axes])


def filled(grid: Grid, axes: Sequence[Axis]) -> Staged:
    """The value as an array with exactly the given axes."""
    value = aligned(grid, axes)
    return value if len(grid.axes) == len(axes) else arrays.full([axis.length for axis in axes], value)


def floating(value: Operand) -> Staged:
    return emit("float", value) if kind_of(value) == "int" else value


def combine(op: str, *grids: Grid) -> Grid:
    axes = union(grids)
    if op == "where" and isinstance(grids[0].value, bool):
        return grids[1 if grids[0].value else 2]
    operands = [aligned(grid, axes) for grid in grids]
    # Arithmetic on sizes and indices is in doubles: C's integers overflow, and so do those of NumPy's arrays.
    if op in _SELECTING or (op in _GROWING and all(kind_of(operand) == "int" for operand in operands)):
        operands = list(map(floating, operands))
    value = emit(op, *operands)
    return Grid(value, axes if getattr(value, "rank", 0) else ())


def fold(op: str, grids: Sequence[Grid]) -> Grid:
    """Combine the cheap operands first, so that the invariant part can be hoisted."""
    ordered = sorted(grids, key=lambda grid: (len(grid.axes), not is_invariant(grid.value)))
    if op == "add" and not any(grid.axes for grid in grids) and sum(is_invariant(g.value) for g in grids) < 2:
        ordered.sort(key=lambda grid: (is_invariant(grid.value), _is_negation(grid.value)))
    elif op == "add":  # the same arrays in the same order are the same sum, which is then computed once
        ordered.sort(key=lambda grid: (len(grid.axes), not is_invariant(grid.value), _age(grid.value)))
    result = ordered[0]
    for grid in ordered[1:]:
        result = combine(op, result, grid)
    return result


def _age(value: Staged) -> int:
    return int(unsigned(value)[0].serial) if rank_of(value) else 0


def _is_negation(value: Staged) -> bool:
    return bool(getattr(value, "source", None) and value.source.op == "neg")


def contract(factors: Sequence[Grid], axis: Axis) -> Grid:
    """The sum over an axis of a product, as a matrix product where it is one."""
    groups: dict[frozenset[Axis], list[Grid]] = {}
    for factor in factors:
        groups.setdefault(frozenset(factor.axes), []).append(factor)
    if len(groups) == 1 and len(factors) > 1 and len(factors[0].axes) == 1:
        *others, last = sorted(factors, key=lambda grid: not is_invariant(grid.value))
        parts = [fold("mul", others), last]
    else:
        parts = sorted((fold("mul", group) for group in groups.values()), key=lambda grid: -len(grid.axes))
    while len(parts) > 2:
        parts[-2:] = [combine("mul", *parts[-2:])]
    shared = set(parts[0].axes) & set(parts[-1].axes)
    if len(parts) == 2 and shared == {axis} and max(len(part.axes) for part in parts) <= 2:
        left, right = ([a for a in part.axes if a is not axis] for part in parts)
        if left and right and left[0].order > right[0].order:
            parts, left, right = parts[::-1], right, left
        length = (left + right)[0].length if left + right else None
        work = left[0].count * axis.count * right[0].count if left and right else None
        product = arrays.matmul(aligned(parts[0], [*left, axis]), aligned(parts[1], [axis, *right]), length, work)
        return Grid(product, (*left, *right))
    if _are_fixed_rows(factors, axis):  # no array of the products is made, which for large data takes the most time
        rows = factors[0].axes[0]
        return Grid(external(runtime.row_dots, *(f.value for f in factors), like=arrays.array(1, rows.length)), (rows,))
    whole = fold("mul", parts)
    rest = tuple(a for a in whole.axes if a is not axis)
    if axis not in whole.axes:
        return combine("mul", whole, Grid(axis.length))
    return Grid(arrays.reduced("sum", whole.value, whole.axes.index(axis), rest[0].length if rest else None), rest)


def _are_fixed_rows(factors: Sequence[Grid], axis: Axis) -> bool:
    """Whether they are two matrices of one shape whose rows run along the axis, and the setup is computing them."""
    is_pair = len(factors) == 2 and factors[0].axes == factors[1].axes and factors[0].axes[1:] == (axis,)
    return is_pair and current() is current().program.setup
