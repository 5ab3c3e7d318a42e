"""Checks on what a caller passes in."""

import binascii
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array, all_finite
from hadvi.runtime.errors import ProblemError


def is_sparse(value: Any) -> bool:
    """Whether it is one of SciPy's sparse arrays or matrices."""
    return hasattr(value, "tocoo")


def require_shape(found: tuple[int, ...], shape: tuple[int, ...], what: str, subject: str) -> None:
    if found != shape:
        remedy = "pass that shape, or set the sizes too with params={...}"
        raise ProblemError(f"{what} has the shape {found}, but {shape} is needed", remedy, subject)


def as_array(value: Any, shape: tuple[int, ...] | None, what: str, subject: str = "", finite: bool = True) -> Array:
    """A float array of this shape, which may share the caller's memory. A scalar fills it."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype == float and all_finite(value):
        return value
    if is_sparse(value):
        require_shape(value.shape, value.shape if shape is None else shape, what, subject)
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(
            f"{what} is not made of real numbers", "pass a number, a list or an array", subject
        ) from None
    if shape is not None and array.shape != shape:
        if array.ndim and (shape or array.size != 1):
            require_shape(array.shape, shape, what, subject)
        array = np.full(shape, array.item())
    if not (all_finite(array) if finite else not np.isnan(array).any()):
        raise ProblemError(f"{what} is not finite", "pass finite numbers", subject)
    return array


def as_number(value: Any, what: str, subject: str = "") -> float:
    if type(value) is float and not math.isnan(value):
        return value
    return float(as_array(value, (), what, subject, finite=False))


def as_count(value: Any, least: int, most: float, what: str, subject: str = "") -> int:
    number = value if type(value) is int else as_number(value, what, subject)
    if not least <= number <= most or number % 1:
        raise ProblemError(f"{what} cannot be {number}", f"use a whole number from {least} to {most:,}", subject)
    return int(number)


def known_names(given: Mapping[str, Any] | None, kind: str, names: str) -> Mapping[str, Any]:
    """The caller's parameters or options, if each is among `names`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ProblemError(f"the {kind}s are not a mapping", "pass a dict from names to values")
    for name in given:
        if name not in names.split():
            raise ProblemError(f"there is no {kind} {name!r}", f"the {kind}s are: {', '.join(names.split()) or 'none'}")
    return given


def read_size(given: Mapping[str, Any], name: str, default: int) -> int:
    return as_count(given.get(name, default), 1, 10**9, f"the size '{name}'", name)


def read_length(given: Mapping[str, Any], name: str, axis: int, rank: int, default: int) -> int:
    """That of an axis of the caller's array. One of another rank is left for the parameter's reader to judge."""
    value = given.get(name, 0.0)
    shape = value.shape if hasattr(value, "shape") else as_array(value, None, f"'{name}'", name, finite=False).shape
    if len(shape) != rank:
        return default
    if not 1 <= shape[axis] <= 10**9:
        remedy = "pass an array with lengths from 1 to 1,000,000,000"
        raise ProblemError(f"'{name}' cannot have a length of {shape[axis]}", remedy, name)
    return int(shape[axis])


def read_derived_size(given: Mapping[str, Any], name: str, value: int) -> int:
    if not 1 <= value <= 10**9:
        remedy = "pass data for which it is from 1 to 1,000,000,000"
        raise ProblemError(f"the size '{name}' follows the data, and cannot be {value}", remedy, name)
    if read_size(given, name, value) != value:
        raise ProblemError(
            f"the size '{name}' follows the data, which make it {value}", "replace the data instead", name
        )
    return value


def read_scalar(given: Mapping[str, Any], name: str, default: float) -> float:
    return as_number(given.get(name, default), f"'{name}'", name)


def read_array(given: Mapping[str, Any], name: str, default: Array, *shape: int) -> Array:
    return as_array(given.get(name, default), shape, f"'{name}'", name, finite=False)


def read_data(given: Mapping[str, Any], name: str, table: Array, *shape: int) -> Array:
    """The same where the default is a table, which holds no NaN and may be too large to read without need."""
    return table if name not in given and table.shape == shape else read_array(given, name, table, *shape)


def defaults_are_checked() -> bool:
    """The compiler has tested the declared data, with this function replaced."""
    return True


def require_fixed(given: Mapping[str, Any], name: str, value: Any, reason: str) -> None:
    if name in given and np.any(as_array(given[name], np.shape(value), f"'{name}'", name) != value):
        raise ProblemError(f"'{name}' is fixed in this solver, because {reason}", "compile again with --set", name)


def require_within(name: str, value: Any, low: float, high: float) -> None:
    if not np.all((low <= value) & (value <= high)):
        raise ProblemError(f"'{name}' is outside its range [{low:g}, {high:g}]", "change the value or the range", name)


def read_option(given: Mapping[str, Any], name: str, default: float, low: float, high: float, interval: str) -> float:
    """`interval` is the range as the paper gives it, with its brackets."""
    value = as_number(given[name], f"'{name}'", f"option {name}") if name in given else default
    if low < value < high or (value == low and interval[0] == "[") or (value == high and interval[-1] == "]"):
        return value
    numbers = f"{interval[0]}{low:.6g}, {high:.6g}{interval[-1]}"
    remedy = f"choose a value in {interval}" + ("" if numbers == interval else f" = {numbers}")
    raise ProblemError(f"the option '{name}' cannot be {value:.6g}", remedy, f"option {name}")


def read_sequence(
    given: Mapping[str, Any], name: str, default: Callable[[int], float], low: float, high: float, interval: str
) -> Callable[[int], float]:
    """An option that is a number or a function of k. Each term is checked when it is used."""
    source = given.get(name, default)
    if not callable(source):
        value = read_option(given, name, 0.0, low, high, interval)
        return lambda _: value

    def term(k: int) -> float:
        try:
            value = source(k)
            if type(value) is float and low < value < high:
                return value
            return read_option({name: value}, name, 0.0, low, high, interval)
        except ProblemError as error:
            raise ProblemError(f"{error.message} (at k = {k})", error.remedy, error.subject) from None
        except (ArithmeticError, ValueError) as error:
            raise ProblemError(f"'{name}' has no value at k = {k}", "k starts at 0", f"option {name}") from error

    return term


def read_builtin_sequence(
    given: Mapping[str, Any], name: str, default: Callable[[int], float], low: float, high: float, interval: str
) -> Callable[[int], float]:
    """The same for a default that is known to stay in range."""
    return read_sequence(given, name, default, low, high, interval) if name in given else default


def read_table(text: bytes, *shape: int) -> Array:
    """From the base64 of its doubles: little-endian, and row by row."""
    return np.frombuffer(binascii.a2b_base64(text), "<f8").astype(float, copy=False).reshape(shape)


# It stands for 1e-8, but differs from any tolerance that a caller writes, since only this one yields to rounding.
DEFAULT_TOL = 9.999999999991e-09


def as_limits(tol: Any, max_iter: Any) -> tuple[float, int]:
    if not 0 <= (tolerance := as_number(tol, "tol")) < math.inf:
        raise ProblemError(f"tol cannot be {tolerance}", "use a finite number that is not negative")
    return tolerance, as_count(max_iter, 0, 10**18, "max_iter")
