"""Signs that the iterates are running away from a problem without a solution."""

import functools
import math

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, outline, outline_seldom
from hadvi.compiler.ir.entrywise import each, every, full_range_norm
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.nearby import nearby
from hadvi.dsl.terms import Expr, Extremum, depends
from hadvi.runtime.arrays import EPSILON

_FLAT_RAY, _CURVED_RAY = (13, 10.0), (5, 2.0)  # samples and their growth; curved coordinates lose all digits by 36
_FEWEST_SAMPLES = 2  # that must have a value
_SLOW_GROWTH = 1e-3  # of the residual along a ray, against growth in proportion: the ray is only roughly the drift
_ENOUGH_SAMPLES, _STRAYED = 9, 100.0  # after these, a residual that has grown so much shows that the ray left the drift
_FAR_PAST, _WELL_PAST = 1e50, 1e6  # times the last sample's distance; an iterative projection fails farther out
_ASTRAY = 1e-3  # of a long step, by which it may miss a set that goes on that way: its direction is not exact
_JUST_BEYOND, _WELL_BEYOND = 1e-6, 0.37  # times the size of x; no round share, which could meet another zero
_LARGE = 2.0**20  # from this size on, the rounding of x comes near the default tolerance
_DROWNING = 1e-2  # rounding, over the field; at a solution in large units it is some 1e-15


