"""How a value changes with the unknowns, as a few families of a Jacobian's entries.

A *differential* maps each of its sources to a weight, which broadcasts to the value. A `Run` or a `Gather` gives each
entry of the value one column. The others are *placed*: any number of entries, whose rows count through the value.
"""

import collections
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import emit, external, invoke
from hadvi.compiler.ir.nodes import Staged, Value, is_invariant, kind_of, rank_of
from hadvi.runtime import places
from hadvi.runtime.arrays import as_index

_WELL_FILLED = 0.3  # a listed entry takes three numbers


@dataclass(frozen=True)
class Run:
    """Consecutive columns, row by row through the value."""

    start: Staged


@dataclass(frozen=True)
class Gather:
    """The columns broadcast to the value, so this is the one source that survives broadcasting."""

    columns: Staged


@dataclass(frozen=True)
class Diagonal:
    row: Staged
    column: Staged
    count: Staged
    values: Staged


@dataclass(frozen=True)
class Entries:
    """Its three parts broadcast together."""

    rows: Staged
    columns: Staged
    values: Staged


@dataclass(frozen=True)
class Dense:
    row: Staged
    column: Staged
    factor: Staged
    matrix: Value
    is_transposed: bool
    height: Staged


Placed: TypeAlias = Diagonal | Entries | Dense
Source: TypeAlias = Run | Gather | Placed
Differential: TypeAlias = dict[Source, Staged]


def count_of(value: Staged) -> Staged:
    if not rank_of(value):
        return 1
    return external(places.entry_count, value, like=0) if value.length is None else value.length


def numbered(first: Staged, like: Staged) -> Staged:
    if rank_of(like) == 1:
        return arrays.counting(first, count_of(like))
    return external(places.numbered, first, like, like=like) if rank_of(like) else first


def spread(part: Staged, like: Value) -> Staged:
    """A number stays a number, and a vector has its whole length already."""
    return external(places.spread_like, part, like, like=like) if rank_of(part) and like.rank > 1 else part


def flat(part: Value, like: Value) -> Value:
    return part if like.rank == 1 else arrays.reshaped(spread(part, like), [count_of(like)])


def picked(values: Staged, chosen: Staged, axis: int = -1) -> Staged:
    """The entries at some places from 0, along an axis. A number is the same everywhere."""
    if not rank_of(values):
        return values
    if not rank_of(chosen):
        return arrays.subscript(values, [chosen if kind_of(chosen) == "int" else external(as_index, chosen, like=0)])
    rank = values.rank + chosen.rank - 1
    return external(places.at_places, values, chosen, axis, like=arrays.array(rank, chosen.length))


def finite(weights: Staged) -> Staged:
    """An infinite slope counts as 0. The runtime sees to that itself, except in a dense matrix."""
    is_negated = isinstance(weights, Value) and weights.source is not None and weights.source.op == "neg"
    if is_invariant(weights.source.args[0] if is_negated else weights):
        return weights
    return emit("where", emit("isfinite", weights), weights, 0.0)


def of_terms(terms: Iterable[tuple[Source, Staged]]) -> Differential:
    whole: Differential = {}
    for source, weight in terms:
        whole[source] = whole[source] + weight if source in whole else weight
    return whole


def added(*parts: Differential) -> Differential:
    return of_terms(term for part in parts for term in part.items())


def of_placed(families: list[Placed]) -> Differential:
    return of_terms((family, 1.0) for family in families)


def placed(differential: Differential, value: Staged) -> list[Placed]:
    """With the weights multiplied in."""
    return [_weighted(source, weight, value) for source, weight in differential.items()]


