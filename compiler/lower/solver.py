"""The functions that the runtime's driver calls on a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, invoke, labelled, outline
from hadvi.compiler.ir.nodes import Function, Guard, Staged, Tree, Value
from hadvi.compiler.ir.passes import excerpt, finish
from hadvi.compiler.ir.staging import interpret_with_comments
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.answers import answer_functions
from hadvi.compiler.lower.model import Model
from hadvi.compiler.lower.newton_vocabulary import StagedNewtonVocabulary
from hadvi.compiler.lower.options import read_options
from hadvi.compiler.lower.proved import Proved
from hadvi.compiler.lower.stopping import Review, Run, Stopping
from hadvi.compiler.lower.vocabulary import StagedVocabulary
from hadvi.compiler.methods.definition import Method
from hadvi.dsl.problem import Located
from hadvi.dsl.source import Span


@dataclass(frozen=True)
class Lowered:
    functions: list[Function]  # the setup, the loop, then the rest
    checks: list[Function]  # a program with a setup of its own, `shape`, `start` and `check`
    plan: str  # what the method chose for this problem, if it chooses


class Choices(NamedTuple):
    """Those that a method makes for a problem."""

    plan: str = ""
    projects_start: bool = True  # a default one; that may cost as much as the solve


def lower_solver(
    model: Model, proved: Proved, method: Method, in_file: Mapping[str, Located], span: Span | None
) -> Lowered:
    loop, choices = _loop(model, proved, method, in_file, span)
    entries = [
        loop,
        *point_functions(model, choices.projects_start),
        *_public_functions(model),
        _review(model, method),
        *answer_functions(model),
    ]
    define, program = _definer(model), model.context.program
    if proved.facts.modulus is not None:
        entries.append(define("bound_at", "The error bound at a point of the set.", proved.error_bound, x=model.like))
    check = _check(model, proved, method, in_file, span)
    functions = finish(program, [*entries, check])
    excerpted = excerpt(program, [check, program.functions["shape"], program.functions["start"]])
    functions = [function for function in functions if function is not check]
    functions.sort(key=lambda function: (function.name != "__init__", function is not loop))
    return Lowered(functions, excerpted, choices.plan)


def _check(model: Model, proved: Proved, method: Method, in_file: Mapping[str, Located], span: Span | None) -> Function:
    def check(options: Value) -> None:
        if model.problem.stopping.rule == "error":
            model.given_point(model.problem.solution, "solution")
        read_options(model, proved, method, in_file, span, options, arrays.zeros_like(model.like))

    return _definer(model)("check", "Meet the checks that come before the loop.", check, options=Value("object"))


def _loop(
    model: Model, proved: Proved, method: Method, in_file: Mapping[str, Located], span: Span | None
) -> tuple[Function, Choices]:
    choices = Choices()

    def iterate(start: Vector, options: Value, tol: Staged, max_iter: Staged, monitor: Value, watching: Staged) -> None:
        nonlocal choices
        by_error = model.problem.stopping.rule == "error"
        solution = labelled("solution", model.given_point(model.problem.solution, "solution")) if by_error else None
        settings = read_options(model, proved, method, in_file, span, options, start)
        stopping = Stopping(model, proved, Run(tol, max_iter, monitor, watching, solution), start)
        vi: StagedVocabulary
        if method.is_newton:
            vi = StagedNewtonVocabulary(stopping, start)
            choices = Choices(vi.plan, projects_start=not (vi.optimality and vi.optimality.has_rows))
        else:
            vi = StagedVocabulary(stopping)
        guard = Guard(Value("object", name="error"))
        current().add(guard)
        with current().inside(guard.body):
            first = labelled("first", vi.project(start)) if method.stays_inside and not method.is_newton else start
            interpret_with_comments(method.iterate, vi, first, **settings)
        with current().inside(guard.handler):
            stopping.tell_failure()
            stopping.finish(invoke(monitor, "failed", guard.error, stopping.nfev.value, like=""), stopping.best.value)

    doc = f"{method.name}: returns the ending, nit, nfev, the residual (-1 if not computed) and the point."
    thing = Value("object")
    loop = model.context.program.define(
        "iterate", doc, iterate, start=model.like, options=thing, tol=0.0, max_iter=0, monitor=thing, watching=True
    )
    return loop, choices


def _review(model: Model, method: Method) -> Function:
    doc = "What can be said of the answer x of a run that did not converge."
    review = Review(model, method.is_newton)
    return _definer(model)("review", doc, review, start=model.like, x=model.like, residual=0.0, tol=0.0)


def _definer(model: Model) -> Callable[..., Function]:
    def define(name: str, doc: str, body: Callable[..., Tree], spread: bool = False, **examples: Tree) -> Function:
        function = model.context.program.define(name, doc, body, hoists=False, **examples)
        function.spread = spread
        return function

    return define


def _answer(model: Model, u: Vector) -> Value:
    doc = "A point of the set in the user's coordinates."
    return outline("answer", doc, lambda u: model.checked_from_model(u, clamp=True), u=u)


def point_functions(model: Model, projects_start: bool = True) -> list[Function]:
    define, like, array = _definer(model), model.like, arrays.array(model.rank)
    start = model.start if projects_start else lambda: model.given_point(model.problem.start, "start")
    return [
        define("shape", "The shape of a point in the user's coordinates.", model.shape, spread=True),
        define(
            "to_model",
            "From the user's coordinates to the model's.",
            lambda x: model.to_model(model.parts(x)),
            spread=True,
            x=array,
        ),
        define("from_model", "From the model's coordinates to the user's.", model.from_model, u=like),
        define(
            "answer",
            "A point of the set in the user's coordinates.",
            lambda u: model.checked_from_model(u, clamp=True),
            u=like,
        ),
        define("start", "The first point, in the model's coordinates.", start, spread=True),
        define("nearest", "The nearest point of the set.", model.set.project, spread=True, u=like),
    ]


def _public_functions(model: Model) -> list[Function]:
    define, space, like = _definer(model), model.context.space, model.like
    array = arrays.array(model.rank)

    def public(name: str, body: Callable[..., Tree], **examples: Tree) -> Function:
        return define(
            f"public_{name}",
            f"`{name}` with points in the model's coordinates, vectors in the user's.",
            body,
            **examples,
        )

    def residual(x: Vector) -> Staged:
        return model.residual(x, model.field_function(x))

    return [
        define("residual_at", "The residual at a point.", residual, x=like),
        public(
            "exp", lambda x, v: model.checked_from_model(space.exp(x, model.push(x, v)), clamp=False), x=like, v=array
        ),
        public("log", lambda x, y: model.pull(x, space.log(x, y)), x=like, y=like),
        public("dist", space.dist, x=like, y=like),
        public("inner", lambda x, u, v: model.push(x, u) @ model.push(x, v), x=like, u=array, v=array),
        public(
            "transport", lambda x, y, v: model.pull(y, space.transport(x, y, model.push(x, v))), x=like, y=like, v=array
        ),
        public("field", lambda x: model.pull(x, model.field_function(x)), x=like),
        public("project", lambda x: _answer(model, model.set.project(x)), x=like),
    ]
