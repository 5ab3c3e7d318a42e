"""The setup of a solver: read the sizes and parameters, and check what depends on them."""

import dataclasses
import functools
from collections.abc import Collection, Sequence

import sympy as sp

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, external, invoke, labelled
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.accounts import at_first_failure, literal
from hadvi.compiler.lower.expressions import Lowering
from hadvi.compiler.lower.grid import Binding
from hadvi.compiler.lower.tables import table
from hadvi.compiler.lower.triplets import Triplets
from hadvi.dsl.faults import Loop
from hadvi.dsl.indices import out_of_range
from hadvi.dsl.problem import IndexUse, Parameter, Problem, Size
from hadvi.dsl.source import Span, printable
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr, symbols_in
from hadvi.runtime import errors, inputs, sparse_inputs

_WHY_FIXED = "the metric was derived with its value"


class Requirements:
    """Checks made when the parameters are bound. `places` leads from a failed one back to the file."""

    def __init__(self) -> None:
        self.places: dict[str, Span] = {}
        self.unchanged: dict[Expr, Staged] = {}  # whether a size or parameter has its declared value
        self.given: Value | None = None  # the caller's sizes and parameters

    def are_met_already(self, problem: Problem, subject: Expr) -> Staged:
        """Whether the caller has changed nothing that it depends on, so that the compiler's own checks still hold."""
        assert self.given is not None
        names = [name for name in problem.settable if name in _sources(problem, subject)]
        changes = (invoke(self.given, "__contains__", name, like=True) for name in names)
        is_changed = functools.reduce(functools.partial(emit, "or"), changes, False)
        return emit("and", external(inputs.defaults_are_checked, like=True), emit("not", is_changed))

    def require(self, holds: Staged, span: Span, message: str, remedy: str) -> None:
        if holds is not True:
            external(errors.require, holds, printable(message), printable(remedy), self._subject(span), like=None)

    def refuse(self, span: Span, text: str, numbers: Sequence[Staged], remedy: str) -> None:
        """`text` is a format for the numbers."""
        external(errors.refuse_with, text, printable(remedy), self._subject(span), *numbers, like=None)

    def _subject(self, span: Span) -> str:
        subject = f"line {span.line}, column {span.column}"
        self.places[subject] = span
        return subject


def _sources(problem: Problem, subject: Expr) -> set[str]:
    """The names of the sizes and parameters in it, and of those that their defaults and shapes follow."""
    parameters = {parameter.symbol.name: parameter for parameter in problem.parameters}
    follows = {
        size.symbol: parameters[size.measures[0]].symbol if size.measures else size.default for size in problem.sizes
    }
    for each in problem.parameters:
        follows[each.symbol] = sp.Tuple(*each.shape, each.default.body if isinstance(each.default, Tensor) else 0)
    found, pending = set[Expr](), [subject]
    while pending:
        new = (symbols_in(sp.S(pending.pop())) & follows.keys()) - found
        found |= new
        pending += [follows[symbol] for symbol in new]
    return {symbol.name for symbol in found}


def bind_parameters(problem: Problem, fixed: Collection[Expr], lowering: Lowering, checks: Requirements) -> None:
    """Add the sizes and parameters to the lowering's bindings."""
    params = Value("object", name="params", invariant=True)
    current().function.parameters = (params,)
    names = " ".join(problem.settable)
    given = external(inputs.known_names, params, "parameter", names, like=Value("object"), effect=True)
    given.name, checks.given = "given", given
    for size in problem.sizes:
        _bind_size(size, problem, given, lowering, checks)
    for parameter in problem.parameters:
        checks.places[parameter.symbol.name] = parameter.span
        bind = _bind_sparse if isinstance(parameter.default, SparseMatrix) else _bind_dense
        checks.unchanged[parameter.symbol] = bind(parameter, given, parameter.symbol in fixed, lowering)
    _require_lengths(problem, lowering, checks)
    for use in problem.index_uses:
        current().branch(_fits(use, lowering), lambda: None, functools.partial(_refuse_index, use, lowering, checks))


def _refuse_index(use: IndexUse, lowering: Lowering, checks: Requirements) -> None:
    def count(loops: tuple[Loop, ...]) -> Expr:
        return dataclasses.replace(use, ranges=loops).misfits

    message, remedy = out_of_range(use)
    numbers = at_first_failure(lowering, use.ranges, count, [use.index])
    checks.refuse(use.span, f"{literal(message)}: it can be %.10g", numbers, remedy)


def _fits(use: IndexUse, lowering: Lowering) -> Staged:
    def holds(use: IndexUse) -> Staged:
        return emit("eq", lowering.scalar(use.misfits), 0.0)

    return (
        holds(use) if use.loosened == use else current().branch(holds(use.loosened), lambda: True, lambda: holds(use))
    )


