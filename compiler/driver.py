"""The stages of the compiler, in order.

Each stage imports its floors when it runs. So a replay loads nothing that searches, lowers or prints a solver, and
most solves never wait for the search for proofs.
"""

import dataclasses
import functools
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from hadvi.compiler.analysis.classify import classify, classify_for_solver
from hadvi.compiler.analysis.facts import Facts
from hadvi.compiler.analysis.pieces import FeasibleSet
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.geometry.blocks import Geometry
from hadvi.compiler.methods.catalogue import chosen_method
from hadvi.compiler.methods.definition import Method
from hadvi.compiler.methods.options import given_options
from hadvi.compiler.proof.charts.splitting import NeedsFixedSize, components_of
from hadvi.compiler.proof.failures import Rejected
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.symbolic.budget import OutOfTime, exclusive, times_reached, within
from hadvi.dsl.problem import MethodChoice, Problem
from hadvi.dsl.source import Json, Note, Source, Span, error
from hadvi.dsl.statements import Overrides, read_problem
from hadvi.dsl.terms import NumberTooLarge

if TYPE_CHECKING:
    from hadvi.compiler.emit.layout import Layout
    from hadvi.compiler.emit.tables import File
    from hadvi.compiler.ir.nodes import Function
    from hadvi.compiler.proof.setting import Setting
    from hadvi.compiler.report.verdicts import Verification

T = TypeVar("T")

STAGE_SECONDS = 60.0
_MOST_WRITTEN_OUT = 200  # the rules read such terms better than tables of them, but more take too long to analyse
TARGETS = ("numpy", "c")


@dataclass(frozen=True)
class Analysis:
    """Everything about a problem that does not depend on the method."""

    overrides: Overrides
    problem: Problem
    geometry: Geometry
    charts: Sequence[Json]  # the evidence for the geometry
    exact: Translator  # as SymPy has it, for proofs
    translator: Translator  # as it was written, for solvers
    feasible: FeasibleSet
    warnings: tuple[Note, ...]

    @functools.cached_property
    def written_out(self) -> "Analysis":
        """With each scalar, term and constraint on its own."""
        if not self.problem.rolled:
            return self
        return analyse(self.problem.source, dataclasses.replace(self.overrides, rolls=False))

    @property
    def for_reports(self) -> "Analysis":
        return self.written_out if self.problem.rolled <= _MOST_WRITTEN_OUT else self

    @property
    def for_proofs(self) -> "Analysis":
        """The rules read one long vector better than many scalars."""
        return self if len(self.problem.variables) < len(self.problem.parts) else self.for_reports

    @functools.cached_property
    def _simplified(self) -> FeasibleSet:
        return _stage(self.problem.source, functools.partial(classify, self.exact))

    def setting(self) -> "Setting":
        from hadvi.compiler.proof.setting import Setting

        with working_precision():
            return Setting(self.exact, self._simplified)


@dataclass(frozen=True)
class Compiled:
    module: types.ModuleType
    files: Mapping[str, "File"]  # by suffix
    places: Mapping[str, Span]  # for the subjects of the module's refusals
    relies_on: frozenset[str]  # the sizes and parameters whose values a proof that it needs has used


@dataclass(frozen=True)
class _Solver:
    """A solver in the intermediate form."""

    layout: "Layout"
    checks: Sequence["Function"]
    places: Mapping[str, Span]
    relies_on: frozenset[str]


def analyse(source: Source, overrides: Overrides) -> Analysis:
    """Text -> problem -> geometry -> set."""
    return _stage(source, functools.partial(_with_fixed_sizes, functools.partial(_analyse, source), overrides))


def _analyse(source: Source, overrides: Overrides) -> Analysis:
    from hadvi.compiler.diagnose.inspection import entrywise_notes, inspect_problem
    from hadvi.compiler.diagnose.probe import evaluate_constant
    from hadvi.compiler.search.charts.derive import derive_geometry

    problem = read_problem(source, overrides)
    given_options(problem, chosen_method(problem.method))
    geometry, charts = derive_geometry(problem, functools.partial(evaluate_constant, problem))
    limits_before, exact = times_reached(), Translator(geometry)
    translator = Translator(dataclasses.replace(geometry, problem=problem.as_written or problem))
    feasible = classify_for_solver(exact, translator)
    warnings = (*geometry.warnings, *entrywise_notes(problem), *inspect_problem(translator, feasible))
    warnings += _limit_notes(limits_before, "a test of the constraints", "a flaw in them may have gone unseen")
    return Analysis(overrides, problem, geometry, charts, exact, translator, feasible, warnings)


