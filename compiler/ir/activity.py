"""Which values of a function move when its parameters do. Each direction is one bit of a mask."""

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from hadvi.compiler.ir.nodes import Assign, Function, Loop, Move, Operand, Return, Staged, Statement, Value, walk
from hadvi.compiler.ir.partials import STEPWISE


class NoDerivative(Exception):
    """Something that moves passes through an operation that has no rule."""


class Rule(NamedTuple):
    """For a function of the runtime. `slope` takes its result, its arguments and their slopes, with None for 0."""

    places: Collection[int]  # of the arguments that may move
    slope: Callable[[Staged, Sequence[Staged], Sequence[Staged]], Staged] | None  # None for a step function


Rules = Mapping[Callable[..., object], Rule]


class Activity:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.of = functools.cache(self._of)

    def _of(self, function: Function, of_parameters: tuple[int, ...]) -> Mapping[Operand, int]:
        statements = list(walk(function.body))
        if any(isinstance(statement, Return) and statement is not function.body[-1] for statement in statements):
            raise NoDerivative(function.name)
        masks: dict[Operand, int] = defaultdict(int, zip(function.parameters, of_parameters, strict=True))
        has_loop = any(isinstance(statement, Loop) for statement in statements)
        while sum(self._spread(statement, masks) for statement in statements) and has_loop:
            pass
        return masks

    def _spread(self, statement: Statement, masks: dict[Operand, int]) -> bool:
        """Whether anything has begun to move."""
        pairs: list[tuple[Value, int]] = []
        if isinstance(statement, Move):
            pairs = [(variable, masks[source]) for variable, source in statement.pairs]
        elif isinstance(statement, Assign):
            of_results = self._of_results(statement, tuple(masks[arg] for arg in statement.args))
            pairs = list(zip(statement.targets, of_results, strict=True))
        grown = [(value, mask) for value, mask in pairs if value.kind == "float" and mask & ~masks[value]]
        for value, mask in grown:
            if value.volatile:
                raise NoDerivative(value.name)
            masks[value] |= mask
        return bool(grown)

    def _of_results(self, statement: Assign, of_args: tuple[int, ...]) -> list[int]:
        mask, count = functools.reduce(operator.or_, of_args, 0), len(statement.targets)
        if not mask or statement.op in STEPWISE or all(t.kind in ("bool", "int", "text") for t in statement.targets):
            return [0] * count
        if statement.op == "call":
            inner = self.of(statement.detail, of_args)
            return [inner[result] for result in statement.detail.results] or [0] * count
        if statement.op in ("external", "invoke"):
            rule = self.rules.get(statement.detail)
            if rule is None or any(own and place not in rule.places for place, own in enumerate(of_args)):
                raise NoDerivative(getattr(statement.detail, "__name__", statement.detail))
            mask = mask if rule.slope else 0
        return [mask] * count
