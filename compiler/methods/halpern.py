from itertools import count

from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option, Terms, method
from hadvi.compiler.methods.rules import YAO
from hadvi.compiler.methods.vocabulary import Vocabulary


@method(
    f"{YAO} 3.2",
    Option("anchor", "u", None, kind="point"),
    Option("weight", "a", "1e-4/(100*k + 1)", "(0, 1)", "sequence", "vanishing"),
    Option("inertia", "θ", "0.2", "[0, 1)"),
    Option("inertia_limit", "ε", "100/(k + 1)^2", "[0, inf)", "sequence", "vanishing"),
    Option("slack", "μ", "1/(k + 1)", "[0, inf)", "sequence", "vanishing"),
    Option("shrink", "η", "0.5", "(0, 1)"),
    Option("delta", "δ", "1e-4", "(0, 1/2)"),
    Option("reach", "τ", "1/(4*sqrt(kappa))", "(0, 1/(4*sqrt(kappa))]", "sequence"),
    stays_inside=True,
    cuts=True,
)
def halpern(
    vi: Vocabulary,
    x: Vector,
    anchor: Vector,
    weight: Terms,
    inertia: float,
    inertia_limit: Terms,
    slack: Terms,
    shrink: float,
    delta: float,
    reach: Terms,
) -> None:
    """Korpelevich's method with inertia, drawn toward the solution nearest an anchor."""
    previous = x
    seeking = vi.dist(vi.project(anchor), x) > 0
    for k in count():
        vi.begin(k, x)
        back = vi.log(x, previous)
        moved, limit = vi.norm(back), inertia_limit(k)
        w = vi.project(vi.exp(x, -(limit / moved if limit < inertia * moved else inertia) * back))
        direction = vi.log(w, vi.project(vi.exp(w, -vi.field(w))))
        gap = vi.norm(direction)
        # On its way to the solution nearest the anchor, a run may pass through other solutions.
        vi.check(x, max(gap, moved if k > 0 else 1.0) if seeking else gap, 1.0)
        if gap > 0:
            t, wanted = min(shrink, reach(k) / gap), delta * gap**2 - slack(k)
            while True:
                y = vi.exp(w, t * direction)
                Fy = vi.field(y)
                if -vi.inner(Fy, vi.transport(w, y, direction)) >= wanted or t < 1e-16:
                    break
                t = shrink * t
            w = vi.cut(w, y, Fy)
        previous, x = x, vi.project(vi.exp(anchor, (1 - weight(k)) * vi.log(anchor, w)))
