"""That constraints, and so the set, are geodesically convex."""

import functools
from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.analysis.pieces import Piece
from hadvi.compiler.proof.coordinates import coordinates_of, shown
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import shortened
from hadvi.compiler.proof.rules.convexity import Convexity
from hadvi.compiler.proof.rules.manifold import unique_geodesics
from hadvi.compiler.proof.rules.regions import region_of, with_fact
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, DEFINED, SMOOTH, finite, require_regular
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.terms import Expr, fresh_index


def convex_pieces(oracle: Oracle, setting: Setting) -> list[Piece]:
    """As many constraints as can be shown to cut out a convex set, each within those before it."""

    def prove() -> list[Piece]:
        unique_geodesics(oracle, setting)
        found: list[Piece] = []
        for piece in setting.feasible.pieces:
            if oracle.attempt(functools.partial(_convex_piece, oracle, setting, piece, tuple(found))):
                found.append(piece)
        return found

    return oracle.lemma((setting, "convex pieces"), prove)


def convex_set(oracle: Oracle, setting: Setting) -> None:
    found = convex_pieces(oracle, setting)
    if any(block.chart.interval for block in setting.feasible.bounds):
        oracle.say("Bounds on a separable coordinate are bounds on its arc length, so they are convex.")
    for piece in (piece for piece in setting.feasible.pieces if piece not in found):
        oracle.either(
            redundant=functools.partial(_redundant, oracle, setting, piece, found),
            convex=functools.partial(_convex_piece, oracle, setting, piece, tuple(found)),
        )
    oracle.say(
        "So the set is geodesically convex." if setting.problem.constraints else "The set is the whole manifold."
    )


def _redundant(oracle: Oracle, setting: Setting, piece: Piece, others: Sequence[Piece]) -> None:
    if piece.equality:
        raise Stuck(f"'{piece.span.text}' was not shown to be convex")
    local = coordinates_of(setting)
    cell, excesses = region_of(local, others).cell, local.expand.matrix(piece.excess)
    require_regular(oracle, excesses, cell, (), DEFINED)
    for excess in excesses:
        oracle.positive(-excess, cell)
    oracle.say(f"'{piece.span.text}' follows from the other constraints.")


def _convex_piece(oracle: Oracle, setting: Setting, piece: Piece, earlier: Sequence[Piece]) -> None:
    for sign in (1, -1) if piece.equality else (1,):
        oracle.either(
            function=functools.partial(_convex_function, oracle, setting, piece, sign),
            weighted=functools.partial(_convex_outside, oracle, setting, piece, sign, earlier),
        )
    oracle.say(f"So '{piece.span.text}' is geodesically convex.")


def _convex_function(oracle: Oracle, setting: Setting, piece: Piece, sign: int) -> None:
    index = fresh_index()
    if piece.excess.shape == (1,):
        Convexity(oracle, setting).convex(sign * piece.excess.at(1))
    else:
        Convexity(oracle, setting, ((index, sp.S.One, piece.excess.shape[0]),)).convex(sign * piece.excess.at(index))


def _convex_outside(oracle: Oracle, setting: Setting, piece: Piece, sign: int, earlier: Sequence[Piece]) -> None:
    """With k = w*h for some w > 0: where k > 0, let Hess k + t dk^2 be semidefinite for a continuous t.

    Then k has no positive maximum inside a geodesic, by the maximum principle, so k <= 0 is convex.
    """
    local = coordinates_of(setting)
    cell = region_of(local, earlier).cell

    def use(excess: Expr, found: list[Expr]) -> None:
        weight, turn = map(finite, found)
        level = shortened(weight * excess)
        outside, slope = with_fact(cell, excess).assuming(excess, strict=True), local.gradient(level)
        require_regular(oracle, [weight, excess], cell, local.symbols, CONTINUOUS)
        require_regular(oracle, [level, *slope], outside, local.symbols, SMOOTH)
        require_regular(oracle, [turn], outside, local.symbols, CONTINUOUS)
        oracle.positive(weight, cell, strict=True)
        form = local.in_frame(local.covariant(slope) + turn * slope * slope.T)
        how = oracle.positive(form, outside)
        oracle.say("The constraint says {} <= 0.", level)
        text, values = ("", []) if turn == 0 else (" plus {} times its squared slope", [turn])
        oracle.say(
            f"Where that is positive, its Hessian{text} is {{}}, which is semidefinite ({how}).", *values, shown(form)
        )

    for excess in local.expand.matrix(piece.excess):
        oracle.pick("weight", functools.partial(use, sign * excess), cell, local, piece, sign * excess)
