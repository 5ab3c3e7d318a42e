"""The oracle that answers from a certificate."""

import contextlib
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import sympy as sp

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.codec import decode_end
from hadvi.compiler.proof.failures import FAILURES, Rejected
from hadvi.compiler.proof.kernel import by_range, check, check_matrix
from hadvi.compiler.proof.oracle import Oracle, means_of
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr, Matrix

T = TypeVar("T")


class Recorded(Oracle):
    """`spare` gives an oracle for the conditions of a record that has none, as those of the first release have not."""

    def __init__(self, record: Mapping[str, Json], spare: Callable[[], Oracle] | None = None) -> None:
        super().__init__()
        self.choices, self.evidence = list(record["choices"])[::-1], list(record["evidence"])
        self.conditions, self.spare = (
            list(record.get("conditions", ()))[::-1],
            None if "conditions" in record else spare,
        )

    def positive(self, goal: Expr | Matrix, cell: Cell, strict: bool = False) -> str:
        is_matrix = isinstance(goal, sp.MatrixBase)
        if not is_matrix and by_range(goal, cell, strict):
            return means_of(["range"])
        for place, evidence in enumerate(self.evidence):  # usually the first; SymPy may order the goals differently
            with contextlib.suppress(*FAILURES):
                (check_matrix if is_matrix else check)(goal, cell, strict, evidence)
                return means_of(self.evidence.pop(place))
        raise Rejected("an inequality does not follow from its evidence")

    def either(self, **ways: Callable[[], T]) -> T:
        return ways[self.choices.pop()]()

    def pick(self, kind: str, use: Callable[[list[Expr]], T], cell: Cell, *context: object) -> T:
        return use([decode_end(data, cell.box) for data in self.choices.pop()])

    def lemma(self, key: Hashable, prove: Callable[[], T]) -> T:
        return prove()

    def aside(self, prove: Callable[[Oracle], None]) -> None:
        prove(self.spare() if self.spare else Recorded(self.conditions.pop()))