def _with_fixed_sizes(work: Callable[[Overrides], T], overrides: Overrides) -> T:
    """Read the file again if its metric can be derived only at the declared sizes."""
    try:
        return work(overrides)
    except NeedsFixedSize as need:
        fixed = dataclasses.replace(overrides, fixed_sizes={**overrides.fixed_sizes, **need.sizes})
    return _with_fixed_sizes(work, fixed)


def verify(analysis: Analysis, seconds: float) -> "Verification":
    """Analysis -> verdicts, and the certificate of their evidence."""
    from hadvi.compiler.proof.certificates import certificate_of
    from hadvi.compiler.report.verdicts import presented
    from hadvi.compiler.search.claims.verify import verify

    analysis = analysis.for_proofs
    outcomes, summary = verify(analysis.setting(), seconds)
    with exclusive():
        certificate = certificate_of(analysis.problem, analysis.charts, [each.record for each in outcomes])
        return presented(outcomes, certificate, summary)


def check(analysis: Analysis, certificate: Json) -> "Verification":
    """Problem and certificate -> verdicts. Only a certificate of the first release needs the rest of the analysis."""
    read = analysis if _is_rolled(certificate) else analysis.written_out
    return _replayed(read.problem, certificate, lambda: read)


def check_text(source: Source, overrides: Overrides, certificate: Json) -> "Verification":
    """The same from the text, with no analysis unless it is needed."""

    def read(overrides: Overrides) -> Problem:
        problem = read_problem(source, overrides)
        components_of(problem)
        return problem

    overrides = dataclasses.replace(overrides, rolls=_is_rolled(certificate))
    problem = _stage(source, functools.partial(_with_fixed_sizes, read, overrides))
    return _replayed(problem, certificate, functools.partial(analyse, source, overrides))


def _replayed(problem: Problem, certificate: Json, analysed: Callable[[], Analysis]) -> "Verification":
    from hadvi.compiler.proof.replay import is_complete, replay, replay_charts, require_matching
    from hadvi.compiler.proof.setting import Setting
    from hadvi.compiler.report.verdicts import presented

    try:
        with working_precision():
            require_matching(certificate, problem)
            if not is_complete(certificate):
                from hadvi.compiler.search.claims.prover import spare_provers

                return presented(replay(analysed().setting(), certificate, spare_provers()), certificate)
            translator = Translator(replay_charts(problem, certificate))
            feasible = _stage(problem.source, functools.partial(classify, translator))
            return presented(replay(Setting(translator, feasible), certificate), certificate)
    except Rejected as reason:
        raise error(None, f"the certificate is rejected: {reason}", "make a new one with --certificate") from None


def compile_solver(analysis: Analysis, choice: MethodChoice, target: str = "numpy", stem: str = "solver") -> Compiled:
    """Analysis and method -> intermediate form -> text -> a module whose checks have been met."""
    from hadvi.compiler.diagnose.probe import run_checks

    if target not in TARGETS:
        raise error(None, f"there is no target '{target}'", f"use {' or '.join(TARGETS)}")
    source = analysis.problem.source
    solver = _stage(source, functools.partial(_lowered, analysis, choice, "numpy"))  # the checks run as NumPy code
    run_checks(analysis.problem, solver.checks, solver.layout.tables, solver.places)
    if target != "numpy":
        del solver  # it may hold copies of data
        solver = _stage(source, functools.partial(_lowered, analysis, choice, target))
    emit = _numpy_target if target == "numpy" else _c_target
    module, files = _stage(source, functools.partial(emit, solver.layout, stem))
    return Compiled(module, files, solver.places, solver.relies_on)


