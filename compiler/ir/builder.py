"""Builds functions. On the way it folds constants, shares equal work and hoists what no iteration changes."""

import contextlib
import math
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from hadvi.compiler.ir import operations
from hadvi.compiler.ir.nodes import (
    ACTIVE,
    Assign,
    Block,
    Function,
    Guard,
    If,
    Move,
    Operand,
    Return,
    Staged,
    Statement,
    Tree,
    Value,
    ends_abruptly,
    is_invariant,
    kind_of,
    rank_of,
    walk,
)
from hadvi.compiler.ir.vector import leaves, map_leaves
from hadvi.runtime.arrays import Array

T = TypeVar("T")
_INLINE_LIMIT = 3  # statements; below it a call costs more than the work


def current() -> "Builder":
    builder = ACTIVE.get()
    assert isinstance(builder, Builder)
    return builder


def emit(op: str, *args: Operand) -> Staged:
    """An entrywise operation."""
    return current().entrywise(op, *args)


class Builder:
    def __init__(self, program: "Program", function: Function, hoists: bool) -> None:
        self.program, self.function, self.hoists = program, function, hoists
        self.block = function.body
        self.known: ChainMap[Hashable, Any] = ChainMap()
        self.conditional = False

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        token = ACTIVE.set(self)
        try:
            yield
        finally:
            ACTIVE.reset(token)

    @contextlib.contextmanager
    def inside(self, block: Block, conditional: bool = False, scoped: bool = True) -> Iterator[None]:
        """Append to a nested block. What a scoped block computes is not shared with the code after it."""
        saved = self.block, self.known, self.conditional
        self.block, self.conditional = block, self.conditional or conditional
        self.known = self.known.new_child() if scoped else self.known
        try:
            yield
        finally:
            self.block, self.known, self.conditional = saved

    @property
    def unreachable(self) -> bool:
        return ends_abruptly(self.block)

    @property
    def makes_invariants(self) -> bool:
        """In the setup, outside any scoped block: every function may use what is computed there."""
        return self is self.program.setup and len(self.known.maps) == 1

    def add(self, statement: Statement) -> None:
        self.block.append(statement)

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self.known:
            self.known[key] = compute()
        result: T = self.known[key]
        return result

    def entrywise(self, op: str, *args: Operand) -> Operand:
        values = [arg for arg in args if isinstance(arg, Value)]
        if not values:
            with contextlib.suppress(ArithmeticError, ValueError):  # then it fails when, and if, it is reached
                folded: Operand = operations.ENTRYWISE[op](*args)
                return folded
        elif (short := operations.simplified(op, args, self.entrywise)) is not None:
            return short
        if op == "sub" and (mirror := self.known.get(_key(op, args[::-1], None))):
            return self.entrywise("neg", mirror[0])
        rank = max(map(rank_of, args))
        whole = op in operations.CLOSED_ON_INTEGERS and all(kind_of(arg) == "int" for arg in args)
        kind = "bool" if op in operations.BOOLEAN else "int" if whole else "float"
        length = next((value.length for value in values if rank == 1 and value.length is not None), None)
        return self.assign(op, args, [Value(kind, rank, length)])[0]

    def inner(self, a: Operand, b: Operand) -> Staged:
        if not rank_of(a):
            return self.entrywise("mul", a, b)
        (a, first), (b, second) = operations.unsigned(a), operations.unsigned(b)
        return first * second * self.assign("dot", (a, b), [Value()])[0]

    def assign(
        self, op: str, args: Sequence[Operand], targets: Sequence[Value], detail: object = None, effect: bool = False
    ) -> tuple[Value, ...]:
        statement = Assign(tuple(targets), op, tuple(args), detail, effect)
        setup, key = self.program.setup, _key(op, args, detail)
        shared = not effect and not any(isinstance(arg, Value) and arg.volatile for arg in args)
        if shared and (
            found := self.known.get(key) or (all(map(is_invariant, args)) and setup.known.maps[-1].get(key))
        ):
            return tuple(found)
        early = self.hoists and shared and all(map(is_invariant, args))
        if early and self is not setup and (op in operations.TOTAL or not self.conditional):
            return setup.assign(op, args, targets, detail)
        for target in targets:
            target.source, target.invariant = statement, self.makes_invariants
        self.add(statement)
        if shared:
            self.known[key] = statement.targets
        return statement.targets

    def branch(self, condition: Operand, then: Callable[[], T], otherwise: Callable[[], T]) -> T:
        """Run both branches on a run-time condition, and merge what they return."""
        condition = self.known.get(("settled", condition), condition)
        if not isinstance(condition, Value):
            return then() if condition else otherwise()
        if condition.rank:
            chosen: T = self._entry_by_entry(condition, then(), otherwise())
            return chosen
        statement = If(condition)
        self.add(statement)
        with self.inside(statement.then, conditional=True):
            first = then()
        if ends_abruptly(statement.then):
            self.conditional = True
            self.known["settled", condition] = condition if condition.volatile else False
            return otherwise()
        with self.inside(statement.otherwise, conditional=True):
            second = otherwise()
        if ends_abruptly(statement.otherwise):
            return first
        moves = [Move([]), Move([])]
        statement.then.append(moves[0])
        statement.otherwise.append(moves[1])
        merged: T = self.merge([first, second], moves)
        return merged

    def _entry_by_entry(self, condition: Value, first: Tree, second: Tree) -> Tree:
        if isinstance(first, Mapping):
            return {key: self._entry_by_entry(condition, first[key], second[key]) for key in first if key in second}
        if first is second:
            return first
        return map_leaves(lambda _, a, b: self.entrywise("where", condition, a, b), first, second)

    def attempted(self, work: Callable[[], T], otherwise: T) -> tuple[Staged, T]:
        """Whether `work` ran without an arithmetic failure, and its result, or else `otherwise`."""
        guard, moves = Guard(None), [Move([]), Move([])]
        self.add(guard)
        with self.inside(guard.body, conditional=True):
            result = work()
        guard.body.append(moves[0])
        guard.handler.append(moves[1])
        merged: tuple[Staged, T] = self.merge([(True, result), (False, otherwise)], moves)
        return merged

    def recovering(self, work: Callable[[], T], fallback: Callable[[], T]) -> T:
        """The result of `work`, or after an arithmetic failure in it, of `fallback`."""
        guard, moves, results = Guard(None), [Move([]), Move([])], []
        self.add(guard)
        for block, move, run in zip((guard.body, guard.handler), moves, (work, fallback), strict=True):
            with self.inside(block, conditional=True):
                results.append(run())
            block.append(move)
        merged: T = self.merge(results, moves)
        return merged

    def merge(self, trees: Sequence[Tree], moves: Sequence[Move], name: str = "") -> Tree:
        """What each path brings, as one tree; `moves` gets the assignments that end the paths."""
        if all(tree is trees[0] for tree in trees):
            return trees[0]
        if isinstance(trees[0], Mapping):
            shared = [key for key in trees[0] if all(key in tree for tree in trees)]
            return {key: self.merge([tree[key] for tree in trees], moves, key) for key in shared}

        def join(label: str, *operands: Operand) -> Operand:
            if len({_identity(operand) for operand in operands}) == 1:
                return operands[0]
            variable = variable_for(max(operands, key=lambda o: (rank_of(o), kind_of(o) == "float")), label)
            variable.invariant = self.makes_invariants
            for move, operand in zip(moves, operands, strict=True):
                move.pairs.append((variable, operand))
            return variable

        return map_leaves(join, *trees, name=name)


