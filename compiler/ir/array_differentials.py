"""The differentials of the operations that rearrange arrays, or sum over them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, external
from hadvi.compiler.ir.differentials import (
    Dense,
    Diagonal,
    Differential,
    Entries,
    Gather,
    Placed,
    Run,
    added,
    count_of,
    finite,
    flat,
    lifted,
    lowered,
    numbered,
    of_placed,
    of_terms,
    picked,
    placed,
    relocated,
    spread,
)
from hadvi.compiler.ir.nodes import Assign, Staged, Value, rank_of
from hadvi.runtime import arrays as runtime
from hadvi.runtime import places


class NoPattern(Exception):
    """The function has a part whose derivative is not known entry by entry."""


class Moving(NamedTuple):
    value: Staged
    differential: Differential

    def times(self, factor: Staged) -> "Moving":
        return Moving(self.value, {source: weight * factor for source, weight in self.differential.items()})

    def has(self, *kinds: type) -> bool:
        return any(isinstance(source, kinds) for source in self.differential)


class ArrayRules:
    def __init__(self, system: Value) -> None:
        self.system = system
        self.matrix_products: list[object] = []  # the multiplications in each, as every one of them is an entry

    def apply(
        self, op: str, statement: Assign, args: Sequence[Moving], results: Sequence[Value], again: Callable[..., Staged]
    ) -> list[Differential]:
        """`again` repeats the operation on other arguments."""
        first, result, rest = args[0], results[0], [arg.value for arg in args[1:]]

        def alike(part: Staged) -> Staged:
            return again(spread(part, first.value), *rest)[0] if rank_of(part) else part

        match op:
            case "unstack":
                return [self._sliced(first, place, _item(place)) for place in range(len(results))]
            case "shifted" | "subscript" if first.value.rank == 1:
                return [self._sliced(first, rest[0], alike)]
            case "subscript" | "taken":
                return [_rearranged(self.gathered(first), alike)]
            case "reshape":
                return [_rearranged(first.differential, alike)]
            case "expand":
                return [_rearranged(self.gathered(first), alike)]
            case "full":
                return [self.gathered(first)]
            case "transpose":
                return [self._transposed(first, statement.detail, result, alike)]
            case "stack" | "concatenate" if not statement.detail:
                return [self._joined(args)]
            case "overlay":
                return [self._overlaid(statement, args, result)]
            case "dot":
                return [added(*(self._summed(a, None, result, b.value) for a, b in (args, args[::-1])))]
            case "reduce":
                kind, axis = statement.detail
                return [self._reduced(first, kind, axis, result)]
            case "matmul":
                self.matrix_products += [statement.detail] * (result.rank == 2)
                return [self._product(first, args[1], result)]
            case "sparse_product":
                return [self._sparse_product(first.value, args[1], result)]
        raise NoPattern

    def lifted(self, moving: Moving) -> Run:
        if not isinstance(moving.value, Value):
            return lifted(self.system, moving.differential, moving.value)
        return current().memo((self, moving.value), lambda: lifted(self.system, moving.differential, moving.value))

    def _without(self, moving: Moving, *kinds: type) -> Moving:
        """If it has a source of these kinds, it is lifted. Numbers that are functions of one sum share its lift."""
        sources = [source for source in moving.differential if isinstance(source, kinds)]
        if len(sources) == 1 and not rank_of(moving.value):
            run = current().memo((self, sources[0]), lambda: lifted(self.system, {sources[0]: 1.0}, moving.value))
            terms = moving.differential.items()
            return Moving(moving.value, of_terms((run if s is sources[0] else s, w) for s, w in terms))
        return Moving(moving.value, {self.lifted(moving): 1.0}) if sources else moving

    def gathered(self, moving: Moving) -> Differential:
        """With no source but a `Gather`."""
        terms = self._without(moving, Diagonal, Entries, Dense).differential.items()
        return of_terms((Gather(numbered(s.start, moving.value)) if isinstance(s, Run) else s, w) for s, w in terms)

    def _sliced(self, vector: Moving, start: Staged, alike: Callable[[Staged], Staged]) -> Differential:
        terms = _rearranged(self._without(vector, Diagonal, Entries, Dense).differential, alike).items()
        return of_terms((Run(s.start + start) if isinstance(s, Run) else s, w) for s, w in terms)

    def _sent(self, moving: Moving, rows: Staged) -> list[Placed]:
        """Each entry's differential goes to the row that `rows` gives for it. That broadcasts to the value."""
        moving = self._without(moving, Dense)
        families: list[Placed] = []
        for source, weight in moving.differential.items():
            if isinstance(source, Run | Gather):
                columns = numbered(source.start, moving.value) if isinstance(source, Run) else source.columns
                families.append(Entries(rows, spread_out(columns, moving.value), weight))
            else:
                (family,) = placed({source: weight}, moving.value)
                assert not isinstance(family, Dense)
                families.append(relocated(family, flat(rows, moving.value) if rank_of(rows) else rows))
        return families

    def _transposed(
        self, moving: Moving, order: Sequence[int], result: Value, alike: Callable[[Staged], Staged]
    ) -> Differential:
        if not moving.has(Diagonal, Entries):
            return _rearranged(self.gathered(moving), alike)
        back = [order.index(axis) for axis in range(len(order))]
        return of_placed(self._sent(moving, arrays.transposed(numbered(0, result), back)))

    def _joined(self, parts: Sequence[Moving]) -> Differential:
        families, row = list[Placed](), 0
        for part in parts:
            families += (lowered(family, row) for family in placed(part.differential, part.value))
            row = row + count_of(part.value)
        return of_placed(families)

    def _overlaid(self, statement: Assign, args: Sequence[Moving], result: Value) -> Differential:
        base, _, patches = arrays.overlay_arguments(statement, args)
        families: list[Placed] = []
        for sign, part, starts, stops in (patch for patch in patches if patch.part.differential):
            if rank_of(part.value) == result.rank == 1:
                families += (
                    lowered(f, starts[0].value) for f in placed(part.times(float(sign)).differential, part.value)
                )
                continue
            box = [(start.value, stop.value) for start, stop in zip(starts, stops, strict=True)]
            own = part if rank_of(part.value) == result.rank else Moving(part.value, self.gathered(part))
            found = self._sent(own, arrays.subscript(numbered(0, result), box))
            families += (dataclasses.replace(f, values=sign * f.values) for f in found if isinstance(f, Entries))
        return added(base.differential if statement.detail[0] else self.gathered(base), of_placed(families))

    def _reduced(self, moving: Moving, op: str, axis: int | None, result: Value) -> Differential:
        values = moving.value
        if op in ("max", "min"):  # entries that tie share the slope
            hits = emit("float", emit("eq", values, _along(result, axis)))
            return self._summed(moving, axis, result, hits / _along(arrays.reduced("sum", hits, axis), axis))
        if op == "prod":
            if (axis or 0) != values.rank - 1:
                raise NoPattern
            return self._summed(moving, axis, result, external(runtime.other_products, values, like=values))
        return self._summed(moving, axis, result)

    def _summed(self, moving: Moving, axis: int | None, result: Value, factor: Staged = 1.0) -> Differential:
        moving = self._without(moving, Dense).times(factor)
        if axis is not None:
            return of_placed(self._sent(moving, _along(numbered(0, result), axis)))
        runs = {source: weight for source, weight in moving.differential.items() if isinstance(source, Run)}
        others = {source: weight for source, weight in moving.differential.items() if source not in runs}
        rows = [_as_row(run, weight, moving.value) for run, weight in runs.items()]
        return of_placed([*rows, *self._sent(Moving(moving.value, others), 0)])

    def _product(self, left: Moving, right: Moving, result: Value) -> Differential:
        has_matrices = left.value.rank == right.value.rank == 2
        # The axes of the rows, the sum and the columns; a vector lacks one.
        kept = [True] * 3 if has_matrices else [left.value.rank == 2, True, right.value.rank == 2]
        on_left, on_right, on_result = (
            [is_present for is_present, is_kept in zip(axes, kept, strict=True) if is_kept]
            for axes in ([True, True, False], [False, True, True], [True, False, True])
        )
        families: list[Placed] = []
        for own, own_axes, other, other_axes in ((left, on_left, right, on_right), (right, on_right, left, on_left)):
            if own.value.rank == 1:
                families += self._blocks(own, other.value, own is left, result)
                continue
            for source, weight in self.gathered(own).items():
                assert isinstance(source, Gather)
                columns, weight = (_among(part, own.value, own_axes) for part in (source.columns, weight))
                rows = arrays.expanded(numbered(0, result), on_result)
                families.append(Entries(rows, columns, weight * arrays.expanded(other.value, other_axes)))
        return of_placed(families)

    def _blocks(self, vector: Moving, matrix: Value, is_transposed: bool, result: Value) -> list[Placed]:
        if matrix.source and matrix.source.op == "transpose" and isinstance(matrix.source.args[0], Value):
            matrix, is_transposed = matrix.source.args[0], not is_transposed
        blocks: list[Placed] = []
        for run, weight in self._without(vector, Gather, Diagonal, Entries, Dense).differential.items():
            assert isinstance(run, Run)
            factor, scaled = weight, matrix
            if rank_of(weight):
                scale = finite(weight)
                factor, scaled = 1.0, matrix * (arrays.expanded(scale, [True, False]) if is_transposed else scale)
            blocks.append(Dense(0, run.start, factor, scaled, is_transposed, count_of(result)))
        return blocks

    def _sparse_product(self, matrix: Value, values: Moving, result: Value) -> Differential:
        rows, columns, entries = external(places.sparse_entries, matrix, like=(arrays.array(),) * 3)
        axis, families = -values.value.rank, list[Placed]()
        if result.rank == 2:
            rows, entries = picked(numbered(0, result), rows, axis), arrays.expanded(entries, [True, False])
        for source, weight in self.gathered(values).items():
            assert isinstance(source, Gather)
            places_, weights = (picked(spread(part, values.value), columns, axis) for part in (source.columns, weight))
            families.append(Entries(rows, places_, entries * weights))
        return of_placed(families)


