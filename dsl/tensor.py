"""Scalars, vectors and matrices: a shape, and one expression for the general entry."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from hadvi.dsl.terms import (
    Apply,
    ColumnOf,
    Delta,
    Entry,
    Expr,
    Flat,
    Index,
    Packed,
    RowOf,
    Select,
    Total,
    Where,
    depends,
    fresh_index,
    in_rows,
    instantiate,
    packed,
    rewrite,
    total,
)

AXES = tuple(Index(name, integer=True) for name in ("i", "l", "m"))
UNROLL_LIMIT = 12  # up to this fixed length, plain floats beat NumPy calls

Shape = tuple[Expr, ...]


@dataclass(frozen=True)
class Tensor:
    """`body` is the entry at the indices `AXES`. In what the user wrote, `faults` counts its parts without a value."""

    body: Expr
    shape: Shape = ()
    faults: Expr = field(default=sp.S.Zero, compare=False)

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def faulty(self) -> "Tensor":
        """The array of each entry's faults."""
        return Tensor(self.faults, self.shape)

    def with_faults(self, faults: Expr) -> "Tensor":
        """Besides those that it has."""
        return Tensor(self.body, self.shape, self.faults + faults)

    def at(self, *indices: Expr) -> Expr:
        """One entry. A scalar has the same value everywhere."""
        return instantiate(self.body, dict(zip(AXES[: self.rank], indices, strict=False)))

    def map(self, function: Callable[[Expr], Expr]) -> "Tensor":
        return Tensor(function(self.body), self.shape)

    def entries(self) -> list[Expr]:
        """Every entry of a tensor of fixed shape, row by row."""
        return [self.at(*place) for place in itertools.product(*(range(1, int(n) + 1) for n in self.shape))]

    def segment(self, offset: Expr, length: Expr) -> "Tensor":
        return Tensor(self.at(AXES[0] + offset), (sp.S(length),))

    def pack(self) -> Expr:
        """This tensor as an argument of `Apply`."""
        return packed(self.body, AXES[: self.rank], self.shape) if self.rank else self.body


def is_small(length: Expr) -> bool:
    return bool(length.is_Integer and length <= UNROLL_LIMIT)


def unpack(argument: Expr) -> Tensor:
    """An argument taken from a general entry may hold that entry's axes. Put other indices in their place first."""
    if not isinstance(argument, Packed):
        return Tensor(argument)
    if depends(argument, AXES):
        raise ValueError("the axes of two arrays would be confused")
    body, indices, shape = argument.args
    return Tensor(instantiate(body, dict(zip(indices, AXES, strict=False))), tuple(shape))


def named(base: Expr, shape: Shape) -> Tensor:
    """The array that a symbol or an `Apply` stands for."""
    return Tensor(Entry(base, *AXES[: len(shape)]) if shape else base, shape)


def apply(name: str, shape: Shape, *arguments: Tensor | Expr) -> Tensor:
    return named(Apply(name, *(a.pack() if isinstance(a, Tensor) else a for a in arguments)), shape)


def vector(entries: Iterable[Expr]) -> Tensor:
    return stack([Tensor(sp.S(entry)) for entry in entries])


def stack(rows: Sequence[Tensor]) -> Tensor:
    return Tensor(Select(AXES[0], *(row.at(*AXES[1:]) for row in rows)), (sp.Integer(len(rows)), *rows[0].shape))


def concatenate(parts: Sequence[Tensor]) -> Tensor:
    """Scalars and vectors, joined into one vector."""
    lengths = [part.shape[0] if part.rank else sp.S.One for part in parts]
    if all(map(is_small, lengths)):
        return vector(entry for part in parts for entry in part.entries())
    ends = list(itertools.accumulate(lengths))
    body = parts[-1].at(AXES[0] - ends[-1] + lengths[-1])
    for part, end, length in reversed(list(zip(parts, ends, lengths, strict=True))[:-1]):
        body = Where(AXES[0] <= end, part.at(AXES[0] - end + length), body)
    return Tensor(body, (ends[-1],))


def flat_place(indices: Sequence[Expr], shape: Shape) -> Expr:
    """Where an entry stands when its array is flattened by rows."""
    place = indices[0]
    for index, length in zip(indices[1:], shape[1:], strict=True):
        place = Flat(place, index, length)
    return place


def indices_of(place: Expr, shape: Shape) -> list[Expr]:
    """The inverse of `flat_place`."""
    return [*indices_of(RowOf(place, shape[-1]), shape[:-1]), ColumnOf(place, shape[-1])] if shape[1:] else [place]


def flattened(value: Tensor) -> Tensor:
    """An array as a vector, row by row."""
    if value.rank < 2:
        return value
    indices = indices_of(AXES[0], value.shape)
    return Tensor(value.at(*indices), (sp.Mul(*value.shape),), value.faulty.at(*indices))


def reshaped(value: Tensor, shape: Shape, offset: Expr = 0) -> Tensor:
    """The entries of a vector after the first `offset`, as an array that is filled row by row."""
    place = offset + (flat_place(AXES[: len(shape)], shape) if shape else sp.S.One)
    return Tensor(value.at(place), shape, value.faulty.at(place))


