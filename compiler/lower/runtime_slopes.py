"""The derivatives of the runtime's functions on arrays and matrices. None stands for a slope of 0."""

import math
from collections.abc import Callable, Sequence

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.activity import Rule, Rules
from hadvi.compiler.ir.builder import current, emit, external, reference
from hadvi.compiler.ir.nodes import Staged, Tree, Value
from hadvi.compiler.ir.slopes import added
from hadvi.compiler.lower import definite
from hadvi.runtime import arclength, matrices, sparse, spd, sums
from hadvi.runtime import arrays as runtime

Operands = Sequence[Staged]
_DERIVED = {math.exp: math.exp, math.sinh: math.cosh, math.cosh: math.sinh}


def _linear(function: Callable[..., Tree], place: int = 0) -> Rule:
    def slope(result: Value, args: Operands, slopes: Operands) -> Staged:
        return external(function, *args[:place], slopes[place], *args[place + 1 :], like=result)

    return Rule([place], slope)


def _saturating(_: Value, args: Operands, slopes: Operands) -> Staged:
    return external(runtime.saturating, reference(_DERIVED[args[0].source.detail]), args[1]) * slopes[1]


def _greatest_at(result: Value, args: Operands, slopes: Operands) -> Staged:
    """At a tie, the greatest of the slopes."""
    indices, values, initial = args
    count = current().assign("length", (initial,), [Value("int")])[0]
    reached = external(
        runtime.taken, result, external(runtime.as_places, indices, count, like=indices), -1, like=values
    )
    candidates = (
        emit("where", emit("eq", own, level), 0.0 if slope is None else slope, -math.inf)
        for own, level, slope in ((values, reached, slopes[1]), (initial, result, slopes[2]))
    )
    return external(runtime.greatest_at, indices, *candidates, like=result)


def _other_products(result: Value, args: Operands, slopes: Operands) -> Staged:
    return external(matrices.other_products_change, args[0], slopes[0], like=result)


def _called(function: Value, argument: Value) -> Value:
    assert function.source
    return current().assign("call", (argument,), [argument.like()], function.source.detail)[0]


def _arc_length(result: Value, args: Operands, slopes: Operands) -> Staged:
    speeds = _called(args[0], arrays.reshaped(args[1], [1, result.length]))  # it takes a row for each node
    return arrays.reshaped(speeds, [result.length]) * slopes[1]


def _inverse_function(result: Value, args: Operands, slopes: Operands) -> Staged:
    return slopes[2] / _called(args[1], result)


def _inv(result: Value, _: Operands, slopes: Operands) -> Staged:
    return -definite.product(definite.product(result, slopes[0]), result)


def _logdet(_: Value, args: Operands, slopes: Operands) -> Staged:
    return arrays.reduced("sum", _transposed(definite.inverse(args[0])) * slopes[0])


def _cholesky(result: Value, _: Operands, slopes: Operands) -> Staged:
    inverse = definite.inverse(result)
    change = definite.product(definite.product(inverse, slopes[0]), _transposed(inverse))
    return definite.velocity(result, definite.symmetric(change))


def _transposed(a: Value) -> Value:
    return arrays.transposed(a, [1, 0] if a.rank == 2 else [0, 2, 1])


def _matrix_function(function: Callable[..., Tree]) -> Rule:
    def slope(result: Value, args: Operands, slopes: Operands) -> Staged:
        return external(matrices.matrix_derivative, reference(function), args[0], slopes[0], like=result)

    return Rule([0], slope)


def _matrix_derivative(result: Value, args: Operands, slopes: Operands) -> Staged:
    _, of_matrix, of_direction = slopes
    terms = (
        None if of_matrix is None else external(matrices.matrix_second_derivative, *args, of_matrix, like=result),
        None if of_direction is None else external(matrices.matrix_derivative, *args[:2], of_direction, like=result),
    )
    return added(terms)


RULES: Rules = {
    **dict.fromkeys((runtime.sign, runtime.as_places, sparse.matched), Rule([0, 1], None)),
    **dict.fromkeys((matrices.matrix_asymmetry, matrices.matrix_definiteness), Rule([0], None)),
    **dict.fromkeys((spd.stack_asymmetry, spd.stack_definiteness), Rule([0], None)),
    **{f: _linear(f) for f in (runtime.shifted, runtime.taken, matrices.symmetric_part, spd.lower_half)},
    **{f: _linear(f) for f in (sums.head_sums, sums.tail_sums, sums.sliding_sums, sums.window_sums)},
    sparse.sparse_product: _linear(sparse.sparse_product, 1),
    runtime.saturating: Rule([1], _saturating),
    runtime.greatest_at: Rule([1, 2], _greatest_at),
    runtime.other_products: Rule([0], _other_products),
    arclength.arc_length: Rule([1], _arc_length),
    arclength.invert_increasing: Rule([2], _inverse_function),
    **dict.fromkeys((matrices.matrix_inv, spd.stack_inv), Rule([0], _inv)),
    **dict.fromkeys((matrices.matrix_cholesky, spd.stack_factors), Rule([0], _cholesky)),
    matrices.matrix_logdet: Rule([0], _logdet),
    matrices.matrix_det: Rule([0], lambda result, args, slopes: result * _logdet(result, args, slopes)),
    **{f: _matrix_function(f) for f in (matrices.matrix_expm, matrices.matrix_logm, matrices.matrix_sqrtm)},
    matrices.matrix_derivative: Rule([1, 2], _matrix_derivative),
}
