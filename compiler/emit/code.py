"""Expression text that knows how tightly it binds. Python and C agree on this order, as far as it is used."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

CHOICE, OR, AND, NOT, COMPARE, BIT_OR, BIT_AND, SUM, PRODUCT, SIGN, ATOM = range(11)


class Code(NamedTuple):
    text: str
    precedence: int = ATOM
    chain: tuple[str, ...] = ()  # an ordering as operands and signs, from the smallest to the largest
    before: str = ""  # in a conjunction, what precedes that ordering

    def within(self, precedence: int) -> str:
        return self.text if self.precedence >= precedence else f"({self.text})"


def call(name: str, args: Sequence[Code | str]) -> Code:
    return Code(f"{name}({', '.join(arg if isinstance(arg, str) else arg.text for arg in args)})")


def infix(symbol: str, precedence: int, args: Sequence[Code]) -> Code:
    left = args[0].within(precedence + (precedence == COMPARE))
    return Code(f"{left} {symbol} {args[1].within(precedence + 1)}", precedence)


def indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)
