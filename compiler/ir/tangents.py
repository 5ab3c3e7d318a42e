"""Forward-mode differentiation: a built function is replayed, with slopes beside each value that moves.

One replay serves several directions. A slope that is known to be 0 is None, and costs nothing.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence

from hadvi.compiler.ir import operations, slopes
from hadvi.compiler.ir.activity import Activity, Rules
from hadvi.compiler.ir.builder import Builder, current, emit, outline, reference, variable_for
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Break,
    Fail,
    Function,
    Guard,
    If,
    Loop,
    Move,
    Operand,
    Quiet,
    Staged,
    Statement,
    Value,
    blocks_of,
    ends_abruptly,
    walk,
)

Slopes = tuple[Staged, ...]  # of one value, along each direction

_GROWING = ("exp", "sinh", "cosh", "saturating")
_ABSORBING = ("div", "pow", "exp", "tanh", "atan", "erf")  # these may have a value at infinity


def traced(body: Callable[..., Sequence[Staged]], examples: Sequence[Staged]) -> Function:
    """A function that is only ever replayed in place, so its body may use the values around it."""
    outer = current()
    function = Function("traced", "", tuple(variable_for(example, "") for example in examples))
    builder = Builder(outer.program, function, outer.hoists)
    builder.conditional = outer.conditional
    with builder.active():
        function.results = tuple(body(*function.parameters))
    return function


def check(function: Function, rules: Rules) -> None:
    """Raises `NoDerivative` if `pushed_forward` may."""
    Activity(rules).of(function, (1,) * len(function.parameters))


def pushed_forward(
    function: Function, args: Sequence[Staged], directions: Sequence[Sequence[Staged]], rules: Rules
) -> tuple[list[Staged], list[list[Staged]]]:
    """The results, and their slopes along each direction. The function must have a value: its checks are left out."""
    seeds = [tuple(map(_unless_zero, own)) for own in zip(*directions, strict=True)]
    results, found = _Replay(Activity(rules), function, args, seeds, is_guarded=False).run()
    return results, [list(map(slopes.or_zeros, along, results)) for along in zip(*found, strict=True)]


def _unless_zero(slope: Staged) -> Staged:
    return None if not isinstance(slope, Value) and not slope else slope


def _fails(block: Block) -> bool:
    return ends_abruptly(block) and not any(isinstance(statement, Break) for statement in walk(block))


def _is_straight(block: Block) -> bool:
    """Whether it has no branches or loops, but for checks."""
    return all(
        not isinstance(s, Loop | Guard | If) or (isinstance(s, If) and any(map(_fails, blocks_of(s))))
        for statement in block
        for s in (statement.body if isinstance(statement, Quiet) else [statement])
    )


class _Replay:
    def __init__(
        self, activity: Activity, function: Function, args: Sequence[Staged], seeds: Sequence[Slopes], is_guarded: bool
    ) -> None:
        self.activity, self.function, self.is_guarded = activity, function, is_guarded
        self.still: Slopes = (None,) * len(seeds[0])
        masks = (sum(1 << k for k, slope in enumerate(own) if slope is not None) for own in seeds)
        self.masks = activity.of(function, tuple(masks))
        self.values: dict[Value, Staged] = dict(zip(function.parameters, args, strict=True))
        self.slopes: dict[Operand, Slopes] = dict(zip(function.parameters, seeds, strict=True))
        self.calls = Counter(s.detail for s in walk(function.body) if isinstance(s, Assign) and s.op == "call")
        self.is_quiet, self.unbounded = False, set[Operand]()

    def run(self) -> tuple[list[Staged], list[Slopes]]:
        builder = current()
        with builder.inside(builder.block, conditional=True, scoped=False):  # what could be hoisted has been
            self._block(self.function.body)
        return list(map(self._value, self.function.results)), list(map(self._slopes, self.function.results))

    def _value(self, operand: Operand) -> Staged:
        return self.values.get(operand, operand) if isinstance(operand, Value) else operand

    def _slopes(self, operand: Operand) -> Slopes:
        return self.slopes.get(operand, self.still)

    def _like(self, value: Value, name: str = "") -> Value:
        return Value(value.kind, value.rank, self._value(value.length), name, carried=value.carried)

    def _block(self, block: Block) -> None:
        for statement in block:
            if not current().unreachable:
                self._statement(statement)

    def _nested(self, source: Block, target: Block) -> None:
        with current().inside(target):
            self._block(source)

    def _statement(self, statement: Statement) -> None:
        match statement:
            case Assign():
                self._assign(statement)
            case Move():
                self._move(statement)
            case If():
                self._if(statement)
            case Loop(counter=counter):
                loop = Loop(None, self._value(statement.start), self._value(statement.stop))
                if counter is not None:
                    loop.counter = self.values[counter] = counter.like(counter.name)
                current().add(loop)
                self._nested(statement.body, loop.body)
            case Guard():
                current().add(guard := Guard(statement.error))
                was_guarded, self.is_guarded = self.is_guarded, True
                self._nested(statement.body, guard.body)
                self.is_guarded = was_guarded
                self._nested(statement.handler, guard.handler)
            case Quiet():
                was_quiet, self.is_quiet = self.is_quiet, True
                with slopes.quietly():
                    self._block(statement.body)
                self.is_quiet = was_quiet
            case Break():
                current().add(Break())
            case Fail():
                current().add(Fail(statement.reason, statement.message))

    def _if(self, fork: If) -> None:
        condition = self._value(fork.condition)
        if not self.is_guarded and _fails(fork.then) != _fails(fork.otherwise):  # no handler waits for the failure
            condition = _fails(fork.otherwise)
        if not isinstance(condition, Value):
            self._block(fork.then if condition else fork.otherwise)
            return
        current().add(copy := If(condition))
        self._nested(fork.then, copy.then)
        self._nested(fork.otherwise, copy.otherwise)

    def _move(self, move: Move) -> None:
        pairs = []
        for variable, source in move.pairs:
            is_outer_cell = variable.volatile and not move.first
            if variable not in self.values and not is_outer_cell:
                self.values[variable] = self._like(variable, variable.name)
                self.values[variable].volatile = variable.volatile
                moves = (self.masks[variable] >> k & 1 for k in range(len(self.still)))
                name = variable.name and f"d_{variable.name}"
                self.slopes[variable] = tuple(self._like(variable, name) if bit else None for bit in moves)
            pairs.append((self._value(variable), self._value(source)))
            for target, slope in zip(self._slopes(variable), self._slopes(source), strict=True):
                pairs += [] if target is None else [(target, slopes.or_zeros(slope, self._value(source)))]
            self.unbounded |= {variable} if source in self.unbounded else set()
        current().add(Move(pairs, move.first))

    def _assign(self, statement: Assign) -> None:
        args, given = list(map(self._value, statement.args)), list(map(self._slopes, statement.args))
        moves = any(self.masks[target] for target in statement.targets) and any(own != self.still for own in given)
        if moves and statement.op == "call":
            results, found = self._call(statement.detail, args, given)
        else:
            results = self._repeated(statement, args)
            along = (self._along(statement, results, args, own) for own in zip(*given, strict=True))
            found = list(zip(*along, strict=True)) if moves else [self.still] * len(results)
        for target, result, own in zip(statement.targets, results, found, strict=True):
            self.values[target], self.slopes[target] = result, own
            for value in (value for value in (result, *own) if isinstance(value, Value) and value.rank == 1):
                value.length = self._value(target.length) if value.length is None else value.length
        grows = getattr(statement.detail, "__name__", statement.op) in _GROWING
        if self.is_quiet and (grows or not self.unbounded.isdisjoint(statement.args)):
            self.unbounded.update(statement.targets)

    def _repeated(self, statement: Assign, args: Sequence[Staged]) -> Sequence[Staged]:
        if statement.op in operations.ENTRYWISE:
            return [emit(statement.op, *args)]
        if statement.op == "reference":
            return [reference(statement.detail)]
        targets = [self._like(target, target.name) for target in statement.targets]
        return current().assign(statement.op, args, targets, statement.detail, statement.effect)

    def _along(self, statement: Assign, results: Sequence[Staged], args: Sequence[Staged], given: Slopes) -> Slopes:
        """The slopes of the results along one direction."""
        op, (result, *_) = statement.op, results
        if all(slope is None for slope in given):
            return (None,) * len(results)
        if op == "external":
            rule = self.activity.rules[statement.detail].slope
            assert rule
            return (_unless_zero(rule(result, args, given)),)
        if op not in operations.ENTRYWISE:
            return tuple(slopes.of_arrays(statement, results, args, given))
        slope = slopes.of_entrywise(op, result, args, given)
        is_absorbed = op in _ABSORBING and not self.unbounded.isdisjoint(statement.args)  # as in 1/(1 + exp(x))
        return (_unless_zero(slopes.where_finite(slope) if is_absorbed else slope),)

    def _call(
        self, callee: Function, args: Sequence[Staged], seeds: Sequence[Slopes]
    ) -> tuple[Sequence[Staged], list[Slopes]]:
        """In place, its values can be shared with what the caller has computed already."""
        if self.calls[callee] == 1 and _is_straight(callee.body):
            return _Replay(self.activity, callee, args, seeds, self.is_guarded).run()
        return _outlined(self.activity, callee, args, seeds, self.is_guarded)


def _outlined(
    activity: Activity, callee: Function, args: Sequence[Staged], seeds: Sequence[Slopes], is_guarded: bool
) -> tuple[Sequence[Staged], list[Slopes]]:
    """A function of its own for each pattern of slopes that are known now."""
    program, count = current().program, len(args)
    pattern = tuple(tuple(Value if isinstance(slope, Value) else slope for slope in own) for own in seeds)
    numbered = (f"{callee.name}_slopes{number or ''}" for number in itertools.count())
    unused = next(name for name in numbered if name not in program.functions)
    name, layout = program.setup.known.maps[-1].setdefault((callee, pattern, is_guarded), (unused, []))

    def body(*parameters: Staged) -> tuple[Staged, ...]:
        rest = iter(parameters[count:])
        inner = [tuple(next(rest) if slope is Value else slope for slope in own) for own in pattern]
        results, found = _Replay(activity, callee, parameters[:count], inner, is_guarded).run()
        layout[:] = [[slope is not None for slope in own] for own in found]
        return (*results, *(slope for own in found for slope in own if slope is not None))

    names = [parameter.name for parameter in callee.parameters]
    arguments = dict(zip(names, args, strict=True))
    for label, own in zip(names, seeds, strict=True):
        suffixes = [f"_{k}" for k in range(1, len(own) + 1)] if own[1:] else [""]
        arguments |= {
            f"d_{label}{k}": slope for k, slope in zip(suffixes, own, strict=True) if isinstance(slope, Value)
        }
    outputs = outline(name, f"`{callee.name}`, then the slopes of its results.", body, **arguments)
    rest = iter(outputs[len(layout) :])
    return outputs[: len(layout)], [tuple(next(rest) if moves else None for moves in own) for own in layout]
