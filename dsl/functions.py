"""The built-in functions of the language."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.dsl import faults, tensor
from hadvi.dsl.faults import Fault, Place, all_faults, multiplied
from hadvi.dsl.points import split_point
from hadvi.dsl.problem import Factor
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import InputError, Span, error
from hadvi.dsl.special import MAX_ORDER, Erf, LGamma, Polygamma
from hadvi.dsl.tensor import AXES, Shape, Tensor
from hadvi.dsl.terms import Delta, Expr, Larger, Smaller, depends, instantiate

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ENTRYWISE = {"exp": sp.exp, "ln": sp.log, "log": sp.log, "sqrt": sp.sqrt, "abs": sp.Abs} | {
    prefix + name: getattr(sp, prefix + name) for name in _TRIGONOMETRIC for prefix in ("", "a")
}


@dataclass(frozen=True)
class Call:
    name: str
    arguments: Sequence[Tensor]
    span: Span
    lengths: Lengths
    factors: Sequence[Factor]

    def needs(self, wanted: str, got: Tensor, remedy: str = "check the argument's shape") -> InputError:
        found = self.lengths.describe(got.shape)
        return error(self.span, f"'{self.name}' needs {wanted}, but got {found}", remedy)

    def square(self, matrix: Tensor) -> Shape:
        if matrix.rank != 2 or not self.lengths.agree(matrix.shape[:1], matrix.shape[1:], self.span):
            raise self.needs("a square matrix", matrix)
        return matrix.shape

    def length(self, value: Tensor) -> Expr:
        if value.rank:
            raise self.needs("a whole number", value, f"write {self.name}(n)")
        return self.lengths.as_length(value.body, self.span)


def _entrywise(call: Call, x: Tensor) -> Tensor:
    if x.rank > 1:
        remedy = "use expm, logm or sqrtm for the matrix function, or a comprehension for the entries"
        raise error(call.span, f"'{call.name}' of a matrix is ambiguous", remedy)
    return Tensor(_ENTRYWISE[call.name](x.body), x.shape, x.faults + faults.of_function(call.name, x.body, call.span))


def _special(call: Call, x: Tensor, order: int = 0) -> Tensor:
    body = LGamma(x.body) if call.name == "lgamma" else Erf(x.body) if call.name == "erf" else Polygamma(order, x.body)
    return Tensor(body, x.shape, x.faults + faults.of_function(call.name, x.body, call.span))


def _polygamma(call: Call, k: Tensor, x: Tensor) -> Tensor:
    if k.rank or k.faults != 0 or not (k.body.is_Integer and 0 <= k.body <= MAX_ORDER):
        message = f"the order of 'polygamma' must be a fixed whole number from 0 to {MAX_ORDER}"
        raise error(call.span, message, "write the number first, as in polygamma(1, x), or name it with 'let'")
    return _special(call, x, int(k.body))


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


def _matrix_function(call: Call, a: Tensor) -> Tensor:
    shape = call.square(a)
    is_point = any(factor.kind == "spd" and a.body in _own_points(factor) for factor in call.factors)
    own = sp.S.Zero if is_point or call.name in ("det", "expm") else Fault(call.name, Place(call.span), a.pack())
    return tensor.apply(call.name, () if call.name in ("det", "logdet") else shape, a).with_faults(all_faults(a) + own)


def _own_points(factor: Factor) -> list[Expr]:
    """The point of a factor, and a bifunction's second point."""
    return [factor.point.body, instantiate(factor.point.body, {v.symbol: v.twin.symbol for v in factor.variables})]


def _faults_on_manifold(call: Call, pieces: Sequence[tuple[int, Sequence[Tensor]]]) -> Expr:
    """Those of the arguments, and that the points among them lie on the manifold."""
    found = [all_faults(*call.arguments)]
    for place, parts in pieces:
        own = call.factors[place]
        alike = (
            f for f in call.factors if f.kind == own.kind and call.lengths.equal_now(f.point.shape, own.point.shape)
        )
        known = [point for factor in alike for point in _own_points(factor)]
        points = parts[: 2 if call.name in ("dist", "logmap") else 1]
        found += [Fault("point", Place(call.span), p.pack(), place) for p in points if p.body not in known]
    return sp.Add(*found)


