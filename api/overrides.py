"""A caller's values in place of the file's: numbers, arrays, or expressions as text."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from hadvi.dsl.problem import Problem
from hadvi.dsl.source import error, from_text
from hadvi.dsl.sparse import SparseMatrix, from_scipy
from hadvi.dsl.statements import Overrides
from hadvi.dsl.syntax import Node, parse_expression
from hadvi.dsl.tensor import Tensor
from hadvi.runtime.arrays import Array
from hadvi.runtime.inputs import is_sparse

Values = Mapping[str, Any] | None


def overridden(
    base: Overrides, params: Values = None, method: str | None = None, options: Values = None, start: Any = None
) -> Overrides:
    if method is not None and not isinstance(method, str):
        raise error(None, "the method must be given by name", 'write: method="tseng"')
    same_method = method is None or method.lower() == (base.method or method).lower()
    values = {name: _parameter(value, name) for name, value in checked(params, "params").items()}
    chosen = {name: _expression(value, name) for name, value in checked(options, "options").items()}
    return dataclasses.replace(
        base,
        values={**base.values, **values},
        method=method or base.method,
        options={**(base.options if same_method else {}), **chosen},
        start=base.start if start is None else _expression(start, "start"),
    )


def with_data_of(problem: Problem, overrides: Overrides) -> Overrides:
    """For reading the text again without reading its data files again."""
    loaded = {p.symbol.name: p.default for p in problem.parameters if not isinstance(p.default, Tensor)}
    return dataclasses.replace(overrides, values={**overrides.values, **loaded})


def checked(values: Values, what: str) -> Mapping[str, Any]:
    if values is not None and not (isinstance(values, Mapping) and all(isinstance(name, str) for name in values)):
        raise error(None, f"'{what}' is not a mapping from names to values", f'write: {what}={{"a": 3}}')
    return values or {}


def shape_of(value: Any) -> tuple[int, ...]:
    """Empty for ragged lists, which a solver refuses."""
    try:
        return tuple(np.shape(value))
    except ValueError:
        return ()


def _parameter(value: Any, name: str) -> Node | Array | SparseMatrix:
    if isinstance(value, str):
        return _expression(value, name)
    if not is_sparse(value):
        return _numbers(value, name)
    if value.ndim != 2 or 0 in value.shape:
        return _numbers(value.toarray(), name)
    try:
        return from_scipy(value)
    except ValueError as reason:
        raise error(None, f"'{name}' cannot be used: {reason}", "give a matrix of finite real numbers") from None


def _numbers(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" and array.size > 0 and array.ndim <= 3:
            array = array.astype(float, order="C")  # the one copy, which the caller cannot change
            array.flags.writeable = False
            if np.isfinite(array).all():
                return array
    except (TypeError, ValueError, OverflowError):
        pass
    remedy = 'give a number, an array, or an expression as text, such as "1/(k + 2)"'
    raise error(None, f"'{name}' is not made of finite real numbers", remedy)


def _expression(value: Any, name: str) -> Node:
    text = value if isinstance(value, str) else repr(_numbers(value, name).tolist())
    return parse_expression(from_text(text, f"<{name}>"))


def given_limits(tol: float | None, max_iter: int | None) -> dict[str, float]:
    """Those that replace the solver's own."""
    return {name: value for name, value in (("tol", tol), ("max_iter", max_iter)) if value is not None}
