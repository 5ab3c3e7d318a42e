"""Expressions as JSON values. Reading one only ever builds these kinds of node."""

import re
from collections.abc import Iterable

import sympy as sp

from hadvi.compiler.proof.failures import Rejected
from hadvi.compiler.proof.terms import AcoshSquared
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Delta, Expr, Larger, Smaller, Where, power, symbols_in

_FUNCTIONS = (
    "exp",
    "log",
    "Abs",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
    "asinh",
    "acosh",
    "atanh",
)
_HEADS = {
    **{name: getattr(sp, name) for name in (*_FUNCTIONS, "And", "Or", "Not", "Lt", "Le", "Gt", "Ge", "Eq", "Ne")},
    "+": sp.Add,
    "*": sp.Mul,
    "^": sp.Pow,
    "if": Where,
    "max": Larger,
    "min": Smaller,
    "delta": Delta,
    "acosh^2": AcoshSquared,
}
_NAMES = {head: name for name, head in _HEADS.items()}
_CONSTANTS = {"pi": sp.pi, "e": sp.E, "inf": sp.oo, "-inf": -sp.oo}


def encode(expr: Expr) -> Json:
    if expr.is_Rational:
        return str(expr)
    if expr.is_Symbol:
        return ["name", expr.name]
    if expr.func in _NAMES:
        return [_NAMES[expr.func], *map(encode, expr.args)]
    for name, constant in _CONSTANTS.items():
        if expr == constant:
            return name
    raise Rejected(f"{expr.func.__name__} cannot be part of a certificate")


def decode(data: Json, symbols: Iterable[Expr] = (), beside: Expr = sp.S.Zero) -> Expr:
    """A node that rests on a promise about its argument is accepted only with an argument that `beside` gives it."""
    names = {symbol.name: symbol for symbol in (*symbols, *symbols_in(beside))}

    def build(item: Json) -> Expr:
        match item:
            case str() if item in _CONSTANTS:
                return _CONSTANTS[item]
            case str() if re.fullmatch(r"-?[0-9]{1,2000}(/[1-9][0-9]{0,2000})?", item):
                return sp.Rational(*map(int, item.split("/")))
            case ["name", str(name)] if name in names:
                return names[name]
            case [str(head), *args] if head in _HEADS and args:
                return (power if head == "^" else _HEADS[head])(*map(build, args))
        raise Rejected("an expression is malformed")

    expr = build(data)
    allowed = [node.args[1] for node in beside.atoms(AcoshSquared)]
    if any(not any(sp.cancel(node.args[1] - c) == 0 for c in allowed) for node in expr.atoms(AcoshSquared)):
        raise Rejected("an expression has a distance that the problem has not")
    return expr