def variable_for(operand: Operand, name: str) -> Value:
    return operand.like(name) if isinstance(operand, Value) else Value(kind_of(operand), name=name)


def _identity(operand: Operand) -> Hashable:
    return operand if isinstance(operand, Value) else repr(operand)


def _type_of(operand: Operand) -> Hashable:
    """The length counts, since a function's loops run to that of the arguments that it was built for."""
    return kind_of(operand), rank_of(operand), operand.length if isinstance(operand, Value) else None


def _key(op: str, args: Sequence[Operand], detail: object) -> Hashable:
    identities = tuple(map(_identity, args))
    return op, frozenset(identities) if op in operations.COMMUTATIVE else identities, detail


class Cell:
    """A variable that is written at once, so that a failure or Ctrl-C finds it up to date."""

    def __init__(self, name: str, initial: Tree) -> None:
        self.value = map_leaves(lambda label, operand: variable_for(operand, label), initial, name=name)
        for variable in leaves(self.value):
            variable.volatile = variable.carried = True
        self.store(initial, first=True)

    def store(self, value: Tree, first: bool = False) -> None:
        current().add(Move(list(zip(leaves(self.value), leaves(value), strict=True)), first))


class Program:
    """The functions of one solver, and the `setup` that binds its parameters."""

    def __init__(self) -> None:
        self.setup = Builder(self, Function("__init__", "Bind the parameters, and compute what they fix."), True)
        self.functions: dict[str, Function] = {}
        self.tables: dict[str, Array] = {}  # loaded arrays, by the name of their constant
        self._built: dict[Hashable, tuple[Function, Tree]] = {}

    def define(self, name: str, doc: str, body: Callable[..., Tree], hoists: bool = True, **examples: Tree) -> Function:
        """Build a function whose parameters are shaped like the examples."""
        return self._define(name, doc, body, hoists, examples)[0]

    def _define(
        self, name: str, doc: str, body: Callable[..., Tree], hoists: bool, examples: Mapping[str, Tree]
    ) -> tuple[Function, Tree]:
        key = name, tuple(map(_type_of, leaves(tuple(examples.values()))))
        if key not in self._built:
            arguments = [map_leaves(lambda n, o: variable_for(o, n), tree, name=n) for n, tree in examples.items()]
            while name in self.functions:
                name += "_"
            function = self.functions[name] = Function(name, doc, tuple(leaves(tuple(arguments))))
            builder = Builder(self, function, hoists)
            with builder.active():
                result = body(*arguments)
            if not builder.unreachable:
                builder.add(Return(() if result is None else tuple(leaves(result))))
            function.results = next((s.values for s in walk(function.body) if isinstance(s, Return)), ())
            self._built[key] = function, result
        return self._built[key]


