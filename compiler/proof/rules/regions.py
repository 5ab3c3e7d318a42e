"""Geodesically convex regions that contain the set, and the directions in which their geodesics run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.analysis.pieces import Piece
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.coordinates import Coordinates, coordinates_of
from hadvi.compiler.proof.expansion import Expansion
from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.identities import tidied
from hadvi.compiler.proof.kernel import by_range
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.terms import Expr, Matrix, instantiate


@dataclass(frozen=True)
class Region:
    cell: Cell
    directions: Matrix  # columns, in coordinates
    fixed: dict[Expr, Expr]

    def restricted(self, matrix: Matrix) -> Matrix:
        return matrix.applyfunc(lambda entry: instantiate(entry, self.fixed))


def _bounds(local: Coordinates) -> Iterator[tuple[Expr, Expr, Expr]]:
    """Each bounded separable coordinate, with its bounds."""
    for block, bounds in local.setting.feasible.bounds.items():
        if block.chart.interval:
            symbols = [part.symbols[0] for part in local.parts if part.block is block]
            yield from zip(symbols, local.expand.matrix(bounds.low), local.expand.matrix(bounds.high), strict=True)


def box_of(local: Coordinates, interior: bool = False) -> Cell:
    """The domain within the bounds of the separable coordinates; with `interior`, strictly within them."""
    cell = local.domain
    for symbol, low, high in _bounds(local):
        has_room = low.is_infinite or high.is_infinite or by_range(high - low, local.setting.cell, strict=True)
        for sign, end in ((1, low), (-1, high)):
            if not end.is_infinite:
                cell = _bounded(cell, symbol, sign, end, interior and has_room)
    return cell


def _bounded(cell: Cell, symbol: Expr, sign: int, end: Expr, strict: bool) -> Cell:
    cell = cell.assuming(sign * (symbol - end), strict)
    if end.is_Symbol and not (extreme := cell.box[end].end(-sign)).is_infinite:
        cell = cell.assuming(sign * (symbol - extreme))
    return cell


def with_fact(cell: Cell, slack: Expr) -> Cell:
    """Assume slack >= 0, in the forms in which a proof may need it."""
    cell = cell.assuming(slack)
    numerator, denominator = tidied(slack).as_numer_denom()
    for sign in (1, -1) if denominator.free_symbols else ():
        if by_range(sign * denominator, cell, strict=True):
            cell = cell.assuming(sp.expand(sign * numerator))
    return cell


def region_of(local: Coordinates, pieces: Sequence[Piece] = (), interior: bool = False) -> Region:
    """The pieces must have been shown to be convex."""
    cell, fixed = box_of(local, interior), {symbol: low for symbol, low, high in _bounds(local) if low == high}
    normals = [local.gradient(symbol).T for symbol in fixed]
    normals = [sp.Matrix([[int(entry != 0) for entry in normal]]) for normal in normals]
    for piece in pieces:
        try:
            excesses = list(local.expand.matrix(piece.excess))
        except Undefined:
            continue
        for excess in excesses:
            cell = with_fact(with_fact(cell, excess) if piece.equality else cell, -excess)
            normal = (local.gradient(excess).T * local.frame).applyfunc(tidied)
            normals += [normal] if piece.equality and all(entry.is_Rational for entry in normal) else []
    free = sp.Matrix.vstack(sp.zeros(1, len(local.symbols)), *normals).nullspace()
    return Region(cell, local.frame * sp.Matrix.hstack(sp.zeros(len(local.symbols), 0), *free), fixed)


def on_set(setting: Setting) -> tuple[Expansion, Cell]:
    """With every constraint, convex or not. A bifunction's second point is in the set too."""
    first = coordinates_of(setting)
    cell = region_of(first, setting.feasible.pieces).cell
    if not setting.problem.bifunction:
        return first.expand, cell
    second = coordinates_of(setting, "'")
    twins = {variable.twin.symbol: second.values[variable.symbol] for variable in setting.problem.variables}
    both = first.expand.extended(twins, first.domain.joined(second.domain))
    return both, cell.joined(region_of(second, setting.feasible.pieces).cell)
