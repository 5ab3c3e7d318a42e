from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, method
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(
    "Chen and Liu (2020), Algorithms 3.1 and 3.2",
    Option("step", "λ₁", "0.4", "(0, inf)"),
    Option("alpha", "α", "0.95", "(0, 1)"),
    Option("delta", "δ", "0.9", "(0, 1)"),
    Option("theta", "θ", "0.5", "(0, 1)"),
    Option("phi", "φ", "1 - alpha*(1 - theta)/(2 - theta)/2", "(1 - alpha*(1 - theta)/(2 - theta), 1)"),
    stays_inside=True,
    uses_prox=True,
)
def golden_ratio(vi: Vocabulary, x: Vector, step: float, alpha: float, delta: float, theta: float, phi: float) -> None:
    """One field value and one projection an iteration, taken from a running mean of the iterates."""
    mean, previous, F_previous, moved = x, x, 0.0 * x, 0.0
    caution = alpha * delta * theta / (4 * phi)
    for k in count():
        vi.begin(k, x)
        mean = vi.exp(x, phi * vi.log(x, mean))
        y = vi.prox(x, mean, step)
        ahead = vi.log(x, y)
        gap = vi.norm(ahead)
        vi.check(x, gap, step)
        if vi.has_bifunction:
            bend = vi.bifunction_bend(previous, x, y, moved + gap)
        else:
            bend = vi.inner(vi.transport(previous, x, F_previous) - vi.field(x), ahead)
            F_previous = vi.field(x)
        if k > 0 and bend > 0:
            step = min(step, caution * (moved**2 + gap**2) / bend)
        previous, moved, x = x, gap, y