def outline(name: str, doc: str, body: Callable[..., T], hoists: bool = True, **arguments: Tree) -> T:
    """Call `body` as a function of its own, unless it is tiny."""
    builder = current()
    function, result = builder.program._define(name, doc, body, hoists, arguments)
    work = [statement for statement in walk(function.body) if not isinstance(statement, Return)]
    if (
        hoists
        and len(work) <= _INLINE_LIMIT * max(1, len(function.results))
        and all(isinstance(s, Assign) for s in work)
    ):
        return body(*arguments.values())
    targets = [variable_for(leaf, "") for leaf in leaves(result)]
    outputs = iter(builder.assign("call", leaves(tuple(arguments.values())), targets, function))
    outlined: T = map_leaves(lambda _, __: next(outputs), result)
    return outlined


def outline_seldom(name: str, doc: str, body: Callable[..., T], **arguments: Tree) -> T:
    """For work that no ordinary run does. None of it is hoisted, and a batch's loop leaves it out."""
    current().program.define(name, doc, body, False, **arguments).seldom = True
    return outline(name, doc, body, False, **arguments)


def external(function: Callable[..., Tree], *args: Operand, like: Tree = math.nan, effect: bool = False) -> Tree:
    """Call a function of the runtime. `like` is an example of its result."""
    targets = [] if like is None else [variable_for(leaf, "") for leaf in leaves(like)]
    outputs = iter(current().assign("external", args, targets, function, effect or like is None))
    return None if like is None else map_leaves(lambda _, __: next(outputs), like)


def reference(function: Function | Callable[..., Tree] | None) -> Value:
    """A function as a value, to hand to the runtime. None stands for the model itself."""
    builder = current()
    target = Value("object")
    target.source = Assign((target,), "reference", (), function)
    builder.add(target.source)
    target.invariant = builder is builder.program.setup
    return target


def invoke(owner: Value, attribute: str, *args: Operand, like: Tree = math.nan) -> Tree:
    """Call a run-time object, or with `attribute` one of its methods."""
    targets = [] if like is None else [variable_for(leaf, "") for leaf in leaves(like)]
    outputs = iter(current().assign("invoke", (owner, *args), targets, attribute, effect=True))
    return None if like is None else map_leaves(lambda _, __: next(outputs), like)


def state(create: Callable[..., Tree], *args: Operand, name: str, like: Value | None = None) -> Tree:
    """Something that the runtime keeps up to date during one solve, such as a warm start."""
    with current().program.setup.active():
        return labelled(name, external(create, *args, like=Value("object") if like is None else like, effect=True))


def labelled(name: str, tree: T) -> T:
    """Suggest a name for the values in a tree."""

    def label(text: str, leaf: Staged) -> None:
        if isinstance(leaf, Value) and not leaf.name:
            leaf.name = text

    map_leaves(label, tree, name=name)
    return tree
