"""The oracle that searches. It records its choices and its evidence, and those are the certificate."""

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import sympy as sp

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.codec import decode_end, encode
from hadvi.compiler.proof.failures import FAILURES, Stuck, as_stuck
from hadvi.compiler.proof.kernel import Evidence, by_range, check, check_matrix
from hadvi.compiler.proof.oracle import Oracle, means_of
from hadvi.compiler.search.claims.boxes import Violated
from hadvi.compiler.search.claims.candidates import Guesses, guesses
from hadvi.compiler.search.claims.matrices import seek_matrix
from hadvi.compiler.search.claims.scalars import seek
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr, Matrix

T = TypeVar("T")
_SPARE_CELLS = 10_000
Lemma = tuple[float, Any, Sequence[list[Json]]]  # the budget that it had, its result or failure, and what it recorded


class Prover(Oracle):
    """`memory` outlives it: lemmas and inequalities that are settled, or that failed with some budget."""

    def __init__(self, budget: int, memory: dict[Hashable, Lemma], hints: list[Mapping[Expr, Expr]]) -> None:
        super().__init__()
        self.budget, self.memory, self.hints = budget, memory, hints
        self.choices: list[Json] = []
        self.evidence: list[Evidence] = []
        self.conditions: list[Json] = []
        self.tried: list[str] = []
        self.wanted_more = False  # whether a larger budget could change anything

    def positive(self, goal: Expr | Matrix, cell: Cell, strict: bool = False) -> str:
        is_matrix = isinstance(goal, sp.MatrixBase)
        if not is_matrix and by_range(goal, cell, strict):
            return means_of(["range"])

        def prove() -> str:
            try:
                evidence = (seek_matrix if is_matrix else seek)(goal, cell, strict, self.budget)
            except Stuck as stuck:
                self.wanted_more |= type(stuck) is Stuck
                self.note(stuck)
                raise
            (check_matrix if is_matrix else check)(goal, cell, strict, evidence)
            self.evidence.append(evidence)
            return means_of(evidence)

        return self.lemma(
            (sp.ImmutableMatrix(goal) if is_matrix else goal, tuple(cell.box.items()), cell.facts, strict), prove
        )

    def either(self, **ways: Callable[[], T]) -> T:
        self.tried += ways
        return self._first(ways.items())

    def pick(self, kind: str, use: Callable[[list[Expr]], T], cell: Cell, *context: object) -> T:
        found = self.guesses(kind, cell, context)
        options = ((guess, functools.partial(use, guess)) for guess in found)
        return self._first(options, functools.partial(_encoded, cell))

    def guesses(self, kind: str, cell: Cell, context: Sequence[object]) -> Guesses:
        return guesses(kind, cell, context, self.hints)

    def aside(self, prove: Callable[[Oracle], None]) -> None:
        other = Prover(self.budget, self.memory, self.hints)
        try:
            prove(other)
        finally:
            self.wanted_more |= other.wanted_more
        self.conditions.append(other.record())

    def record(self) -> dict[str, Json]:
        """What a replay needs, to take the same course."""
        return {"choices": self.choices, "evidence": self.evidence, "conditions": self.conditions}

    def _first(self, options: Iterable[tuple[Json, Callable[[], T]]], written: Callable[[Json], Json] = str) -> T:
        failures, marks = [], self._marks()
        for choice, follow in options:
            try:
                self.choices.append(written(choice))
                return follow()
            except FAILURES as failure:
                failures.append(self.note(as_stuck(failure)))
                for record, mark in zip(self._records(), marks, strict=True):
                    del record[mark:]
        raise next((failure for failure in failures if failure.line.text), Stuck(""))

    def note(self, stuck: Stuck) -> Stuck:
        if stuck.point and stuck.point not in self.hints:
            self.hints.insert(0 if isinstance(stuck, Violated) else len(self.hints), stuck.point)
        return stuck

    def _records(self) -> tuple[list[Json], ...]:
        return self.choices, self.evidence, self.conditions, self.lines

    def _marks(self) -> list[int]:
        return [len(record) for record in self._records()]

    def lemma(self, key: Hashable, prove: Callable[[], T]) -> T:
        budget, outcome, added = self.memory.get(key, (-1, None, ()))
        if budget < self.budget:
            marks, wanted_before, self.wanted_more = self._marks(), self.wanted_more, False
            try:
                outcome = prove()
            except FAILURES as failure:
                outcome = as_stuck(failure)
            added = [record[mark:] for record, mark in zip(self._records(), marks, strict=True)]
            self.memory[key] = self.budget if self.wanted_more else float("inf"), outcome, added
            self.wanted_more |= wanted_before
        else:
            self.wanted_more |= budget != float("inf")
            for record, items in zip(self._records(), added, strict=True):
                record += items
        if isinstance(outcome, Stuck):
            raise outcome
        result: T = outcome
        return result


def _encoded(cell: Cell, guess: list[Expr]) -> Json:
    """A guess that a replay would refuse, such as a number that is not real, is refused here too."""
    written = list(map(encode, guess))
    for each in written:
        decode_end(each, cell.box)
    return written


def spare_provers() -> Callable[[], Oracle]:
    """For the conditions that an early certificate has no evidence of."""
    memory: dict[Hashable, Lemma] = {}
    return lambda: Prover(_SPARE_CELLS, memory, [])
