"""Choices by the ranges of indices, as in a stencil. Each branch is computed on its own box, from plain slices."""

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import Patch
from hadvi.compiler.ir.builder import emit
from hadvi.compiler.ir.nodes import Operand
from hadvi.compiler.lower.grid import Grid, Lowerer, aligned, floating
from hadvi.dsl.forms import is_rounded_extreme
from hadvi.dsl.tensor import is_small
from hadvi.dsl.terms import Expr, Larger, Smaller, Where, depends, instantiate

Range = tuple[Expr, Expr]  # its first and last values
Box = Mapping[Expr, Range]  # for some of the indices


def range_of(test: Expr, index: Expr) -> Range | None:
    """The values of an index at which a comparison holds, if they are one range. An end may be infinite."""
    if not test.is_Relational or test.rel_op == "!=":
        return None
    slack = test.lhs - test.rhs if test.rel_op == "==" else test.gts - test.lts - int("=" not in test.rel_op)
    slope = slack.coeff(index)
    rest = slack - slope * index
    if slope not in (1, -1) or depends(rest, [index]) or not rest.is_integer:
        return None
    end = -slope * rest
    return (end, end) if test.rel_op == "==" else (end, sp.oo) if slope == 1 else (-sp.oo, end)


def linear_tests(test: Expr) -> list[Expr]:
    """Tests that together say the same, with `abs`, `max` and `min` taken apart where that gives a conjunction."""
    if not test.is_Relational or test.rel_op == "!=":
        return [test]
    if test.rel_op == "==":
        has_abs = isinstance(test.lhs, sp.Abs) or isinstance(test.rhs, sp.Abs)
        return [test, *linear_tests(test.lhs <= test.rhs), *linear_tests(test.lhs >= test.rhs)] if has_abs else [test]
    low, high = (side.args[0] if is_rounded_extreme(side) else side for side in (test.lts, test.gts))
    lows = (low.args[0], -low.args[0]) if isinstance(low, sp.Abs) else low.args if isinstance(low, Larger) else [low]
    highs = high.args if isinstance(high, Smaller) else [high]
    if len(lows) == len(highs) == 1:
        return [test]
    relation = sp.Le if "=" in test.rel_op else sp.Lt
    return [part for a in lows for b in highs for part in linear_tests(relation(a, b))]


def meet(a: Range, b: Range) -> Range:
    return _pick(Larger, a[0], b[0]), _pick(Smaller, a[1], b[1])


def _pick(kind: type[Larger | Smaller], a: Expr, b: Expr) -> Expr:
    gap = kind.sign * (a - b)
    return a if gap.is_extended_nonnegative else b if gap.is_extended_nonpositive else kind(a, b)


def by_regions(lowering: Lowerer, expr: Expr) -> Grid | None:
    """A sum, or one term. None if no term is chosen by ranges."""
    indices = lowering.indices_in(expr)
    if not indices or not expr.has(Where) or all(is_small(lowering.axes[index].count) for index in indices):
        return None
    plain, pieces = [], list[tuple[Box, Expr]]()
    for term in sp.Add.make_args(expr):
        found = _pieces(lowering, term) if lowering.indices_in(term) == indices else None
        plain += [term] if found is None else []
        pieces += found or []
    if len(plain) == len(sp.Add.make_args(expr)):
        return None
    axes = tuple(lowering.axes[index] for index in indices)
    base = lowering.grid(sp.Add(*plain, *(value for box, value in pieces if not box)))
    patches = [_patch(lowering, indices, box, value) for box, value in pieces if box]
    if not patches:
        return base
    shape = [axis.length for axis in axes]
    return Grid(arrays.overlay(shape, floating(aligned(base, axes)), patches, is_full=base.axes == axes), axes)


def _pieces(lowering: Lowerer, term: Expr) -> list[tuple[Box, Expr]] | None:
    """A factor that varies stays outside: where it has no value, the product must have none."""
    moving = [factor for factor in sp.Mul.make_args(term) if not lowering.is_invariant(factor)]
    choice = moving[0] if len(moving) == 1 else None
    if not isinstance(choice, Where):
        return None
    weight = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if factor is not choice))
    condition, then, otherwise = choice.args
    for test, inside, outside in ((condition, then, otherwise), (sp.Not(condition).to_nnf(), otherwise, then)):
        box, rest = _box(lowering, test)
        if rest != test:
            pieces = [(box, Where(rest, inside, outside)), *((other, outside) for other in _around(lowering, box))]
            return [inner for each, value in pieces for inner in _within(lowering, each, weight * value)]
    return None


def _within(lowering: Lowerer, box: Box, value: Expr) -> Iterator[tuple[Box, Expr]]:
    """A choice inside a choice gives smaller boxes of the same array."""
    if value == 0 or _is_empty(box):
        return
    pieces = _pieces(lowering, value)
    for inner, part in [({}, value)] if pieces is None else pieces:
        both = {**box, **{index: meet(box.get(index, ends), ends) for index, ends in inner.items()}}
        yield from [] if _is_empty(both) else [(both, part)]


def _box(lowering: Lowerer, test: Expr) -> tuple[Box, Expr]:
    """Where the tests of single indices hold, and the other tests."""
    box, rest = dict[Expr, Range](), []
    for part in sp.And.make_args(test):
        indices = lowering.indices_in(part)
        if len(indices) == 1 and lowering.is_invariant(part) and (ends := range_of(part, indices[0])):
            box[indices[0]] = meet(box.get(indices[0], _whole(lowering, indices[0])), ends)
        else:
            rest.append(part)
    return {index: ends for index, ends in box.items() if ends != _whole(lowering, index)}, sp.And(*rest)


def _whole(lowering: Lowerer, index: Expr) -> Range:
    return lowering.axes[index].first, lowering.axes[index].last


def _around(lowering: Lowerer, box: Box) -> Iterator[Box]:
    """Boxes that cover the rest, without overlap, also if the box is empty."""
    inner: dict[Expr, Range] = {}
    for index, (first, last) in box.items():
        whole = _whole(lowering, index)
        yield {**inner, index: meet(whole, (-sp.oo, first - 1))}
        yield {**inner, index: meet(whole, (_pick(Larger, last + 1, first), sp.oo))}
        inner[index] = first, last


def _is_empty(box: Box) -> bool:
    return any((last - first).is_negative for first, last in box.values())


def _patch(lowering: Lowerer, indices: Sequence[Expr], box: Box, value: Expr) -> Patch[Operand]:
    ranges = [box.get(index, _whole(lowering, index)) for index in indices]
    own = [lowering.open_axis(first, last - first + 1) for first, last in ranges]
    axes, sign = [lowering.axes[index] for index in own], -1 if _is_negated(value) else 1
    part = lowering.grid(instantiate(sign * value, dict(zip(indices, own, strict=True))))
    starts = [
        lowering.integer(axis.first - lowering.axes[index].first) for index, axis in zip(indices, axes, strict=True)
    ]
    stops = [
        lowering.integer(axis.last - lowering.axes[index].first + 1)
        if axis.count.is_nonnegative
        else emit("add", start, axis.length)
        for index, axis, start in zip(indices, axes, starts, strict=True)
    ]
    return Patch(sign, floating(aligned(part, axes)), starts, stops)


def _is_negated(value: Expr) -> bool:
    return bool(value.as_coeff_Mul()[0].is_negative)
