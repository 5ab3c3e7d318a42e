"""Numbers that the compiler needs itself, computed by the same code that it generates."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hadvi.compiler.emit.python_module import load_model
from hadvi.compiler.emit.tables import Tables
from hadvi.compiler.geometry.blocks import Geometry
from hadvi.compiler.ir.nodes import Function
from hadvi.compiler.ir.passes import finish
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.model import domain_text
from hadvi.compiler.report.refusals import first_definition, reported
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import Span
from hadvi.dsl.tensor import Tensor
from hadvi.runtime.arrays import Array
from hadvi.runtime.driver import bind, first_point

_LONGEST_DEFAULT_START = 100_000  # entries; the search for a longer one takes much memory, so it waits for a solve


def evaluate_constant(problem: Problem, value: Tensor) -> Array:
    """The entries of an array that depends on the sizes and parameters alone."""
    context = Context(Geometry(problem, (), frozenset(), ()))
    function = context.program.define("value", "The array.", lambda: context.constants.array(value), hoists=False)
    model = load_model(finish(context.program, [function]), context.program.tables, {})
    with reported(context.checks.places, first_definition(problem)), np.errstate(all="ignore"):
        return np.array(bind(lambda params: model(params).value(), None), dtype=float)


def run_checks(problem: Problem, checks: Sequence[Function], tables: Tables, places: Mapping[str, Span]) -> None:
    """Meet a solver's checks on parameters, start and options now, where they can point into the file."""
    model_class = load_model(checks, tables, {"DOMAIN": domain_text(problem)})
    with reported(places, first_definition(problem)):
        model = bind(model_class, None)
        with np.errstate(all="raise", under="ignore"):
            if any(problem.start) or math.prod(model.shape()) <= _LONGEST_DEFAULT_START:
                first_point(model, None)
            bind(model.check, None)
