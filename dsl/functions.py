"""The built-in functions of the language."""

import functools
import inspect
import itertools
from collections.abc import Callable

import sympy as sp

from hadvi.dsl import faults, tensor
from hadvi.dsl.calls import Call
from hadvi.dsl.faults import Fault, Place, all_faults, multiplied
from hadvi.dsl.geometric import GEOMETRIC, is_own_point
from hadvi.dsl.shapes import ragged
from hadvi.dsl.source import error
from hadvi.dsl.special import MAX_ORDER, Erf, LGamma, Polygamma
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import ColumnOf, Delta, Expr, Larger, Quotient, RowOf, Smaller, Where, depends

MATRIX_FUNCTIONS = ("det", "logdet", "inv", "expm", "logm", "sqrtm")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ENTRYWISE = {"exp": sp.exp, "ln": sp.log, "log": sp.log, "sqrt": sp.sqrt, "abs": sp.Abs} | {
    prefix + name: getattr(sp, prefix + name) for name in _TRIGONOMETRIC for prefix in ("", "a")
}


def _entrywise(call: Call, x: Tensor) -> Tensor:
    if x.rank > 1:
        remedy = f"write {call.name}.(A) for the entries; expm, logm and sqrtm are the matrix functions"
        raise error(call.span, f"'{call.name}' of a matrix is ambiguous", remedy)
    return Tensor(_ENTRYWISE[call.name](x.body), x.shape, x.faults + faults.of_function(call.name, x.body, call.span))


def _special(call: Call, x: Tensor) -> Tensor:
    return _special_of_order(call, x, 0)


def _special_of_order(call: Call, x: Tensor, order: int) -> Tensor:
    body = LGamma(x.body) if call.name == "lgamma" else Erf(x.body) if call.name == "erf" else Polygamma(order, x.body)
    return Tensor(body, x.shape, x.faults + faults.of_function(call.name, x.body, call.span))


def _polygamma(call: Call, k: Tensor, x: Tensor) -> Tensor:
    if k.rank or k.faults != 0 or not (k.body.is_Integer and 0 <= k.body <= MAX_ORDER):
        message = f"the order of 'polygamma' must be a fixed whole number from 0 to {MAX_ORDER}"
        raise error(call.span, message, "write the number first, as in polygamma(1, x), or name it with 'let'")
    return _special_of_order(call, x, int(k.body))


def _extremum(call: Call, a: Tensor, *others: Tensor) -> Tensor:
    pick = Larger if call.name == "max" else Smaller
    if others:
        return call.lengths.entrywise(lambda *bodies: functools.reduce(pick, bodies), [a, *others], call.span)
    if all(map(tensor.is_small, a.shape)):
        return Tensor(functools.reduce(pick, a.entries()), (), all_faults(a))
    return tensor.apply(call.name, (), a).with_faults(all_faults(a))


def _sum(call: Call, x: Tensor) -> Tensor:
    return Tensor(tensor.sum_entries(x), (), all_faults(x))


def _dot(call: Call, a: Tensor, b: Tensor) -> Tensor:
    if a.rank != b.rank and (1,) not in (a.shape, b.shape):
        raise call.needs(f"{call.lengths.describe(a.shape)} twice", b)
    return _sum(call, call.lengths.entrywise(sp.Mul, multiplied(a, b), call.span))


def _norm(call: Call, x: Tensor) -> Tensor:
    return Tensor(sp.sqrt(tensor.dot(x, x)), (), all_faults(x))


