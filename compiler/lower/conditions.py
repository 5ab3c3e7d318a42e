"""Tests that what the user wrote has a value: of the parameters when they are bound, and of each point in a solve."""

import dataclasses
import functools
import itertools
import sys
from collections.abc import Callable, Iterable

import sympy as sp
from sympy.core.symbol import Str

from hadvi.compiler.analysis.conditions import POINT_TOLERANCE, beyond_the_domain, conditions_of, lost_in, may_fail
from hadvi.compiler.analysis.pieces import FeasibleSet
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.ir.builder import current, emit
from hadvi.compiler.ir.nodes import Fail, Staged
from hadvi.compiler.lower.accounts import at_first_failure, format_of, literal
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.expressions import Lowering
from hadvi.dsl.faults import SIGNS, Account, Condition, Fault, Loop, with_accounts, without_account
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Apply, Entry, Expr, Where, depends, rewrite

_CHECK_PARAMETERS = "check the sizes and parameters against roots, powers, logarithms and denominators"
_LARGEST = sp.Rational(sys.float_info.max)


class Conditions:
    def __init__(self, context: Context, translator: Translator, feasible: FeasibleSet) -> None:
        self.context, self.translator, self.problem = context, translator, translator.problem
        problem = self.problem
        self._points = problem.unknowns | problem.twins
        self._of_goal = conditions_of(problem, problem.goal_faults)
        self._of_set = feasible.unenforced
        others = [problem.constant_faults, *((each.as_written or each).faults for each in problem.constraints)]
        others += [factor.faults for factor in problem.factors]
        self._written = sp.Add(*others, problem.goal_faults)
        with context.program.setup.active():
            for condition in (*conditions_of(problem, sp.Add(*others)), *self._of_goal):
                if not condition.depends(self._points):
                    self._require_of_parameters(condition)

    @functools.cached_property
    def of_chart(self) -> list[Condition]:
        """Those of the metric and the domain that SymPy has cancelled, in the user's coordinates."""
        found = []
        for factor in self.problem.factors:
            kept = [*factor.margins, *([factor.metric.value] if factor.metric else [])]
            found += lost_in(kept, self._moving(conditions_of(self.problem, factor.faults)))
        return found

    @functools.cached_property
    def at_a_point(self) -> list[Condition]:
        """All that the field needs, with its geometry resolved, in the user's coordinates."""
        faults = self.translator.resolve(_count([*self._moving(self._of_goal), *self._of_set, *self.of_chart]))
        faults = self.translator.on_diagonal(faults) if self.problem.bifunction else faults
        conditions = beyond_the_domain(self.problem, conditions_of(self.problem, faults))
        return [condition for condition in conditions if self._in_model([condition])]

    @functools.cached_property
    def of_field(self) -> list[Condition]:
        """Those that computing the field does not enforce, in the model's coordinates."""
        return lost_in(self.translator.field.values(), self._in_model(self.at_a_point))

    @functools.cached_property
    def may_fail(self) -> bool:
        """Whether the field may lack a value somewhere. A gradient can where its function has one, as on a bound."""
        problem, fields = self.problem, self.translator.field.values()
        return bool(self.at_a_point) or (bool(problem.constraints) and may_fail(fields, problem.source.span()))

    @functools.cached_property
    def of_bifunction(self) -> list[Condition]:
        """With the twins as the first point."""
        exchanged = self.translator.exchanged(self.translator.resolve(_count(self._moving(self._of_goal))))
        return self._in_model(beyond_the_domain(self.problem, conditions_of(self.problem, exchanged)))

    def require(self, lowering: Lowering, conditions: Iterable[Condition]) -> None:
        """Call it after the work: nothing that could fail is hoisted from behind a test."""
        failure = Fail("undefined", "an expression has no value here")
        current().branch(self.hold(lowering, conditions), lambda: None, lambda: current().add(failure))

    def hold(self, lowering: Lowering, conditions: Iterable[Condition]) -> Staged:
        def holds(condition: Condition) -> Staged:
            return current().branch(self._is_idle(condition), lambda: True, lambda: all_hold(lowering, [condition]))

        return functools.reduce(functools.partial(emit, "and"), map(holds, conditions), True)

    def _is_idle(self, condition: Condition) -> Staged:
        """Whether the parameters rule its guard out for every entry, as positive exponents do that of a pole."""
        moving = [*self._points, *(block.symbol for block in self.context.blocks)]
        if len(condition.guards) != 1 or len(condition.loops) != 1 or depends(condition.guards[0], moving):
            return False
        with self.context.program.setup.active():
            return self.context.constants.tolerant_test(sp.Not(condition.guards[0]), condition.loops)

    def _moving(self, conditions: Iterable[Condition]) -> list[Condition]:
        return beyond_the_domain(self.problem, (each for each in conditions if each.depends(self._points)))

    def _in_model(self, conditions: Iterable[Condition]) -> list[Condition]:
        return conditions_of(self.problem, self.translator.in_model(Tensor(_count(conditions))).body)

    def _constant(self, expr: Expr) -> Expr:
        return self.translator.in_model(self.translator.resolved(Tensor(expr))).body

    def _require_of_parameters(self, condition: Condition) -> None:
        count = self._constant(condition.count)
        is_data = condition.point is not None and bool(condition.loops)  # many points, which take long to test
        holds = current().branch(
            is_data and self.context.checks.are_met_already(self.problem, count),
            lambda: True,
            lambda: all_hold(self.context.constants, conditions_of(self.problem, count)),
        )
        if holds is not True:
            refuse = self._refuse_point if condition.point is not None else self._refuse_parameters
            current().branch(holds, lambda: None, functools.partial(refuse, condition))

    def _refuse_parameters(self, condition: Condition) -> None:
        """Each use of the operation that has an account gets its turn to say which entry is at fault."""
        for written in with_accounts(self._written):
            account, bare = written.fault.args[-1], without_account(written)
            if isinstance(account, Account) and written.span == condition.span and not bare.depends(self._points):
                holds = all_hold(self.context.constants, conditions_of(self.problem, self._constant(bare.count)))
                current().branch(holds, lambda: None, functools.partial(self._refuse_operation, bare, account))
        message = f"'{condition.span.text[:80]}' has no value for these sizes and parameters"
        self.context.checks.require(False, condition.span, message, _CHECK_PARAMETERS)

    def _refuse_point(self, condition: Condition) -> None:
        checks, (cause, remedy) = self.context.checks, condition.cause
        name, indices = self._source_of(condition)
        fixed = [str(index) for index in itertools.takewhile(lambda index: index.is_Integer, indices)]
        varying = indices[len(fixed)] if len(fixed) < len(indices) else sp.S.Zero
        loops = [loop for loop in condition.loops if depends(varying, loop[:1])]
        if len(loops) != 1 or loops[0] != condition.loops[0]:
            subject = f"'{name}[{', '.join(fixed)}]'" if fixed else f"'{name}'" if name else "a point"
            checks.require(False, condition.span, f"{subject} in '{condition.span.text[:60]}' {cause}", remedy)
            return
        before, after = f"'{name}[{''.join(f'{i}, ' for i in fixed)}", f"]' in '{condition.span.text[:60]}' {cause}"
        numbers = at_first_failure(self.context.constants, condition.loops[:1], self._counter(condition, 1), [varying])
        checks.refuse(condition.span, f"{before}%.10g{literal(after)}", numbers, remedy)

    def _counter(self, condition: Condition, searched: int) -> Callable[[tuple[Loop, ...]], Expr]:
        """Of the failures inside some of the first loops."""

        def count(loops: tuple[Loop, ...]) -> Expr:
            inner = dataclasses.replace(condition, loops=(*loops, *condition.loops[searched:]))
            return as_number(self._constant(inner.count))

        return count

    def _refuse_operation(self, condition: Condition, account: Expr) -> None:
        pieces, numbers = account.args[0].name.split("{}"), account.args[1:]
        is_known = [not depends(number, self._points) for number in numbers]
        text = "".join(piece + ("{}" if known else "(...)") for piece, known in zip(pieces, is_known, strict=False))
        account = Account(Str(text + pieces[-1]), *map(self._constant, itertools.compress(numbers, is_known)))
        count = self._counter(condition, len(condition.loops))
        found = at_first_failure(self.context.constants, condition.loops, count, account.args[1:])
        self.context.checks.refuse(condition.span, format_of(condition.span, account), found, _CHECK_PARAMETERS)

    def _source_of(self, condition: Condition) -> tuple[str, list[Expr]]:
        """The parameter that a point comes from, and the indices that pick the part at fault."""
        assert condition.point is not None
        names = [parameter.symbol for parameter in self.problem.parameters]
        for body in (condition.subject, condition.point.body):
            if isinstance(body, Entry) and body.args[0] in names:
                return body.args[0].name, list(itertools.takewhile(lambda i: not depends(i, AXES), body.args[1:]))
        entries = sorted((e for e in condition.point.body.atoms(Entry) if e.args[0] in names), key=sp.default_sort_key)
        if len({entry.args[:2] for entry in entries}) == 1 and not depends(entries[0].args[1], AXES):
            return entries[0].args[0].name, [entries[0].args[1]]
        return "', '".join(name.name for name in names if depends(condition.point.body, [name])), []


