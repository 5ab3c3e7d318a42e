from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Terms, method
from hadvi.compiler.methods.rules import ADAPTIVE, TAN_CHEN, adapted
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(f"{TAN_CHEN} 3.5", *ADAPTIVE)
def tseng(vi: Vocabulary, x: Vector, step: float, safety: float, growth: Terms, slack: Terms) -> None:
    """Tseng's forward-backward-forward method, with a step that adapts and may grow."""
    for k in count():
        vi.begin(k, x)
        Fx = vi.field(x)
        y = vi.implicit_step(x, step * Fx)
        gap = vi.dist(x, y)
        vi.check(x, gap, step)
        change = vi.transport(x, y, Fx) - vi.field(y)
        next_step = adapted(growth(k) * step + slack(k), safety, gap, vi.norm(change))
        x, step = vi.exp(y, step * change), next_step
