"""The numbers in a message about a failure: which entry it is, and what it was given."""

import math
from collections.abc import Callable, Sequence

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import Binding
from hadvi.dsl.faults import Loop
from hadvi.dsl.source import Span, printable
from hadvi.dsl.tensor import AXES, Tensor, over
from hadvi.dsl.terms import Expr, Where

NUMBERS = len(AXES) + 2  # for the entry and the operands
_SHOWN = 48  # characters of an operation; the C target's messages have 200


def literal(text: str) -> str:
    """The user's text, as part of a format for printf."""
    return printable(text).replace("%", "%%")


def format_of(span: Span, account: Expr) -> str:
    """For printf."""
    shown = literal(span.text if len(span.text) <= _SHOWN else f"{span.text[:_SHOWN]} ...")
    return f"'{shown}'{account.args[0].name.replace('{}', '%.10g')}"


def at_first_failure(
    lowering: Lowering, loops: tuple[Loop, ...], count: Callable[[tuple[Loop, ...]], Expr], numbers: Sequence[Expr]
) -> tuple[Staged, ...]:
    """The numbers, padded with NaN, at the first indices where `count` of the loops inside them is positive."""

    def values() -> tuple[Staged, ...]:
        here = lowering
        for place, (index, first, last) in enumerate(loops, 1):
            failing = over(Tensor(Where(count(loops[place:]) > 0, index, sp.oo)), index, first, last - first + 1)
            here = here.extended({index: Binding(arrays.reduced("min", here.tolerant_array(failing)))})
        return tuple(map(here.scalar, numbers))

    found = current().attempted(values, (math.nan,) * len(numbers))[1]
    return (*found, *[math.nan] * (NUMBERS - len(found)))
