"""Python text for single operations: `math` on scalars, NumPy on arrays."""

import json
import math
from collections.abc import Callable, Sequence

from hadvi.compiler.emit.code import (
    AND,
    ATOM,
    BIT_AND,
    BIT_OR,
    CHOICE,
    COMPARE,
    NOT,
    OR,
    PRODUCT,
    SIGN,
    SUM,
    Code,
    call,
    infix,
)
from hadvi.compiler.ir import operations
from hadvi.compiler.ir.nodes import Assign, Function, Operand, kind_of, rank_of

_INFIX = {
    "add": ("+", SUM),
    "sub": ("-", SUM),
    "mul": ("*", PRODUCT),
    "div": ("/", PRODUCT),
    "mod": ("%", PRODUCT),
    "matmul": ("@", PRODUCT),
    "lt": ("<", COMPARE),
    "le": ("<=", COMPARE),
    "eq": ("==", COMPARE),
    "ne": ("!=", COMPARE),
}
_UFUNCS = {
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "neg": "negative",
    "pow": "power",
    "max": "maximum",
    "min": "minimum",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}


def string(text: str) -> str:
    """A double-quoted literal in ASCII."""
    return '"' + "".join(json.dumps(c)[1:-1] if c.isascii() else ascii(c)[1:-1] for c in text) + '"'


def literal(constant: Operand) -> Code:
    if isinstance(constant, str):
        return Code(string(constant))
    text = repr(constant)
    if isinstance(constant, float) and not math.isfinite(constant):
        text = text.replace("inf", "math.inf").replace("nan", "math.nan")
    return Code(text, SIGN if text.startswith("-") else ATOM)


def repeats_operands(statement: Assign) -> bool:
    return statement.op == "clip" and not statement.targets[0].rank


def conjunction(left: Code, right: Code) -> Code:
    """`a < b and b < c` becomes `a < b < c`."""
    if left.chain and right.chain and not right.before:
        for low, high in ((left.chain, right.chain), (right.chain, left.chain)):
            if low[-1] == high[0]:
                return Code(left.before + " ".join(low + high[1:]), AND, low + high[1:], left.before)
    return Code(
        f"{left.within(AND)} and {right.within(AND)}", AND, right.chain, f"{left.within(AND)} and {right.before}"
    )


def choice(condition: Code, then: Code, otherwise: Code) -> Code:
    if otherwise.text == "False":
        return conjunction(condition, then)
    if then.text == "True":
        return Code(f"{condition.within(OR)} or {otherwise.within(OR)}", OR)
    return Code(f"{then.within(OR)} if {condition.within(OR)} else {otherwise.text}", CHOICE)


def negation(condition: Code) -> Code:
    if condition.precedence == COMPARE and condition.text.count(" == ") == 1:
        return Code(condition.text.replace(" == ", " != "), COMPARE)
    return Code(f"not {condition.within(BIT_OR)}", NOT)


def expression(statement: Assign, args: Sequence[Code], out: str, callee: Callable[[Assign], str]) -> Code:
    """The right-hand side of an assignment; `out` names its buffer, if it has one."""
    op = statement.op
    if op == "clip" and (out or rank_of(statement.args[0])):  # a third of the overhead of np.clip
        return call(f"{args[0].within(ATOM)}.clip", [*args[1:], *[f"out={out}"] * bool(out)])
    if out:
        return call(_array_function(op), [*args, f"out={out}"])
    if op in ("lt", "le"):
        sign, mirrored = _INFIX[op][0], isinstance(statement.args[0], int | float)
        code = infix(sign.replace("<", ">"), COMPARE, args[::-1]) if mirrored else infix(sign, COMPARE, args)
        return code._replace(chain=(args[0].within(BIT_OR), sign, args[1].within(BIT_OR)))
    if op in _INFIX:
        return infix(*_INFIX[op], args)
    if op == "neg":
        return Code(f"-{args[0].within(ATOM)}", SIGN)
    if op in operations.ENTRYWISE:
        return on_arrays(op, args) if statement.targets[0].rank else _on_scalars(op, args)
    if op == "reference":
        return Code(callee(statement))
    if op in ("call", "external"):
        return call(callee(statement), args)
    if op == "invoke" and statement.detail == "__contains__":
        return infix("in", COMPARE, args[::-1])
    if op == "invoke":
        return call(args[0].text + (f".{statement.detail}" if statement.detail else ""), args[1:])
    assert not isinstance(statement.detail, Function)
    return _shaping(statement, args)


