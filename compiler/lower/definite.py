"""The geometry of positive definite matrices, on one matrix or a stack. Where both meet, the one comes first."""

from collections.abc import Callable
from typing import NamedTuple

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, external, state
from hadvi.compiler.ir.nodes import Operand, Staged, Tree, Value
from hadvi.runtime import matrices, spd, spd_pairs
from hadvi.runtime.arrays import EPSILON


class Geodesics(NamedTuple):
    """The leading arguments of the functions in `runtime/spd_pairs.py`."""

    pairs: Value
    x: Value
    y: Value
    backward: bool

    def matrices(self, function: Callable[..., Tree], *args: Value) -> Value:
        result: Value = external(function, *self, *args, like=arrays.array(self.y.rank))
        return result


def memory(create: Callable[..., Tree], *args: Operand, name: str, about: Value | None = None) -> Value:
    """Where the runtime keeps its last result: one place for all that is `about` the same data, or else a new one."""

    def new() -> Value:
        made: Value = state(create, *args, name=name)
        assert made.source
        made.source.effect = False  # nothing is lost if it is never used
        return made

    return new() if about is None else current().program.setup.memo((create, args, about), new)


def between(x: Value, y: Value, needs_both_ends: bool = False) -> Geodesics:
    """One decomposition serves both directions."""
    known = current().known
    if y.invariant and not needs_both_ends:
        return Geodesics(memory(spd_pairs.Pairs, True, name="pairs", about=y), x, y, False)
    if (Geodesics, y, x) in known:
        return Geodesics(known[Geodesics, y, x], y, x, True)
    pairs = current().memo((Geodesics, x, y), lambda: memory(spd_pairs.Pairs, False, name="pairs"))
    return Geodesics(pairs, x, y, False)


def _shaped_alike(function: Callable[..., Tree], *args: Value) -> Value:
    result: Value = external(function, *args, like=arrays.array(max(arg.rank for arg in args)))
    return result


def exp(x: Value, v: Value) -> Value:
    return _shaped_alike(spd.spd_exp, x, v)


def log(x: Value, y: Value) -> Value:
    return between(x, y).matrices(spd_pairs.pair_logs)


def transport(x: Value, y: Value, v: Value) -> Value:
    return between(x, y, needs_both_ends=True).matrices(spd_pairs.pair_transport, v)


def squared_dist(x: Value, y: Value, count: Staged) -> Value:
    result: Value = external(spd_pairs.pair_squares, *between(x, y)[:3], like=arrays.array(1, count))
    return result


def log_sum(x: Value, y: Value, weights: Value) -> Value:
    result: Value = external(spd_pairs.pair_log_sum, *between(x, y)[:3], weights, like=x)
    return result


def grain(x: Value) -> Staged:
    return EPSILON * external(spd.spd_condition, x)


def symmetric(a: Value) -> Value:
    return _shaped_alike(matrices.symmetric_part, a)


def product(a: Value, b: Value) -> Staged:
    return arrays.matmul(a, b) if a.rank == b.rank == 2 else _shaped_alike(spd.stack_product, a, b)


def inverse(a: Value) -> Value:
    return _shaped_alike(matrices.matrix_inv if a.rank == 2 else spd.stack_inv, a)


def velocity(x: Value, v: Value) -> Staged:
    """How fast the factor changes along v."""
    change = product(x, _shaped_alike(spd.lower_half, v))
    if not (_unshaped(x).volatile or _unshaped(v).volatile):
        current().known[components, _unshaped(x), change, v.rank] = v
    return change


def components(x: Value, change: Value) -> Staged:
    """The inverse of that."""
    known = current().known.get((components, _unshaped(x), _unshaped(change), change.rank))
    return 2.0 * symmetric(product(inverse(x), change)) if known is None else known


def _unshaped(values: Staged) -> Staged:
    return _unshaped(values.source.args[0]) if values.source and values.source.op == "reshape" else values


def turning(v: Value, w: Value) -> Staged:
    """As the factor stays triangular, its frame rotates against a parallel one, at the rate of a skew matrix."""
    rate = 2.0 * _shaped_alike(spd.lower_half, v) - v
    return symmetric(product(rate, w))
