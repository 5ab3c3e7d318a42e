"""Runs the problem at sample points, to refuse what is plainly wrong and to warn of what is doubtful."""

import contextlib
import functools
import itertools
from collections.abc import Iterator

import numpy as np
import sympy as sp

from hadvi.compiler.analysis.pieces import FeasibleSet, Piece, are_linear
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.diagnose.bifunctions import convexity_notes, require_zero_diagonal
from hadvi.compiler.emit.python_module import load_model
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.passes import finish
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model, domain_text
from hadvi.compiler.lower.packed import Explorer, exploring_functions, packed_function
from hadvi.compiler.report.refusals import first_definition, reported
from hadvi.compiler.symbolic.budget import OutOfTime, within
from hadvi.dsl import tensor
from hadvi.dsl.faults import conditions_in
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import Note, error
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr, depends, fresh_index, total
from hadvi.runtime.arrays import Array
from hadvi.runtime.driver import bind
from hadvi.runtime.errors import EmptySetError

_FAILURES = (ArithmeticError, ValueError)
_CONVEXITY_SECONDS = 3.0
_LARGEST_POLYHEDRON, _MOST_DENSE_ENTRIES = 20_000, 500_000  # a projection then takes up to about a second


def inspect_problem(translator: Translator, feasible: FeasibleSet) -> list[Note]:
    problem = translator.problem
    embedded = [
        f for f, factor in enumerate(problem.factors) if factor.kind in ("hyperboloid", "spd") and problem.field
    ]
    normals = {f: part for f in embedded if (part := translator.non_tangent_part(f, problem.field[f].value)).body != 0}
    faults = sp.Add(problem.goal_faults, *(relation.faults for relation in problem.constraints))
    has_data_points = any(c.kind == "point" and not c.depends(problem.unknowns) for c in conditions_in(faults))
    tries_set = bool(feasible.pieces) and not _is_dear(translator, feasible)
    if not (normals or tries_set or problem.bifunction or has_data_points):
        return []
    sampler = _Sampler(Model(translator, feasible), normals)
    with np.errstate(all="raise", under="ignore"):
        for factor in normals:
            sampler.require_tangent(factor)
        if problem.bifunction:
            require_zero_diagonal(problem, sampler.run, sampler.scattered())
        notes: list[Note] = []
        if tries_set and (centre := sampler.feasible_point()) is not None:
            warnings = sampler.convexity_warnings(centre)
            with contextlib.suppress(OutOfTime):
                within(_CONVEXITY_SECONDS, lambda: notes.extend(warnings))
        return notes


def _is_dear(translator: Translator, feasible: FeasibleSet) -> bool:
    """Whether a projection may take longer than a solve. If the set is empty, the solve then says so."""
    rows = sum(translator.problem.current(piece.excess.shape[0]) for piece in feasible.pieces)
    size = rows + translator.geometry.dimension
    return size > _LARGEST_POLYHEDRON if are_linear(feasible.pieces) else rows * size > _MOST_DENSE_ENTRIES


def entrywise_notes(problem: Problem) -> Iterator[Note]:
    """Papers write the Loewner order with the same sign."""
    matrices = {variable.symbol for factor in problem.factors if factor.kind == "spd" for variable in factor.variables}
    compared = (r for r in problem.constraints if not r.equality and r.excess.rank >= 2)
    for span in dict.fromkeys(relation.span for relation in compared if depends(relation.excess.body, matrices)):
        yield Note("these matrices are compared entry by entry, not in the order of positive definiteness", span)


def inspect_bifunction(translator: Translator, feasible: FeasibleSet) -> list[Note]:
    """What a solver needs of it, and a verifier does not."""
    sampler = _Sampler(Model(translator, feasible), {})
    with np.errstate(all="raise", under="ignore"):
        return list(convexity_notes(translator.problem, sampler.run, sampler.scattered()))