def spread_out(columns: Staged, like: Staged) -> Staged:
    """Unlike `spread`, it repeats a number too, so that no term of a sum is lost."""
    if rank_of(columns) or not rank_of(like):
        return spread(columns, like) if rank_of(like) else columns
    return 0.0 * numbered(0, like) + columns


def _rearranged(differential: Differential, alike: Callable[[Staged], Staged]) -> Differential:
    terms = differential.items()
    return added(*({Gather(alike(s.columns)) if isinstance(s, Gather) else s: alike(w)} for s, w in terms))


def _item(place: int) -> Callable[[Staged], Staged]:
    return lambda part: picked(part, place)


def _along(reduced: Staged, axis: int | None) -> Staged:
    """The result of a reduction, ready to broadcast to what was reduced."""
    return reduced if axis is None else arrays.expanded(reduced, [place != axis for place in range(reduced.rank + 1)])


def _among(part: Staged, like: Value, present: Sequence[bool]) -> Staged:
    return arrays.expanded(spread(part, like), present) if rank_of(part) else part


def _as_row(run: Run, weight: Staged, like: Value) -> Dense:
    count = count_of(like)
    if not rank_of(weight):
        return Dense(0, run.start, weight, arrays.full([1, count], 1.0), False, 1)
    return Dense(0, run.start, 1.0, arrays.reshaped(finite(flat(weight, like)), [1, count]), False, 1)
