"""That every index is in range at the declared sizes. A solver checks the same for other sizes."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from hadvi.dsl.problem import IndexUse, Problem
from hadvi.dsl.source import Data, error
from hadvi.dsl.terms import Expr, Larger, Smaller, Where, instantiate, symbols_in

_BATCH = 1 << 20  # combinations of the loops' values that are tried at once
_MOST = 10**9  # combinations in all
_MOST_EXACT = 10**4  # combinations that SymPy tries in about a second
_EXACT_BELOW = 2.0**53  # doubles hold whole numbers up to this
_OPERATIONS = {
    sp.Add: np.add,
    sp.Mul: np.multiply,
    sp.Pow: np.power,
    sp.And: np.logical_and,
    sp.Or: np.logical_or,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
    Larger: np.maximum,
    Smaller: np.minimum,
}

Values = Mapping[Expr, Data]


class _Unreadable(Exception):
    """This part is not plain arithmetic on whole numbers."""


def never_negative(value: Expr, ranges: Sequence[tuple[Expr, Expr, Expr]], guards: Iterable[Expr]) -> bool:
    """Whether an expression that is linear in the loop indices is at least 0, for every size."""
    slacks = [g.gts - g.lts - int(g.rel_op in "<>") for g in guards if g.is_Relational and hasattr(g, "gts")]
    for margin in [value, *(value - slack for slack in slacks if slack.is_integer)]:
        for index, first, last in reversed(ranges):
            slope = margin.coeff(index)
            if slope.is_Integer and index not in symbols_in(margin - slope * index):
                margin = instantiate(margin, {index: first if slope > 0 else last})
        if margin.is_nonnegative:
            return True
    return False


def out_of_range(use: IndexUse) -> tuple[str, str]:
    """The message and the remedy."""
    remedy = f"indices run from 1 to {use.length}; guard this one, as in: x[i - 1] if i > 1 else 0"
    return f"the index '{use.span.text}' goes out of range", remedy


def require_indices_in_range(problem: Problem) -> None:
    sizes = {size.symbol: size.value for size in problem.sizes}
    for use in problem.index_uses:
        index, length, guard = (instantiate(sp.S(part), sizes) for part in (use.index, use.length, use.guard))
        ranges = [(i, instantiate(first, sizes), instantiate(last, sizes)) for i, first, last in use.ranges]
        if all(never_negative(margin, ranges, sp.And.make_args(guard)) for margin in (index - 1, length - index)):
            continue
        try:
            fits = _fits_everywhere(index, int(length), guard, ranges)
        except _Unreadable:
            remedy = "write it, and the tests around it, with whole numbers over shorter loops"
            raise error(use.span, f"the range of the index '{use.span.text}' cannot be checked", remedy) from None
        if not fits:
            raise error(use.span, *out_of_range(use))


def _fits_everywhere(index: Expr, length: int, guard: Expr, ranges: Sequence[tuple[Expr, Expr, Expr]]) -> bool:
    """A test that cannot be read is left out, which only adds combinations."""
    needed = symbols_in(sp.Tuple(index, guard, *(end for loop in ranges for end in loop[1:])))
    ranges = [loop for loop in ranges if loop[0] in needed or not (loop[2] - loop[1]).is_nonnegative]
    tried = 0
    for values in _combinations(ranges, {sp.S.Zero: np.zeros(1)}):
        try:
            wrong = _misfits(index, length, guard, values)
        except _Unreadable:
            wrong = _exact_misfits(index, length, guard, values)
        if wrong.any():
            return False
        if (tried := tried + len(wrong)) > _MOST:
            raise _Unreadable
    return True


def _misfits(index: Expr, length: int, guard: Expr, values: Values) -> Data:
    places = _evaluate(index, values)
    wrong = np.broadcast_to((places < 1) | (places > length), values[sp.S.Zero].shape)
    for test in sp.And.make_args(guard):
        with contextlib.suppress(_Unreadable):
            wrong = wrong & _evaluate(test, values)
    return wrong


def _exact_misfits(index: Expr, length: int, guard: Expr, values: Values) -> Data:
    """For numbers that doubles cannot hold."""
    if len(values[sp.S.Zero]) > _MOST_EXACT:
        raise _Unreadable
    is_wrong = sp.And(guard, sp.Or(index < 1, index > length))
    rows = (dict(zip(values, map(int, row), strict=True)) for row in zip(*values.values(), strict=True))
    return np.array([instantiate(is_wrong, row) is not sp.false for row in rows])


def _combinations(ranges: Sequence[tuple[Expr, Expr, Expr]], values: Values) -> Iterator[Values]:
    """In batches. Each has an array of the same length for every index."""
    if not ranges:
        yield values
        return
    index, *ends = ranges[0]
    first, last = (np.broadcast_to(_evaluate(end, values), values[sp.S.Zero].shape) for end in ends)
    counts = np.maximum(last - first + 1, 0).astype(np.int64)
    stops = np.cumsum(counts)
    for begin in range(0, int(stops[-1]), _BATCH):
        serial = np.arange(begin, min(begin + _BATCH, int(stops[-1])))
        rows = np.searchsorted(stops, serial, side="right")
        batch = {name: column[rows] for name, column in values.items()}
        yield from _combinations(ranges[1:], {**batch, index: first[rows] + serial - (stops - counts)[rows]})


def _evaluate(expr: Expr, values: Values) -> Data:
    if expr in values:
        return values[expr]
    if expr in (sp.true, sp.false) or (expr.is_Rational and expr.q & (expr.q - 1) == 0):
        return np.asarray(float(expr) if expr.is_Rational else bool(expr))
    if expr.is_Relational:  # with whole coefficients, doubles compare the sides exactly
        gap = (expr.lhs - expr.rhs).as_content_primitive()[1]
        return np.asarray(_OPERATIONS[expr.func](_evaluate(gap, values), 0))
    args = [_evaluate(arg, values) for arg in expr.args]
    if isinstance(expr, Where | sp.Not | sp.Abs):
        return np.where(*args) if isinstance(expr, Where) else ~args[0] if isinstance(expr, sp.Not) else abs(args[0])
    if expr.func not in _OPERATIONS or (expr.is_Pow and (np.any(args[1] < 0) or np.any(args[1] % 1))):
        raise _Unreadable
    with np.errstate(all="ignore"):
        result = np.asarray(functools.reduce(_OPERATIONS[expr.func], args))
    if result.dtype != bool and not np.all(np.abs(result) < _EXACT_BELOW):
        raise _Unreadable
    return result
