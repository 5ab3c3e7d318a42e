"""Recognises bounds, balls, linear constraints and hyperbolic half-spaces, however they are written."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from hadvi.compiler.analysis.bounds import BoundFinder
from hadvi.compiler.analysis.conditions import POINT_TOLERANCE, beyond_the_domain, conditions_of, lost_in, time_margin
from hadvi.compiler.analysis.pieces import Ball, FeasibleSet, Form, Limit, Linear, Piece, Round, Share, Umbilic
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.symbolic import calculus
from hadvi.compiler.symbolic.algebra import STEP_SECONDS
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl import tensor
from hadvi.dsl.faults import Condition
from hadvi.dsl.forms import degree_in, is_norm, separate
from hadvi.dsl.geometric import is_own_point
from hadvi.dsl.problem import Relation
from hadvi.dsl.source import Span
from hadvi.dsl.tensor import AXES, Shape, Tensor, unpack
from hadvi.dsl.terms import (
    Apply,
    Expr,
    Larger,
    Smaller,
    Where,
    depends,
    fresh_index,
    instantiate,
    symbols_in,
    total,
    ungrouped,
)

_MAX_KINKS = 6  # each doubles the number of smooth constraints


def classify(translator: Translator) -> FeasibleSet:
    """The constraints as SymPy simplified them. Where they have no value, this may hold more points than the set."""
    return _Classifier(translator, for_solver=False).classify(translator.problem.constraints)


def classify_for_solver(exact: Translator, translator: Translator) -> FeasibleSet:
    """A condition for a constraint's value that no piece enforces is a constraint too."""
    simplified = _Classifier(exact, for_solver=True).classify(exact.problem.constraints)
    problem, added, unenforced = translator.problem, list[Relation](), list[Condition]()
    for relation in problem.constraints:
        conditions = conditions_of(problem, (relation.as_written or relation).faults)
        moving = beyond_the_domain(problem, (c for c in conditions if c.depends(problem.unknowns)))
        computed = [p.as_written for p in simplified.pieces if moving and p.span == relation.span and p.form is None]
        for condition in lost_in(computed, moving):
            if translator.in_model(translator.resolved(Tensor(condition.count))).body == 0:
                continue
            closure = _as_constraint(condition, relation.span)
            added += [closure] if closure else []
            unenforced += [] if closure and condition.kind == "nonnegative" else [condition]
    if added:
        simplified = _Classifier(translator, for_solver=True).classify((*problem.constraints, *added))
    return dataclasses.replace(simplified, unenforced=tuple(unenforced))


def _as_constraint(condition: Condition, span: Span) -> Relation | None:
    if condition.kind not in ("positive", "nonnegative") or condition.guards or len(condition.loops) > 1:
        return None
    margin = Tensor(ungrouped(condition.subject))
    for index, first, last in condition.loops:
        if not (last - first).is_nonnegative:
            return None
        margin = Tensor(instantiate(margin.body, {index: AXES[0] + first - 1}), (last - first + 1,))
    return Relation(Tensor(sp.S.Zero), margin, False, span)


def _smooth_parts(excess: Expr, splits: int) -> Iterator[Expr]:
    """`abs(a) <= c` and `max(a, b) <= c` are each two smooth constraints."""
    for term in sp.Add.make_args(excess) if splits else ():
        weight, kink = term.as_coeff_Mul()
        if (weight > 0 and isinstance(kink, sp.Abs | Larger)) or (weight < 0 and isinstance(kink, Smaller)):
            for side in (kink.args[0], -kink.args[0]) if isinstance(kink, sp.Abs) else kink.args:
                yield from _smooth_parts(excess - term + weight * side, splits - 1)
            return
    yield excess


