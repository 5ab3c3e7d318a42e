"""The exact Jacobian of a built function, entry by entry.

The function is built once more, with a differential beside each value that moves. A sum that is read again is
*lifted*, as in Griewank's extended Jacobian, so there are about as many entries as one evaluation has operations.
"""

import functools
from collections.abc import Callable, Iterable, Sequence

from hadvi.compiler.ir import operations
from hadvi.compiler.ir.array_differentials import ArrayRules, Moving, NoPattern
from hadvi.compiler.ir.builder import current, emit
from hadvi.compiler.ir.differentials import Differential, Run, added, placed, record
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Comment,
    Function,
    If,
    Move,
    Operand,
    Quiet,
    Return,
    Staged,
    Value,
    blocks_of,
    ends_abruptly,
    rank_of,
    reads,
    walk,
    written,
)
from hadvi.compiler.ir.partials import STEPWISE, chained

_MOST_SOURCES = 40  # of one array; a three-dimensional stencil has 27
_LINEAR = ("add", "sub", "neg")


class Linearisation:
    """It is for points where the function has a value, so the function's own tests of that are left out."""

    def __init__(self, system: Value) -> None:
        self.system, self.rules = system, ArrayRules(system)
        self.differentials: dict[Value, Differential] = {}
        self.varying: set[Value] = set()  # also the tests and the steps, which have no differential
        self._sloped: set[Value] = set()  # of the built functions: those whose slopes reach a result
        self.is_affine = True

    def record(self, function: Function, point: Value) -> None:
        """Add the entries for the first result of a function of one vector. Raises `NoPattern` if it has none."""
        self.differentials[point] = {Run(0): 1.0}
        self.varying.add(point)
        quiet = Quiet()
        current().add(quiet)
        with current().inside(quiet.body, scoped=False):
            result = self._called(function, [point])[0]
            record(self.system, placed(self._of(result), result), 0)

    def _of(self, operand: Operand) -> Differential:
        return self.differentials.get(operand, {}) if isinstance(operand, Value) else {}

    def _varies(self, operand: Operand) -> bool:
        return isinstance(operand, Value) and operand in self.varying

    def _called(self, function: Function, args: Sequence[Operand]) -> list[Staged]:
        names: dict[Value, Operand] = dict(zip(function.parameters, args, strict=True))
        *body, last = function.body
        if not isinstance(last, Return):
            raise NoPattern
        self._sloped |= _sources_of(last.values, body)
        self._block(body, names)
        return [_renamed(value, names) for value in last.values]

    def _block(self, block: Block, names: dict[Value, Operand]) -> None:
        for statement in block:
            match statement:
                case Assign():
                    results = self._assign(statement, [_renamed(arg, names) for arg in statement.args], names)
                    names.update(zip(statement.targets, results, strict=True))
                case Move(pairs=pairs):
                    names.update([(variable, _renamed(source, names)) for variable, source in pairs])
                case Quiet():
                    self._block(statement.body, names)
                case If(then=then, otherwise=otherwise) if ends_abruptly(then) or ends_abruptly(otherwise):
                    self._block(otherwise if ends_abruptly(then) else then, names)
                case If():
                    self._fork(statement, names)
                case Comment():
                    pass
                case _:
                    raise NoPattern

    def _fork(self, fork: If, names: dict[Value, Operand]) -> None:
        """The branches may differ in their patterns, so what they bring is lifted."""
        condition, moving = _renamed(fork.condition, names), self._moved_by(fork, names)
        merged = [variable for move in fork.then[-1:] if isinstance(move, Move) for variable in written(move)]
        with_slopes = [variable for variable in merged if variable in moving and variable in self._sloped]

        def path(block: Block) -> tuple[Staged, ...]:
            self._block(block, own := dict(names))
            starts = (self.rules.lifted(Moving(own[v], self._of(own[v]))).start for v in with_slopes)
            return *(own[variable] for variable in merged), *starts

        results = current().branch(condition, *(functools.partial(path, block) for block in blocks_of(fork)))
        names.update(zip(merged, results, strict=False))
        for variable, start in zip(with_slopes, results[len(merged) :], strict=True):
            if isinstance(value := names[variable], Value):
                self.differentials[value] = {Run(start): 1.0}
        varying = (names[variable] for variable in merged if variable in moving or self._varies(condition))
        self.varying.update(value for value in varying if isinstance(value, Value))
        self.is_affine &= not self._varies(condition) or self._sloped.isdisjoint(merged)

    def _moved_by(self, fork: If, names: dict[Value, Operand]) -> set[Value]:
        moving = {old for old, new in names.items() if self._varies(new)}
        for statement in walk([fork]):
            if isinstance(statement, Move):
                moving.update(v for v, source in statement.pairs if isinstance(source, Value) and source in moving)
            elif not moving.isdisjoint(reads(statement)):
                moving.update(written(statement))
        return moving

    def _assign(self, statement: Assign, args: Sequence[Staged], names: dict[Value, Operand]) -> Sequence[Operand]:
        if statement.op == "call":
            return self._called(statement.detail, args)

        def again(*operands: Staged) -> Sequence[Staged]:
            if statement.op in operations.ENTRYWISE:
                return [emit(statement.op, *operands)]
            targets = [Value(t.kind, t.rank, _renamed(t.length, names), t.name) for t in statement.targets]
            return current().assign(statement.op, operands, targets, statement.detail, statement.effect)

        results = again(*args)
        if any(map(self._varies, args)):
            self.varying.update(result for result in results if isinstance(result, Value))
            if not self._sloped.isdisjoint(statement.targets):
                self._differentiate(statement, args, results, again)
        return results

    def _differentiate(
        self, statement: Assign, args: Sequence[Staged], results: Sequence[Staged], again: Callable[..., Staged]
    ) -> None:
        op = statement.detail.__name__ if statement.op == "external" else statement.op
        if op == "saturating":
            op, args = args[0].source.detail.__name__, args[1:]
        if all(not isinstance(result, Value) or result in self.differentials for result in results):
            return
        self.is_affine &= self._is_linear(op, statement, args)
        if op in STEPWISE or not any(map(self._of, args)):
            return
        moving = [Moving(arg, self._of(arg)) for arg in args]
        if op in operations.ENTRYWISE:
            found = [self._entrywise(op, moving, results[0])]
        else:
            found = self.rules.apply(op, statement, moving, results, again)
        self.differentials.update(zip(results, found, strict=True))

    def _is_linear(self, op: str, statement: Assign, args: Sequence[Staged]) -> bool:
        varies = list(map(self._varies, args))
        if op in ("mul", "dot", "matmul"):
            return not all(varies)
        if op in ("div", "where"):
            return not varies[1 if op == "div" else 0]
        if op == "reduce":
            return bool(statement.detail[0] == "sum")
        return op in _LINEAR or op not in (*operations.ENTRYWISE, *STEPWISE)

    def _entrywise(self, op: str, args: Sequence[Moving], result: Staged) -> Differential:
        values, parts = [arg.value for arg in args], []
        for place, arg in enumerate(args):
            own = self.rules.gathered(arg) if rank_of(arg.value) < rank_of(result) else arg.differential
            parts.append({source: chained(op, place, values, result, weight) for source, weight in own.items()})
        whole = added(*parts)
        if rank_of(result) == 1 and len(whole) > _MOST_SOURCES:
            return {self.rules.lifted(Moving(result, whole)): 1.0}
        return whole


def _renamed(operand: Operand, names: dict[Value, Operand]) -> Staged:
    return names.get(operand, operand) if isinstance(operand, Value) else operand


def _sources_of(results: Sequence[Operand], block: Block) -> set[Value]:
    """The numbers that the results are computed from, other than through a test."""
    found: set[Value] = set()

    def add(operands: Iterable[Operand]) -> None:
        found.update(operand for operand in operands if isinstance(operand, Value) and operand.kind == "float")

    add(results)
    for statement in reversed(list(walk(block))):
        if isinstance(statement, Move):
            add([source for variable, source in statement.pairs if variable in found])
        elif isinstance(statement, Assign) and not found.isdisjoint(statement.targets):
            add(statement.args)
    return found
