"""What was proved about a problem, as far as a solver uses it."""

from dataclasses import dataclass

from hadvi.dsl.source import Note
from hadvi.dsl.terms import Expr


@dataclass(frozen=True)
class Facts:
    """They hold in the set, while the sizes and parameters in `assumed` have their declared values."""

    modulus: Expr | None = None  # of strong pseudomonotonicity, on a convex set in a Hadamard manifold
    lipschitz: Expr | None = None
    assumed: frozenset[Expr] = frozenset()
    proved: tuple[str, ...] = ()
    warnings: tuple[Note, ...] = ()
