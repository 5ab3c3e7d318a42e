from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, method
from hadvi.compiler.methods.rules import KHAMMAHAWONG
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(
    f"{KHAMMAHAWONG} 2",
    Option("step", "η", "0.5", "(0, inf)"),
    Option("shrink", "l", "0.5", "(0, 1)"),
    Option("safety", "τ", "0.5", "(0, 1)"),
)
def tseng_linesearch(vi: Vocabulary, x: Vector, step: float, shrink: float, safety: float) -> None:
    """Tseng's method with a backtracking search for each step."""
    for k in count():
        vi.begin(k, x)
        Fx = vi.field(x)
        size = step
        while True:
            y = vi.implicit_step(x, size * Fx)
            gap = vi.dist(x, y)
            change = vi.transport(x, y, Fx) - vi.field(y)
            if not size * vi.norm(change) > safety * gap or size < 1e-300:
                break
            size = shrink * size
        vi.check(x, gap, size)
        x = vi.exp(y, size * change)
