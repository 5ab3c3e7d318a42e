from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Terms, method
from hadvi.compiler.methods.rules import FIXED_STEP, KHAMMAHAWONG
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(f"{KHAMMAHAWONG} 1", FIXED_STEP)
def tseng_fixed(vi: Vocabulary, x: Vector, step: Terms) -> None:
    """Tseng's method with given steps, which should stay below 1/L."""
    for k in count():
        vi.begin(k, x)
        size = step(k)
        Fx = vi.field(x)
        y = vi.implicit_step(x, size * Fx)
        vi.check(x, vi.dist(x, y), size)
        x = vi.exp(y, size * (vi.transport(x, y, Fx) - vi.field(y)))
