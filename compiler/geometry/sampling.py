"""Floating-point values of SymPy expressions at many points. They guide the derivation, and prove nothing."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from hadvi.dsl.terms import Expr, Extremum, Term, Where
from hadvi.runtime.arclength import invert_increasing
from hadvi.runtime.arrays import Array

Samples = Mapping[Expr, Array]

_RELATIONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_FOLDS: dict[Any, Any] = {sp.Add: operator.add, sp.Mul: operator.mul, sp.And: np.logical_and, sp.Or: np.logical_or}


class Preimage(Term):
    """`Preimage(f, t, origin, low, high, value)`: the t between low and high with f = value, for an increasing f."""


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
            return _preimage(
                node.args[0], node.args[1], samples, *(np.broadcast_to(value(arg), count) for arg in node.args[2:])
            )
        args = [value(arg) for arg in node.args]
        if node.func in _FOLDS:
            return functools.reduce(_FOLDS[node.func], args)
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


def _preimage(f: Expr, t: Expr, samples: Samples, origin: Array, low: Array, high: Array, value: Array) -> Array:
    def at(expr: Expr) -> Callable[[Array], Array]:
        return lambda points: evaluate(expr, {**samples, t: points})

    try:
        return invert_increasing(at(f), at(f.diff(t)), value, origin, low, high)
    except ValueError:
        return np.full(len(value), np.nan)


def evaluate_matrix(matrix: Expr, samples: Samples) -> Array:
    return evaluate_all(matrix, samples).reshape(-1, *matrix.shape)


def mostly_small(errors: Array, scales: Array, tolerance: float) -> bool:
    """Whether errors are small at most samples; rounding spoils a few."""
    with np.errstate(all="ignore"):
        rows = np.abs(errors).reshape(len(errors), -1).max(axis=1)
        return bool(np.mean(rows <= tolerance * np.abs(scales).reshape(len(scales), -1).max(axis=1)) > 0.7)
