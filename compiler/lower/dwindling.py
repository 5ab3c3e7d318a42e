"""A field that dwindles into its own rounding error, as the slope of ln(sqrt(1 + x^2) - x) does, only seems to vanish.

An analytic field that is zero along a stretch of a geodesic is zero along all of it. So if an entry is negligible from
x onward, and was not where the run began, then x is no zero of it.
"""

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, outline_seldom
from hadvi.compiler.ir.entrywise import each, every
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.escape import Escape
from hadvi.compiler.lower.roundoff import roundoff
from hadvi.compiler.symbolic.calculus import on_entries
from hadvi.dsl.terms import Apply, measure

_NEAR, _FAR = 1e-5, 0.37  # times a long step: beyond the rounding of x, and no round share
_PAST = 10.0  # times the distance within which a zero should lie
_UNMOVED = 2.0  # times an entry at x; past a zero it would be many times that
_CLEAR = 1e4  # times what is negligible: an entry that began so far from a true zero is far past it beyond x
_MOST_NODES = 1000  # in the field; the bound on its rounding is several times as long


class Dwindling:
    def __init__(self, escape: Escape) -> None:
        self._escape, self.model, self.space = escape, escape.model, escape.space

    def has_happened(self, start: Vector, x: Vector, Fx: Vector, goal: Staged) -> tuple[Staged, Staged]:
        """A true zero would be within the distance `goal`. Also counts the field values."""
        escape, field = self._escape, sp.Tuple(*(value.body for value in self.model.translator.field.values()))
        # On a curved space even a polynomial dwindles, toward the edge of the model. A logarithm map does not.
        has_maps = any(call.name.startswith("model_") for call in field.atoms(Apply))
        is_possible = escape.can_fade or not (self.space.flat or escape.has_branches or has_maps)
        if not is_possible or measure(field)[0] > _MOST_NODES:
            return False, 0
        doc = "Whether an entry of F stays negligible beyond x, though it is not at the start."
        return outline_seldom(
            f"has_dwindled{escape.suffix}", doc, self._has_dwindled, start=start, x=x, F=Fx, goal=goal
        ), 4

    @staged
    def _has_dwindled(self, start: Vector, x: Vector, Fx: Vector, goal: Staged) -> Staged:
        back = self.space.log(x, start)
        travelled = arrays.norm(back)
        if not travelled > 0:
            return False
        share = self._escape.reach(x) / travelled
        near = max(_NEAR * share, _PAST * goal / travelled)
        # Ahead there may be the edge of a domain. Behind is the way that the run came, so no value there is rounding.
        found = arrays.zeros_like(x)
        for step in (min(near, _FAR), -near, -_FAR * share):
            found = found + self._probe(x, step * back, Fx)
        before = self._excess(self._escape.project(start), Fx, _CLEAR / min(share, 1.0))
        return not every(each("or", each("ne", found, 0.0), each("eq", before, 0.0)))

    def _probe(self, x: Vector, v: Vector, Fx: Vector) -> Vector:
        """The excess at exp(x, v). Outside the set nothing is negligible."""

        def work() -> Vector:
            z = self.space.exp(x, v)
            y = self._escape.project(z)
            return Vector(emit("where", arrays.same(y, z), entry, 1.0) for entry in self._excess(y, Fx, 1.0))

        return current().attempted(work, arrays.zeros_like(x))[1]

    def _excess(self, y: Vector, Fx: Vector, margin: Staged) -> Vector:
        doc = "By how much each entry of the field at u exceeds a multiple of what is negligible; 0 without a value."
        return outline_seldom("excess", doc, self._excess_at, u=y, F=Fx, margin=margin)

    def _excess_at(self, y: Vector, Fx: Vector, margin: Staged) -> Vector:
        """Against a constraint, an entry need neither vanish nor grow."""
        model, context = self.model, self.model.context

        def work() -> Vector:
            bounds = {block: on_entries(value, roundoff) for block, value in model.translator.field.items()}
            unmoved = (0.0 if model.problem.constraints else _UNMOVED) * each("abs", Fx)
            negligible = context.vector(context.at(y), bounds) + unmoved
            return each("max", each("abs", model.field_function(y)) - margin * negligible, 0.0)

        return current().attempted(work, arrays.zeros_like(y))[1]
