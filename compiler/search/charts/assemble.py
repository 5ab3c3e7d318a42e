"""From a metric in ordinary SymPy to a `Chart`."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from hadvi.compiler.geometry.blocks import Chart, Formulas, U, V, X
from hadvi.compiler.geometry.curvature import christoffel
from hadvi.compiler.search.charts.flat import flatten, looks_flat
from hadvi.compiler.search.charts.hyperbolic import looks_hyperbolic, unbend
from hadvi.compiler.search.charts.inverses import antiderivative, cholesky, invert, root
from hadvi.compiler.search.charts.isometry import Isometry, model_symbols
from hadvi.compiler.search.charts.region import Region
from hadvi.compiler.search.sampling import Preimage, sampled_curvature
from hadvi.compiler.symbolic.algebra import inverse_matrix
from hadvi.compiler.symbolic.budget import attempt
from hadvi.compiler.symbolic.calculus import ARGUMENT, NODES
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor, named
from hadvi.dsl.terms import Entry, Expr

CLOSED_FORM_SECONDS = 10.0


def separable_chart(metric: Expr, region: Region, length: Expr, constants: Mapping[Expr, Expr]) -> Chart:
    """The same metric on each of `length` coordinates. Arc length makes it flat."""
    (x,), (u,), shape = region.coordinates, model_symbols(1), (length,)

    def general(expr: Expr, array: Expr = X) -> Tensor:
        return Tensor(expr.xreplace({x: named(array, shape).body, u: named(U, shape).body, **constants}), shape)

    speed, origin, (low, high) = (
        root(metric, region),
        general(region.base[0]),
        map(general, region.intervals[0]),
    )
    integral = antiderivative(speed, x, region)
    inverse = None if integral is None else invert(integral, x, u, region.mapped([u], [integral]).samples)

    def forward(array: Expr) -> Tensor:
        if integral is not None:
            return general(integral, array)
        return tensor.apply("arc_length", shape, general(speed, NODES), origin, named(array, shape))

    by_newton = (forward(ARGUMENT), general(speed, ARGUMENT), origin, low, high, named(U, shape))
    method = "quadrature" if integral is None else "integration"
    return Chart(
        "flat",
        forward=forward(X),
        backward=tensor.apply("inverse", shape, *by_newton) if inverse is None else general(inverse),
        push=general(speed * named(V, shape).body),
        pull=general(named(V, shape).body / speed),
        base=origin,
        how=f"it is separable: arc length by {method}" + (", inverted by Newton's method" if inverse is None else ""),
        interval=(low, high),
        closed_form=inverse is not None,
        formulas=Formulas(
            (x,),
            sp.ImmutableMatrix([metric]),
            (sp.Integral(speed, (x, region.base[0], x)) if integral is None else integral,),
            (u,),
            () if inverse is None else (inverse,),
            constants,
        ),
    )


def coupled_chart(metric: Expr, region: Region, constants: Mapping[Expr, Expr]) -> Chart:
    x = region.coordinates
    closed = attempt(CLOSED_FORM_SECONDS, lambda: _closed_form(metric, region))
    floor = 0.0
    if closed is None:
        targets = model_symbols(len(x))
        found = Isometry("numerical", x, targets, targets, "no closed form was found, so geodesics are integrated")
        coframe = cholesky(metric, region)
        frame = inverse_matrix(coframe)
        christoffel(metric, x)  # computed here, within the derivation's time limit
        floor = float(np.nanmin(sampled_curvature(metric, x, region.near)[0], initial=0.0))
    else:
        found, coframe, frame = closed
    names = {
        symbol: Entry(array, sp.Integer(i))
        for array, symbols in ((X, x), (U, found.targets))
        for i, symbol in enumerate(symbols, 1)
    }
    v = sp.Matrix(named(V, (sp.Integer(len(x)),)).entries())

    def general(entries: Sequence[Expr]) -> Tensor:
        written = (sp.S(entry).replace(Preimage, _newton_inverse) for entry in entries)
        return tensor.vector(entry.xreplace({**names, **constants}) for entry in written)

    by_newton = sp.Tuple(*found.backward).has(Preimage)

    return Chart(
        found.model,
        forward=general(found.forward),
        backward=general(found.backward),
        push=general(coframe * v),
        pull=general(frame * v),
        base=general(region.base),
        how=found.how + (", inverted by Newton's method" if by_newton else ""),
        radius=found.radius.xreplace(constants),
        closed_form=closed is not None and not by_newton,
        curvature_floor=floor,
        formulas=Formulas(x, metric, tuple(found.forward), tuple(found.targets), tuple(found.backward), constants),
    )


def _newton_inverse(f: Expr, t: Expr, *rest: Expr) -> Expr:
    shape = (sp.S.One,)
    functions = (body.xreplace({t: Entry(ARGUMENT, AXES[0])}) for body in (f, f.diff(t)))
    return tensor.apply("inverse", shape, *(Tensor(body, shape) for body in (*functions, *rest))).at(1)


def _closed_form(metric: Expr, region: Region) -> tuple[Isometry, Expr, Expr] | None:
    search = flatten if looks_flat(metric, region) else unbend if looks_hyperbolic(metric, region) else None
    for candidate in search(metric, region) if search else ():
        if candidate.is_proved(metric, region):
            return candidate, *candidate.frames(region.coordinates)
    return None
