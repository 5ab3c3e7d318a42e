"""Sums whose ends depend on an outer index: running sums, windows and triangles."""

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, external
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.lower.grid import Binding, Grid, Lowerer, as_index, at_least_zero, filled, over, union
from hadvi.compiler.lower.subscripts import subscripted
from hadvi.dsl.terms import Apply, Expr, Larger, Where, depends, fresh_index, instantiate, symbols_in, total
from hadvi.runtime import sums


def ragged_sum(lowering: Lowerer, body: Expr, index: Expr, first: Expr, last: Expr) -> Grid:
    """Each sum is made of its own terms alone, with no subtraction."""
    if lowering.indices_in(first) and lowering.indices_in(last) and (lowering.indices_in(body) or body.has(Apply)):
        # A window that moves is counted from its own start, so the cost follows the widest one.
        widest, step = extent(lowering, last - first, "max"), fresh_index()
        masked = Where(first + step <= last, instantiate(body, {index: first + step}), sp.S.Zero)
        return lowering.grid(total(masked, step, 0, widest))
    low, high = extent(lowering, first, "min"), extent(lowering, last, "max")
    if lowering.indices_in(body) or body.has(Apply):
        masked = Where(sp.And(index >= first, index <= last), body, sp.S.Zero)
        return lowering.grid(total(masked, index, low, high))
    lowering.open_axis(low, high - low + 1, index)
    terms, count = over(lowering, body, [index]), high - low + 1
    if not lowering.indices_in(first) or not lowering.indices_in(last):
        # Both tables have an entry for the empty sum, at the end where an index out of range is clipped to.
        function, place = (sums.tail_sums, first) if lowering.indices_in(first) else (sums.head_sums, last + 1)
        length = (count if count.is_nonnegative else Larger(count, sp.S.Zero)) + 1
        return subscripted(lowering, external(function, terms, like=arrays.array()), (length,), [place - low + 1])
    if not lowering.indices_in(width := last - first + 1):
        length = count - width + 1
        table = external(
            sums.sliding_sums, terms, lowering.integer(width), at_least_zero(lowering, length), like=arrays.array()
        )
        return subscripted(lowering, table, (length,), [first - low + 1])
    ends = [lowering.grid(end - low + 1) for end in (first, last)]
    axes = union(ends)
    like = arrays.array(len(axes), axes[0].length)
    return Grid(external(sums.window_sums, terms, *(filled(end, axes) for end in ends), like=like), axes)


def extent(lowering: Lowerer, expr: Expr, op: str) -> Expr:
    """The least or greatest value of an index expression, or a symbol for it."""
    slopes = {index: expr.coeff(index) for index in symbols_in(expr) if index in lowering.axes}
    offset = expr - sum(slope * index for index, slope in slopes.items())
    if all(slope.is_Integer for slope in slopes.values()) and not depends(offset, slopes):
        ends = {}
        for index, slope in slopes.items():
            axis = lowering.axes[index]
            ends[index] = axis.last if (slope > 0) == (op == "max") else axis.first
        return instantiate(expr, ends)

    def extreme() -> Staged:
        """With no values at all, any number will do."""
        counts = (lowering.axes[index].count for index in lowering.indices_in(expr))
        has_values = lowering.grid(sp.And(*(count > 0 for count in counts))).value
        return current().branch(has_values, lambda: as_index(arrays.reduced(op, lowering.grid(expr).value)), lambda: 0)

    symbol = fresh_index()
    lowering.bindings[symbol] = Binding(lowering.once(expr, extreme))
    return symbol
