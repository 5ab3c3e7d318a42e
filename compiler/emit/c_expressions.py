"""C text for operations on scalars."""

import math
from collections.abc import Sequence

from hadvi.compiler.emit.code import AND, ATOM, CHOICE, COMPARE, OR, PRODUCT, SIGN, SUM, Code, call, infix
from hadvi.compiler.ir.nodes import Assign, Operand, kind_of

_INFIX = {
    "add": ("+", SUM),
    "sub": ("-", SUM),
    "mul": ("*", PRODUCT),
    "div": ("/", PRODUCT),
    "lt": ("<", COMPARE),
    "le": ("<=", COMPARE),
    "eq": ("==", COMPARE),
    "ne": ("!=", COMPARE),
}
_ON_FLOATS = {"abs": "fabs", "max": "larger", "min": "smaller", "mod": "fmod", "lgamma": "log_gamma"}


def string(text: str) -> str:
    """In ASCII, without trigraphs."""
    plain = (chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}" for byte in text.encode())
    return f'"{"".join(plain)}"'


def comment(text: str) -> str:
    """Users' text, made safe inside a comment."""
    safe = text.encode("ascii", "backslashreplace").decode().replace("??", "? ?")
    return safe.replace("*/", "* /").replace("/*", "/ *").replace("\\\n", "\\.\n")


def literal(constant: Operand) -> Code:
    if isinstance(constant, str):
        return Code(string(constant))
    text = str(int(constant)) if isinstance(constant, bool) else repr(constant)
    if isinstance(constant, float) and not math.isfinite(constant):
        text = text.replace("inf", "INFINITY").replace("nan", "NAN")
    return Code(text, SIGN if text.startswith("-") else ATOM)


def negation(condition: Code) -> Code:
    return Code(f"!{condition.within(ATOM)}", SIGN)


def choice(condition: Code, then: Code, otherwise: Code) -> Code:
    return Code(f"{condition.within(OR)} ? {then.within(OR)} : {otherwise.text}", CHOICE)


def _truth(condition: Code) -> str:
    """An array holds its truth values as doubles."""
    stored = condition.precedence == ATOM and condition.text.endswith("[i]")
    return f"({condition.text} != 0)" if stored else condition.within(ATOM)


def entrywise(statement: Assign, args: Sequence[Code], in_loop: bool = False) -> Code:
    op, whole = statement.op, all(kind_of(arg) == "int" for arg in statement.args)
    if whole and op in ("max", "min", "clip"):
        limits = {"max": [*args, Code("LONG_MAX")], "min": [args[0], Code("LONG_MIN"), args[-1]], "clip": args}
        return call("clip_index", limits[op])
    if whole and op in ("div", "mod", "abs"):
        forms = {
            "div": infix("/", PRODUCT, [Code(f"(double){args[0].within(ATOM)}"), args[-1]]),
            "abs": call("labs", args),
        }
        return forms.get(op) or infix("%", PRODUCT, args)
    if op in _INFIX:
        return infix(*_INFIX[op], args)
    match op:
        case "neg":
            return Code(f"-{args[0].within(ATOM)}", SIGN)
        case "not":
            return negation(args[0])
        case "and" | "or":  # in a loop, a branch would keep it from being vectorised
            if in_loop:
                left, right = (_truth(arg) for arg in args)
                return Code(f"({left} {'&' if op == 'and' else '|'} {right})")
            if op == "and":
                return Code(f"{args[0].within(AND)} && {args[1].within(COMPARE)}", AND)
            return Code(f"{args[0].within(COMPARE)} || {args[1].within(COMPARE)}", OR)
        case "where":
            return choice(*args)
        case "float":
            return Code(f"(double){args[0].within(ATOM)}", SIGN)
        case "hypot":
            return call("length_of", [str(len(args)), f"(const double[]){{{', '.join(arg.text for arg in args)}}}"])
    return call(_ON_FLOATS.get(op, op), args)
