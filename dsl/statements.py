"""From the statements of a file to a `Problem`."""

import collections
import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from hadvi.dsl.constants import Constants, Given, measures, require_no_geometry
from hadvi.dsl.digits import Numbers
from hadvi.dsl.expressions import Evaluator
from hadvi.dsl.faults import all_faults
from hadvi.dsl.games import read_player, require_partition, second_point
from hadvi.dsl.indices import require_indices_in_range
from hadvi.dsl.points import PointStatements
from hadvi.dsl.problem import (
    CLAIMS,
    ITERATION,
    MANIFOLDS,
    Claim,
    Label,
    Located,
    MethodChoice,
    Output,
    Player,
    Problem,
    Relation,
    Stopping,
)
from hadvi.dsl.relations import OPEN, Relations
from hadvi.dsl.rolling import FEW
from hadvi.dsl.runs import Rolled, Runs, count_scalars
from hadvi.dsl.scope import UserFunction
from hadvi.dsl.shapes import Lengths, require_rank
from hadvi.dsl.source import Diagnostic, InputError, Source, Span, error, suggest
from hadvi.dsl.syntax import MAX_ERRORS, Node, parse_statements
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr
from hadvi.dsl.unknowns import Coupled, NotAlike, Unknowns

_RESERVED = ("and", "or", "not", "if", "else", "for", "in")


@dataclass(frozen=True)
class Overrides:
    """What the command line or a caller says in place of the file."""

    values: Given = field(default_factory=dict)
    method: str | None = None
    options: Mapping[str, Node] = field(default_factory=dict)
    start: Node | None = None
    fixed_sizes: Mapping[str, Span] = field(default_factory=dict)
    rolls: bool = True  # whether many scalars, terms or constraints are read as arrays


@dataclass(frozen=True)
class _Reading:
    """How a file is read, and what each reading leaves for the next."""

    source: Source
    statements: Sequence[Node]
    overrides: Overrides
    joins_blocks: bool = False
    joins_scalars: bool = True  # if they are many
    loaded: dict[Node, Numbers] = field(default_factory=dict)


def read_problem(source: Source, overrides: Overrides | None = None) -> Problem:
    reading = _Reading(source, parse_statements(source), overrides or Overrides())
    while True:
        try:
            return _read(reading)
        except Coupled:
            reading = dataclasses.replace(reading, joins_blocks=True)
        except NotAlike:
            reading = dataclasses.replace(reading, joins_scalars=False)


def _read(reading: _Reading) -> Problem:
    lengths = Lengths(is_measuring=any(map(measures, reading.statements)))
    lengths.fixed.update(reading.overrides.fixed_sizes)
    while True:
        problem = _Reader(reading, lengths).read()
        if lengths.settled():
            break
    try:
        require_indices_in_range(problem)
    except InputError:
        if not problem.rolled:
            raise
        # One by one, the mistake has its own place.
        return _read(dataclasses.replace(reading, overrides=dataclasses.replace(reading.overrides, rolls=False)))
    try:
        written = _Reader(reading, lengths, as_written=True).read()
    except InputError:  # only SymPy's collecting of terms keeps it within the limits on size
        return problem
    return _with_written_form(problem, written) if written.rolled == problem.rolled else problem


def _with_written_form(problem: Problem, written: Problem) -> Problem:
    constraints = tuple(
        dataclasses.replace(relation, as_written=other)
        for relation, other in zip(problem.constraints, written.constraints, strict=True)
    )
    parameters = tuple(
        other if isinstance(other.default, Tensor) else parameter
        for parameter, other in zip(problem.parameters, written.parameters, strict=True)
    )
    written = dataclasses.replace(written, parameters=parameters, factors=problem.factors, constraints=constraints)
    return dataclasses.replace(problem, constraints=constraints, as_written=written)


def _declared(node: Node) -> set[str]:
    if node.kind == "coordinates":
        return {coordinate.children[0].text for coordinate in node.children}
    declares = node.kind in ("size", "param", "let", "function", "point", "points", "output")
    return {node.children[0].text} if declares else set()