def row_of(value: Tensor, index: Expr) -> Tensor:
    """One place along the first axis."""
    return Tensor(value.at(index, *AXES), value.shape[1:], value.faulty.at(index, *AXES))


def rows_by(count: Expr, row: Callable[[Expr], Tensor]) -> Tensor:
    """The array with these rows."""
    index = fresh_index()
    return over(row(index), index, sp.S.One, count)


def over(row: Tensor, index: Expr, first: Expr, count: Expr) -> Tensor:
    """A new first axis, along which a free index runs."""
    entry, counted = (instantiate(part.at(*AXES[1:]), {index: AXES[0] + first - 1}) for part in (row, row.faulty))
    return Tensor(entry, (count, *row.shape), counted)


def summed(length: Expr, term: Callable[[Expr], Expr]) -> Expr:
    index = fresh_index()
    return total(term(index), index, 1, length)


def sum_entries(tensor: Tensor) -> Expr:
    indices = [fresh_index() for _ in tensor.shape]
    body = tensor.at(*indices)
    for index, length in reversed(list(zip(indices, tensor.shape, strict=True))):
        body = total(body, index, 1, length)
    return body


def dot(a: Tensor, b: Tensor) -> Expr:
    return sum_entries(Tensor(a.body * b.body, a.shape or b.shape))


def matmul(a: Tensor, b: Tensor) -> Tensor:
    rows, columns = AXES[: a.rank - 1], AXES[a.rank - 1 : a.rank + b.rank - 2]
    return tidy(Tensor(summed(b.shape[0], lambda j: a.at(*rows, j) * b.at(j, *columns)), a.shape[:-1] + b.shape[1:]))


def transpose(a: Tensor) -> Tensor:
    return Tensor(a.at(AXES[1], AXES[0]), a.shape[::-1]) if a.rank == 2 else a


def diagonal_matrix(entries: Tensor) -> Tensor:
    return Tensor(Delta(AXES[0], AXES[1]) * entries.body, entries.shape * 2)


def tidy(tensor: Tensor) -> Tensor:
    """Drop the conditions, left by summing deltas away, that an index is within its own range."""
    if not tensor.body.has(Where):
        return tensor
    body, pending = tensor.body, list(zip(AXES, tensor.shape, strict=False))
    ranges, meanings = dict[Expr, tuple[Expr, Expr]](), dict[Expr, Expr]()
    for index, length in pending:
        if rows := in_rows(body, index, length):
            body, (row, _), (column, width) = rows
            place = meanings.get(index, index)
            meanings |= {row: RowOf(place, width), column: ColumnOf(place, width)}
            pending += rows[1:]
        else:
            ranges[index] = (1, length)
    return Tensor(instantiate(_drop_range_tests(body, ranges), meanings), tensor.shape)


def _drop_range_tests(expr: Expr, ranges: Mapping[Expr, tuple[Expr, Expr]]) -> Expr:
    if isinstance(expr, Total):
        body, index = expr.opened()
        return total(_drop_range_tests(body, {**ranges, index: expr.args[2:]}), index, *expr.args[2:])
    if expr.is_Relational and expr.rel_op in ("<=", ">="):
        slack = expr.gts - expr.lts
        for index, ends in ranges.items():
            if depends(slack, [index]) and slack.coeff(index) in (1, -1) and slack.is_polynomial(index):
                least = instantiate(slack, {index: ends[0 if slack.coeff(index) == 1 else 1]})
                if not depends(slack - slack.coeff(index) * index, [index]) and least.is_nonnegative:
                    return sp.true
    if not expr.args or isinstance(expr, Packed):
        return expr
    args = tuple(_drop_range_tests(arg, ranges) for arg in expr.args)
    return expr if args == expr.args else expr.func(*args)


def substitute(expr: Expr, values: Mapping[Expr, Tensor]) -> Expr:
    """Replace named scalars and arrays, all at once."""
    # Renaming first keeps a value that mentions its own name from being replaced again.
    marks = {symbol: sp.Dummy(real=True) for symbol in values if depends(expr, [symbol])}
    marked = {mark: values[symbol] for symbol, mark in marks.items()}

    def rule(node: Expr) -> Expr:
        if isinstance(node, Entry) and node.args[0] in marked:
            return marked[node.args[0]].at(*node.args[1:])
        return marked[node].body if node in marked and not marked[node].rank else node

    return rewrite(instantiate(expr, marks), rule) if marks else expr


def unroll(expr: Expr, limit: int = UNROLL_LIMIT) -> Expr:
    """Write out the sums of few terms."""

    def rule(node: Expr) -> Expr:
        if node.is_Mul or isinstance(node, Total):
            return sp.Mul(*map(written_out, sp.Mul.make_args(node)))
        return node

    def written_out(node: Expr) -> Expr:
        if isinstance(node, Total):
            body, index, first, last = node.args
            if first.is_Integer and last.is_Integer and last - first < limit:
                return sp.Add(*(unroll(instantiate(body, {index: i}), limit) for i in range(first, last + 1)))
        return node

    return rewrite(expr, rule) if expr.has(Total) else expr