class Escape:
    def __init__(self, model: Model, ignores_rows: bool = False) -> None:
        """With `ignores_rows` only the bounds limit the probes. That is cheap, and errs toward suspicion."""
        self.model, self.space = model, model.context.space
        self.project = model.set.clip if ignores_rows else model.set.project
        self.has_rows = bool(model.feasible.pieces) and not ignores_rows
        self.suffix = "_in_box" if ignores_rows else ""

    @functools.cached_property
    def _moving_parts(self) -> list[Expr]:
        unknowns = [block.symbol for block in self.model.context.blocks]
        kinds = (sp.Function, sp.Pow, Extremum, sp.core.relational.Relational)
        parts = (node for value in self.model.translator.field.values() for node in value.body.atoms(*kinds))
        return [node for node in parts if depends(node, unknowns)]

    @property
    def has_branches(self) -> bool:
        """Without them the field is analytic: an entry that is zero on a stretch of a geodesic is so on all of it."""
        return any(isinstance(node, Extremum | sp.Abs | sp.sign) or node.is_Relational for node in self._moving_parts)

    @property
    def can_fade(self) -> bool:
        """Whether it is analytic and no polynomial, so that it may tend to zero far away."""
        powers_only = all(node.is_Pow and node.exp.is_Integer and node.exp > 0 for node in self._moving_parts)
        return not powers_only and not self.has_branches

    @property
    def has_curved_constraints(self) -> bool:
        """Whether some constraint has no formula for its projection, and so may tend to an asymptote."""
        return any(piece.form is None for piece in self.model.feasible.pieces)

    @staged
    def has_faded(self, start: Vector, x: Vector, Fx: Vector) -> tuple[Staged, Staged]:
        """Whether an entry is zero only by underflow or cancellation, like exp(-800). Also counts the field values."""
        if not self.can_fade or every(each("ne", Fx, 0.0)):
            return False, 0
        doc = "Whether an entry of F stays zero beyond x, though it is not zero at the start. Counts the field values."
        return outline("has_faded" + self.suffix, doc, self._stays_zero, hoists=False, start=start, x=x, F=Fx)

    @staged
    def _stays_zero(self, start: Vector, x: Vector, Fx: Vector) -> tuple[Staged, Staged]:
        origin = 0.0 * x if self.space.flat and arrays.same(start, x) else start
        back = self.space.log(x, origin)
        travelled = arrays.norm(back)
        if not travelled > 0:
            return False, 0
        onward = (-self.reach(x) / travelled) * back
        near = each("abs", Fx) + self._sizes_inside(x, _JUST_BEYOND * onward, 1.0)
        if every(each("ne", near, 0.0)):
            return False, 1
        beyond, before = near + self._sizes_inside(x, _WELL_BEYOND * onward, 1.0), self._sizes_inside(x, back, 0.0)
        return not every(each("or", each("ne", beyond, 0.0), each("eq", before, 0.0))), 3

    def _sizes_inside(self, x: Vector, v: Vector, otherwise: float) -> Vector:
        """The sizes of the field's entries at exp(x, v), if that is in the set and the field has a value there."""

        def work() -> tuple[Staged, Vector]:
            z = self.space.exp(x, v)
            y = self.project(z)
            return arrays.same(y, z), each("abs", self.model.field_function(y))

        inside, sizes = current().attempted(work, (False, x))[1]
        return Vector(emit("where", inside, size, otherwise) for size in sizes)

    @staged
    def is_drowned(self, x: Vector, Fx: Vector) -> tuple[Staged, Staged]:
        """Whether x is so large that its rounding hides the field, as with x - y + 1. Also counts the field values."""
        if not self.space.flat or self.model.set.is_surely_bounded or arrays.norm(x) < _LARGE:
            return False, 0
        doc = "Whether the rounding of x hides a field that is no larger nearer to the origin."
        return outline_seldom("is_drowned" + self.suffix, doc, self._is_drowned, x=x, F=Fx), 3

    @staged
    def _is_drowned(self, x: Vector, Fx: Vector) -> Staged:
        if self.has_rows and 0 < full_range_norm(Fx) < EPSILON * arrays.norm(x) and arrays.norm(x) > 1.0 / EPSILON:
            return True  # a projection loses the field, whatever that is
        blur, share = self._blur(x, Fx), 1.0 / full_range_norm(x)
        halfway = self._size_near(0.5 * x)
        inmost = self._size_near(share * x)
        # If the field shrinks with x, to its rounding, then the whole ray consists of solutions.
        return blur > _DROWNING * max(halfway, inmost) and _DROWNING * inmost > share * blur

    def _size_near(self, z: Vector) -> Staged:
        """Infinite if the field has no value there, or if the set does not come near z."""

        def work() -> Staged:
            y = self.project(z)
            is_near = emit("le", arrays.norm(y), 1.5 * arrays.norm(z) + _LARGE)
            return emit("where", is_near, full_range_norm(self.model.field_function(y)), math.inf)

        return current().attempted(work, math.inf)[1]

    def _blur(self, x: Vector, Fx: Vector) -> Staged:
        def work() -> Staged:
            beside = self.project(nearby(self.model.context, x, 4.0 * EPSILON, 0.0))
            return full_range_norm(self.model.field_function(beside) - Fx)

        return current().attempted(work, 0.0)[1]

    def reach(self, x: Vector) -> Staged:
        """A long step from x."""
        return 1.0 + arrays.norm(x) if self.space.flat else 1.0

    def runs_away(self, start: Vector, x: Vector) -> Staged:
        """Whether the field drives points out for ever: along the way that the run took, or onward from its end."""
        if self.model.set.is_surely_bounded:
            return False
        doc = "Whether the field drives points out for ever: from the start toward x, or onward from x."
        return current().attempted(lambda: outline_seldom("runs_away", doc, self._runs_away, start=start, x=x), False)[
            1
        ]

    @staged
    def _runs_away(self, start: Vector, x: Vector) -> Staged:
        first = self.project(start)
        return self._drives_out(first, self.space.log(first, x)) or self._drives_out(x, -self.model.field_function(x))

    def _drives_out(self, x: Vector, v: Vector) -> Staged:
        doc = "Whether the field points outward all along the ray from x, while the residual hardly grows."
        return outline("drives_out", doc, self._along_ray, hoists=False, x=x, v=v)

    @staged
    def _along_ray(self, x: Vector, v: Vector) -> Staged:
        size = full_range_norm(v)
        if not size > 0:
            return False
        samples, growth = _FLAT_RAY if self.space.flat else _CURVED_RAY
        stretch, reached, first_residual, last_residual, passed = 1.0, 0.0, 0.0, 0.0, 0
        for _ in range(samples):
            defined, (distance, push, residual) = self.sample(x, (stretch * self.reach(x)) * (v / size))
            if not defined or (residual == 0 and push == 0 and self.can_fade):
                break
            first_residual = residual if passed == 0 else first_residual
            is_tame = residual <= first_residual * (2.0 + _SLOW_GROWTH * stretch)
            if not (push > 0 and residual > 0 and is_tame and distance > 0.75 * growth * reached):
                has_strayed = passed >= _ENOUGH_SAMPLES and last_residual > _STRAYED * first_residual
                passed = passed if has_strayed else 0
                break
            stretch, reached, last_residual, passed = growth * stretch, distance, residual, passed + 1
        if not self.space.flat or not bool(self.model.problem.constraints):
            return passed >= _FEWEST_SAMPLES
        return passed >= _FEWEST_SAMPLES and self._is_unbounded(x, (stretch / growth * self.reach(x)) * (v / size))

    def _is_unbounded(self, x: Vector, last_step: Vector) -> Staged:
        """Whether the set goes on the same way well beyond the samples. One in large units may end only there."""
        project, stretch = self.project, _WELL_PAST if self.has_curved_constraints else _FAR_PAST

        def work() -> Staged:
            step = stretch * (project(x + last_step) - x)
            return emit("lt", self.space.dist(x + step, project(x + step)), _ASTRAY * arrays.norm(step))

        return current().attempted(work, False)[1]

    def sample(self, x: Vector, v: Vector) -> tuple[Staged, tuple[Staged, Staged, Staged]]:
        """At the point of the set nearest to exp(x, v): its distance, the field's outward push, and the residual."""

        def work() -> tuple[Staged, Staged, Staged]:
            y = self.project(self.space.exp(x, v))
            Fy, back = self.model.field_function(y), self.space.log(y, x)
            return arrays.norm(back), Fy @ back, self.model.residual(y, Fy)

        return current().attempted(work, (0.0, 0.0, 0.0))
