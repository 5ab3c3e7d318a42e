"""What a method may say. Tangent vectors are in orthonormal frames, so `inner` and `norm` need no point."""

from typing import Protocol

from hadvi.compiler.ir.vector import Vector


class Vocabulary(Protocol):
    is_curved: bool
    has_bifunction: bool

    # The geometry.

    def exp(self, x: Vector, v: Vector) -> Vector: ...

    def log(self, x: Vector, y: Vector) -> Vector: ...

    def transport(self, x: Vector, y: Vector, v: Vector) -> Vector: ...

    def dist(self, x: Vector, y: Vector) -> float: ...

    def inner(self, u: Vector, v: Vector) -> float: ...

    def norm(self, v: Vector) -> float: ...

    def cut(self, z: Vector, y: Vector, normal: Vector) -> Vector:
        """The point nearest to z of the half-space {x : <normal, log(y, x)> <= 0}."""

    # The problem.

    def field(self, x: Vector) -> Vector: ...

    def project(self, x: Vector) -> Vector: ...

    def implicit_step(self, x: Vector, v: Vector) -> Vector:
        """The y in the set at which log(y, x) - transport(v) is normal to it."""

    def projected_step(self, x: Vector, v: Vector) -> tuple[Vector, Vector]:
        """y = project(exp(x, -v)), and the normal log(y, x) - transport(v): exactly zero if nothing was projected."""

    def prox(self, at: Vector, centre: Vector, size: float) -> Vector:
        """The y in the set that minimises size*S(at, y) + dist(centre, y)^2/2; for a field, the projected step."""

    def bifunction_bend(self, x: Vector, y: Vector, z: Vector, spread: float) -> float:
        """S(x, z) - S(x, y) - S(y, z), for points that are about `spread` apart."""

    # Stopping, history and the best point.

    def begin(self, k: int, x: Vector) -> None:
        """Starts an iteration whose main iterate is x."""

    def check(self, x: Vector, gap: float, step: float) -> None:
        """`gap` is how far a step of this size moved from x, so `gap/step` estimates the residual."""
