"""The names and types that the functions of one C file share."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

from hadvi.compiler.emit import c_runtime
from hadvi.compiler.emit.names import ascii_name
from hadvi.compiler.ir import operations
from hadvi.compiler.ir.nodes import (
    Assign,
    Fail,
    Function,
    Operand,
    Statement,
    Value,
    kind_of,
    rank_of,
    walk,
)

_TYPES = {"float": "double", "int": "long", "bool": "int", "text": "const char *"}
_OBJECTS = {"Krylov": "krylov", "no_projections": "recall *", "no_geodesics": "recall *"}
_OBJECTS |= dict.fromkeys(("read_sequence", "read_builtin_sequence"), "sequence")
_RENAMED = {"Krylov": "krylov_start", "no_projections": "start_recall", "no_geodesics": "start_recall"}
_WORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while asm
bool true false typeof linux unix errno stdin stdout stderr m i j status array slot model value point params options
fabs labs fmod floor isnan isinf free malloc time watch failed length_of option_point report next room chunks member
may_allocate out_of_memory failure settings polled threads entries bind y0 y1 yn j0 j1 jn gamma index start_point"""


class Unsupported(Exception):
    """The runtime has this function only for NumPy."""


def member_name(name: str) -> str:
    """A user's name as a member of a struct. Capitals could meet a macro of the library."""
    plain = ascii_name(name) or "v"
    return (
        f"{plain}_" if plain in _WORDS.split()[:43] or plain != name or (len(plain) > 2 and plain.isupper()) else plain
    )


def without_macro_name(value: Value) -> Value:
    value.name = value.name.lower() if len(value.name) > 2 and value.name[:3].isupper() else value.name
    return value


@dataclass
class Unit:
    """What the functions of one source file share."""

    functions: Sequence[Function]
    members: dict[str, str]  # the member of the parameters' or the options' struct for each name
    attributes: dict[Value, str] = field(default_factory=dict)
    slots: list[str] = field(default_factory=list)

    @functools.cached_property
    def reserved(self) -> set[str]:
        return {*_WORDS.split(), *operations.FUNCTIONS, *c_runtime.definitions(), *map(self.name, self.functions)}

    def name(self, function: Function) -> str:
        return "bind" if function is self.functions[0] else f"model_{function.name}"

    @functools.cached_property
    def _referenced(self) -> set[Function]:
        return {s.detail for f in self.functions for s in walk(f.body) if isinstance(s, Assign) and s.op == "reference"}

    def can_fail(self, function: Function) -> bool:
        called = {s.detail for f in self.functions for s in walk(f.body) if isinstance(s, Assign) and s.op == "call"}
        return function in self._referenced or function not in called or any(map(self.may_fail, walk(function.body)))

    def may_fail(self, statement: Statement) -> bool:
        if not isinstance(statement, Assign):
            return isinstance(statement, Fail)
        if statement.op == "call":
            return self.can_fail(statement.detail)
        found = c_runtime.definitions().get(runtime_name(statement))
        return bool(found and found.can_fail) or runtime_name(statement) == "option_point"


def runtime_name(statement: Assign) -> str:
    if statement.op == "external":
        return _RENAMED.get(statement.detail.__name__, str(statement.detail.__name__))
    owner = statement.args[0].source if statement.op == "invoke" and isinstance(statement.args[0], Value) else None
    made_by = getattr(owner and owner.detail, "__name__", "")
    names = {"Krylov": f"krylov_{statement.detail}", "read_sequence": "term", "read_builtin_sequence": "builtin_term"}
    return names.get(made_by, "")


def c_type(operand: Operand) -> str:
    if isinstance(operand, Value) and operand.kind == "object":
        return _OBJECTS.get(getattr(operand.source and operand.source.detail, "__name__", ""), "")
    return "array" if rank_of(operand) else _TYPES[kind_of(operand)]


def declared(kind: str, name: str) -> str:
    return f"{kind}{name}" if kind.endswith("*") else f"{kind} {name}"