def _weighted(source: Source, weight: Staged, value: Staged) -> Placed:
    if isinstance(source, Gather) and rank_of(value) == 1 and kind_of(source.columns) == "int":
        factor, column = (1.0, finite(weight)) if rank_of(weight) else (weight, arrays.full([count_of(value)], 1.0))
        return Dense(0, source.columns, finite(factor), arrays.expanded(column, [True, False]), False, count_of(value))
    if isinstance(source, Gather):
        return Entries(numbered(0, value), source.columns, weight)
    weight = flat(weight, value) if rank_of(weight) else weight
    match source:
        case Run():
            return Diagonal(0, source.start, count_of(value), weight)
        case Diagonal():
            return dataclasses.replace(source, values=source.values * _window(weight, source.row, source.count))
        case Entries():
            return dataclasses.replace(source, values=source.values * picked(weight, source.rows))
    if not rank_of(weight):
        return dataclasses.replace(source, factor=source.factor * finite(weight))
    scale = finite(_window(weight, source.row, source.height))
    along_rows = scale if source.is_transposed else arrays.expanded(scale, [True, False])
    return dataclasses.replace(source, matrix=along_rows * source.matrix)


def _window(weight: Staged, start: Staged, count: Staged) -> Staged:
    if not rank_of(weight) or count is weight.length:
        return weight
    return arrays.subscript(weight, [(start, start + count)], count)


def lowered(family: Placed, rows: Staged) -> Placed:
    """So many rows farther down."""
    if isinstance(family, Entries):
        return dataclasses.replace(family, rows=family.rows + rows)
    return dataclasses.replace(family, row=family.row + rows)


def relocated(family: Diagonal | Entries, rows: Staged) -> Entries:
    """Each row goes where the vector `rows` says; a number takes them all."""
    if isinstance(family, Entries):
        return dataclasses.replace(
            family, rows=picked(rows, family.rows) if rank_of(rows) else 0.0 * family.rows + rows
        )
    columns = arrays.counting(family.column, family.count)
    return Entries(_window(rows, family.row, family.count), columns, family.values)


def record(system: Value, families: list[Placed], first_row: Staged) -> None:
    """Hand the entries to the runtime. Those that stand alone go together."""
    singles: list[tuple[Staged, Staged, Staged]] = []
    for family in (lowered(family, first_row) for family in families):
        match family:
            case Diagonal(count=1) if not rank_of(family.values):
                singles.append((family.row, family.column, family.values))
            case Diagonal():
                invoke(system, "add_diagonal", family.row, family.column, family.count, family.values, like=None)
            case Entries() if not rank_of(family.rows) + rank_of(family.columns) + rank_of(family.values):
                singles.append((family.rows, family.columns, family.values))
            case Entries():
                invoke(system, "add_entries", family.rows, family.columns, family.values, like=None)
            case Dense():
                corner = family.row, family.column
                invoke(system, "add_block", *corner, family.factor, family.matrix, family.is_transposed, like=None)
    if singles:
        _record_singles(system, singles)


def _record_singles(system: Value, singles: list[tuple[Staged, Staged, Staged]]) -> None:
    """As a matrix, if their places are known now and they fill much of it."""
    if all(isinstance(row, int) and isinstance(column, int) for row, column, _ in singles):
        rows, columns = (range(min(own), max(own) + 1) for own in list(zip(*singles, strict=True))[:2])
        if len(singles) >= _WELL_FILLED * len(rows) * len(columns) > 1:
            matrix: dict[tuple[int, int], Staged] = collections.defaultdict(float)
            for row, column, value in singles:
                matrix[row, column] += finite(value)
            entries = arrays.stack([matrix[row, column] for row in rows for column in columns])
            block = arrays.reshaped(entries, [len(rows), len(columns)])
            invoke(system, "add_block", rows[0], columns[0], 1.0, block, False, like=None)
            return
    invoke(system, "add_entries", *map(arrays.stack, zip(*singles, strict=True)), like=None)


def lifted(system: Value, differential: Differential, value: Staged) -> Run:
    """The value's change becomes unknowns of its own, so that what reads it stays as sparse as it is to compute."""
    families = placed(differential, value)
    start = invoke(system, "lift", count_of(value), like=0)
    start.name = "lifted"
    record(system, families, start)
    return Run(start)
