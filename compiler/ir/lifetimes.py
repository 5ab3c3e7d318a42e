"""How long each array is needed, counting reads through anything that may be a view of it."""

from collections import defaultdict

from hadvi.compiler.ir.nodes import Assign, Function, Fused, Loop, Move, Operand, Statement, Value, reads, walk, written

_MAY_RETURN_ITS_ARGUMENT = ("call", "external", "invoke", "subscript", "transpose", "expand", "reshape")


class Lifetimes:
    """Places count the statements in the order of the text."""

    def __init__(self, function: Function) -> None:
        self.order = list(walk(function.body))
        self.place = {statement: place for place, statement in enumerate(self.order)}
        self.group = {s: outer for outer in self.order if isinstance(outer, Fused) for s in outer.body}
        loops = [(self.place[s], self.end(s)) for s in self.order if isinstance(s, Loop)]
        self.looped = {s for first, last in loops for s in self.order[first + 1 : last + 1]}
        self.born: dict[Value, int] = {}
        self.viewed: dict[Value, set[Value]] = defaultdict(set)
        self.last_named: dict[Value, int] = defaultdict(int)  # the last read under its own name
        self.last_read: dict[Value, int] = defaultdict(int)
        self.kept: set[Value] = set()  # what a carried variable may come to hold
        for place, statement in enumerate(self.order):
            self._note_views(statement)
            for read in reads(statement):
                for value in self.bases(read):
                    ends = [last + 1 for first, last in loops if self.born.get(value, -1) < first < place <= last]
                    # A pass runs block by block, and a view may reach into other blocks.
                    ends += (
                        [self.end(self.group[statement]) + 1] if value is not read and statement in self.group else []
                    )
                    self.last_read[value] = max(self.last_read[value], place, *ends)
                    if value is read:
                        self.last_named[value] = max(self.last_named[value], place, *ends)
            self.born |= {v: place for v in written(statement) if not (v.carried and v in self.born)}

    def end(self, statement: Loop | Fused) -> int:
        return self.place[statement] + len(list(walk(statement.body)))

    def bases(self, value: Value) -> set[Value]:
        return {value, *self.viewed[value]}

    def direct_reads(self, statement: Statement) -> set[Value]:
        return set(reads(statement)) - {base for read in reads(statement) for base in self.viewed[read]}

    def is_local(self, statement: Assign) -> bool:
        """Whether only the statement's own pass reads its result."""
        return statement in self.group and self.last_read[statement.targets[0]] <= self.end(self.group[statement])

    def holders(self, place: int) -> list[Value]:
        """The names through which storage that outlives an iteration may still be read after a place."""
        live = (v for v, born in self.born.items() if v.rank and born < place <= self.last_named[v])
        return [v for v in live if any(base.carried or base in self.kept for base in self.bases(v))]

    def _note_views(self, statement: Statement) -> None:
        links: list[tuple[Value, Operand]] = []
        if isinstance(statement, Assign) and statement.op in _MAY_RETURN_ITS_ARGUMENT:
            links = [(target, arg) for target in statement.targets for arg in statement.args]
        elif isinstance(statement, Move):
            links = statement.pairs
        for view, base in links:
            if view.rank and isinstance(base, Value) and base.rank:
                (self.kept if view.carried else self.viewed[view]).update(self.bases(base))
