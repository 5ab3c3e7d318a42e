"""Entries of an array along the open axes: slices where the indices run evenly, and otherwise places found once."""

from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import emit, external, labelled
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.lower.grid import MOST_AXES, Axis, Grid, Lowerer, over
from hadvi.dsl.tensor import Shape, flat_place
from hadvi.dsl.terms import Expr, Flat, depends, whole_quotient
from hadvi.runtime import arrays as runtime


def subscripted(lowering: Lowerer, values: Value, shape: Shape, indices: Sequence[Expr]) -> Grid:
    values, shape, indices = _in_rows(lowering, values, tuple(map(sp.S, shape)), indices)
    keys, axes, uneven = list[Staged](), list[Axis](), list[tuple[int, Expr, Expr]]()
    for index, length in zip(indices, shape, strict=True):
        varying = lowering.indices_in(index)
        if not varying:
            keys.append(_item(lowering, index, length))
            continue
        axis = lowering.axes[varying[0]]
        start = index - varying[0] + axis.first - 1
        if axis in axes or (varying[1:] and len(shape) > 1):
            return _gathered(lowering, values, shape, indices)
        if not depends(start, varying) and start.is_nonnegative and (length - start - axis.count).is_nonnegative:
            keys.append(None if start == 0 and axis.count == length else _run(lowering, start, axis))
        elif len(shape) > 1:
            keys.append(None)
            uneven.append((len(axes), index, length))
        elif depends(start, varying):
            return _gathered(lowering, values, shape, indices)
        else:
            like = arrays.array(1, axis.length)
            return Grid(external(runtime.shifted, values, lowering.integer(start), axis.length, like=like), (axis,))
        axes.append(axis)
    result = arrays.subscript(values, keys, axes[0].length if axes and not uneven else None)
    for dimension, index, length in uneven:
        like = arrays.array(len(axes), axes[0].length)
        result = external(runtime.taken, result, _places(lowering, index, length), dimension - len(axes), like=like)
    return Grid(result, tuple(axes))


def _in_rows(
    lowering: Lowerer, values: Value, shape: Shape, indices: Sequence[Expr]
) -> tuple[Value, Shape, Sequence[Expr]]:
    """A flattened array in its own shape, where its indices may run evenly."""
    rank = len(shape)
    while isinstance(indices[0], Flat) and lowering.indices_in(indices[0]) and len(shape) < MOST_AXES:
        row, column, width = indices[0].args
        if (height := whole_quotient(shape[0], width)) is None:
            break
        shape, indices = (height, width, *shape[1:]), [row, column, *indices[1:]]
    return values if len(shape) == rank else arrays.reshaped(values, list(map(lowering.integer, shape))), shape, indices


def _item(lowering: Lowerer, index: Expr, length: Expr) -> Staged:
    place = lowering.integer(index - 1)
    is_safe = (index - 1).is_nonnegative and (length - index).is_nonnegative
    return place if is_safe else emit("clip", place, 0, lowering.integer(length - 1))


def _run(lowering: Lowerer, start: Expr, axis: Axis) -> tuple[Staged, Staged]:
    begin = lowering.integer(start)
    if axis.count.is_nonnegative:
        return begin, lowering.integer(start + axis.count)
    return begin, emit("add", begin, axis.length)


def _places(lowering: Lowerer, index: Expr, length: Expr) -> Value:
    def compute() -> Value:
        indices = over(lowering, index, lowering.indices_in(index))
        places: Value = external(runtime.as_places, indices, lowering.integer(length), like=indices)
        return labelled("places", places)

    return lowering.once(sp.Tuple(index, length), compute)


def _gathered(lowering: Lowerer, values: Value, shape: Shape, indices: Sequence[Expr]) -> Grid:
    place, length = flat_place(indices, shape), sp.Mul(*shape)
    axes = tuple(lowering.axes[index] for index in lowering.indices_in(sp.Tuple(*indices)))
    flat = arrays.reshaped(values, [lowering.integer(length)]) if len(shape) > 1 else values
    like = arrays.array(len(axes), axes[0].length)
    return Grid(external(runtime.taken, flat, _places(lowering, place, length), -1, like=like), axes)