def _on_scalars(op: str, args: Sequence[Code]) -> Code:
    value, other = args[0].within(SUM), args[-1].within(SUM)
    match op:
        case "clip":  # the test saves two calls; a NaN survives
            low = args[1].within(SUM)
            return Code(f"{value} if {low} <= {value} <= {other} else min(max({value}, {low}), {other})", CHOICE)
        case "and":
            return conjunction(*args)
        case "or":
            return Code(f"{args[0].within(OR)} or {args[1].within(OR)}", OR)
        case "not":
            return negation(args[0])
        case "where":
            return choice(*args)
    return call(f"math.{op}" if op in (*operations.FUNCTIONS, "floor") else op, args)


def on_arrays(op: str, args: Sequence[Code]) -> Code:
    match op:
        case "and" | "or":
            return infix("&", BIT_AND, args) if op == "and" else infix("|", BIT_OR, args)
        case "not":
            return Code(f"~{args[0].within(ATOM)}", SIGN)
        case "float":
            return Code(f"{args[0].within(ATOM)}.astype(float)")
    return call(_array_function(op), args)


def _array_function(op: str) -> str:
    """NumPy has no special functions, so the runtime supplies them."""
    return f"{op}_each" if op in (*operations.SPECIAL, "erf") else f"np.{_UFUNCS.get(op, op)}"


def _shape(lengths: Sequence[Code]) -> str:
    return lengths[0].text if len(lengths) == 1 else f"({', '.join(length.text for length in lengths)})"


def _shaping(statement: Assign, args: Sequence[Code]) -> Code:
    first, detail, scalar = args[0].within(ATOM) if args else "", statement.detail, not statement.targets[0].rank
    match statement.op:
        case "dot":
            return Code(f"float({first}.dot({args[1].text}))")
        case "equal":
            return call("np.array_equal", args)
        case "reduce":
            name, axis = detail
            text = f"{first}.{name}({'' if axis is None else f'axis={axis}'})"
            return Code(f"float({text})" if scalar and name != "all" else text)
        case "range":
            return call("np.arange", [*args, "dtype=float"])
        case "full" if isinstance(statement.args[0], float) and first == "0.0":  # its pages cost nothing until written
            return call("np.zeros", [_shape(args[1:])])
        case "full":
            floating = ["dtype=float"] if kind_of(statement.args[0]) == "int" else []
            return call("np.full", [_shape(args[1:]), args[0], *floating])
        case "stack":
            rows = [a.text[9:-1] if a.text.startswith("np.array([") and a.precedence == ATOM and a.text.endswith("])")
                    else a.text for a in args]  # fmt: skip
            exact = all(kind_of(arg) == "float" or rank_of(arg) for arg in statement.args)
            return Code(f"np.array([{', '.join(rows)}]{'' if exact else ', dtype=float'})")
        case "unstack":
            return Code(f"{first}.tolist()" if len(statement.targets) > 1 else f"{first}.item()")
        case "concatenate":
            return Code(f"np.concatenate({_shape(args)}{f', axis={detail}' if detail else ''})")
        case "length":
            return call("len", args)
        case "table":
            return Code(detail)
        case "transpose":
            return Code(f"{first}.T" if len(detail) == 2 else f"{first}.transpose{detail}")
        case "expand":
            return Code(f"{first}[{', '.join(':' if present else 'None' for present in detail)}]")
        case "reshape":
            return call(f"{first}.reshape", args[1:])
        case "subscript":
            rest = iter(arg.text for arg in args[1:])
            keys = [":" if form == "all" else next(rest) if form == "item" else f"{next(rest)}:{next(rest)}"
                    for form in detail]  # fmt: skip
            return call(f"{first}.item", keys) if scalar else Code(f"{first}[{', '.join(keys)}]")
    raise AssertionError(f"no Python for '{statement.op}'")
