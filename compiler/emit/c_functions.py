"""C text for functions. Each takes the model, which has the invariants and a slot of storage for each array.

A function that can fail returns a status. Results come back through pointers, an array in a slot of the caller's.
"""

import functools
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from hadvi.compiler.emit.c_arrays import array_of, as_array, listed, padded, scalar_of
from hadvi.compiler.emit.c_expressions import comment, entrywise, literal, negation
from hadvi.compiler.emit.c_unit import Unit, c_type, declared, runtime_name
from hadvi.compiler.emit.code import ATOM, Code, indented
from hadvi.compiler.ir import operations
from hadvi.compiler.ir.fusion import fuse
from hadvi.compiler.ir.lifetimes import Lifetimes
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
    Value,
    blocks_of,
    kind_of,
    rank_of,
    reads,
    walk,
    written,
)

_WIDTH = 64  # of an expression that is written in place of its name
_DEAR = {*operations.FUNCTIONS, *operations.SPECIAL} - {"sqrt", "copysign", "isfinite"}  # those are instructions
_FAILURES = {"undefined": "UNDEFINED", "overflow": "OVERFLOWED", "unsolved": "UNSOLVED"}


def print_functions(unit: Unit) -> tuple[list[str], list[str]]:
    """The prototype and the text of each function."""
    for function in unit.functions:
        for statement in walk(function.body):
            if isinstance(statement, Assign) and statement.op == "external" and statement.detail.__name__ == "sign":
                statement.op = "sign"
        fuse(function.body, _extent, 1, speculative=True)
    namer = unit.namer()
    shared = {value for f in unit.functions[1:] for s in walk(f.body) for value in reads(s) if value.invariant}
    for value in (v for s in walk(unit.functions[0].body) for v in written(s)):
        if value in shared and c_type(value):
            unit.attributes[value] = namer(value)
    printers = [_Printer(unit, function) for function in unit.functions]
    return [f"{printer.signature()};" for printer in printers], ["\n".join(printer.lines()) for printer in printers]


def _extent(statement: Assign) -> Operand:
    """Every entrywise operation on vectors is part of a pass. One of unknown length has a pass to itself."""
    first = next((arg for arg in statement.args if isinstance(arg, Value) and arg.rank), None)
    reduces = statement.op == "dot" or (statement.op == "reduce" and statement.detail in (("sum", None), ("all", None)))
    if reduces:
        return first.length if first is not None and first.rank == 1 else None
    makes = statement.op in (*operations.ENTRYWISE, "range", "sign") or (statement.op == "full" and first is None)
    if not makes or statement.targets[0].rank != 1:
        return None
    return first if statement.targets[0].length is None else statement.targets[0].length


