"""Finds scalars that can share a variable, so that the moves between them disappear."""

from collections import defaultdict

from hadvi.compiler.ir.nodes import Function, Loop, Move, Statement, Value, blocks_of, reads, walk, written


def shared_variables(function: Function) -> dict[Value, Value]:
    """For each value that shares a variable, the one whose name they all take."""
    lives, leaders = _Lives(function), dict[Value, Value]()
    grown: set[Value] = set()  # variables that live on under another value, so their own lifetime says too little
    for move in lives.order:
        for variable, source in move.pairs if isinstance(move, Move) else ():
            assert isinstance(move, Move)
            if not isinstance(source, Value) or source in grown or source in leaders or source.kind != variable.kind:
                continue
            if any(value.rank or value.invariant or value.volatile for value in (variable, source)):
                continue
            worthwhile = variable.carried or len(move.pairs) > 1  # a lone choice reads better as one expression
            if worthwhile and variable not in grown and lives.is_computed_into(source, variable, move):
                leaders[source] = variable
            elif variable not in leaders and lives.dies_into(source, variable, move):
                leaders[variable] = source
                grown.add(source)
                source.name = variable.name if variable.carried else source.name or variable.name
    return {value: _leader(value, leaders) for value in (*leaders, *leaders.values())}


def _leader(value: Value, leaders: dict[Value, Value]) -> Value:
    while value in leaders:
        value = leaders[value]
    return value


class _Lives:
    def __init__(self, function: Function) -> None:
        self.order = list(walk(function.body))
        self.place = {statement: place for place, statement in enumerate(self.order)}
        self.block = {s: block for outer in self.order for block in blocks_of(outer) for s in block}
        self.loop = {s: outer for outer in self.order if isinstance(outer, Loop) for s in walk(outer.body)}
        self.readers: dict[Value, list[Statement]] = defaultdict(list)
        self.writers: dict[Value, list[Statement]] = defaultdict(list)
        for statement in self.order:
            for value in reads(statement):
                self.readers[value].append(statement)
            for value in written(statement):
                self.writers[value].append(statement)

    def is_computed_into(self, source: Value, variable: Value, move: Move) -> bool:
        """Whether the source is made just for this move, after the last use of the variable's old value."""
        origin = source.source
        if origin not in self.place or self.block.get(origin) is not self.block.get(move):
            return False
        assert origin
        between = self.order[self.place[origin] + 1 : self.place[move] + 1]
        untouched = not any(variable in reads(s) or blocks_of(s) for s in between)
        return untouched and all(self.place[s] <= self.place[move] for s in self.readers[source])

    def dies_into(self, source: Value, variable: Value, move: Move) -> bool:
        """Whether the variable's first value replaces the source for good."""
        if source.carried or variable.carried != move.first:
            return False
        if not move.first and any(self.block.get(s) is self.block.get(move) for s in self.writers[source]):
            return False
        births = [move] if move.first else self.writers[variable]
        loops = {self.loop.get(s) for s in (*births, *self.writers[source][:1])}
        if len(loops) > 1 or (not self.writers[source] and loops != {None}):
            return False
        first = self.place[births[0]]
        return all(self.place[s] < first or s in births for s in self.readers[source]) and all(
            self.place[s] < first for s in self.writers[source]
        )
