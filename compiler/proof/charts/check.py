"""Checks a proposed chart on the whole domain, for every size and parameter value, and builds the `Chart`.

What is left out of a proposal is supplied by a construction that assumes nothing: the root of the metric, its
integral by quadrature, Newton's method, or a Cholesky factor with integrated geodesics.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.geometry.blocks import Chart, Formulas
from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.charts.assembly import coupled_chart, separable_chart
from hadvi.compiler.proof.charts.branches import Branches
from hadvi.compiler.proof.charts.components import Component
from hadvi.compiler.proof.codec import decode, encode
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import without_abs, without_root
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import Riemannian, jacobian
from hadvi.compiler.proof.rules.completeness import complete_by_growth, require_convex_domain
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, SMOOTH, require_regular
from hadvi.compiler.proof.terms import BOUND
from hadvi.compiler.symbolic.algebra import cholesky_factor, factored, inverse_matrix
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl.forms import is_sum_of_squares
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr

MODELS = ("flat", "half_space", "hyperboloid", "numerical")


@dataclass(frozen=True)
class Proposal:
    """`coframe` takes a vector into the model's orthonormal frame, and `frame` takes it back; both are row by row.

    On a line, `coframe` is the speed and there is no `frame`. `base` suggests a start, and is the origin of a
    quadrature. It needs no check: another origin only shifts the chart, or makes the integral fail.
    """

    model: str
    base: Sequence[Expr]
    forward: Sequence[Expr] = ()
    backward: Sequence[Expr] = ()
    coframe: Sequence[Expr] = ()
    frame: Sequence[Expr] = ()
    radius: Expr = sp.S.One

    def encoded(self) -> Json:
        lists = {name: list(map(encode, getattr(self, name))) for name in _LISTS}
        return {"model": self.model, "radius": encode(self.radius), **lists}

    @classmethod
    def decoded(cls, record: Json, component: Component) -> "Proposal":
        """Each part may use only the symbols that it is a function of."""
        constants = list(component.meanings)
        allowed = dict.fromkeys(_LISTS, (*component.symbols, *constants))
        allowed |= {"base": tuple(constants), "backward": (*component.targets, BOUND, *constants)}
        lists = {name: [decode(data, allowed[name]) for data in record[name]] for name in _LISTS}
        return cls(record["model"], radius=decode(record["radius"], constants), **lists)


_LISTS = ("base", "forward", "backward", "coframe", "frame")


def checked_chart(oracle: Oracle, component: Component, proposal: Proposal) -> Chart:
    """The proposal must have come through `Proposal.decoded`."""
    n = len(component.symbols)
    if proposal.model not in (MODELS if n > 1 else MODELS[:1]) or len(proposal.base) != n:
        raise Stuck("there is no such model")
    if n == 1:
        return _line(oracle, component, proposal)
    if proposal.model == "numerical":
        return _numerical(component, proposal)
    _require_isometry(oracle, component, proposal)
    return _coupled(component, proposal, _is_onto(oracle, component, proposal))


def scale_and_shape(component: Component) -> tuple[Expr, Expr]:
    """A metric on a line, as a constant of unknown sign times a function that is not negative.

    Wherever it is a metric the constant is then positive, so its root is taken as it stands.
    """
    scale, shape = component.metric[0].as_independent(*component.symbols, as_Add=False)
    splits = not scale.is_positive and not scale.is_number and is_sum_of_squares(shape)
    return (scale, shape) if splits else (sp.S.One, component.metric[0])


def _line(oracle: Oracle, component: Component, proposal: Proposal) -> Chart:
    """Arc length makes it flat."""
    (x,), (u,), (scale, shape) = component.symbols, component.targets, scale_and_shape(component)
    given = [proposal.coframe, proposal.forward, proposal.backward]
    if [len(part) for part in given] not in ([0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1]):
        raise Stuck("each part of a chart needs the one before it")
    speed, length, inverse = (part[0] if part else None for part in given)

    def check(cell: Cell) -> None:
        assert speed is not None
        branches = Branches(oracle, cell, component)
        branches.require_values([speed])
        branches.require_positive(speed, strict=False)
        _require_metric(branches, [speed**2], [shape])
        if length is not None:
            branches.require_values([length], [x])
            branches.require_equal(partial_derivative(length, x), speed)
        if inverse is not None:
            branches.require_equal(branches.value(inverse, {u: length}), x)

    def on_the_interval() -> tuple[Expr, ...]:
        check(component.box)
        return ()

    def on_the_domain() -> tuple[
        Expr, ...
    ]:  # it must be in one piece, for the arc length to keep the order of its points
        require_convex_domain(oracle, component, component.cell)
        check(component.cell)
        return component.margins

    limits = () if speed is None else oracle.either(interval=on_the_interval, domain=on_the_domain)
    is_onto = _is_onto(oracle, dataclasses.replace(component, metric=sp.ImmutableMatrix([shape])), proposal)
    root = sp.sqrt(scale)
    speed = root * (sp.sqrt(shape) if speed is None else speed)
    length = None if length is None else root * length
    inverse = None if inverse is None else inverse.xreplace({u: u / root})
    return separable_chart(component, proposal.base[0], speed, length, inverse, is_onto, limits)


def _require_metric(branches: Branches, pulled_back: Sequence[Expr], metric: Sequence[Expr]) -> None:
    branches.require_values(metric)
    for ours, theirs in zip(pulled_back, metric, strict=True):
        branches.require_equal(ours, theirs)


def _require_isometry(oracle: Oracle, component: Component, proposal: Proposal) -> None:
    """The map is smooth, its differential is the coframe, that is orthonormal, and the way back undoes it."""
    x, n, branches = component.symbols, len(component.symbols), Branches(oracle, component.cell, component)
    u, radius, identity = sp.Matrix(n, 1, list(proposal.forward)), proposal.radius, sp.eye(n)
    coframe, frame = sp.Matrix(n, n, list(proposal.coframe)), sp.Matrix(n, n, list(proposal.frame))
    images = dict(zip(component.targets, u, strict=True))
    if proposal.model == "flat" and radius != 1:
        raise Stuck("a flat space has no radius")
    branches.require_values(u, x)
    branches.require_values([radius, *coframe, *frame])
    branches.require_positive(radius)
    if proposal.model == "hyperboloid":
        time = branches.value(sp.sqrt(1 + sum(target**2 for target in component.targets)), images)
        model_frame = (identity + u * u.T / (1 + time)) / radius
    elif proposal.model == "half_space":
        branches.require_positive(u[-1])
        model_frame = identity * u[-1] / radius
    else:
        model_frame = identity
    for ours, theirs in zip(model_frame * coframe, jacobian(u, x), strict=True):
        branches.require_equal(ours, theirs)
    _require_metric(branches, list(coframe.T * coframe), list(component.metric))
    for ours, theirs in zip(coframe * frame, identity, strict=True):
        branches.require_equal(ours, theirs)
    for formula, coordinate in zip(proposal.backward, x, strict=True):
        branches.require_equal(branches.value(formula, images), coordinate)


def _is_onto(oracle: Oracle, component: Component, proposal: Proposal) -> bool:
    """Whether the map was shown to reach all of the model. An isometry from a complete space does."""

    def by_inverse() -> bool:
        height = {component.targets[-1]: Side(sp.S.Zero, low_open=True)} if proposal.model == "half_space" else {}
        model = component.constants.joined(Cell(dict.fromkeys(component.targets, Side()) | height))
        branches, point = (
            Branches(oracle, model, component),
            dict(zip(component.symbols, proposal.backward, strict=True)),
        )
        branches.require_values(proposal.backward)
        for margin in edges:
            branches.require_positive(branches.value(margin, point))
        for formula, target in zip(proposal.forward, component.targets, strict=True):
            branches.require_equal(branches.value(formula, point), target)
        return True

    def by_growth() -> bool:
        margins = tuple(without_abs(without_root(margin)) for margin in edges)
        plain = Riemannian(component.symbols, component.metric.applyfunc(without_abs), margins)
        closed = Cell({symbol: Side(side.low, side.high) for symbol, side in component.cell.box.items()})
        require_regular(oracle, margins, closed, component.symbols, CONTINUOUS)  # so one of them tends to 0 at an end
        require_regular(oracle, margins, component.cell, component.symbols, SMOOTH)
        require_regular(oracle, plain.metric, component.cell, component.symbols, CONTINUOUS)
        oracle.positive(plain.metric, component.cell, strict=True)
        complete_by_growth(oracle, plain, plain.domain(component.constants))
        return True

    if component.has_more_margins:
        return False
    # A symbol's sign may have simplified the margin that gave it that sign away.
    edges = list(dict.fromkeys([*component.margins, *(x for x in component.symbols if x.is_positive)]))
    if component.margins and sp.Tuple(*proposal.backward).has(sp.atan):  # no ball keeps one short of pi/2
        return oracle.either(complete=by_growth, onto=by_inverse, unknown=lambda: False)
    return oracle.either(onto=by_inverse, complete=by_growth, unknown=lambda: False)


def _numerical(component: Component, proposal: Proposal) -> Chart:
    """The model's coordinates are the user's."""
    coframe = cholesky_factor(component.metric, lambda pivot: sp.sqrt(factored(pivot)))
    frames = {"coframe": list(coframe), "frame": list(inverse_matrix(coframe))}
    identity = Proposal("numerical", proposal.base, component.symbols, component.targets, **frames)
    return _coupled(component, identity, is_onto=not component.margins)


def _coupled(component: Component, proposal: Proposal, is_onto: bool) -> Chart:
    n = len(component.symbols)
    coframe, frame = (sp.Matrix(n, n, list(entries)) for entries in (proposal.coframe, proposal.frame))
    formulas = Formulas(
        component.symbols,
        component.metric,
        tuple(proposal.forward),
        component.targets,
        tuple(proposal.backward),
        component.meanings,
    )
    return coupled_chart(component, proposal.model, formulas, coframe, frame, proposal.base, proposal.radius, is_onto)
