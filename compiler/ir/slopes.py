"""The slope of one operation's result, from those of its arguments. None stands for a slope of 0."""

import contextlib
import functools
import operator
from collections.abc import Iterable, Iterator, Sequence

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, external
from hadvi.compiler.ir.nodes import Assign, Quiet, Staged, Value, rank_of
from hadvi.compiler.ir.partials import chained
from hadvi.runtime.arrays import other_products

_CHOICES = ("where", "max", "min", "clip")
_STEEP = ("sqrt", "pow", "asin", "acos", "acosh")  # these have a value where their slope is infinite
_NARROW = ("add", "sub", "mod", "where")  # the slope from one argument does not take on the shape of the others


def zeros_like(value: Staged) -> Staged:
    if rank_of(value) == 1 and value.length is not None:
        return arrays.full([value.length], 0.0)
    return emit("float", emit("lt", value, value)) if rank_of(value) else 0.0  # even of infinities and NaN


def or_zeros(slope: Staged, value: Staged) -> Staged:
    return zeros_like(value) if slope is None else slope


def added(terms: Iterable[Staged]) -> Staged:
    present = [term for term in terms if term is not None]
    return functools.reduce(operator.add, present) if present else None


def where_finite(value: Staged) -> Staged:
    return emit("where", emit("isfinite", value), value, 0.0)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    block = Quiet()
    current().add(block)
    with current().inside(block.body, scoped=False):
        yield


def of_entrywise(op: str, result: Staged, args: Sequence[Staged], slopes: Sequence[Staged]) -> Staged:
    moving = [(place, slope) for place, slope in enumerate(slopes) if slope is not None]
    if op == "div":
        slope = added([slopes[0], None if slopes[1] is None else -(result * slopes[1])]) / args[1]
    elif op == "hypot":  # as the root of a sum of squares, so that there is one test for 0
        slope = 2.0 * _partial("sqrt", 0, result, [result]) * added(args[place] * own for place, own in moving)
    elif op == "where":
        slope = emit(op, args[0], *(0.0 if own is None else own for own in slopes[1:]))
    elif op in _CHOICES:
        slope = added(chained(op, place, args, result, own) for place, own in moving)
    else:
        slope = added(_partial(op, place, result, args) * own for place, own in moving)
    if rank_of(slope) < rank_of(result) or (rank_of(result) > 1 and op in _NARROW):
        still = (arg for arg, own in zip(args, slopes, strict=True) if own is None and rank_of(arg))
        return added([slope, *(zeros_like(arg) for arg in still if arg.kind != "bool" or op != "where")])
    return slope


def _partial(op: str, place: int, result: Staged, args: Sequence[Staged]) -> Staged:
    """All directions share it."""

    def compute() -> Staged:
        is_gentle = op == "pow" and place == 0 and not isinstance(args[1], Value) and args[1] >= 1
        if not rank_of(result) or op not in _STEEP or is_gentle:
            return chained(op, place, args, result, 1.0)
        with quietly():
            return where_finite(chained(op, place, args, result, 1.0))

    is_shared = not any(isinstance(arg, Value) and arg.volatile for arg in args)
    return current().memo((chained, op, place, *args), compute) if is_shared else compute()


def of_arrays(
    statement: Assign, results: Sequence[Staged], args: Sequence[Staged], slopes: Sequence[Staged]
) -> Sequence[Staged]:
    """For each result of an operation on whole arrays, which has been repeated on these arguments."""

    def again(*operands: Staged) -> tuple[Value, ...]:
        return current().assign(statement.op, operands, [result.like() for result in results], statement.detail)

    match statement.op:
        case "dot" | "matmul":
            pairs = (slopes[0], args[1]), (args[0], slopes[1])
            return [added(again(a, b)[0] for a, b in pairs if a is not None and b is not None)]
        case "stack" | "concatenate":
            return again(*map(or_zeros, slopes, args))
        case "reduce" if statement.detail[0] != "sum":
            op, axis = statement.detail
            return [_of_reduction(op, axis, results[0], args[0], slopes[0])]
        case "overlay":
            _, shape, patches = arrays.overlay_arguments(statement, args)
            base, _, of_patches = arrays.overlay_arguments(statement, slopes)
            pairs_of_patches = zip(patches, of_patches, strict=True)
            moving = [patch._replace(part=own.part) for patch, own in pairs_of_patches if own.part is not None]
            return [arrays.overlay(shape, 0.0 if base is None else base, moving, is_full=False)]
    return again(slopes[0], *args[1:])


def _of_reduction(op: str, axis: int | None, result: Staged, values: Value, slope: Value) -> Staged:
    def summed(terms: Value) -> Staged:
        return arrays.reduced("sum", terms, axis, result.length)

    if op == "prod":
        if axis is None and values.rank > 1:
            values, slope = (arrays.reshaped(array, [1, -1]) for array in (values, slope))
        assert axis in (None, values.rank - 1)
        return summed(external(other_products, values, like=values) * slope)
    level = result if axis is None else arrays.expanded(result, [own != axis for own in range(values.rank)])
    is_extreme = emit("eq", values, level)  # at a tie, the mean of the sides
    return summed(emit("where", is_extreme, slope, 0.0)) / summed(emit("float", is_extreme))
