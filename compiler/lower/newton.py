"""Newton's direction for the normal map N(z) = F(x) + log(x, z)/scale, where x is the projection of z.

Its zeros are the solutions, and it needs the field only in the set. A tiny problem differentiates N itself.
Any other solves the optimality system, with the constraints that hold x.
"""

import itertools
from collections.abc import Sequence

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.arrays import norm, pack, unpack
from hadvi.compiler.ir.builder import current, emit, external, labelled, outline, outline_seldom
from hadvi.compiler.ir.nodes import Fail, Staged, Value
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.derivatives import directionals
from hadvi.compiler.lower.lagrangian import Lagrangian
from hadvi.compiler.lower.model import Model
from hadvi.compiler.methods.auto.scaling import equilibrated
from hadvi.compiler.methods.auto.vocabulary import Point
from hadvi.runtime import linear, pivoting

_REGULARISATION = 1e-14  # a singular matrix then gives a long step, which the method refuses
_FINEST, _ROUGHEST = 1e-6, 1e-3  # the relative residual of a solve; between them it follows |N|, as Dembo's does
_UNSOLVED = 0.9  # a solve that leaves this much has given no direction
_LARGEST_UNROLLED = 6  # unknowns; beyond it LAPACK is faster than plain floats


class Newton:
    def __init__(self, model: Model) -> None:
        self.model, self.space, self.blocks = model, model.context.space, model.geometry.blocks
        is_few = len(model.like) <= _LARGEST_UNROLLED or (self.space.flat and not model.problem.constraints)
        is_tiny = model.like.unrolled and model.set.has_formulas and is_few
        self.lagrangian = None if is_tiny else Lagrangian(model)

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
            "newton", doc, self._by_system if self.lagrangian else self._small, z=z, x=x, N=N, scale=scale, shift=shift
        )

    def _small(self, z: Vector, x: Vector, N: Vector, scale: Staged, shift: Staged) -> tuple[Vector, Staged]:
        def normal_map(parts: Vector) -> Vector:
            point, scale = parts[:-1], parts[-1]
            nearest = self.model.set.project(point)
            return self.normal(point, nearest, self.model.formula(nearest), scale)

        directions = [axis.appended(0.0) for axis in _axes(z)]
        slopes, evaluations = directionals(self.model.context, normal_map, z, directions, Vector([scale]))
        pairs = enumerate(zip(slopes, _axes(z), strict=True), 1)
        return -_solved([labelled(f"column{j}", slope) + shift * axis for j, (slope, axis) in pairs], N), evaluations

    @property
    def is_tiny_box(self) -> bool:
        """With one unknown, no scaling can make the bounds hard to find."""
        model = self.model
        has_bounds = bool(model.problem.constraints) and not model.feasible.pieces
        return has_bounds and self.space.flat and self.lagrangian is None and len(model.like) > 1

    def pivoted(self, x: Vector, Fx: Vector) -> Vector:
        def body(x: Vector, Fx: Vector) -> Vector:
            columns = directionals(self.model.context, self.model.formula, x, _axes(x))[0]
            matrix = arrays.stack([arrays.stack(row) for row in zip(*columns, strict=True)])
            stiffness = pack(Vector(emit("max", emit("abs", column[j]), 1e-100) for j, column in enumerate(columns)))
            arguments = map(pack, (x, Fx, *self.model.set.limits()))
            return unpack(external(pivoting.pivoted, matrix, *arguments, stiffness, like=arrays.array()), x)

        return outline_seldom("linearised_solution", "That of the problem linearised at x, or else x.", body, x=x, F=Fx)

    def _by_system(self, z: Vector, x: Vector, N: Vector, scale: Staged, shift: Staged) -> tuple[Vector, Staged]:
        """x moves within the constraints that hold it, and these take what is then left of N."""
        system = self.lagrangian
        assert system
        rows, normal = system.rows, self.space.log(x, z) / scale if self.model.problem.constraints else None
        y = self.model.set.multipliers(x, normal) if normal and system.has_rows else None
        w, residual = rows.joined(x, y), rows.joined(N, 0.0)
        free = self._free(system, z, w) if normal else system.ones()
        system.jacobian.linearise(w)
        stiffness = equilibrated(system, Point(w, residual), system.ones())
        system.factor(free, shift * system.is_primal * system.ones(), stiffness, _REGULARISATION)
        d, error = system.solve(-residual, emit("clip", norm(N), _FINEST, _ROUGHEST))
        _require_solved(error)
        dx, dy = rows.split(d)
        if normal is None:
            return dx, 0
        ahead, change = self.space.exp(x, dx), rows.split((free - 1.0) * (residual + system.product(d)))[0]
        if y is not None:
            change = change + rows.pull(ahead, y + dy) - rows.pull(x, y)
        change = change / (1.0 + shift * scale)
        if self.space.flat:
            return dx + scale * change, 0
        return self.space.log(z, self.space.exp(ahead, scale * (normal + change))), 0

    def _free(self, system: Lagrangian, z: Vector, w: Value) -> Staged:
        """1 for each coordinate that no bound holds, and for the multiplier of each row that holds x."""
        if not system.has_rows:
            return emit("float", emit("eq", w, pack(z)))
        return emit("float", emit("not", system.box.is_on_a_bound(w)))


def _axes(like: Vector) -> list[Vector]:
    return [Vector(float(i == j) for i in range(len(like))) for j in range(len(like))]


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


@staged
def _require_solved(error: Staged) -> None:
    if not error <= _UNSOLVED:
        current().add(Fail("undefined", "the linear system has no solution"))
