"""The derivatives of the entrywise operations. At a kink they are those of one side.

None of them fails on plain floats where the operation itself has a value: an infinite slope counts as 0 there. On
arrays it stays infinite, so they belong in a `Quiet` block.
"""

import math
from collections.abc import Callable, Sequence

from hadvi.compiler.ir.builder import current, emit
from hadvi.compiler.ir.nodes import Staged, rank_of

STEPWISE = ("floor", "sign", "float")  # these, and all tests, have no slope


def chained(op: str, place: int, args: Sequence[Staged], result: Staged, slope: Staged) -> Staged:
    """The slope of `result = op(*args)` that comes from the argument at `place`, which has `slope`."""
    if op in ("where", "max", "min", "clip"):  # a choice, so that a side that is not taken may have no value
        taken = args[0] if op == "where" else _is_first_equal(args, place, result)
        return emit("where", taken, *((0.0, slope) if op == "where" and place == 2 else (slope, 0.0)))
    return _PARTIALS[op](result, *args)[place]() * slope


def _is_first_equal(args: Sequence[Staged], place: int, result: Staged) -> Staged:
    test = emit("eq", args[place], result)
    for earlier in args[:place]:
        test = emit("and", test, emit("ne", earlier, result))
    return test


def _unless_zero(number: Staged, compute: Callable[[], Staged]) -> Staged:
    return compute() if rank_of(number) else current().branch(emit("ne", number, 0.0), compute, lambda: 0.0)


def _over(above: Staged, below: Staged) -> Staged:
    return _unless_zero(below, lambda: emit("div", above, below))


def _by_base(base: Staged, exponent: Staged) -> Staged:
    def slope() -> Staged:
        return exponent * emit("pow", base, exponent - 1.0)

    if rank_of(base) or rank_of(exponent):
        return slope()
    return current().branch(emit("or", emit("ne", base, 0.0), emit("le", 1.0, exponent)), slope, lambda: 0.0)


def _by_exponent(base: Staged, result: Staged) -> Staged:
    return _unless_zero(base, lambda: result * emit("log", emit("abs", base)))


def _root(value: Staged) -> Staged:
    return emit("sqrt", value)


def _sign(value: Staged) -> Staged:
    return emit("copysign", 1.0, value)


# From the result and the arguments: a function for each argument, as only some of them move.
_PARTIALS: dict[str, Callable[..., Sequence[Callable[[], Staged]]]] = {
    "add": lambda y, a, b: [lambda: 1.0, lambda: 1.0],
    "sub": lambda y, a, b: [lambda: 1.0, lambda: -1.0],
    "neg": lambda y, a: [lambda: -1.0],
    "mul": lambda y, a, b: [lambda: b, lambda: a],
    "div": lambda y, a, b: [lambda: emit("div", 1.0, b), lambda: -y / b],
    "mod": lambda y, a, b: [lambda: 1.0, lambda: (y - a) / b],
    "pow": lambda y, a, b: [lambda: _by_base(a, b), lambda: _by_exponent(a, y)],
    "abs": lambda y, a: [lambda: _sign(a)],
    "copysign": lambda y, a, b: [lambda: _sign(a) * _sign(b), lambda: 0.0],
    "hypot": lambda y, *sides: [lambda side=side: _over(side, y) for side in sides],
    "sqrt": lambda y, a: [lambda: _over(0.5, y)],
    "exp": lambda y, a: [lambda: y],
    "expm1": lambda y, a: [lambda: emit("exp", a)],
    "log": lambda y, a: [lambda: 1.0 / a],
    "log1p": lambda y, a: [lambda: 1.0 / (1.0 + a)],
    "sin": lambda y, a: [lambda: emit("cos", a)],
    "cos": lambda y, a: [lambda: -emit("sin", a)],
    "tan": lambda y, a: [lambda: 1.0 + y * y],
    "asin": lambda y, a: [lambda: _over(1.0, _root(1.0 - a * a))],
    "acos": lambda y, a: [lambda: _over(-1.0, _root(1.0 - a * a))],
    "atan": lambda y, a: [lambda: 1.0 / (1.0 + a * a)],
    "atan2": lambda y, a, b: [lambda: _over(b, a * a + b * b), lambda: _over(-a, a * a + b * b)],
    "sinh": lambda y, a: [lambda: emit("cosh", a)],
    "cosh": lambda y, a: [lambda: emit("sinh", a)],
    # 1 - y^2 would be zero from 19 on
    "tanh": lambda y, a: [lambda: (1.0 + emit("abs", y)) * (1.0 + emit("abs", y)) * emit("exp", -2.0 * emit("abs", a))],
    "asinh": lambda y, a: [lambda: 1.0 / emit("hypot", 1.0, a)],
    "acosh": lambda y, a: [lambda: _over(1.0, emit("sinh", y))],
    "atanh": lambda y, a: [lambda: 1.0 / ((1.0 - a) * (1.0 + a))],
    "erf": lambda y, a: [lambda: (2.0 / math.sqrt(math.pi)) * emit("exp", -(a * a))],
    "lgamma": lambda y, a: [lambda: emit("digamma", a)],
    "digamma": lambda y, a: [lambda: emit("polygamma", 1.0, a)],
    "polygamma": lambda y, order, a: [lambda: 0.0, lambda: emit("polygamma", order + 1.0, a)],
}
