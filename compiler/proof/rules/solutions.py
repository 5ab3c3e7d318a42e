"""That a point lies in the set, and that the stated solution is one."""

import functools
from collections.abc import Iterator, Sequence

import sympy as sp

from hadvi.compiler.analysis.pieces import Piece
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.proof.expansion import Expansion, Sparse
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import vanishes
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules import gradients, values
from hadvi.compiler.proof.rules.convexity import Convexity
from hadvi.compiler.proof.rules.equilibria import convex_costs, convex_in_second_point
from hadvi.compiler.proof.rules.manifold import unique_geodesics
from hadvi.compiler.proof.rules.regularity import require_values
from hadvi.compiler.proof.rules.sets import convex_pieces
from hadvi.compiler.proof.rules.signs import require_sign
from hadvi.compiler.proof.rules.tangency import require_tangent_at
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Expr, symbols_in

_MOST_ROWS = 200


def require_on_manifold(oracle: Oracle, setting: Setting, at: Expansion) -> None:
    for factor in setting.problem.factors:
        for margin in (entry for margins in factor.margins for entry in at.all_entries(margins)):
            require_sign(oracle, setting, margin, strict=True)
        if factor.kind == "hyperboloid":
            *space, time = at.matrix(factor.point)
            require_sign(oracle, setting, time, strict=True)
            if not vanishes(1 + sum(entry**2 for entry in space) - time**2):
                raise Stuck("the point is not exactly on the hyperboloid")
        if factor.kind == "spd":
            matrix = at.matrix(factor.point)
            if matrix != matrix.T:
                raise Stuck("the matrix is not symmetric")
            oracle.positive(sp.ImmutableMatrix(matrix), setting.cell, strict=True)


def slacks(setting: Setting, at: Expansion) -> Iterator[tuple[Expr, str]]:
    """What is at least 0 in the set, each with the text of its constraint."""
    for relation in setting.problem.constraints:
        for excess in at.all_entries(setting.translator.resolved(relation.excess)):
            yield from ((sign * excess, relation.span.text) for sign in ((1, -1) if relation.equality else (-1,)))


def require_in_set(oracle: Oracle, setting: Setting, at: Expansion, strict: bool = False) -> None:
    require_on_manifold(oracle, setting, at)
    values.of_constraints_at(oracle, setting, at)
    for slack, _ in slacks(setting, at):
        require_sign(oracle, setting, slack, strict)


def at_solution(setting: Setting) -> Expansion:
    given = {}
    for factor, part in zip(setting.problem.factors, setting.problem.solution, strict=True):
        value = setting.translator.resolved(part.value)
        for place, variable in enumerate(factor.variables, 1):
            if not variable.shape:
                given[variable.symbol] = setting.constants.at(value, place)
            elif value.rank == 1 and symbols_in(value.body).isdisjoint(AXES):
                given[variable.symbol] = Sparse(setting.constants(value.body))
            else:
                given[variable.symbol] = functools.partial(setting.constants.at, value)
    return setting.constants.extended(given)


def solution(oracle: Oracle, setting: Setting) -> None:
    """The field is zero there, or is balanced by the normals of active constraints that are convex."""
    unique_geodesics(oracle, setting)
    at = at_solution(setting)
    require_in_set(oracle, setting, at)
    require_tangent_at(setting, at)
    oracle.say("The point lies in the set.")
    if setting.problem.bifunction:
        diagonal = setting.translator.on_diagonal(setting.translator.resolve(setting.problem.bifunction.value.body))
        require_sign(oracle, setting, at(diagonal))
    if setting.problem.bifunction or setting.problem.players:
        convex = functools.partial(convex_in_second_point, with_slope=True)
        (convex if setting.problem.bifunction else convex_costs)(oracle, setting)
        oracle.say("By that convexity, the first-order condition is enough.")

    def with_pieces() -> None:
        rows = [
            (piece, i)
            for piece in convex_pieces(oracle, setting)
            for i in range(1, min(setting.length(piece.excess), _MOST_ROWS) + 1)
        ]
        active = [(piece, i) for piece, i in rows if vanishes(at.at(piece.excess, i))]
        normals = [setting.exact_gradient(piece.excess.at(i)) for piece, i in active]
        columns = [
            [entry for block in setting.geometry.blocks for entry in at.matrix(part[block])]
            for part in (setting.frames, *normals)
        ]
        free = [
            not any(_at_bounds(setting, at, block, i))
            for block in setting.geometry.blocks
            for i in range(1, setting.length(block.point) + 1)
        ]
        oracle.pick(
            "multipliers",
            functools.partial(_balanced, oracle, setting, at, active, normals),
            setting.cell,
            sp.Matrix(columns).T,
            free,
        )

    oracle.either(bounds=lambda: _balanced(oracle, setting, at, [], [], []), pieces=with_pieces)


def _at_bounds(setting: Setting, at: Expansion, block: Block, i: int) -> tuple[bool, bool]:
    bounds = setting.feasible.bounds.get(block) if block.chart.interval else None
    ends = [at.at(end, i) for end in (bounds.low, bounds.high)] if bounds else [sp.oo, sp.oo]
    at_low, at_high = (not end.is_infinite and vanishes(at.at(block.coordinates, i) - end) for end in ends)
    return at_low, at_high


def _balanced(
    oracle: Oracle,
    setting: Setting,
    at: Expansion,
    active: Sequence[tuple[Piece, int]],
    normals: Sequence[dict[Block, Tensor]],
    multipliers: list[Expr],
) -> None:
    pressing = False
    require_values(oracle, multipliers, setting.cell)
    for (piece, _), multiplier in zip(active, multipliers, strict=True):
        require_sign(oracle, setting, multiplier**2 if piece.equality else multiplier)
    for block in setting.geometry.blocks:
        parts, weights = [setting.frames[block], *(normal[block] for normal in normals)], [1, *multipliers]
        bounds = setting.feasible.bounds.get(block) if block.chart.interval else None
        if bounds is None:
            rests = (
                [
                    (rest, False, False)
                    for rest in sum(
                        (w * at.matrix(p) for w, p in zip(weights[1:], parts[1:], strict=True)), at.matrix(parts[0])
                    )
                ]
                if active
                else [(rest, False, False) for rest in at.all_entries(parts[0])]
            )
        else:
            everything = sp.Tuple(*(value.body for value in (*parts, block.coordinates, bounds.low, bounds.high)))
            rows = [i for i, _ in at.distinct(everything, AXES[0], 1, setting.length(block.point))]
            rests = [
                (sum(w * at.at(p, i) for w, p in zip(weights, parts, strict=True)), *_at_bounds(setting, at, block, i))
                for i in rows
            ]
        for rest, at_low, at_high in rests:
            pressing |= not vanishes(rest)
            for sign in (sign for sign, excused in ((-1, at_low), (1, at_high)) if not excused):
                require_sign(oracle, setting, sign * rest)
    gradients.meet_jumps(setting, at)
    if setting.is_differentiated or active:
        gradients.require_no_poles(oracle, setting, at)
    if at.met_kink and (setting.is_differentiated or active):
        if active or not setting.problem.objective:
            raise Stuck("the point lies on a kink")
        Convexity(oracle, setting, by_parts=True).convex(
            setting.translator.resolve(setting.problem.objective.value.body)
        )
    subject = (
        "The field plus the gradients of the active constraints, with the multipliers {}," if active else "The field"
    )
    ending = "presses only against active bounds there." if pressing else "is exactly zero there."
    oracle.say(f"{subject} {ending}", *([sp.Tuple(*multipliers)] if active else []))
