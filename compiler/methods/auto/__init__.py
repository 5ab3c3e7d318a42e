"""The default method. docs/methods.md describes it, and has the argument for its convergence."""

from hadvi.compiler.ir.staging import attempted, staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.auto import active_set, interior_point, rays, scaling
from hadvi.compiler.methods.auto.orthant import Orthant
from hadvi.compiler.methods.auto.safeguard import safeguarded_newton
from hadvi.compiler.methods.auto.vocabulary import NewtonVocabulary, OptimalitySystem
from hadvi.compiler.methods.definition import method


@method("this project", stays_inside=True, is_newton=True)
def auto(vi: NewtonVocabulary, x: Vector) -> None:
    """Active-set, interior-point and Newton steps, safeguarded by extragradient steps. It has nothing to tune."""
    if vi.optimality is not None:
        is_astray = attempted(False, _solve_optimality_system, vi.optimality, x)
        best = vi.best_point()
        x = x if is_astray else best
    safeguarded_newton(vi, x)


@staged
def _solve_optimality_system(system: OptimalitySystem, x: Vector) -> bool:
    """The start is the first guess of the active set, and the central path gives better and better ones.

    The active-set method ends the run when a guess leads to a solution. If none does, this gives whether the
    small residuals were found on the way to infinity.
    """
    start, cone = system.first(x), Orthant(system)
    stiffness = scaling.equilibrated(system, start, system.ones())
    guess, path = active_set.first_guess(system, start, stiffness), interior_point.not_begun(cone, start, stiffness)
    is_astray = False
    while True:
        outcome = attempted(active_set.UNSETTLED, active_set.run, system, guess, path.stiffness)
        is_astray = is_astray or outcome == active_set.ASTRAY
        # A row may lie across the way to infinity, and the central path sees it from afar.
        if outcome == active_set.NEARLY_SOLVED or (is_astray and not system.has_rows) or path.has_ended:
            break
        path, has_guess, guess = interior_point.follow(cone, path)
        is_programme = system.is_affine and system.is_gradient and system.has_rows
        if is_programme and rays.falls_for_ever(system, start, path.here.point.w, path.stiffness):
            system.report_unbounded()
        if not has_guess:
            break
    return is_astray or system.has_strayed(start, path.here.point)
