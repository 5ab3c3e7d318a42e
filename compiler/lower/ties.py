"""Sums in which an equation picks out the terms, at a cost in proportion to those terms.

Such a *tie* comes from a filter (`if tail[a] == v`), from the gradient of a gather, or from a sparse matrix, whose
entry (i, j) is the sum of its nonzeros e with rows[e] == i and columns[e] == j. A tie that can be solved for the
sum's index removes the sum. One between a *key* along the sum and a *probe* along the open axes makes it a product
with a sparse matrix, which is built when the parameters are bound.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import emit, external, labelled
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.lower.grid import MOST_AXES, Grid, Lowerer, fold, over
from hadvi.compiler.lower.regions import linear_tests, meet, range_of
from hadvi.compiler.lower.subscripts import subscripted
from hadvi.compiler.lower.triplets import Triplets
from hadvi.dsl.faults import Loop
from hadvi.dsl.tensor import flat_place
from hadvi.dsl.terms import (
    Apply,
    Delta,
    Entry,
    Expr,
    Grouped,
    Quotient,
    Total,
    Where,
    depends,
    fresh_index,
    instantiate,
    nested_total,
)
from hadvi.runtime import sparse


@dataclasses.dataclass(frozen=True)
class Nest:
    """The sum over the loops of the product of the factors, where all the tests hold."""

    loops: tuple[Loop, ...]
    factors: tuple[Expr, ...] = ()
    tests: tuple[Expr, ...] = ()
    solved: tuple[Loop, ...] = ()  # the loops that are gone, each with the value of its index in place of the index

    @property
    def indices(self) -> list[Expr]:
        return [loop[0] for loop in self.loops]

    @property
    def body(self) -> Expr:
        return Where(sp.And(*self.tests), sp.Mul(*self.factors), sp.S.Zero)

    @property
    def expr(self) -> Expr:
        return nested_total(self.body, self.loops)

    def times(self, term: Expr) -> "Nest":
        nest = self
        for factor in sp.Mul.make_args(term):
            if isinstance(factor, Delta):
                nest = nest.where(sp.Eq(*factor.args, evaluate=False))
            elif isinstance(factor, Where) and factor.args[2] == 0:
                nest = nest.where(*sp.And.make_args(factor.args[0])).times(factor.args[1])
            elif isinstance(factor, Grouped) and factor.args[0].is_Mul:
                nest = nest.times(factor.args[0])
            else:
                nest = dataclasses.replace(nest, factors=(*nest.factors, factor))
        return nest

    def where(self, *tests: Expr) -> "Nest":
        return dataclasses.replace(self, tests=(*self.tests, *tests))

    def without(self, part: Expr) -> "Nest":
        """One of its factors or tests."""
        factors, tests = list(self.factors), [test for test in self.tests if test != part]
        if part in factors:
            factors.remove(part)
        return dataclasses.replace(self, factors=tuple(factors), tests=tuple(tests))

    def at(self, values: Mapping[Expr, Expr]) -> "Nest":
        empty = Nest(self.loops, (), tuple(instantiate(test, values) for test in self.tests), self.solved)
        return functools.reduce(Nest.times, (instantiate(factor, values) for factor in self.factors), empty)


@dataclasses.dataclass(frozen=True)
class _Tie:
    key: Expr
    probe: Expr


class Ties:
    def __init__(self, lowering: Lowerer) -> None:
        self.lowering = lowering

    def sum(self, body: Expr, loop: Loop) -> Grid | None:
        """None if it has no tie."""
        nest = Nest((loop,)).times(body)
        return (self._lowered(nest) if self._has_structure(body) else None) or self._narrowed(nest)

    def _narrowed(self, nest: Nest) -> Grid | None:
        """An inequality with an open index as an end of the sum, as in a window or the gradient of a running sum."""
        lowering, ((index, *ends),) = self.lowering, nest.loops
        narrow, rest = (ends[0], ends[1]), nest
        for test in (test for test in nest.tests if lowering.indices_in(test) and lowering.is_invariant(test)):
            if isinstance(test, sp.Ne) and _solution(test, index) is not None and self._is_alone(nest.without(test)):
                sides = (nest.without(test).where(side(*test.args)) for side in (sp.Lt, sp.Gt))
                return fold("add", [lowering.grid(side.expr) for side in sides])
            found = [range_of(part, index) for part in linear_tests(test)]
            narrow = functools.reduce(meet, filter(None, found), narrow)
            rest = rest.without(test) if all(found) else rest
        is_window = all(map(lowering.indices_in, narrow))
        if list(narrow) == ends or not (is_window or self._is_alone(rest)):
            return None
        rest = dataclasses.replace(rest, loops=((index, *narrow),))
        # The other factors stay behind a test that the sum has terms, since they may have no value if it has none.
        has_others = any(not depends(factor, [index]) and not factor.is_number for factor in rest.factors)
        return lowering.grid(
            _summed_inside(rest.where(narrow[0] <= narrow[1]) if has_others else rest, sp.Tuple()).body
        )

    def _is_alone(self, nest: Nest) -> bool:
        """Whether what varies along the sum is the same for every value of the open indices."""
        inside = sp.Tuple(*(part for part in (*nest.factors, *nest.tests) if depends(part, nest.indices)))
        return not self.lowering.indices_in(inside) and not inside.has(Apply)

    def entry(self, entry: Entry) -> Grid:
        """Of a sparse matrix."""
        nest = self._over_nonzeros(Nest((), (entry,)), entry)
        return self._scattered(nest) or self.lowering.grid(nest.expr)

    def _is_sparse(self, expr: Expr) -> bool:
        binding = self.lowering.bindings.get(expr.args[0]) if isinstance(expr, Entry) else None
        return binding is not None and isinstance(binding.value, Triplets)

    def _has_structure(self, expr: Expr) -> bool:
        has_tie = any(map(self.lowering.is_invariant, expr.atoms(Delta, sp.Eq)))
        return has_tie or any(map(self._is_sparse, expr.atoms(Entry)))

    def _lowered(self, nest: Nest) -> Grid | None:
        start = nest
        if (entry := self._sparse_factor(nest)) is not None:
            nest = self._over_nonzeros(nest, entry)
        while (fewer := self._solved(nest)) is not None:
            nest = fewer
        if scattered := self._scattered(nest):
            return scattered
        return self.lowering.grid(nest.expr) if nest is not start else self._rearranged(nest)

    def _sparse_factor(self, nest: Nest) -> Entry | None:
        """An entry of a sparse matrix along the sum, at whose zeros the term is 0. Those with open axes come first."""
        entries = (e for e in _outside_sums(nest.body) if self._is_sparse(e) and depends(e, nest.indices))
        ordered = sorted(set(entries), key=lambda e: (not self.lowering.indices_in(e), sp.default_sort_key(e)))
        direct = (entry for entry in ordered if all(_removes_a_loop(index, nest) for index in entry.args[1:]))
        return next((entry for entry in direct if _replaced(nest.body, entry, sp.S.Zero) == 0), None)

    def _over_nonzeros(self, nest: Nest, entry: Entry) -> Nest:
        lowering, (name, i, j), nonzero = self.lowering, entry.args, fresh_index()
        triplets, width = lowering.bindings[name].value, lowering.bindings[name].shape[1]
        count = lowering.bind(triplets.values.length)
        row, column, value = (
            Entry(lowering.bind(vector, (count,)), nonzero)
            for vector in (triplets.rows, triplets.columns, triplets.values)
        )
        pairs = [(i, Quotient(row, sp.S.One)), (j, Quotient(column, sp.S.One))]
        if not nest.loops and set(lowering.indices_in(i)) & set(lowering.indices_in(j)):  # one search finds both
            pairs = [(i * width + j, row * width + column)]
        equations = tuple(sp.Eq(*pair, evaluate=False) for pair in pairs)
        tests = (*equations, *(_replaced(test, entry, value) for test in nest.tests))
        factors = (_replaced(factor, entry, value) for factor in nest.factors)
        return functools.reduce(Nest.times, factors, Nest(((nonzero, sp.S.One, count), *nest.loops), (), tests))

    def _solved(self, nest: Nest) -> Nest | None:
        """With one loop less, if a tie gives its index."""
        for test in self._equations(nest):
            for index, first, last in nest.loops:
                if (value := _solution(test, index)) is not None:
                    place, loops = Quotient(value, sp.S.One), tuple(loop for loop in nest.loops if loop[0] != index)
                    rest = (
                        nest.without(test).at({index: place}).where(sp.Eq(place, value), place >= first, place <= last)
                    )
                    return dataclasses.replace(rest, loops=loops, solved=(*nest.solved, (place, first, last)))
        return None

    def _equations(self, nest: Nest) -> list[Expr]:
        return [test for test in nest.tests if isinstance(test, sp.Eq) and self.lowering.is_invariant(test)]

    def _rearranged(self, nest: Nest) -> Grid | None:
        """Bring out the ties in a factor that would otherwise be a dense table over the sum and the open axes."""
        for test in nest.tests:
            if isinstance(test, sp.Or) and self.lowering.indices_in(test) and all(map(self._has_structure, test.args)):
                rest, others = nest.without(test), sp.Or(*test.args[1:])
                first, second = sp.And.make_args(test.args[0]), (sp.Not(test.args[0]), *sp.And.make_args(others))
                return self._added([rest.where(*first), rest.where(*second)])
        for factor in nest.factors:
            if not (depends(factor, nest.indices) and self.lowering.indices_in(factor) and self._has_structure(factor)):
                continue
            inner, rest = factor.args[0] if isinstance(factor, Grouped) else factor, nest.without(factor)
            if isinstance(inner, Total) and not depends(
                sp.Tuple(*inner.args[2:]), [*nest.indices, *self.lowering.axes]
            ):
                body, index = inner.opened()
                return self._lowered(
                    dataclasses.replace(rest, loops=(*rest.loops, (index, *inner.args[2:]))).times(body)
                )
            if isinstance(inner, Where) and not self._is_dense(inner, nest):
                test, then, otherwise = inner.args
                parts = [rest.where(test).times(then), rest.where(sp.Not(test)).times(otherwise)]
            elif inner.is_Add:
                parts = [rest.times(term) for term in inner.args]
            else:
                continue
            return self._added(parts)
        return None

    def _is_dense(self, expr: Expr, nest: Nest) -> bool:
        """Whether a table remains beside the ties. It is then best kept whole, for one product with a matrix."""
        if not self._has_structure(expr):
            return any(
                depends(part, nest.indices) and self.lowering.indices_in(part) for part in sp.Mul.make_args(expr)
            )
        if not isinstance(expr, Where):
            return False
        test, then, otherwise = expr.args
        return self._is_dense(otherwise, nest) or (not self._has_structure(test) and self._is_dense(then, nest))

    def _added(self, parts: Sequence[Nest]) -> Grid:
        return fold("add", [self._lowered(part) or self.lowering.grid(part.expr) for part in parts])

    def _ties(self, nest: Nest) -> tuple[Nest, list[_Tie]]:
        """The ties between the loops and the open axes; and the rest, with each key in place of its probe."""
        lowering, ties = self.lowering, list[_Tie]()
        while True:
            found = ((test, self._tie(nest, test)) for test in self._equations(nest))
            test, tie = next(((test, tie) for test, tie in found if tie), (None, None))
            if tie is None:
                return nest, ties
            ties.append(tie)
            nest = nest.without(test)
            if tie.probe in lowering.axes:
                nest = nest.at({tie.probe: Quotient(tie.key, sp.S.One)})
            else:
                tests, factors = (
                    tuple(_replaced(p, tie.probe, tie.key) for p in parts) for parts in (nest.tests, nest.factors)
                )
                nest = dataclasses.replace(nest, tests=tests, factors=factors)

    def _tie(self, nest: Nest, test: Expr) -> _Tie | None:
        outer = self.lowering.indices_in(test)
        if not outer or not depends(test, nest.indices):
            return None
        if len(outer) == 1 and (key := _solution(test, outer[0])) is not None:
            return _Tie(key, outer[0])
        for key, probe in (test.args, test.args[::-1]):
            if not depends(key, outer) and not depends(probe, nest.indices):
                return _Tie(key, probe)
        return None

    def _scattered(self, nest: Nest) -> Grid | None:
        lowering, written, (nest, ties) = self.lowering, nest, self._ties(nest)
        if not ties:
            return None
        searched = lowering.indices_in(sp.Tuple(*(tie.probe for tie in ties if tie.probe not in lowering.axes)))
        if depends(nest.body, searched):
            return self._factored(written, searched)
        nest = _summed_inside(nest, sp.Tuple(*(tie.key for tie in ties)))
        others = lowering.indices_in(nest.body)
        if len(others) + max(len(ties), len(nest.loops)) > MOST_AXES:
            return None
        for index, first, last in nest.loops:
            lowering.open_axis(first, last - first + 1, index)
        bins, counts, places = zip(*(self._bins(nest, tie) for tie in ties), strict=True)
        if ties[1:]:  # each must be in its own range before they are joined
            nest = nest.where(*map(_is_within, bins, counts))
        sums = self._product(nest, flat_place(bins, counts), sp.Mul(*counts), others)
        axes = [lowering.axes[index] for index in others]
        lengths = [*map(lowering.integer, counts), *(axis.length for axis in axes)]
        table = sums if sums.rank == len(lengths) else arrays.reshaped(sums, lengths)
        places += tuple(axis.place_of(index) for index, axis in zip(others, axes, strict=True))
        return subscripted(lowering, table, (*counts, *(axis.count for axis in axes)), places)

    def _factored(self, nest: Nest, searched: Sequence[Expr]) -> Grid | None:
        """What varies with a probe's own axes must stand outside the sum, where it counts only if there are terms."""
        outside = [p for p in (*nest.factors, *nest.tests) if depends(p, searched) and not depends(p, nest.indices)]
        if not outside:
            return None
        inner = functools.reduce(Nest.without, outside, nest)
        matches = Nest(nest.loops, (), tuple(self._equations(inner)))
        tests, factors = ([part for part in outside if (part in nest.tests) == is_test] for is_test in (True, False))
        return self.lowering.grid(Where(sp.And(matches.expr > 0, *tests), sp.Mul(*factors, inner.expr), sp.S.Zero))

    def _bins(self, nest: Nest, tie: _Tie) -> tuple[Expr, Expr, Expr]:
        """Where each term goes, the number of places, and where each entry of the result is found."""
        lowering = self.lowering
        if axis := lowering.axes.get(tie.probe):
            count = axis.count if axis.count.is_nonnegative else lowering.bind(axis.length)
            return axis.place_of(tie.key), count, axis.place_of(tie.probe)
        outer = lowering.indices_in(tie.probe)

        def match() -> tuple[Value, Value, Value]:
            keys, probes = self._flat(tie.key, nest.indices), over(lowering, tie.probe, outer)
            found: tuple[Value, Value, Value] = external(sparse.matched, keys, probes, like=(keys, probes, 0))
            return found

        keys, probes, count = lowering.once(sp.Tuple(tie.key, tie.probe, *nest.indices), match)
        return self._entry_of(keys, nest.indices, flat=True), lowering.bind(count), self._entry_of(probes, outer)

    def _entry_of(self, values: Value, indices: Sequence[Expr], flat: bool = False) -> Expr:
        axes = [self.lowering.axes[index] for index in indices]
        shape = tuple(axis.count for axis in axes)
        places = [axis.place_of(index) for index, axis in zip(indices, axes, strict=True)]
        if flat:
            shape, places = (sp.Mul(*shape),), [flat_place(places, shape)]
        return Entry(self.lowering.bind(values, shape), *places)

    def _flat(self, expr: Expr, *groups: Sequence[Expr]) -> Value:
        """An array with one axis for each group of open axes."""
        groups = tuple(filter(None, groups))
        values = over(self.lowering, expr, [index for group in groups for index in group])
        return values if values.rank == len(groups) else arrays.reshaped(values, list(map(self._count, groups)))

    def _count(self, indices: Sequence[Expr]) -> Staged:
        lengths = (self.lowering.axes[index].length for index in indices)
        return self.lowering.once(sp.Tuple(*indices), lambda: functools.reduce(functools.partial(emit, "mul"), lengths))

    def _product(self, nest: Nest, rows: Expr, height: Expr, others: Sequence[Expr]) -> Value:
        """What is known before the solve goes into the matrix. The rest is the vector that it multiplies."""
        lowering = self.lowering

        def split(parts: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
            known = [part for part in parts if lowering.is_invariant(part) and not depends(part, others)]
            return known, [part for part in parts if part not in known]

        (weights, factors), (filters, tests) = split(nest.factors), split(nest.tests)
        if tests:  # a weight may have no value where they fail
            weights, factors = [], list(nest.factors)
        term, columns, along = self._by_columns(nest, Where(sp.And(*tests), sp.Mul(*factors), sp.S.Zero))
        kept = Where(sp.And(*filters), rows, sp.S.Zero)

        def build() -> Value:
            count = self._count(nest.indices)
            places = arrays.counting(1, count) if columns is None else self._flat(columns, nest.indices)
            entries = self._flat(kept, nest.indices), places, self._flat(sp.Mul(*weights), nest.indices)
            lengths = lowering.integer(height), self._count(along)
            built: Value = external(sparse.SparseMap, *entries, *lengths, like=arrays.array())
            return labelled("matrix", built)

        matrix = lowering.once(sp.Tuple(kept, height, columns or 0, *weights, *nest.indices, *along), build)
        values = self._flat(term, along, others)
        product: Value = external(
            sparse.sparse_product, matrix, values, like=arrays.array(values.rank, lowering.integer(height))
        )
        return product

    def _by_columns(self, nest: Nest, term: Expr) -> tuple[Expr, Expr | None, Sequence[Expr]]:
        """If the term is a function of one gathered index, the matrix gathers too: the term in a new axis, the
        column of each entry, and that axis. Otherwise each entry has a column of its own."""
        candidates = list(nest.solved)
        if (
            isinstance(term, Entry)
            and term.args[0].is_Symbol
            and len(term.args) == 2
            and term.args[1] not in nest.indices
        ):
            candidates.append((term.args[1], sp.S.One, self.lowering.bindings[term.args[0]].shape[0]))
        for place, first, last in candidates:
            index = fresh_index()
            function = _replaced(term, place, index)
            is_own = not set(self.lowering.indices_in(place)) - set(nest.indices) and self.lowering.is_invariant(place)
            if is_own and depends(function, [index]) and not depends(function, nest.indices):
                return function, place - first + 1, [self.lowering.open_axis(first, last - first + 1, index)]
        return term, None, nest.indices


def _solution(equation: Expr, index: Expr) -> Expr | None:
    gap = equation.lhs - equation.rhs
    slope = gap.coeff(index)
    rest = gap - slope * index
    return -slope * rest if slope in (1, -1) and not depends(rest, [index]) else None


def _removes_a_loop(index: Expr, nest: Nest) -> bool:
    """Whether a tie for this index of a sparse matrix can be solved, if it involves the loops at all."""
    equation = sp.Eq(index, sp.Dummy(), evaluate=False)
    return not depends(index, nest.indices) or any(_solution(equation, own) is not None for own in nest.indices)


def _summed_inside(nest: Nest, keys: Expr) -> Nest:
    """The loops that no key depends on become ordinary sums in the term."""
    inner = tuple(loop for loop in nest.loops if not depends(keys, loop[:1]))
    if not inner:
        return nest
    indices, loops = [loop[0] for loop in inner], tuple(loop for loop in nest.loops if loop not in inner)
    own, tests = ([test for test in nest.tests if depends(test, indices) == inside] for inside in (True, False))
    factors = [factor for factor in nest.factors if depends(factor, indices)]
    outside = (factor for factor in nest.factors if not depends(factor, indices))
    return Nest(loops, (*outside, Nest(inner, tuple(factors), tuple(own)).expr), tuple(tests), nest.solved)


def _is_within(place: Expr, count: Expr) -> Expr:
    return sp.And(place >= 1, place <= count, sp.Eq(place, Quotient(place, sp.S.One)))


def _outside_sums(expr: Expr) -> Iterator[Entry]:
    if isinstance(expr, Entry):
        yield expr
    elif not isinstance(expr, Total):
        for arg in expr.args:
            yield from _outside_sums(arg)


def _replaced(expr: Expr, old: Expr, new: Expr) -> Expr:
    mark = sp.Dummy(real=True)
    return instantiate(expr.xreplace({old: mark}), {mark: new})
