"""Gives the vectors of a NumPy loop a few buffers to share, so that an iteration allocates and copies nothing."""

from collections.abc import Callable

import numpy as np

from hadvi.compiler.ir import operations
from hadvi.compiler.ir.fusion import fuse
from hadvi.compiler.ir.lifetimes import Lifetimes
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Function,
    Loop,
    Operand,
    Statement,
    Value,
    blocks_of,
    same_length,
    walk,
)
from hadvi.runtime import blocks
from hadvi.runtime.arrays import Array

_LEAST_FUSED = 3  # a shorter pass gains less from the cache than its blocks cost


def reuse_buffers(function: Function) -> None:
    for loop in _outer_loops(function.body):
        fuse(loop.body, _extent, _LEAST_FUSED)
    lives, allocations = Lifetimes(function), list[Statement]()
    whole = _Pool("work", np.empty, lives, allocations)
    short = _Pool("block", blocks.block_buffer, lives, allocations)
    spares: dict[Statement, list[Assign]] = {}
    pool = Value("object", name="spares")
    for statement in lives.order:
        if not (isinstance(statement, Assign) and statement in lives.looped and _writes_in_place(statement)):
            continue
        target, anchor = statement.targets[0], lives.group.get(statement, statement)
        if target in lives.kept:
            held = [*lives.holders(lives.place[anchor]), *(other.targets[0] for other in spares.get(anchor, []))]
            statement.out = target.like(target.name or "next")
            choice = Assign((statement.out,), "external", (pool, target.length, *held), blocks.spare, effect=True)
            statement.out.source = choice
            spares.setdefault(anchor, []).append(choice)
        else:
            statement.out = (short if lives.is_local(statement) else whole).take(statement)
    for block in [function.body, *(block for statement in walk(function.body) for block in blocks_of(statement))]:
        block[:] = [inner for statement in block for inner in (*spares.get(statement, ()), statement)]
    function.body[:0] = [*allocations, *([Assign((pool,), "external", (), blocks.no_spares)] if spares else [])]


def _outer_loops(block: Block) -> list[Loop]:
    nested = (loop for s in block if not isinstance(s, Loop) for inner in blocks_of(s) for loop in _outer_loops(inner))
    return [*(statement for statement in block if isinstance(statement, Loop)), *nested]


def _is_sized(value: Operand) -> bool:
    if not isinstance(value, Value) or value.rank != 1:
        return False
    return isinstance(value.length, int) or (isinstance(value.length, Value) and value.length.invariant)


def _writes_in_place(statement: Assign) -> bool:
    if statement.op not in (*operations.ENTRYWISE, "matmul") or statement.op in ("where", "float"):
        return False
    return _is_sized(statement.targets[0]) and statement.targets[0].kind == "float"


def _extent(statement: Assign) -> Operand:
    first = statement.args[0] if statement.args else None
    if statement.op == "dot" or (statement.op == "reduce" and statement.detail == ("sum", None)):
        return first.length if isinstance(first, Value) and _is_sized(first) else None
    return statement.targets[0].length if statement.op != "matmul" and _writes_in_place(statement) else None


class _Pool:
    def __init__(self, name: str, allocate: Callable[[int], Array], lives: Lifetimes, allocations: Block) -> None:
        self.name, self.allocate, self.lives, self.allocations = name, allocate, lives, allocations
        self.owners: dict[Value, Value] = {}

    def take(self, statement: Assign) -> Value:
        target, place, last_read = statement.targets[0], self.lives.place[statement], self.lives.last_read
        # An entrywise operation may overwrite an operand that it is the last to read.
        overwritable = self.lives.direct_reads(statement) if statement.op in operations.ENTRYWISE else set()
        free = [
            buffer
            for buffer, owner in self.owners.items()
            if same_length(buffer.length, target.length)
            and (last_read[owner] < place or (last_read[owner] == place and owner in overwritable))
        ]
        if free:
            buffer = max(free, key=lambda buffer: last_read[self.owners[buffer]])
        else:
            buffer = target.like(f"{self.name}{len(self.owners) + 1}")
            self.allocations.append(Assign((buffer,), "external", (target.length,), self.allocate, effect=True))
        self.owners[buffer] = target
        return buffer
