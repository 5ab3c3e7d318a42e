from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, Terms, method
from hadvi.compiler.methods.rules import ADAPTIVE, TAN_CHEN, adapted, contraction_length
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(f"{TAN_CHEN} 3.4", *ADAPTIVE, Option("relax", "σ", "1.5", "(0, 2)"), Option("beta", "β", "1", "(0, 1/safety)"))
def projection_contraction(
    vi: Vocabulary, x: Vector, step: float, safety: float, growth: Terms, slack: Terms, relax: float, beta: float
) -> None:
    """Projection and contraction with an implicit step."""
    for k in count():
        vi.begin(k, x)
        Fx = vi.field(x)
        y = vi.implicit_step(x, beta * step * Fx)
        back = vi.log(y, x)
        gap = vi.norm(back)
        vi.check(x, gap, beta * step)
        change = vi.transport(x, y, Fx) - vi.field(y)
        direction = back - beta * step * change
        step = adapted(growth(k) * step + slack(k), safety, gap, vi.norm(change))
        length = relax * contraction_length(vi, back, direction)
        x = vi.exp(x, -length * vi.transport(y, x, direction))
