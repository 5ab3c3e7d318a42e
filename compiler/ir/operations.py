"""The entrywise operations: what each computes on constants, and the identities that remove it."""

import math
import operator
from collections.abc import Callable

from hadvi.compiler.ir.nodes import Operand, Staged, Value, rank_of
from hadvi.runtime import special

FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "pow", "hypot", "copysign", "isfinite"),
)
SPECIAL = ("lgamma", "digamma", "polygamma")  # these are the runtime's; polygamma takes its order first
COMPARISONS = ("lt", "le", "eq", "ne")
ENTRYWISE: dict[str, Callable[..., Staged]] = {
    **{name: getattr(math, name) for name in FUNCTIONS},
    **{name: getattr(special, name) for name in SPECIAL},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "mod", *COMPARISONS)},
    "div": operator.truediv,
    "max": max,
    "min": min,
    "clip": lambda value, low, high: min(max(value, low), high),
    "and": lambda a, b: a and b,
    "or": lambda a, b: a or b,
    "not": operator.not_,
    "where": lambda condition, a, b: a if condition else b,
    "floor": lambda value: float(math.floor(value)),
    "float": float,
}
BOOLEAN = (*COMPARISONS, "and", "or", "not", "isfinite")
CLOSED_ON_INTEGERS = ("add", "sub", "mul", "neg", "abs", "mod", "max", "min", "clip")
COMMUTATIVE = ("add", "mul", "eq", "ne")
# Safe to compute early, whatever branch they stand in.
TOTAL = (*CLOSED_ON_INTEGERS, *BOOLEAN, "float", "hypot", "where", "stack", "full", "range", "transpose", "expand")


def _is(operand: Operand, number: float) -> bool:
    return not isinstance(operand, Value) and operand == number


def _negated(operand: Operand) -> Operand:
    """The `a` of `-a`, or None."""
    if isinstance(operand, Value) and operand.source and operand.source.op == "neg":
        inner = operand.source.args[0]
        return None if isinstance(inner, Value) and inner.volatile else inner
    return None


def simplified(op: str, args: tuple[Operand, ...], emit: Callable[..., Operand]) -> Operand:
    """The result without this operation, or None. Signs move outward, where a sum absorbs them."""
    a, b = args[0], args[-1]
    minus_a, minus_b = _negated(a), _negated(b)
    if op == "neg":
        return minus_a
    if op == "abs" and minus_a is not None:
        return emit("abs", minus_a)
    if op == "abs" and isinstance(a, Value) and a.source and a.source.op in ("abs", "sqrt", "hypot", "exp"):
        return a
    if op in ("add", "sub"):
        opposite = "sub" if op == "add" else "add"
        if _is(b, 0) or _is(a, 0):
            return a if _is(b, 0) else b if op == "add" else emit("neg", b)
        if minus_b is not None or (isinstance(b, int | float) and b < 0):
            return emit(opposite, a, emit("neg", b))
        if op == "add" and minus_a is not None:
            return emit("sub", b, minus_a)
        if rank_of(a) and isinstance(b, Value) and b.source and b.source.op == "mul":
            for scale, other in (b.source.args, b.source.args[::-1]):
                if other is a and not rank_of(scale) and not any(getattr(v, "volatile", False) for v in (a, scale)):
                    return emit("mul", emit(op, 1.0, scale), a)  # one pass over the array in place of two
    if op in ("mul", "div"):
        if _is(b, 1) or _is(b, -1):
            return a if _is(b, 1) else emit("neg", a)
        if op == "mul" and isinstance(b, Value) and (_is(a, 1) or _is(a, -1)):
            return emit("mul", b, a)
        if (_is(a, 0) or (op == "mul" and _is(b, 0))) and not rank_of(a) + rank_of(b):
            return 0.0
        if minus_a is not None or minus_b is not None:
            return emit("neg", emit(op, minus_a, b) if minus_a is not None else emit(op, a, minus_b))
    if op == "not" and isinstance(a, Value) and a.source and a.source.op in ("eq", "ne"):
        return emit("ne" if a.source.op == "eq" else "eq", *a.source.args)
    if op in ("and", "or"):
        for known, other in ((a, b), (b, a)):
            if isinstance(known, bool):
                return other if known == (op == "and") else known
    if op == "clip":
        if _is(args[1], -math.inf) or _is(b, math.inf):
            return emit("min", a, b) if _is(args[1], -math.inf) else emit("max", a, args[1])
    elif op in ("min", "max") and _is(b, math.inf if op == "min" else -math.inf):
        return a
    if op == "polygamma" and _is(a, 0):
        return emit("digamma", b)
    if op == "where" and isinstance(a, bool):
        return args[1] if a else b
    return None


def unsigned(operand: Staged, *also: str) -> tuple[Staged, int]:
    if isinstance(operand, Value) and operand.source and operand.source.op in ("neg", *also):
        return operand.source.args[0], -1
    return operand, 1
