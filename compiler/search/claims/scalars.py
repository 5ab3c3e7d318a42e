"""Looks for evidence that an expression is not negative on a cell."""

import functools
from collections.abc import Callable, Iterator

import sympy as sp

from hadvi.compiler.proof import kernel
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.codec import encode
from hadvi.compiler.proof.failures import Rejected, Stuck
from hadvi.compiler.proof.identities import frozen, tidied, vanishes
from hadvi.compiler.proof.kernel import Evidence, by_range, by_slope, has_value
from hadvi.compiler.search.claims.boxes import Pending, Violated, bisect, point_of, probes
from hadvi.compiler.symbolic.algebra import STEP_SECONDS
from hadvi.compiler.symbolic.budget import attempt
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl.terms import Expr, Extremum, Where, depends, measure

_LARGEST = 600  # nodes of an expression that is worth algebra
_NESTING = 14
_SHALLOW = 7  # cuts, up to which a cell's corners are short numbers that algebra can use


def first_of(*ways: Callable[[], Evidence]) -> Evidence:
    """The last way's failure is the one reported."""
    for way in ways[:-1]:
        try:
            return way()
        except (Stuck, Rejected):
            continue
    return ways[-1]()


def tests_in(goal: Expr) -> list[Expr]:
    tests = [test for node in goal.atoms(Where) for test in node.args[0].atoms(sp.core.relational.Relational)]
    tests += [kernel.comparison(node) for node in goal.atoms(Extremum)]
    usable = (test for test in tests if test.is_Relational and test.rel_op not in ("==", "!="))
    return sorted(usable, key=lambda test: (measure(test), sp.default_sort_key(test)))


def seek(expr: Expr, cell: Cell, strict: bool, budget: int, nesting: int = 0) -> Evidence:
    """`budget` is the number of cells that one branch and bound may visit."""
    if by_range(expr, cell, strict):
        return ["range"]
    if cell.is_empty():
        return ["empty"]
    if nesting > _NESTING:
        raise Stuck("the sign of {} could not be settled", expr)
    symbols, again = cell.about([expr]), functools.partial(seek, budget=budget, nesting=nesting + 1)
    if any(cell.box[symbol].is_point and depends(expr, [symbol]) for symbol in symbols):
        return ["pinned", again(kernel.pinned(expr, cell), cell, strict)]
    _refuse_if_violated(expr, cell, symbols, strict, corners=True)
    small = measure(expr)[0] < _LARGEST
    if small and not strict and _may_vanish(expr, cell, symbols) and vanishes(expr):
        return ["equal", "0", ["range"]]
    algebra = [
        functools.partial(way, expr, cell, strict, again)
        for way in (_by_cases, _by_factors, _by_fact, _by_square, _by_rewriting, _by_unreached)
        if small
    ]
    boxes = [
        functools.partial(_by_boxes, expr, cell, strict, symbols, limit, again) for limit in (min(budget, 12), budget)
    ]
    return first_of(*algebra[:2], boxes[0], *algebra[2:], boxes[1])


def _may_vanish(expr: Expr, cell: Cell, symbols: list[Expr]) -> bool:
    return not any(by_range(expr, point, strict=True) for point in probes(cell, symbols, corners=True))


def _refuse_if_violated(expr: Expr, cell: Cell, symbols: list[Expr], strict: bool, corners: bool) -> None:
    for point in probes(cell, symbols, corners):
        if by_range(-expr, point, not strict):
            at = point_of(point, symbols)
            shown = sp.Tuple(*(sp.Eq(symbol, value, evaluate=False) for symbol, value in at.items()))
            text = f"{{}} is {'not positive' if strict else 'negative'}" + (" at {}" if at else "")
            raise Violated(text, expr, *([shown] if at else []), point=at)


Again = Callable[[Expr, Cell, bool], Evidence]


def _by_cases(expr: Expr, cell: Cell, strict: bool, again: Again) -> Evidence:
    for test in tests_in(expr)[:1]:
        return ["cases", encode(test), *(again(part, where, strict) for part, where in kernel.cases(expr, cell, test))]
    raise Stuck("")


