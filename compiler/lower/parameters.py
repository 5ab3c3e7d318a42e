"""The setup of a solver: read the sizes and parameters, and check what depends on them."""

from collections.abc import Collection

import sympy as sp

from hadvi.compiler.emit.names import ascii_name
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, external, labelled
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.expressions import Binding, Lowering
from hadvi.dsl.indices import out_of_range
from hadvi.dsl.problem import Parameter, Problem
from hadvi.dsl.source import Span, printable
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr
from hadvi.runtime import errors, inputs


class Requirements:
    """Checks made when the parameters are bound. `places` leads from a failed one back to the file."""

    def __init__(self) -> None:
        self.places: dict[str, Span] = {}
        self.unchanged: dict[Expr, Staged] = {}  # whether a size or parameter has its declared value

    def require(self, holds: Staged, span: Span, message: str, remedy: str) -> None:
        if holds is not True:
            external(errors.require, holds, printable(message), printable(remedy), self._subject(span), like=None)

    def refuse_entry(self, entry: Staged, span: Span, before: str, after: str, remedy: str) -> None:
        """The message has the number of the entry between its two parts."""
        external(errors.refuse_entry, entry, *map(printable, (before, after, remedy)), self._subject(span), like=None)

    def _subject(self, span: Span) -> str:
        subject = f"line {span.line}, column {span.column}"
        self.places[subject] = span
        return subject


def bind_parameters(problem: Problem, fixed: Collection[Expr], lowering: Lowering, checks: Requirements) -> None:
    """Add the sizes and parameters to the lowering's bindings."""
    params = Value("object", name="params", invariant=True)
    current().function.parameters = (params,)
    names = " ".join(problem.settable)
    given = external(inputs.known_names, params, "parameter", names, like=Value("object"), effect=True)
    given.name = "given"
    for size in problem.sizes:
        name, checks.places[size.symbol.name] = size.symbol.name, size.span
        if size.fixed_by:
            reason = f"line {size.fixed_by.line} needs the value {size.value}"
            external(inputs.require_fixed, given, name, size.value, reason, like=None)
        else:
            value = external(inputs.read_size, given, name, lowering.integer(size.default), like=0, effect=True)
            lowering.bindings[size.symbol] = Binding(labelled(name, value))
            checks.unchanged[size.symbol] = emit("eq", value, size.value)
    for parameter in problem.parameters:
        checks.places[parameter.symbol.name] = parameter.span
        default = _default(parameter, lowering)
        value = _read(parameter, default, given, parameter.symbol in fixed, lowering)
        checks.unchanged[parameter.symbol] = arrays.same(Vector([value]), Vector([default]))
        lowering.bindings[parameter.symbol] = Binding(labelled(parameter.symbol.name, value), parameter.shape)
    for use in problem.index_uses:
        holds = lowering.holds(sp.Or(sp.Not(use.guard), sp.And(use.index >= 1, use.index <= use.length)), use.ranges)
        checks.require(holds, use.span, *out_of_range(use))


def _default(parameter: Parameter, lowering: Lowering) -> Staged:
    default, tables = parameter.default, current().program.tables
    if isinstance(default, Tensor):
        return lowering.array(default) if default.rank else lowering.scalar(default.body)
    key = f"DATA{len(tables) + 1}_{ascii_name(parameter.symbol.name).upper()}"
    tables[key] = default
    return current().assign("table", (), [arrays.array(default.ndim)], key)[0]


def _read(parameter: Parameter, value: Staged, given: Value, fixed: bool, lowering: Lowering) -> Staged:
    name = parameter.symbol.name
    if fixed:
        external(inputs.require_fixed, given, name, value, "the metric was derived with its value", like=None)
        return value
    if parameter.shape:
        shape = [lowering.integer(length) for length in parameter.shape]
        value = external(
            inputs.read_array, given, name, value, *shape, like=arrays.array(len(shape), shape[0]), effect=True
        )
    else:
        value = external(inputs.read_scalar, given, name, value, effect=True)
    if parameter.bounds:
        external(inputs.require_within, name, value, *map(float, parameter.bounds), like=None)
    return value
