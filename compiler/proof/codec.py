"""Expressions as JSON values. Reading one only ever builds these kinds of node, and only real numbers."""

import re
from collections.abc import Iterable, Iterator

import sympy as sp

from hadvi.compiler.proof.failures import Rejected, Undefined
from hadvi.compiler.proof.ranges import constant_range
from hadvi.compiler.proof.terms import AcoshSquared, Preimage
from hadvi.dsl.signs import sign_of_constant
from hadvi.dsl.source import Json
from hadvi.dsl.special import MAX_ORDER, Erf, LGamma, Polygamma
from hadvi.dsl.terms import Expr, Larger, Smaller, Where, power, symbols_in

_FUNCTIONS = "exp log Abs sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh"
_NUMBER = re.compile(r"-?[0-9]{1,2000}(/[1-9][0-9]{0,2000})?")
_CONSTANTS = {"pi": sp.pi, "e": sp.E}
_INFINITIES = {"inf": sp.oo, "-inf": -sp.oo}

# Each head with its node, and a pattern for its arguments: v is a value, and t a test.
_VALUES = {
    **{name: (getattr(sp, name), "v") for name in _FUNCTIONS.split()},
    "+": (sp.Add, "v+"),
    "*": (sp.Mul, "v+"),
    "^": (sp.Pow, "vv"),
    "if": (Where, "tvv"),
    "max": (Larger, "vv"),
    "min": (Smaller, "vv"),
    "acosh^2": (AcoshSquared, "vv"),
    "lgamma": (LGamma, "v"),
    "polygamma": (Polygamma, "vv"),
    "erf": (Erf, "v"),
    "atan2": (sp.atan2, "vv"),
    "preimage": (Preimage, "v{4}"),
}
_TESTS = {
    **{name: (getattr(sp, name), "vv") for name in ("Lt", "Le", "Gt", "Ge", "Eq", "Ne")},
    "And": (sp.And, "t+"),
    "Or": (sp.Or, "t+"),
    "Not": (sp.Not, "t"),
}
_HEADS = _VALUES | _TESTS
_NAMES = {node: name for name, (node, _) in _HEADS.items()}
_HIGHEST_ORDER = 20  # of a derivative of acosh^2 or of a file's polygamma; each step of a proof adds one


def encode(expr: Expr) -> Json:
    if expr.is_Rational:
        return str(expr)
    if expr.is_Symbol:
        return ["name", expr.name]
    if expr.func in _NAMES:
        return [_NAMES[expr.func], *map(encode, expr.args)]
    for name, constant in (_CONSTANTS | _INFINITIES).items():
        if expr == constant:
            return name
    raise Rejected(f"{expr.func.__name__} cannot be part of a certificate")


def decode(data: Json, symbols: Iterable[Expr] = (), beside: Expr = sp.S.Zero) -> Expr:
    """A finite value. A node that rests on a promise about its argument needs an argument that `beside` gives it."""
    return _read(data, "v", symbols, beside)


def decode_test(data: Json, symbols: Iterable[Expr], beside: Expr) -> Expr:
    return _read(data, "t", symbols, beside)


def decode_end(data: Json, symbols: Iterable[Expr] = ()) -> Expr:
    """A value, or an infinity."""
    return _INFINITIES[data] if isinstance(data, str) and data in _INFINITIES else decode(data, symbols)


def _kind(item: Json) -> str:
    return "t" if isinstance(item, list) and item and isinstance(item[0], str) and item[0] in _TESTS else "v"


def _distances(expr: Expr) -> Iterator[Expr]:
    """The cosh of each one that is evaluated wherever `expr` is. In a branch not taken it may be no distance."""
    if expr.has(AcoshSquared):
        yield from [expr.args[1]] if isinstance(expr, AcoshSquared) else []
        for arg in expr.args[:1] if isinstance(expr, Where) else expr.args:
            yield from _distances(arg)


def _read(data: Json, kind: str, symbols: Iterable[Expr], beside: Expr) -> Expr:
    names = {symbol.name: symbol for symbol in (*symbols, *symbols_in(beside))}
    distances = list(_distances(beside))

    def build(item: Json) -> Expr:
        match item:
            case str() if item in _CONSTANTS:
                return _CONSTANTS[item]
            case str() if _NUMBER.fullmatch(item):
                return sp.Rational(*map(int, item.split("/")))
            case ["name", str(name)] if name in names:
                return names[name]
            case [str(head), *args] if head in _HEADS and re.fullmatch(_HEADS[head][1], "".join(map(_kind, args))):
                return node_of(head, list(map(build, args)))
        raise Rejected("an expression is malformed")

    def node_of(head: str, args: list[Expr]) -> Expr:
        if head == "acosh^2":
            is_known = any(sp.cancel(args[1] - distance) == 0 for distance in distances)
            if not (is_known and args[0].is_Integer and 0 <= args[0] <= _HIGHEST_ORDER):
                raise Rejected("an expression has a distance that the problem has not")
        if head == "polygamma" and not (args[0].is_Integer and 0 <= args[0] <= MAX_ORDER + _HIGHEST_ORDER):
            raise Rejected("the order of a polygamma is out of range")
        node = (power if head == "^" else _HEADS[head][0])(*args)
        if head in _VALUES:
            _require_real(node)
        return node

    if _kind(data) != kind:
        raise Rejected("an expression is malformed")
    return build(data)


def _require_real(node: Expr) -> None:
    """Of each number as it is made, before SymPy can square away the root of a negative one."""
    for part in (node, *node.args):
        if isinstance(part, sp.Expr) and not part.is_Rational and not part.free_symbols:
            try:
                found = constant_range(part)
            except Undefined:
                raise Rejected("a number is not real") from None
            if not (found.low.is_finite() and found.high.is_finite()):
                raise Rejected("a number is not finite")
            if not found.avoids_zero or sign_of_constant(part) != (1 if found.low >= 0 else -1):
                raise Rejected("a number is too near 0 to be sure of its sign")
