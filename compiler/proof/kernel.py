"""Checks the evidence for an inequality on a cell. Every `proved` rests on this file and on `ranges`.

Evidence is a JSON list: the name of a step, then what the step needs. docs/verification.md explains each step.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import sympy as sp
from flint import arb

from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.codec import decode, decode_test
from hadvi.compiler.proof.failures import Rejected, Undefined
from hadvi.compiler.proof.identities import magnitude, tidied, vanishes
from hadvi.compiler.proof.ranges import add, constant_range, multiply
from hadvi.compiler.proof.terms import Preimage
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr, Extremum, Matrix, Where, depends, instantiate, rewrite

Evidence: TypeAlias = list[Json]


def check(expr: Expr, cell: Cell, strict: bool, evidence: Evidence) -> None:
    """That expr >= 0, or > 0, wherever the cell holds. The caller knows that it has a value there."""

    def read(data: Json) -> Expr:
        return decode(data, cell.box, sp.Tuple(expr, *(fact for fact, _ in cell.facts)))

    _require(evidence == ["range"] or cell.honours_assumptions)
    match evidence:
        case ["range"]:
            _require(by_range(expr, cell, strict))
        case ["slope"]:
            _require(by_slope(expr, cell, strict))
        case ["pinned", then]:
            check(pinned(expr, cell), cell, strict, then)
        case ["equal", form, then]:
            _require(vanishes(expr - read(form)) and has_value(read(form), cell, beside=expr))
            check(read(form), cell, strict, then)
        case ["factors", scale, factors]:
            product, sign = read(scale), sp.sign(read(scale))
            _require(product.is_Rational)
            for base, exponent, base_sign, then in ((read(b), read(e), s, t) for b, e, s, t in factors):
                _require(exponent.is_Rational and type(base_sign) is int and base_sign in (1, -1, 0))
                _require(has_value(base, cell, beside=expr))
                if base_sign == 0:  # an even power, whatever the sign of its base
                    _require(
                        exponent.is_even
                        and (exponent > 0 or is_part_of(base, expr, pole=True))
                        and not (strict and exponent > 0)
                    )
                else:
                    _require(exponent.is_Integer or base_sign == 1)
                    check(base_sign * base, cell, strict or bool(exponent < 0), then)
                    sign *= base_sign**exponent
                product *= base**exponent
            _require(sign == 1 and vanishes(expr - product))
        case ["fact", fact, multiplier, positive, rest]:
            # The cell's own form of the fact is used: an equal form may have parts without a value.
            matches = [(known, is_strict) for known, is_strict in cell.facts if vanishes(read(fact) - known)]
            _require(matches and has_value(read(multiplier), cell, beside=expr))
            known, is_strict = max(matches, key=lambda match: (match[1], match[0] == read(fact)))
            check(read(multiplier), cell, strict and is_strict, positive)
            check(expr - read(multiplier) * known, cell, strict and not is_strict, rest)
        case ["unreached", name, rising, slope, weak]:  # a zero would have a negative value beside it
            symbol = read(["name", name])
            side, box = cell.box[symbol], cell.without_facts()
            _require(
                side.low.is_infinite or side.low_open if rising is True else side.high.is_infinite or side.high_open
            )
            _require(not expr.has(Where, Extremum) and has_value(expr, box, beside=sp.S.Zero))
            check(slope_of(expr, symbol, rising is True, box), box, True, slope)
            check(expr, box, False, weak)
        case ["square", name, leading, rest]:
            a, discriminant = completed_square(expr, read(["name", name]))
            check(a, cell, True, leading)
            check(discriminant, cell, strict, rest)
        case ["face", name, rising, steep, slope, face]:
            symbol = read(["name", name])
            inside, end, needs_strict = face_of(expr, cell, symbol, rising is True, strict, steep is True)
            check(slope_of(expr, symbol, rising is True, inside), inside, steep is True, slope)
            check(*without_sign(expr, end, symbol), needs_strict, face)
        case _:
            _check_by_parts(expr, cell, evidence, lambda part, where, then: check(part, where, strict, then))


def check_matrix(matrix: Matrix, cell: Cell, strict: bool, evidence: Evidence) -> None:
    """That a symmetric matrix is positive semidefinite, or definite, wherever the cell holds."""
    _require(cell.honours_assumptions)
    match evidence:
        case ["definite"]:
            _require(by_definite(matrix, cell))
        case ["entry", then] if matrix.rows == 1:
            check(matrix[0], cell, strict, then)
        case ["blocks", parts]:
            groups = [group for group, _ in parts]
            _require(all(type(place) is int for group in groups for place in group))
            _require(sorted(itertools.chain(*groups)) == list(range(matrix.rows)))
            _require(all(matrix.extract(a, b).is_zero_matrix for a, b in itertools.combinations(groups, 2)))
            for group, then in parts:
                check_matrix(matrix.extract(group, group), cell, strict, then)
        case ["pivot", int(place), positive, rest] if 0 <= place < matrix.rows > 1:
            check(matrix[place, place], cell, True, positive)
            check_matrix(complement(matrix, place), cell, strict, rest)
        case ["minors", parts] if len(parts) == 2**matrix.rows - 1:
            for minor, then in zip(principal_minors(matrix), parts, strict=True):
                check(minor, cell, strict, then)
        case ["dominant", parts] if len(parts) == matrix.rows:
            for margin, then in zip(dominance(matrix), parts, strict=True):
                check(margin, cell, strict, then)
        case ["ends", name, *parts] if len(parts) == 2:
            for end, then in zip(ends_of(matrix, cell, decode(["name", name], cell.box)), parts, strict=True):
                check_matrix(end, cell.without_facts(), strict, then)
        case _:
            _check_by_parts(matrix, cell, evidence, lambda part, where, then: check_matrix(part, where, strict, then))


def _check_by_parts(goal: Expr, cell: Cell, evidence: Evidence, again: Callable[[Expr, Cell, Evidence], None]) -> None:
    match evidence:
        case ["empty"]:
            _require(cell.is_empty())
        case ["split", name, at, *parts] if len(parts) == 2:
            for half, then in zip(halves(cell, decode(["name", name], cell.box), decode(at)), parts, strict=True):
                again(goal, half, then)
        case ["cases", test, *parts] if len(parts) == 2:
            for (part, where), then in zip(
                cases(goal, cell, decode_test(test, cell.box, sp.Tuple(goal))), parts, strict=True
            ):
                again(part, where, then)
        case _:
            raise Rejected("a step is malformed")


def _require(holds: object) -> None:
    if not holds:
        raise Rejected("a step does not follow")


def by_range(expr: Expr, cell: Cell, strict: bool) -> bool:
    try:
        return cell.enclose(expr).is_above_zero(strict)
    except Undefined:
        return False


def by_slope(expr: Expr, cell: Cell, strict: bool) -> bool:
    """The mean value theorem about the centre of the box."""
    symbols = [symbol for symbol in cell.box if depends(expr, [symbol])]
    if expr.has(Where) or not all(cell.box[s].low.is_Rational and cell.box[s].high.is_Rational for s in symbols):
        return False
    centre = {symbol: (cell.box[symbol].low + cell.box[symbol].high) / 2 for symbol in symbols}
    box = replace(cell.without_facts(), box={symbol: Side(*cell.box[symbol][:2]) for symbol in symbols})
    try:
        box.enclose(expr)
        value = replace(box, box={symbol: Side(middle, middle) for symbol, middle in centre.items()}).enclose(expr)
        for symbol, middle in centre.items():
            offset = add(box.enclose(symbol), constant_range(-middle))
            value = add(value, multiply(box.enclose(partial_derivative(expr, symbol)), offset))
    except Undefined:
        return False
    return value.is_above_zero(strict)


def has_value(expr: Expr, cell: Cell, beside: Expr) -> bool:
    """Whether each part that could fail is also a part of `beside`, or is seen not to fail."""
    for node in expr.atoms(sp.Pow, sp.Function, Preimage):
        whole = node.is_Pow and node.exp.is_Integer
        if (whole and (node.exp > 0 or is_part_of(node.base, beside, pole=True))) or is_part_of(node, beside):
            continue
        try:
            cell.enclose(node)
        except Undefined:
            return False
    return not expr.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I)


def is_part_of(node: Expr, whole: Expr, pole: bool = False) -> bool:
    """Outside any case distinction; with `pole`, as a factor of a denominator."""
    if isinstance(whole, Where) or not whole.args:
        return node == whole and not pole
    if pole and whole.is_Pow and whole.exp.is_negative and (node == whole.base or _divides(node, whole.base)):
        return True
    return (node == whole and not pole) or any(is_part_of(node, arg, pole) for arg in whole.args)


def _divides(factor: Expr, whole: Expr) -> bool:
    symbols = sorted(factor.free_symbols | whole.free_symbols, key=str)
    if not (symbols and factor.is_polynomial() and whole.is_polynomial()):
        return False
    quotient, remainder = sp.div(whole, factor, *symbols)
    # SymPy divides by any irrational coefficient, which could be a hidden zero.
    return remainder == 0 and has_value(quotient, Cell(dict.fromkeys(symbols, Side())), beside=sp.S.Zero)


def pinned(expr: Expr, cell: Cell) -> Expr:
    return instantiate(expr, {symbol: side.low for symbol, side in cell.box.items() if side.is_point})


def halves(cell: Cell, symbol: Expr, at: Expr) -> tuple[Cell, Cell]:
    side = cell.box[symbol]
    _require(at.is_Rational and constant_range(at - side.low).low > 0 and constant_range(side.high - at).low > 0)
    return cell.with_side(symbol, side._replace(high=at, high_open=False)), cell.with_side(
        symbol, side._replace(low=at, low_open=False)
    )


def cases(goal: Expr, cell: Cell, test: Expr) -> list[tuple[Expr, Cell]]:
    """The goal where a comparison holds, and where it does not."""
    _require(
        test.is_Relational
        and test.rel_op in (">=", ">", "<=", "<")
        and has_value(test, cell, beside=sp.Tuple(*_tests(goal), goal))
    )

    def settled(truth: Expr) -> Expr:
        def rule(node: Expr) -> Expr:
            if isinstance(node, Extremum) and comparison(node) == test:
                return node.args[0 if truth else 1]
            return truth if node == test else ~truth if node == ~test else node

        return (
            goal.applyfunc(lambda entry: rewrite(entry, rule))
            if isinstance(goal, sp.MatrixBase)
            else rewrite(goal, rule)
        )

    gap, strict = test.gts - test.lts, "=" not in test.rel_op
    return [(settled(sp.true), cell.assuming(gap, strict)), (settled(sp.false), cell.assuming(-gap, not strict))]


def _tests(goal: Expr) -> list[Expr]:
    """The conditions that are evaluated wherever the goal is."""
    return [goal.args[0]] if isinstance(goal, Where) else [test for arg in goal.args for test in _tests(arg)]


def comparison(node: Extremum) -> Expr:
    return node.sign * node.args[0] >= node.sign * node.args[1]


def completed_square(expr: Expr, symbol: Expr) -> tuple[Expr, Expr]:
    """For a*t^2 + b*t + c: a, and 4*a*c - b^2."""
    _require(not expr.has(Where, Extremum) and expr.is_polynomial(symbol) and sp.degree(expr, symbol) == 2)
    a, b, c = sp.Poly(expr, symbol).all_coeffs()
    return a, sp.expand(4 * a * c - b**2)


def face_of(expr: Expr, cell: Cell, symbol: Expr, rising: bool, strict: bool, steep: bool) -> tuple[Cell, Cell, bool]:
    """Where the slope must have its sign, the face where the least value then is, and whether that must be positive."""
    side = cell.box[symbol]
    end, is_open = (side.low, side.low_open) if rising else (side.high, side.high_open)
    closed = cell.without_facts().with_side(symbol, side._replace(**{"low_open" if rising else "high_open": False}))
    _require(not end.is_infinite and not side.is_point and not expr.has(Where))
    try:
        closed.enclose(expr)  # so it is continuous up to the face
    except Undefined:
        raise Rejected("the expression may have no value on the face") from None
    inside = closed.with_side(symbol, Side(side.low, side.high, True, True))
    return inside, closed.with_side(symbol, Side(end, end)), strict and not (steep and is_open)


def without_sign(expr: Expr, face: Cell, symbol: Expr) -> tuple[Expr, Cell]:
    """On the face at 0, a positive symbol gives way to a real one of the same name."""
    if face.honours_assumptions:
        return expr, face
    real = sp.Symbol(symbol.name, real=True)
    box = {real if s == symbol else s: side for s, side in face.box.items()}
    return instantiate(expr, {symbol: real}), replace(face, box=box)


def slope_of(expr: Expr, symbol: Expr, rising: bool, cell: Cell) -> Expr:
    """The derivative, or its negative. It must have a value on the cell, as every goal must."""
    slope = partial_derivative(expr, symbol)
    _require(has_value(slope, cell, beside=expr))
    return slope if rising else -slope


def by_definite(matrix: Matrix, cell: Cell) -> bool:
    """Cholesky's factorisation, in Arb, of a matrix that lies below every matrix in the enclosure."""
    n = matrix.rows
    try:
        rows = [[cell.enclose(matrix[min(i, j), max(i, j)]) for j in range(n)] for i in range(n)]
    except Undefined:
        return False
    balls = [[entry.ball() for entry in row] for row in rows]
    least = [[ball.mid() for ball in row] for row in balls]
    for i in range(n):
        least[i][i] = min(rows[i][i].low, arb(1e300)) - sum(balls[i][j].rad() for j in range(n) if j != i)
    for k in range(n):
        if not least[k][k] > 0:
            return False
        for i, j in itertools.product(range(k + 1, n), repeat=2):
            least[i][j] -= least[k][i] * least[k][j] / least[k][k]
    return True