class _Printer:
    def __init__(self, unit: Unit, function: Function) -> None:
        self.unit, self.function, self.namer = unit, function, unit.namer()
        self.lives = Lifetimes(function)
        self.uses = Counter(value for statement in walk(function.body) for value in reads(statement))
        self.inlined: dict[Value, Code] = {}
        self.locals: dict[Value, None] = {}
        self.handlers: list[str] = []
        self.jumps: Counter[str] = Counter()
        self.results = [
            Value(kind_of(r), rank_of(r), name=f"result{i}" if len(function.results) > 1 else "result")
            for i, r in enumerate(function.results, 1)
        ]
        self.returns = [s for s in walk(function.body) if isinstance(s, Return)]
        for place, result in enumerate(self.results):
            result.kind = "float" if any(kind_of(s.values[place]) == "float" for s in self.returns) else result.kind
        self.pool = ""

    def signature(self) -> str:
        parts = ["model *m"]
        for value in self.function.parameters:
            if value.kind != "object":
                parts.append(declared(c_type(value), self.namer(value)))
            elif value.name in ("params", "options"):
                parts.append(f"const {value.name}_in *{value.name}")
        for result in self.results:
            name = self.namer(result)
            parts.append(f"slot *{name}_slot, array *{name}" if result.rank else declared(c_type(result), f"*{name}"))
        kind = "int" if self.unit.can_fail(self.function) else "void"
        text = f"static {'SELDOM ' * self.function.seldom}{kind} {self.unit.name(self.function)}({', '.join(parts)})"
        glued = text.replace(" ", "~").replace(",~", ", ")
        return "\n".join(textwrap.wrap(glued, 116, subsequent_indent=" " * 8, break_long_words=False)).replace("~", " ")

    def lines(self) -> Iterator[str]:
        header, body = self.signature(), list(self._block(self.function.body))
        text = "\n".join(body)
        yield f"/* {comment(self.function.doc)} */"
        yield f"{header} {{"
        by_type = defaultdict(list)
        for value in self.locals:
            zero = "{0}" if c_type(value) in ("array", "sequence") else "0"
            by_type[c_type(value).rstrip(" *")].append(f"{'*' * c_type(value).count('*')}{self.namer(value)} = {zero}")
        for kind, names in by_type.items():
            rows = textwrap.wrap(", ".join(name.replace(" ", "~") for name in names), 100)
            yield from (f"    {kind} {row.rstrip(',').replace('~', ' ')};" for row in rows)
        yield from (["    int status;"] if "(status = " in text or "status = fail" in text else [])
        unused = [self.namer(v) for v in self.function.parameters if v.kind != "object" and not self.uses[v]]
        unused += [
            v.name for v in self.function.parameters if v.name in ("params", "options") and f"{v.name}->" not in text
        ]
        unused += [] if "m->" in text or "(m," in text or "_EACH(" in text else ["m"]
        yield from ([f"    {' '.join(f'(void){name};' for name in unused)}"] if unused else [])
        yield from indented(body[:-1] if body[-1:] == ["return;"] else body)
        yield from (["    return 0;"] if not self.returns and self.unit.can_fail(self.function) else [])
        yield "}"

    def _name(self, value: Value) -> str:
        if value in self.unit.attributes:
            return f"m->{self.unit.attributes[value]}"
        if value not in self.function.parameters:
            self.locals[value] = None
        return self.namer(value)

    def _code(self, operand: Operand) -> Code:
        if not isinstance(operand, Value):
            return literal(operand)
        if operand.source and operand.source.op == "reference":
            callee = operand.source.detail
            return Code(self.unit.name(callee) if isinstance(callee, Function) else getattr(callee, "__name__", "m"))
        return self.inlined.get(operand) or Code(self._name(operand))

    def _slot(self, statement: Assign, target: Value, taken: Sequence[str] = ()) -> str:
        """Storage that a later round may still need comes from a pool; a result goes straight to the caller's."""
        if target in self.lives.kept and statement in self.lives.looped:
            place = self.lives.place[self.lives.group.get(statement, statement)]
            held = [*map(self._name, self.lives.holders(place)), *taken]
            self.unit.slots.append(f"pool{len(self.unit.slots) + 1}[{len(held) + 1}]")
            entries = f"(const double *[]){{{', '.join(f'{name}.at' for name in held)}}}" if held else "NULL"
            return f"spare(m->pool{len(self.unit.slots)}, {len(held)}, {entries})"
        places = {place for s in self.returns for place, value in enumerate(s.values) if value is target}
        is_lent = self.function.name == "iterate"
        if len(places) == len(self.returns) == 1 and statement not in self.lives.looped and not is_lent:
            return f"{self.namer(self.results[places.pop()])}_slot"
        self.unit.slots.append(f"slot{len(self.unit.slots) + 1}")
        return f"&m->{self.unit.slots[-1]}"

    def _leave(self, status: str) -> str:
        if not self.handlers:
            return f"return {status};"
        self.jumps[self.handlers[-1]] += 1
        return (
            f"goto {self.handlers[-1]};"
            if status == "status"
            else f"{{ status = {status}; goto {self.handlers[-1]}; }}"
        )

    def _block(self, block: Block) -> Iterator[str]:
        for place, statement in enumerate(block):
            match statement:
                case Assign():
                    yield from self._assign(statement, block[place + 1 :])
                case Move():
                    yield from self._move(statement)
                case If():
                    yield from self._if(statement)
                case Loop():
                    yield from self._loop(statement)
                case Guard():
                    yield from self._guard(statement)
                case Fused():
                    yield from self._pass(statement)
                case Quiet():
                    yield from self._block(statement.body)
                case Break():
                    yield "break;"
                case Return():
                    yield from self._return(statement)
                case Fail(reason=reason, message=message):
                    leave = self._leave(f"fail(m, {_FAILURES[reason]}, {literal(message).text})")
                    yield leave.removeprefix("{ ").removesuffix(" }")
                case Comment(text=text) if text:
                    yield f"/* {comment(text)} */"

    def _if(self, fork: If) -> Iterator[str]:
        condition = self._code(fork.condition)
        then, otherwise = (list(self._block(block)) for block in blocks_of(fork))
        if not then:
            condition, then, otherwise = negation(condition), otherwise, []
        yield from (f"if ({condition.text}) {{", *indented(then))
        yield from ("} else {", *indented(otherwise)) if otherwise else ()
        yield "}"

    def _loop(self, loop: Loop) -> Iterator[str]:
        if loop.counter is None:
            yield "for (;;) {"
        else:
            counter = self._name(loop.counter)
            test = "" if loop.stop is None else f" {counter} < {self._code(loop.stop).text}"
            yield f"for ({counter} = {self._code(loop.start).text};{test}; {counter}++) {{"
        yield from (*indented(self._block(loop.body)), "}")

    def _guard(self, guard: Guard) -> Iterator[str]:
        label = f"failure{len(self.jumps) + 1}"
        self.jumps[label] = 0
        self.handlers.append(label)
        yield from self._block(guard.body)
        self.handlers.pop()
        if self.jumps[label] and self.returns and guard is self.function.body[-1]:  # nothing can fall through
            yield from (f"{label}:", "if (status == REFUSED) return status;", *self._block(guard.handler))
        elif self.jumps[label]:
            yield from (
                "if (0) {",
                f"{label}:",
                "    if (status == REFUSED) return status;",
                *indented(self._block(guard.handler)),
                "}",
            )
        else:
            self.uses.subtract(value for statement in walk(guard.handler) for value in reads(statement))
            only_there = {v for s in walk(guard.handler) for v in reads(s) if v in self.locals and self.uses[v] <= 0}
            yield from (f"(void){self.namer(value)};" for value in sorted(only_there, key=self.namer))

    def _return(self, statement: Return) -> Iterator[str]:
        for result, value in zip(self.results, statement.values, strict=True):
            name, text = self.namer(result), self._code(value).text
            lends = self.function.name == "iterate"  # its point is read before it runs again
            yield (f"*{name} = kept(m, {name}_slot, {text});" if result.rank and not lends else f"*{name} = {text};")
            yield from ([f"(void){name}_slot;"] if result.rank and lends and statement is self.returns[0] else [])
        yield "return 0;" if self.unit.can_fail(self.function) else "return;"

    def _move(self, move: Move) -> Iterator[str]:
        pairs = [(variable, self._code(source).text) for variable, source in move.pairs]
        crossed = any(
            s is v or s in self.inlined
            for i, (v, _) in enumerate(move.pairs)
            for _, s in move.pairs[i + 1 :]
            if isinstance(s, Value)
        )
        if crossed and any(variable.carried for variable, _ in pairs) and not move.first:
            staged = [variable.like(f"next_{variable.name}") for variable, _ in pairs]
            yield from (f"{self._name(held)} = {text};" for held, (_, text) in zip(staged, pairs, strict=True))
            pairs = [(variable, self._name(held)) for held, (variable, _) in zip(staged, pairs, strict=True)]
        yield from (f"{self._name(variable)} = {text};" for variable, text in pairs)

    def _assign(self, statement: Assign, rest: Block) -> Iterator[str]:
        op, targets = statement.op, statement.targets
        if op in ("call", "external", "invoke"):
            yield from self._call(statement, rest)
        elif op == "unstack":
            used = [
                (i, target) for i, target in enumerate(targets) if self.uses[target] or target in self.unit.attributes
            ]
            yield from (f"{self._name(target)} = {self._code(statement.args[0]).text}.at[{i}];" for i, target in used)
        elif op != "reference" and not targets[0].rank:
            args = [self._code(arg) for arg in statement.args]
            yield from self._define(
                targets[0], _scalar(statement, args) if _is_entrywise(op) else scalar_of(statement, args), rest
            )
        elif _is_entrywise(op):
            yield from self._broadcast(statement)
        elif op != "reference":
            args, slot = (
                [self._code(arg) for arg in statement.args],
                functools.partial(self._slot, statement, targets[0]),
            )
            yield from array_of(statement, self._name(targets[0]), args, slot)

    def _broadcast(self, statement: Assign) -> Iterator[str]:
        """An entrywise operation on arrays of several axes, as one loop over operands of the result's shape."""
        name, parts = self._name(statement.targets[0]), [arg for arg in statement.args if rank_of(arg)]
        texts = list(dict.fromkeys(self._code(part).text for part in parts))
        args = [self._code(arg) for arg in statement.args]
        args = [Code(f"operand[{texts.index(arg.text)}][i]") if arg.text in texts else arg for arg in args]
        yield f"{name} = broadcast(m, {self._slot(statement, statement.targets[0])}, {listed(texts)});"
        yield f"EACH_ENTRY({name}, {_scalar(statement, args, in_loop=True).text})"

    def _define(self, target: Value, code: Code, rest: Block) -> Iterator[str]:
        """Assign a scalar, or write it where it is used if only other scalars come in between."""
        for statement in (
            rest if self.uses[target] == 1 and target not in self.unit.attributes and not target.name else ()
        ):
            plain = isinstance(statement, Assign) and _is_entrywise(statement.op) and not statement.targets[0].rank
            if (
                target in reads(statement)
                and len(code.text) <= _WIDTH
                and (plain or isinstance(statement, If | Move | Return))
            ):
                self.inlined[target] = code
                return
            if not plain or target in reads(statement):
                break
        yield f"{self._name(target)} = {code.text};"
        yield from ([] if self.uses[target] or target in self.unit.attributes else [f"(void){self._name(target)};"])

    def _given(self, owner: Operand, name: Operand) -> str:
        struct = "params" if self.function is self.unit.functions[0] else "options"
        return f"&{struct}->{self.unit.members[f'{struct} {name}']}"

    def _as_array(self, operand: Operand) -> str:
        return as_array(self._code(operand).text, rank_of(operand))

    def _call(self, statement: Assign, rest: Block) -> Iterator[str]:
        name, args, targets = (runtime_name(statement), statement.args, statement.targets)
        if name == "known_names":  # a struct has only the known names
            return
        if statement.op == "invoke" and not name:
            yield from self._monitor(statement, rest)
            return
        reads_given = name.startswith("read_") or name == "require_fixed"
        texts = [
            self._given(*args[:2])
            if reads_given and place == 0
            else ""
            if name == "option_point"
            else self._code(arg).text
            for place, arg in enumerate(args)
        ]
        if c_type(targets[0]) == "sequence" if targets else False:
            yield f"{self._name(targets[0])} = (sequence){{{', '.join(texts)}}};"
            return
        match name:
            case "read_array":
                texts[3:] = [f"view(NULL, {padded(texts[3:])})"]
            case "require_fixed" | "require_within":
                texts[-2 if name == "require_fixed" else 1] = self._as_array(args[-2 if name == "require_fixed" else 1])
            case "system_add_diagonal":
                texts[-1] = self._as_array(args[-1])
            case "system_add_entries":
                texts[1:] = map(self._as_array, args[1:])
            case "sparse_product":
                texts.append(str(rank_of(args[1])))
            case "option_point":
                texts = [self._given(*args[1:]), literal(args[2]).text]
            case "term" | "builtin_term" if not targets:
                texts.append("&(double){0}")
        outputs = [f"{self._slot(statement, t)}, &{self._name(t)}" if t.rank else f"&{self._name(t)}" for t in targets]
        text = f"{name or self.unit.name(statement.detail)}({', '.join(['m', *texts, *outputs])})"
        yield (f"if ((status = {text})) {self._leave('status')}" if self.unit.may_fail(statement) else f"{text};")

    def _monitor(self, statement: Assign, rest: Block) -> Iterator[str]:
        targets, args = statement.targets, statement.args[1:]
        if statement.detail == "__contains__":
            given = self._given(None, args[0])[1:]
            yield from self._define(targets[0], Code(f"({given}.data || {given}.term)"), rest)
        elif statement.detail == "failed":
            yield f"{self._name(targets[0])} = failed(m, status, {self._code(args[1]).text});"
        else:
            call = f"{statement.detail}(m, {', '.join(self._code(arg).text for arg in args)});"
            yield f"{self._name(targets[0])} = {call}" if targets else call

    def _pass(self, group: Fused) -> Iterator[str]:
        steps = [statement for statement in group.body if isinstance(statement, Assign)]
        ends = dict.fromkeys(step.args[1] for step in steps if step.op == "range" and isinstance(step.args[1], Value))
        yield from (f"(void){self._name(end)};" for end in ends if end in self.locals)
        length = self._code(group.length).text + (".n[2]" if rank_of(group.length) else "")
        length = f"countable(m, {length})" if any(step.op == "range" for step in steps) else length
        entries: dict[Value, Code] = {}
        body, sums, taken = list[str](), dict[Value, str](), list[str]()
        for step in group.body:
            if not isinstance(step, Assign):
                body += self._block([step])
                continue
            target = step.targets[0]
            args = [
                entries.get(a) or Code(f"{self._code(a).text}.at[i]")
                if isinstance(a, Value) and a.rank
                else self._code(a)
                for a in step.args
            ]
            if not target.rank:
                total = sums[target] = self.namer(Value(name="misses" if target.kind == "bool" else "total"))
                term = " * ".join(arg.within(ATOM) for arg in args)
                body.append(f"{total} += {term} == 0;" if target.kind == "bool" else f"{total} += {term};")
                continue
            code = (
                Code(f"((double){args[0].within(ATOM)} + (int)i)")  # SIMD converts only 32 bits
                if step.op == "range"
                else args[0]
                if step.op == "full"
                else _scalar(step, args, in_loop=True)
            )
            within = sum(reads(other).count(target) for other in steps)
            stored = self.uses[target] > within or target in self.unit.attributes
            if stored:
                yield f"{self._name(target)} = vector(m, {self._slot(step, target, taken)}, {length});"
                taken.append(self._name(target))
            if within + stored > 1 or (within and (target.name or len(code.text) > _WIDTH)):
                entry = self.namer(Value(name=f"{target.name}_i" if target.name else ""))
                body.append(f"const {'int' if target.kind == 'bool' else 'double'} {entry} = {code.text};")
                code = Code(entry)
            entries[target] = code
            body += [f"{self._name(target)}.at[i] = {code.text};"] if stored else []
        zeros = ", ".join(f"{total} = 0" for total in sums.values())
        opening = f"SUM_EACH({length}, ({zeros}), ({', '.join(sums.values())})" if sums else f"FOR_EACH({length}"
        yield from (f"{'THREADS_' * self._is_worth_threads(steps)}{opening}, {{", *indented(body), "})")
        yield from (f"{self._name(v)} = m->pass.sums[{k}]{' == 0' * (v.kind == 'bool')};" for k, v in enumerate(sums))
        self.unit.most_sums = max(self.unit.most_sums, len(sums))

    def _is_worth_threads(self, steps: Sequence[Assign]) -> bool:
        """Sharing a pass triples the time to build it. Beside a factorisation on one thread, only dear ones gain."""
        is_dear = self.function.name == "field" or any(step.op in _DEAR for step in steps)
        return not self.function.seldom and (is_dear or not self.unit.has_linear_system)


def _is_entrywise(op: str) -> bool:
    return op in operations.ENTRYWISE or op == "sign"


def _scalar(statement: Assign, args: Sequence[Code], in_loop: bool = False) -> Code:
    if statement.op == "sign":
        return Code(f"(double)(({args[0].text} > 0) - ({args[0].text} < 0))")
    return entrywise(statement, args, in_loop)
