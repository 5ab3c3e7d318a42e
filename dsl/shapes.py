"""Lengths that depend on sizes, and what it takes for two of them to agree.

The file is read again until its lengths settle. A length written out in a `param` follows the size that it is
combined with, so both can change at solve time. A size that must equal a plain number is fixed. In a file that
asks for a `length`, each length of data that follows nothing else becomes a hidden size.
"""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from hadvi.dsl.problem import MAX_ENTRIES, Size
from hadvi.dsl.source import InputError, Span, error
from hadvi.dsl.tensor import AXES, Shape, Tensor
from hadvi.dsl.terms import Expr, instantiate, symbols_in


class Lengths:
    def __init__(self, is_measuring: bool = False) -> None:
        self.is_measuring = is_measuring  # whether the file may ask for the lengths of data
        self.values: dict[Expr, int] = {}
        self.of_data: dict[Expr, int] = {}  # the hidden sizes
        self.fixed: dict[str, Span] = {}
        self._followers: dict[Expr, Expr] = {}
        self._open: set[Expr] = set()
        self._changed = False

    def current(self, length: Expr) -> Expr:
        return instantiate(sp.S(length), self.values)

    def describe(self, shape: Shape) -> str:
        lengths = [str(self.current(length)) for length in shape]
        if len(shape) < 2:
            return f"a vector of length {lengths[0]}" if shape else "a scalar"
        return f"a {'-by-'.join(lengths)} {'matrix' if len(shape) == 2 else 'array'}"

    def of_parameter(self, name: str, axis: int, length: Expr) -> Expr:
        """The length of a parameter along an axis, given that of its default."""
        if not length.is_Integer or not (self.values or self.is_measuring):
            return length
        symbol = sp.Symbol(f"{name}#{axis}", integer=True, positive=True)
        if symbol in self.of_data:
            return length if symbol.name in self.fixed else symbol
        if symbol in self._followers:
            leader = self._resolve(symbol)
            return length if any(s.name in self.fixed or s not in self.values for s in symbols_in(leader)) else leader
        self.values[symbol] = int(length)
        self._open.add(symbol)
        return symbol

    def hidden_sizes(self, span_of: Callable[[str], Span]) -> Iterator[Size]:
        for symbol, value in self.of_data.items():
            name, axis = symbol.name.split("#")
            yield Size(symbol, sp.Integer(value), value, span_of(name), self.fixed.get(symbol.name), (name, int(axis)))

    def equal_now(self, a: Shape, b: Shape) -> bool:
        return [self.current(length) for length in a] == [self.current(length) for length in b]

    def agree(self, a: Shape, b: Shape, span: Span) -> bool:
        """Whether two shapes are equal; if so, keep them equal."""
        if not self.equal_now(a, b):
            return False
        for first, second in zip(a, b, strict=True):
            first, second = self._resolve(first), self._resolve(second)
            if first == second:
                continue
            if first in self._open or second in self._open:
                follower, leader = (first, second) if first in self._open else (second, first)
                self._followers[follower] = self.current(leader) if follower in symbols_in(leader) else leader
            else:
                self.fix(first - second, span)
        return True

    def as_integer(self, value: Expr, span: Span) -> Expr:
        if not value.is_integer:
            if not self.current(value).is_Integer:
                remedy = "use whole numbers, loop indices and names declared with 'size', as in: size n = length(b)"
                raise error(span, f"'{span.text}' must be a whole number", remedy)
            self.fix(value, span)
            return self.current(value)
        return value

    def as_length(self, value: Expr, span: Span) -> Expr:
        length = self.as_integer(value, span)
        now = self.current(length)
        if not now.is_Integer:
            raise error(span, "a length cannot depend on a loop index or a parameter", "give every row one length")
        if not 1 <= now <= MAX_ENTRIES:
            raise error(span, f"a length of {now} is not possible", f"use a length from 1 to {MAX_ENTRIES:,}")
        return length

    def is_ragged(self, shape: Shape) -> bool:
        """Whether it is that of a slice which is empty, or whose length changes along a loop."""
        return not all(now.is_Integer and now > 0 for now in map(self.current, shape))

    def common_shape(self, values: Sequence[Tensor], span: Span) -> Shape:
        shapes = [value.shape for value in values if value.rank]
        for shape in shapes[1:]:
            if not self.agree(shapes[0], shape, span):
                first, second = self.describe(shapes[0]), self.describe(shape)
                remedy = "make the shapes equal" if len(shape) == len(shapes[0]) else "use '@' for a matrix product"
                raise error(span, f"cannot combine {first} with {second}", remedy)
        return shapes[0] if shapes else ()

    def entrywise(self, function: Callable[..., Expr], values: Sequence[Tensor], span: Span) -> Tensor:
        shape = self.common_shape(values, span)
        return Tensor(function(*(value.body for value in values)), shape, sp.Add(*(value.faults for value in values)))

    def fix(self, expr: Expr, span: Span) -> None:
        for symbol in symbols_in(expr) & (self.values.keys() - self._open):
            self._changed |= symbol.name not in self.fixed
            self.fixed.setdefault(symbol.name, span)

    def settled(self) -> bool:
        """End one reading of the file; false if it needs another."""
        settled = not self._changed and not self._open
        for symbol in sorted(self._open - self._followers.keys(), key=str):
            if self.is_measuring:
                self.of_data[symbol] = self.values[symbol]
            else:
                self._followers[symbol] = sp.Integer(self.values[symbol])
        self._open, self._changed, self.values = set(), False, dict(self.of_data)
        return settled

    def _resolve(self, length: Expr) -> Expr:
        while not symbols_in(length).isdisjoint(self._followers):
            length = length.xreplace(self._followers)
        return length


def require_rank(rank: int, span: Span) -> None:
    if rank > len(AXES):
        raise error(span, f"an array has at most {len(AXES)} axes", "use a vector, a matrix or a list of matrices")


def ragged(span: Span) -> InputError:
    message = "this slice is empty, or its length depends on a loop or a parameter"
    return error(span, message, "reduce such a slice at once, as with sum, dot or max; declare a fixed end with 'size'")