class _Sampler:
    def __init__(self, model: Model, normals: dict[int, Tensor]) -> None:
        self.model, self.problem, self.pieces = model, model.problem, model.feasible.pieces
        self.doubtful = [piece for piece in self.pieces if not piece.surely_convex]
        program, space, self.random = model.context.program, model.context.space, np.random.default_rng(0)
        functions = [
            *exploring_functions(model),
            *(
                packed_function(model, f"normal{f}", functools.partial(self._values, _normal_part(model, f, v)), 1)
                for f, v in normals.items()
            ),
        ]
        if self.doubtful:
            functions.append(packed_function(model, "midpoint", lambda x, y: space.exp(x, 0.5 * space.log(x, y)), 2))
            functions += [
                packed_function(model, f"excess{i}", functools.partial(self._values, p.excess), 1)
                for i, p in enumerate(self.doubtful)
            ]
        built = load_model(finish(program, functions), program.tables, {"DOMAIN": domain_text(self.problem)})
        with reported(model.context.checks.places, first_definition(self.problem)):
            self.run: Explorer = bind(built, None)
            self.base: Array = bind(lambda _: self.run.base(), None)

    def _values(self, value: Tensor, x: Vector) -> Staged:
        return self.model.context.at(x).array(self.model.translator.in_model(value))

    def _around(self, centre: Array, distance: float) -> Array:
        direction = self.run.symmetric(self.random.standard_normal(len(centre)))
        moved: Array = self.run.move(centre, distance * direction / np.linalg.norm(direction))
        return moved

    def require_tangent(self, factor: int) -> None:
        for distance in (0.0, 0.3, 0.7, 1.0, 1.5, 2.5):
            with contextlib.suppress(*_FAILURES):
                point = self._around(self.base, distance)
                normal, size = getattr(self.run, f"normal{factor}")(point)
                if normal > 1e-16 * size + 1e-24:
                    break
        else:
            return
        shown = np.array2string(self.run.shown(point).ravel(), precision=3, separator=", ", threshold=9)
        remedy = {
            "hyperboloid": "its Lorentz product with the point must be zero; logmap and grad are always tangent",
            "spd": "a tangent vector is a symmetric matrix",
        }[self.problem.factors[factor].kind]
        raise error(self.problem.field[factor].span, f"the field is not tangent to the manifold at {shown}", remedy)

    def feasible_point(self) -> Array | None:
        """An empty polyhedron has a certificate. If there is none, its projection is only too ill-conditioned."""
        remedy = "loosen this constraint, or one of the others"
        is_polyhedron = are_linear(self.model.feasible.pieces)
        for distance in (0.0,) if is_polyhedron else (0.0, 0.5, 1.0, 2.0, 4.0):
            try:
                point: Array = self.run.nearest(self._around(self.base, distance))
            except _FAILURES as failure:
                if is_polyhedron and isinstance(failure, EmptySetError):
                    raise error(self.problem.constraints[-1].span, "the set is empty", remedy) from None
                continue
            if np.isfinite(point).all():
                return point
        if is_polyhedron:
            return None
        raise error(self.problem.constraints[-1].span, "the set seems to be empty: no point of it was found", remedy)

    def scattered(self) -> list[Array]:
        """Points of the set."""
        if (first := self.feasible_point()) is None:
            return []
        points, spread = [first], min(np.sqrt(len(self.base)), 30.0) if self.model.context.space.flat else 1.0
        for distance in (0.5, 1.0, 2.0, 0.3, 3.0, 1.0) * (1 if len(self.base) > 10**4 else 3):
            with contextlib.suppress(*_FAILURES):
                points.append(
                    self.run.nearest(self._around(points[self.random.integers(len(points))], distance * spread))
                )
        return points

    def convexity_warnings(self, centre: Array) -> Iterator[Note]:
        """A constraint is named only when the midpoint of two points of the set is seen to break it."""
        if not self.doubtful:
            return
        pending = dict(enumerate(self.doubtful))
        points = [centre]
        for distance in itertools.islice(itertools.cycle((0.5, 1.0, 2.0, 3.0)), 16 + 8 * min(len(centre), 4)):
            with contextlib.suppress(*_FAILURES):
                point = self.run.nearest(self._around(points[self.random.integers(len(points))], distance))
                points.append(point)
                for other in (points[-2], self.run.nearest(self._around(point, 0.2))):
                    middle = self.run.midpoint(point, other)
                    broken = {
                        piece.span for i, piece in pending.items() if self._breaks(i, piece, middle, point, other)
                    }
                    pending = {i: piece for i, piece in pending.items() if piece.span not in broken}
                    for span in sorted(broken, key=lambda span: span.start):
                        yield Note(
                            f"the set is not geodesically convex because of '{span.text}', so no theorem covers it",
                            span,
                        )
            if not pending:
                return

    def _breaks(self, number: int, piece: Piece, middle: Array, *ends: Array) -> bool:
        excess = getattr(self.run, f"excess{number}")
        at_middle, *at_ends = (
            np.abs(excess(p)) if piece.equality else np.maximum(excess(p), 0) for p in (middle, *ends)
        )
        if not np.any(at_middle > 100 * sum(at_ends)):
            return False
        return bool(np.linalg.norm(self.run.nearest(middle) - middle) > 1e-7 * (1 + np.linalg.norm(middle)))


def _normal_part(model: Model, number: int, field: Tensor) -> Tensor:
    """The square of what keeps a field from being tangent, and the square of the terms in it."""
    factor = model.problem.factors[number]
    if not factor.member:
        return tensor.vector(_normal_at(factor.point, field))
    index = fresh_index()
    parts = _normal_at(*(tensor.row_of(factor.shaped(value), index) for value in (factor.point, field)))
    return tensor.vector(total(part, index, 1, factor.form[0]) for part in parts)


def _normal_at(point: Tensor, field: Tensor) -> tuple[Expr, Expr]:
    if point.rank == 2:
        skew = Tensor(field.body - tensor.transpose(field).body, field.shape)
        return tensor.dot(skew, skew), tensor.dot(field, field)
    n: Expr = point.shape[0]
    lorentz = tensor.dot(point, field) - 2 * point.at(n) * field.at(n)
    return sp.Pow(lorentz, 2), tensor.dot(point, point) * tensor.dot(field, field)
