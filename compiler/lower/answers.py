"""What a solver reports by name: the parts of the point, the outputs and the multipliers."""

import functools
import math
from collections.abc import Callable, Sequence

import sympy as sp

from hadvi.compiler.analysis.conditions import conditions_of
from hadvi.compiler.emit.names import ascii_name
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, labelled, outline
from hadvi.compiler.ir.entrywise import require_finite
from hadvi.compiler.ir.nodes import Function, Staged, Value
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.grid import at_least_zero
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.multipliers import multipliers
from hadvi.dsl.faults import all_faults
from hadvi.dsl.problem import Output
from hadvi.dsl.tensor import Shape, Tensor
from hadvi.dsl.terms import Expr


def answer_functions(model: Model) -> list[Function]:
    """Nothing in them is hoisted, so a failure there cannot reach the solve."""
    problem, program, functions = model.problem, model.context.program, []
    shapes = [shape for _, shape in problem.named]
    if any(shapes) and len(shapes) > 1:  # a lone array has the shape of the point
        doc = "The lengths of each part, output and multiplier, in that order."
        functions.append(program.define("lengths", doc, functools.partial(_lengths, model, shapes), False))
        functions[-1].spread = True
    if problem.outputs or problem.labels:
        doc = "The entries of the outputs, then of the multipliers, at a point. What has no value there is NaN."
        functions.append(program.define("answers", doc, functools.partial(_answers, model), False, u=model.like))
    return functions


def _lengths(model: Model, shapes: Sequence[Shape]) -> tuple[Staged, ...]:
    return tuple(_length(model, length) for shape in shapes for length in shape)


def _answers(model: Model, u: Vector) -> Value:
    problem, found = model.problem, list[Value]()
    for output in problem.outputs:
        work = functools.partial(_outlined_output, model, output, u)
        found.append(labelled(output.name, _or_nan(work, _count(model, output.shape))))
    if problem.labels:
        count = model.context.constants.integer(sp.Add(*(sp.Mul(*label.shape) for label in problem.labels)))
        found.append(labelled("multipliers", _or_nan(functools.partial(multipliers, model, u), count)))
    return arrays.joined(found, 0)


def _or_nan(work: Callable[[], Value], count: Staged) -> Value:
    """The flat array that `work` gives, or NaN throughout unless it is finite."""

    def checked() -> Value:
        result = work()
        require_finite(Vector([result]), "undefined")
        return result

    return current().recovering(checked, lambda: arrays.full([count], math.nan))


def _count(model: Model, shape: Shape) -> Staged:
    return functools.reduce(functools.partial(emit, "mul"), (_length(model, length) for length in shape), 1)


def _length(model: Model, length: Expr) -> Staged:
    """A slice or a loop may be empty at other sizes."""
    return at_least_zero(model.context.constants, length)


def _outlined_output(model: Model, output: Output, u: Vector) -> Value:
    name = f"output{model.problem.outputs.index(output) + 1}_{ascii_name(output.name)}"
    doc = f"The entries of the output on line {output.span.line}."
    return outline(name, doc, functools.partial(_output, model, output), False, u=u)


def _output(model: Model, output: Output, u: Vector) -> Value:
    here, value = model.context.at(u), model.constant(output.value)
    entries: Value = here.array(value) if value.rank else arrays.stack([here.scalar(value.body)])
    conditions = conditions_of(model.problem, all_faults(output.value))
    faults = model.constant(Tensor(sp.Add(*(condition.count for condition in conditions))))
    model.conditions.require(here, conditions_of(model.problem, faults.body))
    return arrays.reshaped(entries, [_count(model, value.shape)]) if value.rank > 1 else entries
