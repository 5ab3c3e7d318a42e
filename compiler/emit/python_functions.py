"""Python text for functions. They become the methods of one class, whose attributes are the invariants."""

import builtins
import keyword
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from hadvi.compiler.emit.bundle import model_members
from hadvi.compiler.emit.code import AND, Code, indented
from hadvi.compiler.emit.names import Namer
from hadvi.compiler.emit.python_expressions import (
    choice,
    expression,
    literal,
    negation,
    repeats_operands,
    string,
)
from hadvi.compiler.ir import operations
from hadvi.compiler.ir.arrays import overlay_arguments
from hadvi.compiler.ir.coalescing import shared_variables
from hadvi.compiler.ir.nodes import (
    Assign,
    Block,
    Break,
    Comment,
    Fail,
    Function,
    Fused,
    Guard,
    If,
    Loop,
    Move,
    Operand,
    Quiet,
    Return,
    Statement,
    Value,
    blocks_of,
    kind_of,
    rank_of,
    reads,
    walk,
    written,
)

_WIDTH = 64  # of an expression that is written in place of its name
_LINE = 116
_TYPES = {"float": "float", "int": "int", "bool": "bool", "text": "str", "object": "Any", "system": '"LinearSystem"'}
_FAILURES = {"undefined": "ValueError", "overflow": "OverflowError", "unsolved": "InnerSolveError"}
_RESERVED = {*keyword.kwlist, *dir(builtins), "self", "np", "math", "itertools", "l", "I", "O", "_"}


def reserved_names(module_names: Iterable[str]) -> set[str]:
    return _RESERVED | set(module_names)


def attribute_names(functions: Sequence[Function], reserved: set[str]) -> dict[Value, str]:
    """For the values of the setup, which is the first function, that the others read."""
    methods = {function.name + ending for function in functions for ending in ("", "_lanes")}
    namer = Namer(reserved | methods | model_members())
    shared = {value for f in functions[1:] for s in walk(f.body) for value in reads(s) if value.invariant}
    return {v: f"self.{namer(v)}" for s in walk(functions[0].body) for v in written(s) if v in shared}


def print_functions(functions: Sequence[Function], reserved: set[str]) -> list[str]:
    attributes = attribute_names(functions, reserved)
    return ["\n".join(_Printer(function, Namer(reserved), attributes).lines()) for function in functions]


def _type(operand: Operand) -> str:
    return "Array" if rank_of(operand) else _TYPES[kind_of(operand)]


