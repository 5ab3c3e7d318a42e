"""The stages of the compiler, in order."""

import contextlib
import dataclasses
import functools
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hadvi.compiler.analysis.classify import classify, where_defined
from hadvi.compiler.analysis.facts import Facts
from hadvi.compiler.analysis.pieces import FeasibleSet
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.diagnose.bifunctions import require_differentiable
from hadvi.compiler.diagnose.inspection import inspect_problem
from hadvi.compiler.diagnose.methods import limit_warnings, method_notes
from hadvi.compiler.diagnose.probe import evaluate_constant, first_definition, reported, run_checks
from hadvi.compiler.emit.layout import Layout
from hadvi.compiler.emit.python_module import load_module, solver_module
from hadvi.compiler.geometry.blocks import Geometry
from hadvi.compiler.lower.model import Model, domain_text
from hadvi.compiler.lower.proved import Proved
from hadvi.compiler.lower.solver import lower_solver
from hadvi.compiler.methods.catalogue import chosen_method
from hadvi.compiler.methods.definition import Method
from hadvi.compiler.methods.options import given_options
from hadvi.compiler.search.charts.derive import NeedsFixedSize, derive_geometry
from hadvi.compiler.symbolic.budget import OutOfTime, within
from hadvi.dsl.problem import MethodChoice, Problem
from hadvi.dsl.source import Json, Note, Source, Span, error
from hadvi.dsl.statements import Overrides, read_problem
from hadvi.dsl.terms import NumberTooLarge

if TYPE_CHECKING:
    from hadvi.compiler.proof.setting import Setting
    from hadvi.compiler.report.verdicts import Verification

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
    exact: tuple[Translator, FeasibleSet]
    warnings: tuple[Note, ...]

    def setting(self) -> "Setting":
        from hadvi.compiler.proof.setting import Setting

        return Setting(*self.exact)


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
    exact = Translator(geometry)
    simplified = classify(exact)
    translator = Translator(dataclasses.replace(geometry, problem=problem.as_written or problem))
    feasible = where_defined(translator, simplified)
    warnings = (*geometry.warnings, *inspect_problem(translator, feasible))
    return Analysis(overrides, problem, geometry, translator, feasible, (exact, simplified), warnings)


def verify(analysis: Analysis, seconds: float) -> "Verification":
    """Analysis -> verdicts, and the certificate of their evidence."""
    from hadvi.compiler.proof.certificates import certificate_of
    from hadvi.compiler.report.verdicts import presented
    from hadvi.compiler.search.claims.verify import verify

    outcomes, summary = verify(analysis.setting(), seconds)
    return presented(outcomes, certificate_of(analysis.problem, [each.record for each in outcomes]), summary)


def check(analysis: Analysis, certificate: Json) -> "Verification":
    """Analysis and certificate -> verdicts."""
    from hadvi.compiler.proof.failures import Rejected
    from hadvi.compiler.proof.replay import replay
    from hadvi.compiler.report.verdicts import presented

    try:
        return presented(replay(analysis.setting(), certificate), certificate)
    except Rejected as reason:
        raise error(None, f"the certificate is rejected: {reason}", "make a new one with --certificate") from None


def compile_solver(analysis: Analysis, choice: MethodChoice, target: str = "numpy", stem: str = "solver") -> Compiled:
    """Analysis and method -> intermediate form -> text -> a module that has passed its own checks."""
    if target not in TARGETS:
        raise error(None, f"there is no target '{target}'", f"use {' or '.join(TARGETS)}")
    with _limited(analysis.problem.source):
        compiled = within(STAGE_SECONDS, functools.partial(_compile, analysis, choice, "numpy", stem))
    with reported(compiled.places, first_definition(analysis.problem)):
        run_checks(compiled.module)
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
        *method_notes(analysis.translator, analysis.feasible, method),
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
    from hadvi.compiler.emit.c_module import c_files, load_native

    files = c_files(layout, stem)
    return load_native(files, stem), files


def _facts(analysis: Analysis, method: Method, needs_step: bool) -> Facts:
    problem = analysis.problem
    has_modulus = any(claim.name.startswith("strongly") and not claim.negated for claim in problem.claims)
    if not (has_modulus or needs_step or problem.stopping.rule == "bound"):
        return Facts()
    from hadvi.compiler.search.claims.solver_facts import usable_facts

    return usable_facts(analysis.setting(), needs_step, method.stays_inside)


@contextlib.contextmanager
def _limited(source: Source) -> Iterator[None]:
    try:
        yield
    except (OutOfTime, RecursionError, MemoryError):
        message = f"the problem is too intricate to compile within {STAGE_SECONDS:.0f} s"
        raise error(source.span(), message, "use vectors and sums over a 'size' in place of long expressions") from None
    except NumberTooLarge:
        raise error(source.span(), "a power in the problem has too many digits", "use a smaller exponent") from None