def _by_factors(expr: Expr, cell: Cell, strict: bool, again: Again) -> Evidence:
    scale, product = form.as_content_primitive() if (form := tidied(expr)).is_Add else form.as_coeff_Mul()
    pairs = [tuple(f.args) if f.is_Pow and f.exp.is_Rational else (f, sp.S.One) for f in sp.Mul.make_args(product)]
    if not scale.is_Rational or (
        len(pairs) == 1 and pairs[0][1] == 1 and sp.expand_mul(pairs[0][0] * sp.sign(scale) - expr) == 0
    ):
        raise Stuck("")
    steps, sign = [], sp.sign(scale)
    for place, (base, exponent) in enumerate(sorted(pairs, key=lambda pair: measure(pair[0]))):
        if not has_value(base, cell, beside=expr):
            raise Stuck("")
        if exponent.is_even and (kernel.is_part_of(base, expr, pole=True) if exponent < 0 else not strict):
            steps.append([encode(base), encode(exponent), 0, None])
            continue
        forced = place == len(pairs) - 1 and exponent.is_odd
        options = [1] if not exponent.is_Integer else [int(sign)] if forced else [1, -1]
        ways = (lambda s=s, b=base, e=exponent: [s, again(s * b, cell, strict or bool(e < 0))] for s in options)
        base_sign, evidence = first_of(*ways)
        sign *= base_sign**exponent
        steps.append([encode(base), encode(exponent), base_sign, evidence])
    if sign != 1 or not vanishes(expr - scale * product):
        raise Stuck("")
    return ["factors", encode(scale), steps]


def _by_fact(expr: Expr, cell: Cell, strict: bool, again: Again) -> Evidence:
    """Take away the multiple of a constraint that cancels a term."""

    def using(fact: Expr, multiplier: Expr) -> Evidence:
        rest = expr - multiplier * fact
        short = sp.expand(rest)
        if len(sp.Add.make_args(short)) >= len(terms) + (
            0 if short.free_symbols >= expr.free_symbols else 2
        ) or not has_value(short, cell, rest):
            raise Stuck("")
        steep = strict and (fact, True) in cell.facts
        remainder = ["equal", encode(short), again(short, cell, strict and not steep)]
        return ["fact", encode(fact), encode(multiplier), again(multiplier, cell, steep), remainder]

    if not cell.facts or expr.has(Where, Extremum):
        raise Stuck("")
    terms, ways = sp.Add.make_args(sp.expand(expr)), []
    for fact in (fact for fact, _ in cell.facts if depends(fact, expr.free_symbols) and not fact.has(Where, Extremum)):
        ratios = (term / part for part in sp.Add.make_args(sp.expand(fact)) if part.free_symbols for term in terms)
        usable = [ratio for ratio in dict.fromkeys(ratios) if ratio.is_polynomial() and by_range(ratio, cell, False)]
        ways += [functools.partial(using, fact, ratio) for ratio in usable[:2]]
    return first_of(*ways, _give_up)


def _give_up() -> Evidence:
    raise Stuck("")


def _by_square(expr: Expr, cell: Cell, strict: bool, again: Again) -> Evidence:
    for symbol in cell.about([expr]) if not expr.has(Where, Extremum) else ():
        if expr.is_polynomial(symbol) and sp.degree(expr, symbol) == 2:
            leading, discriminant = kernel.completed_square(expr, symbol)
            return ["square", symbol.name, again(leading, cell, True), again(discriminant, cell, strict)]
    raise Stuck("")


def _by_rewriting(expr: Expr, cell: Cell, strict: bool, again: Again) -> Evidence:
    for form in _other_forms(expr):
        if measure(form)[0] < measure(expr)[0] and has_value(form, cell, beside=expr) and vanishes(expr - form):
            return ["equal", encode(form), again(form, cell, strict)]
    raise Stuck("")


