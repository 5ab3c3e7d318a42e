"""The stages of the compiler, in order."""

import contextlib
import dataclasses
import functools
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hadvi.compiler.budget import OutOfTime, within
from hadvi.compiler.emit.layout import Layout
from hadvi.compiler.emit.python_module import load_module, solver_module
from hadvi.compiler.equilibria import require_differentiable
from hadvi.compiler.facts import Facts
from hadvi.compiler.geometry.blocks import Geometry, Note
from hadvi.compiler.geometry.derive import NeedsFixedSize, derive_geometry
from hadvi.compiler.inspection import inspect_bifunction, inspect_problem
from hadvi.compiler.lower.model import Model, domain_text
from hadvi.compiler.lower.proved import Proved
from hadvi.compiler.lower.solver import lower_solver
from hadvi.compiler.methods.catalogue import chosen_method
from hadvi.compiler.methods.definition import Method
from hadvi.compiler.methods.options import given_options, limit_warnings
from hadvi.compiler.probe import evaluate_constant, first_definition, reported
from hadvi.compiler.sets.classify import classify
from hadvi.compiler.sets.pieces import FeasibleSet
from hadvi.compiler.translate import Translator
from hadvi.dsl.problem import MethodChoice, Problem
from hadvi.dsl.source import Source, Span, error
from hadvi.dsl.statements import Overrides, read_problem
from hadvi.dsl.terms import NumberTooLarge

if TYPE_CHECKING:
    from hadvi.compiler.verify.setting import Setting

STAGE_SECONDS = 60.0
TARGETS = ("numpy", "c")


@dataclass(frozen=True)
class Analysis:
    """Everything about a problem that does not depend on the method."""

    overrides: Overrides
    problem: Problem
    geometry: Geometry
    translator: Translator
    feasible: FeasibleSet
    warnings: tuple[Note, ...]

    def setting(self) -> "Setting":
        from hadvi.compiler.verify.setting import Setting  # most solves never wait for the verifier

        return Setting(self.translator, self.feasible)


@dataclass(frozen=True)
class Compiled:
    module: types.ModuleType
    files: Mapping[str, str]  # the text of each, by its suffix
    places: Mapping[str, Span]  # for the subjects of the module's refusals
    relies_on: frozenset[str]  # the sizes and parameters whose values a proof that it needs has used


def analyse(source: Source, overrides: Overrides) -> Analysis:
    """Text -> problem -> geometry -> set."""
    with _limited(source):
        return within(STAGE_SECONDS, functools.partial(_analyse, source, overrides))


def _analyse(source: Source, overrides: Overrides) -> Analysis:
    problem = read_problem(source, overrides)
    given_options(problem, chosen_method(problem.method))
    try:
        geometry = derive_geometry(problem, functools.partial(evaluate_constant, problem))
    except NeedsFixedSize as need:
        return _analyse(source, dataclasses.replace(overrides, fixed_sizes={**overrides.fixed_sizes, **need.sizes}))
    translator = Translator(geometry)
    feasible = classify(translator)
    warnings = (*geometry.warnings, *inspect_problem(translator, feasible))
    return Analysis(overrides, problem, geometry, translator, feasible, warnings)


def compile_solver(analysis: Analysis, choice: MethodChoice, target: str = "numpy", stem: str = "solver") -> Compiled:
    """Analysis and method -> intermediate form -> text -> a module that has passed its own checks."""
    if target not in TARGETS:
        raise error(None, f"there is no target '{target}'", f"use {' or '.join(TARGETS)}")
    with _limited(analysis.problem.source):
        compiled = within(STAGE_SECONDS, functools.partial(_compile, analysis, choice, "numpy", stem))
    with reported(compiled.places, first_definition(analysis.problem)):
        _rehearse(compiled.module)
    if target == "numpy":
        return compiled
    with _limited(analysis.problem.source):
        return within(STAGE_SECONDS, functools.partial(_compile, analysis, choice, target, stem))


