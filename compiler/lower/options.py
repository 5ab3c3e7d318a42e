"""A method's options: from the file, from the defaults, or from the caller at solve time."""

import functools
from collections.abc import Mapping

import sympy as sp

from hadvi.compiler.geometry.blocks import Geometry
from hadvi.compiler.ir.builder import current, emit, external, invoke, labelled, reference
from hadvi.compiler.ir.nodes import Staged, Value
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.grid import Binding
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.proved import Proved
from hadvi.compiler.methods.definition import Method, Option
from hadvi.dsl.expressions import Evaluator
from hadvi.dsl.points import split_point
from hadvi.dsl.problem import ITERATION, Located
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import Source, Span, error
from hadvi.dsl.syntax import parse_expression
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr, Larger
from hadvi.runtime import driver, errors, inputs

_KAPPA = sp.Symbol("kappa#", positive=True)


def _symbol(option: Option) -> Expr:
    return sp.Symbol(f"{option.name}#", real=True)


@functools.cache
def _parsed(text: str, method: Method) -> Expr:
    names = {option.name: Tensor(_symbol(option)) for option in method.options}
    names |= {"k": Tensor(ITERATION), "kappa": Tensor(_KAPPA)}
    return Evaluator(Lengths(), ()).scalar(parse_expression(Source("option", text)), names)


def curvature_bound(geometry: Geometry) -> Expr:
    """The κ with curvature at least -κ."""
    bounds = []
    for block in (each.single for each in geometry.blocks):
        chart = block.chart
        if block.dimension != 1 and not block.flat:
            known = {"spd": sp.S.Half, "numerical": sp.Float(-chart.curvature_floor)}
            bounds.append(known.get(chart.model, 1 / chart.radius**2))
    return functools.reduce(Larger, bounds) if bounds else sp.S.Zero


def read_options(
    model: Model,
    proved: Proved,
    method: Method,
    in_file: Mapping[str, Located],
    span: Span | None,
    options: Value,
    start: Vector,
) -> dict[str, Staged]:
    """Emit the code that reads each option; give the arguments of the method's function."""
    context, kappa = model.context, curvature_bound(model.context.geometry)
    lowering = context.constants.extended({})
    names = " ".join(option.name for option in method.options)
    given = labelled("given", external(inputs.known_names, options, "option", names, like=Value("object"), effect=True))

    def parsed(text: str) -> Expr:
        return _parsed(text, method).xreplace({_KAPPA: kappa}).xreplace({sp.zoo: sp.oo})

    values: dict[str, Staged] = {}
    for option in method.options:
        located = in_file.get(option.name)
        if place := (located.span if located else span):
            context.checks.places[f"option {option.name}"] = place
        if option.kind == "point":
            values[option.name] = _read_point(model, option.name, given, located, start)
            continue
        if located or option.default:
            default = model.constant(located.value).body if located else parsed(str(option.default))
        else:
            default = _proved_step(proved, method, option, given, span)
        checks = (*(lowering.scalar(parsed(end)) for end in option.interval[1:-1].split(", ")), option.interval)
        if option.kind == "number":
            value = external(inputs.read_option, given, option.name, lowering.scalar(default), *checks, effect=True)
            values[option.name], lowering.bindings[_symbol(option)] = labelled(option.name, value), Binding(value)
            continue
        term = current().program.define(
            f"default_{option.name}",
            f"Term k of the option '{option.name}'.",
            lambda k, default=default: context.constants.extended({ITERATION: Binding(k)}).scalar(default),
            k=0,
        )
        reader = inputs.read_sequence if located else inputs.read_builtin_sequence
        terms = external(reader, given, option.name, reference(term), *checks, like=Value("object"), effect=True)
        values[option.name] = functools.partial(invoke, labelled(option.name, terms), "")
        if located:  # a bad first term is refused before the run
            invoke(terms, "", 0, like=None)
    return values


def _proved_step(proved: Proved, method: Method, option: Option, given: Value, span: Span | None) -> Expr:
    remedy = f"write: method {method.name}({option.name} = 0.1), below 1/L for a field with Lipschitz constant L"
    if proved.facts.lipschitz is None:
        raise error(
            span, f"'{method.name}' needs the option '{option.name}', as no Lipschitz constant was proved", remedy
        )
    if proved.covered is not True:
        holds = emit("or", proved.covered, invoke(given, "__contains__", option.name, like=True))
        message = "the proof behind the default step does not cover these sizes and parameters"
        external(errors.require, holds, message, f"pass the option '{option.name}'", f"option {option.name}", like=None)
    return proved.step


def _read_point(model: Model, name: str, given: Value, located: Located | None, start: Vector) -> Vector:
    def default() -> Vector:
        if located is None:
            return start
        lengths, problem = Lengths(), model.context.problem
        lengths.values = {size.symbol: size.value for size in problem.sizes}
        parts = split_point(located.value, problem.factors, lengths, located.span, f"the {name}", binding=False)
        return model.given_point([Located(part, located.span) for part in parts], name)

    def from_caller() -> Vector:
        point: Vector = external(driver.option_point, reference(None), given, name, like=start)
        return point

    return labelled(name, current().branch(invoke(given, "__contains__", name, like=True), from_caller, default))