def _on_manifold(call: Call, *arguments: Tensor) -> list[tuple[int, Sequence[Tensor]]]:
    """The arguments of a geometric function, for each factor that it concerns."""
    factors, lengths = call.factors, call.lengths
    if not factors:
        raise error(call.span, f"'{call.name}' needs a manifold", "declare 'coordinates' or a 'point' above this line")
    shape = call.lengths.common_shape(arguments, call.span) or (sp.S.One,)
    filled = [Tensor(argument.body, shape) for argument in arguments]
    fitting = [place for place, factor in enumerate(factors) if lengths.equal_now(factor.point.shape, shape)]
    if not any(argument.rank for argument in arguments) and not fitting:
        raise call.needs("points", arguments[0], "for a chart of scalars the point is [x, y]")
    for mentioned in (filled[:1], filled):
        symbols = {place: [s.symbol for v in factors[place].variables for s in (v, v.twin)] for place in fitting}
        fitting = [p for p in fitting if any(depends(value.body, symbols[p]) for value in mentioned)] or fitting
    if len({factors[place].kind for place in fitting}) > 1:
        raise error(call.span, f"it is not clear which factor '{call.name}' is about", "give one of the points by name")
    if fitting:
        lengths.agree(factors[fitting[0]].point.shape, shape, call.span)
        return [(fitting[0], filled)]
    parts = [split_point(value, factors, lengths, call.span, f"a point for '{call.name}'") for value in filled]
    return list(enumerate(zip(*parts, strict=True)))


def _dist(call: Call, p: Tensor, q: Tensor) -> Tensor:
    pieces = _on_manifold(call, p, q)
    squares = (tensor.apply("squared_dist", (), place, *parts).body for place, parts in pieces)
    return Tensor(sp.sqrt(sp.Add(*squares)), (), _faults_on_manifold(call, pieces))


def _inner(call: Call, p: Tensor, u: Tensor, v: Tensor) -> Tensor:
    pieces = _on_manifold(call, p, u, v)
    products = (tensor.apply("inner", (), place, *parts).body for place, parts in pieces)
    return Tensor(sp.Add(*products), (), _faults_on_manifold(call, pieces))


def _map(call: Call, p: Tensor, q: Tensor) -> Tensor:
    pieces = _on_manifold(call, p, q)
    images = [tensor.apply(call.name, parts[0].shape, place, *parts) for place, parts in pieces]
    return _joined(call, images, scalar=not p.rank and not q.rank).with_faults(_faults_on_manifold(call, pieces))


def _grad(call: Call, f: Tensor) -> Tensor:
    factors = call.factors
    if f.rank:
        raise call.needs("a scalar", f, "use sum(...) to add the entries")
    if not factors:
        raise error(call.span, "'grad' needs a manifold", "declare 'coordinates' or a 'point' above this line")
    parts = [tensor.apply("grad", factor.point.shape, place, f) for place, factor in enumerate(factors)]
    is_scalar = len(factors) == len(factors[0].variables) == 1 and not factors[0].variables[0].shape
    return _joined(call, parts, is_scalar).with_faults(f.faults)


def _joined(call: Call, parts: Sequence[Tensor], scalar: bool) -> Tensor:
    if len(parts) == 1:
        return Tensor(parts[0].at(1)) if scalar else parts[0]
    if any(part.rank > 1 for part in parts):
        raise error(
            call.span, f"'{call.name}' cannot join a matrix with other factors", "use 'minimize' for a gradient"
        )
    return tensor.concatenate(parts)


_BUILTINS: dict[str, Callable[..., Tensor]] = {
    **dict.fromkeys(_ENTRYWISE, _entrywise),
    **dict.fromkeys(("min", "max"), _extremum),
    **dict.fromkeys(("ones", "zeros"), _filled),
    **dict.fromkeys(("det", "logdet", "inv", "expm", "logm", "sqrtm"), _matrix_function),
    **dict.fromkeys(("logmap", "expmap"), _map),
    **dict.fromkeys(("lgamma", "digamma", "erf"), lambda call, x: _special(call, x)),
    "polygamma": _polygamma,
    "sum": _sum,
    "dot": _dot,
    "norm": _norm,
    "diag": _diag,
    "eye": _eye,
    "transpose": _transpose,
    "trace": _trace,
    "dist": _dist,
    "inner": _inner,
    "grad": _grad,
}
FUNCTION_NAMES = tuple(_BUILTINS)


def call_builtin(call: Call) -> Tensor:
    function = _BUILTINS[call.name]
    signature = inspect.signature(function)
    try:
        signature.bind(call, *call.arguments)
    except TypeError:
        usage = ", ".join(list(signature.parameters)[1:]).replace("others", "...")
        message = f"'{call.name}' does not take {len(call.arguments)} argument(s)"
        raise error(call.span, message, f"write {call.name}({usage})") from None
    return function(call, *call.arguments)
