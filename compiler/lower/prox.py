"""The step of a bifunction: the y in the set that minimises size*S(at, y) + dist(centre, y)^2/2."""

import functools
from itertools import count

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.ir.arrays import norm
from hadvi.compiler.ir.builder import current, outline
from hadvi.compiler.ir.nodes import Fail, Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.compiler.symbolic import calculus
from hadvi.compiler.symbolic.algebra import STEP_SECONDS
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Delta, depends, fresh_index, instantiate


class Prox:
    def __init__(self, model: Model) -> None:
        self.model, self.space = model, model.context.space

    def __call__(self, at: Vector, centre: Vector, size: Staged) -> tuple[Vector, Staged]:
        """The minimiser, and the number of gradients that it took."""
        doc = "Minimise size*S(at, y) + dist(centre, y)^2/2 over the set. Also gives the number of gradients used."
        return outline(
            "prox", doc, self._descend if self._bends is None else self._formula, at=at, centre=centre, size=size
        )

    @functools.cached_property
    def _bends(self) -> dict[Block, Tensor] | None:
        """The Hessian of S in y, if that is constant and diagonal and the projection is then still the plain one."""
        bends = attempt(STEP_SECONDS, self._diagonal_hessian) if self.space.flat else None
        uniform = (
            bends
            and len({bend.body for bend in bends.values()}) == 1
            and not any(depends(b.body, AXES) for b in bends.values())
        )
        return bends if uniform or not self.model.feasible.pieces else None

    def _diagonal_hessian(self) -> dict[Block, Tensor] | None:
        slopes, bends = self.model.translator.second_slope, {}
        shapes = {block.symbol: block.shape for block in slopes}
        for block, slope in slopes.items():
            entries = []
            for row in map(sp.Integer, range(1, block.shape[0] + 1)) if block.unrolled else [fresh_index()]:
                hessian = calculus.gradient(slope.at(row), shapes)
                own = hessian.pop(block.symbol)
                bend = own.at(row)
                rest = sp.expand_mul(own.body - bend * Delta(AXES[0], row))
                rests = Tensor(rest, block.shape).entries() if block.unrolled else [rest]
                if any(part != 0 for part in (*rests, *(other.body for other in hessian.values()))) or depends(
                    bend, shapes
                ):
                    return None
                entries.append(bend if block.unrolled else instantiate(bend, {row: AXES[0]}))
            bends[block] = tensor.vector(entries) if block.unrolled else Tensor(entries[0], block.shape)
        return bends

    def _formula(self, at: Vector, centre: Vector, size: Staged) -> tuple[Vector, Staged]:
        assert self._bends
        bends = self.model.context.vector(self.model.with_twin(centre, at), self._bends)
        slope = self.model.second_slope(at, centre)
        return self.model.set.project(
            centre - Vector(size * s / (1.0 + size * b) for s, b in zip(slope, bends, strict=True))
        ), 1

    def _objective(self, at: Vector, centre: Vector, size: Staged, y: Vector) -> tuple[Staged, Vector]:
        def body(at: Vector, centre: Vector, size: Staged, y: Vector) -> tuple[Staged, Vector]:
            pull = self.space.log(y, centre)
            return size * self.model.bifunction(at, y) + 0.5 * (pull @ pull), size * self.model.second_slope(
                at, y
            ) - pull

        return outline("prox_objective", "The value and the gradient at y.", body, at=at, centre=centre, size=size, y=y)

    def _tried(
        self, at: Vector, centre: Vector, size: Staged, y: Vector, move: Vector
    ) -> tuple[Staged, tuple[Vector, Staged, Vector]]:
        def work() -> tuple[Vector, Staged, Vector]:
            trial = self.model.set.project(self.space.exp(y, move))
            return trial, *self._objective(at, centre, size, trial)

        return current().attempted(work, (y, 0.0, move))

    @staged
    def _descend(self, at: Vector, centre: Vector, size: Staged) -> tuple[Vector, Staged]:
        """Projected gradient steps of Barzilai and Borwein's length, from `at`, where the last such step ended."""
        y, length = at, 1.0
        value, slope = self._objective(at, centre, size, y)
        ceiling = value
        for attempts in count(1):
            if attempts == 20_000:
                current().add(
                    Fail("unsolved", "the prox step did not converge: use a smaller step, or the method auto")
                )
            length = length if self.space.flat else min(length, 2.0 / (norm(slope) + 1e-300))
            defined, (trial, new_value, new_slope) = self._tried(at, centre, size, y, -length * slope)
            move = self.space.log(y, trial)
            gap = norm(move)
            if defined and gap <= 1e-14 * length + 4e-16 * (1.0 + norm(y)):
                break
            bend = move @ (self.space.transport(trial, y, new_slope) - slope)
            # Where the values differ only by rounding, the change of the slope shows whether the step went too far.
            if defined and (
                new_value <= ceiling + 1e-4 * (slope @ move) or (gap < 1e-5 and length * bend <= 4.0 * gap * gap)
            ):
                y, slope, ceiling = trial, new_slope, 0.8 * ceiling + 0.2 * new_value
                length = gap * gap / bend if bend > gap * gap else 1.0
            else:
                length = 0.25 * length
        return trial, attempts
