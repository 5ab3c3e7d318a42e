"""One use of a built-in function, and the checks on its arguments."""

from collections.abc import Sequence
from dataclasses import dataclass

from hadvi.dsl.problem import Factor
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import InputError, Span, error
from hadvi.dsl.tensor import Shape, Tensor
from hadvi.dsl.terms import Expr


@dataclass(frozen=True)
class Call:
    name: str
    arguments: Sequence[Tensor]
    span: Span
    lengths: Lengths
    factors: Sequence[Factor]
    as_written: bool  # whether the result is for a solver

    def needs(self, wanted: str, got: Tensor, remedy: str = "check the argument's shape") -> InputError:
        found = self.lengths.describe(got.shape)
        return error(self.span, f"'{self.name}' needs {wanted}, but got {found}", remedy)

    def square(self, matrix: Tensor) -> Shape:
        if matrix.rank != 2 or not self.lengths.agree(matrix.shape[:1], matrix.shape[1:], self.span):
            raise self.needs("a square matrix", matrix)
        return matrix.shape

    def length(self, value: Tensor) -> Expr:
        if value.rank:
            raise self.needs("a whole number", value, f"write {self.name}(n)")
        return self.lengths.as_length(value.body, self.span)