def _by_unreached(expr: Expr, cell: Cell, strict: bool, again: Again) -> Evidence:
    box = cell.without_facts()
    for symbol in cell.about([expr]) if strict and by_range(expr, box, False) and not expr.has(Where, Extremum) else ():
        side, slope = cell.box[symbol], partial_derivative(expr, symbol)
        for sign, end, is_open in ((1, *side[::2]), (-1, *side[1::2])):
            if (is_open or end.is_infinite) and by_range(sign * slope, box, True):
                return ["unreached", symbol.name, sign > 0, ["range"], ["range"]]
    raise Stuck("")


def _other_forms(expr: Expr) -> Iterator[Expr]:
    plain, cases = frozen(expr)
    yield sp.expand(plain).xreplace(cases)
    if len(plain.atoms(sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh)) > 1:
        yield (attempt(STEP_SECONDS / 3, lambda: sp.trigsimp(plain)) or plain).xreplace(cases)


def _by_boxes(expr: Expr, cell: Cell, strict: bool, symbols: list[Expr], budget: int, again: Again) -> Evidence:
    unconstrained = not any(depends(fact, symbols) for fact, _ in cell.facts)

    def leaf(part: Cell, depth: int) -> tuple[Evidence, Pending] | None:
        if by_range(expr, part, strict):
            return ["range"], []
        is_pinned = [part.box[symbol].is_point for symbol in symbols if depends(expr, [symbol])]
        if any(is_pinned) and (all(is_pinned) or depth <= _SHALLOW):
            return again(expr, part, strict), []
        _refuse_if_violated(expr, part, symbols, strict, corners=False)
        if by_slope(expr, part, strict):
            return ["slope"], []
        for step, face, needs_strict in _faces(expr, part, strict, 3 if depth <= _SHALLOW else 0):
            if by_range(expr, face, needs_strict):
                return [*step, ["range"]], []
            if unconstrained and needs_strict == strict and depth > _SHALLOW:
                slot: Evidence = []
                return [*step, slot], [(slot, face)]
            if depth <= _SHALLOW:
                try:
                    return [*step, again(expr, face, needs_strict)], []
                except Violated:
                    if unconstrained and needs_strict == strict:
                        raise
                except Stuck:
                    continue
        return None

    return bisect(cell, symbols, leaf, budget, expr, [expr])


def _faces(expr: Expr, cell: Cell, strict: bool, order: int) -> Iterator[tuple[Evidence, Cell, bool]]:
    """The faces toward which the expression falls. `order` more derivatives may be used to see it."""
    for symbol in (symbol for symbol in cell.box if depends(expr, [symbol])):
        for rising in (True, False):
            side = cell.box[symbol]
            steep = strict and (side.low_open if rising else side.high_open)
            for steeply in (True, False) if steep else (False,):
                try:
                    inside, face, needs_strict = kernel.face_of(expr, cell, symbol, rising, strict, steeply)
                    slope = _quickly(kernel.slope_of(expr, symbol, rising, inside), inside, steeply, order)
                except (Stuck, Rejected):
                    continue
                yield ["face", symbol.name, rising, steeply, slope], face, needs_strict
                break


def _quickly(expr: Expr, cell: Cell, strict: bool, order: int) -> Evidence:
    """Without cutting the cell."""
    if by_range(expr, cell, strict):
        return ["range"]
    symbols = cell.about([expr])
    if not order or measure(expr)[0] > _LARGEST / 3 or len(symbols) > 3:
        raise Stuck("")
    if any(cell.box[symbol].is_point for symbol in symbols):
        exact = kernel.pinned(expr, cell)
        return [
            "pinned",
            ["equal", "0", ["range"]]
            if not strict and not exact.free_symbols and vanishes(exact)
            else _quickly(exact, cell, strict, order),
        ]
    _refuse_if_violated(expr, cell, symbols, strict, corners=True)
    lower = functools.partial(_quickly, order=order - 1)

    def by_face() -> Evidence:
        for step, face, needs_strict in _faces(expr, cell, strict, order - 1):
            return [*step, _quickly(expr, face, needs_strict, order)]
        raise Stuck("")

    return first_of(lambda: _by_factors(expr, cell, strict, lower), by_face)