class _Classifier:
    def __init__(self, translator: Translator, for_solver: bool) -> None:
        self.translator, self.blocks = translator, translator.geometry.blocks
        self.unknowns, self.symbols = translator.problem.unknowns, [block.symbol for block in self.blocks]
        self.bounds = BoundFinder(translator.geometry, for_solver)
        self.shares: list[Share] = []
        self.pieces: list[Piece] = []
        self.nonnegative: list[tuple[Expr, Span]] = []

    def classify(self, relations: Sequence[Relation]) -> FeasibleSet:
        for relation in relations:
            self._add_relation(relation)
        nonnegative = tuple((self.translator.in_model(Tensor(value)).body, span) for value, span in self.nonnegative)
        return FeasibleSet(self.bounds.result(), tuple(self.pieces), nonnegative, tuple(self.shares))

    def _add_relation(self, relation: Relation) -> None:
        needed = self._independent_entries(relation)
        rows = zip(self._rows(relation, needed), self._rows(relation.as_written or relation, needed), strict=True)
        for row, (part, written) in enumerate(rows):
            bodies = [part.body] if relation.equality else list(_smooth_parts(part.body, _MAX_KINKS))
            for body in bodies:
                excess = Tensor(body, part.shape)
                found = self._add(excess, written if len(bodies) == 1 else excess, relation.equality, relation.span)
                if found and relation.label:
                    self.shares.append(Share(relation.label, row, found[0], relation.sign * found[1]))

    def _independent_entries(self, relation: Relation) -> Expr:
        """A test of the entries. An equation that pins a point of the hyperboloid or of spd has more of them than the
        point has dimensions, and rounding would make them contradict each other."""
        for side, other in ((relation.left, relation.right), (relation.right, relation.left)):
            is_pinned = relation.equality and self.bounds.for_solver and not depends(other.body, self.unknowns)
            for factor in self.translator.problem.factors if is_pinned else ():
                outer = side.rank - factor.single.point.rank
                indices = [fresh_index() for _ in range(outer)]
                point, value = (
                    functools.reduce(tensor.row_of, indices, Tensor(t.body, side.shape)) for t in (side, other)
                )
                if outer >= 0 and factor.kind in ("hyperboloid", "spd") and is_own_point(factor, point):
                    self._require_point(
                        factor.kind, self.translator.resolved(value), indices, side.shape, relation.span
                    )
                    return AXES[outer] >= AXES[outer + 1] if factor.kind == "spd" else AXES[outer] < side.shape[-1]
        return sp.true

    def _require_point(self, kind: str, value: Tensor, indices: Sequence[Expr], shape: Shape, span: Span) -> None:
        """The entries that are left out must agree with the others."""
        margin = POINT_TOLERANCE - Apply("asymmetry", value.pack()) if kind == "spd" else time_margin(value)
        shortfall = Larger(-margin, sp.S.Zero)
        for index, length in zip(indices, shape, strict=False):
            shortfall = total(shortfall, index, 1, length)
        self.nonnegative.append((-shortfall, span))

    def _rows(self, relation: Relation, needed: Expr) -> list[Tensor]:
        """Each entry of a short excess; a long one whole."""
        excess = relation.excess.map(lambda body: Where(needed, body, sp.S.Zero))
        excess = tensor.flattened(self.translator.resolved(excess))
        small = all(map(tensor.is_small, excess.shape))
        return [tensor.vector([tensor.unroll(entry)]) for entry in excess.entries()] if small else [excess]

    def _add(self, excess: Tensor, written: Tensor, equality: bool, span: Span) -> tuple[Piece | Limit, Expr] | None:
        """What it becomes, if it can bind, and the slope of that by the excess."""
        if not equality and excess.body.has(sp.oo, -sp.oo) and separate(excess.body, self.unknowns)[2] == -sp.oo:
            return None
        if limit := self.bounds.add(excess, equality, span):
            return limit, sp.S.One
        if self._is_time_floor(excess, equality):
            return None
        (weight, core, offset), slope = separate(excess.body, self.unknowns), sp.S.One
        if is_norm(core) and weight.is_positive and (excess.shape == (1,) or self.bounds.for_solver):
            room = Tensor(-offset, excess.shape)
            self.nonnegative.append((room.body if excess.shape == (1,) else tensor.apply("min", (), room).body, span))
            excess = written = Tensor(core.base - (offset / weight) ** 2, excess.shape)  # smooth at the centre
            slope = 2 * core / weight
        model = self.translator.in_model(excess)
        blocks = tuple(block for block in self.blocks if depends(model.body, [block.symbol]))
        if not blocks:
            violation = model.map(lambda entry: abs(entry) if equality else Larger(entry, sp.S.Zero))
            self.nonnegative.append((-tensor.sum_entries(violation), span))
            return None
        form = self._linear(model, blocks) if all(block.flat for block in blocks) else None
        if form is None and excess.shape == (1,) and not equality:
            form = self._round(model.at(1), blocks) or self._ball(excess.at(1)) or self._umbilic(model.at(1), blocks)
        if isinstance(form, Round | Ball):
            self.nonnegative.append(
                (form.squared_radius if isinstance(form, Round) else -separate(excess.at(1), self.unknowns)[2], span)
            )
        self.pieces.append(Piece(excess, equality, blocks, span, form, written))
        return self.pieces[-1], slope

    def _is_time_floor(self, excess: Tensor, equality: bool) -> bool:
        """Whether this only says that a hyperboloid's time coordinate is at least 1."""
        weight, core, offset = separate(excess.body, self.unknowns)
        times = [f.point.at(f.point.shape[0]) for f in self.translator.problem.factors if f.kind == "hyperboloid"]
        return not equality and core in times and bool(weight.is_negative and (weight + offset).is_nonpositive)

    def _slopes(self, expr: Expr, blocks: Sequence[Block]) -> Mapping[Block, Tensor] | None:
        """Of a polynomial only: the slopes of anything else would not show its jumps."""
        if degree_in(expr, self.symbols) == math.inf:
            return None
        slopes = calculus.gradient(expr, {block.symbol: block.shape for block in blocks})
        return {block: slopes[block.symbol] for block in blocks}

    def _at(self, expr: Expr, points: Mapping[Block, Tensor]) -> Expr:
        return tensor.substitute(expr, {block.symbol: point for block, point in points.items()})

    def _linear(self, model: Tensor, blocks: Sequence[Block]) -> Form | None:
        row = fresh_index()
        slopes = self._slopes(model.at(row), blocks)
        if slopes is None or any(depends(slope.body, self.symbols) for slope in slopes.values()):
            return None
        rows = {
            b: Tensor(instantiate(slope.at(AXES[1]), {row: AXES[0]}), (*model.shape, *b.shape))
            for b, slope in slopes.items()
        }
        origin = {block: Tensor(sp.S.Zero, block.shape) for block in blocks}
        return Linear({b: tensor.tidy(matrix) for b, matrix in rows.items()}, model.map(lambda e: -self._at(e, origin)))

    def _round(self, excess: Expr, blocks: Sequence[Block]) -> Form | None:
        on_hyperboloid = len(blocks) == 1 and blocks[0].chart.model == "hyperboloid"
        weight, core, offset = separate(excess, self.symbols)
        if is_norm(core) and weight.is_positive and offset.is_nonpositive is not False:
            excess = core.base + offset * abs(offset) / weight**2
        if (
            not (on_hyperboloid or all(block.flat for block in blocks))
            or (slopes := self._slopes(excess, blocks)) is None
        ):
            return None
        bends, centre = set(), {}
        for block, slope in slopes.items():
            pairs = (
                zip(slope.entries(), block.point.entries(), strict=True)
                if block.unrolled
                else [(slope.body, block.point.body)]
            )
            middles = []
            for entry, coordinate in pairs:
                bend, found, rest = separate(sp.expand_mul(entry), self.symbols)
                if found != coordinate:
                    return None
                bends.add(bend)
                middles.append(-rest / bend)
            centre[block] = tensor.vector(middles) if block.unrolled else Tensor(middles[0], block.shape)
        bend = bends.pop()
        if bends or not bend.is_positive or depends(bend, AXES) or (on_hyperboloid and centre[blocks[0]].body != 0):
            return None
        return Round(centre, -2 * self._at(excess, centre) / bend)

    def _ball(self, excess: Expr) -> Form | None:
        weight, core, offset = separate(excess, self.unknowns)
        centre = {}
        for term in sp.Add.make_args(core):
            if not (isinstance(term, Apply) and term.name == "block_squared_dist" and weight.is_positive):
                return None
            block = self.blocks[int(term.args[1])]
            moving, still = sorted(map(unpack, term.args[2:]), key=lambda point: not depends(point.body, self.unknowns))
            if moving.body != block.coordinates.body or depends(still.body, self.unknowns) or block in centre:
                return None
            centre[block] = self.translator.in_model(block.forward(still))
        radius = self.translator.in_model(Tensor(sp.sqrt(-offset / weight))).body
        return Ball(dict(sorted(centre.items(), key=lambda item: item[0].number)), radius)

    def _umbilic(self, excess: Expr, blocks: Sequence[Block]) -> Form | None:
        block = blocks[0]
        if len(blocks) > 1 or not block.unrolled or block.chart.model not in ("half_space", "hyperboloid"):
            return None
        weight, core, offset = separate(excess, self.symbols)
        while isinstance(core, sp.log | sp.asinh) and weight.is_number:  # undo increasing functions
            inner = sp.sign(weight) * (
                core.args[0] - (sp.exp if isinstance(core, sp.log) else sp.sinh)(-offset / weight)
            )
            weight, core, offset = separate(inner, self.symbols)
        match = _in_half_space if block.chart.model == "half_space" else _on_hyperboloid
        return attempt(
            STEP_SECONDS, functools.partial(match, tensor.unroll(weight * core + offset), block.point.entries())
        )


