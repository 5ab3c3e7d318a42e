"""The projection onto the feasible set. Blocks that no constraint links are projected apart."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import sympy as sp
from sympy.utilities.iterables import connected_components

from hadvi.compiler.analysis.pieces import Ball, Bounds, FeasibleSet, Linear, Piece, Round, Umbilic, are_linear
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import norm, pack, same, unpack
from hadvi.compiler.ir.builder import current, emit, external, labelled, outline, reference, state
from hadvi.compiler.ir.entrywise import each, full_range_norm
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower import closed_forms
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.implicit import implicit_step
from hadvi.compiler.lower.jacobians import Jacobian
from hadvi.compiler.lower.roundoff import roundoff
from hadvi.compiler.lower.rows import Rows
from hadvi.compiler.lower.spaces import Hyperbolic
from hadvi.compiler.symbolic.calculus import on_entries
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Expr, Where, depends, fresh_index, instantiate
from hadvi.runtime import polyhedra, smooth_sets
from hadvi.runtime.arrays import EPSILON

_MAX_SHORTCUTS = 6
_GRAINS = 64.0  # units in the last place by which a projection, even one from afar, may be off
_NEGLIGIBLE = 1e-12  # a field this small may count in full, even if it points out of the set
_RUNG = 1e3  # the ratio of successive step lengths, the first of which is this many units in the last place
_CONVEX_RUNGS, _OTHER_RUNGS = 4, 3  # up to 2e-4 or 2e-7 of x: a longer step could cross a hole in the set
_MARGIN = 64  # times a constraint's rounding error; it exceeds what the projections leave of a violation
Projection = Callable[[Vector], Vector]


class Projector:
    def __init__(self, context: Context, translator: Translator, feasible: FeasibleSet) -> None:
        self.context, blocks = context, context.blocks
        links = [(piece.blocks[0].number, block.number) for piece in feasible.pieces for block in piece.blocks]
        groups = sorted(map(sorted, connected_components((list(range(len(blocks))), links))))
        with context.program.setup.active():
            _require_points(context, feasible)
            self.groups = [Group(context, translator, feasible, [blocks[i] for i in group]) for group in groups]

    @property
    def is_surely_bounded(self) -> bool:
        return all(group.is_surely_bounded for group in self.groups)

    @property
    def has_formulas(self) -> bool:
        """Whether a projection needs no iteration, except perhaps where two curved constraints meet."""
        return all(group.has_formulas for group in self.groups)

    def limits(self) -> tuple[Vector, Vector]:
        """The bounds. A part that is a number holds for every entry."""
        return self._joined([g.low for g in self.groups]), self._joined([g.high for g in self.groups])

    def multipliers(self, x: Vector, normal: Vector) -> Value:
        """Those of the pieces, group by group, that add up with the bounds' to a normal of the set at x."""
        return arrays.joined([dual for duals, _ in self._by_group("duals", x, -normal) for dual in duals], 0)

    def _by_group(self, operation: str, *vectors: Vector) -> list[Staged]:
        parts = [self.context.split(vector) for vector in vectors]
        return [
            getattr(g, operation)(*(join(part[block] for block in g.blocks) for part in parts)) for g in self.groups
        ]

    def _joined(self, results: Sequence[Vector]) -> Vector:
        parts: dict[Block, Vector] = {}
        for group, result in zip(self.groups, results, strict=True):
            parts |= self.context.split(result, group.blocks)
        return join(parts[block] for block in self.context.blocks)

    def project(self, x: Vector) -> Vector:
        return self._joined(self._by_group("project", x))

    def clip(self, x: Vector) -> Vector:
        """The nearest point within the bounds alone."""
        return closed_forms.clipped(x, *self.limits())

    def implicit_step(self, x: Vector, v: Vector) -> Vector:
        return self._joined(self._by_group("implicit_step", x, v))

    def residual(self, x: Vector, field: Vector) -> Staged:
        return norm(Vector(self._by_group("residual", x, field)))

    def least_residual(self, x: Vector, field: Vector) -> Staged:
        """The residual, but for what comes of rounding x itself."""
        return norm(Vector(self._by_group("least_residual", x, field)))

    def uncertainty(self, z: Vector, y: Vector) -> Staged:
        """How far y, which was computed as the projection of z, may be from it. It fails if there is no telling."""
        return norm(Vector(self._by_group("uncertainty", z, y)))


