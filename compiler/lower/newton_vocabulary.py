"""What the default method may say besides, as code."""

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import attempted, staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.derivatives import is_exact
from hadvi.compiler.lower.nearness import near_enough
from hadvi.compiler.lower.newton import Newton
from hadvi.compiler.lower.optimality import StagedOptimality
from hadvi.compiler.lower.plateaus import Plateaus
from hadvi.compiler.lower.poles import Poles
from hadvi.compiler.lower.stopping import DistanceTest, Stopping
from hadvi.compiler.lower.vocabulary import StagedVocabulary
from hadvi.compiler.methods.auto.box import Box
from hadvi.compiler.methods.auto.vocabulary import REACH, Iterate


class StagedNewtonVocabulary(StagedVocabulary):
    def __init__(self, stopping: Stopping, start: Vector) -> None:
        super().__init__(stopping)
        model, poles = self._model, Poles(self._model)
        self._newton, self.has_pole_between = Newton(model), poles.lie_between
        self._plateaus = Plateaus(model, stopping.run.tol, near_enough(stopping.run.tol))
        self._test_distance = DistanceTest(stopping, self._newton, self._plateaus, start)
        self.is_gradient, self.best_point = model.problem.objective is not None, stopping.start_afresh
        lagrangian = self._newton.lagrangian
        self.optimality = lagrangian and StagedOptimality(stopping, lagrangian, poles, self._plateaus, start)

    @property
    def plan(self) -> str:
        """What was chosen for this problem, for people."""
        model, system = self._model, self._newton.lagrangian
        if system is None:
            exact = is_exact(model.formula, model.like)
            return f"auto: Newton's method on the normal map, with {'an exact' if exact else 'a differenced'} Jacobian"
        kind = "an affine" if system.is_affine else "a"
        field = f"{kind} {'gradient' if self.is_gradient else 'field'}"
        sets = (
            " and ".join([*["bounds"] * bool(model.feasible.bounds), *["rows"] * system.has_rows]) or "no constraints"
        )
        jacobian = system.jacobian
        form = "entries" if jacobian.has_entries else "products"
        return (
            f"auto: active sets, then an interior point, for {field} with {sets}; "
            f"the Jacobian by its {'exact' if jacobian.is_exact else 'differenced'} {form}"
        )

    def step_by(self, stage: str) -> None:
        system = self._newton.lagrangian
        self._stopping.step_by(stage, system.jacobian.description if system and stage == "Newton" else lambda: "")

    def next_iteration(self) -> Staged:
        return self._stopping.next_iteration() if self.optimality else 0

    def trial(self, x: Vector, v: Vector, scale: float) -> tuple[bool, Iterate]:
        def work() -> Iterate:
            z = self.exp(x, v)
            return Iterate(z, *self._newton.normal_map(z, scale))

        defined, reached = self._counted(current().attempted(work, Iterate(x, x, v, v)), 1)
        return emit("and", defined, arrays.finite(reached.N)), reached

    def reaches_plateau(self, x: Vector, Fx: Vector, y: Vector, Fy: Vector) -> Staged:
        return self._counted(*self._plateaus.are_reached(x, Fx, y, Fy))

    @staged
    def with_better_bounds(self, here: Iterate, scale: float) -> Iterate:
        if not self._newton.is_tiny_box:
            return here
        x = attempted(here.x, self._newton.pivoted, here.x, here.F)
        has_value, there = self.trial(x, arrays.zeros_like(x), scale)
        if not has_value or arrays.same(x, here.x) or self.has_pole_between(here.x, x):
            return here
        # z goes outward where the field pushes against a bound.
        z = x - scale * (there.F - self._unblocked(x, there.F))
        return Iterate(z, x, there.F, self._newton.normal(z, x, there.F, scale))

    def _unblocked(self, x: Vector, Fx: Vector) -> Vector:
        entries = zip(*self._model.set.limits(), x, Fx, strict=True)
        return Vector(Box(low, high).unblocked(entry, push) for low, high, entry, push in entries)

    def newton_direction(self, here: Iterate, scale: float, shift: float) -> tuple[bool, Vector]:
        def work() -> tuple[Vector, Staged]:
            return self._newton.direction(here.z, here.x, here.N, scale, shift)

        solved, (d, evaluations) = current().attempted(work, (here.N, 0))
        return self._counted((solved, d), evaluations)

    def first_value(self, x: Vector) -> tuple[Vector, Vector]:
        model = self._model
        if not model.conditions.may_fail:
            return x, self.field(x)

        def moved() -> tuple[Vector, Vector]:
            y = model.interior.near(x)
            self._stopping.asks_at(y)
            return y, self._counted(model.field_function(y), 1)

        return current().recovering(lambda: (x, self._counted(model.field_function(x), 1)), moved)

    @staged
    def shortened(self, v: Vector, length: float) -> tuple[Vector, float]:
        """On a curved space, errors grow exponentially with the length of a step."""
        if self.is_curved and length > REACH:
            allowed = REACH
            if self._space.has_several_points:  # each may go that far
                allowed = min(length, REACH * arrays.norm(v) / self._space.longest(v))
            return (allowed / length) * v, allowed
        return v, length

    @staged
    def require_progress(self, step: float, defined: bool) -> None:
        if step < 1e-200:
            self._stopping.stand_still("stalled" if defined else "undefined")

    @staged
    def is_within_tolerance(self, residual: float) -> bool:
        tol: float = self._stopping.run.tol
        return residual <= tol

    @staged
    def judge(self, k: int, x: Vector, Fx: Vector, step: float, stride: float) -> float:
        stopping = self._stopping
        stopping.begin(k, x, may_end=False)
        residual: float = self._model.residual(x, Fx)
        stopping.rank(x, residual)
        if stopping.rule == "residual":
            self._test_distance(k, x, Fx, residual, step, stride)
        if k == stopping.run.max_iter:
            stopping.finish("max_iterations", stopping.best.value)
        return residual
