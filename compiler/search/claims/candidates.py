"""Guesses for the expressions that a rule asks for."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from hadvi.compiler.analysis.pieces import Piece, Umbilic
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.coordinates import Coordinates, Part
from hadvi.compiler.proof.expansion import entries_of
from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.identities import tidied
from hadvi.compiler.search.claims.boxes import middle
from hadvi.compiler.search.sampling import evaluate_all
from hadvi.compiler.symbolic.algebra import STEP_SECONDS
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl.terms import Expr, Matrix, depends, instantiate, measure
from hadvi.runtime.arrays import Array

Guesses = Iterator[list[Expr]]
Hint = Mapping[Expr, Expr]  # a point at which a proof was seen to fail


def near_numbers(value: float, sign: int) -> list[Expr]:
    """The short number that the value may be, then ever safer ones on one side of it."""
    if not math.isfinite(value):
        return []
    shorts = ((Fraction(value).limit_denominator(most), within) for most, within in ((12, 1e-3), (1000, 1e-6)))
    found = [sp.Rational(short) for short, within in shorts if abs(short - value) <= within * max(abs(value), 1e-3)][:1]
    for digits, slack in ((5, 2e-4), (3, 1e-2), (2, 0.2)):
        found.append(sp.Rational(f"{value + sign * slack * abs(value):.{digits}g}"))
    return list(dict.fromkeys(found))


def _samples(cell: Cell, count: int = 400) -> dict[Expr, Array]:
    random, samples = np.random.default_rng(0), {sp.S.Zero: np.zeros(count)}
    for symbol, side in cell.box.items():
        spread = np.round(random.standard_normal(count) * np.geomspace(0.5, 30, count), 1)
        low, high, centre = float(side.low), float(side.high), float(middle(side))
        inside = (
            np.round(low + (high - low) * random.random(count), 2) if math.isfinite(high - low) else centre + spread
        )
        samples[symbol] = np.where((low < inside) & (inside < high), inside, centre)
        samples[symbol][0] = centre
    keep = (evaluate_all([1, *(fact for fact, _ in cell.facts)], samples) > 0).all(axis=1)
    return {symbol: values[keep] for symbol, values in samples.items()}


def _roots(expr: Expr, x: Expr) -> list[Expr]:
    return attempt(STEP_SECONDS / 4, lambda: sp.solve(expr, x)) or []


def _values(expr: Expr, cell: Cell) -> Array:
    values = evaluate_all([expr], _samples(cell))[:, 0]
    return values[np.isfinite(values)]


def ceiling(cell: Cell, expr: Expr, around: Cell | None = None) -> Guesses:
    cell = around or cell
    with contextlib.suppress(Undefined):
        yield from ([guess] for guess in near_numbers(float(cell.enclose(expr).high), 1)[:3])
    if around is None and len(values := _values(expr, cell)):
        yield [sp.Integer(math.ceil(min(4 * values.max(), 1e30)) + 1)]


def least_eigenvalue(cell: Cell, matrix: Array, wanted: Expr) -> Guesses:
    least = float(np.linalg.eigvalsh(matrix.astype(float))[0])
    guesses = [*([wanted] if wanted.is_Rational and wanted <= least + 1e-9 else []), *near_numbers(least, -1)[:2]]
    yield from ([guess] for guess in dict.fromkeys(guesses))


def norm(cell: Cell, square: Array, wanted: Expr) -> Guesses:
    largest = math.sqrt(max(np.linalg.eigvalsh(square.astype(float))[-1], 0))
    guesses = [*([wanted] if wanted.is_Rational and wanted >= largest - 1e-9 else []), *near_numbers(largest, 1)[:2]]
    yield from ([guess] for guess in dict.fromkeys(guesses))


def penalty(cell: Cell) -> Guesses:
    yield from ([sp.Integer(10) ** power] for power in (1, 0, 2, 4))


def positive_factor(cell: Cell, covector: Matrix, needs_floor: bool) -> Guesses:
    """From the factors of the components: those they share, each one alone, and a common denominator."""
    entries = [tidied(entry) for entry in covector if entry != 0]
    factors = [[f for f in sp.Mul.make_args(entry) if f.free_symbols] for entry in entries]
    written = [
        [f for f in sp.Mul.make_args(sp.factor_terms(entry)) if f.free_symbols] for entry in covector if entry != 0
    ]
    shared = [[f for f in lists[0] if all(f in others for others in lists)] for lists in (written, factors) if lists]
    signed = [[f for f in common if len(set(np.sign(_values(f, cell)))) == 1] for common in shared]
    denominator = sp.lcm_list([sp.denom(entry) for entry in entries]) if entries else sp.S.One
    sums = [factor for factor in itertools.chain(*signed) if factor.is_Add and factor.has(sp.Function)]
    guesses = [*sums, *(sp.Mul(*common) for common in signed), 1 / tidied(denominator), *itertools.chain(*signed)]
    for guess in dict.fromkeys(guess for guess in guesses if guess.free_symbols):
        values = _values(guess, cell)
        if len(values) and ((values >= 0).all() or (values <= 0).all()):
            sign = 1 if values.max() > 0 else -1
            floors = near_numbers(float(np.abs(values).min()), -1)[1:] if needs_floor else [sp.S.Zero]
            with contextlib.suppress(Undefined):
                floors[:0] = near_numbers(float(cell.enclose(sign * guess).low), -1)[:1] if needs_floor else []
            yield from ([sign * guess, floor] for floor in floors)


def sign_change(cell: Cell, x: Expr, slope: Expr) -> Guesses:
    side, values = cell.box[x], _values(slope, cell)
    if not len(values) or not (values.min() < 0 < values.max()):
        ends = [side.low, -sp.oo] if not len(values) or values.max() > 0 else [side.high, sp.oo]
        yield from ([end] for end in dict.fromkeys(ends))
    factors = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(tidied(slope)) if depends(factor, [x])]
    roots = (root for factor in factors if measure(factor)[0] < 16 for root in _roots(factor, x))
    yield from (
        [root] for root in itertools.islice((r for r in roots if r.is_real and not r.has(sp.LambertW, sp.I)), 4)
    )
    yield [middle(side)]


def weight(cell: Cell, local: Coordinates, piece: Piece, excess: Expr) -> Guesses:
    one, zero = sp.S.One, sp.S.Zero
    yield [one, zero]
    block = piece.blocks[0]
    if len(piece.blocks) == 1 and block.chart.model in ("half_space", "hyperboloid"):
        u = local.expand.forward(block, local.expand.matrix(block.coordinates))
        if isinstance(piece.form, Umbilic):
            level = local.expand.extended({block.symbol: entries_of(u)})(piece.form.height - piece.form.level)
            yield [tidied(level / excess), zero]
        time = sp.sqrt(tidied(1 + u.dot(u)))
        yield from ([guess, zero] for guess in ([1 / u[-1]] if block.chart.model == "half_space" else [1 + time, time]))
    rest = excess.as_independent(*local.symbols, as_Add=True)[1]
    yield from ([one, sign / rest] for sign in (-1, 1))
    yield [one, sp.Integer(100)]


def multipliers(cell: Cell, columns: Matrix, free: Sequence[bool]) -> Guesses:
    """The first column is the field, the others are gradients; they must balance in the free rows."""
    unknowns = [sp.Dummy() for _ in range(columns.cols - 1)]
    balance = columns * sp.Matrix([1, *unknowns])
    for rows in (
        [row for row, is_free in zip(balance, free, strict=True) if is_free],
        *([row] for row in balance[:12]),
    ):
        for found in sp.linsolve(list(dict.fromkeys(rows)), unknowns) if unknowns and rows else ():
            yield [value.xreplace(dict.fromkeys(unknowns, sp.S.Zero)) for value in found]


def _flawed(cell: Cell, part: Part, form: Matrix, vectors: Callable[[Array], Array], hints: Sequence[Hint]) -> Guesses:
    samples = _samples(cell)
    for hint in (hint for hint in hints if hint.keys() & set(part.symbols)):
        samples = {s: np.append(float(hint.get(s, values[0])), values) for s, values in samples.items()}
    values = evaluate_all(form, samples).reshape(-1, *form.shape)
    rows = [
        row for row in range(len(values)) if np.isfinite(values[row]).all() and np.linalg.eigvalsh(values[row])[-1] >= 0
    ]
    for row in (row for row in rows if values[row].any() or form.shape == part.metric.shape):
        numbers = [samples[symbol][row] for symbol in part.symbols]
        pair = np.round(vectors(np.linalg.eigh(values[row])[1][:, -1]), 3)
        yield [sp.Rational(repr(float(number))) for number in (*numbers, *pair.ravel())]


def flawed_metric(cell: Cell, part: Part, form: Matrix, hints: Sequence[Hint]) -> Guesses:
    return itertools.islice(_flawed(cell, part, form, lambda v: np.array([v, v]), hints), 3)


def flawed_curvature(cell: Cell, part: Part, form: Matrix, hints: Sequence[Hint]) -> Guesses:
    def plane(bivector: Array) -> Array:
        skew = np.zeros(part.metric.shape)
        skew[np.triu_indices(len(skew), 1)] = bivector
        return np.eye(2) if len(skew) == 2 else np.linalg.svd(skew - skew.T)[0][:, :2].T

    return itertools.islice(_flawed(cell, part, form, plane, hints), 3) if not form.is_zero_matrix else iter(())


def way_out(cell: Cell, part: Part) -> Guesses:
    samples = _samples(cell)
    base = {symbol: sp.Rational(repr(float(samples[symbol][0]))) for symbol in part.symbols} if len(samples[0]) else {}
    for place, t in enumerate(base):
        others = {symbol: value for symbol, value in base.items() if symbol != t}
        free = sp.Dummy(real=True)
        margins = [instantiate(margin, {**others, t: free}) for margin in part.margins]
        roots = [root for margin in margins for root in _roots(margin, free) if root.is_comparable]
        ends = (max([-sp.oo, *(r for r in roots if r < base[t])]), min([sp.oo, *(r for r in roots if r > base[t])]))
        for end in ends:
            steps = np.geomspace(1e-12, 1, 50)
            reach = 1 / steps if end.is_infinite else abs(float(end - base[t])) * steps
            along = (
                float(base[t]) + float(sp.sign(end)) * (reach - 1)
                if end.is_infinite
                else float(end) + float(base[t] - end) * steps
            )
            at = {symbol: np.full(50, values[0]) for symbol, values in samples.items()} | {t: along}
            speeds = evaluate_all([part.metric[place, place]], at)[:, 0]
            for power in map(
                sp.Rational, ("4", "3", "9/4", "101/50") if end.is_infinite else ("0", "1", "7/4", "99/50")
            ):
                scaled = np.nan_to_num(speeds * reach ** float(power), posinf=1e300)
                if scaled[:3].max() <= 1.01 * scaled[10:].max() < 1e30:
                    yield [sp.Integer(place), end, power, sp.Integer(math.ceil(2 * scaled.max())), *base.values()]
                    break


def guesses(kind: str, cell: Cell, context: Sequence[object], hints: Sequence[Hint]) -> Guesses:
    if kind.startswith("flawed"):
        return (flawed_metric if kind == "flawed metric" else flawed_curvature)(cell, *context, hints=hints)  # type: ignore[arg-type, misc]
    makers: Sequence[Callable[..., Guesses]] = (
        ceiling,
        least_eigenvalue,
        norm,
        penalty,
        positive_factor,
        sign_change,
        weight,
        multipliers,
        way_out,
    )
    return next(maker for maker in makers if maker.__name__ == kind.replace(" ", "_"))(cell, *context)
