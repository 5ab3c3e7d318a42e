"""Newton's direction for the normal map N(z) = F(x) + log(x, z)/scale, where x is the projection of z.

Its zeros are the solutions, and it needs the field only in the set. On a flat space within bounds the Jacobian
is exact. Elsewhere N is differenced, which needs no derivative of the projection or of the geometry.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import norm, pack, unpack
from hadvi.compiler.ir.builder import current, emit, external, invoke, labelled, outline
from hadvi.compiler.ir.nodes import Quiet, Staged, Value
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.compiler.symbolic import calculus
from hadvi.compiler.symbolic.budget import attempt
from hadvi.compiler.symbolic.jacobian import COLUMN, ROW, Structure, structure_of
from hadvi.dsl import tensor
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Apply, Expr, Total, Where, fresh_index, instantiate
from hadvi.runtime import linear

_SECONDS = 3.0  # to find an exact Jacobian
_WIDEST_BAND = 8
_LARGEST_UNROLLED = 6  # unknowns; beyond it LAPACK is faster than plain floats
_ALWAYS_DENSE, _EVER_DENSE = 100, 3000  # unknowns


class Newton:
    def __init__(self, model: Model) -> None:
        self.model, self.space, self.blocks = model, model.context.space, model.geometry.blocks
        self.spacing = 1e-5 if any(block.chart.model == "numerical" for block in self.blocks) else 3e-8

    def normal_map(self, z: Vector, scale: Staged) -> tuple[Vector, Vector, Vector]:
        """x, F(x) and N(z). It fails beyond the edge of a chart."""

        def body(z: Vector, scale: Staged) -> tuple[Vector, Vector, Vector]:
            x = labelled("x", self.model.set.project(z))
            Fx = labelled("Fx", self.model.field_inside_chart(x))
            return x, Fx, self.normal(z, x, Fx, scale)

        if not self.model.problem.constraints:
            return body(z, scale)
        return outline("normal_map", "x = project(z), F(x), and N(z) = F(x) + log(x, z)/scale.", body, z=z, scale=scale)

    def normal(self, z: Vector, x: Vector, Fx: Vector, scale: Staged) -> Vector:
        return Fx + self.space.log(x, z) / scale if self.model.problem.constraints else Fx

    def direction(self, z: Vector, x: Vector, N: Vector, scale: Staged, shift: Staged) -> tuple[Vector, Staged]:
        """The d with (N'(z) + shift) d = -N(z), and the number of field values that it took."""
        doc = "Solve (N'(z) + shift) d = -N(z). Also gives the number of field values used."
        return outline(
            "newton", doc, self._small if z.unrolled else self._long, z=z, x=x, N=N, scale=scale, shift=shift
        )

    @functools.cached_property
    def _is_explicit(self) -> bool:
        names = {node.name for value in self.model.translator.field.values() for node in value.body.atoms(Apply)}
        return self.space.flat and names <= {"inverse", "inv", "det", "logdet", "max", "min", "shift"}

    def _small(self, z: Vector, x: Vector, N: Vector, scale: Staged, shift: Staged) -> tuple[Vector, Staged]:
        exact = (
            attempt(_SECONDS, self._small_jacobian) if self._is_explicit and not self.model.feasible.pieces else None
        )
        axes = [Vector(float(i == j) for i in range(len(z))) for j in range(len(z))]
        if exact is None:
            columns = [
                self._difference(z, N, scale, axis, self.spacing * (1.0 + emit("abs", z[j]) * float(self.space.flat)))
                for j, axis in enumerate(axes)
            ]
        else:
            columns = [
                self._exact_column(exact[j], x, arrays.same(x[j : j + 1], z[j : j + 1]), axis / scale)
                for j, axis in enumerate(axes)
            ]
        columns = [
            labelled(f"column{j + 1}", column) + shift * axis
            for j, (column, axis) in enumerate(zip(columns, axes, strict=True))
        ]
        return -_solved(columns, N), 0 if exact else len(z)

    def _small_jacobian(self) -> list[list[Expr]]:
        rows = [entry for block in self.blocks for entry in self.model.translator.field[block].entries()]
        slopes = [calculus.gradient(row, {block.symbol: block.shape for block in self.blocks}) for row in rows]
        return [
            [slope[block.symbol].at(j + 1) for slope in slopes] for block in self.blocks for j in range(block.shape[0])
        ]

    @staged
    def _exact_column(self, entries: Sequence[Expr], x: Vector, is_free: Staged, otherwise: Vector) -> Vector:
        """A coordinate at its bound does not move x, so a derivative that is infinite there does no harm."""
        return Vector(map(self.model.context.at(x).scalar, entries)) if is_free else otherwise

    def _difference(self, z: Vector, N: Vector, scale: Staged, v: Vector, h: Staged) -> Vector:
        return (self.normal_map(self.space.exp(z, h * v), scale)[2] - N) / h  # type: ignore[no-any-return]

    @functools.cached_property
    def _structure(self) -> Structure | None:
        def find() -> Structure:
            (block,), row = self.blocks, fresh_index()
            slope = calculus.gradient(self.model.translator.field[block].at(row), {block.symbol: block.shape})[
                block.symbol
            ]
            return structure_of(tensor.tidy(Tensor(instantiate(slope.at(COLUMN), {row: ROW}), block.shape * 2)).body)

        return attempt(_SECONDS, find) if self._is_explicit and len(self.blocks) == 1 else None

    @staged
    def _long(self, z: Vector, x: Vector, N: Vector, scale: Staged, shift: Staged) -> tuple[Vector, Staged]:
        structure, on_box = self._structure, not self.model.feasible.pieces
        if structure is None:
            return self._iterated(z, N, scale, shift, _unchanged)[:2]
        free = self._free(z, x)
        diagonal = shift + (1.0 - free) / scale
        may_be_dense, n = on_box and _has_dense_part(structure), arrays.length_of(z)
        if may_be_dense and n <= _ALWAYS_DENSE:
            return self._dense(x, free, diagonal, N), 0
        precondition = self._band_solver(x, free, diagonal, scale)
        if on_box and _is_banded(structure):
            return -precondition(N), 0
        d, count, solved = self._iterated(z, N, scale, shift, precondition)
        if may_be_dense and not solved and n <= _EVER_DENSE:
            d = self._dense(x, free, diagonal, N)
        return d, count

    def _free(self, z: Vector, x: Vector) -> Staged:
        """1 for each coordinate that is not held by a bound."""
        (group,) = self.model.set.groups
        if not group.boxed:
            return arrays.full([z[0].length], 1.0)
        inside = (
            emit("eq", x[0], z[0])
            if not group.pieces
            else emit("and", emit("lt", group.low[0], x[0]), emit("lt", x[0], group.high[0]))
        )
        return emit("float", inside)

    def _entries(self, x: Vector, values: Mapping[str, Tensor]) -> list[Value]:
        """An entry may be infinite in a column that is not used."""
        block, lowering = Quiet(), self.model.context.at(x)
        current().add(block)
        with current().inside(block.body, scoped=False):
            return [labelled(name, lowering.tolerant_array(value)) for name, value in values.items()]

    def _band_solver(self, x: Vector, free: Staged, diagonal: Staged, scale: Staged) -> Callable[[Vector], Vector]:
        structure, shape = self._structure, self.blocks[0].shape
        assert structure
        width, bands = _width(structure), dict(structure.bands)
        bands[0] = bands.get(0, 0) + instantiate(structure.dense, {COLUMN: ROW}) * int(not structure.dense.has(Total))
        rows = self._entries(
            x, {f"band{k + width}": Tensor(sp.S(bands.get(k, 0)), shape) for k in range(-width, width + 1)}
        )
        if width:
            stacked = arrays.stack(rows)
            return lambda v: Vector([external(linear.solve_banded, stacked, free, diagonal, v[0], like=v[0])])
        pivots = emit("where", emit("ne", free, 0.0), rows[0], 0.0) + diagonal
        if not _is_banded(structure) or self.model.feasible.pieces:  # it only preconditions, so it must not vanish
            pivots = emit("max", emit("abs", pivots), 1e-6 / scale)
        return lambda v: v / labelled("pivots", pivots)

    def _dense(self, x: Vector, free: Staged, diagonal: Staged, N: Vector) -> Vector:
        structure, shape = self._structure, self.blocks[0].shape
        assert structure
        entry = structure.dense + sum(left * right for left, right in structure.outer)
        entry += sum(Where(sp.Eq(ROW + k, COLUMN), band, sp.S.Zero) for k, band in structure.bands.items())
        doc = "The matrix of the field's derivatives."
        matrix = outline(
            "jacobian", doc, lambda x: self._entries(x, {"matrix": Tensor(entry, shape * 2)})[0], hoists=False, x=x
        )
        return -Vector([external(linear.solve_masked, matrix, free, diagonal, N[0], like=N[0])])

    @staged
    def _iterated(
        self, z: Vector, N: Vector, scale: Staged, shift: Staged, precondition: Callable[[Vector], Vector]
    ) -> tuple[Vector, Staged, Staged]:
        tolerance = max(min(norm(N), 1e-3), 30.0 * self.spacing)
        krylov, count = external(linear.Krylov, pack(N), tolerance, like=Value("object"), effect=True), 0
        reach = self.spacing * (math.sqrt(arrays.length_of(z)) + norm(z) if self.space.flat else 1.0)
        while True:
            v = precondition(unpack(invoke(krylov, "direction", like=arrays.array()), z))
            product, count = self._difference(z, N, scale, v, reach / self.space.longest(v)) + shift * v, count + 1
            if invoke(krylov, "absorb", pack(product), like=True):
                break
        d = -precondition(unpack(invoke(krylov, "solution", like=arrays.array()), z))
        return d, count, invoke(krylov, "is_solved", like=True)


def _unchanged(v: Vector) -> Vector:
    return v


def _has_dense_part(structure: Structure) -> bool:
    return bool(structure.dense != 0)


def _is_banded(structure: Structure) -> bool:
    return not structure.outer and structure.dense == 0 and all(abs(k) <= _WIDEST_BAND for k in structure.bands)


def _width(structure: Structure) -> int:
    return max((abs(k) for k in structure.bands if abs(k) <= _WIDEST_BAND), default=0)


def _solved(columns: Sequence[Vector], rhs: Vector) -> Staged:
    if len(rhs) == 1:
        return rhs / columns[0][0]
    if len(rhs) == 2:
        (a, c), (b, d) = columns
        return Vector([d * rhs[0] - b * rhs[1], a * rhs[1] - c * rhs[0]]) / labelled("determinant", a * d - b * c)
    if len(rhs) <= _LARGEST_UNROLLED:
        rows = tuple(Vector([*row, b]) for row, b in zip(zip(*columns, strict=True), rhs, strict=True))
        doc = "Solve a system, given as rows with their right-hand sides, by Givens rotations. They need no pivoting."
        return outline("solve_system", doc, _by_rotations, a=rows)
    matrix = arrays.stack([arrays.stack(row) for row in zip(*columns, strict=True)])
    return unpack(external(linear.solve_dense, matrix, pack(rhs), like=arrays.array()), rhs)


def _by_rotations(rows: Sequence[Vector]) -> Vector:
    work, n = list(rows), len(rows)
    for j, i in itertools.combinations(range(n), 2):
        pivot = work[j][j] + 1e-300  # so that two zeros give a rotation too
        size = emit("hypot", pivot, work[i][j])
        cosine, sine = labelled("c", pivot / size), labelled("s", work[i][j] / size)
        work[j], work[i] = cosine * work[j] + sine * work[i], cosine * work[i] - sine * work[j]
    solution: list[Staged] = []
    for i in reversed(range(n)):
        solution.insert(0, labelled(f"d{i + 1}", (work[i][n] - work[i][i + 1 : n] @ Vector(solution)) / work[i][i]))
    return Vector(solution)
