"""The conditions for a value, as inequalities; and which of them are known to hold, or checked by other means."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator

import sympy as sp

from hadvi.dsl import tensor
from hadvi.dsl.faults import (
    SIGNS,
    Condition,
    Fault,
    Place,
    all_faults,
    common_zero,
    conditions_in,
    of_function,
    of_power,
)
from hadvi.dsl.problem import Factor, Problem
from hadvi.dsl.source import Span
from hadvi.dsl.tensor import AXES, Tensor, unpack
from hadvi.dsl.terms import (
    Apply,
    Entry,
    Expr,
    Grouped,
    Larger,
    Select,
    Total,
    depends,
    instantiate,
    symbols_in,
    total,
    ungrouped,
)

POINT_TOLERANCE = sp.Rational(1, 10**6)  # relative; data in single precision are off by a few times 6e-8

_Key = tuple[str, Expr, tuple[Expr, ...]]
_IMPLIED = {"positive": SIGNS}


def conditions_of(problem: Problem, faults: Expr) -> list[Condition]:
    """Each point's conditions are spelt out. An operation comes before those that take its result."""
    found = [
        part
        for condition in conditions_in(faults)
        for part in (_of_point(problem, condition) if condition.kind == "point" else [condition])
    ]
    return sorted(found, key=lambda condition: (nesting(condition.subject), condition.span.start))


@functools.lru_cache(maxsize=1 << 12)
def nesting(expr: Expr) -> int:
    """How deep the operations that may have no value lie within each other."""
    is_partial = isinstance(expr, sp.Function | Apply) or (expr.is_Pow and not (expr.exp.is_Integer and expr.exp > 0))
    return int(is_partial and not expr.is_number) + max(map(nesting, expr.args), default=0)


def _of_point(problem: Problem, condition: Condition) -> Iterator[Condition]:
    point, factor = unpack(condition.subject), problem.factors[int(condition.fault.args[3])].single
    call = point.body.args[0] if isinstance(point.body, Entry) else None
    is_reached = isinstance(call, Apply) and call.name == "expmap" and point.body.args[1:] == AXES[: point.rank]
    if call is not None and is_reached:
        source = problem.factors[int(call.args[1])].single
        is_as_long = problem.current(source.point.shape[0]) == problem.current(factor.point.shape[0])
        if is_as_long and source.kind == factor.kind != "chart":
            return
    for faults, cause in _point_faults(factor, point, Place(condition.span)):
        for part in conditions_in(faults, condition.loops, condition.guards):
            yield dataclasses.replace(part, point=point, cause=cause)


def _point_faults(factor: Factor, point: Tensor, place: Place) -> Iterator[tuple[Expr, tuple[str, str]]]:
    """Each with what is wrong if it counts, and the remedy."""
    if factor.kind == "spd":
        yield Fault("symmetric", place, point.pack()), ("is not symmetric", "a point of spd equals its transpose")
        remedy = "a point of spd has positive eigenvalues; add a small multiple of the identity to a singular one"
        yield Fault("definite", place, point.pack()), ("is not positive definite", remedy)
    elif factor.kind == "hyperboloid":
        remedy = "the time coordinate comes last, and is sqrt(1 + the sum of the other squares)"
        yield Fault("nonnegative", place, time_margin(point)), ("is not on the hyperboloid", remedy)
    else:
        outside = {
            "positive": ("is not positive", "a point of positive(n) has positive entries"),
            "poincare_ball": ("is outside the Poincaré ball", "a point of the ball has a norm below 1"),
            "upper_half_space": ("is outside the upper half-space", "the height comes last, and is positive"),
        }
        texts = " and ".join(dict.fromkeys(relation.span.text for relation in factor.domain))
        cause = outside.get(factor.kind, ("is outside the domain", f"a point has {texts}"))
        for margin in factor.margins_at(point):
            entries = Tensor(sp.S.Zero, margin.shape, Fault("positive", place, margin.body))
            yield all_faults(entries), cause


def time_margin(point: Tensor) -> Expr:
    """It is at least 0 for a point of the hyperboloid, to the tolerance. Without a root it is exact for data."""
    n = point.shape[0]
    square, time = 1 + tensor.unroll(tensor.dot(point.segment(0, n - 1), point.segment(0, n - 1))), point.at(n)
    gap = time * Larger(time, -time) - square
    return 2 * POINT_TOLERANCE * square - Larger(gap, -gap)


def beyond_the_domain(problem: Problem, conditions: Iterable[Condition]) -> list[Condition]:
    """Those that the domain does not state itself."""
    stated = (
        Tensor(sp.S.Zero, margin.shape, Fault("positive", Place(factor.span), margin.body))
        for factor in problem.factors
        for margin in factor.margins
    )
    return not_implied(conditions, conditions_in(all_faults(*stated)))


