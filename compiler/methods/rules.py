"""Options and rules that several methods share."""

from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.definition import Option
from hadvi.compiler.methods.vocabulary import Vocabulary

TAN_CHEN = "Tan, Chen, Li and Ou (2025), Algorithm"
TAN_ABASS = "Tan, Abass, Li and Oyewole (2025), Algorithm"
KHAMMAHAWONG = "Khammahawong, Kumam, Chaipunya and Plubtieng (2021), Algorithm"
YAO = "Yao, Jin and Zhao (2023), Algorithm"

ADAPTIVE = (
    Option("step", "ϑ₀", "0.5", "(0, inf)"),
    Option("safety", "ν", "0.5", "(0, 1)"),
    Option("growth", "ϖ", "1 + 0.1/(k + 1)^2", "[1, inf)", "sequence", "summable"),
    Option("slack", "μ", "0.1/(k + 1)^2", "[0, inf)", "sequence", "summable"),
)
INERTIAL = (
    Option("step", "λ₁", "0.5", "(0, inf)"),
    Option("safety", "μ", "0.5", "(0, 1)"),
    Option("inertia", "β", "1/(k + 2)^2", "[0, inf)", "sequence", "summable"),
    Option("inertia_2", "δ", "1/(k + 2)^2", "[0, inf)", "sequence", "summable"),
    Option("slack", "θ", "0.1/(k + 2)^2", "[0, inf)", "sequence", "summable"),
)
FIXED_STEP = Option("step", "μ", None, "(0, inf)", "sequence")


@staged
def adapted(ceiling: float, safety: float, gap: float, change: float) -> float:
    """The next step: `safety` over the Lipschitz constant that the last step saw, up to a ceiling."""
    return safety * gap / change if safety * gap < ceiling * change else ceiling


@staged
def contraction_length(vi: Vocabulary, back: Vector, direction: Vector) -> float:
    size = vi.inner(direction, direction)
    return vi.inner(back, direction) / size if size > 0 else 0.0


def extrapolated(vi: Vocabulary, x: Vector, previous: Vector, inertia: float) -> Vector:
    return vi.exp(x, -inertia * vi.log(x, previous))
