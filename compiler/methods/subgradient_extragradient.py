from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, Terms, method
from hadvi.compiler.methods.rules import ADAPTIVE, TAN_CHEN, adapted
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(f"{TAN_CHEN} 3.1", *ADAPTIVE, Option("beta", "β", "1", "(0, 2/(1 + safety))"), cuts=True)
def subgradient_extragradient(
    vi: Vocabulary, x: Vector, step: float, safety: float, growth: Terms, slack: Terms, beta: float
) -> None:
    """Extragradient with a half-space in place of the second projection; beta scales the second step."""
    for k in count():
        vi.begin(k, x)
        Fx = vi.field(x)
        y, normal = vi.projected_step(x, step * Fx)
        gap = vi.dist(x, y)
        vi.check(x, gap, step)
        Fy = vi.field(y)
        change = vi.norm(vi.transport(x, y, Fx) - Fy)
        x = vi.cut(vi.exp(x, -beta * step * vi.transport(y, x, Fy)), y, normal)
        step = adapted(growth(k) * step + slack(k), safety, gap, change)
