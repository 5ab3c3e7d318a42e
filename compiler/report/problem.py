"""The problem as it would stand in a paper."""

from collections.abc import Iterator

import sympy as sp

from hadvi.compiler.report.notation import Line
from hadvi.dsl.problem import Factor, Problem, Relation
from hadvi.dsl.tensor import Tensor, is_small
from hadvi.dsl.terms import Expr, measure

_INDICES = sp.symbols("i j l", integer=True)
_LONGEST = 400  # nodes


def problem_lines(problem: Problem) -> Iterator[Line]:
    for size in problem.sizes:
        yield Line("Size {} = {}", [size.symbol, sp.Integer(size.value)])
    for parameter in problem.parameters:
        if isinstance(parameter.default, Tensor):
            yield _formula("Parameter {} =", parameter.default, parameter.span.text, parameter.symbol)
        else:
            shape = " × ".join(map(str, parameter.default.shape))
            yield Line(f"Parameter {{}}: {shape} numbers", [parameter.symbol])
    for factor in problem.factors:
        yield from _factor_lines(factor)
    for relation in problem.constraints:
        yield _relation("Constraint:", relation, "=" if relation.equality else "≤")
    for part in problem.field:
        yield _formula("Field:", part.value, part.span.text)
    for label, goal in (("Minimise", problem.objective), ("Bifunction:", problem.bifunction)):
        if goal:
            yield _formula(label, goal.value, goal.span.text)
    for player in problem.players:
        own = player.variable.tensor.at(player.index) if player.entries else player.variable.symbol
        own, cost = (part.xreplace({player.index: _entry(player.entries)}) for part in (own, player.cost))
        yield _formula("Player {} minimises", Tensor(cost), player.span.text, own)


def _entry(entries: tuple[Expr, Expr] | None) -> Expr:
    return entries[0] if entries and entries[0] == entries[1] else sp.Symbol("k", integer=True)


def _factor_lines(factor: Factor) -> Iterator[Line]:
    names = [variable.symbol for variable in factor.variables]
    if factor.kind != "chart":
        size = factor.variables[0].shape[0] - (factor.kind == "hyperboloid") * sp.S.One
        yield Line(f"Point {{}} in {factor.kind}({{}})", [names[0], size])
        return
    yield Line(f"Coordinates {', '.join(['{}'] * len(names))}", names)
    for relation in factor.domain:
        yield _relation("Domain:", relation, "<")
    if factor.metric:
        yield _formula("Metric:", factor.metric.value, factor.metric.span.text)


def _written_out(*values: Tensor) -> bool:
    return all(value.rank < 3 and all(map(is_small, value.shape)) for value in values)


def _shown(value: Tensor, whole: bool) -> Expr:
    if value.rank and whole:
        return sp.ImmutableMatrix(int(value.shape[0]), int(sp.Mul(*value.shape[1:])), value.entries())
    return value.at(*_INDICES[: value.rank])


def _line(text: str, values: list[Expr], rank: int, otherwise: Line) -> Line:
    if sum(measure(sp.Tuple(*v) if v.is_Matrix else v)[0] for v in values) > _LONGEST:
        return otherwise
    return Line(text + f", in entry {', '.join(['{}'] * rank)}" * bool(rank), [*values, *_INDICES[:rank]])


def _formula(label: str, value: Tensor, source: str, *before: Expr) -> Line:
    whole = _written_out(value)
    otherwise = Line(f"{label} {source[:300]}", before)
    return _line(f"{label} {{}}", [*before, _shown(value, whole)], 0 if whole else value.rank, otherwise)


def _relation(label: str, relation: Relation, sign: str) -> Line:
    whole, rank = _written_out(relation.left, relation.right), relation.excess.rank
    sides = [_shown(side, whole) for side in (relation.left, relation.right)]
    return _line(f"{label} {{}} {sign} {{}}", sides, 0 if whole else rank, Line(relation.span.text[:300]))
