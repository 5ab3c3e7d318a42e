"""The constraints that are not bounds, as rows g(x) <= 0 or g(x) = 0 with a multiplier y each."""

import functools
import itertools
import math
from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.analysis.pieces import Ball, Piece
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import pack, unpack
from hadvi.compiler.ir.builder import labelled
from hadvi.compiler.ir.entrywise import each
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.grid import Binding
from hadvi.dsl import tensor
from hadvi.dsl.forms import degree_in, is_sum_of_squares, separate
from hadvi.dsl.tensor import Tensor


class Rows:
    """x is a point of the blocks. An array w holds its entries, and then y."""

    def __init__(
        self, context: Context, translator: Translator, blocks: Sequence[Block], pieces: Sequence[Piece]
    ) -> None:
        self.context, self.translator, self.blocks, self.pieces = context, translator, blocks, pieces
        self.space = context.space_of(blocks)
        self.like = self.space.like
        self._symbols = [sp.Dummy(real=True) for _ in pieces]
        with context.program.setup.active():
            self.counts = [context.constants.integer(piece.excess.shape[0]) for piece in pieces]
            self._ends = list(itertools.accumulate(self.counts, initial=0))
            self.width, self.count = arrays.length_of(self.like), self._ends[-1]
            self.size = labelled("size", self.width + self.count)

    def split(self, w: Value) -> tuple[Vector, Staged]:
        """y is None if there are no rows."""
        if not self.pieces:
            return unpack(w, self.like), None
        x, y = arrays.subscript(w, [(0, self.width)], self.width), self.dual_part(w)
        return labelled("x", unpack(x, self.like)), labelled("y", y)

    def dual_part(self, w: Value) -> Value:
        return arrays.subscript(w, [(self.width, self.size)], self.count)

    def joined(self, x: Vector, y: Staged) -> Value:
        """A number stands for every multiplier."""
        if not self.pieces:
            return pack(x)
        return arrays.joined([pack(x), y if getattr(y, "rank", 0) else arrays.full([self.count], y)], 0, self.size)

    def by_piece(self, y: Value) -> list[Value]:
        if len(self.pieces) == 1:
            return [y]
        ends = itertools.pairwise(self._ends)
        return [arrays.subscript(y, [pair], count) for pair, count in zip(ends, self.counts, strict=True)]

    def least_multipliers(self) -> Value:
        runs = itertools.groupby(zip(self.pieces, self.counts, strict=True), lambda pair: pair[0].equality)
        parts = [arrays.full([sum(n for _, n in run)], -math.inf if is_equation else 0.0) for is_equation, run in runs]
        return arrays.joined(parts, 0, self.count)

    def excess(self, x: Vector, is_for_a_step: bool = False) -> Vector:
        """g(x). For a step, that of a ball which x is outside is raised, so that one step reaches the ball."""
        at, parts = self.context.at(x, self.blocks), []
        for piece, excess in zip(self.pieces, self._excesses, strict=True):
            values = at.vector(excess, excess.shape == (1,))
            if is_for_a_step and (room := self._room(piece)) is not None:
                values = _as_of_a_norm(values, self.context.constants.vector(room, excess.shape == (1,)))
            parts.append(values)
        return join(parts)

    def _room(self, piece: Piece) -> Tensor | None:
        """c, if the excess is a sum of squares less c."""
        unknowns = self.translator.problem.unknowns
        weight, core, offset = separate(piece.excess.body, unknowns)
        is_squares = is_sum_of_squares(weight * core) and (
            degree_in(core, unknowns) == 2 or isinstance(piece.form, Ball)
        )
        return self.translator.in_model(Tensor(-offset, piece.excess.shape)) if is_squares else None

    def pull(self, x: Vector, y: Value) -> Vector:
        """g'(x)'y, in the frame."""
        bindings = {
            symbol: Binding(Vector([arrays.subscript(y, [start])]), (1,))
            if piece.excess.shape == (1,)
            else Binding(part, piece.excess.shape)
            for symbol, piece, start, part in zip(
                self._symbols, self.pieces, self._ends, self.by_piece(y), strict=False
            )
        }
        return self.context.vector(self.context.at(x, self.blocks).extended(bindings), self._pulls)

    def residuals(self, x: Vector, y: Value, field: Vector | None = None, is_for_a_step: bool = False) -> Vector:
        """(field + g'(x)'y, -g(x))."""
        pull = self.pull(x, y)
        return join([pull if field is None else field + pull, -self.excess(x, is_for_a_step)])

    def packed(self, parts: Vector) -> Value:
        whole = pack(parts)
        whole.length = self.size
        return whole

    @functools.cached_property
    def _excesses(self) -> list[Tensor]:
        return [self.translator.in_model(piece.as_written) for piece in self.pieces]

    @functools.cached_property
    def _pulls(self) -> dict[Block, Tensor]:
        terms = (
            tensor.dot(tensor.named(symbol, piece.excess.shape), piece.as_written)
            for symbol, piece in zip(self._symbols, self.pieces, strict=True)
        )
        frames = self.translator.frame_gradient(sp.Add(*terms))
        return {block: self.translator.in_model(frames[block]) for block in self.blocks}


def _as_of_a_norm(excess: Vector, room: Vector) -> Vector:
    """Newton's method on d^2 - r^2 only halves a large d. With 2 d (d - r) in its place, the step is that for d - r."""
    radius = each("sqrt", each("max", room, 1e-300))
    distance = each("sqrt", each("max", excess, 0.0) + each("max", room, 1e-300))
    return excess * (2.0 * distance / (distance + radius))
