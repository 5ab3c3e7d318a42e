"""What a problem file says, with every name resolved and every shape checked."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import sympy as sp

from hadvi.dsl.digits import Digits, Numbers
from hadvi.dsl.faults import all_faults
from hadvi.dsl.source import Data, Source, Span
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.tensor import (
    AXES,
    Shape,
    Tensor,
    concatenate,
    dot,
    indices_of,
    named,
    over,
    reshaped,
    row_of,
    substitute,
)
from hadvi.dsl.terms import (
    Entry,
    Expr,
    Quotient,
    Where,
    depends,
    fresh_index,
    instantiate,
    nested_total,
    symbols_in,
)

ITERATION = sp.Symbol("k", integer=True, nonnegative=True)
MANIFOLDS = ("euclidean", "positive", "hyperboloid", "poincare_ball", "upper_half_space", "spd")
CLAIMS = {  # whether each takes a constant
    **dict.fromkeys(("monotone", "pseudomonotone", "hadamard", "convex set", "convex objective", "solution"), False),
    **dict.fromkeys(("strongly monotone", "strongly pseudomonotone", "lipschitz"), True),
}
MAX_ENTRIES = 10**9
BASE_POINT = sp.Symbol("base#", real=True)  # in a start, the entries of a factor's own default


@dataclass(frozen=True)
class Size:
    symbol: Expr
    default: Expr
    value: int
    span: Span
    fixed_by: Span | None  # the place whose shapes agree only at this value
    measures: tuple[str, int] | None = None  # of a hidden size: the parameter, and its axis from 0
    is_derived: bool = False  # its default is made of hidden sizes, so it follows the data


@dataclass(frozen=True, eq=False)
class Parameter:
    symbol: Expr
    shape: Shape
    default: Tensor | Data | SparseMatrix
    bounds: tuple[Expr, Expr] | None
    span: Span
    digits: Digits = dataclasses.field(default_factory=dict)  # what a file says, where its doubles do not
    files: tuple[Path, ...] = ()  # the data files that it names, with one that a caller's value replaces
    has_tied_range: bool = False  # its ends come from the default of a parameter that has a range itself

    def exact_entry(self, *place: int) -> Expr:
        """An entry of the data as it was written, at indices from 0."""
        return self._numbers.entry(*place)

    def exact_range(self) -> tuple[Expr, Expr]:
        """The least and the greatest entry of the data, as they were written."""
        return self._numbers.range()

    @property
    def _numbers(self) -> Numbers:
        assert not isinstance(self.default, Tensor)
        return Numbers(self.default, self.digits)


@dataclass(frozen=True)
class Variable:
    """A scalar, a vector, or a point of spd. Any other array of unknowns is flattened to a vector."""

    symbol: Expr
    shape: Shape

    @property
    def tensor(self) -> Tensor:
        return named(self.symbol, self.shape)

    @property
    def twin(self) -> "Variable":
        """The same variable at a second point."""
        return Variable(sp.Symbol(f"{self.symbol.name}'", real=True), self.shape)


@dataclass(frozen=True)
class Part:
    """A name that the user gave to some of the unknowns: a block of coordinates, a point, or several points."""

    name: str
    shape: Shape
    factor: int


@dataclass(frozen=True)
class Output:
    name: str
    value: Tensor
    span: Span

    @property
    def shape(self) -> Shape:
        return self.value.shape


@dataclass(frozen=True)
class Label:
    """A named constraint. Its multipliers have this shape."""

    name: str
    shape: Shape
    span: Span
    is_rolled: bool = False  # it is the next row of the relation of the label before it


@dataclass(frozen=True)
class Relation:
    """`left <= right` entry by entry (`<` in a domain), or `left == right`."""

    left: Tensor
    right: Tensor
    equality: bool
    span: Span
    as_written: "Relation | None" = None
    label: str = ""
    sign: int = 1  # with which its multipliers count in those of its label

    @property
    def faults(self) -> Expr:
        return all_faults(self.left, self.right)

    @property
    def excess(self) -> Tensor:
        return Tensor(self.left.body - self.right.body, self.left.shape or self.right.shape)


@dataclass(frozen=True)
class Located:
    value: Tensor
    span: Span


@dataclass(frozen=True)
class Factor:
    """A chart, a ready manifold, or several points of one."""

    kind: str  # "chart" or one of MANIFOLDS
    variables: tuple[Variable, ...]
    span: Span
    metric: Located | None = None
    domain: tuple[Relation, ...] = ()
    form: Shape = ()  # the shape that the user gave it, if its point is that array flattened
    member: "Factor | None" = None  # of several points: one alone, which is what the geometric functions take

    @property
    def point(self) -> Tensor:
        if self.variables[0].shape:
            return self.variables[0].tensor
        return concatenate([variable.tensor for variable in self.variables])

    @property
    def single(self) -> "Factor":
        return self.member or self

    def shaped(self, value: Tensor) -> Tensor:
        """A value that is like the point, in the user's shape."""
        return reshaped(value, self.form) if self.form else value

    @property
    def symbols(self) -> list[Expr]:
        """Of its variables, and of their twins."""
        return [each.symbol for variable in self.variables for each in (variable, variable.twin)]

    def member_index(self, value: Tensor, twin: bool = False) -> Expr | None:
        """Which of its several points a value is, if it is one."""
        variable, body = self.variables[0].twin if twin else self.variables[0], value.body
        if not (self.member and isinstance(body, Entry) and body.args[0] == variable.symbol):
            return None
        index = indices_of(body.args[1], self.form)[0]
        is_member = not depends(index, AXES) and body == row_of(self.shaped(variable.tensor), index).body
        return index if is_member else None

    @property
    def metric_span(self) -> Span:
        """Where to point when something is wrong with the geometry."""
        return self.metric.span if self.metric else self.domain[0].span if self.domain else self.span

    @property
    def faults(self) -> Expr:
        """Of the metric and the domain."""
        return sp.Add(all_faults(self.metric.value) if self.metric else 0, *(each.faults for each in self.domain))

    @property
    def margins(self) -> list[Tensor]:
        """What is positive in the domain. The hyperboloid and the matrices have other conditions."""
        x = self.point
        if self.member and self.kind != "positive":
            index = fresh_index()
            margins = self.member.margins_at(row_of(self.shaped(x), index))
            return [over(margin, index, sp.S.One, self.form[0]) for margin in margins]
        match self.kind:
            case "positive":
                return [x]
            case "poincare_ball":
                return [Tensor(1 - dot(x, x))]
            case "upper_half_space":
                return [Tensor(x.at(x.shape[0]))]
        return [relation.excess.map(lambda body: -body) for relation in self.domain]

    def variables_at(self, point: Tensor) -> dict[Expr, Tensor]:
        return {v.symbol: point if v.shape else Tensor(point.at(i)) for i, v in enumerate(self.variables, 1)}

    def margins_at(self, point: Tensor) -> list[Tensor]:
        return [Tensor(substitute(margin.body, self.variables_at(point)), margin.shape) for margin in self.margins]


