"""Values, statements and functions.

A value is assigned once. Only a *variable* changes, and only in a `Move`: at the end of a branch, at the end
of a loop's body, or when a `Cell` is stored.
"""

import contextvars
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

# Staged code computes alike with numbers that are known now and with values that stand for run-time ones.
Staged: TypeAlias = Any  # an operand, in arithmetic or in a test
Tree: TypeAlias = Any  # an operand, or tuples and vectors of operands

_serial = itertools.count()


def next_serial() -> int:
    return next(_serial)


@dataclass(eq=False)
class Value:
    kind: str = "float"  # float, int, bool, text, system or object
    rank: int = 0
    length: "Operand | None" = None  # of a vector, where known
    name: str = ""
    invariant: bool = False  # computed once, when the parameters are bound
    carried: bool = False  # a variable that outlives an iteration of a loop
    volatile: bool = False  # a cell
    source: "Assign | None" = field(default=None, repr=False)
    serial: int = field(default_factory=next_serial)

    def like(self, name: str = "") -> "Value":
        return Value(self.kind, self.rank, self.length, name)

    def __bool__(self) -> bool:
        raise TypeError("a run-time value can be tested only in staged code")

    def _emit(self, op: str, *args: Staged) -> Staged:
        known = all(isinstance(arg, Value | int | float) for arg in args)
        return ACTIVE.get().entrywise(op, *args) if known else NotImplemented

    def __add__(self, other: Staged) -> Staged:
        return self._emit("add", self, other)

    def __radd__(self, other: Staged) -> Staged:
        return self._emit("add", other, self)

    def __sub__(self, other: Staged) -> Staged:
        return self._emit("sub", self, other)

    def __rsub__(self, other: Staged) -> Staged:
        return self._emit("sub", other, self)

    def __mul__(self, other: Staged) -> Staged:
        return self._emit("mul", self, other)

    def __rmul__(self, other: Staged) -> Staged:
        return self._emit("mul", other, self)

    def __truediv__(self, other: Staged) -> Staged:
        return self._emit("div", self, other)

    def __rtruediv__(self, other: Staged) -> Staged:
        return self._emit("div", other, self)

    def __neg__(self) -> Staged:
        return self._emit("neg", self)


Operand: TypeAlias = Value | float | int | bool | str | None


class Arithmetic(Protocol):
    """What the operators of values and vectors ask of the function that is being built."""

    def entrywise(self, op: str, *args: Operand) -> Operand: ...

    def inner(self, a: Operand, b: Operand) -> Operand: ...


ACTIVE: contextvars.ContextVar[Arithmetic] = contextvars.ContextVar("builder")


@dataclass(eq=False)
class Assign:
    """`targets = op(args)`. `detail` is the callee, axis, attribute or data that the operation needs."""

    targets: tuple[Value, ...]
    op: str
    args: tuple[Operand, ...]
    detail: Any = None
    effect: bool = False  # must run even if nothing reads its result
    out: Value | None = None  # the buffer that receives the result


@dataclass(eq=False)
class Move:
    """Simultaneous assignment of variables."""

    pairs: list[tuple[Value, Operand]]
    first: bool = False  # gives carried variables their first values


@dataclass(eq=False)
class If:
    condition: Operand
    then: "Block" = field(default_factory=list)
    otherwise: "Block" = field(default_factory=list)


@dataclass(eq=False)
class Loop:
    """Runs `counter` from `start` up to `stop`, or for ever if `stop` is None."""

    counter: Value | None
    start: Operand
    stop: Operand
    body: "Block" = field(default_factory=list)


@dataclass(eq=False)
class Guard:
    """Runs `handler` if arithmetic fails in `body`, or, if `error` is a value, when the user interrupts."""

    error: Value | None
    body: "Block" = field(default_factory=list)
    handler: "Block" = field(default_factory=list)


@dataclass(eq=False)
class Quiet:
    """Array arithmetic in `body` gives infinities and NaN in place of failing."""

    body: "Block" = field(default_factory=list)


@dataclass(eq=False)
class Fused:
    """Entrywise operations and reductions on vectors of one length, to be run in one pass over memory."""

    length: Operand
    body: "Block" = field(default_factory=list)


@dataclass(eq=False)
class Break:
    pass


@dataclass(eq=False)
class Return:
    values: tuple[Operand, ...]


@dataclass(eq=False)
class Fail:
    """Ends the computation: `reason` is "undefined", "overflow" or "unsolved"."""

    reason: str
    message: str


@dataclass(eq=False)
class Comment:
    text: str


Statement: TypeAlias = Assign | Move | If | Loop | Guard | Quiet | Fused | Break | Return | Fail | Comment
Block: TypeAlias = list[Statement]


@dataclass(eq=False)
class Function:
    name: str
    doc: str
    parameters: tuple[Value, ...] = ()
    body: Block = field(default_factory=list)
    results: tuple[Operand, ...] = ()  # one returned tuple, for its types
    spread: bool = False  # returns a tuple even of one value
    seldom: bool = False  # no ordinary run calls it, so a batch leaves it to the members that need it


def blocks_of(statement: Statement) -> tuple[Block, ...]:
    match statement:
        case If():
            return statement.then, statement.otherwise
        case Guard():
            return statement.body, statement.handler
        case Loop() | Quiet() | Fused():
            return (statement.body,)
    return ()


def walk(block: Block) -> Iterator[Statement]:
    for statement in block:
        yield statement
        for inner in blocks_of(statement):
            yield from walk(inner)


def reads(statement: Statement) -> list[Value]:
    """The values that a statement itself reads, once for each use."""
    operands: tuple[Operand, ...] = ()
    match statement:
        case Assign():
            operands = statement.args
        case Move():
            operands = tuple(source for _, source in statement.pairs)
        case If():
            operands = (statement.condition,)
        case Loop():
            operands = (statement.start, statement.stop)
        case Fused():
            operands = (statement.length,)
        case Return():
            operands = statement.values
    return [operand for operand in operands if isinstance(operand, Value)]


def written(statement: Statement) -> list[Value]:
    if isinstance(statement, Move):
        return [variable for variable, _ in statement.pairs]
    return list(statement.targets) if isinstance(statement, Assign) else []


def ends_abruptly(block: Block) -> bool:
    """Whether control never reaches the end of the block."""
    last = next((statement for statement in reversed(block) if not isinstance(statement, Comment)), None)
    if isinstance(last, If | Guard):
        return all(map(ends_abruptly, blocks_of(last)))
    if isinstance(last, Loop):
        return last.stop is None and not _breaks(last.body)
    return isinstance(last, Break | Return | Fail)


def _breaks(block: Block) -> bool:
    return any(isinstance(s, Break) or (not isinstance(s, Loop) and any(map(_breaks, blocks_of(s)))) for s in block)


def rank_of(operand: Operand) -> int:
    return operand.rank if isinstance(operand, Value) else 0


def kind_of(operand: Operand) -> str:
    if isinstance(operand, Value):
        return operand.kind
    return {bool: "bool", int: "int", float: "float", str: "text"}.get(type(operand), "object")


def same_length(a: Operand, b: Operand) -> bool:
    return a is b or (isinstance(a, int) and a == b)


def is_invariant(operand: Operand) -> bool:
    return not isinstance(operand, Value) or operand.invariant
