from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Terms, method
from hadvi.compiler.methods.rules import INERTIAL, TAN_ABASS, adapted, extrapolated
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(f"{TAN_ABASS} 3.2", *INERTIAL)
def inertial_tseng(
    vi: Vocabulary, x: Vector, step: float, safety: float, inertia: Terms, inertia_2: Terms, slack: Terms
) -> None:
    """Tseng's method from a point extrapolated twice."""
    previous = x
    for k in count():
        vi.begin(k, x)
        u = extrapolated(vi, extrapolated(vi, x, previous, inertia(k)), previous, inertia_2(k))
        Fu = vi.field(u)
        z = vi.implicit_step(u, step * Fu)
        gap = vi.dist(u, z)
        vi.check(x, gap, step)
        change = vi.transport(u, z, Fu) - vi.field(z)
        next_step = adapted(step + slack(k), safety, gap, vi.norm(change))
        previous, x, step = x, vi.exp(z, step * change), next_step
