"""Operations that change the shape of arrays or reduce them."""

import functools
import itertools
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from hadvi.compiler.ir.builder import current, emit
from hadvi.compiler.ir.nodes import Assign, Operand, Staged, Value, kind_of, rank_of
from hadvi.compiler.ir.operations import unsigned
from hadvi.compiler.ir.vector import Vector

T = TypeVar("T")


class Patch(NamedTuple, Generic[T]):
    sign: int
    part: T
    starts: Sequence[T]
    stops: Sequence[T]


def array(rank: int = 1, length: Operand = None, kind: str = "float") -> Value:
    """An example of an array, to describe a result or a parameter."""
    return Value(kind, rank, length if rank == 1 else None)


def _one(op: str, args: Sequence[Operand], target: Value, detail: object = None) -> Value:
    return current().assign(op, args, [target], detail)[0]


def norm(v: Vector) -> Staged:
    if not v.unrolled:
        return emit("sqrt", v @ v)
    parts = [unsigned(part, "abs")[0] for part in v if isinstance(part, Value) or part != 0]
    return emit("abs" if len(parts) == 1 else "hypot", *parts) if parts else 0.0


def same(x: Vector, y: Vector) -> Staged:
    """Whether two vectors are equal to the last bit."""
    pairs = [(a, b) for a, b in zip(x, y, strict=True) if a is not b]
    tests = [_one("equal", pair, Value("bool")) if rank_of(pair[0]) else emit("eq", *pair) for pair in pairs]
    return functools.reduce(functools.partial(emit, "and"), tests, True)


def finite(v: Vector) -> Staged:
    return emit("isfinite", sum(reduced("sum", part) if rank_of(part) else part for part in v))


def spread_over(v: Vector, like: Vector) -> Vector:
    """A number becomes an array where `like` has one."""
    pairs = zip(v, like, strict=True)
    return Vector(full([whole.length], part) if rank_of(whole) > rank_of(part) else part for part, whole in pairs)


def full_like(v: Vector, value: Staged) -> Vector:
    return spread_over(Vector([value] * len(v)), v)


def zeros_like(v: Vector) -> Vector:
    return full_like(v, 0.0)


def matmul(a: Value, b: Value, length: Operand = None, multiplications: object = None) -> Staged:
    """`multiplications` is their count as a formula in the sizes, for a product of two matrices."""
    if a.rank == b.rank == 1:
        return current().inner(a, b)
    return _one("matmul", (a, b), array(a.rank + b.rank - 2, length), multiplications)


def reduced(op: str, values: Value, axis: int | None = None, length: Operand = None) -> Value:
    """`op` is sum, prod, max, min or all."""
    rank = 0 if axis is None else values.rank - 1
    return _one("reduce", (values,), array(rank, length, values.kind), (op, axis if rank else None))


def largest(values: Value) -> Staged:
    return reduced("max", values)


def total(values: Staged) -> Staged:
    return reduced("sum", values) if rank_of(values) else values


def dot(a: Value, b: Value) -> Staged:
    return current().inner(a, b)


def counting(first: Operand, length: Operand) -> Value:
    """`first, first + 1, ...` as floats."""
    return _one("range", (first, emit("add", first, length)), array(1, length))


def full(shape: Sequence[Operand], value: Operand) -> Value:
    """A new array of a shape, from a scalar or an array that broadcasts to it."""
    return _one("full", (value, *shape), array(len(shape), shape[0], "bool" if kind_of(value) == "bool" else "float"))


def overlay(shape: Sequence[Operand], base: Operand, patches: Sequence[Patch[Operand]], is_full: bool) -> Value:
    """A new array from `base`, with parts added to boxes of it. They may be broadcast; so is the base, unless full."""
    boxes = (operand for patch in patches for operand in (patch.part, *patch.starts, *patch.stops))
    detail = is_full, tuple(patch.sign for patch in patches)
    return _one("overlay", (base, *shape, *boxes), array(len(shape), shape[0]), detail)


def overlay_arguments(statement: Assign, args: Sequence[T]) -> tuple[T, Sequence[T], list[Patch[T]]]:
    """The base, the shape and the patches, from what stands for the statement's arguments."""
    rank, rest = statement.targets[0].rank, iter(args)

    def corner() -> list[T]:
        return list(itertools.islice(rest, rank))

    return next(rest), corner(), [Patch(sign, next(rest), corner(), corner()) for sign in statement.detail[1]]


def stack(rows: Sequence[Operand]) -> Value:
    rows = [row if isinstance(row, Value) else float(row or 0) for row in rows]
    return _one("stack", rows, array(rank_of(rows[0]) + 1, len(rows)))


def transposed(values: Value, order: Sequence[int]) -> Value:
    if list(order) == sorted(order):
        return values
    return _one("transpose", (values,), array(values.rank, kind=values.kind), tuple(order))


def expanded(values: Value, present: Sequence[bool]) -> Value:
    """Add axes of length 1 where `present` is false."""
    present = present[list(present).index(True) :]
    if all(present):
        return values
    return _one("expand", (values,), array(len(present), kind=values.kind), tuple(present))


def reshaped(values: Value, shape: Sequence[Operand]) -> Value:
    return _one("reshape", (values, *shape), array(len(shape), shape[0]))


def subscript(values: Value, keys: Sequence[Operand | tuple[Operand, Operand]], length: Operand = None) -> Value:
    """Index from 0. A key is an index, a pair (start, stop), or None for a whole axis."""
    forms = tuple("all" if key is None else "slice" if isinstance(key, tuple) else "item" for key in keys)
    if set(forms) == {"all"}:
        return values
    if forms == ("item",) and isinstance(keys[0], int) and values.source and values.source.op == "stack":
        row = values.source.args[keys[0]]
        if isinstance(row, Value) and not row.volatile:
            return row
    args = [part for key in keys if key is not None for part in (key if isinstance(key, tuple) else (key,))]
    return _one("subscript", (values, *args), array(values.rank - forms.count("item"), length), forms)


def length_of(v: Vector) -> Staged:
    return sum(part.length if rank_of(part) else 1 for part in v)


def pack(v: Vector) -> Value:
    """The parts as one array."""
    if v.unrolled:
        return stack(v.parts)
    if len(v) == 1:
        only: Value = v[0]
        return only
    return joined([part if rank_of(part) else stack([part]) for part in v], 0, length_of(v))


def joined(parts: Sequence[Value], axis: int, length: Operand = None) -> Value:
    return parts[0] if len(parts) == 1 else _one("concatenate", parts, array(parts[0].rank, length), axis)


def unpack(values: Value, like: Vector) -> Vector:
    """The inverse of `pack`."""
    if like.unrolled:
        return Vector(current().assign("unstack", (values,), [Value() for _ in like]))
    if len(like) == 1:
        values.length = like[0].length
        return Vector([values])
    parts, offset = [], 0
    for part in like:
        end = offset + (part.length if rank_of(part) else 1)
        parts.append(subscript(values, [(offset, end)], part.length) if rank_of(part) else subscript(values, [offset]))
        offset = end
    return Vector(parts)


class LongVector(Vector):
    """One array, indexed by its entries as NumPy would: `v[-1]` and `v[:-1]`."""

    def __getitem__(self, key: int | slice) -> Staged:
        (whole,) = self.parts
        last = emit("sub", whole.length, 1)
        return Vector([subscript(whole, [(0, last)], last)]) if isinstance(key, slice) else subscript(whole, [last])
