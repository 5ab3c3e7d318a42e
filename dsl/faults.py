"""The conditions for an expression to have a value, recorded before SymPy can cancel the operations that set them.

Beside each entry of an array stands a term that counts its operations without a value. It goes through the same
indexing, sums and choices as the entry, so a branch that is not taken adds nothing. Every part of it is 0 or more, so
nothing in it cancels. The entry has a value exactly where that count is 0.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import sympy as sp
from sympy.core.symbol import Str

from hadvi.dsl import tensor
from hadvi.dsl.forms import is_sum_of_squares
from hadvi.dsl.source import Span
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr, Grouped, Printer, Select, Term, Total, Where, depends, nested_total, ungrouped

Loop = tuple[Expr, Expr, Expr]  # an index, and its first and last values
SIGNS = ("positive", "nonnegative", "nonzero")  # the kinds of fault whose subject is a scalar


class Place(sp.Atom):
    """The text of an operation, inside a term."""

    __slots__ = ("span",)
    span: Span

    def __new__(cls, span: Span) -> Expr:
        place = super().__new__(cls)
        place.span = span
        return place

    def __getnewargs__(self) -> tuple[Span]:
        return (self.span,)

    def _hashable_content(self) -> tuple[int, int, str, str]:
        return self.span.start, self.span.end, self.span.source.name, self.span.source.text

    def _sympystr(self, printer: Printer) -> str:
        return str(self.span)


class Fault(Term):
    """`Fault(kind, place, subject, ...)` is 0 if the subject is as `kind` says, and otherwise 1.

    Besides the `SIGNS`, a packed matrix may have to be "symmetric" or "definite", or in the domain of the function
    that `kind` names. With "point", a packed array must lie on the factor whose number follows it.
    """

    is_nonnegative = True

    def __new__(cls, kind: str | Str, place: Place, subject: Expr, *rest: Expr) -> Expr:
        kind = Str(kind) if isinstance(kind, str) else kind
        if kind.name in SIGNS and has_sign(subject, kind.name):
            return sp.S.Zero
        return sp.Expr.__new__(cls, kind, place, subject, *map(sp.S, rest))


class Account(sp.Basic):
    """`Account(text, *numbers)`: the last argument of a fault in a solver's reading. The text has a `{}` for each
    number: first those that say which entry it is, then the operands."""


def accounted(faults: Expr, span: Span, account: Expr) -> Expr:
    """With an account of the operation at this place."""
    own = (fault for fault in faults.atoms(Fault) if len(fault.args) == 3 and fault.args[1].span == span)
    return faults.xreplace({fault: Fault(*fault.args, account) for fault in own})


def has_sign(subject: Expr, kind: str) -> bool:
    """Whether its form shows it, wherever it has a value."""
    if kind == "nonnegative":
        return is_sum_of_squares(subject)
    positive = subject.is_extended_positive or (
        subject.is_Add and any(term.is_positive for term in subject.args) and is_sum_of_squares(subject)
    )
    return bool(positive or (kind == "nonzero" and subject.is_extended_nonzero))


@dataclass(frozen=True)
class Condition:
    """One fault, which counts for each value of the loops around it at which the guards hold."""

    fault: Fault
    loops: tuple[Loop, ...] = ()
    guards: tuple[Expr, ...] = ()
    point: Tensor | None = None  # if it is one of the conditions for this to lie on the manifold
    cause: tuple[str, str] = ("", "")  # what is then wrong with the point, and the remedy

    @property
    def kind(self) -> str:
        return str(self.fault.args[0].name)

    @property
    def span(self) -> Span:
        place: Place = self.fault.args[1]
        return place.span

    @property
    def subject(self) -> Expr:
        return self.fault.args[2]

    @property
    def count(self) -> Expr:
        """It alone, as a term."""
        body = functools.reduce(lambda inner, guard: Where(guard, inner, sp.S.Zero), self.guards[::-1], self.fault)
        return nested_total(body, self.loops)

    def depends(self, symbols: Collection[Expr]) -> bool:
        return depends(sp.Tuple(self.fault, *self.guards), symbols)


def conditions_in(faults: Expr, loops: tuple[Loop, ...] = (), guards: tuple[Expr, ...] = ()) -> Iterator[Condition]:
    return (_without_idle_loops(without_account(each)) for each in with_accounts(faults, loops, guards))


def without_account(condition: Condition) -> Condition:
    fault = condition.fault
    if not isinstance(fault.args[-1], Account):
        return condition
    return dataclasses.replace(condition, fault=sp.Expr.__new__(Fault, *fault.args[:-1]))


def with_accounts(faults: Expr, loops: tuple[Loop, ...] = (), guards: tuple[Expr, ...] = ()) -> Iterator[Condition]:
    if isinstance(faults, Fault):
        yield Condition(faults, loops, guards)
    elif faults.is_Add:
        for term in faults.args:
            yield from with_accounts(term, loops, guards)
    elif faults.is_Mul:  # by the number of terms of a sum, or by a delta
        (counted,) = (factor for factor in faults.args if factor.has(Fault))
        weights = [factor > 0 for factor in faults.args if factor is not counted and not factor.is_positive]
        yield from with_accounts(counted, loops, (*guards, *weights))
    elif isinstance(faults, Total):
        body, index = faults.opened()
        yield from with_accounts(body, (*loops, (index, *faults.args[2:])), guards)
    elif isinstance(faults, Where):
        yield from with_accounts(faults.args[1], loops, (*guards, faults.args[0]))
        yield from with_accounts(faults.args[2], loops, (*guards, sp.Not(faults.args[0])))
    elif isinstance(faults, Select):
        for place, choice in enumerate(faults.args[1:], 1):
            yield from with_accounts(choice, loops, (*guards, sp.Eq(faults.args[0], place)))
    else:
        assert faults == 0, faults


def _without_idle_loops(condition: Condition) -> Condition:
    """Of a loop whose index is not used, it matters only that it runs."""
    kept, guards = list[Loop](), condition.guards
    for index, first, last in reversed(condition.loops):
        if depends(sp.Tuple(condition.fault, *guards, *(end for loop in kept for end in loop[1:])), [index]):
            kept.insert(0, (index, first, last))
        elif (runs := last - first >= 0) != sp.true:
            guards = (runs, *guards)
    return Condition(condition.fault, tuple(kept), guards)


def all_faults(*values: Tensor) -> Expr:
    """Of every entry."""
    return sp.Add(*(tensor.unroll(tensor.sum_entries(value.faulty)) for value in values if value.faults != 0))


def of_function(name: str, x: Expr, span: Span) -> Expr:
    match name:
        case "ln" | "log" | "lgamma" | "digamma" | "polygamma":
            return Fault("positive", Place(span), x)
        case "sqrt" | "acosh":
            return Fault("nonnegative", Place(span), x if name == "sqrt" else x - 1)
        case "asin" | "acos" | "atanh":
            return sp.Add(
                *(Fault("positive" if name == "atanh" else "nonnegative", Place(span), m) for m in (1 - x, 1 + x))
            )
        case "tan":
            return Fault("nonzero", Place(span), sp.cos(x))
    return sp.S.Zero


def of_division(denominator: Expr, span: Span) -> Expr:
    return Fault("nonzero", Place(span), denominator)


def of_power(base: Expr, exponent: Expr, span: Span) -> Expr:
    """A negative base needs a whole exponent, and 0 one that is not negative."""
    if has_sign(base, "positive"):
        return sp.S.Zero
    if exponent.is_Rational and exponent < 0 and not exponent.is_Integer:
        return Fault("positive", Place(span), base)
    is_whole = sp.true if exponent.is_integer else sp.Eq(exponent - sp.floor(exponent), 0)
    pole, root = of_division(base, span), Fault("nonnegative", Place(span), base)
    return Where(exponent >= 0, sp.S.Zero, pole) + Where(is_whole, sp.S.Zero, root)


def _factors(factors: Iterable[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """Each as a base and an exponent, looking inside brackets. The exponents of the brackets are left out."""
    for factor in factors:
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        if isinstance(base, Grouped) and exponent.is_positive:
            yield from _factors(sp.Mul.make_args(base.args[0]))
        else:
            yield base, exponent


def common_zero(logarithm: Expr, others: Iterable[Expr]) -> Expr | None:
    """A factor of a logarithm's argument that is also among `others`: at its zeros, the product is taken to be 0."""

    def vanishing(factors: Iterable[Expr]) -> Iterator[Expr]:
        return (base for base, exponent in _factors(factors) if exponent.is_positive and not base.is_number)

    def up_to_a_number(base: Expr) -> Expr:
        core = base.as_content_primitive()[1] if base.is_Add else base
        return -core if core.could_extract_minus_sign() else core

    beside = set(map(up_to_a_number, vanishing(others)))
    return next((b for b in vanishing(sp.Mul.make_args(logarithm.args[0])) if up_to_a_number(b) in beside), None)


