"""How a method describes itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Terms = Callable[[int], float]


@dataclass(frozen=True)
class Option:
    """`default` and the ends of `interval` are expressions of the language, in k, `kappa` and earlier options."""

    name: str
    symbol: str  # as in the paper
    default: str | None
    interval: str = ""
    kind: Literal["number", "sequence", "point"] = "number"
    limit: Literal["", "summable", "vanishing"] = ""  # what the theorem asks of the excess over the lower end


@dataclass(frozen=True)
class Method:
    name: str
    source: str
    summary: str
    options: tuple[Option, ...]
    iterate: Callable[..., None]
    stays_inside: bool  # projects the start, and evaluates the field only in the set
    cuts: bool  # projects onto half-spaces
    uses_prox: bool  # takes a bifunction as it is, not its gradient on the diagonal
    is_newton: bool  # has the Newton vocabulary, finds its own first point, and tests the distance to a solution

    def covers(self, kind: str, bifunction: bool) -> bool:
        """Whether its theorem is about this kind of geometry and of problem."""
        return (not self.cuts or kind in ("flat", "hyperbolic")) and (not bifunction or self.uses_prox)

    @property
    def required_options(self) -> list[str]:
        return [option.name for option in self.options if option.default is None and option.kind != "point"]


def method(
    source: str,
    *options: Option,
    stays_inside: bool = False,
    cuts: bool = False,
    uses_prox: bool = False,
    is_newton: bool = False,
) -> Callable[[Callable[..., None]], Method]:
    def describe(iterate: Callable[..., None]) -> Method:
        traits = stays_inside, cuts, uses_prox, is_newton
        return Method(iterate.__name__, source, str(iterate.__doc__), options, iterate, *traits)

    return describe