def _lowered(analysis: Analysis, choice: MethodChoice, target: str) -> _Solver:
    from hadvi.compiler.diagnose.bifunctions import require_differentiable
    from hadvi.compiler.diagnose.methods import limit_warnings, method_notes
    from hadvi.compiler.emit.layout import Layout
    from hadvi.compiler.lower.model import Model, domain_text
    from hadvi.compiler.lower.proved import Proved
    from hadvi.compiler.lower.solver import lower_solver

    problem, method = dataclasses.replace(analysis.problem, method=choice), chosen_method(choice)
    if not problem.goal:
        raise error(problem.factors[0].span, "there is nothing to solve", "add a line with 'field' or 'minimize'")
    if problem.bifunction:
        require_differentiable(problem)
    options = given_options(problem, method)
    needs_step = any(name not in options for name in method.required_options)
    facts = _facts(analysis, method, needs_step)
    limits_before = times_reached()
    model = Model(analysis.translator, analysis.feasible, traps=target == "numpy")
    lowered = lower_solver(model, Proved(model, facts), method, options, choice.span)
    notes = (
        *analysis.warnings,
        *analysis.translator.warnings,
        *facts.warnings,
        *_limit_notes(limits_before, "a simplification", "this solver may be slower than it need be"),
        *limit_warnings(problem, method),
        *method_notes(analysis.translator, analysis.feasible, method),
    )
    warnings = list(dict.fromkeys(map(str, notes)))
    advice = "; it evaluates the field outside the set, so try auto or golden_ratio, which stay inside"
    attributes: dict[str, str | list[str]] = {
        "METHOD": method.name,
        "PLAN": lowered.plan,
        "RULE": problem.stopping.rule,
        "DOMAIN": domain_text(problem),
        "LINE": str(problem.goal.line),
        "ADVICE": advice if problem.constraints and not method.stays_inside else "",
        "WARNINGS": warnings,
    }
    summary = [
        ("Method", f"{method.name}, from {method.source}."),
        *([("Plan", f"{lowered.plan.partition(': ')[2]}.")] if lowered.plan else []),
        ("Geometry", "; ".join(dict.fromkeys(block.chart.how for block in analysis.geometry.blocks)) + "."),
        *([("Proved on the set", "; ".join(facts.proved) + ".")] if facts.proved else []),
        *(("Warning", f"{warning}.") for warning in warnings),
    ]
    tables = {name: np.require(table, float, ["C", "ALIGNED"]) for name, table in model.context.program.tables.items()}
    layout = Layout(problem, method, lowered.functions, tables, attributes, summary)
    needed = facts.assumed if needs_step or problem.stopping.rule == "bound" else ()
    owners = {size.symbol: size.measures[0] for size in problem.sizes if size.measures}
    relies_on = frozenset(owners.get(symbol, symbol.name) for symbol in needed)
    return _Solver(layout, lowered.checks, model.context.checks.places, relies_on)


def _numpy_target(layout: "Layout", stem: str) -> tuple[types.ModuleType, dict[str, "File"]]:
    from hadvi.compiler.emit.python_module import load_module, solver_module

    file = solver_module(layout)
    return load_module(file, layout.tables), {".py": file}


def _c_target(layout: "Layout", stem: str) -> tuple[types.ModuleType, dict[str, "File"]]:
    from hadvi.compiler.emit.c_module import c_files, load_native

    files = c_files(layout, stem)
    return load_native(files, layout.tables, stem), files


def _facts(analysis: Analysis, method: Method, needs_step: bool) -> Facts:
    problem = analysis.problem
    has_modulus = any(claim.name.startswith("strongly") and not claim.negated for claim in problem.claims)
    if not (has_modulus or needs_step or problem.stopping.rule == "bound"):
        return Facts()
    from hadvi.compiler.search.claims.solver_facts import usable_facts

    return usable_facts(analysis.for_proofs.setting(), needs_step, method.stays_inside)


def _limit_notes(limits_before: int, work: str, outcome: str) -> tuple[Note, ...]:
    reached = times_reached() > limits_before
    return (Note(f"{work} reached its limit of processor time, so {outcome}"),) if reached else ()


def _stage(source: Source, work: Callable[[], T]) -> T:
    remedy = "use vectors and sums over a 'size' in place of long expressions"
    try:
        return within(STAGE_SECONDS, work)
    except OutOfTime:
        message = f"the problem is too intricate to compile within {STAGE_SECONDS:.0f} s"
        raise error(source.span(), message, remedy) from None
    except MemoryError:
        advice = "use smaller sizes, and give a matrix that is mostly zeros as a sparse one"
        raise error(source.span(), "the problem needs more memory than there is", advice) from None
    except RecursionError:
        raise error(source.span(), "the problem is too large or too deeply nested to compile", remedy) from None
    except NumberTooLarge:
        raise error(source.span(), "a power in the problem has too many digits", "use a smaller exponent") from None


def _is_rolled(certificate: Json) -> bool:
    """Whether its evidence is about the reading that takes many scalars or terms as arrays. Both mean the same."""
    return isinstance(certificate, Mapping) and certificate.get("rolled") is True
