"""The derived geometry as a report."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.geometry.blocks import Geometry
from hadvi.compiler.report.formulas import FactorGeometry, factor_geometry
from hadvi.compiler.report.notation import Line, as_text
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr, measure

_MODELS = {
    "flat": "Euclidean space",
    "half_space": "the hyperbolic half-space, with the height last",
    "hyperboloid": "the hyperboloid, in its space coordinates",
}
_IN_MODEL = {
    "half_space": (
        "u + h*(s*w + (1 - s*w[n])*e) - u[n]*e, where e is the last axis, s = sinh(|w|/R)/|w|, "
        "and h = u[n]/(cosh(|w|/R) - s*w[n])",
        "d/sinh(d/R) * ((u' - u)/u'[n] + (cosh(d/R) - 1)*e), where d is the distance",
        "w reflected along e, then along u' - u + 2*u[n]*e",
    ),
    "hyperboloid": (
        "cosh(|w|/R)*U + sinh(|w|/R)/|w|*W, where U = [u, t], t = sqrt(1 + |u|^2), W = [w + u*(u.w)/(1 + t), u.w]",
        "d/sinh(d/R) * (U' - cosh(d/R)*U), where d is the distance",
        "W + <U', W>/(1 + cosh(d/R)) * (U + U'), with the Lorentz product",
    ),
}
_LONGEST = 250  # nodes; a longer formula is shown in the model's coordinates
_FORMULAS = ("metric", "curvature", "isometry", "inverse", "frame", "exp", "log", "dist", "transport")


@dataclass(frozen=True)
class GeometryReport:
    """The formulas of `FactorGeometry` are also attributes of the whole, where they can be joined."""

    kind: str
    closed_form: bool
    dimension: int
    factors: tuple[FactorGeometry, ...]
    warnings: tuple[str, ...]
    _order: tuple[int, ...]  # where each of the user's coordinates stands among those of the factors

    def _joined(self, name: str) -> Expr | None:
        parts = [getattr(factor, name) for factor in self.factors]
        if len(parts) == 1 or not all(isinstance(part, sp.MatrixBase) for part in parts):
            return parts[0] if len(parts) == 1 else None
        if name == "metric":
            return sp.ImmutableMatrix(sp.diag(*parts).extract(self._order, self._order))
        return sp.ImmutableMatrix.vstack(*parts).extract(self._order, [0])

    point = property(lambda self: self._joined("point"))
    other = property(lambda self: self._joined("other"))
    vector = property(lambda self: self._joined("vector"))
    metric = property(lambda self: self._joined("metric"))
    exp = property(lambda self: self._joined("exp"))
    log = property(lambda self: self._joined("log"))
    transport = property(lambda self: self._joined("transport"))

    @property
    def dist(self) -> Expr | None:
        parts: list[Expr] = [factor.dist for factor in self.factors]
        return None if None in parts else parts[0] if len(parts) == 1 else sp.sqrt(sum(part**2 for part in parts))

    @property
    def curvature(self) -> Expr | None:
        """The sectional curvature, where it is the same for every plane."""
        return sp.S.Zero if self.kind == "flat" else self._joined("curvature")

    @property
    def christoffel(self) -> tuple[Expr, ...] | None:
        if len(self.factors) == 1 or self.metric is None or not all(f.christoffel for f in self.factors):
            return self.factors[0].christoffel if len(self.factors) == 1 else None
        padded = [
            sp.diag(*(matrix if other is factor else sp.zeros(len(other.point)) for other in self.factors))
            for factor in self.factors
            for matrix in factor.christoffel or ()
        ]
        return tuple(sp.ImmutableMatrix(padded[k].extract(self._order, self._order)) for k in self._order)

    def _lines(self) -> Iterator[tuple[bool, Line]]:
        """Each line, and whether it is a heading."""
        form = "in closed form" if self.closed_form else "partly computed numerically"
        yield True, Line(f"Geometry: {self.kind}, of dimension {self.dimension}, {form}.")
        for factor in self.factors:
            yield True, Line(f"At {{}}: {factor.derivation}.", [_single(factor.point)])
            yield from ((False, line) for line in _factor_lines(factor))

    def __str__(self) -> str:
        return "\n".join(f"\n{line}" if heading else f"  {line}" for heading, line in self._lines()).lstrip()

    def latex(self) -> str:
        """Paragraphs for a document that uses amsmath."""
        return "\n\n".join(
            rf"\textbf{{{line.latex()}}}" if heading else line.latex() for heading, line in self._lines()
        )

    def _repr_markdown_(self) -> str:
        return "\n\n".join(f"**{line.markdown()}**" if heading else line.markdown() for heading, line in self._lines())

    def as_dict(self) -> dict[str, Json]:
        def text(value: Expr | None) -> str | None:
            return None if value is None else as_text(value)

        factors = [
            {"model": factor.model, "derivation": factor.derivation}
            | {name: text(getattr(factor, name)) for name in ("point", "other", "vector", *_FORMULAS)}
            | {"christoffel": factor.christoffel and [text(matrix) for matrix in factor.christoffel]}
            for factor in self.factors
        ]
        summary = {"kind": self.kind, "closed_form": self.closed_form, "dimension": self.dimension}
        return summary | {"warnings": list(self.warnings), "factors": factors}


def _single(value: Expr) -> Expr:
    return value[0] if isinstance(value, sp.MatrixBase) and value.shape == (1, 1) else value


def _factor_lines(factor: FactorGeometry) -> Iterator[Line]:
    def formula(label: str, value: Expr | None, *before: Expr) -> Iterator[Line]:
        if value is not None:
            yield Line(f"{label} {{}}", [*map(_single, before), _single(value)])

    yield from formula("metric:", factor.metric)
    yield from _christoffel_lines(factor)
    yield from formula("curvature:", factor.curvature)
    if factor.model == "spd":
        yield Line("curvature: between -1/2 and 0")
    if factor.isometry is not None:
        yield from formula(f"isometry onto {_MODELS[factor.model]}: u =", factor.isometry)
        yield from formula("its inverse:", factor.inverse)
        yield from formula("the vector {} in the model's orthonormal frame: w =", factor.frame, factor.vector)
        yield Line("proof: the model's metric, pulled back by this map, equals the metric exactly")
    if factor.model == "numerical":
        yield Line("exp and transport integrate the geodesic equation; log and dist use Newton shooting")
    yield from formula("dist to {}:", factor.dist, factor.other)
    maps = (("exp of {}:", factor.exp, factor.vector), ("log of {}:", factor.log, factor.other))
    short = [
        formula(*each) for each in (*maps, ("transport of {} to {}:", factor.transport, factor.vector, factor.other))
    ]
    if (
        factor.model in _IN_MODEL
        and factor.isometry is not None
        and measure(sp.Tuple(factor.log, factor.transport))[0] > _LONGEST
    ):
        yield from formula("in the model, with R =", 1 / sp.sqrt(-factor.curvature) if factor.curvature else sp.S.One)
        yield from (
            Line(f"{name}: {text}")
            for name, text in zip(("exp", "log", "transport"), _IN_MODEL[factor.model], strict=True)
        )
    else:
        yield from (line for lines in short for line in lines)


def _christoffel_lines(factor: FactorGeometry) -> Iterator[Line]:
    if not factor.christoffel:
        return
    if not isinstance(factor.point, sp.MatrixBase):
        yield Line("Christoffel symbols, with three equal indices (the others are 0): {}", factor.christoffel)
        return
    x, pairs = factor.point, [(i, j) for i in range(len(factor.point)) for j in range(i, len(factor.point))]
    symbols = [(x[k], x[i], x[j], matrix[i, j]) for k, matrix in enumerate(factor.christoffel) for i, j in pairs]
    lines = [Line("Christoffel symbol Γ({}; {}, {}) = {}", symbol) for symbol in symbols if symbol[-1] != 0]
    yield from lines or [Line("Christoffel symbols: all 0")]


def describe_geometry(geometry: Geometry) -> GeometryReport:
    factors = tuple(map(factor_geometry, geometry.blocks))
    places = [
        (block.factor, position)
        for block, factor in zip(geometry.blocks, factors, strict=True)
        for position in block.positions or range(len(factor.point) if isinstance(factor.point, sp.MatrixBase) else 1)
    ]
    order = tuple(sorted(range(len(places)), key=places.__getitem__))
    warnings = tuple(map(str, geometry.warnings))
    return GeometryReport(geometry.kind, geometry.closed_form, geometry.dimension, factors, warnings, order)
