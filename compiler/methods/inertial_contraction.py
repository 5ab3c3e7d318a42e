from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, Terms, method
from hadvi.compiler.methods.rules import INERTIAL, TAN_ABASS, adapted, contraction_length, extrapolated
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(f"{TAN_ABASS} 3.1", *INERTIAL, Option("relax", "τ", "1.5", "(0, 2)"))
def inertial_contraction(
    vi: Vocabulary, x: Vector, step: float, safety: float, inertia: Terms, inertia_2: Terms, slack: Terms, relax: float
) -> None:
    """Projection and contraction from a point extrapolated twice."""
    previous = x
    for k in count():
        vi.begin(k, x)
        u = extrapolated(vi, extrapolated(vi, x, previous, inertia(k)), previous, inertia_2(k))
        Fu = vi.field(u)
        z = vi.implicit_step(u, step * Fu)
        back = vi.log(z, u)
        gap = vi.norm(back)
        vi.check(x, gap, step)
        change = vi.transport(u, z, Fu) - vi.field(z)
        direction = back - step * change
        step = adapted(step + slack(k), safety, gap, vi.norm(change))
        length = relax * contraction_length(vi, back, direction)
        previous, x = x, vi.exp(u, -length * vi.transport(z, u, direction))
