"""The loop once more for a batch: each scalar is an array with a lane for each member, and a branch is a mask.

Only the ordinary course of a run is covered. A lane that fails, or lags far behind, is marked and solved alone.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from hadvi.compiler.emit.code import ATOM, Code, call, indented
from hadvi.compiler.emit.names import Namer
from hadvi.compiler.emit.python_expressions import expression, literal, on_arrays
from hadvi.compiler.ir import operations
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Break,
    Comment,
    Fail,
    Function,
    If,
    Loop,
    Move,
    Operand,
    Quiet,
    Return,
    Statement,
    Value,
    blocks_of,
    reads,
    walk,
    written,
)
from hadvi.compiler.ir.ordinary_course import ordinary_course

_READERS = ("known_names", "read_option", "read_sequence", "read_builtin_sequence", "require")


def lane_functions(
    functions: Sequence[Function], attributes: Mapping[Value, str], reserved: Iterable[str]
) -> list[str]:
    """Nothing if the loop has arrays or inner solvers of the runtime."""
    needed = [next(function for function in functions if function.name == "iterate")]
    ordinary: list[Function] = []
    for function in needed:
        ordinary.append(ordinary_course(function, None if ordinary else ("converged", "max_iterations")))
        for statement in walk(ordinary[-1].body):
            if not _fits(statement):
                return []
            if isinstance(statement, Assign) and statement.op == "call" and statement.detail not in needed:
                needed.append(statement.detail)
    return ["\n".join(_Printer(function, attributes, reserved).lines()) for function in ordinary]


def _fits(statement: Statement) -> bool:
    if any(value.rank for value in (*reads(statement), *written(statement))):
        return False
    return not (
        isinstance(statement, Assign) and statement.op == "external" and statement.detail.__name__ not in _READERS
    )


def _leaves(block: Block) -> bool:
    return any(isinstance(s, Break | Return | Fail) for s in walk(block))


class _Printer:
    def __init__(self, function: Function, attributes: Mapping[Value, str], reserved: Iterable[str]) -> None:
        self.function, self.attributes, self.namer = function, attributes, Namer([*reserved, "on", "live"])
        self.is_main, statements = function.name == "iterate", list(walk(function.body))
        self.uses = Counter(value for statement in statements for value in reads(statement))
        self.returns_once = [s for s in statements if isinstance(s, Return | Fail)] == function.body[-1:]
        self.results = [] if self.is_main or self.returns_once else [Value(name="result") for _ in function.results]
        # A value that is read after its loop must stop changing in the lanes that have left the loop.
        self.frozen: set[Value] = set()
        for loop in (s for s in statements if isinstance(s, Loop)):
            inside = set(walk(loop.body))
            made = {v for s in inside if isinstance(s, Assign) for v in s.targets}
            self.frozen |= made & {v for s in statements if s not in inside for v in reads(s)}
        merged = (v for s in statements if isinstance(s, Move) for v in written(s) if not v.carried)
        self.early = dict.fromkeys(
            [*merged, *(v for s in statements for v in written(s) if v in self.frozen), *self.results]
        )
        self.loops: list[str] = []
        self.inlined: dict[Value, Code] = {}

    def lines(self) -> Iterator[str]:
        parameters = "".join(
            f", {self.namer(value)}: Any"
            for value in self.function.parameters
            if value.name not in ("monitor", "watching")
        )
        body = list(self._block(self.function.body, "on"))
        yield f"def {self.function.name}_lanes(self, on: Array{parameters}) -> Any:"
        for zero, is_test in (("False", True), ("0.0", False)):
            names = [
                self.namer(v) for v in self.early if (v.kind == "bool") == is_test and v in [*self.uses, *self.results]
            ]
            yield from (f"    {' = '.join(names[i : i + 8])} = {zero}" for i in range(0, len(names), 8))
        yield from ["    live = on.copy()"] if any("live" in line for line in body) else []
        yield from indented(body)
        yield from [f"    return {', '.join(map(self.namer, self.results))}"] if self.results else []

    def _code(self, operand: Operand) -> Code:
        if not isinstance(operand, Value):
            return literal(operand)
        return self.inlined.get(operand) or Code(self.attributes.get(operand) or self.namer(operand))

    def _list(self, operands: Iterable[Operand]) -> str:
        return ", ".join(self._code(operand).text for operand in operands)

    def _masked(self, pairs: Sequence[tuple[Value, Operand]], on: str) -> Iterator[str]:
        if len(pairs) == 1:
            yield f"{self._list([pairs[0][0]])} = np.where({on}, {self._list(pairs[0][::-1])})"
        elif pairs:
            olds, news = (self._list(side) for side in zip(*pairs, strict=True))
            yield f"{olds} = chosen({on}, ({news}), ({olds}))"

    def _block(self, block: Block, on: str) -> Iterator[str]:
        for place, statement in enumerate(block):
            match statement:
                case Assign():
                    yield from self._assign(statement, on, block[place + 1 :])
                case Move(pairs=pairs) if statement.first or (
                    self.is_main and [on] == self.loops and all(v.carried for v, _ in pairs)
                ):
                    yield f"{self._list(v for v, _ in pairs)} = {self._list(source for _, source in pairs)}"
                case Move(pairs=pairs):
                    yield from self._masked(pairs, on)
                case If():
                    yield from self._if(statement, on)
                case Loop():
                    yield from self._loop(statement, on)
                case Quiet():
                    yield from self._block(statement.body, on)
                case Break():
                    yield f"{self.loops[-1]} = {self.loops[-1]} & ~{on}"
                case Return(values=values) if self.returns_once:
                    yield f"return {self._list(values)}".rstrip()
                case Return(values=values):
                    yield from (
                        [f"self.finish({on}, {self._list(values)})"]
                        if self.is_main
                        else self._masked(list(zip(self.results, values, strict=True)), on)
                    )
                    yield f"live &= ~{on}"
                case Fail():
                    yield from (f"self.alone |= {on}", f"live &= ~{on}")
                case Comment(text=text) if text:
                    yield f"# {text}"
            if isinstance(statement, If | Loop) and any(map(_leaves, blocks_of(statement))) and block[place + 1 :]:
                yield f"{on} = {' & '.join(dict.fromkeys([on, *self.loops[-1:], 'live']))}"

    def _if(self, fork: If, on: str) -> Iterator[str]:
        test = self._code(fork.condition)
        for block, text in zip(blocks_of(fork), (test.within(ATOM), f"np.logical_not({test.text})"), strict=True):
            mask = self.namer(Value(name="when"))
            body = list(self._block(block, mask))
            head = f"if ({mask} := {on} & {text}).any()"
            if body and body[0].startswith("if ") and all(line.startswith(" ") for line in body[1:]):
                yield from (f"{head} and {body[0][3:]}", *body[1:])
            elif any(not line.startswith("#") for line in body):
                yield from (f"{head}:", *indented(body))

    def _loop(self, loop: Loop, on: str) -> Iterator[str]:
        going, counter = (
            self.namer(Value(name="going")),
            self.namer(loop.counter or Value(name="turn")) if loop.counter is None else self.namer(loop.counter),
        )
        limits = (
            f"range({self._list([loop.start, loop.stop]).removeprefix('0, ')})"
            if loop.stop is not None
            else f"itertools.count({self._list([loop.start])})"
        )
        is_outermost = self.is_main and not self.loops
        self.loops.append(going)
        yield from (f"{going} = {on}", f"for {counter} in {limits}:")
        test = "unfinished" if is_outermost else "still_going"
        yield f"    if not ({going} := self.{test}({going} & live, {counter})).any():"
        yield "        break"
        yield from indented(self._block(loop.body, going))
        self.loops.pop()

    def _assign(self, statement: Assign, on: str, rest: Block) -> Iterator[str]:
        args, targets, op = [self._code(arg) for arg in statement.args], statement.targets, statement.op
        if op == "call":
            code = call(f"self.{statement.detail.name}_lanes", [on, *args])
        elif op == "hypot":
            code = call("length_of", args)
        elif op in ("not", "float"):
            code = call("np.logical_not", args) if op == "not" else Code(f"1.0 * {args[0].within(ATOM)}", 0)
        elif op in operations.ENTRYWISE and op not in (
            "add",
            "sub",
            "mul",
            "div",
            "mod",
            "neg",
            *operations.COMPARISONS,
        ):
            code = on_arrays(op, args)
        else:
            code = expression(
                statement,
                args,
                "",
                lambda s: f"self.{s.detail.name}" if isinstance(s.detail, Function) else s.detail.__name__,
            )
        soon = next((s for s in rest if not isinstance(s, Assign) or (targets and targets[0] in reads(s))), None)
        if (
            op in (*operations.ENTRYWISE, "reference")
            and self.uses[targets[0]] == 1
            and isinstance(soon, Assign)
            and not targets[0].name
            and len(code.text) < 64
        ):
            self.inlined[targets[0]] = code
            return
        fresh = [Value() if target in self.frozen else target for target in targets]
        names = [self.namer(new) if target in self.uses else "_" for new, target in zip(fresh, targets, strict=True)]
        yield f"{', '.join(names)} = {code.text}" if set(names) - {"_"} else code.text
        yield from self._masked(
            [(target, new) for target, new in zip(targets, fresh, strict=True) if new is not target], on
        )
