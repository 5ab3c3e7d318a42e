"""Numbers as doubles, with what was written wherever a double does not say it."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np
import sympy as sp

from hadvi.dsl.source import Data
from hadvi.dsl.terms import Expr

MAX_PLACES = 5000  # beyond the range of any machine's numbers, and still quick as a fraction

Digits = Mapping[int, Decimal]  # by the place in the flattened array


@dataclass(frozen=True, eq=False)
class Numbers:
    """An entry that is not in `digits` means the shortest decimal that gives its double."""

    doubles: Data
    digits: Digits

    def entry(self, *place: int) -> Expr:
        flat = np.ravel_multi_index(tuple(map(int, place)), self.doubles.shape) if place else 0
        return _rational(self._decimal(int(flat)))

    def range(self) -> tuple[Expr, Expr]:
        """Rounding keeps the order, so each end is among the entries that round to the doubles' end."""
        least, greatest = self._rounding_to(self.doubles.min()), self._rounding_to(self.doubles.max())
        return _rational(min(least)), _rational(max(greatest))

    def _decimal(self, flat: int) -> Decimal:
        return self.digits[flat] if flat in self.digits else _shortest(self.doubles.flat[flat])

    def _rounding_to(self, double: float) -> set[Decimal]:
        if not self.digits:
            return {_shortest(double)}
        places, plain = np.flatnonzero(self.doubles == double).tolist(), _shortest(double)
        return {self.digits.get(place, plain) for place in places}


def lost_digits(text: str, double: float) -> Decimal | None:
    """The written number, unless its double says the same. Raises `OverflowError` if it is too long to keep."""
    if len(text) <= sys.float_info.dig and (abs(double) >= sys.float_info.min or not text.strip("+-0.")):
        return None
    try:
        written = Decimal(text)
    except InvalidOperation:
        raise OverflowError from None
    if written == _shortest(double):
        return None
    if max(len(text), -written.adjusted()) > MAX_PLACES:
        raise OverflowError
    return written


def lost_integers(integers: Data) -> Digits:
    """Those that are too large for every double near them to be whole and distinct."""
    flat = integers.ravel()
    large = np.flatnonzero(np.abs(flat.astype(float)) >= 2.0**sys.float_info.mant_dig).tolist()
    exact = {place: Decimal(int(flat[place])) for place in large}
    return {place: number for place, number in exact.items() if number != _shortest(flat[place])}


def _shortest(double: float) -> Decimal:
    return Decimal(repr(float(double)))


def _rational(number: Decimal) -> Expr:
    return sp.Rational(*number.as_integer_ratio())