class _Printer:
    def __init__(self, function: Function, namer: Namer, attributes: dict[Value, str]) -> None:
        self.function, self.namer, self.attributes = function, namer, attributes
        self.uses = Counter(value for statement in walk(function.body) for value in reads(statement))
        self.moves = Counter(v for s in walk(function.body) if isinstance(s, Move) for v in written(s))
        self.uses.update(s.out for s in walk(function.body) if isinstance(s, Assign) and s.out is not None)
        self.leaders = shared_variables(function)
        self.inlined: dict[Value, Code] = {}
        self.forwarded: dict[Statement, Code] = {}  # returns that pass on all the results of a call

    def lines(self) -> Iterator[str]:
        function = self.function
        parameters = "self" + "".join(f", {self._name(value)}: {_type(value)}" for value in function.parameters)
        types = ", ".join(map(_type, function.results))
        result = f"tuple[{types}]" if function.spread or len(function.results) > 1 else types or "None"
        header = f"def {function.name}({parameters}) -> {result}:"
        if len(header) > _LINE:
            rows = textwrap.wrap(parameters.replace(": ", ":"), _LINE - 16)
            yield from (f"def {function.name}(", *indented(row.replace(":", ": ") for row in rows))
            header = f") -> {result}:"
        yield header
        yield f'    """{function.doc}"""'
        body = list(self._block(function.body))
        yield from indented(body[:-1] if body[-1:] == ["return"] else body)

    def _name(self, value: Value) -> str:
        return self.attributes.get(value) or self.namer(self.leaders.get(value, value))

    def _code(self, operand: Operand) -> Code:
        if not isinstance(operand, Value):
            return literal(operand)
        return self.inlined.get(operand) or Code(self._name(operand))

    def _list(self, operands: Iterable[Operand]) -> str:
        return ", ".join(self._code(operand).text for operand in operands)

    def _block(self, block: Block) -> Iterator[str]:
        for place, statement in enumerate(block):
            rest = block[place + 1 :]
            match statement:
                case Assign(op="overlay"):
                    yield from self._overlay(statement)
                case Assign():
                    yield from self._assign(statement, rest)
                case Move():
                    yield from self._move(statement)
                case If():
                    yield from self._if(statement, rest)
                case Loop():
                    yield self._loop_header(statement)
                    yield from indented(self._block(statement.body))
                case Guard() if statement.body:
                    yield "try:"
                    yield from indented(list(self._block(statement.body)) or ["pass"])
                    caught = "ArithmeticError, ValueError"
                    error = statement.error
                    yield (
                        f"except ({caught}):"
                        if error is None
                        else (f"except ({caught}, KeyboardInterrupt) as {self.namer(error)}:")
                    )
                    yield from indented(list(self._block(statement.handler)) or ["pass"])
                case Quiet() if any(value.rank for inner in walk(statement.body) for value in reads(inner)):
                    yield 'with np.errstate(all="ignore"):'
                    yield from indented(self._block(statement.body))
                case Quiet():
                    yield from self._block(statement.body)
                case Fused():
                    yield from self._fused(statement)
                case Break():
                    yield "break"
                case Return() if statement in self.forwarded:
                    yield f"return {self.forwarded[statement].text}"
                case Return(values=values):
                    lone = self.function.spread and len(values) == 1
                    yield f"return ({self._list(values)},)" if lone else f"return {self._list(values)}".rstrip()
                case Fail(reason=reason, message=message):
                    yield f"raise {_FAILURES[reason]}({string(message)})"
                case Comment(text=text) if text:
                    yield f"# {text}"

    def _fused(self, group: Fused) -> Iterator[str]:
        steps = [statement for statement in group.body if isinstance(statement, Assign)]
        made = {step.targets[0] for step in steps}
        inputs = [value for step in steps for value in reads(step) if value.rank and value not in made]
        arrays = dict.fromkeys([*inputs, *(step.out for step in steps if step.out is not None)])
        whole = {array: self._name(array) for array in arrays}
        parts = {
            name: self.namer(Value(name=f"{name.removeprefix('self.')}_")) for name in dict.fromkeys(whole.values())
        }
        yield from (f"{self._name(step.targets[0])} = 0.0" for step in steps if step.out is None)
        names = ", ".join(parts.values()) if len(parts) > 1 else f"({''.join(parts.values())},)"
        yield f"for {names} in in_blocks({self._code(group.length).text}, {', '.join(parts)}):"
        within = {array: Code(parts[name]) for array, name in whole.items()}
        for step in group.body:
            if not isinstance(step, Assign):
                yield from indented(self._block([step]))
                continue
            args = [within[arg] if isinstance(arg, Value) and arg.rank else self._code(arg) for arg in step.args]
            if step.out is None:
                yield f"    {self._name(step.targets[0])} += {expression(step, args, '', self._callee).text}"
            else:
                yield f"    {expression(step, args, within[step.out].text, self._callee).text}"
                within[step.targets[0]] = within[step.out]
        for step in steps:
            target = step.targets[0]
            if step.out is not None and self.uses[target] > sum(reads(other).count(target) for other in steps):
                yield from self._name_buffer(target, step.out)

    def _name_buffer(self, target: Value, buffer: Value, text: str = "") -> Iterator[str]:
        """The result is the buffer, so it needs a name of its own only to help the reader."""
        if target.name and buffer.source is None:
            yield f"{self._name(target)} = {text or self._name(buffer)}"
        else:
            self.namer.alias(target, self._name(buffer))
            yield from filter(None, [text])

    def _loop_header(self, loop: Loop) -> str:
        if loop.counter is None:
            return "while True:"
        counter = self.namer(loop.counter) if self.uses[loop.counter] else "_"
        limits = [*([] if loop.start == 0 else [loop.start]), *([] if loop.stop is None else [loop.stop])]
        return f"for {counter} in {'itertools.count' if loop.stop is None else 'range'}({self._list(limits)}):"

    def _callee(self, statement: Assign) -> str:
        callee: Function | Callable[..., object] | None = statement.detail
        if callee is None or isinstance(callee, Function):
            return f"self.{callee.name}" if callee else "self"
        return {"math": "math.", "numpy": "np."}.get(callee.__module__, "") + callee.__name__

    def _assign(self, statement: Assign, rest: Block) -> Iterator[str]:
        out = "" if statement.out is None else self._name(statement.out)
        code = expression(statement, [self._code(arg) for arg in statement.args], out, self._callee)
        targets = statement.targets
        if statement.out is not None:
            yield from self._name_buffer(targets[0], statement.out, code.text)
        elif statement.op == "reference" and targets[0] not in self.attributes:
            self.inlined[targets[0]] = code
        elif len(targets) == 1 and (
            not statement.effect or (rest and reads(rest[0]) == list(targets) and isinstance(rest[0], If))
        ):
            yield from self._define(targets[0], code, rest)
        elif rest and isinstance(rest[0], Return) and rest[0].values == targets and len(targets) > 1:
            self.forwarded[rest[0]] = code
        else:
            names = [self._name(t) if self.uses[t] or t in self.attributes else "_" for t in targets]
            yield f"{', '.join(names)} = {code.text}" if set(names) - {"_"} else code.text

    def _overlay(self, statement: Assign) -> Iterator[str]:
        name, texts = self._name(statement.targets[0]), [self._code(arg).text for arg in statement.args]
        base, shape, patches = overlay_arguments(statement, texts)
        lengths = shape[0] if len(shape) == 1 else f"({', '.join(shape)})"
        first = statement.args[0]
        origin = first.source if isinstance(first, Value) and first in self.inlined else None
        if statement.detail[0] and origin and origin.op in operations.ENTRYWISE:  # nothing else holds that array
            yield f"{name} = {base}"
        else:
            yield f"{name} = np.zeros({lengths})" if base == "0.0" else f"{name} = np.full({lengths}, {base})"
        for sign, part, starts, stops in patches:
            ends = zip(starts, stops, shape, strict=True)
            box = ", ".join(f"{'' if start == '0' else start}:{'' if stop == n else stop}" for start, stop, n in ends)
            yield f"{name}[{box}] {'+' if sign > 0 else '-'}= {part}"

    def _define(self, target: Value, code: Code, rest: Block) -> Iterator[str]:
        """Assign a value, or write it where it is used if nothing in between can change what it reads."""
        if self.uses[target] == 1 and target not in self.attributes:
            for statement in rest:
                if target in reads(statement):
                    last = isinstance(statement, Move | Return) and len(reads(statement)) == 1
                    nested = isinstance(statement, Assign) and statement.op == "stack" and target.rank
                    repeated = isinstance(statement, Assign) and repeats_operands(statement)
                    repeated |= isinstance(statement, Fused)
                    if last or nested or (not target.name and len(code.text) <= _WIDTH and not repeated):
                        self.inlined[target] = code
                        return
                    break
                if not self._harmless(statement):
                    break
        yield f"{self._name(target)} = {code.text}"

    def _harmless(self, statement: Statement) -> bool:
        if isinstance(statement, Assign):
            return statement.out is None and not statement.effect and self.leaders.keys().isdisjoint(statement.targets)
        chosen = self._chosen(statement) if isinstance(statement, If) else None
        return chosen is not None and chosen not in self.leaders

    def _move(self, move: Move) -> Iterator[str]:
        plain = []
        for variable, source in move.pairs:
            name, code = self._name(variable), self._code(source)
            if name != code.text:
                plain.append((name, code.text))
        if len(plain) == 1 and plain[0][1] == f"{plain[0][0]} + 1":
            yield f"{plain[0][0]} += 1"
        elif len(plain) > 3 and not any(
            re.search(rf"\b{name}\b", text) for place, (name, _) in enumerate(plain) for _, text in plain[place + 1 :]
        ):
            yield from (f"{name} = {text}" for name, text in plain)
        elif plain:
            yield f"{', '.join(name for name, _ in plain)} = {', '.join(text for _, text in plain)}"

    def _chosen(self, fork: If) -> Value | None:
        """The one variable that a branch sets, if that is all it does."""
        ends = [block[-1] for block in blocks_of(fork) if block and isinstance(block[-1], Move)]
        variables = {variable for end in ends for variable in written(end)}
        if len(ends) != 2 or len(variables) != 1 or self.moves[(variable := variables.pop())] != 2 or variable.carried:
            return None
        return variable if all(self._harmless(s) for block in blocks_of(fork) for s in block[:-1]) else None

    def _if(self, fork: If, rest: Block) -> Iterator[str]:
        condition = self._code(fork.condition)
        then, otherwise = (list(self._block(block)) for block in blocks_of(fork))
        if (variable := self._chosen(fork)) is not None and len(then) == len(otherwise) == 1:
            first, second = (self._code(b[-1].pairs[0][1]) for b in blocks_of(fork) if isinstance(b[-1], Move))
            code = choice(condition, first, second)
            if len(code.text) <= 3 * _WIDTH // 2:
                yield from self._define(variable, code, rest)
                return
        if all(line.startswith("#") for line in then):
            condition, then, otherwise = negation(condition), otherwise, []
        if len(then) == 1 and not otherwise and len(condition.chain) == 3 and not condition.before:
            low, _, high = condition.chain
            for pick, name, limit in (("max", low, high), ("min", high, low)):
                if then[0] == f"{name} = {limit}":
                    yield f"{name} = {pick}({name}, {limit})"
                    return
        nested = then and then[0].startswith("if ") and all(line.startswith(" ") for line in then[1:])
        if nested and not otherwise and not re.search(" (or|if) ", then[0]):
            yield from (f"if {condition.within(AND)} and {then[0][3:]}", *then[1:])
        elif then:
            yield f"if {condition.text}:"
            yield from indented(then)
        if otherwise and otherwise[0].startswith("if ") and all(s.startswith((" ", "el")) for s in otherwise[1:]):
            yield from ["el" + otherwise[0], *otherwise[1:]]
        elif not all(line.startswith("#") for line in otherwise):
            yield "else:"
            yield from indented(otherwise)
