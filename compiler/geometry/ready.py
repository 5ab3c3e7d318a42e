"""Charts that hold for any dimension: the ready manifolds, and their scaled forms."""

import sympy as sp

from hadvi.compiler.geometry.blocks import Chart, U, V, X
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor, dot, matmul, named, transpose
from hadvi.dsl.terms import Delta, Expr


def _arrays(n: Expr) -> tuple[Tensor, Tensor, Tensor]:
    return named(X, (n,)), named(U, (n,)), named(V, (n,))


def _time(s: Tensor) -> Expr:
    return sp.sqrt(1 + dot(s, s))


def hyperboloid(n: Expr) -> Chart:
    x, ambient, (_, u, v) = named(X, (n + 1,)), named(V, (n + 1,)), _arrays(n)
    s, t = x.segment(0, n), x.at(n + 1)
    return Chart(
        "hyperboloid",
        forward=s,
        backward=tensor.concatenate([u, Tensor(_time(u))]),
        push=Tensor(ambient.body - s.body * ambient.at(n + 1) / (1 + t), (n,)),
        pull=tensor.concatenate([Tensor(v.body + s.body * dot(s, v) / (1 + t), (n,)), Tensor(dot(s, v))]),
        base=Tensor(Delta(AXES[0], n + 1), (n + 1,)),
        how="the hyperboloid, with the time coordinate computed from the others",
    )


def ball(n: Expr, size: Expr = sp.S.One, radius: Expr = sp.S.One) -> Chart:
    """The metric `(2*radius*size/(size^2 - |x|^2))^2`."""
    x, u, v = _arrays(n)
    stretch = 2 * size / (size**2 - dot(x, x))
    return Chart(
        "hyperboloid",
        forward=x.map(lambda body: stretch * body),
        backward=u.map(lambda body: size * body / (1 + _time(u))),
        push=v.map(lambda body: radius * stretch * body),
        pull=v.map(lambda body: body / (radius * stretch)),
        base=Tensor(sp.S.Zero, (n,)),
        how="a Poincaré ball, mapped to the hyperboloid by stereographic projection",
        radius=radius,
    )


def half_space(n: Expr, radius: Expr = sp.S.One) -> Chart:
    """The metric `(radius/x[n])^2`."""
    x, u, v = _arrays(n)
    return Chart(
        "half_space",
        forward=x,
        backward=u,
        push=v.map(lambda body: radius * body / x.at(n)),
        pull=v.map(lambda body: body * x.at(n) / radius),
        base=Tensor(Delta(AXES[0], n), (n,)),
        how="the upper half-space",
        radius=radius,
    )


def spd(n: Expr) -> Chart:
    shape = (n, n)
    x, u, v = (named(symbol, shape) for symbol in (X, U, V))
    factor = tensor.apply("cholesky", shape, x)

    def congruence(outer: Tensor, inner: Tensor) -> Tensor:
        return tensor.apply("sym", shape, matmul(matmul(outer, inner), transpose(outer)))

    return Chart(
        "spd",
        forward=factor,
        backward=tensor.apply("sym", shape, matmul(u, transpose(u))),
        push=congruence(tensor.apply("inv", shape, factor), v),
        pull=congruence(factor, v),
        base=Tensor(Delta(*AXES[:2]), shape),
        how="positive definite matrices with the affine-invariant metric, kept as Cholesky factors",
    )


def constant(metric: Tensor) -> Chart:
    x, u, v = _arrays(metric.shape[0])
    root = transpose(tensor.apply("cholesky", metric.shape, metric))
    inverse = tensor.apply("inv", metric.shape, root)
    return Chart(
        "flat",
        forward=matmul(root, x),
        backward=matmul(inverse, u),
        push=matmul(root, v),
        pull=matmul(inverse, v),
        base=Tensor(sp.S.Zero, x.shape),
        how="a constant metric, flattened by its Cholesky factor",
    )
