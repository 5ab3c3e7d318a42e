"""What the default method may say, besides what every method may."""

from typing import NamedTuple, Protocol

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.auto.box import Box, Entries
from hadvi.compiler.methods.vocabulary import Vocabulary

REACH = 2.0  # of one step on a curved space, where errors grow exponentially with its length
# The evidence that a solution is near: Newton's steps are closing in fast, the last was short, or only rounding error
# is left of the residual, which may then be above the tolerance.
NONE, CLOSING, SHORT_STEP, ROUNDED = range(4)


class Point(NamedTuple):
    w: Entries
    H: Entries


class Linearised(Protocol):
    """As much of an optimality system as its scaling needs."""

    box: Box
    is_primal: Entries  # 1 for an entry of x, and 0 for a multiplier
    has_rows: bool
    is_curved: bool

    def sizes(self, w: Entries) -> Entries:
        """Rounding moves each unknown by about its size times the precision."""

    def magnitudes(self, v: Entries) -> Entries:
        """|K| v."""


class OptimalitySystem(Linearised, Protocol):
    """The unknowns w = (x, y) have a multiplier y for each constraint g(x) <= 0 or g(x) = 0 that is not a bound.

    With H(w) = (F(x) + g'(x)'y, -g(x)), a solution is one of the variational inequality for H on a box. That
    has the bounds of x, and y >= 0 for inequalities. K is the Jacobian of H.
    """

    is_affine: bool
    is_gradient: bool
    may_lack_value: bool  # somewhere in the box
    tol: float
    goal: float  # the distance from a solution that goes with the tolerance

    def zeros(self) -> Entries: ...

    def ones(self) -> Entries: ...

    def first(self, x: Vector) -> Point:
        """At or near x, where H has a value. K is taken there."""

    def trial(self, here: Point, w: Entries) -> tuple[bool, Point]:
        """Whether H has a value at w, with no pole on the way from `here`."""

    def moved(self, w: Entries, d: Entries) -> Entries:
        """x goes along its geodesic, and the result is cut to the box."""

    def carried(self, w: Entries, ahead: Entries, v: Entries) -> Entries:
        """v after parallel transport."""

    def fraction_within(self, d: Entries, reach: float) -> float:
        """Of a step, at most 1, that goes no farther on a curved space."""

    # The linear system.

    def linearise(self, w: Entries) -> None: ...

    def product(self, v: Entries) -> Entries: ...

    def factor(self, free: Entries, diagonal: Entries, stiffness: Entries, regularisation: float) -> None:
        """K + diagonal, on the unknowns where `free` is 1. The factors have regularisation*stiffness added."""

    def solve(self, rhs: Entries, tolerance: float) -> tuple[Entries, float]:
        """The solution without that addition, and its relative residual. A tolerance of 1 skips the test."""

    def pivoted(self, point: Point, stiffness: Entries) -> Entries:
        """For an affine H: a solution that is exactly on its bounds and otherwise rough, or else the point's own w."""

    # Stopping.

    def residual(self, point: Point) -> float: ...

    def note(self, point: Point, stage: str) -> float:
        """Counts an iteration that has reached the point, and gives its residual."""

    def offer(self, point: Point, residual: float, stiffness: Entries, evidence: int) -> None:
        """Ends the run if x passes the final tests."""

    def offer_inside(self, point: Point, stiffness: Entries) -> None:
        """The same after a short step, for an x that may be just inside the bounds that hold it."""

    def has_strayed(self, start: Point, end: Point) -> bool:
        """Whether small residuals are owed to a plateau, or to an x so large that its rounding hides them."""

    def report_unbounded(self) -> None:
        """Ends the run."""


class Iterate(NamedTuple):
    """x is the projection of z, and N(z) = F(x) + log(x, z)/scale is the normal map."""

    z: Vector
    x: Vector
    F: Vector
    N: Vector


class NewtonVocabulary(Vocabulary, Protocol):
    optimality: OptimalitySystem | None  # None for a tiny problem whose projection has a formula
    is_gradient: bool

    def best_point(self) -> Vector:
        """That of the run so far, which starts afresh from it."""

    def step_by(self, stage: str) -> None:
        """Names the step that was just taken, for those who watch."""

    def next_iteration(self) -> int: ...

    def first_value(self, x: Vector) -> tuple[Vector, Vector]:
        """A point of the set at or near x where the field has a value, and that value."""

    def judge(self, k: int, x: Vector, Fx: Vector, step: float, stride: float) -> float:
        """`begin` and `check` in one, for a point of the set with its field value. Gives its residual.

        It also tests the distance to a solution. `step` is a step size that suits the field. `stride` is the length of
        the step that led to x if that was Newton's own, with no shift, and is otherwise infinite.
        """

    def is_within_tolerance(self, residual: float) -> bool: ...

    def trial(self, x: Vector, v: Vector, scale: float) -> tuple[bool, Iterate]:
        """The iterate with z = exp(x, v), and whether all its parts have values."""

    def with_better_bounds(self, here: Iterate, scale: float) -> Iterate:
        """In a tiny box, the solution of the problem linearised here, which no scaling affects. Otherwise `here`."""

    def has_pole_between(self, x: Vector, y: Vector) -> bool: ...

    def reaches_plateau(self, x: Vector, Fx: Vector, y: Vector, Fy: Vector) -> bool: ...

    def newton_direction(self, here: Iterate, scale: float, shift: float) -> tuple[bool, Vector]:
        """Whether (N'(z) + shift) d = -N(z) could be solved, and d."""

    def shortened(self, v: Vector, length: float) -> tuple[Vector, float]:
        """v and its length, cut to what is safe for one step."""

    def require_progress(self, step: float, defined: bool) -> None:
        """Ends the run if the step has shrunk to nothing."""
