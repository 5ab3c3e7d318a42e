"""Gives the vectors of a loop a few buffers to share, so that an iteration allocates nothing."""

import bisect
from collections import defaultdict

from hadvi.compiler.ir import operations
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Function,
    Loop,
    Move,
    Operand,
    Statement,
    Value,
    blocks_of,
    reads,
    walk,
)

_MAY_RETURN_ITS_ARGUMENT = ("call", "external", "invoke", "subscript", "transpose", "expand", "reshape")


def reuse_buffers(function: Function) -> None:
    plan = _Plan(function)
    free: list[Value] = []
    busy: list[tuple[int, Value]] = []
    allocations: Block = []
    for place, statement in enumerate(plan.order):
        if isinstance(statement, Move):
            statement.in_place = True
        if not (isinstance(statement, Assign) and statement in plan.looped and _writes_in_place(statement)):
            continue
        target = statement.targets[0]
        if (variable := plan.destination(statement)) is not None:
            statement.out = variable
            continue
        # An entrywise operation may overwrite an operand that it is the last to read.
        overwritable = plan.direct_reads(statement) if statement.op in operations.ENTRYWISE else set()
        ended = [(end, b) for end, b in busy if end < place or (end == place and plan.owner[b] in overwritable)]
        busy = [item for item in busy if item not in ended]
        free += [buffer for _, buffer in ended]
        buffer = next((b for b in reversed(free) if _same_length(b.length, target.length)), None)
        if buffer is None:
            buffer = target.like(f"work{len(allocations) + 1}")
            allocations.append(Assign((buffer,), "empty", (target.length,)))
        else:
            free.remove(buffer)
        statement.out, plan.owner[buffer] = buffer, target
        busy.append((plan.last_read[target], buffer))
    function.body[:0] = allocations
    for move in (statement for statement in plan.order if isinstance(statement, Move)):
        plan.order_copies(move)


def _same_length(a: Operand, b: Operand) -> bool:
    return a is b or (isinstance(a, int) and a == b)


def _writes_in_place(statement: Assign) -> bool:
    if statement.op not in (*operations.ENTRYWISE, "matmul") or statement.op in ("where", "float"):
        return False
    target = statement.targets[0]
    sized = isinstance(target.length, int) or (isinstance(target.length, Value) and target.length.invariant)
    return target.rank == 1 and target.kind == "float" and sized


class _Plan:
    """Where each array is last read, counting reads through anything that may be a view of it."""

    def __init__(self, function: Function) -> None:
        self.order = list(walk(function.body))
        self.place = {statement: place for place, statement in enumerate(self.order)}
        self.block_of = {s: block for outer in self.order for block in blocks_of(outer) for s in block}
        loops = [(self.place[s], len(list(walk(s.body)))) for s in self.order if isinstance(s, Loop)]
        self.looped = {s for first, count in loops for s in self.order[first + 1 : first + count + 1]}
        self.owner: dict[Value, Value] = {}
        self.viewed: dict[Value, set[Value]] = defaultdict(set)
        self.read_at: dict[Value, list[int]] = defaultdict(list)
        self.last_read: dict[Value, int] = defaultdict(int)
        for place, statement in enumerate(self.order):
            self._note_views(statement)
            for value in {base for read in reads(statement) for base in self.bases(read)}:
                self.read_at[value].append(place)
                born = self.place.get(value.source, -1) if value.source else -1
                ends = [first + count + 1 for first, count in loops if born < first < place <= first + count]
                self.last_read[value] = max(self.last_read[value], place, *ends)

    def bases(self, value: Value) -> set[Value]:
        return {value, *self.viewed[value]}

    def direct_reads(self, statement: Statement) -> set[Value]:
        return set(reads(statement)) - {base for read in reads(statement) for base in self.viewed[read]}

    def _note_views(self, statement: Statement) -> None:
        links: list[tuple[Value, Operand]] = []
        if isinstance(statement, Assign) and statement.op in _MAY_RETURN_ITS_ARGUMENT:
            links = [(target, arg) for target in statement.targets for arg in statement.args]
        elif isinstance(statement, Move):
            links = [(variable, source) for variable, source in statement.pairs if not variable.carried]
        for view, base in links:
            if view.rank and isinstance(base, Value) and base.rank:
                self.viewed[view] |= self.bases(base)

    def destination(self, statement: Assign) -> Value | None:
        """The carried variable that this result is bound for, if its old value is no longer needed."""
        target, place = statement.targets[0], self.place[statement]
        for move in self.block_of[statement]:
            if not isinstance(move, Move) or move.first or self.last_read[target] != self.place[move]:
                continue
            for variable, source in move.pairs:
                uses = self.read_at[variable]
                later = uses[bisect.bisect_right(uses, place) : bisect.bisect_right(uses, self.place[move])]
                overlaps = place in uses and not (
                    statement.op in operations.ENTRYWISE and variable in self.direct_reads(statement)
                )
                # A `break` between here and the move may still need the old value.
                straight = all(not blocks_of(s) for s in self.order[place : self.place[move]])
                if source is target and variable.carried and not variable.volatile:
                    return variable if straight and not later and not overlaps else None
        return None

    def order_copies(self, move: Move) -> None:
        """Order the copies so that each array is read before it is overwritten."""
        pending, move.pairs = move.pairs, []
        while pending:
            for pair in pending:
                others = [source for _, source in pending if isinstance(source, Value) and source is not pair[1]]
                if not pair[0].rank or not any(pair[0] in self.bases(source) for source in others):
                    break
            else:
                raise AssertionError("arrays that are copied in a cycle")
            pending.remove(pair)
            move.pairs.append(pair)
