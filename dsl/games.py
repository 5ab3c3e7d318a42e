"""The players of a game: what each controls, and that together they control everything once."""

import dataclasses
from collections.abc import Sequence

import sympy as sp

from hadvi.dsl.loops import family
from hadvi.dsl.problem import Factor, Player, Variable
from hadvi.dsl.rolling import Roller
from hadvi.dsl.scope import Evaluating, Names
from hadvi.dsl.source import error, suggest
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import Tensor, concatenate, flattened
from hadvi.dsl.terms import Entry, Expr, depends, fresh_index, instantiate, total
from hadvi.dsl.unknowns import Unknowns


def read_player(evaluator: Evaluating, names: Names, unknowns: Unknowns, node: Node) -> Player:
    target, _, loop = node.children
    name, *places = target.children if target.kind == "index" else [target]
    if joined := _read_joined_scalar(evaluator, names, unknowns, node):
        return joined
    variable, factor = _controlled(name, unknowns)
    axis = _chosen_axis(target, places, variable, factor)
    with family(evaluator, [loop] if loop else [], names) as members:
        place = None if axis is None else evaluator.single(places[axis], members.names).body
        evaluator.value(target, members.names)  # checks the index
        cost = _cost(evaluator, members.names, node)
    index, first, last = members.loops[0] if loop else (fresh_index(), sp.S.Zero, sp.S.Zero)
    value, faults = cost.body, total(cost.faults, index, first, last)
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


def rolled_players(roller: Roller, nodes: Sequence[Node], names: Names, unknowns: Unknowns) -> Player | None:
    """Players of successive scalars, whose costs differ only in their numbers and scalars, as one family."""
    if len(roller.alike(nodes, names)) > 1:
        return None
    found = roller.rolled(
        nodes, names, lambda node, names: _read_joined_scalar(roller.evaluator, names, unknowns, node)
    )
    if not found or not found[0].entries or depends(offset := found[0].entries[0] - found[1], [found[1]]):
        return None
    player, index = found
    return dataclasses.replace(
        player,
        entries=(offset + 1, offset + len(nodes)),
        cost=instantiate(player.cost, {index: player.index - offset}),
        faults=total(player.faults, index, 1, len(nodes)),
    )


def _read_joined_scalar(evaluator: Evaluating, names: Names, unknowns: Unknowns, node: Node) -> Player | None:
    """None unless the player controls one of many scalars, which are entries of a vector."""
    target, _, loop = node.children
    is_own = target.text.startswith("#") or any(part.name == target.text for part in unknowns.parts)
    if loop or not (unknowns.joins_scalars and is_own):
        return None
    entry = evaluator.value(target, names)
    if entry.rank or not isinstance(entry.body, Entry):
        return None
    variable = next((each for each in unknowns.variables if each.symbol == entry.body.args[0]), None)
    value, place = _cost(evaluator, names, node), entry.body.args[1]
    return Player(variable, (place, place), value.body, fresh_index(), target.span, value.faults) if variable else None


def _cost(evaluator: Evaluating, names: Names, player: Node) -> Tensor:
    written = evaluator.single(player.children[1], names)
    return Tensor(-written.body, (), written.faults) if player.kind == "maximizing_player" else written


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


def require_partition(players: Sequence[Player], unknowns: Unknowns) -> None:
    factors, lengths = unknowns.factors, unknowns.lengths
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
        if lengths.current(reached) > lengths.current(end):
            message = f"there are players up to {lengths.current(reached)}, but '{name}' ends at {lengths.current(end)}"
            raise error(own[-1].span, message, "shorten the loop")
        if not lengths.agree((reached,), (end,), players[-1].span):
            free = f"{name}[{lengths.current(reached + 1)}]" if own else name
            if "#" in name:  # scalars that were joined
                scalars = [part.name for part in unknowns.parts if factors[part.factor] is factor]
                free = scalars[lengths.current(reached)]
            raise error(players[-1].span, f"no player controls '{free}'", f"add: player {free} minimizes ...")


def second_point(factors: Sequence[Factor]) -> Tensor:
    """What the `y` of a bifunction stands for: the variables' twins, joined as the point is."""
    parts = [variable.twin.tensor for factor in factors for variable in factor.variables]
    return factors[0].shaped(parts[0]) if len(parts) == 1 else concatenate([flattened(part) for part in parts])
