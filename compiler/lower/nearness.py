"""The default method's estimate of the distance to a solution. Unlike the residual, it ignores the field's units."""

import math

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, outline
from hadvi.compiler.ir.entrywise import full_range_norm
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.newton import Newton

_PER_TOLERANCE = 30.0  # a well-scaled problem then ends where its residual alone would end it
_TIGHTEST, _LOOSEST = 1e-9, 1e-2  # differenced Jacobians resolve no less; any step of a runaway is more
_TRIES, _SHIFT_GROWTH = 5, 1e4  # a shift that the Jacobian's rounding absorbs must grow, but no more than it has to


@staged
def near_enough(tol: float) -> float:
    """The distance to a solution that goes with a tolerance."""
    distance = _PER_TOLERANCE * tol
    return distance if _TIGHTEST <= distance <= _LOOSEST else _TIGHTEST if distance < _TIGHTEST else _LOOSEST


class Nearness:
    def __init__(self, newton: Newton) -> None:
        self.newton, self.model, self.space = newton, newton.model, newton.space

    def newton_step(self, x: Vector, Fx: Vector, scale: Staged) -> tuple[Staged, Staged]:
        """How far Newton's method would go from x, and the number of field values used to find out."""
        doc = "How far Newton's method would go from x. Also gives the number of field values used."
        return outline("newton_distance", doc, self._newton_step, x=x, F=Fx, scale=scale)

    @staged
    def _newton_step(self, x: Vector, Fx: Vector, scale: Staged) -> tuple[Staged, Staged]:
        z, y, N, count = x, x, Fx, 0
        if bool(self.model.problem.constraints):
            defined, (z, y, N) = self._outside(x, Fx, scale)
            if not defined:
                return math.inf, 1
            count = 1
        size = full_range_norm(N)
        if size == 0:
            return self.space.dist(x, y), count
        distance, shift = math.inf, 0.0
        for _ in range(_TRIES):
            distance, evaluations = self._distance(x, z, y, N, scale, shift)
            count = count + evaluations
            if distance < math.inf:
                break
            # The Jacobian is singular. With this shift, a field that it cannot account for gives a step as long as x.
            shift = max(size / (1.0 + arrays.norm(x)), _SHIFT_GROWTH * shift)
        return distance, count

    def _outside(self, x: Vector, Fx: Vector, scale: Staged) -> tuple[Staged, tuple[Vector, Vector, Vector]]:
        """The point at which the normal map knows the constraints that hold x, its projection, and that map."""

        def work() -> tuple[Vector, Vector, Vector]:
            z = self.space.exp(x, -scale * Fx)
            y, _, N = self.newton.normal_map(z, scale)
            return z, y, N

        return current().attempted(work, (x, x, Fx))

    def _distance(
        self, x: Vector, z: Vector, y: Vector, N: Vector, scale: Staged, shift: Staged
    ) -> tuple[Staged, Staged]:
        def work() -> tuple[Staged, Staged]:
            d, evaluations = self.newton.direction(z, y, N, scale, shift)
            distance = length = full_range_norm(d)
            if self.model.problem.constraints:
                distance = self.space.dist(x, self.model.set.project(self.space.exp(z, d)))
            return emit("where", emit("lt", 0.0, length), distance, math.inf), evaluations  # 0 comes of underflow

        return current().attempted(work, (math.inf, 0))[1]