def lost_in(values: Iterable[Tensor], conditions: Iterable[Condition]) -> list[Condition]:
    """Those that computing the values would not enforce: SymPy or a derivative has removed the operation."""
    conditions = list(conditions)
    if not conditions:
        return []
    place = Place(conditions[0].span)
    counted = (Tensor(value.body, value.shape, _enforced(value.body, place, True)) for value in values)
    return not_implied(conditions, conditions_in(all_faults(*counted)))


def may_fail(values: Iterable[Tensor], span: Span) -> bool:
    return any(_enforced(value.body, Place(span), True) != 0 for value in values)


@functools.lru_cache(maxsize=1 << 12)
def _enforced(expr: Expr, place: Place, keeps_infinity: bool) -> Expr:
    """The faults that leave the result not finite. A NaN passes any function, but 1/x or exp can absorb an infinity."""
    if isinstance(expr, Total):
        body, index = expr.opened()
        return tensor.unroll(total(_enforced(body, place, keeps_infinity), index, *expr.args[2:]))
    if isinstance(expr, Select):
        return Select(expr.args[0], *(_enforced(choice, place, keeps_infinity) for choice in expr.args[1:]))
    call = expr.args[0] if isinstance(expr, Entry) else expr
    if isinstance(call, Apply) and call.name in ("logdet", "inv", "logm", "sqrtm"):
        return Fault(call.name, place, call.args[1])
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, Grouped | sp.Function)):
        return sp.S.Zero
    if isinstance(expr, sp.sign) or expr.is_number:
        return sp.S.Zero
    if expr.is_Mul:
        limits = [log for log in expr.args if isinstance(log, sp.log) and common_zero(log, expr.args) is not None]
        others = (_enforced(factor, place, keeps_infinity) for factor in expr.args if factor not in limits)
        return sp.Add(*others, *(Fault("nonnegative", place, log.args[0]) for log in limits))
    if expr.is_Pow:
        own, passes = of_power(expr.base, expr.exp, place.span), bool(expr.exp.is_positive)
    else:
        own = of_function(type(expr).__name__.lower(), expr.args[-1], place.span)
        passes = isinstance(expr, sp.Add | Grouped)
    if not keeps_infinity:
        own = sp.Add(*(part.count for part in conditions_in(own) if part.kind == "nonnegative"))
    inner = expr.args[:1] if expr.is_Pow else expr.args
    if expr.is_Pow and not expr.exp.is_nonzero:  # NaN^0 is 1
        return own
    return sp.Add(own, *(_enforced(arg, place, keeps_infinity and passes) for arg in inner))


def not_implied(conditions: Iterable[Condition], known: Iterable[Condition]) -> list[Condition]:
    keys = {
        (weaker, subject if weaker != "nonzero" else _unsigned(subject), guards)
        for kind, subject, guards in itertools.chain(*filter(None, map(_keys, known)))
        for weaker in _IMPLIED.get(kind, [kind])
    }

    def is_implied(condition: Condition) -> bool:
        own = _keys(condition)
        return own is not None and all(key in keys or (*key[:2], ()) in keys for key in own)

    return [condition for condition in conditions if not is_implied(condition)]


def _keys(condition: Condition) -> list[_Key] | None:
    """What it asks, in a form that can be compared. Each index is named after its range, so those must differ."""
    names = {index: sp.Symbol(f"{first}..{last}#", integer=True) for index, first, last in condition.loops}
    if len(set(names.values())) < len(names) or depends(sp.Tuple(*(loop[1:] for loop in condition.loops)), names):
        return None
    subject, *guards = (ungrouped(instantiate(part, names)) for part in (condition.subject, *condition.guards))
    factors = [factor for factor in sp.Mul.make_args(subject) if not (factor.is_number and factor.is_nonzero)]
    # An empty loop says nothing of a factor that is without its index.
    if condition.kind == "nonzero" and all(symbols_in(factor) >= set(names.values()) for factor in factors):
        bases = (factor.base if factor.is_Pow and factor.exp.is_number else factor for factor in factors)
        return [("nonzero", _unsigned(base), tuple(guards)) for base in bases] or None
    if condition.kind in SIGNS:
        subject = subject.as_content_primitive()[1] if subject.is_Add or subject.is_Mul else subject
    return [(condition.kind, subject, tuple(guards))]


def _unsigned(subject: Expr) -> Expr:
    core = subject.as_content_primitive()[1] if subject.is_Add or subject.is_Mul else subject
    return -core if core.could_extract_minus_sign() else core
