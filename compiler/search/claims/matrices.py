"""Looks for evidence that a symmetric matrix is positive semidefinite on a cell."""

import functools

import numpy as np
import sympy as sp
from sympy.utilities.iterables import connected_components

from hadvi.compiler.proof import kernel
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.codec import encode
from hadvi.compiler.proof.failures import Stuck, Undefined
from hadvi.compiler.proof.kernel import Evidence, by_definite, by_range
from hadvi.compiler.search.claims.boxes import Pending, Violated, bisect, point_of, probes
from hadvi.compiler.search.claims.scalars import first_of, seek, tests_in
from hadvi.dsl.terms import Expr, Matrix, depends, measure


def seek_matrix(matrix: Matrix, cell: Cell, strict: bool, budget: int) -> Evidence:
    n, symbols = matrix.rows, cell.about(matrix)
    if n == 1:
        return ["entry", seek(matrix[0], cell, strict, budget)]
    if by_definite(matrix, cell):
        return ["definite"]
    if cell.is_empty():
        return ["empty"]
    again, scalar = (functools.partial(way, strict=strict, budget=budget) for way in (seek_matrix, seek))
    links = [(i, j) for i in range(n) for j in range(i) if matrix[i, j] != 0]
    if len(groups := sorted(map(sorted, connected_components((list(range(n)), links))))) > 1:
        return ["blocks", [[group, again(matrix.extract(group, group), cell)] for group in groups]]
    _refuse_if_violated(matrix, cell, symbols, corners=True)

    def by_cases() -> Evidence:
        for test in tests_in(sp.Tuple(*matrix))[:1]:
            return ["cases", encode(test), *(again(part, where) for part, where in kernel.cases(matrix, cell, test))]
        raise Stuck("")

    def by_ends() -> Evidence:
        for symbol in symbols[:1] if len(symbols) <= 6 and not cell.facts else ():
            return [
                "ends",
                symbol.name,
                *(again(end, cell.without_facts()) for end in kernel.ends_of(matrix, cell, symbol)),
            ]
        raise Stuck("")

    def by_pivot() -> Evidence:
        place = min(range(n), key=lambda i: (not by_range(matrix[i, i], cell, True), measure(matrix[i, i])))
        if measure(sp.Tuple(*matrix))[0] > 1500:
            raise Stuck("")
        positive = seek(matrix[place, place], cell, True, budget)
        return ["pivot", place, positive, again(kernel.complement(matrix, place), cell)]

    def by_minors() -> Evidence:
        if n > 3:
            raise Stuck("")
        return ["minors", [scalar(minor, cell) for minor in kernel.principal_minors(matrix)]]

    def by_dominance() -> Evidence:
        return ["dominant", [seek(margin, cell, strict, min(budget, 200)) for margin in kernel.dominance(matrix)]]

    def leaf(part: Cell, depth: int) -> tuple[Evidence, Pending] | None:
        if by_definite(matrix, part):
            return ["definite"], []
        _refuse_if_violated(matrix, part, symbols, corners=False)
        return None

    def by_boxes(limit: int) -> Evidence:
        return bisect(cell, symbols, leaf, limit, matrix, list(matrix.diagonal()))

    algebra = (
        (by_ends, by_cases, by_minors, by_pivot) if n == 2 else (by_ends, by_cases, by_dominance, by_pivot, by_minors)
    )
    try:
        return by_boxes(budget)
    except Violated:
        raise
    except Stuck as stuck:
        unsettled = stuck

    def give_up() -> Evidence:
        raise unsettled

    return first_of(*algebra, give_up)


def _refuse_if_violated(matrix: Matrix, cell: Cell, symbols: list[Expr], corners: bool) -> None:
    for point in probes(
        cell,
        [symbol for symbol in symbols if depends(sp.Tuple(*matrix, *(f for f, _ in cell.facts)), [symbol])],
        corners,
    ):
        try:
            values = np.array([float(point.enclose(entry).ball()) for entry in matrix]).reshape(matrix.shape)
        except Undefined:
            continue
        if np.isfinite(values).all() and np.linalg.eigvalsh(values)[0] < -1e-13 * np.abs(values).max():
            at = point_of(point, symbols)
            shown = sp.Tuple(*(sp.Eq(symbol, value, evaluate=False) for symbol, value in at.items()))
            raise Violated(
                "{} has a negative eigenvalue" + (" at {}" if at else ""), matrix, *([shown] if at else []), point=at
            )