def _others(product: Expr, zero: Expr) -> Iterator[Expr]:
    """The factors that could make it vanish, apart from the powers of `zero`."""
    for base, exponent in _factors(sp.Mul.make_args(product)):
        if not (exponent.is_negative or (exponent.is_positive and ungrouped(base) == ungrouped(zero))):
            yield base**exponent


def _is_of_logarithm(fault: Expr) -> bool:
    """Whether it is about a logarithm's argument, as written or already relaxed."""
    is_sign = isinstance(fault, Fault) and fault.args[0].name in ("positive", "nonnegative")
    return is_sign and bool(fault.args[1].span.text.startswith(("ln", "log")))


def _in_product(factor: Tensor, other: Tensor) -> Expr:
    """The faults of `factor` when it is multiplied by `other`: x*ln(x) is 0 at 0."""
    relaxed, uses = {}, Counter[Expr]()
    for count, fault in (term.as_coeff_Mul() for term in sp.Add.make_args(factor.faults)):
        if _is_of_logarithm(fault):
            uses[ungrouped(fault.args[2])] += count
    for logarithm in (part for part in sp.Mul.make_args(factor.body) if isinstance(part, sp.log)):
        is_alone = uses[ungrouped(logarithm.args[0])] == 1  # another use of it, as in sin(ln(x)), has no limit
        if is_alone and (zero := common_zero(logarithm, sp.Mul.make_args(other.body))) is not None:
            relaxed[ungrouped(logarithm.args[0])] = zero

    def rule(fault: Expr) -> Expr:
        if not _is_of_logarithm(fault) or fault.args[0].name != "positive":
            return fault
        place, argument, *account = fault.args[1:]
        if (zero := relaxed.get(ungrouped(argument))) is None:
            return fault
        rest = sp.Mul(*_others(argument, zero))
        return Fault("nonnegative", place, argument, *account) + Fault("nonzero", place, rest, *account)

    return sp.Add(*(term.as_coeff_Mul()[0] * rule(term.as_coeff_Mul()[1]) for term in sp.Add.make_args(factor.faults)))


def multiplied(a: Tensor, b: Tensor) -> list[Tensor]:
    """The two factors of a product, with the faults that they have there."""
    return [Tensor(p.body, p.shape, _in_product(p, q) if p.faults != 0 else p.faults) for p, q in ((a, b), (b, a))]
