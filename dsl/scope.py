"""Where an expression stands: the names that it sees, and the loops and tests around it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import sympy as sp
from sympy.core.symbol import Str

from hadvi.dsl.faults import Account, Loop
from hadvi.dsl.indices import never_negative
from hadvi.dsl.problem import IndexUse
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import Span, error
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Expr, Quotient, symbols_in


@dataclass(frozen=True)
class UserFunction:
    parameters: tuple[str, ...]
    body: Node
    names: "Names"


Names = Mapping[str, Tensor | UserFunction]


class Scope:
    def __init__(self, lengths: Lengths) -> None:
        self.lengths = lengths
        self.steady: set[Expr] = set()  # the parameters that have one value in a claim, and so can be indices
        self.index_uses: list[IndexUse] = []
        self._loops: list[Loop] = []
        self._guards: list[Expr] = []
        self._is_rolled = False
        self._position: list[tuple[str, Expr]] = []  # the name of each loop around, or "" for an entry of a list

    @property
    def loops(self) -> tuple[Loop, ...]:
        return tuple(self._loops)

    def is_steady(self, expr: Expr) -> bool:
        return all(symbol.is_integer or symbol in self.steady for symbol in symbols_in(expr))

    @contextlib.contextmanager
    def inside(self, loops: Sequence[Loop] = (), tests: Sequence[Expr] = ()) -> Iterator[None]:
        """Only the steady parts of the tests can keep an index in range."""
        heights = len(self._loops), len(self._guards)
        self._loops += loops
        self._guards += [part for test in tests for part in sp.And.make_args(test) if self.is_steady(part)]
        try:
            yield
        finally:
            del self._loops[heights[0] :], self._guards[heights[1] :]

    @contextlib.contextmanager
    def at(self, index: Expr, name: str = "") -> Iterator[None]:
        self._position.append((name, sp.S(index)))
        try:
            yield
        finally:
            self._position.pop()

    @contextlib.contextmanager
    def rolled(self, entry: Expr | None) -> Iterator[None]:
        """Inside the one expression that is read for many."""
        before, self._is_rolled = self._is_rolled, True
        try:
            with contextlib.nullcontext() if entry is None else self.at(entry):
                yield
        finally:
            self._is_rolled = before

    def account(self, operation: str, result: Tensor, *operands: Tensor) -> Expr:
        """What to say if an operation here has no value. It has a `{}` for each operand."""
        position = [*self._position, *(("", axis) for axis in AXES[: result.rank])][-len(AXES) :]
        entries, loops = [index for name, index in position if not name], [pair for pair in position if pair[0]]
        text = {0: "", 1: " in entry {}"}.get(len(entries), f" in entry ({', '.join('{}' for _ in entries)})")
        text += " for " * bool(loops) + ", ".join(f"{name} = {{}}" for name, _ in loops)
        subject = ", or a later one of its form," if self._is_rolled else ""
        numbers = [*entries, *(index for _, index in loops), *(operand.body for operand in operands)]
        return Account(Str(f"{subject} has no value{text}, where it is {operation}"), *numbers)

    def whole(self, value: Expr, span: Span, length: Expr | None = None) -> Expr:
        """An index into an axis of this length, or the end of a loop. What is not plain now is checked later."""
        if not self.is_steady(value):
            remedy = "use whole numbers, loop indices, sizes, and parameters that have no range"
            raise error(span, f"'{span.text}' must be a whole number that is known before the solve", remedy)
        # One like n/2 fixes its size, unless the lengths are meant to follow the data.
        if not symbols_in(value if self.lengths.is_measuring else self.lengths.current(value)):
            value = self.lengths.as_integer(value, span)
        if not value.is_integer or (length is not None and not self._is_in_range(value, length, span)):
            self.index_uses.append(IndexUse(value, length, tuple(self._loops), sp.And(*self._guards), span))
        return Quotient(value, sp.S.One)

    def _is_in_range(self, index: Expr, length: Expr, span: Span) -> bool:
        now, last = self.lengths.current(index), self.lengths.current(length)
        if now.is_Integer and not self._guards and not self._loops and not 1 <= now <= last:
            raise error(span, f"the index {now} is out of range", f"indices run from 1 to {last}")
        return all(never_negative(margin, self._loops, self._guards) for margin in (index - 1, length - index))


class Evaluating(Protocol):
    """What the readers of loops, subscripts and statements ask of the evaluator."""

    lengths: Lengths
    scope: Scope

    def value(self, node: Node, names: Names) -> Tensor: ...

    def operand(self, node: Node, names: Names) -> Tensor: ...

    def single(self, node: Node, names: Names) -> Tensor: ...

    def condition(self, node: Node, names: Names) -> Tensor: ...