def _require_lengths(problem: Problem, lowering: Lowering, checks: Requirements) -> None:
    """One like n - 2 is checked at the declared sizes alone when the file is read."""
    least = [(length - 1, problem.factors[part.factor].span) for part in problem.parts for length in part.shape]
    least += [(length, relation.span) for relation in problem.constraints for length in relation.excess.shape]
    for margin, span in (pair for pair in least if not pair[0].is_nonnegative):
        holds = emit("le", 0, lowering.integer(margin))
        checks.require(holds, span, "a length here is too small at these sizes", "use larger sizes, or longer data")


def _bind_size(size: Size, problem: Problem, given: Value, lowering: Lowering, checks: Requirements) -> None:
    name, checks.places[size.symbol.name] = size.symbol.name, size.span
    if size.fixed_by:
        if size.is_derived:
            external(inputs.read_derived_size, given, name, size.value, like=0, effect=True)
        elif not size.measures:  # a hidden size is checked with the shape of its parameter
            reason = f"line {size.fixed_by.line} needs the value {size.value}"
            external(inputs.require_fixed, given, name, size.value, reason, like=None)
        lowering.bindings[size.symbol] = Binding(size.value)
        return
    if size.measures:
        owner, axis = size.measures
        rank = next(len(parameter.shape) for parameter in problem.parameters if parameter.symbol.name == owner)
        value = external(inputs.read_length, given, owner, axis, rank, size.value, like=0, effect=True)
        name = f"{owner}_length{axis + 1 if rank > 1 else ''}"
    else:
        reader = inputs.read_derived_size if size.is_derived else inputs.read_size
        value = external(reader, given, name, lowering.integer(size.default), like=0, effect=True)
    lowering.bindings[size.symbol] = Binding(labelled(name, value))
    checks.unchanged[size.symbol] = emit("eq", value, size.value)


def _bind_sparse(parameter: Parameter, given: Value, is_fixed: bool, lowering: Lowering) -> Staged:
    """Gives whether it has its declared value."""
    name, matrix = parameter.symbol.name, parameter.default
    assert isinstance(matrix, SparseMatrix)
    data = {"rows": matrix.rows + 1.0, "columns": matrix.columns + 1.0, "values": matrix.values}
    defaults = [table(f"{name}_{part}", entries) for part, entries in data.items()]
    height, width = map(lowering.integer, parameter.shape)
    like = (arrays.array(), arrays.array(), arrays.array(), 0)
    *vectors, count = external(
        sparse_inputs.read_sparse, given, name, *defaults, *matrix.shape, height, width, like=like, effect=True
    )
    for part, vector in zip(data, vectors, strict=True):
        labelled(f"{name}_{part}", vector).length = labelled(f"{name}_count", count)
    triplets, is_unchanged = Triplets(*vectors), arrays.same(Vector(vectors), Vector(defaults))
    if is_fixed:
        message = f"'{name}' is fixed in this solver, because {_WHY_FIXED}"
        external(errors.require, is_unchanged, message, "compile again with --set", name, like=None)
    if parameter.bounds:
        low, high = map(float, parameter.bounds)
        external(inputs.require_within, name, triplets.values, low, high, like=None)
        if not low <= 0.0 <= high:
            has_zeros = emit("lt", count, emit("mul", height, width))
            external(inputs.require_within, name, emit("where", has_zeros, 0.0, low), low, high, like=None)
    lowering.bindings[parameter.symbol] = Binding(triplets, parameter.shape)
    return is_unchanged


def _bind_dense(parameter: Parameter, given: Value, is_fixed: bool, lowering: Lowering) -> Staged:
    """Gives whether it has its declared value."""
    name, declared = parameter.symbol.name, parameter.default
    assert not isinstance(declared, SparseMatrix)
    if isinstance(declared, Tensor):
        default = lowering.array(declared) if declared.rank else lowering.scalar(declared.body)
    else:
        default = table(name, declared)
    value = _read(parameter, default, given, is_fixed, lowering)
    is_unchanged = arrays.same(Vector([value]), Vector([default]))
    lowering.bindings[parameter.symbol] = Binding(labelled(name, value), parameter.shape)
    return is_unchanged


def _read(parameter: Parameter, value: Staged, given: Value, fixed: bool, lowering: Lowering) -> Staged:
    name = parameter.symbol.name
    if fixed:
        external(inputs.require_fixed, given, name, value, _WHY_FIXED, like=None)
        return value
    if parameter.shape:
        shape = [lowering.integer(length) for length in parameter.shape]
        reader = inputs.read_array if isinstance(parameter.default, Tensor) else inputs.read_data
        value = external(reader, given, name, value, *shape, like=arrays.array(len(shape), shape[0]), effect=True)
    else:
        value = external(inputs.read_scalar, given, name, value, effect=True)
    if parameter.bounds:
        external(inputs.require_within, name, value, *map(float, parameter.bounds), like=None)
    return value
