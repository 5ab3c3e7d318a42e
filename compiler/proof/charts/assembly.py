"""From checked formulas in ordinary SymPy to a `Chart` in index notation."""

from collections.abc import Iterable, Sequence

import sympy as sp

from hadvi.compiler.geometry.blocks import Chart, Formulas, U, V, X
from hadvi.compiler.proof.charts.components import Component
from hadvi.compiler.proof.terms import BOUND, Preimage
from hadvi.compiler.symbolic.calculus import ARGUMENT, NODES, partial_derivative
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor, named
from hadvi.dsl.terms import Entry, Expr, Matrix


def separable_chart(
    component: Component,
    origin: Expr,
    speed: Expr,
    length: Expr | None,
    inverse: Expr | None,
    is_onto: bool,
    limits: Sequence[Expr],
) -> Chart:
    """Without a formula, the arc length is found by quadrature, and its inverse by Newton's method."""
    (x,), (u,), shape = component.symbols, component.targets, (component.copies,)

    def general(expr: Expr, array: Expr = X) -> Tensor:
        names = {x: named(array, shape).body, u: named(U, shape).body, **component.meanings}
        return Tensor(expr.xreplace(names), shape)

    def forward(array: Expr) -> Tensor:
        if length is not None:
            return general(length, array)
        return tensor.apply("arc_length", shape, general(speed, NODES), general(origin), named(array, shape))

    low, high = map(general, component.intervals[0])
    by_newton = (forward(ARGUMENT), general(speed, ARGUMENT), general(origin), low, high, named(U, shape))
    method = "quadrature" if length is None else "integration"
    return Chart(
        "flat",
        forward=forward(X),
        backward=tensor.apply("inverse", shape, *by_newton) if inverse is None else general(inverse),
        push=general(speed * named(V, shape).body),
        pull=general(named(V, shape).body / speed),
        base=general(origin),
        how=f"it is separable: arc length by {method}" + (", inverted by Newton's method" if inverse is None else ""),
        interval=(low, high),
        limits=tuple(map(general, limits)),
        closed_form=inverse is not None,
        is_onto=is_onto,
        formulas=Formulas(
            (x,),
            component.metric,
            (sp.Integral(speed, (x, origin, x)) if length is None else length,),
            (u,),
            () if inverse is None else (inverse,),
            component.meanings,
        ),
    )


def coupled_chart(
    component: Component,
    model: str,
    formulas: Formulas,
    coframe: Matrix,
    frame: Matrix,
    base: Sequence[Expr],
    radius: Expr,
    is_onto: bool,
) -> Chart:
    names = {
        symbol: Entry(array, sp.Integer(i))
        for array, symbols in ((X, component.symbols), (U, component.targets))
        for i, symbol in enumerate(symbols, 1)
    }
    v = sp.Matrix(named(V, (sp.Integer(len(base)),)).entries())

    def newton_inverse(f: Expr, origin: Expr, place: Expr, value: Expr) -> Expr:
        shape = (sp.S.One,)
        functions = (body.xreplace({BOUND: Entry(ARGUMENT, AXES[0])}) for body in (f, partial_derivative(f, BOUND)))
        arguments = (*functions, origin, *component.intervals[int(place)], value)
        return tensor.apply("inverse", shape, *(Tensor(body, shape) for body in arguments)).at(1)

    def general(entries: Iterable[Expr]) -> Tensor:
        written = (sp.S(entry).replace(Preimage, newton_inverse) for entry in entries)
        return tensor.vector(entry.xreplace({**names, **component.meanings}) for entry in written)

    by_newton = sp.Tuple(*formulas.backward).has(Preimage)
    return Chart(
        model,
        forward=general(formulas.forward),
        backward=general(formulas.backward),
        push=general(coframe * v),
        pull=general(frame * v),
        base=general(base),
        how=", inverted by Newton's method" if by_newton else "",
        radius=radius.xreplace(component.meanings),
        closed_form=model != "numerical" and not by_newton,
        is_onto=is_onto,
        formulas=formulas,
    )
