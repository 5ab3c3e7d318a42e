"""Floating-point values of SymPy expressions at many points. They guide the derivation, and prove nothing."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from hadvi.compiler.geometry.curvature import derivative
from hadvi.compiler.proof.terms import BOUND, Preimage
from hadvi.dsl.special import Erf, LGamma, Polygamma
from hadvi.dsl.terms import Expr, Extremum, Where
from hadvi.runtime.arclength import invert_increasing
from hadvi.runtime.arrays import Array
from hadvi.runtime.special import erf_each, lgamma_each, polygamma_each

Samples = Mapping[Expr, Array]

_RELATIONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_FOLDS: dict[type, Callable[[Array, Array], Array]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.And: np.logical_and,
    sp.Or: np.logical_or,
}
_SPECIAL: dict[type, Callable[..., Array]] = {LGamma: lgamma_each, Polygamma: polygamma_each, Erf: erf_each}


def interval_end(place: int | Expr, side: int) -> Expr:
    """The name, among the samples, of an end of a coordinate's interval."""
    return sp.Symbol(f"end {side} of {place}#", real=True)


def evaluate(expr: Expr, samples: Samples) -> Array:
    """One value for each sample; NaN where there is no real one."""
    return evaluate_all([expr], samples)[:, 0]


def evaluate_all(exprs: Iterable[Expr], samples: Samples) -> Array:
    """A row for each sample, and a column for each expression."""

    @functools.cache
    def value(node: Expr) -> Any:
        if node in samples:
            return samples[node]
        if node.is_Atom:
            return np.float64(node) if node.is_extended_real else np.nan
        if isinstance(node, Preimage):
            f, origin, place, wanted = node.args
            ends = (interval_end(place, side) for side in (0, 1))
            return _preimage(f, samples, *(np.broadcast_to(value(arg), count) for arg in (origin, *ends, wanted)))
        args = [value(arg) for arg in node.args]
        if node.func in _FOLDS:
            return functools.reduce(_FOLDS[node.func], args)
        if node.func in _SPECIAL:
            return _SPECIAL[node.func](*args)
        if node.is_Relational:
            return _RELATIONS[node.rel_op](*args)
        if isinstance(node, Extremum):
            return (np.maximum if node.sign > 0 else np.minimum)(*args)
        if isinstance(node, Where):
            return np.where(*args)
        name = {sp.Pow: "power", sp.Not: "logical_not", sp.Abs: "abs"}.get(node.func, node.func.__name__)
        function = getattr(np, f"arc{name[1:]}" if name.startswith("a") and name != "abs" else name, None)
        return function(*args) if isinstance(function, np.ufunc) else np.nan

    count = len(next(iter(samples.values())))
    with np.errstate(all="ignore"):
        return np.stack([np.broadcast_to(value(sp.S(expr)), count) for expr in exprs], axis=1).astype(float)


def _preimage(f: Expr, samples: Samples, origin: Array, low: Array, high: Array, value: Array) -> Array:
    def at(expr: Expr) -> Callable[[Array], Array]:
        return lambda points: evaluate(expr, {**samples, BOUND: points})

    try:
        return invert_increasing(at(f), at(f.diff(BOUND)), value, origin, low, high)
    except ValueError:
        return np.full(len(value), np.nan)


def evaluate_matrix(matrix: Expr, samples: Samples) -> Array:
    return evaluate_all(matrix, samples).reshape(-1, *matrix.shape)


def mostly_small(errors: Array, scales: Array, tolerance: float) -> bool:
    """Whether errors are small at most samples; rounding spoils a few."""
    with np.errstate(all="ignore"):
        rows = np.abs(errors).reshape(len(errors), -1).max(axis=1)
        return bool(np.mean(rows <= tolerance * np.abs(scales).reshape(len(scales), -1).max(axis=1)) > 0.7)


def sampled_curvature(metric: Expr, coordinates: Sequence[Expr], samples: Samples) -> tuple[Array, Array]:
    """Sectional curvatures of several planes at each sample, and the size of the terms that cancel in them."""
    n = len(coordinates)
    first = [derivative(metric, x) for x in coordinates]
    second = {(a, b): derivative(first[a], coordinates[b]) for a in range(n) for b in range(a + 1)}
    matrices = [metric, *first, *(second[max(a, b), min(a, b)] for a in range(n) for b in range(n))]
    values = evaluate_all(itertools.chain(*matrices), samples).reshape(-1, len(matrices), n, n)
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(values).all(axis=(1, 2, 3), keepdims=True), values, np.nan)
        g, dg, ddg = values[:, 0], values[:, 1 : n + 1], values[:, n + 1 :].reshape(-1, n, n, n, n)
        scale = 1 / np.sqrt(np.einsum("sii->si", g))
        lowered = (np.einsum("simj->smij", dg) + np.einsum("sjmi->smij", dg) - dg) / 2
        unit = np.nan_to_num(g * scale[:, :, None] * scale[:, None, :])
        inverse = np.linalg.pinv(unit, hermitian=True) * scale[:, :, None] * scale[:, None, :]
        planes = [np.eye(n)[list(pair)] for pair in itertools.combinations(range(n), 2)]
        planes += list(np.random.default_rng(0).standard_normal((6 * (n > 2), 2, n)))
        curvatures, sizes = [], []
        for plane in planes:
            u, v = plane[0] * scale, plane[1] * scale
            uu, uv, vv = (np.einsum("smij,si,sj->sm", lowered, a, b) for a, b in ((u, u), (u, v), (v, v)))
            terms = [
                *(
                    w * np.einsum("sabij,sa,sb,si,sj->s", ddg, *d)
                    for w, d in ((1, (u, v, u, v)), (-0.5, (u, u, v, v)), (-0.5, (v, v, u, u)))
                ),
                np.einsum("sm,smk,sk->s", uv, inverse, uv),
                -np.einsum("sm,smk,sk->s", uu, inverse, vv),
            ]
            guu, guv, gvv = (np.einsum("sij,si,sj->s", g, a, b) for a, b in ((u, u), (u, v), (v, v)))
            area = guu * gvv - guv**2
            curvatures.append(sum(terms) / area)
            sizes.append(
                (sum(map(np.abs, terms)) + np.einsum("sm,smk,sk->s", uu + vv, inverse, uu + vv)) * guu * gvv / area**2
            )
    return np.stack(curvatures, axis=1), np.stack(sizes, axis=1)
