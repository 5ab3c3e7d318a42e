"""The exact entries of a Matrix Market file, where those at the same place add up."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import MAX_PREC, Context, Decimal
from functools import cached_property

import numpy as np

from hadvi.dsl.digits import Digits, WrittenDigits
from hadvi.dsl.source import Data

_EXACT = Context(prec=MAX_PREC)


@dataclass(frozen=True, eq=False)
class MarketDigits(Digits):
    written: WrittenDigits  # every number under the header
    per_line: int
    rows: Data  # of each line, from 0
    columns: Data
    width: int
    mirror: int  # the factor across the diagonal, or 0

    @cached_property
    def index(self) -> tuple[Data, Data]:
        """The sorted places in the matrix, and the line of each: from 1, and negative where the sign changes."""
        places, lines = self.rows.astype(np.int64) * self.width + self.columns, np.arange(1, len(self.rows) + 1)
        if self.mirror:
            off = self.rows != self.columns
            places = np.concatenate([places, self.columns[off].astype(np.int64) * self.width + self.rows[off]])
            lines = np.concatenate([lines, self.mirror * lines[off]])
        order = np.argsort(places, kind="stable")
        return places[order], lines[order]

    def __getitem__(self, place: int) -> Decimal:
        places, lines = self.index
        start, stop = np.searchsorted(places, [place, place + 1])
        if start == stop:
            raise KeyError(place)
        total = Decimal(0)
        for line in lines[start:stop].tolist():
            total = (_EXACT.add if line > 0 else _EXACT.subtract)(total, self.written[abs(line) * self.per_line - 1])
        return total

    def __iter__(self) -> Iterator[int]:
        return map(int, np.unique(self.index[0]))

    def __len__(self) -> int:
        return len(np.unique(self.index[0]))

    def __bool__(self) -> bool:
        return bool(len(self.rows))