def _require_points(context: Context, feasible: FeasibleSet) -> None:
    remedy = "loosen this constraint"
    for value, span in feasible.nonnegative:
        context.checks.require(context.constants.holds(value >= 0), span, "the set is empty", remedy)
    for block, bounds in feasible.bounds.items():
        low, high = bounds.low.body, bounds.high.body
        edges = [edge.body for edge in block.chart.interval] if block.chart.interval else (-sp.oo, sp.oo)
        tests = [(low <= high, "a lower bound is above an upper bound")]
        tests += [(sp.And(low < edges[1], high > edges[0]), "the bounds lie outside the domain")]
        for test, reason in tests:
            holds = context.constants.everywhere(Tensor(test, bounds.low.shape))
            context.checks.require(holds, bounds.span, f"the set is empty: {reason}", remedy)


def model_bounds(block: Block, bounds: Bounds | None) -> tuple[Tensor, Tensor]:
    if bounds is None or block.chart.interval is None:
        return Tensor(-sp.oo, block.shape), Tensor(sp.oo, block.shape)
    low, high = block.chart.interval
    return _mapped_bound(block, bounds.low, low, -1), _mapped_bound(block, bounds.high, high, 1)


def _mapped_bound(block: Block, bound: Tensor, edge: Tensor, sign: int) -> Tensor:
    """A bound at or beyond the edge of the domain bounds nothing."""

    def binds(place: Expr) -> Expr:
        if bound.at(place) == sign * sp.oo:
            return sp.false
        is_short = sp.true if edge.body.is_infinite else sign * bound.at(place) < sign * edge.at(place)
        if not block.chart.limits:
            return is_short
        is_inside = sp.And(*(limit.at(place) > 0 for limit in block.limits(bound)))
        return sp.And(is_short, sp.Or(is_inside, sign * bound.at(place) <= sign * block.chart.base.at(place)))

    def where_it_binds(value: Tensor, otherwise: Tensor) -> Tensor:
        places = map(sp.Integer, range(1, block.shape[0] + 1)) if block.unrolled else [AXES[0]]
        entries = [Where(binds(place), value.at(place), otherwise.at(place)) for place in places]
        return tensor.vector(entries) if block.unrolled else Tensor(entries[0], block.shape)

    return where_it_binds(block.forward(where_it_binds(bound, block.chart.base)), Tensor(sign * sp.oo))


