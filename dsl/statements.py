"""From the statements of a file to a `Problem`."""

import collections
import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from hadvi.dsl.data import load_array, named_files
from hadvi.dsl.digits import Numbers
from hadvi.dsl.expressions import Evaluator, UserFunction
from hadvi.dsl.faults import all_faults
from hadvi.dsl.games import read_player, require_partition, second_point
from hadvi.dsl.indices import require_indices_in_range
from hadvi.dsl.points import PointStatements
from hadvi.dsl.problem import (
    CLAIMS,
    ITERATION,
    MANIFOLDS,
    Claim,
    Factor,
    Located,
    MethodChoice,
    Parameter,
    Part,
    Player,
    Problem,
    Relation,
    Size,
    Stopping,
    Variable,
)
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import Data, Diagnostic, InputError, Source, Span, error, suggest
from hadvi.dsl.syntax import MAX_ERRORS, Node, parse_statements
from hadvi.dsl.tensor import Tensor, named
from hadvi.dsl.terms import Apply, Expr, depends

_RESERVED = ("and", "or", "not", "if", "else", "for", "in")


@dataclass(frozen=True)
class Overrides:
    """What the command line or a caller says in place of the file."""

    values: Mapping[str, Node | Data] = field(default_factory=dict)
    method: str | None = None
    options: Mapping[str, Node] = field(default_factory=dict)
    start: Node | None = None
    fixed_sizes: Mapping[str, Span] = field(default_factory=dict)


def read_problem(source: Source, overrides: Overrides | None = None) -> Problem:
    overrides = overrides or Overrides()
    statements, lengths = parse_statements(source), Lengths()
    lengths.fixed.update(overrides.fixed_sizes)
    while True:
        problem = _Reader(source, overrides, lengths).read(statements)
        if lengths.settled():
            break
    require_indices_in_range(problem)
    loaded = {p.symbol.name: p.default for p in problem.parameters if isinstance(p.default, np.ndarray)}
    again = dataclasses.replace(overrides, values={**overrides.values, **loaded})
    try:
        return _with_written_form(problem, _Reader(source, again, lengths, as_written=True).read(statements))
    except InputError:  # only SymPy's collecting of terms keeps it within the limits on size
        return problem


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


def _require_no_geometry(value: Tensor, span: Span, what: str, remedy: str) -> None:
    if any(call.name in ("squared_dist", "inner", "logmap", "expmap", "grad") for call in value.body.atoms(Apply)):
        raise error(span, f"{what} cannot use functions on the manifold, which is derived afterwards", remedy)


def _words(node: Node) -> Iterator[str]:
    yield node.text
    for child in node.children:
        yield from _words(child)


def _declared(node: Node) -> set[str]:
    if node.kind == "coordinates":
        return {coordinate.children[0].text for coordinate in node.children}
    return {node.children[0].text} if node.kind in ("size", "param", "let", "function", "point") else set()


