"""The comparisons of `domain` and `constraint` statements: single, chained, named, or a family."""

import dataclasses
from collections.abc import Iterator, Sequence

import sympy as sp

from hadvi.dsl.loops import Family, chosen, family
from hadvi.dsl.problem import Label, Relation
from hadvi.dsl.rolling import Roller
from hadvi.dsl.scope import Evaluating, Names
from hadvi.dsl.source import error
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.unknowns import Unknowns

OPEN = ("<", ">"), "a domain is open: write it with '<' or '>'"
CLOSED = ("<=", ">=", "==", "="), "the set must be closed: write it with '<=', '>=' or '=='"
Kind = tuple[Sequence[str], str]  # the signs that are allowed, and the remedy for another


class Relations:
    def __init__(self, evaluator: Evaluating, unknowns: Unknowns) -> None:
        self.evaluator, self.unknowns = evaluator, unknowns

    def read(self, conditions: Sequence[Node], names: Names, kind: Kind) -> Iterator[Relation]:
        allowed, remedy = kind
        for node in conditions:
            if node.kind in ("conjunction", "group"):
                yield from self.read(node.children, names, kind)
                continue
            if node.kind != "comparison":
                raise error(node.span, "a comparison is needed here", remedy)
            sides = [self.evaluator.value(side, names) for side in node.children[::2]]
            if not any(self.unknowns.moves(side.body, side.faults) for side in sides):
                raise error(node.span, "this does not involve the coordinates", "a parameter's range is 'in [a, b]'")
            for place, operator in enumerate(node.children[1::2]):
                if operator.text not in allowed:
                    raise error(operator.span, f"'{operator.text}' cannot be used here", remedy)
                left, right = sides[place : place + 2][:: -1 if ">" in operator.text else 1]
                self.evaluator.lengths.common_shape([left, right], operator.span)
                # The multiplier of a <= e <= b is that of e: it counts against the side on which e is the larger.
                sign = -1 if len(sides) == 3 and (place == 0) == ("<" in operator.text) else 1
                yield Relation(left, right, operator.text in ("==", "="), node.span, sign=sign)

    def constraint(self, node: Node, names: Names) -> tuple[list[Relation], list[Label]]:
        label = label_of(node)
        clauses = [child for child in node.children if child.kind in ("range", "filter")]
        conditions = node.children[bool(label) : len(node.children) - len(clauses)]
        with family(self.evaluator, clauses, names) as members:
            relations = list(self.read(conditions, members.names, OPEN if node.kind == "domain" else CLOSED))
        if self.unknowns.moves(members.test.body):
            remedy = "test indices and data; for a choice by the unknowns, write: (a if test else b) <= 0"
            raise error(clauses[-1].span, "a filter of constraints cannot depend on the coordinates", remedy)
        if clauses:
            relations = [_of_family(relation, members) for relation in relations]
        if label is None:
            return relations, []
        _require_one_comparison(label, conditions)
        shape = self.evaluator.lengths.common_shape([relation.excess for relation in relations], label.span)
        named = [dataclasses.replace(relation, label=label.text) for relation in relations]
        return named, [Label(label.text, shape, label.span)]

    def rolled(self, roller: Roller, nodes: Sequence[Node], names: Names) -> tuple[list[Relation], list[Label]] | None:
        """Statements about scalars that differ only in their numbers and labels, as one family."""

        def read(node: Node, names: Names) -> list[Relation] | None:
            relations = self.constraint(node, names)[0]
            return None if any(relation.excess.rank for relation in relations) else relations

        if not (found := roller.rolled(nodes, names, read)):
            return None
        members = Family({}, ((found[1], sp.S.One, sp.Integer(len(nodes))),), Tensor(sp.true))
        labels = [Label(name.text, (), name.span, i > 0) for i, name in enumerate(filter(None, map(label_of, nodes)))]
        return [_of_family(relation, members) for relation in found[0]], labels


def label_of(constraint: Node) -> Node | None:
    return constraint.children[0].children[0] if constraint.children[0].kind == "label" else None


def _of_family(relation: Relation, members: Family) -> Relation:
    """One relation between arrays. Where the filter fails, it says 0 <= 0."""
    sides, shape = [relation.left, relation.right], relation.excess.shape
    if members.test.body != sp.true:
        excess = relation.excess.with_faults(relation.left.faults + relation.right.faults)
        sides = [chosen(members.test, excess, sp.S.Zero), Tensor(sp.S.Zero)]
    left, right = (members.spread(Tensor(side.body, shape, side.faults), relation.span) for side in sides)
    return dataclasses.replace(relation, left=left, right=right)


def _require_one_comparison(label: Node, conditions: Sequence[Node]) -> None:
    node = conditions[0]
    while node.kind == "group":
        node = node.children[0]
    signs = [operator.text for operator in node.children[1::2]]
    is_one = len(signs) == 1 or signs in (["<=", "<="], [">=", ">="])
    if len(conditions) > 1 or node.kind != "comparison" or not is_one:
        message = f"'{label.text}' can name only one comparison, or one of the form a <= e <= b"
        raise error(label.span, message, "give each constraint a line and a name of its own")
