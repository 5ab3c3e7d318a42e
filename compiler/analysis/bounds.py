"""Finds the constraints on single coordinates, and gathers them into a lower and an upper bound for each block."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.analysis.pieces import Bounds, Limit
from hadvi.compiler.geometry.blocks import Block, Geometry
from hadvi.dsl import tensor
from hadvi.dsl.forms import separate
from hadvi.dsl.source import Span
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Apply, Entry, Expr, Extremum, Larger, Smaller, Where, depends, instantiate

# Each bound on a part of a long vector nests its formula one level deeper. A proof reads the formula, so it keeps
# more of them; beyond that they are rows. A solver has the rest written into an array.
_MOST_NESTED = {False: 24, True: 4}


class BoundFinder:
    def __init__(self, geometry: Geometry, for_solver: bool) -> None:
        self.geometry, self.for_solver = geometry, for_solver
        self._bounds: dict[Block, Bounds] = {}
        self._nested: Counter[Block] = Counter()
        self._scattered: dict[Block, list[Limit]] = defaultdict(list)

    def add(self, excess: Tensor, equality: bool, span: Span) -> Limit | None:
        """Record a bound on coordinates. It is given back if it says all that the constraint does."""
        limit = self._limit(excess, equality)
        if limit is None:
            return None
        block, first = limit.block, instantiate(limit.place, {AXES[0]: 1})
        is_run = limit.test == sp.true and (limit.count == 1 or not depends(limit.place - AXES[0], AXES))
        is_whole = is_run and first == 1 and limit.count == block.coordinates.shape[0]
        is_shallow = tensor.is_small(block.shape[0]) or self._nested[block] < _MOST_NESTED[self.for_solver]
        if is_whole or (is_run and is_shallow):
            self._nested[block] += not is_whole
            self._tighten(limit, first, is_whole, span)
        elif self.for_solver and block.chart.interval and not block.unrolled:
            self._scattered[block].append(limit)
            self._bounds.setdefault(block, _unbounded(block, span))
        else:
            return None
        return limit if block.chart.interval else None

    def result(self) -> dict[Block, Bounds]:
        bounds = dict(self._bounds)
        for block, limits in self._scattered.items():
            old = bounds[block]
            bounds[block] = Bounds(_with_scattered(old.low, limits, -1), _with_scattered(old.high, limits, 1), old.span)
        return bounds

    def _limit(self, excess: Tensor, equality: bool) -> Limit | None:
        problem, test, body = self.geometry.problem, sp.true, excess.body
        if isinstance(body, Where) and body.args[2] == 0 and not depends(body.args[0], problem.unknowns):
            test, body = body.args[:2]
        weight, core, offset = separate(body, problem.unknowns)
        on_manifold = any(call.name.startswith("block_") for call in offset.atoms(Apply))
        if on_manifold or not (weight.is_positive or weight.is_negative):
            return None
        for block in self.geometry.blocks:
            kind = problem.factors[block.factor].kind
            if kind not in ("spd", "hyperboloid") and (place := _place(core, block, excess.shape[0])) is not None:
                return Limit(block, excess.shape[0], place, weight, offset, test, equality)
        return None

    def _tighten(self, limit: Limit, first: Expr, is_whole: bool, span: Span) -> None:
        last = instantiate(limit.place, {AXES[0]: limit.count})
        covered = sp.true if is_whole else sp.And(AXES[0] >= first, AXES[0] <= last)
        value = instantiate(-limit.offset / limit.weight, {AXES[0]: AXES[0] - first + 1})
        old, at = self._bounds.get(limit.block, _unbounded(limit.block, span)), first if first == last else AXES[0]
        low = _tightened(Larger, old.low, covered, value, at) if _bounds_side(limit, -1) else old.low
        high = _tightened(Smaller, old.high, covered, value, at) if _bounds_side(limit, 1) else old.high
        self._bounds[limit.block] = Bounds(low, high, span)


def _unbounded(block: Block, span: Span) -> Bounds:
    shape = block.coordinates.shape
    return Bounds(Tensor(-sp.oo, shape), Tensor(sp.oo, shape), span)


def _bounds_side(limit: Limit, side: int) -> bool:
    """-1 stands for the lower side, and 1 for the upper."""
    return limit.equality or bool((side * limit.weight).is_positive)


def _place(core: Expr, block: Block, count: Expr) -> Expr | None:
    """Which of the block's coordinates an expression is."""
    if block.positions is not None or not isinstance(block.coordinates.body, Entry):
        entries = block.coordinates.entries()
        return sp.Integer(entries.index(core) + 1) if core in entries and count == 1 else None
    return core.args[1] if isinstance(core, Entry) and core.args[0] == block.coordinates.body.args[0] else None


def _tightened(pick: type[Extremum], old: Tensor, covered: Expr, value: Expr, at: Expr) -> Tensor:
    """`at` is the place that is covered, if it is one. The old formula then need not stand twice in the new."""
    before = old.at(at)
    new = Tensor(Where(covered, value if before.is_infinite else pick(before, value), old.body), old.shape)
    if not tensor.is_small(old.shape[0]):
        return new
    return tensor.vector(
        entry.args[1] if isinstance(entry, pick) and entry.args[0].is_infinite else entry for entry in new.entries()
    )


def _with_scattered(old: Tensor, limits: Sequence[Limit], side: int) -> Tensor:
    own = [limit for limit in limits if _bounds_side(limit, side)]
    if not own:
        return old
    places = tensor.concatenate([Tensor(limit.place, (limit.count,)) for limit in own])
    values = [Tensor(Where(each.test, side * each.offset / each.weight, -sp.oo), (each.count,)) for each in own]
    greatest = tensor.apply("greatest_at", old.shape, places, tensor.concatenate(values), old.map(lambda e: -side * e))
    return greatest.map(lambda entry: -side * entry)