class _Reader:
    def __init__(self, source: Source, overrides: Overrides, lengths: Lengths, as_written: bool = False) -> None:
        self.source, self.overrides, self.lengths = source, overrides, lengths
        self.names: dict[str, Tensor | UserFunction] = {}
        self.places: dict[str, Span] = {}
        self.sizes: list[Size] = []
        self.parameters: list[Parameter] = []
        self.factors: list[Factor] = []
        self.evaluator = Evaluator(lengths, self.factors, as_written)
        self.faults: dict[str, Expr] = collections.defaultdict(lambda: sp.S.Zero)  # by the kind of statement
        self.metric: Located | None = None
        self.objective: Located | None = None
        self.bifunction: Located | None = None
        self.players: list[Player] = []
        self.goal: Node | None = None
        self.domain: list[Relation] = []
        self.constraints: list[Relation] = []
        self.claims: list[Claim] = []
        self.points = {keyword: PointStatements(keyword) for keyword in ("field", "start", "solution")}
        self.method = MethodChoice("auto", None)
        self.stopping = Stopping()

    def read(self, statements: Sequence[Node]) -> Problem:
        self._read_each(statements)
        if not self.factors:
            remedy = "add 'coordinates x' or 'point p in hyperboloid(2)'"
            raise error(self.source.span(), "the file declares no coordinates", remedy)
        self._apply_overrides()
        self._complete_chart()
        require_partition(self.players, self._variables, self.lengths)
        field, start, solution = (given.parts(self.factors, self.lengths) for given in self.points.values())
        self._require_subjects(any(solution))
        if self.stopping.rule == "error" and not any(solution):
            raise error(self.stopping.span, "'stop error' needs a known solution", "add a line: solution ...")
        return Problem(
            source=self.source,
            sizes=tuple(self.sizes),
            parameters=tuple(self.parameters),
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
            index_uses=tuple(self.evaluator.index_uses),
            goal_faults=sp.Add(self.faults["field"], *(player.faults for player in self.players)),
            constant_faults=self.faults["constant"],
            solution_faults=self.faults["solution"],
            parts=tuple(Part(variable.symbol.name, variable.shape) for variable in self._variables),
            outputs=(),
            labels=(),
        )

    def _read_each(self, statements: Sequence[Node]) -> None:
        """A statement that uses a name whose declaration failed is passed over: its error would only be an echo."""
        mistakes, lost = list[Diagnostic](), set[str]()
        for node in statements:
            if not lost or (lost.isdisjoint(_words(node)) and (self.factors or node.kind != "bifunction")):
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

    def _read(self, node: Node) -> None:
        self._require_one_goal(node)
        if node.kind in self.points:
            self._point_value(node.kind, *node.children)
        else:
            getattr(self, f"_{node.kind}")(node, *node.children)

    @property
    def _variables(self) -> list[Variable]:
        return [variable for factor in self.factors for variable in factor.variables]

    def _require_one_goal(self, node: Node) -> None:
        if node.kind in ("field", "minimize", "bifunction", "player"):
            if self.goal and self.goal.kind != node.kind:
                raise error(node.span, f"the file has both '{self.goal.kind}' and '{node.kind}'", "keep one of them")
            self.goal = node
        elif node.kind in ("coordinates", "point") and self.bifunction:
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

    def _moves(self, value: Expr) -> bool:
        return depends(value, [variable.symbol for variable in self._variables])

    def _constant(self, node: Node, what: str, extra: Mapping[str, Tensor] | None = None) -> Tensor:
        value = self.evaluator.value(node, {**self.names, **(extra or {})})
        if self._moves(value.body) or self._moves(value.faults):
            raise error(node.span, f"{what} cannot depend on the coordinates", "use numbers, sizes and parameters")
        return value

    def _number(self, node: Node, what: str) -> Expr:
        value = self.evaluator.scalar(node, self.names)
        known = {p.symbol: p.default.body for p in self.parameters if isinstance(p.default, Tensor) and not p.shape}
        while depends(value, known):
            value = value.xreplace(known)
        value = self.lengths.current(value)
        if not value.is_comparable:
            raise error(node.span, f"{what} must be a number", "write it with numbers only")
        return value

    def _size(self, node: Node, name: Node, given: Node) -> None:
        override = self.overrides.values.get(name.text)
        if isinstance(override, np.ndarray):
            if override.ndim:
                raise error(name.span, f"the size '{name.text}' cannot be set to an array", "give a whole number")
            default, span = sp.Rational(float(override)), name.span
        else:
            default, span = (self.evaluator.scalar(override or given, self.names), (override or given).span)
        default = self.lengths.as_length(default, span)
        symbol, value = (sp.Symbol(name.text, integer=True, positive=True), self.lengths.current(default))
        if fixed_by := self.lengths.fixed.get(name.text):
            self.lengths.fix(default, fixed_by)
        self.lengths.values[symbol] = int(value)
        self._declare(name, Tensor(value if fixed_by else symbol))
        self.sizes.append(Size(symbol, default, int(value), span, fixed_by))

    def _param(self, node: Node, name: Node, given: Node, low: Node, high: Node) -> None:
        chosen = self.overrides.values.get(name.text, given)
        value = Numbers(chosen, {}) if isinstance(chosen, np.ndarray) else self._parameter_value(chosen)
        default, digits = (value.doubles, value.digits) if isinstance(value, Numbers) else (value, {})
        if isinstance(value, Numbers) and not value.doubles.ndim:
            default, digits = Tensor(value.entry()), {}
        if chosen is not given and isinstance(default, Tensor) and not default.rank and given.kind != "call":
            default = Tensor(default.body, self._constant(given, "a parameter").shape)
        shape = tuple(self.lengths.of_parameter(name.text, axis, sp.S(n)) for axis, n in enumerate(default.shape))
        bounds = (self._number(low, "a range"), self._number(high, "a range")) if low else None
        if bounds and bounds[0] > bounds[1]:
            raise error(low.span, "this range is empty", "put the smaller end first")
        symbol = sp.Symbol(name.text, real=True)
        self._declare(name, named(symbol, shape))
        span = chosen.span if isinstance(chosen, Node) else given.span
        files = (*named_files(given), *(named_files(chosen) if isinstance(chosen, Node) else ()))
        is_tied = bool(low) and any(self._has_range(self.evaluator.scalar(end, self.names)) for end in (low, high))
        self.parameters.append(Parameter(symbol, shape, default, bounds, span, digits, files, is_tied))

    def _has_range(self, value: Expr) -> bool:
        used = (parameter for parameter in self.parameters if depends(value, [parameter.symbol]))
        return any(p.bounds or (isinstance(p.default, Tensor) and self._has_range(p.default.body)) for p in used)

    def _parameter_value(self, node: Node) -> Tensor | Numbers:
        if node.kind != "call" or node.children[0].text != "load" or "load" in self.names:
            value = self._constant(node, "a parameter")
            _require_no_geometry(value, node.span, "a parameter", "declare it with 'let'")
            self.faults["constant"] += all_faults(value)
            return value
        if [argument.kind for argument in node.children[1:]] not in (["string"], ["string", "string"]):
            cause = "'load' takes a file name in quotes, and perhaps the name of a column or an array"
            raise error(node.span, cause, 'write: load("b.csv") or load("net.csv", "capacity")')
        file, *part = node.children[1:]
        return load_array(file.text[1:-1], part[0].text[1:-1] if part else None, file.span)

    def _let(self, node: Node, name: Node, value: Node) -> None:
        self._declare(name, self.evaluator.value(value, self.names))

    def _function(self, node: Node, name: Node, arguments: Node, body: Node) -> None:
        parameters = tuple(argument.text for argument in arguments.children)
        if len(set(parameters)) < len(parameters):
            raise error(arguments.span, "two arguments have the same name", "rename one")
        self._declare(name, UserFunction(parameters, body, dict(self.names)))

    def _variable(self, name: Node, *shape: Expr) -> Variable:
        variable = Variable(sp.Symbol(name.text, real=True), shape)
        self._declare(name, variable.tensor)
        self.evaluator.value(name, self.names)  # refuses too many entries
        return variable

    def _length(self, node: Node) -> Expr:
        return self.lengths.as_length(self.evaluator.scalar(node, self.names), node.span)

    def _coordinates(self, node: Node, *coordinates: Node) -> None:
        if any(factor.kind == "chart" for factor in self.factors):
            raise error(node.span, "a file has one chart", "list all coordinates on one line, or use 'point' lines")
        variables = []
        for name, length in (coordinate.children for coordinate in coordinates):
            if length and len(coordinates) > 1:
                remedy = f"declare it on its own line: point {name.text} in euclidean({length.span.text})"
                raise error(name.span, "a chart has scalars or one vector", remedy)
            variables.append(self._variable(name, *([self._length(length)] if length else [])))
        self.factors.append(Factor("chart", tuple(variables), node.span))

    def _point(self, node: Node, name: Node, manifold: Node, dimension: Node) -> None:
        kind = manifold.text.lower()
        if kind not in MANIFOLDS:
            remedy = suggest(kind, MANIFOLDS, f"write one of: {', '.join(MANIFOLDS)}")
            raise error(manifold.span, f"there is no manifold '{manifold.text}'", remedy)
        n = self._length(dimension)
        shape = (n, n) if kind == "spd" else (n + 1,) if kind == "hyperboloid" else (n,)
        self.factors.append(Factor(kind, (self._variable(name, *shape),), node.span))

    def _metric(self, node: Node, value: Node) -> None:
        self._once("the metric", node.span, "the metric is already given")
        self.metric = Located(self.evaluator.value(value, self.names), value.span)

    def _domain(self, node: Node, *conditions: Node) -> None:
        self.domain += self._relations(conditions, ("<", ">"), "a domain is open: write it with '<' or '>'")

    def _constraint(self, node: Node, *conditions: Node) -> None:
        remedy = "the set must be closed: write it with '<=', '>=' or '=='"
        self.constraints += self._relations(conditions, ("<=", ">=", "==", "="), remedy)

    def _relations(self, conditions: Sequence[Node], allowed: Sequence[str], remedy: str) -> Iterator[Relation]:
        for node in conditions:
            if node.kind in ("conjunction", "group"):
                yield from self._relations(node.children, allowed, remedy)
                continue
            if node.kind != "comparison":
                raise error(node.span, "a comparison is needed here", remedy)
            sides = [self.evaluator.value(side, self.names) for side in node.children[::2]]
            if not any(self._moves(side.body) or self._moves(side.faults) for side in sides):
                raise error(node.span, "this does not involve the coordinates", "a parameter's range is 'in [a, b]'")
            for place, operator in enumerate(node.children[1::2]):
                if operator.text not in allowed:
                    raise error(operator.span, f"'{operator.text}' cannot be used here", remedy)
                left, right = sides[place : place + 2][:: -1 if ">" in operator.text else 1]
                self.lengths.common_shape([left, right], operator.span)
                yield Relation(left, right, operator.text in ("==", "="), node.span)

    def _complete_chart(self) -> None:
        place = next((i for i, factor in enumerate(self.factors) if factor.kind == "chart"), None)
        others = [v.symbol for factor in self.factors if factor.kind != "chart" for v in factor.variables]
        for given in [*filter(None, [self.metric]), *(Located(r.excess, r.span) for r in self.domain)]:
            _require_no_geometry(given.value, given.span, "the metric and the domain", "write it in the coordinates")
            if place is None or depends(given.value.body, others):
                message = "'metric' and 'domain' are about the chart; a ready manifold has its own"
                raise error(given.span, message, "write it in names declared by 'coordinates', or use 'constraint'")
        if place is None:
            return
        chart = self.factors[place]
        if self.metric and self.metric.value.rank:
            shape, wanted = self.metric.value.shape, chart.point.shape * 2
            if not self.lengths.agree(shape, wanted, self.metric.span):
                message = f"the metric must be a scalar or {self.lengths.describe(wanted)}"
                remedy = "write diag(...) around it" if len(shape) == 1 else "give one row for each coordinate"
                raise error(self.metric.span, f"{message}, but this is {self.lengths.describe(shape)}", remedy)
        self.factors[place] = dataclasses.replace(chart, metric=self.metric, domain=tuple(self.domain))

    def _point_value(self, keyword: str, label: Node, node: Node) -> None:
        value = self.evaluator.value(node, self.names) if keyword == "field" else self._constant(node, f"the {keyword}")
        self.points[keyword].add(label, Located(value, node.span))
        self.faults[keyword] += all_faults(value)

    def _minimize(self, node: Node, value: Node) -> None:
        self._once("the objective", node.span, "'minimize' is already given")
        self.objective = Located(self.evaluator.single(value, self.names), value.span)
        self.faults["field"] += self.objective.value.faults

    def _bifunction(self, node: Node, name: Node, value: Node) -> None:
        self._once("the bifunction", node.span, "the bifunction is already given")
        if not self.factors:
            raise error(
                node.span, "a bifunction needs a manifold", "declare 'coordinates' or a 'point' above this line"
            )
        if name.text in self.names:
            raise error(name.span, f"'{name.text}' is already declared", "give the second point another name")
        names = {**self.names, name.text: second_point(self._variables)}
        self.bifunction = Located(self.evaluator.single(value, names), value.span)
        self.faults["field"] += self.bifunction.value.faults

    def _player(self, node: Node, target: Node, cost: Node, loop: Node) -> None:
        self.players.append(read_player(self.evaluator, self.names, self._variables, target, cost, loop))

    def _claim(self, node: Node, negation: Node, claimed: Node, constant: Node) -> None:
        name = re.sub(r"\s+", " ", claimed.text.lower().replace("-", ""))
        if bool(constant) != CLAIMS[name]:
            message = f"'{name}' takes no constant" if constant else f"'{name}' needs a constant"
            raise error(claimed.span, message, f"write: claim {name}{'' if constant else ' 2'}")
        value = self.evaluator.scalar(constant, self.names) if constant else None
        if constant:
            self.faults["constant"] += all_faults(self._constant(constant, "the constant of a claim"))
        self.claims.append(Claim(name, bool(negation), value, constant.span.text if constant else "", node.span))

    def _require_subjects(self, has_solution: bool) -> None:
        kind = self.goal.kind if self.goal else None
        for claim in self.claims:
            if claim.name == "solution" and not has_solution:
                raise error(claim.span, "this claim is about a stated solution", "add a line: solution ...")
            if claim.name == "convex objective" and kind in ("field", None):
                raise error(claim.span, "the file has no objective", "use 'minimize', or claim monotone")
            if claim.name not in ("hadamard", "convex set") and not kind:
                raise error(claim.span, "the file has no field for this claim", "add a line with 'field' or 'minimize'")

    def _method(self, node: Node, name: Node, *options: Node) -> None:
        self._once("the method", node.span, "the method is already given")
        given: dict[str, Located] = {}
        for key, value in (option.children for option in filter(None, options)):
            self._once(f"option {key.text.lower()}", key.span, f"'{key.text}' is already given")
            given[key.text.lower()] = self._option(value)
        self.method = MethodChoice(name.text.lower(), name.span, tuple(given.items()))

    def _option(self, node: Node) -> Located:
        return Located(self._constant(node, "an option", {"k": Tensor(ITERATION)}), node.span)

    def _stop(self, node: Node, word: Node, comparator: Node, given: Node) -> None:
        rule, rules = word.text.lower(), ("residual", "error", "bound", "after")
        if rule not in rules:
            raise error(word.span, f"there is no rule '{word.text}'", suggest(rule, rules, f"use {', '.join(rules)}"))
        if comparator.text not in (("",) if rule == "after" else ("<=", "<")):
            usage = "stop after 100" if rule == "after" else f"stop {rule} <= 1e-8"
            raise error(node.span, "this stopping rule is not well formed", f"write it as in: {usage}")
        value = self._number(given, "the limit")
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
        known = [size.symbol.name for size in self.sizes] + [parameter.symbol.name for parameter in self.parameters]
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
