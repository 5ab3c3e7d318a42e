"""A matrix of data that is kept as its nonzeros."""

from dataclasses import dataclass

from hadvi.dsl.source import Data


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """The places count from 0, and are sorted by row and then by column. None occurs twice."""

    rows: Data
    columns: Data
    values: Data
    shape: tuple[int, int]
