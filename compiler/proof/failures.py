"""The ways in which a step can fail. None of them makes a claim true or false."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sympy.polys.polyerrors import BasePolynomialError

from hadvi.compiler.symbolic.budget import is_users_own
from hadvi.dsl.source import Span
from hadvi.dsl.terms import Expr


class Undefined(ArithmeticError):
    """This part of an expression may have no value, or the verifier cannot evaluate it."""

    def __init__(self, part: Expr) -> None:
        super().__init__(part)
        self.part = part


class Rejected(Exception):
    """The evidence does not show what it should."""


@dataclass(frozen=True)
class Sentence:
    """Words with a `{}` for each expression. `report` prints it."""

    text: str
    values: Sequence[Expr] = ()


class Stuck(Exception):
    """A rule does not apply, or an inequality was not shown. `point` is where it was seen to fail."""

    def __init__(self, text: str, *values: Expr, point: Mapping[Expr, Expr] | None = None) -> None:
        super().__init__(text)
        self.line, self.point = Sentence(text, values), point


class NoValue(Stuck):
    """An operation that the user wrote was not shown to have a value."""

    def __init__(self, span: Span, text: str, *values: Expr, point: Mapping[Expr, Expr] | None = None) -> None:
        super().__init__(text, *values, point=point)
        self.span = span


# SymPy says "cannot" with many kinds of exception.
FAILURES = (
    Stuck,
    Rejected,
    ArithmeticError,
    ValueError,
    TypeError,
    NotImplementedError,
    LookupError,
    AttributeError,
    BasePolynomialError,
)


def as_stuck(failure: Exception) -> Stuck:
    if is_users_own(failure):
        raise failure
    if isinstance(failure, Undefined):
        return Stuck("{} could not be evaluated rigorously", failure.part)
    return failure if isinstance(failure, Stuck) else Stuck("")
