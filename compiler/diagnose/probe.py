"""Numbers that the compiler needs itself, computed by the same code that it generates."""

import types

import numpy as np

from hadvi.compiler.emit.python_module import load_model
from hadvi.compiler.geometry.blocks import Geometry
from hadvi.compiler.ir.passes import finish
from hadvi.compiler.lower.context import Context
from hadvi.compiler.report.refusals import first_definition, reported
from hadvi.dsl.problem import Problem
from hadvi.dsl.tensor import Tensor
from hadvi.runtime.arrays import Array
from hadvi.runtime.driver import bind


def evaluate_constant(problem: Problem, value: Tensor) -> Array:
    """The entries of an array that depends on the sizes and parameters alone."""
    context = Context(Geometry(problem, (), frozenset(), ()))
    function = context.program.define("value", "The array.", lambda: context.constants.array(value), hoists=False)
    model = load_model(finish(context.program, [function]), context.program.tables, {})
    with reported(context.checks.places, first_definition(problem)), np.errstate(all="ignore"):
        return np.array(bind(lambda params: model(params).value(), None), dtype=float)


def run_checks(module: types.ModuleType) -> None:
    """Meet the module's checks on parameters, start and options now, where they can point into the file."""
    model = module.bind(module.Model, None)
    with np.errstate(all="raise", under="ignore"):
        model.iterate(*module.first_point(model, None), None, 0.0, 0, module.Monitor(model, False, None), False)
