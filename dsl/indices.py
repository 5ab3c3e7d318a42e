"""That every index is in range at the declared sizes and data. A solver checks the same for others."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from hadvi.dsl.problem import IndexUse, Problem
from hadvi.dsl.source import Data, error
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import (
    ColumnOf,
    Delta,
    Entry,
    Expr,
    Flat,
    Larger,
    Lookup,
    Quotient,
    RowOf,
    Select,
    Smaller,
    Total,
    Where,
    depends,
    instantiate,
    symbols_in,
)

_BATCH = 1 << 20  # combinations of the loops' values that are tried at once
_MOST = 10**9  # combinations in all
_MOST_EXACT = 10**4  # combinations that SymPy tries in about a second
_EXACT_BELOW = 2.0**53  # doubles hold whole numbers up to this
_OPERATIONS: dict[type, Callable[..., Data]] = {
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
    Quotient: lambda a, b: np.floor(a / b),
    Delta: lambda i, j: 1.0 * (i == j),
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
    """The message and the remedy, when the index's value is not at hand."""
    if use.length is None:
        return f"'{use.span.text}' is not always a whole number", "round it with floor or ceil"
    if use.index.has(Entry):
        return (
            f"the index '{use.span.text}' goes out of range, or is not a whole number",
            "indices in data count from 1",
        )
    return f"the index '{use.span.text}' goes out of range", _remedy(use.length)


def _remedy(length: Expr) -> str:
    last = "the length" if "#" in str(length) else length
    return f"indices run from 1 to {last}; guard this one, as in: x[i - 1] if i > 1 else 0"


def require_indices_in_range(problem: Problem) -> None:
    sizes, checker = {size.symbol: size.value for size in problem.sizes}, _Checker(problem)
    for use in problem.index_uses:
        index, guard = (instantiate(sp.S(part), sizes) for part in (use.index, use.guard))
        length = None if use.length is None else instantiate(use.length, sizes)
        ranges = tuple((i, instantiate(first, sizes), instantiate(last, sizes)) for i, first, last in use.ranges)
        margins = [] if length is None else [index - 1, length - index]
        if index.is_integer and all(never_negative(margin, ranges, sp.And.make_args(guard)) for margin in margins):
            continue
        try:
            misfit = checker.first_misfit(IndexUse(index, length, ranges, guard, use.span))
        except _Unreadable:
            remedy = "write it, and the tests around it, with whole numbers over shorter loops"
            raise error(use.span, f"the range of the index '{use.span.text}' cannot be checked", remedy) from None
        if misfit is not None:
            raise error(use.span, *_refusal(use, misfit, length))


def _refusal(use: IndexUse, misfit: float, length: Expr | None) -> tuple[str, str]:
    if length is None or misfit % 1:
        return f"'{use.span.text}' must be a whole number, but it can be {misfit:g}", "round it with floor or ceil"
    from_zero = misfit == 0 and not use.index.is_integer and use.index.has(Entry)
    remedy = f"indices run from 1 to {length}; add 1 to data that count from 0" if from_zero else _remedy(length)
    return f"the index '{use.span.text}' goes out of range: it can be {misfit:.15g}", remedy