class _Reader:
    def __init__(self, reading: _Reading, lengths: Lengths, as_written: bool = False) -> None:
        self.reading, self.source, self.overrides, self.lengths = reading, reading.source, reading.overrides, lengths
        scalars = count_scalars(reading.statements) if self.overrides.rolls and reading.joins_scalars else 0
        self.joined_scalars = scalars if scalars > FEW else 0
        self.unknowns = Unknowns(lengths, reading.joins_blocks, joins_scalars=self.joined_scalars > 0)
        self.names: dict[str, Tensor | UserFunction] = {}
        self.places: dict[str, Span] = {}
        self.factors = self.unknowns.factors
        self.evaluator = Evaluator(lengths, self.factors, as_written, self.overrides.rolls)
        self.relations = Relations(self.evaluator, self.unknowns)
        given = self.overrides.values
        self.constants = Constants(self.evaluator, self.unknowns, self.names, self._declare, given, reading.loaded)
        self.faults: dict[str, Expr] = collections.defaultdict(lambda: sp.S.Zero)  # by the kind of statement
        self.metrics: list[tuple[Node | None, Located]] = []
        self.objective: Located | None = None
        self.bifunction: Located | None = None
        self.players: list[Player] = []
        self.goal: str | None = None
        self.domain: list[Relation] = []
        self.constraints: list[Relation] = []
        self.labels: list[Label] = []
        self.outputs: list[Output] = []
        self.claims: list[Claim] = []
        self.points = {keyword: PointStatements(keyword) for keyword in ("field", "start", "solution")}
        self.method = MethodChoice("auto", None)
        self.stopping = Stopping()

    def read(self) -> Problem:
        self._read_each()
        if not self.factors:
            remedy = "add 'coordinates x' or 'point p in hyperboloid(2)'"
            raise error(self.source.span(), "the file declares no coordinates", remedy)
        self._apply_overrides()
        self.unknowns.complete_charts(self.metrics, self.domain)
        require_partition(self.players, self.unknowns)
        field, start, solution = (given.parts(self.unknowns) for given in self.points.values())
        self._require_subjects(any(solution))
        if self.stopping.rule == "error" and not any(solution):
            raise error(self.stopping.span, "'stop error' needs a known solution", "add a line: solution ...")
        return Problem(
            source=self.source,
            sizes=(*self.lengths.hidden_sizes(self.places.__getitem__), *self.constants.sizes),
            parameters=tuple(self.constants.parameters),
            factors=tuple(self.factors),
            field=tuple(filter(None, field)),
            objective=self.objective,
            bifunction=self.bifunction,
            players=tuple(self.players),
            constraints=tuple(self.constraints),
            claims=tuple(self.claims),
            start=tuple(start),
            solution=tuple(filter(None, solution)),
            method=self.method,
            stopping=self.stopping,
            index_uses=tuple(self.evaluator.scope.index_uses),
            goal_faults=sp.Add(self.faults["field"], *(player.faults for player in self.players)),
            constant_faults=self.constants.faults + self.faults["constant"],
            solution_faults=self.faults["solution"],
            parts=tuple(self.unknowns.parts),
            outputs=tuple(self.outputs),
            labels=tuple(self.labels),
            rolled=max(self.joined_scalars, self.evaluator.roller.count if self.evaluator.roller else 0),
        )

    def _read_each(self) -> None:
        """A statement that uses a name whose declaration failed is passed over: its error would only be an echo."""
        mistakes, lost = list[Diagnostic](), set[str]()
        statements, roller = self.reading.statements, self.evaluator.roller
        for node in Runs(roller, self.relations, self.names).gathered(statements) if roller else statements:
            if isinstance(node, Rolled):
                self._add_rolled(node)
                continue
            if not lost or (
                lost.isdisjoint(part.text for part in node.walk()) and (self.factors or node.kind != "bifunction")
            ):
                try:
                    self._read(node)
                    continue
                except InputError as mistake:
                    mistakes += mistake.diagnostics
            lost |= _declared(node) - self.names.keys()
            if len(mistakes) >= MAX_ERRORS:
                break
        if mistakes:
            raise InputError(*dict.fromkeys(mistakes))

    def _add_rolled(self, rolled: Rolled) -> None:
        self._require_one_goal(rolled)
        self.players += rolled.players
        if rolled.kind == "domain":
            self._add_domain(rolled.relations)
        else:
            self._add_constraints(rolled.relations, rolled.labels)

    def _read(self, node: Node) -> None:
        self._require_one_goal(node)
        if node.kind in self.points:
            self._point_value(node.kind, *node.children)
        else:
            getattr(self, f"_{node.kind}")(node, *node.children)

    def _require_one_goal(self, node: Node | Rolled) -> None:
        kind = node.kind.removeprefix("maximizing_")
        if kind in ("field", "minimize", "maximize", "bifunction", "player"):
            if self.goal not in (None, kind):
                raise error(node.span, f"the file has both '{self.goal}' and '{kind}'", "keep one of them")
            self.goal = kind
        elif kind in ("coordinates", "point", "points") and self.bifunction:
            raise error(node.span, "the bifunction above is about the whole point", "move this line above it")

    def _once(self, key: str, span: Span, what: str) -> None:
        if key in self.places:
            raise error(span, f"{what} on line {self.places[key].line}", "remove or rename one of the two")
        self.places[key] = span

    def _declare(self, name: Node, meaning: Tensor | UserFunction) -> None:
        if name.text.lower() in _RESERVED:
            raise error(name.span, f"'{name.text}' is a word of the language", "choose another name")
        self._once(name.text, name.span, f"'{name.text}' is already declared")
        self.names[name.text] = meaning

    def _size(self, node: Node, name: Node, given: Node) -> None:
        self.constants.add_size(name, given)

    def _param(self, node: Node, name: Node, given: Node, low: Node, high: Node) -> None:
        self.constants.add_parameter(name, given, low, high)

    def _let(self, node: Node, name: Node, value: Node) -> None:
        self._declare(name, self.evaluator.value(value, self.names))

    def _function(self, node: Node, name: Node, arguments: Node, body: Node) -> None:
        parameters = tuple(argument.text for argument in arguments.children)
        if len(set(parameters)) < len(parameters):
            raise error(arguments.span, "two arguments have the same name", "rename one")
        self._declare(name, UserFunction(parameters, body, dict(self.names)))

    def _length(self, node: Node) -> Expr:
        return self.lengths.as_length(self.evaluator.scalar(node, self.names), node.span)

    def _coordinates(self, node: Node, *coordinates: Node) -> None:
        for name, *lengths in (coordinate.children for coordinate in coordinates):
            shape = tuple(self._length(length) for length in lengths if length)
            require_rank(len(shape), name.span)
            if self.evaluator.has_used_geometry and self.unknowns.extends_a_chart(shape):
                raise error(name.span, "a function on the manifold has already used the chart", "move this line up")
            self._unknown(name, functools.partial(self.unknowns.add_block, name.text, shape, node.span))

    def _unknown(self, name: Node, add: Callable[[], Tensor]) -> None:
        self._declare(name, Tensor(sp.S.Zero))  # a name that is refused must add nothing
        self.names[name.text] = add()
        self.evaluator.value(name, self.names)  # refuses too many entries

    def _point(self, node: Node, name: Node, manifold: Node, dimension: Node, count: Expr | None = None) -> None:
        kind = manifold.text.lower()
        if kind not in MANIFOLDS:
            remedy = suggest(kind, MANIFOLDS, f"write one of: {', '.join(MANIFOLDS)}")
            raise error(manifold.span, f"there is no manifold '{manifold.text}'", remedy)
        n = self._length(dimension)
        self._unknown(name, functools.partial(self.unknowns.add_point, name.text, kind, n, count, node.span))

    def _points(self, node: Node, name: Node, count: Node, manifold: Node, dimension: Node) -> None:
        self._point(node, name, manifold, dimension, self._length(count))

    def _metric(self, node: Node, *children: Node) -> None:
        label, given = children[0].children[0] if children[1:] else None, children[-1]
        for other, metric in self.metrics:
            if not (label and other) or label.text == other.text:
                raise error(
                    node.span, f"the metric is already given on line {metric.span.line}", "remove one of the two"
                )
        value = self.evaluator.value(given, self.names)
        require_no_geometry(value, given.span, "the metric and the domain", "write it in the coordinates")
        self.metrics.append((label, Located(value, given.span)))

    def _domain(self, node: Node, *conditions: Node) -> None:
        self._add_domain(list(self.relations.read(conditions, self.names, OPEN)))

    def _add_domain(self, relations: Sequence[Relation]) -> None:
        for relation in relations:
            remedy = "write it in the coordinates"
            require_no_geometry(relation.excess, relation.span, "the metric and the domain", remedy)
            self.domain.append(relation)

    def _constraint(self, node: Node, *_: Node) -> None:
        self._add_constraints(*self.relations.constraint(node, self.names))

    def _add_constraints(self, relations: Sequence[Relation], labels: Sequence[Label]) -> None:
        for label in labels:
            self._once(f"constraint {label.name}", label.span, f"there is already a constraint '{label.name}'")
        self.labels += labels
        self.constraints += relations

    def _output(self, node: Node, name: Node, given: Node) -> None:
        """It may have the name of a `let` or a parameter. Otherwise later lines can use it, like a `let`."""
        value = self.evaluator.value(given, self.names)
        self._once(f"output {name.text}", name.span, f"there is already an output '{name.text}'")
        if name.text not in self.names or any(part.name == name.text for part in self.unknowns.parts):
            self._declare(name, value)
        self.outputs.append(Output(name.text, value, given.span))

    def _point_value(self, keyword: str, label: Node, node: Node) -> None:
        value = (
            self.evaluator.value(node, self.names)
            if keyword == "field"
            else self.constants.constant(node, f"the {keyword}")
        )
        self.points[keyword].add(label, Located(value, node.span))
        self.faults[keyword] += all_faults(value)

    def _minimize(self, node: Node, given: Node) -> None:
        self._once("the objective", node.span, f"'{node.kind}' is already given")
        value = self.evaluator.single(given, self.names)
        self.objective = Located(
            Tensor(-value.body, (), value.faults) if node.kind == "maximize" else value, given.span
        )
        self.faults["field"] += value.faults

    _maximize = _minimize

    def _bifunction(self, node: Node, name: Node, value: Node) -> None:
        self._once("the bifunction", node.span, "the bifunction is already given")
        if not self.factors:
            raise error(
                node.span, "a bifunction needs a manifold", "declare 'coordinates' or a 'point' above this line"
            )
        if name.text in self.names:
            raise error(name.span, f"'{name.text}' is already declared", "give the second point another name")
        names = {**self.names, name.text: second_point(self.factors)}
        self.bifunction = Located(self.evaluator.single(value, names), value.span)
        self.faults["field"] += self.bifunction.value.faults

    def _player(self, node: Node, *_: Node) -> None:
        self.players.append(read_player(self.evaluator, self.names, self.unknowns, node))

    _maximizing_player = _player

    def _claim(self, node: Node, negation: Node, claimed: Node, constant: Node) -> None:
        name = re.sub(r"\s+", " ", claimed.text.lower().replace("-", ""))
        if bool(constant) != CLAIMS[name]:
            message = f"'{name}' takes no constant" if constant else f"'{name}' needs a constant"
            raise error(claimed.span, message, f"write: claim {name}{'' if constant else ' 2'}")
        value = self.evaluator.scalar(constant, self.names) if constant else None
        if constant:
            self.faults["constant"] += all_faults(self.constants.constant(constant, "the constant of a claim"))
        self.claims.append(Claim(name, bool(negation), value, constant.span.text if constant else "", node.span))

    def _require_subjects(self, has_solution: bool) -> None:
        for claim in self.claims:
            if claim.name == "solution" and not has_solution:
                raise error(claim.span, "this claim is about a stated solution", "add a line: solution ...")
            if claim.name == "convex objective" and self.goal in ("field", None):
                raise error(claim.span, "the file has no objective", "use 'minimize', or claim monotone")
            if claim.name not in ("hadamard", "convex set") and not self.goal:
                raise error(claim.span, "the file has no field for this claim", "add a line with 'field' or 'minimize'")

    def _method(self, node: Node, name: Node, *options: Node) -> None:
        self._once("the method", node.span, "the method is already given")
        given: dict[str, Located] = {}
        for key, value in (option.children for option in filter(None, options)):
            self._once(f"option {key.text.lower()}", key.span, f"'{key.text}' is already given")
            given[key.text.lower()] = self._option(value)
        self.method = MethodChoice(name.text.lower(), name.span, tuple(given.items()))

    def _option(self, node: Node) -> Located:
        return Located(self.constants.constant(node, "an option", {"k": Tensor(ITERATION)}), node.span)

    def _stop(self, node: Node, word: Node, comparator: Node, given: Node) -> None:
        rule, rules = word.text.lower(), ("residual", "error", "bound", "after")
        if rule not in rules:
            raise error(word.span, f"there is no rule '{word.text}'", suggest(rule, rules, f"use {', '.join(rules)}"))
        if comparator.text not in (("",) if rule == "after" else ("<=", "<")):
            usage = "stop after 100" if rule == "after" else f"stop {rule} <= 1e-8"
            raise error(node.span, "this stopping rule is not well formed", f"write it as in: {usage}")
        value = self.constants.number(given, "the limit")
        if rule == "after":
            self._once("the limit", node.span, "'stop after' is already given")
            if not value.is_Integer or value < 0:
                raise error(given.span, "the number of iterations must be a whole number", "write: stop after 100")
            self.stopping = dataclasses.replace(self.stopping, max_iterations=int(value))
        else:
            self._once("the rule", node.span, "a stopping rule is already given")
            if value < 0 or value is sp.oo:
                raise error(given.span, "a tolerance must be finite and not negative", f"write: stop {rule} <= 1e-8")
            self.stopping = dataclasses.replace(self.stopping, rule=rule, tolerance=float(value), span=node.span)

    def _apply_overrides(self) -> None:
        known = [size.symbol.name for size in self.constants.sizes] + [
            parameter.symbol.name for parameter in self.constants.parameters
        ]
        for name in self.overrides.values:
            if name not in known:
                otherwise = f"the file declares: {', '.join(known)}" if known else "declare it with 'param' or 'size'"
                raise error(None, f"there is no parameter or size '{name}'", suggest(name, known, otherwise))
        if self.overrides.method and self.overrides.method.lower() != self.method.name:
            self.method = MethodChoice(self.overrides.method.lower(), None)
        options = dict(self.method.options) | {k.lower(): self._option(v) for k, v in self.overrides.options.items()}
        self.method = dataclasses.replace(self.method, options=tuple(options.items()))
        if start := self.overrides.start:
            self.points["start"] = PointStatements("start")
            self._point_value("start", Node("absent", start.span), start)
