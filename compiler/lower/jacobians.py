"""The Jacobian of a function of w = (x, y), handed to the runtime's `System`: entry by entry, or by its products."""

from collections.abc import Callable

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.array_differentials import NoPattern
from hadvi.compiler.ir.arrays import pack
from hadvi.compiler.ir.builder import current, invoke, labelled, reference, state
from hadvi.compiler.ir.linearisation import Linearisation
from hadvi.compiler.ir.nodes import Function, Staged, Value
from hadvi.compiler.ir.vector import Vector, join
from hadvi.compiler.lower.derivatives import directional, is_exact
from hadvi.compiler.lower.rows import Rows
from hadvi.dsl.terms import symbols_in
from hadvi.runtime.colouring import PointSystem
from hadvi.runtime.systems import LinearSystem, System

# A product of matrices has an entry for each multiplication. Beyond both of these, GMRES costs far less than they do.
_MOST_MULTIPLICATIONS, _MOST_PER_UNKNOWN = 125_000, 50
_MOST_UNSTRUCTURED = 48  # unknowns; so few need no code for bands or sparsity


class Jacobian:
    def __init__(self, rows: Rows, name: str, function: Callable[[Vector, Staged], Vector]) -> None:
        """`function` takes x and y. Its derivative by x is along geodesics."""
        self.rows, self.name, self.function = rows, name, function
        self.context, self.space = rows.context, rows.space
        is_small = isinstance(rows.size, int) and rows.size <= _MOST_UNSTRUCTURED
        self._has_points = self.space.has_several_points and not is_small
        kind = PointSystem if self._has_points else LinearSystem if is_small else System
        self.system = state(kind, rows.width, rows.count, name=f"{name}system", like=Value("system"))
        self.is_affine, self.has_entries = False, True
        self._update = self._by_entries() if self.space.flat else None
        if self._update is None:
            self.has_entries = False
            self._update = self._define("linearise", "at w, by its products", self._by_products)

    def linearise(self, w: Value) -> None:
        current().assign("call", [w], [], self._update, effect=True)

    def product(self, v: Value) -> Staged:
        return invoke(self.system, "product", v, like=self._array())

    def magnitudes(self, v: Value) -> Staged:
        return invoke(self.system, "magnitudes", v, like=self._array())

    def factor(self, free: Value, diagonal: Value, stiffness: Value, regularisation: Staged) -> None:
        invoke(self.system, "factor", free, diagonal, stiffness, regularisation, like=None)

    def solve(self, rhs: Value, tolerance: Staged) -> tuple[Staged, Staged]:
        solution: tuple[Staged, Staged] = invoke(self.system, "solve", rhs, tolerance, like=(self._array(), 0.0))
        return solution

    def description(self) -> Staged:
        """Of the last factorisation."""
        return invoke(self.system, "description", like="")

    @property
    def is_exact(self) -> bool:
        y = [arrays.array(1, self.rows.count)] if self.rows.pieces else []
        return self.has_entries or is_exact(self._in_parts, join([self.rows.like, Vector(y)]))

    def _array(self) -> Value:
        return arrays.array(1, self.rows.size)

    def _define(self, name: str, how: str, body: Callable[[Value], None]) -> Function:
        doc = f"Give the system its matrix {how}."
        return self.context.program.define(f"{self.name}{name}", doc, body, hoists=False, w=self._array())

    def _at(self, w: Value) -> Value:
        return self.rows.packed(self.function(*self.rows.split(w)))

    def _by_entries(self) -> Function | None:
        program, linearisation = self.context.program, Linearisation(self.system)

        def body(w: Value) -> None:
            invoke(self.system, "begin", like=None)
            linearisation.record(program.define(f"{self.name}linearised", "", self._at, w=w), w)

        try:
            function = self._define("jacobian", "at w, entry by entry", body)
        except NoPattern:
            return None
        if any(map(self._are_too_many, linearisation.rules.matrix_products)):
            return None
        self.is_affine = linearisation.is_affine
        return function

    def _are_too_many(self, multiplications: object) -> bool:
        """At the declared sizes. A count that is not known is taken as that of square matrices."""
        geometry = self.context.geometry
        sizes = {size.symbol for size in geometry.problem.sizes}
        is_known = isinstance(multiplications, sp.Expr) and symbols_in(multiplications) <= sizes
        count = geometry.problem.current(multiplications) if is_known else geometry.dimension**1.5
        return bool(count > max(_MOST_MULTIPLICATIONS, _MOST_PER_UNKNOWN * geometry.dimension))

    def _by_products(self, w: Value) -> None:
        doc, example = "The Jacobian at w, times v.", self._array()
        product = self.context.program.define(f"{self.name}jacobian_product", doc, self._product, w=example, v=example)
        if self._has_points:
            invoke(self.system, "use_sparse_products", reference(product), w, self._owners(), like=None)
        else:
            invoke(self.system, "use_products", reference(product), w, like=None)

    def _owners(self) -> Value:
        """The number of the point that each unknown belongs to. A multiplier is a point of its own."""
        with self.context.program.setup.active():
            parts, first = [], 0
            for space in (self.context.spaces[block] for block in self.rows.blocks):
                parts.append(space.owners(first))
                first = first + arrays.length_of(space.like)
            if self.rows.pieces:
                parts.append(arrays.counting(first, self.rows.count))
            return labelled("owners", arrays.joined(parts, 0, self.rows.size))

    def _product(self, w: Value, v: Value) -> Value:
        (x, y), (dx, dy) = self.rows.split(w), self.rows.split(v)
        extra, change = (None, None) if y is None else (Vector([y]), Vector([dy]))
        return pack(directional(self.rows, self._in_parts, x, dx, extra, change)[0])

    def _in_parts(self, parts: Vector) -> Vector:
        width = len(self.rows.like)
        return self.function(parts[:width], parts[width] if self.rows.pieces else None)
