"""The players of a game: what each controls, and that together they control everything once."""

from collections.abc import Sequence

import sympy as sp

from hadvi.dsl.expressions import Evaluator, Names
from hadvi.dsl.problem import Player, Variable
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import error, suggest
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import Tensor, concatenate, flattened
from hadvi.dsl.terms import Expr, depends, instantiate, total


def read_player(
    evaluator: Evaluator, names: Names, variables: Sequence[Variable], target: Node, cost: Node, loop: Node
) -> Player:
    name, *places = target.children if target.kind == "index" else [target]
    known = {variable.symbol.name: variable for variable in variables}
    if name.kind != "name" or name.text not in known:
        remedy = suggest(name.text, known, "a player controls a coordinate, a component such as q[2], or a point")
        raise error(name.span, f"'{name.span.text}' is not a coordinate or a point", remedy)
    variable = known[name.text]
    if len(places) > 1 or (places and len(variable.shape) != 1):
        raise error(target.span, "a player controls a whole variable, or one entry of a vector", "remove an index")
    with evaluator.looping(loop, names) as (inner, index, first, last):
        place = evaluator.integer(places[0], inner) if places else None
        evaluator.value(target, inner)  # checks the index
        written = evaluator.single(cost, inner)
    value, faults = written.body, total(written.faults, index, first, last)
    if place is None:
        if loop:
            raise error(target.span, "these players would all control one variable", f"write {name.text}[i]")
        return Player(variable, None, value, index, target.span, faults)
    offset = place - index if loop else place
    if depends(offset, [index]):
        raise error(
            target.span, "the index must be the loop's, plus a constant", f"write {name.text}[{loop.children[0].text}]"
        )
    return Player(
        variable,
        (first + offset, last + offset),
        instantiate(value, {index: index - offset}),
        index,
        target.span,
        faults,
    )


def require_partition(players: Sequence[Player], variables: Sequence[Variable], lengths: Lengths) -> None:
    for variable in variables if players else ():
        name, own = variable.symbol.name, [player for player in players if player.variable == variable]
        end: Expr = variable.shape[0] if variable.shape else sp.S.One
        spans = [(*(player.entries or (sp.S.One, end)), player) for player in own]
        reached = sp.S.Zero
        for first, last, player in sorted(spans, key=lambda span: lengths.current(span[0])):
            if lengths.current(first - reached) < 1:
                raise error(player.span, f"two players control '{player.span.text}'", "give each entry to one player")
            if not lengths.agree((first,), (reached + 1,), player.span):
                break
            reached = last
        if not lengths.agree((reached,), (end,), players[-1].span):
            free = f"{name}[{lengths.current(reached + 1)}]" if own else name
            raise error(players[-1].span, f"no player controls '{free}'", f"add: player {free} minimizes ...")


def second_point(variables: Sequence[Variable]) -> Tensor:
    """What the `y` of a bifunction stands for: the variables' twins, joined as the point is."""
    parts = [variable.twin.tensor for variable in variables]
    return parts[0] if len(parts) == 1 else concatenate([flattened(part) for part in parts])
