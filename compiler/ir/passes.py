"""Clean-up of a finished program: early returns, and no code that nothing needs."""

import copy
import dataclasses
from collections import defaultdict
from collections.abc import Iterable

from hadvi.compiler.ir.builder import Program
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Break,
    Comment,
    Fail,
    Function,
    Guard,
    If,
    Loop,
    Move,
    Quiet,
    Return,
    Statement,
    Value,
    blocks_of,
    ends_abruptly,
    reads,
    walk,
)
from hadvi.compiler.ir.operations import ENTRYWISE, TOTAL

_BLOCKS = {"then", "otherwise", "body", "handler"}  # the fields of statements that hold blocks


def finish(program: Program, entry_points: Iterable[Function]) -> list[Function]:
    """The functions that the entry points need, cleaned, after the setup."""
    for function in program.functions.values():
        _sink_returns(function.body)
    program.setup.function.body[:] = [Quiet(list(program.setup.function.body))]  # a NaN matters only if it is used
    liveness = _Liveness(program)
    for function in (program.setup.function, *entry_points):
        liveness.reach(function)
    liveness.propagate()
    functions = [f for f in (program.setup.function, *program.functions.values()) if f in liveness.functions]
    for function in functions:
        liveness.sweep(function.body)
    return functions


def excerpt(program: Program, entry_points: Iterable[Function]) -> list[Function]:
    """Of a finished program, what these entry points need, with a copy of the setup that does little besides checks."""
    part = copy.copy(program)
    part.setup = copy.copy(program.setup)
    part.setup.function = setup = dataclasses.replace(program.setup.function, body=_copied(program.setup.function.body))
    liveness = _Liveness(part)
    for function in (setup, *entry_points):
        liveness.reach(function)
    liveness.propagate()
    liveness.sweep(setup.body)
    return [function for function in (setup, *program.functions.values()) if function in liveness.functions]


def _copied(block: Block) -> Block:
    """A copy that can be swept. Arithmetic on scalars that may fail is a check too, so it gets an effect."""
    copies: Block = []
    for statement in block:
        if not isinstance(statement, Assign):
            statement = copy.copy(statement)
            for name in _BLOCKS & vars(statement).keys():
                setattr(statement, name, _copied(getattr(statement, name)))
        elif statement.op in ENTRYWISE and statement.op not in TOTAL and not statement.targets[0].rank:
            statement = dataclasses.replace(statement, effect=True)
        copies.append(statement)
    return copies


def _sink_returns(block: Block) -> None:
    """Turn branches that only set the result into branches that return it."""
    match block:
        case [*_, If(then=[*_, Move()], otherwise=[*_, Move()]) as fork, Return() as result]:
            block.pop()
            for branch in blocks_of(fork):
                move = branch.pop()
                assert isinstance(move, Move)
                given = dict(move.pairs)
                branch.append(Return(tuple(given.get(v, v) if isinstance(v, Value) else v for v in result.values)))
                _sink_returns(branch)
            block += fork.otherwise
            fork.otherwise = []


class _Liveness:
    def __init__(self, program: Program) -> None:
        self.functions: set[Function] = set()
        self.values: set[Value] = set()
        self.statements: set[Statement] = set()
        self._pending: list[Statement | Value] = []
        self._parents: dict[Statement, Statement] = {}
        self._moves: dict[Value, list[tuple[Move, object]]] = defaultdict(list)
        for function in (program.setup.function, *program.functions.values()):
            for statement in walk(function.body):
                self._parents |= {inner: statement for block in blocks_of(statement) for inner in block}
                for variable, source in statement.pairs if isinstance(statement, Move) else ():
                    assert isinstance(statement, Move)
                    self._moves[variable].append((statement, source))

    def reach(self, function: Function) -> None:
        if function not in self.functions:
            self.functions.add(function)
            for statement in walk(function.body):
                if isinstance(statement, Break | Return | Fail) or (isinstance(statement, Assign) and statement.effect):
                    self._pending.append(statement)

    def propagate(self) -> None:
        while self._pending:
            item = self._pending.pop()
            if item in self.values or item in self.statements:
                continue
            if isinstance(item, Value):
                self.values.add(item)
                self._pending += [item.source] if item.source else []
                self._pending += [item.length] if isinstance(item.length, Value) else []
                for move, source in self._moves[item]:
                    self._pending += [move, source] if isinstance(source, Value) else [move]
                continue
            self.statements.add(item)
            self._pending += [self._parents[item]] if item in self._parents else []
            self._pending += [] if isinstance(item, Move) else reads(item)
            if isinstance(item, Assign) and isinstance(item.detail, Function):
                self.reach(item.detail)

    def sweep(self, block: Block) -> None:
        kept: Block = []
        for statement in block:
            if statement not in self.statements and not isinstance(statement, Comment):
                continue
            if isinstance(statement, Move):
                statement.pairs = [pair for pair in statement.pairs if pair[0] in self.values]
            if isinstance(statement, If | Loop | Guard | Quiet):
                for inner in blocks_of(statement):
                    self.sweep(inner)
            if kept and isinstance(kept[-1], Comment) and isinstance(statement, Comment):
                kept.pop()
            if not ends_abruptly(kept):
                kept.append(statement)
        block[:] = kept[:-1] if kept and isinstance(kept[-1], Comment) else kept