@dataclass(frozen=True)
class Player:
    """With `entries`, one player for each entry in that range; `index` stands for the entry in `cost`."""

    variable: Variable
    entries: tuple[Expr, Expr] | None
    cost: Expr
    index: Expr
    span: Span
    faults: Expr  # of all the costs
    axis: int | None = None  # of a factor with a form: the axis along which the entries count


@dataclass(frozen=True)
class Claim:
    name: str
    negated: bool
    constant: Expr | None
    constant_text: str
    span: Span


@dataclass(frozen=True)
class MethodChoice:
    name: str
    span: Span | None
    options: tuple[tuple[str, Located], ...] = ()


@dataclass(frozen=True)
class Stopping:
    rule: str = "residual"
    tolerance: float = 1e-8
    max_iterations: int = 10_000
    span: Span | None = None


@dataclass(frozen=True)
class IndexUse:
    """An index that can only be checked once the sizes and the data are known."""

    index: Expr
    length: Expr | None  # None for the end of a loop, which need only be whole
    ranges: tuple[tuple[Expr, Expr, Expr], ...]  # each loop around it: index, first, last
    guard: Expr
    span: Span

    @property
    def fits(self) -> Expr:
        is_whole = sp.Eq(self.index, Quotient(self.index, sp.S.One))
        return is_whole if self.length is None else sp.And(is_whole, self.index >= 1, self.index <= self.length)

    @property
    def loosened(self) -> "IndexUse":
        """Without the tests that bring in other loops. It is far cheaper to check, and if it fits, so does this."""
        others = {loop[0] for loop in self.ranges} - symbols_in(self.index)
        tests = (test for test in sp.And.make_args(self.guard) if not depends(test, others))
        return dataclasses.replace(self, guard=sp.And(*tests))

    @property
    def misfits(self) -> Expr:
        """The number of times that it is evaluated and does not fit."""
        return nested_total(Where(self.guard, Where(self.fits, sp.S.Zero, sp.S.One), sp.S.Zero), self.ranges)


