"""Entries, slices and gathers: `A[i, j]`, `x[2..n]`, `A[:, j]`, `x[head]`."""

import sympy as sp

from hadvi.dsl.faults import Loop
from hadvi.dsl.scope import Evaluating, Names
from hadvi.dsl.shapes import require_rank
from hadvi.dsl.source import error
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import AXES, Tensor, over
from hadvi.dsl.terms import Expr, fresh_index


def subscripted(evaluator: Evaluating, node: Node, names: Names) -> Tensor:
    """Each slice, and each axis of an array of indices, is an axis of the result."""
    array, places = evaluator.value(node.children[0], names), node.children[1:]
    if len(places) > array.rank:
        message = f"'{node.children[0].span.text}' is {evaluator.lengths.describe(array.shape)}"
        raise error(node.span, f"{message}, so it cannot take {len(places)} index(es)", "remove an index")
    indices, axes, faults = list[Expr](), list[Loop](), sp.S.Zero
    for place, length in zip(places, array.shape, strict=False):
        index, loops = (_slice if place.kind == "slice" else _entries)(evaluator, place, length, names)
        indices.append(index.body)
        axes, faults = axes + loops, faults + index.faults
    require_rank(len(axes) + array.rank - len(indices), node.span)
    result = Tensor(array.at(*indices, *AXES), array.shape[len(indices) :], array.faulty.at(*indices, *AXES) + faults)
    for index, first, last in reversed(axes):
        result = over(result, index, first, last - first + 1)
    return result


def _entries(evaluator: Evaluating, node: Node, length: Expr, names: Names) -> tuple[Tensor, list[Loop]]:
    given = evaluator.value(node, names)
    # A list of one index stands for that index.
    loops = [] if given.shape == (1,) else [(fresh_index(), sp.S.One, count) for count in given.shape]
    at = [1] if given.shape == (1,) else [loop[0] for loop in loops]
    with evaluator.scope.inside(loops):
        return Tensor(evaluator.scope.whole(given.at(*at), node.span, length), (), given.faulty.at(*at)), loops


def _slice(evaluator: Evaluating, node: Node, length: Expr, names: Names) -> tuple[Tensor, list[Loop]]:
    scope, index = evaluator.scope, fresh_index()
    first, last = (
        scope.whole(evaluator.single(end, names).body, end.span) if end else default
        for end, default in zip(node.children, (sp.S.One, length), strict=True)
    )
    if (last - first + 1).is_negative:
        last = first - 1
    with scope.inside([(index, first, last)]):
        scope.whole(index, node.span, length)
    return Tensor(index), [(index, first, last)]
