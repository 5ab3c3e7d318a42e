"""Large constant matrices, as NumPy arrays of FLINT's rationals, or of Arb's balls where a number is irrational."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from flint import arb, arb_mat, fmpq, fmpq_mat

from hadvi.compiler.proof.failures import Undefined
from hadvi.compiler.proof.ranges import constant_range
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Delta, Entry, Expr, Extremum, Select, Total, Where, depends, instantiate
from hadvi.runtime.arrays import Array

Exact: TypeAlias = Any  # a rational or a ball of FLINT's, or a NumPy array of them

_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_FOLDS: dict[type, Callable[[Array, Array], Array]] = {
    sp.Add: np.add,
    sp.Mul: np.multiply,
    sp.And: np.logical_and,
    sp.Or: np.logical_or,
}
_LONGEST_CHARPOLY = 200


def number(value: Expr) -> Exact:
    return fmpq(value.p, value.q) if value.is_Rational else constant_range(value).ball()


def exact_matrix(setting: Setting, entry: Expr, shape: tuple[int, int], axes: tuple[Expr, ...] = AXES[:2]) -> Array:
    """The entries of a constant expression in two indices from 1."""
    counting = [np.array([fmpq(i + 1) for i in range(n)], object) for n in shape]
    grids = {axes[0]: counting[0][:, None], axes[1]: counting[1][None, :]}
    return np.broadcast_to(_Evaluator(setting, grids, shape)(entry), shape)


def product(a: Array, b: Array) -> Array:
    kind = fmpq_mat if _is_rational(a) and _is_rational(b) else arb_mat
    return np.array((kind(a.tolist()) * kind(b.tolist())).tolist(), object)


def _is_rational(values: Exact) -> bool:
    return not any(isinstance(value, arb) for value in np.ravel(values))


class _Evaluator:
    def __init__(self, setting: Setting, grids: Mapping[Expr, Array], shape: tuple[int, int]) -> None:
        self.setting, self.grids, self.shape = setting, grids, shape

    def __call__(self, expr: Expr) -> Exact:
        if expr in self.grids:
            return self.grids[expr]
        if not depends(expr, self.grids):
            value = self.setting.constants(expr)
            return bool(value) if value in (sp.true, sp.false) else np.array(number(value), object)
        if expr.func in _FOLDS:
            return functools.reduce(_FOLDS[expr.func], map(self, expr.args))
        if isinstance(expr, Total):
            return self._total(expr)
        if isinstance(expr, Entry):
            return self._entry(expr)
        args = [self(arg) for arg in expr.args]
        if isinstance(expr, Where):
            return np.where(*args)
        if isinstance(expr, Select):
            return functools.reduce(lambda a, b: np.where(args[0] == b[0], b[1], a), enumerate(args[1:], 1), args[1])
        if isinstance(expr, sp.Not):
            return np.logical_not(args[0])
        if expr.is_Pow and expr.exp.is_Integer:  # a condition may hide a division by zero
            return np.where((args[0] == 0) & bool(expr.exp < 0), np.array(arb("nan"), object), args[0]) ** int(expr.exp)
        if not all(map(_is_rational, args)):
            raise Undefined(expr)
        if expr.is_Relational or isinstance(expr, Delta):
            holds = np.asarray(_RELATIONS[getattr(expr, "rel_op", "==")](*args), bool)
            return holds if expr.is_Relational else np.where(holds, number(sp.S.One), number(sp.S.Zero))
        if isinstance(expr, Extremum | sp.Abs):
            return np.abs(args[0]) if isinstance(expr, sp.Abs) else (np.maximum if expr.sign > 0 else np.minimum)(*args)
        once = functools.cache(lambda *values: number(expr.func(*(sp.Rational(int(v.p), int(v.q)) for v in values))))
        return np.frompyfunc(once, len(args), 1)(*args)

    def _entry(self, entry: Entry) -> Exact:
        parameter = next((p for p in self.setting.problem.parameters if p.symbol == entry.args[0]), None)
        if parameter is None or parameter.bounds:
            raise Undefined(entry)
        if isinstance(parameter.default, Tensor):
            return self(parameter.default.at(*entry.args[1:]))
        places = [
            np.clip(np.frompyfunc(int, 1, 1)(self(i)), 1, n)
            for i, n in zip(entry.args[1:], parameter.default.shape, strict=True)
        ]
        places = [np.asarray(place, int) - 1 for place in places]
        if parameter.digits or not isinstance(parameter.default, np.ndarray):
            return np.frompyfunc(lambda *place: number(parameter.exact_entry(*place)), len(places), 1)(*places)
        shortest = functools.cache(lambda value: number(sp.Rational(repr(float(value)))))
        return np.frompyfunc(shortest, 1, 1)(parameter.default[tuple(places)])

    def _total(self, node: Total) -> Exact:
        """As a matrix product, which it must be."""
        (body, index), (row, column) = node.opened(), self.grids
        first, last = (self.setting.constants(end) for end in node.args[2:])
        factors = sp.Mul.make_args(instantiate(body, {index: index + first - 1}))
        if not (first.is_Integer and last.is_Integer and first <= last) or any(
            depends(f, [row]) and depends(f, [column]) for f in factors
        ):
            raise Undefined(node)
        left, right = (sp.Mul(*(f for f in factors if depends(f, [column]) == side)) for side in (False, True))
        count = int(last - first + 1)
        return product(
            exact_matrix(self.setting, left, (self.shape[0], count), (row, index)),
            exact_matrix(self.setting, right, (count, self.shape[1]), (index, column)),
        )


def is_semidefinite(matrix: Array) -> bool:
    """Of a symmetric matrix: by dominance, perhaps after taking away a square, or by its characteristic polynomial."""
    if _is_dominant(matrix):
        return True
    floats = matrix.astype(float)
    values = np.linalg.eigvalsh(floats)
    if values[0] > 1e-11 * values[-1]:
        root, scale = np.linalg.cholesky(floats - values[0] / 2 * np.eye(len(floats))), 2.0**50 / np.sqrt(values[-1])
        rounded = np.frompyfunc(lambda value: fmpq(round(value * scale)), 1, 1)(root)
        return _is_dominant(matrix - product(rounded, rounded.T) / fmpq(*scale.as_integer_ratio()) ** 2)
    if values[0] < -1e-11 * abs(values[-1]) or not _is_rational(matrix):
        return False
    rational = fmpq_mat(matrix.tolist())
    if rational.nrows() > _LONGEST_CHARPOLY:  # semidefinite just if a largest regular principal part is definite
        reduced, rank = rational.rref()
        pivots = [next(j for j, entry in enumerate(row) if entry != 0) for row in reduced.tolist()[:rank]]
        return rank < len(matrix) and is_semidefinite(matrix[np.ix_(pivots, pivots)])
    return all(coefficient >= 0 for coefficient in (-rational).charpoly().coeffs())


def _is_dominant(matrix: Array) -> bool:
    off_diagonal = np.where(np.eye(len(matrix), dtype=bool), number(sp.S.Zero), np.abs(matrix))
    return all(entry >= rest for entry, rest in zip(np.diagonal(matrix), off_diagonal.sum(axis=1), strict=True))