class Group:
    """Blocks that constraints link, and those constraints."""

    def __init__(
        self, context: Context, translator: Translator, feasible: FeasibleSet, blocks: Sequence[Block]
    ) -> None:
        self.context, self.translator, self.blocks, self.space = context, translator, blocks, context.space_of(blocks)
        self.pieces = sorted(
            (p for p in feasible.pieces if p.blocks[0] in blocks), key=lambda piece: not piece.equality
        )
        self.boxed = any(block in feasible.bounds and block.chart.interval for block in blocks)
        limits = [model_bounds(block, feasible.bounds.get(block)) for block in blocks]
        in_balls = {block for piece in self.pieces if isinstance(piece.form, Round | Ball) for block in piece.blocks}
        self.is_surely_bounded = all(
            block in in_balls or not any(limit.body.has(sp.oo, -sp.oo) for limit in pair)
            for block, pair in zip(blocks, limits, strict=True)
        )
        self.low, self.high = (
            labelled(name, join(self._limit(block, pair[side]) for block, pair in zip(blocks, limits, strict=True)))
            for side, name in enumerate(("low", "high"))
        )

    def _limit(self, block: Block, value: Tensor) -> Vector:
        """A bound that is the same for every entry stays a scalar."""
        if block.unrolled or depends(value.body, AXES):
            return self.context.constants.vector(value, block.unrolled)
        return Vector([self.context.constants.scalar(value.body)])

    @property
    def has_formulas(self) -> bool:
        is_alone = len(self.pieces) + self.boxed <= 1
        return all(map(self._formula, self.pieces)) and (is_alone or not are_linear(self.pieces))

    def project(self, x: Vector) -> Vector:
        if not self.pieces:
            return self._clip(x)
        return outline(f"{self.space.name}project", "The nearest point of the set.", self._project, x=x)

    def implicit_step(self, x: Vector, v: Vector) -> Vector:
        if self.space.flat or not self.pieces:
            return self.project(self.space.exp(x, -v))
        return implicit_step(self.space, self.project, x, v)

    @staged
    def residual(self, x: Vector, field: Vector) -> Staged:
        """Written so that a field too small to change x still counts in full."""
        if not self.pieces:
            return full_range_norm(closed_forms.clipped(field, _gaps(x, self.high), _gaps(x, self.low)))
        size = full_range_norm(field)
        is_held, moved = self._step(x, field, size)
        if not is_held and size < _NEGLIGIBLE:
            return size
        grain = self.space.grain(x)
        if not is_held:
            return size if size > _GRAINS * grain else self._slide(x, field, size)
        if moved < _RUNG * grain and size < self._longest_rung * grain:
            is_noise = size < moved <= _GRAINS * grain
            return max(0.0 if is_noise else moved, self._slide(x, field, size))
        return moved

    @staged
    def least_residual(self, x: Vector, field: Vector) -> Staged:
        if not self.pieces:
            blur = (_GRAINS * EPSILON) * each("abs", x)
            above, below = each("min", _gaps(x, self.high) + blur, 0.0), each("max", _gaps(x, self.low) - blur, 0.0)
            return full_range_norm(closed_forms.clipped(field, above, below))
        size = full_range_norm(field)
        if size == 0:
            return 0.0
        length = size if self.space.flat else min(size, 1.0)  # a long geodesic magnifies the field's rounding
        moved = self._step(x, (length / size) * field, length)[1]
        return max(moved - _GRAINS * self.space.grain(x), self._slide(x, field, 0.0))

    @staged
    def _step(self, x: Vector, v: Vector, length: Staged) -> tuple[Staged, Staged]:
        """Whether the set holds back the step from x along -v, and how far it then goes."""
        horizon = self.space.horizon
        trial = self.space.exp(x, -v if horizon is math.inf or length <= horizon else (-horizon / length) * v)
        nearest = self.project(trial)
        if same(nearest, trial):
            return False, length
        return True, full_range_norm(x - nearest) if self.space.flat else self.space.dist(x, nearest)

    @property
    def _rungs(self) -> int:
        return _CONVEX_RUNGS if all(piece.surely_convex for piece in self.pieces) else _OTHER_RUNGS

    @property
    def _longest_rung(self) -> float:
        return _RUNG**self._rungs

    def _slide(self, x: Vector, field: Vector, shortest: Staged) -> Staged:
        doc = "How fast the field moves x within the set, from steps that are long enough to outlast rounding."
        return outline(f"{self.space.name}slide", doc, self._fastest, hoists=False, x=x, F=field, shortest=shortest)

    @staged
    def _fastest(self, x: Vector, field: Vector, shortest: Staged) -> Staged:
        """A step t times as long moves x at most t times as far, so those beyond the unit step bound the residual."""
        size, grain = full_range_norm(field), self.space.grain(x) + EPSILON
        if not self.space.flat and _RUNG * grain >= 1.0:  # no step is both long enough and safe from curvature
            return size
        length, share = grain, 0.0
        for _ in range(self._rungs):
            length = _RUNG * length
            if length > shortest and (self.space.flat or length < 1.0):
                share = max(share, (self._tried_step(x, length * (field / size), length) - _GRAINS * grain) / length)
        return share * size

    def _tried_step(self, x: Vector, v: Vector, length: Staged) -> Staged:
        """A projection that fails shows nothing to hold x back."""
        return current().attempted(lambda: self._step(x, v, length)[1], length)[1]

    def uncertainty(self, z: Vector, y: Vector) -> Staged:
        """Moving each constraint by more than its rounding error shows how well they fix the projection."""
        if not self.pieces:
            return 0.0
        form = self.pieces[0].form
        if len(self.pieces) == 1 and not self.boxed and isinstance(form, Round | Ball):
            centre = self.context.vector(self.context.constants, dict(form.centre))
            return self.space.dist(y, self.project(z)) + _GRAINS * (self.space.grain(y) + self.space.grain(centre))
        if are_linear(self.pieces):
            return self.space.dist(y, self._onto_polyhedron(z, loosened=True))
        return self.space.dist(y, self._by_iteration(z, tightened=True))

    def _clip(self, x: Vector) -> Vector:
        return closed_forms.clipped(x, self.low, self.high)

    def _project(self, x: Vector) -> Vector:
        formulas = [self._formula(piece) for piece in self.pieces]
        shortcuts = [*([self._clip] if self.boxed else []), *filter(None, formulas)]
        if len(shortcuts) == 1 and all(formulas):
            return shortcuts[0](x)
        if are_linear(self.pieces):
            return self._onto_polyhedron(x)
        usable = all(formulas) and len(shortcuts) <= _MAX_SHORTCUTS
        return self._first_feasible(x, shortcuts if usable else [], shortcuts)

    @staged
    def _first_feasible(self, x: Vector, untried: Sequence[Projection], every: Sequence[Projection]) -> Vector:
        """The nearest point of one piece is the answer if it satisfies the others."""
        if not untried:
            return self._by_iteration(x)
        y = untried[0](x)
        if _satisfies(y, every, untried[0]):
            return y
        return self._first_feasible(x, untried[1:], every)

    def _formula(self, piece: Piece) -> Projection | None:
        if piece.form is None or (isinstance(piece.form, Linear) and piece.excess.shape != (1,)):
            return None
        if len(self.pieces) == 1 and not self.boxed:
            return functools.partial(self._onto_piece, piece)
        name, doc = (
            f"{self.space.name}onto_piece{self.pieces.index(piece) + 1}",
            f"Project onto a constraint of line {piece.span.line}.",
        )
        return lambda x: outline(name, doc, functools.partial(self._onto_piece, piece), x=x)

    def _onto_piece(self, piece: Piece, whole: Vector) -> Vector:
        context, form, parts = self.context, piece.form, self.context.split(whole, self.blocks)
        x, constant, space = (
            join(parts[block] for block in piece.blocks),
            context.constants,
            context.space_of(piece.blocks),
        )
        if isinstance(form, Round):
            centre = join(self._limit(block, value) for block, value in form.centre.items())
            y = closed_forms.onto_round(x, centre, labelled("radius", constant.scalar(sp.sqrt(form.squared_radius))))
        elif isinstance(form, Ball):
            centre = labelled("centre", context.vector(constant, dict(form.centre)))
            y = closed_forms.onto_ball(space, x, centre, labelled("radius", constant.scalar(form.radius)))
        elif isinstance(form, Linear):
            normal = context.vector(
                constant, {b: Tensor(rows.at(1, AXES[0]), b.shape) for b, rows in form.rows.items()}
            )
            y = closed_forms.onto_half_space(
                x, labelled("normal", normal), constant.scalar(form.limits.at(1)), piece.equality
            )
        else:
            assert isinstance(form, Umbilic) and isinstance(space, Hyperbolic)
            here = context.at(x, piece.blocks)
            height, invariant, level = map(here.scalar, (form.height, form.invariant, form.level))
            y = closed_forms.onto_umbilic(space, x, height, lambda: here.vector(form.gradient, True), invariant, level)
        parts |= context.split(y, piece.blocks)
        return join(parts.values())

    def _packed_bounds(self) -> list[Value]:
        ends = (("lows", self.low), ("highs", self.high))
        return [labelled(name, pack(arrays.spread_over(limit, self.space.like))) for name, limit in ends]

    def _count(self, equalities_only: bool) -> Staged:
        counted = (piece.excess.shape[0] for piece in self.pieces if piece.equality or not equalities_only)
        return self.context.constants.integer(sp.Add(*counted))

    def _matrix(self, lowering: Lowering, rows: Sequence[dict[Block, Tensor]]) -> Value:
        """The rows of all pieces, with a column for each entry of the packed point."""

        def columns(piece: Piece, block: Block, given: dict[Block, Tensor]) -> Staged:
            shape = (*piece.excess.shape, *block.shape)
            values = lowering.array(given.get(block, Tensor(sp.S.Zero, shape)))
            return values if len(shape) == 2 else arrays.reshaped(values, [lowering.integer(shape[0]), -1])

        if all(block.unrolled for block in self.blocks) and all(piece.excess.shape == (1,) for piece in self.pieces):
            entries = (
                [e for b in self.blocks for e in given.get(b, Tensor(sp.S.Zero, b.shape)).entries()] for given in rows
            )
            return arrays.stack([arrays.stack([lowering.scalar(entry) for entry in row]) for row in entries])
        pairs = zip(self.pieces, rows, strict=True)
        return arrays.joined(
            [arrays.joined([columns(p, block, given) for block in self.blocks], 1) for p, given in pairs], 0
        )

    def _stacked(self, lowering: Lowering, values: Sequence[Tensor]) -> Value:
        return pack(join(lowering.vector(value, value.shape == (1,)) for value in values))

    @functools.cached_property
    def _jacobian(self) -> Jacobian | None:
        """That of the pieces. A few unknowns, or curved ones, have a dense matrix in its place."""
        if self.space.like.unrolled or not self.space.flat:
            return None
        rows = Rows(self.context, self.translator, self.blocks, self.pieces)
        return Jacobian(rows, f"{self.space.name}set_", rows.residuals)

    @functools.cached_property
    def _polyhedron(self) -> tuple[Value, Value]:
        """The warm start of its multipliers, and the mark of its first use."""
        counts = {"multipliers": self._count(False), "is_described": 1}
        first, second = (
            state(polyhedra.no_multipliers, n, name=name, like=arrays.array()) for name, n in counts.items()
        )
        return first, second

    def _linearised(self, x: Vector) -> Value:
        """Linear rows are described when they are first needed, as many a solve never projects."""
        jacobian = self._jacobian
        assert jacobian
        is_due = (
            external(polyhedra.is_first_use, self._polyhedron[1], like=True, effect=True)
            if jacobian.is_affine
            else True
        )
        current().branch(is_due, lambda: jacobian.linearise(jacobian.rows.joined(x, 0.0)), lambda: None)
        system: Value = jacobian.system
        return system

    def _onto_polyhedron(self, x: Vector, loosened: bool = False) -> Vector:
        forms, constants = (
            [piece.form for piece in self.pieces if isinstance(piece.form, Linear)],
            self.context.constants,
        )
        limits = labelled("limits", self._stacked(constants, [form.limits for form in forms]))
        project: Callable[..., object]
        if self._jacobian:
            project, rows = polyhedra.project_by_system, self._linearised(arrays.zeros_like(x))
        else:
            project, rows = (
                polyhedra.project_polyhedron,
                labelled("rows", self._matrix(constants, [dict(form.rows) for form in forms])),
            )
        if loosened:
            limits = limits + (_MARGIN * EPSILON) * (self._row_sizes(rows, each("abs", x)) + emit("abs", limits))
        arguments = (pack(x), *self._packed_bounds(), rows, limits, self._count(True), self._polyhedron[0])
        return unpack(external(project, *arguments, like=arrays.array()), x)

    def _row_sizes(self, rows: Value, sizes: Vector) -> Staged:
        if jacobian := self._jacobian:
            return jacobian.rows.dual_part(jacobian.magnitudes(jacobian.rows.joined(sizes, 0.0)))
        return arrays.matmul(emit("abs", rows), pack(sizes), self._count(False))

    def _by_iteration(self, x: Vector, tightened: bool = False) -> Vector:
        def function(name: str, doc: str, compute: Callable[[Lowering], Value]) -> Value:
            def body(u: Value) -> Value:
                return compute(self.context.at(unpack(u, self.space.like), self.blocks))

            return reference(current().program.define(f"{self.space.name}{name}", doc, body, u=arrays.array()))

        excesses = [self.translator.in_model(piece.as_written) for piece in self.pieces]
        name, doc = "constraints", "What must be zero, then what must not be positive."
        if tightened:
            name, doc = "tightened_constraints", "The constraints, each raised by more than its rounding error."
            excesses = [on_entries(excess, lambda e: e + _MARGIN * roundoff(e)) for excess in excesses]
        values = function(name, doc, lambda at: self._stacked(at, excesses))
        slopes = function(
            "gradients",
            "The constraints' gradients in the frame.",
            lambda at: self._matrix(at, list(map(self._gradients, self.pieces))),
        )
        base = {block: self.translator.in_model(block.forward(block.chart.base)) for block in self.blocks}
        arguments = (
            pack(x),
            *self._packed_bounds(),
            self._count(True),
            state(smooth_sets.no_projections, name="recent_projection"),
        )
        operations = (values, slopes, self.space.packed("exp"), self.space.packed("log"))
        fallback = labelled("base_point", pack(self.context.vector(self.context.constants, base)))
        return unpack(external(smooth_sets.project_smooth, *arguments, *operations, fallback, like=arrays.array()), x)

    def duals(self, x: Vector, field: Vector) -> tuple[list[Value], Vector]:
        """The multipliers of each piece, and the part of -F that the bounds take.

        They are those of projecting -F onto the set as it is linearised at x, so no threshold decides what is active.
        """
        rest, duals = -field, list[Value]()
        if self.pieces:
            at, point = self.context.at(x, self.blocks), pack(x)
            jacobian = self._jacobian
            rows = self._linearised(x) if jacobian else self._matrix(at, list(map(self._gradients, self.pieces)))
            excesses = (Tensor(sp.S.Zero, p.excess.shape) if p.equality else p.as_written for p in self.pieces)
            slack = emit("max", -self._stacked(at, list(map(self.translator.in_model, excesses))), 0.0)
            low, high = (limit - point for limit in self._packed_bounds())
            arguments = pack(rest), low, high, rows, slack, self._count(True)
            like = arrays.array(1, self._count(False))
            find = polyhedra.system_multipliers if jacobian else polyhedra.polyhedron_multipliers
            every = external(find, *arguments, like=like, effect=True)
            rest = rest - (
                jacobian.rows.pull(x, every) if jacobian else unpack(arrays.matmul(every, rows, point.length), x)
            )
            counts = [self.context.constants.integer(piece.excess.shape[0]) for piece in self.pieces]
            ends = itertools.pairwise(itertools.accumulate(counts, initial=0))
            duals = [arrays.subscript(every, [pair], count) for pair, count in zip(ends, counts, strict=True)]
        return duals, rest - closed_forms.clipped(rest, -_gaps(x, self.low), -_gaps(x, self.high))

    def _gradients(self, piece: Piece) -> dict[Block, Tensor]:
        row = 1 if piece.excess.shape == (1,) else fresh_index()
        frames = self.translator.frame_gradient(piece.as_written.at(row))
        rows = {block: instantiate(frames[block].at(*AXES[1:]), {row: AXES[0]}) for block in piece.blocks}
        return {b: self.translator.in_model(Tensor(body, (*piece.excess.shape, *b.shape))) for b, body in rows.items()}


def _gaps(x: Vector, limit: Vector) -> Vector:
    return Vector(
        -bound if isinstance(bound, float) and math.isinf(bound) else part - bound
        for part, bound in zip(x, limit, strict=True)
    )


def _satisfies(y: Vector, projections: Sequence[Projection], own: Projection) -> Staged:
    tests = (same(project(y), y) for project in projections if project is not own)
    return functools.reduce(functools.partial(emit, "and"), tests, True)
