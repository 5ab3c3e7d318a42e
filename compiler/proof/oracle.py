"""What a rule may ask for. A search answers by trying; a replay answers from a certificate."""

import abc
import json
from collections.abc import Callable, Hashable
from typing import TypeVar

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.failures import Sentence
from hadvi.compiler.proof.kernel import Evidence
from hadvi.dsl.terms import Expr, Matrix

T = TypeVar("T")


class Oracle(abc.ABC):
    def __init__(self) -> None:
        self.lines: list[Sentence] = []

    def say(self, text: str, *values: Expr) -> None:
        """Add a sentence to the proof."""
        self.lines.append(Sentence(text, values))

    @abc.abstractmethod
    def positive(self, goal: Expr | Matrix, cell: Cell, strict: bool = False) -> str:
        """Establish that a scalar, or a symmetric matrix, is at least 0 on a cell; say by what means."""

    @abc.abstractmethod
    def either(self, **ways: Callable[[], T]) -> T:
        """Follow one way that works."""

    @abc.abstractmethod
    def pick(self, kind: str, use: Callable[[list[Expr]], T], cell: Cell, *context: object) -> T:
        """Follow `use` on expressions, in the cell's symbols, for which it works.

        `use` must not trust them. Their numbers are real, but one may be an infinity, or lack a value on the cell.
        """

    @abc.abstractmethod
    def lemma(self, key: Hashable, prove: Callable[[], T]) -> T:
        """The same as `prove()`, but said once and remembered."""

    @abc.abstractmethod
    def aside(self, prove: Callable[["Oracle"], None]) -> None:
        """Show that something has a value. Its evidence is kept apart, and the proof does not spell it out."""

    def attempt(self, work: Callable[[], object]) -> bool:
        """Whether `work` succeeded."""
        return self.either(shown=lambda: (work(), True)[1], skipped=lambda: False)


def means_of(evidence: Evidence) -> str:
    """How an inequality was shown, for the reader."""
    steps = json.dumps(evidence)
    if cuts := steps.count('"split"'):
        return f"by interval arithmetic on {cuts + 1} boxes"
    if '"face"' in steps:
        return "by the signs of derivatives"
    algebra = any(f'"{step}"' in steps for step in ("factors", "equal", "pivot", "minors", "square", "fact"))
    return "by exact algebra" if algebra else "by direct bounds"
