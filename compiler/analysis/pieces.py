"""The shapes that a constraint can have. Everything is in the model's coordinates unless it says otherwise."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from hadvi.compiler.geometry.blocks import Block
from hadvi.dsl.faults import Condition
from hadvi.dsl.source import Span
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr


@dataclass(frozen=True)
class Bounds:
    """Bounds on a block's own coordinates. They are its set only where the chart is separable."""

    low: Tensor
    high: Tensor
    span: Span


@dataclass(frozen=True)
class Round:
    """A Euclidean ball in the coordinates: on a flat model, or about the origin of the hyperboloid."""

    centre: Mapping[Block, Tensor]
    squared_radius: Expr


@dataclass(frozen=True)
class Ball:
    """A geodesic ball in the product of some blocks."""

    centre: Mapping[Block, Tensor]
    radius: Expr


@dataclass(frozen=True)
class Umbilic:
    """`height <= level`, where `height` is linear in the hyperboloid's coordinates.

    That covers half-spaces, balls, horoballs, tubes around hyperplanes and their complements. The gradient lines
    of `height` are geodesics, and `height^2 - |gradient|^2` is the constant `invariant`.
    """

    height: Expr
    gradient: Tensor
    invariant: Expr
    level: Expr


@dataclass(frozen=True)
class Linear:
    """`rows @ u <= limits`, with the columns split by block."""

    rows: Mapping[Block, Tensor]
    limits: Tensor


Form = Round | Ball | Umbilic | Linear


@dataclass(frozen=True, eq=False)
class Piece:
    """`excess <= 0`, or `== 0`: a vector in the user's coordinates."""

    excess: Tensor
    equality: bool
    blocks: tuple[Block, ...]
    span: Span
    form: Form | None
    as_written: Tensor  # the excess, for a solver to compute

    @property
    def surely_convex(self) -> bool:
        return isinstance(self.form, Linear | Round | Ball)


def are_linear(pieces: Iterable[Piece]) -> bool:
    return all(isinstance(piece.form, Linear) for piece in pieces)


@dataclass(frozen=True)
class Limit:
    """`weight*x[place] + offset <= 0`, or `== 0`, where the test holds. x is the block's coordinates.

    It has `count` rows, and its parts are the general entries of vectors.
    """

    block: Block
    count: Expr
    place: Expr
    weight: Expr
    offset: Expr
    test: Expr
    equality: bool


@dataclass(frozen=True)
class Share:
    """What some rows of a labelled constraint have become. Their multipliers are those of `held_by`, times `scale`."""

    label: str
    first_row: int  # from 0
    held_by: Piece | Limit
    scale: Expr  # in the user's coordinates


@dataclass(frozen=True)
class FeasibleSet:
    bounds: Mapping[Block, Bounds]
    pieces: tuple[Piece, ...]
    nonnegative: tuple[tuple[Expr, Span], ...]  # constants without which the set is empty
    shares: tuple[Share, ...] = ()
    unenforced: tuple[Condition, ...] = ()  # for the constraints to have values; a projection does not see to these
