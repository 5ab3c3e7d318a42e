"""Many statements of one kind, as a program writes them, read together. `rolling.py` does that for their terms."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from hadvi.dsl.games import rolled_players
from hadvi.dsl.problem import Label, Player, Relation
from hadvi.dsl.relations import Relations, label_of
from hadvi.dsl.rolling import FEW, Roller
from hadvi.dsl.scope import Names
from hadvi.dsl.source import Span
from hadvi.dsl.syntax import Node

_PLAYERS = ("player", "maximizing_player")
_OF_THE_CHART = ("domain", "metric")
_IN_ANY_ORDER = ("constraint", "field", "start", "solution", *_PLAYERS, *_OF_THE_CHART)  # they declare no name


@dataclasses.dataclass(frozen=True)
class Rolled:
    """What some statements of a kind say."""

    kind: str
    span: Span
    relations: Sequence[Relation] = ()
    labels: Sequence[Label] = ()
    players: Sequence[Player] = ()


def count_scalars(statements: Sequence[Node]) -> int:
    return sum(not each.children[1] for node in statements if node.kind == "coordinates" for each in node.children)


class Runs:
    def __init__(self, roller: Roller, relations: Relations, names: Names) -> None:
        """`names` grows while the statements are taken."""
        self.roller, self.relations, self.unknowns, self.names = roller, relations, relations.unknowns, names

    def gathered(self, statements: Sequence[Node]) -> Iterator[Node | Rolled]:
        if self.unknowns.joins_scalars:  # each scalar may have its domain beside its declaration
            statements = sorted(statements, key=lambda node: node.kind in _OF_THE_CHART)
        for can_move, group in itertools.groupby(statements, lambda node: node.kind in _IN_ANY_ORDER):
            nodes = [part for node in group for part in _one_by_one(node)]
            if not can_move or len(nodes) <= FEW:
                yield from nodes
                continue
            for kind in dict.fromkeys(node.kind for node in nodes):
                run = [node for node in nodes if node.kind == kind]
                yield from run if len(run) <= FEW else self._together(kind, run)

    def _together(self, kind: str, run: Sequence[Node]) -> Sequence[Node | Rolled]:
        if kind == "constraint" or (kind == "domain" and self.unknowns.joins_scalars):
            return list(self._relations(kind, run))
        if kind in _PLAYERS:
            player = rolled_players(self.roller, run, self.names, self.unknowns)
            return [Rolled(kind, run[0].span, players=[player])] if player else run
        return run if kind == "domain" else self._as_one_vector(kind, run)

    def _relations(self, kind: str, run: Sequence[Node]) -> Iterator[Node | Rolled]:
        done = set[int]()
        for places in self.roller.alike(run, self.names):
            if found := self.relations.rolled(self.roller, [run[place] for place in places], self.names):
                done.update(places)
                yield Rolled(kind, run[places[0]].span, *found)
        yield from (node for place, node in enumerate(run) if place not in done)

    def _as_one_vector(self, kind: str, run: Sequence[Node]) -> Sequence[Node]:
        """`field x1: ...` for each of many scalars. A vector under the first name stands for them all."""
        labels = (label_of(node) if kind == "metric" else node.children[0] for node in run)
        given = {label.text: node for label, node in zip(labels, run, strict=True) if label}
        for _, group in itertools.groupby(self.unknowns.parts, lambda part: part.factor):
            scalars = [None if part.shape else part.name for part in group]
            if len(scalars) == len(run) and given.keys() == set(scalars):
                nodes = [given[str(name)] for name in scalars]
                span = Span(run[0].span.source, run[0].children[-1].span.start, run[-1].span.end)
                vector = Node("vector", span, tuple(node.children[-1] for node in nodes))
                return [dataclasses.replace(nodes[0], children=(nodes[0].children[0], vector))]
        return run


def _one_by_one(node: Node) -> list[Node]:
    """A long list of comparisons on one line, as a statement for each."""
    is_list = node.kind in ("constraint", "domain") and all(part.kind == "comparison" for part in node.children)
    if not is_list or len(node.children) <= FEW:
        return [node]
    return [dataclasses.replace(node, children=(part,)) for part in node.children]
