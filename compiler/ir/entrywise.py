"""Operations on the entries of vectors, whether these are plain floats or arrays."""

import functools
import math

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, outline
from hadvi.compiler.ir.nodes import Fail, Staged, rank_of
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector

_LEAST_SAFE = 1e-140  # below this length, squares that count may have underflowed
_RESCALING = 2.0**600  # brings the squares of either end of the range back into it, without rounding


def each(op: str, first: Vector, *others: Vector | Staged) -> Vector:
    """A scalar stands for every entry."""
    columns = (other if isinstance(other, Vector) else [other] * len(first) for other in others)
    return Vector(emit(op, *row) for row in zip(first, *columns, strict=True))


def every(tests: Vector) -> Staged:
    parts = (arrays.reduced("all", part) if rank_of(part) else part for part in tests)
    return functools.reduce(functools.partial(emit, "and"), parts)


def shrunk(v: Vector, amounts: Vector) -> Vector:
    """Each entry nearer to zero by its amount, but not beyond."""
    return v - each("clip", v, -amounts, amounts)


@staged
def full_range_norm(v: Vector) -> Staged:
    """`norm`, even where the squares overflow or underflow."""
    if v.unrolled:
        return arrays.norm(v)
    length = _plain_norm(v)
    return length if _LEAST_SAFE < length < math.inf else _rescaled_norm(v, length)


def _plain_norm(v: Vector) -> Staged:
    return current().attempted(lambda: arrays.norm(v), math.inf)[1]


def _rescaled_norm(v: Vector, length: Staged) -> Staged:
    def body(v: Vector, length: Staged) -> Staged:
        factor = emit("where", emit("lt", length, 1.0), _RESCALING, 1.0 / _RESCALING)
        return arrays.norm(factor * v) / factor

    return outline(
        "rescaled_norm", "The length of a vector whose squares are out of range.", body, False, v=v, length=length
    )


@staged
def require_finite(values: Vector, reason: str) -> None:
    if not arrays.finite(values):
        current().add(Fail(reason, "no finite value"))
