"""The functions on the manifold. Each call names the factor that it is about; of several points, it takes one."""

from collections.abc import Callable, Sequence

import sympy as sp

from hadvi.dsl import tensor
from hadvi.dsl.calls import Call
from hadvi.dsl.faults import Fault, Place, all_faults
from hadvi.dsl.points import split_point
from hadvi.dsl.problem import Factor
from hadvi.dsl.source import error
from hadvi.dsl.tensor import Tensor, row_of
from hadvi.dsl.terms import depends, instantiate

Piece = tuple[int, Sequence[Tensor]]  # a factor's number, and its part of each argument


def is_own_point(factor: Factor, value: Tensor) -> bool:
    """Whether it is the factor's point or one of its several, or the same of a bifunction's second point."""
    if factor.member:
        return any(factor.member_index(value, twin) is not None for twin in (False, True))
    twins = {variable.symbol: variable.twin.symbol for variable in factor.variables}
    return value.body in (factor.point.body, instantiate(factor.point.body, twins))


def _require_manifold(call: Call) -> None:
    if not call.factors:
        raise error(call.span, f"'{call.name}' needs a manifold", "declare 'coordinates' or a 'point' above this line")


def _pieces(call: Call, *arguments: Tensor) -> list[Piece]:
    """For each factor that the call concerns. The parts have the user's shapes."""
    _require_manifold(call)
    factors, lengths = call.factors, call.lengths
    shape = lengths.common_shape(arguments, call.span) or (sp.S.One,)
    filled = [Tensor(argument.body, shape) for argument in arguments]
    shapes = {
        place: own
        for place, factor in enumerate(factors)
        for own in (factor.form, factor.single.point.shape)
        if lengths.equal_now(own, shape)
    }
    fitting = list(shapes)
    if not any(argument.rank for argument in arguments) and not fitting:
        raise call.needs("points", arguments[0], "for a chart of scalars the point is [x, y]")
    for mentioned in (filled[:1], filled):
        fitting = [p for p in fitting if any(depends(value.body, factors[p].symbols) for value in mentioned)] or fitting
    if not all(_are_alike(call, factors[fitting[0]], factors[place]) for place in fitting):
        raise error(call.span, f"it is not clear which factor '{call.name}' is about", "give one of the points by name")
    if fitting:
        lengths.agree(shapes[fitting[0]], shape, call.span)
        return [(fitting[0], filled)]
    parts = [split_point(value, factors, lengths, call.span, f"a point for '{call.name}'") for value in filled]
    return [(place, [factor.shaped(part[place]) for part in parts]) for place, factor in enumerate(factors)]


def _are_alike(call: Call, a: Factor, b: Factor) -> bool:
    """Two charts may differ in their metrics."""
    same_manifold = a.kind == b.kind != "chart"
    return a is b or (same_manifold and call.lengths.equal_now(a.single.point.shape, b.single.point.shape))


def _on_factor(call: Call, name: str, piece: Piece) -> Tensor:
    """Every entry has the same faults: those of the points that are not on the manifold."""
    place, parts = piece
    factor, is_scalar = call.factors[place], name in ("squared_dist", "inner")
    if factor.member and parts[0].rank == len(factor.form):
        each = tensor.rows_by(factor.form[0], lambda i: _on_factor(call, name, (place, [row_of(p, i) for p in parts])))
        faults = tensor.summed(factor.form[0], each.faulty.at)
        return Tensor(tensor.sum_entries(each), (), faults) if is_scalar else Tensor(each.body, each.shape, faults)
    if not factor.member and factor.form and parts[0].rank > 1:
        flat = _on_factor(call, name, (place, [tensor.flattened(part) for part in parts]))
        return flat if is_scalar else factor.shaped(flat)
    alike = [other for other in call.factors if _are_alike(call, factor, other)]
    points = parts[: 2 if name in ("squared_dist", "logmap") else 1]
    foreign = (point for point in points if not any(is_own_point(other, point) for other in alike))
    faults = sp.Add(*(Fault("point", Place(call.span), point.pack(), place) for point in foreign))
    return tensor.apply(name, () if is_scalar else parts[0].shape, place, *parts).with_faults(faults)


def _scalar(call: Call, name: str, *arguments: Tensor) -> Tensor:
    terms = [_on_factor(call, name, piece) for piece in _pieces(call, *arguments)]
    return Tensor(sp.Add(*(term.body for term in terms)), (), all_faults(*arguments, *terms))


def _dist(call: Call, p: Tensor, q: Tensor) -> Tensor:
    square = _scalar(call, "squared_dist", p, q)
    return Tensor(sp.sqrt(square.body), (), square.faults)


def _inner(call: Call, p: Tensor, u: Tensor, v: Tensor) -> Tensor:
    return _scalar(call, "inner", p, u, v)


def _map(call: Call, p: Tensor, q: Tensor) -> Tensor:
    images = [_on_factor(call, call.name, piece) for piece in _pieces(call, p, q)]
    joined = _joined(call, [Tensor(image.body, image.shape) for image in images], scalar=not p.rank and not q.rank)
    return joined.with_faults(sp.Add(all_faults(p, q), *(image.faults for image in images)))


def _grad(call: Call, f: Tensor) -> Tensor:
    factors = call.factors
    if f.rank:
        raise call.needs("a scalar", f, "use sum(...) to add the entries")
    _require_manifold(call)
    parts = [factor.shaped(tensor.apply("grad", factor.point.shape, place, f)) for place, factor in enumerate(factors)]
    is_scalar = len(factors) == len(factors[0].variables) == 1 and not factors[0].variables[0].shape
    return _joined(call, parts, is_scalar).with_faults(f.faults)


def _joined(call: Call, parts: Sequence[Tensor], scalar: bool) -> Tensor:
    if len(parts) == 1:
        return Tensor(parts[0].at(1)) if scalar else parts[0]
    if any(factor.kind == "spd" for factor in call.factors):
        message = f"'{call.name}' cannot join a point of spd with other factors"
        raise error(call.span, message, "use 'minimize' for a gradient")
    return tensor.concatenate([tensor.flattened(part) for part in parts])


GEOMETRIC: dict[str, Callable[..., Tensor]] = {
    "logmap": _map,
    "expmap": _map,
    "dist": _dist,
    "inner": _inner,
    "grad": _grad,
}
