from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, method
from hadvi.compiler.methods.rules import KHAMMAHAWONG, adapted
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(f"{KHAMMAHAWONG} 3", Option("step", "μ₀", "0.5", "(0, inf)"), Option("safety", "τ", "0.5", "(0, 1)"))
def tseng_decreasing(vi: Vocabulary, x: Vector, step: float, safety: float) -> None:
    """Tseng's method with a step that adapts and never grows."""
    for k in count():
        vi.begin(k, x)
        Fx = vi.field(x)
        y = vi.implicit_step(x, step * Fx)
        gap = vi.dist(x, y)
        vi.check(x, gap, step)
        change = vi.transport(x, y, Fx) - vi.field(y)
        next_step = adapted(step, safety, gap, vi.norm(change))
        x, step = vi.exp(y, step * change), next_step
