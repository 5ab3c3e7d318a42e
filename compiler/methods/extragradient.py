from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Terms, method
from hadvi.compiler.methods.rules import FIXED_STEP
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(
    "Korpelevich's two projections; Chen and Liu (2020), equation (1)", FIXED_STEP, stays_inside=True, uses_prox=True
)
def extragradient(vi: Vocabulary, x: Vector, step: Terms) -> None:
    """The classical extragradient method with given steps, which should stay below 1/L."""
    for k in count():
        vi.begin(k, x)
        size = step(k)
        y = vi.prox(x, x, size)
        vi.check(x, vi.dist(x, y), size)
        x = vi.prox(y, x, size)
