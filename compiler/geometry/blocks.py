"""The result of the derivation: a product of blocks, each with a chart onto a model space."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from hadvi.dsl import tensor
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import Note
from hadvi.dsl.tensor import Shape, Tensor, named
from hadvi.dsl.terms import Expr

# The arrays that a chart's formulas are written in: the user's point, the model's point, and a vector.
X, U, V = (sp.Symbol(f"{name}#", real=True) for name in "xuv")


@dataclass(frozen=True)
class Formulas:
    """A block of few coordinates in ordinary SymPy, for display and for numerical geometry."""

    coordinates: tuple[Expr, ...]
    metric: Expr
    forward: tuple[Expr, ...]
    model_coordinates: tuple[Expr, ...] = ()
    backward: tuple[Expr, ...] = ()
    constants: Mapping[Expr, Expr] = field(default_factory=dict)  # what the other symbols stand for


@dataclass(frozen=True)
class Chart:
    """`push` takes a tangent vector to its components in the model's orthonormal frame; `pull` takes it back."""

    model: str  # flat, hyperboloid, half_space, spd, numerical, or power: several points of a curved member
    forward: Tensor
    backward: Tensor
    push: Tensor
    pull: Tensor
    base: Tensor  # some point of the chart
    how: str
    radius: Expr = sp.S.One  # a hyperbolic model has the curvature -1/radius^2
    interval: tuple[Tensor, Tensor] | None = None  # set if `forward` is increasing, entry by entry
    limits: tuple[Tensor, ...] = ()  # within the interval, `forward` increases only where these are positive
    closed_form: bool = True
    is_onto: bool = True  # false unless it is proved that the model does not reach beyond the chart
    curvature_floor: float = 0.0  # of numerical geometry: the least sectional curvature that was sampled
    formulas: Formulas | None = None
    member: "Chart | None" = None  # of several points: the chart of each
    copies: Expr = sp.S.One


@dataclass(frozen=True, eq=False)
class Block:
    number: int
    factor: int
    positions: tuple[int, ...] | None  # within the factor, from 1; None for all of it
    coordinates: Tensor
    chart: Chart
    member: "Block | None" = None  # of several points: one alone, with the same number

    @property
    def single(self) -> "Block":
        """What the geometric functions are about."""
        return self.member or self

    @cached_property
    def symbol(self) -> Expr:
        return sp.Symbol(f"u#{self.number}", real=True)

    @property
    def shape(self) -> Shape:
        return self.chart.forward.shape

    @property
    def point(self) -> Tensor:
        """The model's coordinates."""
        return named(self.symbol, self.shape)

    @property
    def flat(self) -> bool:
        return self.chart.model == "flat"

    @property
    def unrolled(self) -> bool:
        return len(self.shape) == 1 and tensor.is_small(self.shape[0]) and self.chart.model != "power"

    @property
    def dimension(self) -> Expr:
        if self.member:
            return self.chart.copies * self.member.dimension
        n = self.shape[0]
        return n * (n + 1) / 2 if self.chart.model == "spd" else n

    def forward(self, x: Tensor) -> Tensor:
        return filled_in(self.chart.forward, {X: x})

    def limits(self, x: Tensor) -> list[Tensor]:
        return [filled_in(limit, {X: x}) for limit in self.chart.limits]

    def backward(self, u: Tensor) -> Tensor:
        return filled_in(self.chart.backward, {U: u})

    def push(self, x: Tensor, v: Tensor) -> Tensor:
        return filled_in(self.chart.push, {X: x, V: v})

    def pull(self, x: Tensor, v: Tensor) -> Tensor:
        return filled_in(self.chart.pull, {X: x, V: v})

    def part(self, whole: Tensor) -> Tensor:
        """This block's entries of a value shaped like its factor."""
        return whole if self.positions is None else tensor.vector(whole.at(p) for p in self.positions)


def filled_in(formula: Tensor, values: Mapping[Expr, Tensor]) -> Tensor:
    return tensor.tidy(formula.map(lambda body: tensor.substitute(body, values)))


@dataclass(frozen=True, eq=False)
class Geometry:
    problem: Problem
    blocks: tuple[Block, ...]
    fixed: frozenset[Expr]  # the parameters whose values the derivation used
    warnings: tuple[Note, ...]

    def of_factor(self, factor: int) -> list[Block]:
        return [block for block in self.blocks if block.factor == factor]

    def assemble(self, parts: Iterable[tuple[Block, Tensor]]) -> Tensor:
        """A value shaped like a factor, from the parts of its blocks."""
        entries: dict[int, Expr] = {}
        for block, part in parts:
            if block.positions is None:
                return part
            entries |= zip(block.positions, part.entries(), strict=True)
        return tensor.vector(entries[position] for position in sorted(entries))

    @property
    def dimension(self) -> int:
        return sum(self.problem.current(block.dimension) for block in self.blocks)

    @property
    def closed_form(self) -> bool:
        return all(block.chart.closed_form for block in self.blocks)

    @property
    def kind(self) -> str:
        if all(block.flat or block.single.dimension == 1 for block in self.blocks):
            return "flat"
        model = self.blocks[0].chart.model
        if len(self.blocks) > 1 or model == "power":
            return "product"
        return model if model in ("spd", "numerical") else "hyperbolic"