class _Checker:
    """Tries every combination of the loops' values, with NumPy. The key 0 has an array as long as the batch."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.parameters = problem, {parameter.symbol: parameter for parameter in problem.parameters}

    def first_misfit(self, use: IndexUse) -> float | None:
        if use.loosened != use:
            with contextlib.suppress(_Unreadable):
                if self._search(use.loosened) is None:
                    return None
        return self._search(use)

    def _search(self, use: IndexUse) -> float | None:
        needed = symbols_in(sp.Tuple(use.index, use.guard, *(end for loop in use.ranges for end in loop[1:])))
        ranges = [loop for loop in use.ranges if loop[0] in needed or not (loop[2] - loop[1]).is_nonnegative]
        tried = 0
        for values in self._combinations(ranges, {sp.S.Zero: np.zeros(1)}):
            try:
                misfits = self._misfits(use, values)
            except _Unreadable:
                misfits = self._exact_misfits(use, values)
            if len(misfits):
                return float(misfits[0])
            if (tried := tried + len(values[sp.S.Zero])) > _MOST:
                raise _Unreadable
        return None

    def _misfits(self, use: IndexUse, values: Values) -> Data:
        places = np.broadcast_to(self._evaluate(use.index, values), values[sp.S.Zero].shape)
        wrong = places != np.floor(places)
        if use.length is not None:
            wrong |= (places < 1) | (places > int(use.length))
        for test in sp.And.make_args(use.guard):
            with contextlib.suppress(_Unreadable):  # a test that cannot be read is left out
                wrong = wrong & self._evaluate(test, values)
        return np.asarray(places[wrong])

    def _exact_misfits(self, use: IndexUse, values: Values) -> Data:
        """For numbers that doubles cannot hold."""
        if len(values[sp.S.Zero]) > _MOST_EXACT or depends(use.index, self.parameters):
            raise _Unreadable
        is_wrong = sp.And(use.guard, sp.Not(use.fits))
        rows = (dict(zip(values, map(int, row), strict=True)) for row in zip(*values.values(), strict=True))
        return np.array(
            [float(instantiate(use.index, row)) for row in rows if instantiate(is_wrong, row) is not sp.false]
        )

    def _combinations(self, ranges: Sequence[tuple[Expr, Expr, Expr]], values: Values) -> Iterator[Values]:
        """In batches. Each has an array of the same length for every index."""
        if not ranges:
            yield values
            return
        index, *ends = ranges[0]
        first, last = (np.broadcast_to(self._evaluate(end, values), values[sp.S.Zero].shape) for end in ends)
        counts = np.maximum(last - first + 1, 0).astype(np.int64)
        stops = np.cumsum(counts)
        for begin in range(0, int(stops[-1]), _BATCH):
            serial = np.arange(begin, min(begin + _BATCH, int(stops[-1])))
            rows = np.searchsorted(stops, serial, side="right")
            batch = {name: column[rows] for name, column in values.items()}
            yield from self._combinations(ranges[1:], {**batch, index: first[rows] + serial - (stops - counts)[rows]})

    def _evaluate(self, expr: Expr, values: Values) -> Data:
        if expr in values:
            return values[expr]
        if expr in (sp.true, sp.false) or (expr.is_Rational and expr.q & (expr.q - 1) == 0):
            return np.asarray(float(expr) if expr.is_Rational else bool(expr))
        if expr.is_Relational:  # with whole coefficients, doubles compare the sides exactly
            gap = (expr.lhs - expr.rhs).as_content_primitive()[1]
            return np.asarray(_OPERATIONS[expr.func](self._evaluate(gap, values), 0))
        if isinstance(expr, Entry) or expr.is_Symbol:
            return self._datum(*(expr.args or [expr]), values=values)
        if isinstance(expr, Lookup):
            numbers = expr.args[0].numbers
            return np.asarray(np.array(numbers, float)[_nearest(self._evaluate(expr.args[1], values), len(numbers))])
        if isinstance(expr, Total):
            return self._total(expr, values)
        if isinstance(expr, Flat | RowOf | ColumnOf):
            return self._evaluate(expr.arithmetic, values)
        if (expr.is_Add or expr.is_Mul) and (parts := expr.as_content_primitive())[0].q > 1:
            return np.asarray(self._evaluate(parts[0].p * parts[1], values) / parts[0].q)  # exact if it is whole
        return _computed(expr, [self._evaluate(arg, values) for arg in expr.args])

    def _datum(self, name: Expr, *indices: Expr, values: Values) -> Data:
        """An index out of range gives the nearest entry: a test hides it, or it is refused in its own turn."""
        default = self.parameters[name].default if name in self.parameters else None
        places = [self._evaluate(index, values) for index in indices]
        if isinstance(default, Tensor):
            body = instantiate(default.body, {size.symbol: size.value for size in self.problem.sizes})
            return self._evaluate(body, {sp.S.Zero: values[sp.S.Zero], **dict(zip(AXES, places, strict=False))})
        if not isinstance(default, np.ndarray):
            raise _Unreadable
        return np.asarray(default[tuple(map(_nearest, places, default.shape))])

    def _total(self, expr: Total, values: Values) -> Data:
        (body, index), count = expr.opened(), len(values[sp.S.Zero])
        columns = {name: np.broadcast_to(column, count) for name, column in values.items()}
        sums, tried = np.zeros(count), 0
        for batch in self._combinations([(index, *expr.args[2:])], {**columns, sp.S.Zero: np.arange(count)}):
            owners = batch[sp.S.Zero]
            sums += np.bincount(owners, np.broadcast_to(self._evaluate(body, batch), len(owners)), count)
            if (tried := tried + len(owners)) > _MOST:
                raise _Unreadable
        return sums


def _nearest(indices: Data, length: int) -> Data:
    return np.asarray(np.clip(indices, 1, length).astype(np.intp) - 1)


def _computed(expr: Expr, args: Sequence[Data]) -> Data:
    if isinstance(expr, Select):
        key, table = _nearest(args[0], len(args) - 1), np.array(np.broadcast_arrays(*args[1:]))
        return np.asarray(table[key] if table.ndim == 1 else table[key, np.arange(table.shape[1])])
    if isinstance(expr, Where | sp.Not | sp.Abs):
        return np.where(*args) if isinstance(expr, Where) else ~args[0] if isinstance(expr, sp.Not) else abs(args[0])
    if expr.func not in _OPERATIONS or (expr.is_Pow and (np.any(args[1] < 0) or np.any(args[1] % 1))):
        raise _Unreadable
    with np.errstate(all="ignore"):
        result = np.asarray(functools.reduce(_OPERATIONS[expr.func], args))
    if result.dtype != bool and not np.all(np.abs(result) < _EXACT_BELOW):
        raise _Unreadable
    return result
