"""A function as a batch runs it: with no handlers for failures, no watching, and nothing that only those need."""

import dataclasses
from collections.abc import Collection

from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Fail,
    Function,
    Guard,
    If,
    Loop,
    Move,
    Quiet,
    Return,
    Value,
    blocks_of,
    reads,
    walk,
    written,
)


def ordinary_course(function: Function, endings: Collection[str] | None = None) -> Function:
    """A copy. With `endings`, a return whose status is none of those becomes a failure."""
    body = _copied(function.body, endings)
    while _drop_unread(body, {value for statement in walk(body) for value in reads(statement)}):
        pass
    return dataclasses.replace(function, body=body)


def _copied(block: Block, endings: Collection[str] | None) -> Block:
    copies: Block = []
    for statement in block:
        match statement:
            case If(condition=Value(name="watching")):
                continue
            case If(condition=condition, then=then, otherwise=otherwise):
                copies.append(If(condition, _copied(then, endings), _copied(otherwise, endings)))
            case Loop():
                copies.append(dataclasses.replace(statement, body=_copied(statement.body, endings)))
            case Guard() | Quiet():
                copies.append(Quiet(_copied(statement.body, endings)))
            case Move():
                copies.append(dataclasses.replace(statement))
            case Return(values=(status, *_)) if endings is not None and status not in endings:
                copies.append(Fail("unsolved", "the run has left its ordinary course"))
            case Assign(op="call", detail=Function(seldom=True)):
                return [*copies, Fail("unsolved", "the run has left its ordinary course")]
            case _:
                copies.append(statement)
    return copies


def _drop_unread(block: Block, read: set[Value]) -> bool:
    """Whether anything went. A call stays, as it may mark a lane that fails."""
    dropped = False
    for statement in list(block):
        if isinstance(statement, Move):
            kept = [pair for pair in statement.pairs if pair[0] in read]
            dropped, statement.pairs = dropped or len(kept) < len(statement.pairs), kept
        is_pure = isinstance(statement, Move) or (
            isinstance(statement, Assign) and not statement.effect and statement.op != "call"
        )
        if is_pure and read.isdisjoint(written(statement)):
            block.remove(statement)
            dropped = True
        for inner in blocks_of(statement):
            dropped |= _drop_unread(inner, read)
    return dropped