def _numerator(excess: Expr, symbols: Sequence[Expr]) -> Expr | None:
    """A polynomial with the same sign, if the denominator is plainly of one sign."""
    numerator, denominator = sp.cancel(sp.together(excess)).as_numer_denom()
    if not (denominator.is_positive or denominator.is_negative) or not numerator.is_polynomial(*symbols):
        return None
    return numerator if denominator.is_positive else -numerator


def _in_half_space(excess: Expr, u: Sequence[Expr]) -> Umbilic | None:
    z, h = [sp.Dummy(real=True) for _ in u[:-1]], sp.Dummy(positive=True)
    names = dict(zip(u, [*z, h], strict=True))
    polynomial = sp.Poly(_numerator(excess.xreplace(names), [*z, h]), *z, h)
    bend, level, constant = polynomial.coeff_monomial(h**2), -polynomial.coeff_monomial(h), polynomial.coeff_monomial(1)
    slopes = [polynomial.coeff_monomial(c) for c in z]
    height = (bend * sum(c**2 for c in (*z, h)) + sum(map(sp.Mul, slopes, z)) + constant) / h
    if sp.expand((height - level) * h - polynomial.as_expr()) != 0 or symbols_in(height) & symbols_in(sp.Tuple(*u)):
        return None
    back = {name: entry for entry, name in names.items()}
    gradient = tensor.vector(sp.expand_mul(h * height.diff(c)).xreplace(back) for c in (*z, h))
    return Umbilic(height.xreplace(back), gradient, 4 * bend * constant - sum(s**2 for s in slopes), level)


def _on_hyperboloid(excess: Expr, u: Sequence[Expr]) -> Umbilic | None:
    s, t, square = [sp.Dummy(real=True) for _ in u], sp.Dummy(positive=True), 1 + sum(c**2 for c in u)
    plain = excess.subs(square, t**2).xreplace(dict(zip(u, s, strict=True)))
    reduced = sp.rem(_numerator(plain, [*s, t]), 1 + sum(c**2 for c in s) - t**2, s[0])
    factors = [factor for factor in sp.Mul.make_args(sp.factor(reduced)) if not factor.is_positive]
    polynomial = sp.Poly(sp.Mul(*factors), *s, t)
    if polynomial.total_degree() != 1:
        return None
    slopes, rise, time = [polynomial.coeff_monomial(c) for c in s], polynomial.coeff_monomial(t), sp.sqrt(square)
    along = sum(map(sp.Mul, slopes, u))
    gradient = tensor.vector(a + c * (along / (1 + time) + rise) for a, c in zip(slopes, u, strict=True))
    return Umbilic(along + rise * time, gradient, rise**2 - sum(a**2 for a in slopes), -polynomial.coeff_monomial(1))
