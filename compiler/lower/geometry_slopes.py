"""The derivatives of the runtime's geometry. None stands for a slope of 0.

The slope of a point is that of its coordinates, and the slope of a vector that of its components. The runtime works
with vectors and covariant derivatives, so each rule converts on the way in, and takes off the frame's turning after.
"""

from collections.abc import Callable, Sequence

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.activity import Rule, Rules
from hadvi.compiler.ir.builder import emit, external
from hadvi.compiler.ir.nodes import Staged, Tree, Value
from hadvi.compiler.ir.slopes import added, or_zeros
from hadvi.compiler.ir.staging import interpret
from hadvi.compiler.ir.tangents import pushed_forward, traced
from hadvi.compiler.lower import definite
from hadvi.compiler.lower.definite import Geodesics
from hadvi.compiler.lower.powers import Columns
from hadvi.dsl.tensor import UNROLL_LIMIT
from hadvi.runtime import clouds, hyperbolic, spd, spd_pairs

Operands = Sequence[Staged]


def _in_steps(kernel: Callable[..., Tree], *args: Value) -> Value:
    return arrays.pack(interpret(kernel, *(arrays.LongVector([arg]) for arg in args)))


def _of_kernel(kernel: Callable[..., Tree]) -> Rule:
    """Its formula is differentiated."""

    def slope(_: Value, args: Operands, slopes: Operands) -> Staged:
        function = traced(lambda *parameters: [_in_steps(kernel, *parameters)], args)
        return pushed_forward(function, args, [slopes], {})[1][0][0]

    return Rule(range(3), slope)


def _kernel_of(cloud: Value, operation: str) -> Callable[..., Tree]:
    assert cloud.source
    model = "half_space" if cloud.source.args[0] else "hyperboloid"
    kernel: Callable[..., Tree] = getattr(hyperbolic, f"{model}_{operation}")
    return kernel


def _of_model(cloud: Value, operation: str, *args: Value) -> Value:
    return _in_steps(_kernel_of(cloud, operation), *args)


def _cloud_squares(result: Value, args: Operands, slopes: Operands) -> Staged:
    v = _of_model(args[0], "components", args[1], slopes[1])
    return -2.0 * external(clouds.cloud_slopes, *args, v, like=result)


def _cloud_log_sum(result: Value, args: Operands, slopes: Operands) -> Staged:
    cloud, x, _, weights = args
    if slopes[3] is None and isinstance(x.length, int) and x.length <= UNROLL_LIMIT:
        return arrays.matmul(_log_sum_jacobian(result, args), slopes[1], x.length)
    v = _of_model(cloud, "components", x, or_zeros(slopes[1], x))
    covariant = external(clouds.cloud_bend_sum, *args, or_zeros(slopes[3], weights), v, like=result)
    return covariant - _of_model(cloud, "turning", x, v, result)


def _log_sum_jacobian(result: Value, args: Operands) -> Staged:
    """In few dimensions all the directions are wanted, and they share it."""
    cloud, x, n = *args[:2], args[1].length

    def repeated(column: Value) -> Columns:
        return Columns(arrays.full([n, n], arrays.expanded(column, [True, False])), n, n)

    places = arrays.counting(0, n)
    identity = Columns(emit("float", emit("eq", arrays.expanded(places, [True, False]), places)), n, n)
    moves = interpret(_kernel_of(cloud, "components"), repeated(x), identity)
    turning = interpret(_kernel_of(cloud, "turning"), repeated(x), moves, repeated(result))
    covariant = external(clouds.cloud_bend_matrix, *args, like=arrays.array(2))
    return arrays.matmul(covariant, moves.parts[0]) - turning.parts[0]


def _moves(args: Operands, slopes: Operands) -> list[Staged]:
    """The vectors along which the two ends of geodesics move."""
    return [None if slopes[end] is None else definite.components(args[end], slopes[end]) for end in (1, 2)]


def _pair_squares(result: Value, args: Operands, slopes: Operands) -> Staged:
    ends = ((backward, v) for backward, v in zip((False, True), _moves(args, slopes), strict=True) if v is not None)
    return -2.0 * added(external(spd_pairs.pair_slopes, *args, backward, v, like=result) for backward, v in ends)


def _as_own_end_moves(geodesics: Geodesics, logarithm: Value, v: Value) -> Staged:
    return geodesics.matrices(spd_pairs.pair_bends, v) - definite.turning(v, logarithm)


def _pair_logs(result: Value, args: Operands, slopes: Operands) -> Staged:
    geodesics = Geodesics(*args)
    own, far = _moves(args, slopes)[:: -1 if geodesics.backward else 1]
    terms = (
        None if own is None else _as_own_end_moves(geodesics, result, own),
        None if far is None else geodesics.matrices(spd_pairs.pair_pulls, far),
    )
    return added(terms)


def _pair_log_sum(result: Value, args: Operands, slopes: Operands) -> Staged:
    v = or_zeros(_moves(args, slopes)[0], args[1])
    covariant = external(spd_pairs.pair_bend_sum, *args, or_zeros(slopes[3], args[3]), v, like=result)
    return covariant - definite.turning(v, result)


def _spd_exp(result: Value, args: Operands, slopes: Operands) -> Staged:
    """The end moves so that its logarithm stays v."""
    (x, v), (of_x, of_v) = args, slopes
    geodesics = definite.between(x, result, needs_both_ends=True)
    drift = None if of_x is None else -_as_own_end_moves(geodesics, v, definite.components(x, of_x))
    return definite.velocity(result, geodesics.matrices(spd_pairs.pair_pushes, added([of_v, drift])))


_KERNELS = [
    getattr(hyperbolic, f"{model}_{operation}")
    for model in ("hyperboloid", "half_space")
    for operation in ("offset", "exp", "transport")
]
RULES: Rules = {
    **{kernel: _of_kernel(kernel) for kernel in (*_KERNELS, hyperbolic.straightened)},
    clouds.cloud_squares: Rule([1], _cloud_squares),
    clouds.cloud_log_sum: Rule([1, 3], _cloud_log_sum),
    spd.spd_exp: Rule([0, 1], _spd_exp),
    spd.spd_condition: Rule([0], None),  # it only sizes moves at the level of rounding
    spd_pairs.pair_squares: Rule([1, 2], _pair_squares),
    spd_pairs.pair_logs: Rule([1, 2], _pair_logs),
    spd_pairs.pair_log_sum: Rule([1, 3], _pair_log_sum),
}