def _rearranging(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """For a function that only moves entries, or adds them: their faults go the same way."""

    @functools.wraps(function)
    def with_faults(call: Call, *arguments: Tensor) -> Tensor:
        return function(call, *arguments).with_faults(function(call, *(each.faulty for each in arguments)).body)

    return with_faults


@_rearranging
def _diag(call: Call, a: Tensor, *others: Tensor) -> Tensor:
    if a.rank == 2 and not others:
        return Tensor(a.at(AXES[0], AXES[0]), call.square(a)[:1])
    for part in (a, *others):
        if part.rank > 1:
            raise call.needs("scalars or vectors", part)
    return tensor.diagonal_matrix(a if a.rank and not others else tensor.concatenate([a, *others]))


def _eye(call: Call, n: Tensor) -> Tensor:
    return Tensor(Delta(*AXES[:2]), (call.length(n),) * 2)


def _filled(call: Call, n: Tensor, m: Tensor | None = None) -> Tensor:
    return Tensor(sp.Integer(int(call.name == "ones")), tuple(call.length(side) for side in (n, m) if side))


@_rearranging
def _transpose(call: Call, a: Tensor) -> Tensor:
    if a.rank > 2:
        raise call.needs("a matrix", a)
    return tensor.transpose(a)


@_rearranging
def _trace(call: Call, a: Tensor) -> Tensor:
    return Tensor(tensor.summed(call.square(a)[0], lambda j: a.at(j, j)))


@_rearranging
def _cumsum(call: Call, x: Tensor) -> Tensor:
    if x.rank != 1:
        raise call.needs("a vector", x, "take one row or column: cumsum(A[i, :])")
    if tensor.is_small(x.shape[0]):
        return tensor.vector(itertools.accumulate(x.entries()))
    return tensor.rows_by(x.shape[0], lambda i: Tensor(tensor.summed(i, x.at)))


@_rearranging
def _concat(call: Call, a: Tensor, *others: Tensor) -> Tensor:
    if a.rank == 2 and not others:  # a list of vectors
        return tensor.flattened(a)
    for part in (a, *others):
        if part.rank > 1:
            raise call.needs("scalars or vectors", part, "flatten a matrix by rows with concat(A)")
    return tensor.concatenate([a, *others])


def _kron(call: Call, a: Tensor, b: Tensor) -> Tensor:
    if a.rank != b.rank or a.rank not in (1, 2):
        raise call.needs("two matrices or two vectors", b if a.rank in (1, 2) else a)
    outer, inner = ([place(axis, n) for axis, n in zip(AXES, b.shape, strict=False)] for place in (RowOf, ColumnOf))
    shape = tuple(map(sp.Mul, a.shape, b.shape))
    return Tensor(a.at(*outer) * b.at(*inner), shape, a.faulty.at(*outer) + b.faulty.at(*inner))


def _prod(call: Call, x: Tensor) -> Tensor:
    flat = tensor.flattened(x)
    if all(map(tensor.is_small, flat.shape)):
        return Tensor(sp.Mul(*flat.entries()), (), all_faults(x))
    return tensor.apply("prod", (), flat).with_faults(all_faults(x))


def _logsumexp(call: Call, x: Tensor) -> Tensor:
    """Any shift gives the same value, so the largest entry, which prevents overflow, counts as a constant."""
    shift = tensor.apply("shift", (), tensor.flattened(x)).body if call.as_written and x.rank else sp.S.Zero

    def term(entry: Expr) -> Expr:
        if isinstance(entry, Where) and entry.args[2] == -sp.oo:  # a filter has left it out
            return Where(entry.args[0], term(entry.args[1]), sp.S.Zero)
        return sp.exp(entry - shift)

    return Tensor(shift + sp.log(tensor.unroll(tensor.sum_entries(x.map(term)))), (), all_faults(x))


def _length(call: Call, a: Tensor, axis: Tensor | None = None) -> Tensor:
    if not a.rank:
        raise call.needs("a vector or a matrix", a, "a file with one number in it holds a scalar")
    if axis is not None and (axis.rank or axis.body not in range(1, a.rank + 1)):
        found = call.lengths.describe(a.shape)
        raise error(call.span, f"{found} has no such axis", "write length(A, 1) for rows, or length(A, 2) for columns")
    return Tensor(a.shape[0 if axis is None else axis.body - 1])


def _require_constant(call: Call) -> None:
    unknowns = [symbol for factor in call.factors for symbol in factor.symbols]
    if any(depends(argument.body, unknowns) for argument in call.arguments):
        remedy = "use it on indices, sizes and data; 'a if test else b' writes a jump"
        raise error(call.span, f"'{call.name}' cannot take the coordinates", remedy)


def _floor(value: Expr) -> Expr:
    return Quotient(*value.as_numer_denom())


def _rounded(call: Call, x: Tensor) -> Tensor:
    _require_constant(call)
    sign = 1 if call.name == "floor" else -1
    return Tensor(sign * _floor(sign * x.body), x.shape, x.faults)


def _mod(call: Call, a: Tensor, b: Tensor) -> Tensor:
    """It has the sign of b."""
    _require_constant(call)
    if b.body == 0:
        raise error(call.span, "division by zero", "check the second argument")
    rest = call.lengths.entrywise(lambda a, b: a - b * _floor(a / b), [a, b], call.span)
    return rest.with_faults(faults.of_division(b.body, call.span))


def _matrix_function(call: Call, a: Tensor) -> Tensor:
    shape = call.square(a)
    is_point = any(factor.kind == "spd" and is_own_point(factor, a) for factor in call.factors)
    own = sp.S.Zero if is_point or call.name in ("det", "expm") else Fault(call.name, Place(call.span), a.pack())
    return tensor.apply(call.name, () if call.name in ("det", "logdet") else shape, a).with_faults(all_faults(a) + own)


_BUILTINS: dict[str, Callable[..., Tensor]] = {
    **dict.fromkeys(_ENTRYWISE, _entrywise),
    **dict.fromkeys(("min", "max"), _extremum),
    **dict.fromkeys(("ones", "zeros"), _filled),
    **dict.fromkeys(MATRIX_FUNCTIONS, _matrix_function),
    **dict.fromkeys(("floor", "ceil"), _rounded),
    **GEOMETRIC,
    **dict.fromkeys(("lgamma", "digamma", "erf"), _special),
    "polygamma": _polygamma,
    "sum": _sum,
    "dot": _dot,
    "norm": _norm,
    "diag": _diag,
    "eye": _eye,
    "transpose": _transpose,
    "trace": _trace,
    "length": _length,
    "mod": _mod,
    "prod": _prod,
    "cumsum": _cumsum,
    "logsumexp": _logsumexp,
    "concat": _concat,
    "kron": _kron,
}
_OF_ANY_LENGTH = (_entrywise, _special, _polygamma, _rounded, _mod, _sum, _dot, _norm, _length)
FUNCTION_NAMES = tuple(_BUILTINS)
NEUTRAL = {"max": -sp.oo, "min": sp.oo, "prod": sp.S.One, "logsumexp": -sp.oo}  # an entry that changes nothing


def call_builtin(call: Call) -> Tensor:
    function = _BUILTINS[call.name]
    signature = inspect.signature(function)
    try:
        signature.bind(call, *call.arguments)
    except TypeError:
        usage = ", ".join(list(signature.parameters)[1:]).replace("others", "...")
        message = f"'{call.name}' does not take {len(call.arguments)} argument(s)"
        raise error(call.span, message, f"write {call.name}({usage})") from None
    takes_any_length = function in _OF_ANY_LENGTH or (function is _extremum and call.arguments[1:])
    if not takes_any_length and any(call.lengths.is_ragged(argument.shape) for argument in call.arguments):
        raise ragged(call.span)
    return function(call, *call.arguments)