@dataclass(frozen=True, eq=False)
class Problem:
    """`field`, `start` and `solution` have one part for each factor, or none at all."""

    source: Source
    sizes: tuple[Size, ...]
    parameters: tuple[Parameter, ...]
    factors: tuple[Factor, ...]
    field: tuple[Located, ...]
    objective: Located | None
    bifunction: Located | None  # in the variables and their twins
    players: tuple[Player, ...]
    constraints: tuple[Relation, ...]
    claims: tuple[Claim, ...]
    start: tuple[Located | None, ...]
    solution: tuple[Located, ...]
    method: MethodChoice
    stopping: Stopping
    index_uses: tuple[IndexUse, ...]
    goal_faults: Expr  # of the field, the objective, the bifunction or the costs
    constant_faults: Expr  # of the parameters' defaults and the claims' constants
    solution_faults: Expr
    parts: tuple[Part, ...]  # each flattened by rows, and joined in this order, they make the point
    outputs: tuple[Output, ...]
    labels: tuple[Label, ...]
    rolled: int  # the scalars, terms and constraints that are read as arrays, and not one by one
    as_written: "Problem | None" = None  # the same for a solver, with the brackets of the goal and the defaults kept

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(variable for factor in self.factors for variable in factor.variables)

    @property
    def named(self) -> list[tuple[str, Shape]]:
        """All that a result gives by name: the parts, the outputs and the labels."""
        entries: list[Part | Output | Label] = [*self.parts, *self.outputs, *self.labels]
        return [(entry.name, entry.shape) for entry in entries]

    @property
    def point_shape(self) -> Shape:
        """Of a point as callers give it: one array in its own shape, or else the parts joined."""
        shapes = [part.shape for part in self.parts]
        return shapes[0] if len(shapes) == 1 and shapes[0] else (sp.Add(*(sp.Mul(*shape) for shape in shapes)),)

    @property
    def unknowns(self) -> frozenset[Expr]:
        return frozenset(variable.symbol for variable in self.variables)

    @property
    def twins(self) -> frozenset[Expr]:
        """The unknowns at a bifunction's second point."""
        return frozenset(variable.twin.symbol for variable in self.variables)

    @property
    def goal(self) -> Span | None:
        """The place that says what to solve."""
        parts: list[Located | Player | None] = [*self.field, self.objective, self.bifunction, *self.players]
        return next((part.span for part in parts if part), None)

    @property
    def settable(self) -> list[str]:
        """The names of the sizes and parameters."""
        sizes = [size.symbol.name for size in self.sizes if not size.measures]
        return sizes + [parameter.symbol.name for parameter in self.parameters]

    def current(self, length: Expr) -> int:
        """A length at the declared sizes."""
        return int(instantiate(sp.S(length), {size.symbol: size.value for size in self.sizes}))
