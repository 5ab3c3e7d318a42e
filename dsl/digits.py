"""Numbers as doubles, with what was written wherever a double does not say it."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np
import sympy as sp

from hadvi.dsl.source import Data
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.terms import Expr

MAX_PLACES = 5000  # beyond the range of any machine's numbers, and still quick as a fraction

Digits = Mapping[int, Decimal]  # by the place in the flattened array, where a sparse matrix's zeros count too


@dataclass(frozen=True, eq=False)
class Numbers:
    """An entry that is not in `digits` means the shortest decimal that gives its double."""

    doubles: Data | SparseMatrix
    digits: Digits

    def entry(self, *place: int) -> Expr:
        place = tuple(map(int, place))
        flat = int(np.ravel_multi_index(place, self.doubles.shape)) if place else 0
        if flat in self.digits:
            return _rational(self.digits[flat])
        double = self.doubles.at(*place) if isinstance(self.doubles, SparseMatrix) else self.doubles.flat[flat]
        return _rational(_shortest(double))

    def range(self) -> tuple[Expr, Expr]:
        """Rounding keeps the order, so each end is among the entries that round to the doubles' end."""
        stored = self.doubles.values if isinstance(self.doubles, SparseMatrix) else self.doubles
        ends = {Decimal(0)} if stored.size < self.doubles.size else set()
        if stored.size:
            ends |= self._rounding_to(stored.min()) | self._rounding_to(stored.max())
        return _rational(min(ends)), _rational(max(ends))

    def _rounding_to(self, double: float) -> set[Decimal]:
        plain = _shortest(double)
        if not self.digits:
            return {plain}
        if isinstance(matrix := self.doubles, SparseMatrix):
            found = matrix.values == double
            places = np.ravel_multi_index((matrix.rows[found], matrix.columns[found]), matrix.shape)
        else:
            places = np.flatnonzero(matrix == double)
        return {self.digits.get(place, plain) for place in places.tolist()}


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
