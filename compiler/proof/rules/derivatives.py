"""Monotonicity and Lipschitz bounds from the covariant derivative, on a manifold of few dimensions."""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.coordinates import Coordinates, shown
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import vanishes
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import shortened
from hadvi.compiler.proof.rules.regions import Region, box_of, region_of
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, SMOOTH, require_regular
from hadvi.compiler.proof.rules.sets import convex_pieces
from hadvi.dsl.terms import Expr, Matrix


def on_a_convex_region(
    oracle: Oracle, local: Coordinates, values: Matrix, prove: Callable[[Region], None], across: bool = False
) -> None:
    """For a fact about pairs of points that passes to limits. `values` must be smooth where it is proved.

    With `across`, they hold slopes across the set too, so the coordinates that it fixes are not put in first.
    """

    def on(region: Region) -> Matrix:
        return values if across else region.restricted(values)

    def closed() -> None:
        region = region_of(local, convex_pieces(oracle, local.setting))
        require_regular(oracle, on(region), region.cell, local.symbols, SMOOTH)
        prove(region)

    def interior() -> None:
        region = region_of(local, interior=True)
        if (
            region.cell.box == box_of(local).box
            and region.cell.facts == box_of(local).facts
            and not local.setting.feasible.pieces
        ):
            raise Stuck("")
        require_regular(oracle, on(region), box_of(local), local.symbols, CONTINUOUS)
        require_regular(oracle, on(region), region.cell, local.symbols, SMOOTH)
        prove(region)
        oracle.say("This holds strictly within the bounds, and reaches them by continuity.")

    oracle.either(closed=closed, interior=interior)


def restricted_form(local: Coordinates, region: Region, form: Matrix) -> Matrix:
    """The symmetric part, on the directions of the region."""
    symmetric = (form + form.T) / 2
    return region.restricted(local.in_frame(symmetric, region.directions, region.directions))


def monotone(
    oracle: Oracle,
    local: Coordinates,
    covector: Matrix,
    modulus: Expr,
    written: Sequence[Expr] = (),
    gained: Mapping[Block, Expr] | None = None,
) -> None:
    """`written` must be as regular as the covector. Other terms of the field have the moduli `gained`."""
    others = sp.diag(*((gained or {}).get(part.block, 0) * part.metric for part in local.parts))
    derivative = local.covariant(covector) + others

    def prove(region: Region) -> None:
        if not region.directions.cols:
            oracle.say("The set is a single point.")
            return
        form, metric = (restricted_form(local, region, matrix) for matrix in (derivative, local.metric))
        how = oracle.positive(sp.ImmutableMatrix((form - modulus * metric).applyfunc(shortened)), region.cell)
        local.describe(oracle.say)
        along = " along the set" if region.directions.cols < len(local.symbols) else ""
        counted = "" if others.is_zero_matrix else " of the other terms, plus that modulus,"
        oracle.say(f"The symmetric part of the covariant derivative{counted}{along} is {{}}.", shown(form))
        floor = modulus if metric == sp.eye(metric.rows) or modulus == 0 else modulus * shown(metric)
        oracle.say(f"On a convex region that contains the set, it is at least {{}} ({how}).", floor)

    on_a_convex_region(oracle, local, sp.Matrix([*covector, *written]), prove)


def lipschitz(
    oracle: Oracle, local: Coordinates, covector: Matrix, constant: Expr, written: Sequence[Expr] = ()
) -> None:
    derivative = local.covariant(covector)

    def prove(region: Region) -> None:
        if not region.directions.cols:
            oracle.say("The set is a single point.")
            return
        form = region.restricted(local.in_frame(derivative, local.frame, region.directions))
        left, right = (region.restricted(local.in_frame(local.metric, m, m)) for m in (local.frame, region.directions))
        how = bounded_norm(oracle, form, left, right, constant, region.cell)
        local.describe(oracle.say)
        oracle.say("The covariant derivative is {}.", shown(form))
        oracle.say(f"On a convex region that contains the set, its norm is at most {{}} ({how}).", constant)

    on_a_convex_region(oracle, local, sp.Matrix([*covector, *written]), prove, across=local.setting.is_differentiated)


def bounded_norm(oracle: Oracle, form: Matrix, left: Matrix, right: Matrix, constant: Expr, cell: Cell) -> str:
    """That |form(u, v)| <= constant |u| |v|, with the metric `left` for u and `right` for v."""

    def both_sides() -> str:
        if left != right or not all(map(vanishes, form - form.T)):
            raise Stuck("")
        goals = [sp.ImmutableMatrix((constant * left + sign * form).applyfunc(shortened)) for sign in (1, -1)]
        return max((oracle.positive(_mirrored(goal), cell) for goal in goals), key=len)

    def squared() -> str:
        goal = constant**2 * right - form.T * left.inv() * form
        return oracle.positive(_mirrored(goal.applyfunc(shortened)), cell)

    return oracle.either(symmetric=both_sides, squared=squared)


def _mirrored(matrix: Matrix) -> Matrix:
    """Equal entries in equal forms."""
    return sp.ImmutableMatrix(*matrix.shape, lambda i, j: matrix[min(i, j), max(i, j)])