def _count(conditions: Iterable[Condition]) -> Expr:
    return sp.Add(*(condition.count for condition in conditions))


def _test(fault: Expr) -> Expr:
    kind, subject = fault.args[0].name, fault.args[2]
    if kind in SIGNS:
        relation = {"positive": sp.Gt, "nonnegative": sp.Ge, "nonzero": sp.Ne}[kind]
        return relation(subject, 0) if subject.is_extended_real is not False and subject is not sp.nan else sp.false
    if kind == "symmetric":
        return Apply("asymmetry", subject) <= POINT_TOLERANCE
    if kind == "definite":
        return Apply("definiteness", subject) > 0
    value = Apply(kind, subject)  # computing it is the test
    return abs(value if kind == "logdet" else Entry(value, sp.S.One, sp.S.One)) <= _LARGEST


def as_number(faults: Expr) -> Expr:
    return rewrite(faults, lambda node: Where(_test(node), sp.S.Zero, sp.S.One) if isinstance(node, Fault) else node)


def all_hold(lowering: Lowering, conditions: Iterable[Condition]) -> Staged:
    def holds(condition: Condition) -> Staged:
        test = _test(condition.fault)
        if condition.guards or (condition.loops and test.has(Apply, Where)):  # these need branches or loops
            return emit("eq", lowering.scalar(as_number(condition.count)), 0.0)
        return lowering.tolerant_test(test, condition.loops)

    return functools.reduce(functools.partial(emit, "and"), map(holds, conditions), True)