def _compile(analysis: Analysis, choice: MethodChoice, target: str, stem: str) -> Compiled:
    problem, method = dataclasses.replace(analysis.problem, method=choice), chosen_method(choice)
    if not problem.goal:
        raise error(problem.factors[0].span, "there is nothing to solve", "add a line with 'field' or 'minimize'")
    if problem.bifunction:
        require_differentiable(problem)
    options = given_options(problem, method)
    needs_step = any(name not in options for name in method.required_options)
    facts = _facts(analysis, method, needs_step)
    model = Model(analysis.translator, analysis.feasible, traps=target == "numpy")
    functions = lower_solver(model, Proved(model, facts), method, options, choice.span)
    notes = (
        *analysis.warnings,
        *analysis.translator.warnings,
        *facts.warnings,
        *limit_warnings(problem, method),
        *_method_notes(analysis, method),
    )
    warnings = list(dict.fromkeys(map(str, notes)))
    advice = "; it evaluates the field outside the set, so try auto or golden_ratio, which stay inside"
    attributes: dict[str, str | list[str]] = {
        "METHOD": method.name,
        "RULE": problem.stopping.rule,
        "DOMAIN": domain_text(problem),
        "ADVICE": advice if problem.constraints and not method.stays_inside else "",
        "WARNINGS": warnings,
    }
    summary = [
        ("Method", f"{method.name}, from {method.source}."),
        ("Geometry", "; ".join(dict.fromkeys(block.chart.how for block in analysis.geometry.blocks)) + "."),
        *([("Proved on the set", "; ".join(facts.proved) + ".")] if facts.proved else []),
        *(("Warning", f"{warning}.") for warning in warnings),
    ]
    layout = Layout(problem, method, functions, model.context.program.tables, attributes, summary)
    module, files = (_numpy_target if target == "numpy" else _c_target)(layout, stem)
    needed = facts.assumed if needs_step or problem.stopping.rule == "bound" else ()
    return Compiled(module, files, model.context.checks.places, frozenset(symbol.name for symbol in needed))


def _numpy_target(layout: Layout, stem: str) -> tuple[types.ModuleType, dict[str, str]]:
    text = solver_module(layout)
    return load_module(text), {".py": text}


def _c_target(layout: Layout, stem: str) -> tuple[types.ModuleType, dict[str, str]]:
    from hadvi.compiler.emit.c_module import c_files, stored

    files = c_files(layout, stem)
    return load_module(files[".py"], stored(files, stem)), files


def _facts(analysis: Analysis, method: Method, needs_step: bool) -> Facts:
    problem = analysis.problem
    has_modulus = any(claim.name.startswith("strongly") and not claim.negated for claim in problem.claims)
    if not (has_modulus or needs_step or problem.stopping.rule == "bound"):
        return Facts()
    from hadvi.compiler.verify.payoff import usable_facts

    return usable_facts(analysis.setting(), needs_step, method.stays_inside)


def _method_notes(analysis: Analysis, method: Method) -> Iterator[Note]:
    if analysis.problem.bifunction:
        yield from inspect_bifunction(analysis.translator, analysis.feasible)
        if method.uses_prox:
            yield from analysis.translator.prox_warnings
        else:
            yield Note(f"'{method.name}' runs on the diagonal gradient of the bifunction: its gradient in y at y = x")
    if method.cuts and analysis.geometry.kind not in ("flat", "hyperbolic"):
        yield Note(
            f"'{method.name}' projects onto half-spaces, which need not be convex where the curvature varies: "
            "they are projected numerically, and the method's theorem does not cover this problem"
        )


def _rehearse(module: types.ModuleType) -> None:
    """Meet the module's checks on parameters, start and options now, where they can point into the file."""
    model = module.bind(module.Model, None)
    with np.errstate(all="raise", under="ignore"):
        model.iterate(*module.first_point(model, None), None, 0.0, 0, module.Monitor(model, False, None), False)


@contextlib.contextmanager
def _limited(source: Source) -> Iterator[None]:
    try:
        yield
    except (OutOfTime, RecursionError, MemoryError):
        message = f"the problem is too intricate to compile within {STAGE_SECONDS:.0f} s"
        raise error(source.span(), message, "use vectors and sums over a 'size' in place of long expressions") from None
    except NumberTooLarge:
        raise error(source.span(), "a power in the problem has too many digits", "use a smaller exponent") from None
