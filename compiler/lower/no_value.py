"""Says which operation has no value at a point: its line, its entry and its operands."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import sympy as sp
from sympy.core.symbol import Str

from hadvi.compiler.analysis.conditions import beyond_the_domain, conditions_of, nesting
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, outline_seldom
from hadvi.compiler.ir.nodes import Return, Staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.accounts import NUMBERS, at_first_failure, format_of
from hadvi.compiler.lower.conditions import as_number
from hadvi.compiler.lower.model import Model
from hadvi.dsl.faults import SIGNS, Account, Condition, Fault, Loop, with_accounts, without_account
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Apply, Expr

_MOST_OPERATIONS = 24  # each adds a dozen lines to the solver; for the rest, the message names only the field's line
_PROBE = 1e-9  # of the size of x: well beyond its rounding, and nearer than any tolerance can tell


class NoValue:
    def __init__(self, model: Model) -> None:
        self.model, self.problem = model, model.problem

    @functools.cached_property
    def suspects(self) -> list[tuple[Condition, Expr]]:
        """The conditions that may fail, each with its account. An inner operation comes before an outer one."""
        problem, found = self.problem, []
        faults = sp.Add(problem.goal_faults, *((each.as_written or each).faults for each in problem.constraints))
        for condition in with_accounts(faults) if self.model.conditions.may_fail else ():
            bare, last = without_account(condition), condition.fault.args[-1]
            if bare.depends(problem.unknowns | problem.twins) and beyond_the_domain(
                problem, conditions_of(problem, bare.count)
            ):
                found.append((bare, last if isinstance(last, Account) else Account(Str(" has no value"))))
        found.sort(key=lambda pair: (nesting(pair[0].subject), pair[0].span.start))
        return [*found, *self._steep(found)][:_MOST_OPERATIONS]

    def _steep(self, suspects: Sequence[tuple[Condition, Expr]]) -> list[tuple[Condition, Expr]]:
        """A root has a value at 0, but its derivative has none."""
        calls = (call.name for part in self.problem.field for call in part.value.body.atoms(Apply))
        if self.problem.field and "grad" not in calls:
            return []
        return [
            (
                dataclasses.replace(condition, fault=Fault("positive", *condition.fault.args[1:])),
                Account(Str(account.args[0].name.replace("no value", "no finite slope")), *account.args[1:]),
            )
            for condition, account in suspects
            if condition.kind == "nonnegative"
        ]

    def at(self, x: Vector) -> tuple[Staged, ...]:
        """A format for printf, which is empty if no cause was found, and its numbers."""
        doc = "Which operation has no value at u: a format that says so, or nothing, and its numbers."
        return outline_seldom("no_value", doc, self._search, u=x)

    def ahead_of(self, x: Vector) -> tuple[Staged, ...]:
        doc = "The same for a point of the set just beyond x, where the field drives it."
        return outline_seldom("no_value_ahead", doc, lambda x: self.at(self._beyond(x)), x=x)

    def _beyond(self, x: Vector) -> Vector:
        def stepped() -> Vector:
            field = self.model.field_function(x)
            length = _PROBE * (1.0 + arrays.norm(x)) / arrays.norm(field)
            return self.model.set.project(self.model.context.space.exp(x, -length * field))

        return current().attempted(stepped, x)[1]

    def _search(self, u: Vector) -> tuple[Staged, ...]:
        for condition, account in self.suspects:
            # A function of a matrix is tested by computing it.
            fails = current().attempted(functools.partial(self._fails, u, condition), condition.kind not in SIGNS)[1]
            current().branch(fails, functools.partial(self._report, u, condition, account), lambda: None)
        return "", *[math.nan] * NUMBERS

    def _in_model(self, expr: Expr) -> Expr:
        translator = self.model.translator
        return translator.in_model(Tensor(translator.on_diagonal(translator.resolve(expr)))).body

    def _count(self, condition: Condition) -> Expr:
        """Of the failures, with the conditions for a point spelt out."""
        parts = conditions_of(self.problem, condition.count)
        return as_number(self._in_model(sp.Add(*(part.count for part in parts))))

    def _fails(self, u: Vector, condition: Condition) -> Staged:
        return emit("lt", 0.0, self.model.context.at(u).scalar(self._count(condition)))

    def _report(self, u: Vector, condition: Condition, account: Expr) -> None:
        def count(loops: tuple[Loop, ...]) -> Expr:
            return self._count(dataclasses.replace(condition, loops=loops))

        numbers = list(map(self._in_model, account.args[1:]))
        found = at_first_failure(self.model.context.at(u), condition.loops, count, numbers)
        current().add(Return((f"line {condition.span.line}: {format_of(condition.span, account)}", *found)))
