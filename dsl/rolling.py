"""Reads many written-out terms or constraints as a few loops, so that the compiler's work does not grow with them.

Expressions that differ only in their numbers, and in which scalars of one vector they name, share a skeleton. It is
evaluated once, with a table in each place where they differ.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeVar

import sympy as sp

from hadvi.dsl.scope import Evaluating, Names
from hadvi.dsl.source import InputError
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import AXES, UNROLL_LIMIT, Tensor, over
from hadvi.dsl.terms import Entry, Expr, Lookup, Select, Table, Where, fresh_index, total

T = TypeVar("T")
FEW = 2 * UNROLL_LIMIT  # up to this many, writing them out compiles quickly, and plain floats run as fast as arrays


@dataclasses.dataclass(frozen=True)
class _Term:
    node: Node
    sign: int
    entry: int  # of the vector that it is added to; 0 in a plain sum


class Roller:
    def __init__(self, evaluator: Evaluating, number: Callable[[Node], Expr]) -> None:
        self.evaluator, self.number = evaluator, number
        self.count = 0  # of the expressions that were rolled

    def vector(self, node: Node, names: Names) -> Tensor | None:
        """None if it is better read entry by entry."""
        entries = node.children
        if len(entries) <= FEW or not any(part.kind == "name" for part in node.walk()):
            return None
        alike = self.alike(entries, names)
        if len(alike) == 1 and (rolled := self.rolled(entries, names, self._scalar, range(1, len(entries) + 1))):
            return over(*rolled, sp.S.One, sp.Integer(len(entries)))
        terms = [term for place, entry in enumerate(entries, 1) for term in _terms(entry, place)]
        result = self._added(terms, names, lambda entry: sp.Eq(entry, AXES[0], evaluate=False))
        return result and Tensor(result.body, (sp.Integer(len(entries)),), result.faults)

    def sum(self, node: Node, names: Names) -> Tensor | None:
        terms = list(_terms(node, 0))
        is_long = len(terms) > FEW and any(part.kind == "name" for part in node.walk())
        return self._added(terms, names, lambda entry: sp.true) if is_long else None

    def alike(self, nodes: Sequence[Node], names: Names) -> list[list[int]]:
        """The places of the nodes, by their skeletons."""
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for place, node in enumerate(nodes):
            groups[_skeleton(node, names, [])].append(place)
        return list(groups.values())

    def rolled(
        self, nodes: Sequence[Node], names: Names, read: Callable[[Node, Names], T | None], entries: Sequence[int] = ()
    ) -> tuple[T, Expr] | None:
        """What `read` makes of nodes with one skeleton, and the index that counts them. None if it refuses."""
        if len(nodes) <= UNROLL_LIMIT:
            return None
        holes, index, scope = [list[Node]() for _ in nodes], fresh_index(), self.evaluator.scope
        for node, found in zip(nodes, holes, strict=True):
            _skeleton(node, names, found)
        uses = len(scope.index_uses)
        try:
            tables = {
                f"#{place}": self._table(column, index, names) for place, column in enumerate(zip(*holes, strict=True))
            }
            template = _with_names(nodes[0], {id(hole): name for hole, name in zip(holes[0], tables, strict=True)})
            entry = _looked_up(index, list(map(sp.Integer, entries))) if any(entries) else None
            with scope.inside([(index, sp.S.One, sp.Integer(len(nodes)))]), scope.rolled(entry):
                result = read(template, {**names, **tables})
        except InputError:  # read one by one, they either make sense or get their own error
            result = None
        if result is None:
            del scope.index_uses[uses:]
            return None
        self.count += len(nodes)
        return result, index

    def _table(self, column: Sequence[Node], index: Expr, names: Names) -> Tensor:
        if column[0].kind == "name":
            vectors, places = zip(*(entry.args for node in column if (entry := _entry(node, names))), strict=True)
            return Tensor(Entry(vectors[0], _looked_up(index, places)))
        signed = (self.number(n) if n.kind == "number" else -self.number(n.children[1]) for n in column)
        return Tensor(_looked_up(index, list(signed)))

    def _scalar(self, node: Node, names: Names) -> Tensor | None:
        value = self.evaluator.operand(node, names)
        return None if value.rank else value

    def _added(self, terms: Sequence[_Term], names: Names, belongs: Callable[[Expr], Expr]) -> Tensor | None:
        """The sum of the terms whose entry `belongs`."""

        def added(members: Sequence[_Term], value: Tensor, index: Expr) -> Tensor:
            sign = _looked_up(index, [sp.Integer(term.sign) for term in members])
            test = belongs(_looked_up(index, [sp.Integer(term.entry) for term in members]))
            body, faults = (
                total(Where(test, part, sp.S.Zero), index, 1, len(members))
                for part in (sign * value.body, value.faults)
            )
            return Tensor(body, (), faults)

        sums, rest = list[Tensor](), list[_Term]()
        for places in self.alike([term.node for term in terms], names):
            members = [terms[place] for place in places]
            if rolled := self.rolled(
                [term.node for term in members], names, self._scalar, [term.entry for term in members]
            ):
                sums.append(added(members, *rolled))
            else:
                rest += members
        if not sums:
            return None
        values, index = [self.evaluator.operand(term.node, names) for term in rest], fresh_index()
        if any(value.rank for value in values):
            return None
        if rest:
            body, faults = (Select(index, *parts) for parts in zip(*((v.body, v.faults) for v in values), strict=True))
            sums.append(added(rest, Tensor(body, (), faults), index))
        return Tensor(sp.Add(*(part.body for part in sums)), (), sp.Add(*(part.faults for part in sums)))


def _terms(node: Node, entry: int) -> Iterator[_Term]:
    if node.kind != "sum":
        yield _Term(node, 1, entry)
        return
    yield from (_Term(term, sign, entry) for term, sign in zip(node.children[::2], node.signs, strict=True))


def _entry(node: Node, names: Names) -> Entry | None:
    """What a name stands for, if that is one fixed entry of a vector."""
    meaning = names.get(node.text)
    if not isinstance(meaning, Tensor) or meaning.rank or meaning.faults != 0:
        return None
    body = meaning.body
    is_fixed = isinstance(body, Entry) and body.args[0].is_Symbol and len(body.args) == 2 and body.args[1].is_Integer
    return body if is_fixed else None


def _skeleton(node: Node, names: Names, holes: list[Node]) -> Hashable:
    """Its form without the parts that a table can hold, which are added to `holes`."""
    parts = node.children
    if node.kind == "number" or (node.kind == "signed" and (parts[0].text, parts[1].kind) == ("-", "number")):
        holes.append(node)
        return "number"
    if node.kind == "name" and (entry := _entry(node, names)):
        holes.append(node)
        return str(entry.args[0])
    if node.kind == "label":
        return node.kind
    if node.kind in ("generator", "range", "slice"):  # a loop may give a name another meaning, and a length is no hole
        return node.span.text
    if node.kind in ("power", "dotted_power"):  # a fixed exponent is computed, and differentiated, far better
        return node.kind, _skeleton(parts[0], names, holes), parts[1].text or parts[1].span.text
    return node.kind, node.text, *(_skeleton(part, names, holes) for part in parts)


def _with_names(node: Node, names: dict[int, str]) -> Node:
    if id(node) in names:
        return Node("name", node.span, text=names[id(node)])
    return dataclasses.replace(node, children=tuple(_with_names(child, names) for child in node.children))


def _looked_up(index: Expr, numbers: Sequence[Expr]) -> Expr:
    """A table, unless the numbers are equal or count upward."""
    first = numbers[0]
    if all(number == first for number in numbers):
        return first
    counts = all(number.q == 1 and number.p == first.p + i for i, number in enumerate(numbers))
    return index + first - 1 if counts else Lookup(Table(numbers), index)
