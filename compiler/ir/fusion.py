"""Gathers the operations on long vectors into few passes over memory."""

import itertools
from collections.abc import Callable

from hadvi.compiler.ir import operations
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Comment,
    Fused,
    If,
    Move,
    Operand,
    Statement,
    blocks_of,
    reads,
    same_length,
    walk,
    written,
)

# The length that a statement runs over, or None if the target cannot make it part of a pass.
Extent = Callable[[Assign], Operand]
_SPECULATIVE = (*operations.TOTAL, "dot")  # may run before a test that could end the function


def fuse(block: Block, extent: Extent, least: int, speculative: bool = False) -> None:
    """A pass with fewer than `least` operations is left as it was. `speculative` says that no operation traps."""
    for statement in block:
        for inner in blocks_of(statement):
            fuse(inner, extent, least, speculative)
    result: Block = []
    comment: Comment | None = None
    noted: dict[Fused, Comment] = {}
    for statement in block:
        comment = statement if isinstance(statement, Comment) else comment
        length = extent(statement) if isinstance(statement, Assign) else None
        if length is None:
            result.append(statement)
            continue
        assert isinstance(statement, Assign)
        if (group := _join(result, statement, length, speculative or statement.op in _SPECULATIVE)) is None:
            result.append(group := Fused(length))
        if comment and comment.text and noted.get(group) is not comment:
            noted[group] = comment
            group.body.append(Comment(comment.text))
        group.body.append(statement)
    block[:] = [inner for s in result for inner in (s.body if isinstance(s, Fused) and _size(s) < least else [s])]
    block[:] = [s for s, after in itertools.pairwise([*block, None]) if s and not _is_redundant(s, after)]


def _size(group: Fused) -> int:
    return sum(isinstance(statement, Assign) for statement in group.body)


def _is_redundant(statement: Statement, after: Statement | None) -> bool:
    return isinstance(statement, Comment) and (after is None or isinstance(after, Comment | Fused))


def _join(done: Block, statement: Assign, length: Operand, may_pass_tests: bool) -> Fused | None:
    """The latest pass, if the statement can move up into it. The scalars that it needs move above the pass."""
    place = next((i for i in reversed(range(len(done))) if isinstance(done[i], Fused)), None)
    group = None if place is None else done[place]
    if place is None or not isinstance(group, Fused) or not same_length(group.length, length):
        return None
    needed, lifted = set(reads(statement)), list[Statement]()
    for passed in reversed(done[place + 1 :]):
        if not isinstance(passed, Assign | Move | Comment) and not (isinstance(passed, If) and may_pass_tests):
            return None
        if any(value in needed for inner in walk([passed]) for value in written(inner)):
            if not isinstance(passed, Assign) or passed.op not in operations.TOTAL or passed.targets[0].rank:
                return None
            lifted.insert(0, passed)
            needed.update(reads(passed))
    if any(value in needed and not value.rank for inner in group.body for value in written(inner)):
        return None
    done[place:] = [*lifted, *(s for s in done[place:] if s not in lifted)]
    return group
