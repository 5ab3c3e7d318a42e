"""Numbers as doubles, with what was written wherever a double does not say it."""

import sys
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from functools import cached_property

import numpy as np
import sympy as sp

from hadvi.dsl.source import Data
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.terms import Expr

MAX_PLACES = 5000  # beyond the range of any machine's numbers, and still quick as a fraction
_OUTLINE = bytes.maketrans(b"123456789.E+", b"0000000000e-")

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


class _EveryEntry(Digits):
    """Digits that are worked out when asked for, since only a proof asks, and most often for few."""

    def __getitem__(self, place: int) -> Decimal:
        if not 0 <= place < len(self):
            raise KeyError(place)
        return self._written(place)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    @abstractmethod
    def _written(self, place: int) -> Decimal: ...


@dataclass(frozen=True, eq=False)
class IntegerDigits(_EveryEntry):
    integers: Data

    def __len__(self) -> int:
        return int(self.integers.size)

    def _written(self, place: int) -> Decimal:
        return Decimal(int(self.integers.flat[place]))


@dataclass(frozen=True, eq=False)
class WrittenDigits(_EveryEntry):
    text: bytes = field(repr=False)  # at least one number, with decimal points, and separators between them

    def __len__(self) -> int:
        return len(self._ends) // 2

    def __bool__(self) -> bool:
        return True

    def _written(self, place: int) -> Decimal:
        return Decimal(self.text[self._ends[2 * place] : self._ends[2 * place + 1]].decode())

    @cached_property
    def _ends(self) -> Data:
        """Where each number starts and stops."""
        inside = np.frombuffer(outline(self.text).translate(bytes(byte in b"0e-" for byte in range(256))), bool)
        return np.flatnonzero(np.diff(inside, prepend=False, append=False))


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


def outline(text: bytes) -> bytes:
    """Numbers with 0 for each digit and point, e for each E, and - for each sign."""
    return text.translate(_OUTLINE)


def may_lose_digits(text: bytes) -> bool:
    """False if every number is short and of moderate size, so that its double says the same."""
    forms = outline(text)
    return b"0" * (sys.float_info.dig + 1) in forms or (b"e" in forms and (b"e000" in forms or b"e-000" in forms))


def has_large_integers(integers: Data) -> bool:
    """Whether any is too large for every double near it to be whole and distinct."""
    return bool(integers.size) and max(-int(integers.min()), int(integers.max())) >= 1 << sys.float_info.mant_dig


def _shortest(double: float) -> Decimal:
    return Decimal(repr(float(double)))


def _rational(number: Decimal) -> Expr:
    return sp.Rational(*number.as_integer_ratio())
