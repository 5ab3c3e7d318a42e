"""A sparse matrix while a solver is compiled."""

from dataclasses import dataclass

from hadvi.compiler.ir.nodes import Value


@dataclass(frozen=True)
class Triplets:
    """Three vectors of floats that share one invariant `length`, which may be 0.

    Rows and columns count from 1. They are sorted by row and then by column; no place occurs twice, and no value is 0.
    """

    rows: Value
    columns: Value
    values: Value
