"""Numbers that the compiler needs itself, computed by the same code that it generates."""

import contextlib
import types
from collections.abc import Iterator, Mapping

import numpy as np

from hadvi.compiler.emit.python_module import load_model
from hadvi.compiler.geometry.blocks import Geometry
from hadvi.compiler.ir.passes import finish
from hadvi.compiler.lower.context import Context
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import Span, error
from hadvi.dsl.tensor import Tensor
from hadvi.runtime.arrays import Array
from hadvi.runtime.driver import bind


@contextlib.contextmanager
def reported(places: Mapping[str, Span], otherwise: Span | None = None) -> Iterator[None]:
    """Turn a generated module's refusal into an error at the place that it concerns."""
    try:
        yield
    except ValueError as refusal:
        if type(refusal).__name__ != "ProblemError":  # each module has its own copy of the class
            raise
        message, remedy, subject = refusal.args
        raise error(places.get(subject, otherwise if subject else None), message, remedy) from None
    except MemoryError:
        raise error(otherwise, "the problem needs more memory than there is", "use smaller sizes") from None


def first_definition(problem: Problem) -> Span:
    """Where to point when no statement in particular is to blame."""
    places = [*(p.span for p in problem.parameters), *(part.span for part in problem.field), problem.factors[0].span]
    return places[0]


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