def complement(matrix: Matrix, place: int) -> Matrix:
    """Schur's complement of a positive pivot; times the pivot unless that is a number."""
    others = [i for i in range(matrix.rows) if i != place]
    pivot, column = matrix[place, place], matrix.extract(others, [place])
    scaled = pivot * matrix.extract(others, others) - column * column.T
    return (scaled / pivot if pivot.is_Rational else scaled).applyfunc(
        lambda entry: tidied(entry) if entry.free_symbols else sp.expand(entry)
    )


def principal_minors(matrix: Matrix) -> list[Expr]:
    groups = (
        list(group) for size in range(matrix.rows) for group in itertools.combinations(range(matrix.rows), size + 1)
    )
    return [_determinant(matrix.extract(group, group).tolist()) for group in groups]


def _determinant(rows: Sequence[Sequence[Expr]]) -> Expr:
    minors = ((entry, [[*row[:j], *row[j + 1 :]] for row in rows[1:]]) for j, entry in enumerate(rows[0]))
    return (
        rows[0][0] if len(rows) == 1 else sp.Add(*((-1) ** j * e * _determinant(m) for j, (e, m) in enumerate(minors)))
    )


def dominance(matrix: Matrix) -> list[Expr]:
    return [
        matrix[i, i] - sum(magnitude(matrix[i, j]) for j in range(matrix.rows) if j != i) for i in range(matrix.rows)
    ]


def ends_of(matrix: Matrix, cell: Cell, symbol: Expr) -> list[Matrix]:
    """A matrix that is affine in a symbol is a mean of its values at the ends."""
    side = cell.box[symbol]
    affine = all(not e.has(Where, Extremum) and e.is_polynomial(symbol) and sp.degree(e, symbol) <= 1 for e in matrix)
    _require(
        affine
        and not side.low.is_infinite
        and not side.high.is_infinite
        and all(has_value(e, Cell(cell.box), sp.S.Zero) for e in matrix)
    )
    return [matrix.xreplace({symbol: end}) for end in side[:2]]
