"""The names and types that the functions of one C file share."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

from hadvi.compiler.emit import c_runtime
from hadvi.compiler.emit.c_names import RESERVED, local_name
from hadvi.compiler.emit.names import Namer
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
    written,
)

_TYPES = {"float": "double", "int": "long", "bool": "int", "text": "const char *", "system": "struct linear_system *"}
_OBJECTS = {"no_projections": "recall *", "no_geodesics": "recall *"}
_OBJECTS |= dict.fromkeys(("read_sequence", "read_builtin_sequence"), "sequence")
_RENAMED = {"SparseMap": "sparse_map"}
_RENAMED |= {"no_projections": "start_recall", "no_geodesics": "start_recall"}
_RENAMED |= {"System": "system_start", "PointSystem": "system_start", "LinearSystem": "system_start_plain"}
_OBJECTS |= {"Pairs": "struct pair_memory *", "Cloud": "struct cloud_memory *"}
_RENAMED |= {"Pairs": "start_pairs", "Cloud": "start_cloud", "read_data": "read_array"}


@dataclass
class Unit:
    """What the functions of one source file share."""

    functions: Sequence[Function]
    members: dict[str, str]  # the member of the parameters' or the options' struct for each name
    tables: Sequence[str]  # the names of the constant arrays
    attributes: dict[Value, str] = field(default_factory=dict)
    slots: list[str] = field(default_factory=list)
    most_sums: int = 1  # of one pass

    def namer(self) -> Namer:
        """For one scope of variables."""
        return Namer(self._reserved, local_name)

    @functools.cached_property
    def _reserved(self) -> set[str]:
        functions = (*operations.FUNCTIONS, *c_runtime.definitions(), *map(self.name, self.functions))
        return {*RESERVED, *functions, *self.tables}

    def name(self, function: Function) -> str:
        return "bind" if function is self.functions[0] else f"model_{function.name}"

    @functools.cached_property
    def _referenced(self) -> set[Function]:
        return {s.detail for f in self.functions for s in walk(f.body) if isinstance(s, Assign) and s.op == "reference"}

    @functools.cached_property
    def has_linear_system(self) -> bool:
        return any(
            kind_of(value) == "system" for statement in walk(self.functions[0].body) for value in written(statement)
        )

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
    if statement.op == "invoke" and kind_of(statement.args[0]) == "system":
        return f"system_{statement.detail}"
    owner = statement.args[0].source if statement.op == "invoke" and isinstance(statement.args[0], Value) else None
    made_by = getattr(owner and owner.detail, "__name__", "")
    names = {"read_sequence": "term", "read_builtin_sequence": "builtin_term"}
    return names.get(made_by, "")


def c_type(operand: Operand) -> str:
    if isinstance(operand, Value) and operand.kind == "object":
        return _OBJECTS.get(getattr(operand.source and operand.source.detail, "__name__", ""), "")
    return "array" if rank_of(operand) else _TYPES[kind_of(operand)]


def declared(kind: str, name: str) -> str:
    return f"{kind}{name}" if kind.endswith("*") else f"{kind} {name}"
