from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, Terms, method
from hadvi.compiler.methods.rules import YAO
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(
    f"{YAO} 3.1, after Tang and Huang",
    Option("step", "β", "1", "(0, inf)", "sequence"),
    Option("delta", "δ", "1e-4", "(0, 1)"),
    stays_inside=True,
    cuts=True,
)
def korpelevich(vi: Vocabulary, x: Vector, step: Terms, delta: float) -> None:
    """A line search finds a half-space that separates x from the solutions."""
    for k in count():
        vi.begin(k, x)
        size = step(k)
        direction = vi.log(x, vi.project(vi.exp(x, -size * vi.field(x))))
        gap = vi.norm(direction)
        vi.check(x, gap, size)
        t = 1.0
        while True:
            y = vi.exp(x, t * direction)
            Fy = vi.field(y)
            if -vi.inner(Fy, vi.transport(x, y, direction)) >= delta / size * gap**2 or t < 1e-16:
                break
            t = t / 2
        x = vi.project(vi.cut(x, y, Fy))
