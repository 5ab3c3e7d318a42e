from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, Terms, method
from hadvi.compiler.methods.rules import ADAPTIVE, TAN_CHEN, adapted, contraction_length
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(
    f"{TAN_CHEN} 3.3",
    *ADAPTIVE,
    Option("relax", "σ", "1.5", "(0, 2/safety)"),
    Option("beta", "β", "1", "(relax/2, 1/safety)"),
    cuts=True,
)
def halfspace_contraction(
    vi: Vocabulary, x: Vector, step: float, safety: float, growth: Terms, slack: Terms, relax: float, beta: float
) -> None:
    """Projection and contraction, ending with a projection onto a half-space."""
    for k in count():
        vi.begin(k, x)
        Fx = vi.field(x)
        y, normal = vi.projected_step(x, beta * step * Fx)
        back = vi.log(y, x)
        gap = vi.norm(back)
        vi.check(x, gap, beta * step)
        Fy = vi.field(y)
        change = vi.transport(x, y, Fx) - Fy
        length = relax * contraction_length(vi, back, back - beta * step * change)
        x = vi.cut(vi.exp(x, -length * step * vi.transport(y, x, Fy)), y, normal)
        step = adapted(growth(k) * step + slack(k), safety, gap, vi.norm(change))
