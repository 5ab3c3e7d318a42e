"""The players of a game: what each controls, and that together they control everything once."""

from collections.abc import Sequence

import sympy as sp

from hadvi.dsl.loops import family
from hadvi.dsl.problem import Factor, Player, Variable
from hadvi.dsl.scope import Evaluating, Names
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import error, suggest
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import Tensor, concatenate, flattened
from hadvi.dsl.terms import Expr, depends, fresh_index, instantiate, total
from hadvi.dsl.unknowns import Unknowns


def read_player(evaluator: Evaluating, names: Names, unknowns: Unknowns, node: Node) -> Player:
    target, cost, loop = node.children
    name, *places = target.children if target.kind == "index" else [target]
    variable, factor = _controlled(name, unknowns)
    axis = _chosen_axis(target, places, variable, factor)
    with family(evaluator, [loop] if loop else [], names) as members:
        place = None if axis is None else evaluator.single(places[axis], members.names).body
        evaluator.value(target, members.names)  # checks the index
        written = evaluator.single(cost, members.names)
    index, first, last = members.loops[0] if loop else (fresh_index(), sp.S.Zero, sp.S.Zero)
    value = -written.body if node.kind == "maximizing_player" else written.body
    faults = total(written.faults, index, first, last)
    if place is None:
        if loop:
            raise error(target.span, "these players would all control one variable", f"write {name.text}[i]")
        return Player(variable, None, value, index, target.span, faults)
    offset = evaluator.lengths.as_integer(place - index if loop else place, target.span)
    if depends(offset, [index]):
        remedy = f"write {name.text}[{loop.children[0].text}]"
        raise error(target.span, "the index must be the loop's, plus a constant", remedy)
    entries, cost_of_entry = (first + offset, last + offset), instantiate(value, {index: index - offset})
    return Player(variable, entries, cost_of_entry, index, target.span, faults, axis if factor.form else None)


def _controlled(name: Node, unknowns: Unknowns) -> tuple[Variable, Factor]:
    known = {variable.symbol.name: (variable, factor) for factor in unknowns.factors for variable in factor.variables}
    if name.kind == "name" and name.text in known:
        return known[name.text]
    if any(part.name == name.text for part in unknowns.parts):
        message = "the metric or the domain ties this player's variable to others"
        raise error(name.span, message, f"give each block a metric of its own: metric {name.text}: ...")
    remedy = suggest(name.text, known, "a player controls a coordinate, a component such as q[2], or a point")
    raise error(name.span, f"'{name.span.text}' is not a coordinate or a point", remedy)


def _chosen_axis(target: Node, places: Sequence[Node], variable: Variable, factor: Factor) -> int | None:
    """The one axis that has an index. None if the player controls the whole variable."""
    axes = [axis for axis, place in enumerate(places) if place.kind != "slice" or any(place.children)]
    is_divisible = len(variable.shape) == 1 and (axes == [0] or not factor.member)
    if axes and (len(axes) > 1 or not is_divisible or places[axes[0]].kind == "slice"):
        message = (
            "a player controls a whole variable, one entry of a vector, one row or column, or one of several points"
        )
        raise error(target.span, message, "remove an index")
    return axes[0] if axes else None


def require_partition(players: Sequence[Player], factors: Sequence[Factor], lengths: Lengths) -> None:
    for factor, variable in ((each, v) for each in factors for v in each.variables) if players else ():
        name, own = variable.symbol.name, [player for player in players if player.variable == variable]
        axes = {player.axis for player in own if player.axis is not None}
        if len(axes) > 1:
            raise error(own[-1].span, f"some players control rows of '{name}', and others columns", "choose one way")
        end: Expr = factor.form[axes.pop()] if axes else variable.shape[0] if variable.shape else sp.S.One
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


def second_point(factors: Sequence[Factor]) -> Tensor:
    """What the `y` of a bifunction stands for: the variables' twins, joined as the point is."""
    parts = [variable.twin.tensor for factor in factors for variable in factor.variables]
    return factors[0].shaped(parts[0]) if len(parts) == 1 else concatenate([flattened(part) for part in parts])
