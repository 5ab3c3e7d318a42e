"""Compiles plain Python into the intermediate form, by running it on values that stand for run-time ones.

This is what lets a method or a kernel be written once. Whatever is known while compiling (the geometry, the
number of coordinates, a branch on a constant) is simply executed. An `if` or a loop on a run-time value becomes
a statement. The subset: assignments, `if`, `while`, `for`, `break`, `return` outside loops, and expressions.
"""

import ast
import builtins
import functools
import inspect
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

from hadvi.compiler.ir import arrays, operations
from hadvi.compiler.ir.builder import current, emit, outline, variable_for
from hadvi.compiler.ir.nodes import Break, Comment, Loop, Move, Operand, Staged, Value, next_serial
from hadvi.compiler.ir.vector import leaves, map_leaves
from hadvi.runtime.arrays import norm

P = ParamSpec("P")
T = TypeVar("T")
Meaning: TypeAlias = Any  # of a name or an expression in staged Python: a tree of operands, or any object
_Names = dict[str, Meaning]

_ARITHMETIC: dict[type, Callable[[Staged, Staged], Staged]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.MatMult: operator.matmul,
    ast.Mod: functools.partial(emit, "mod"),
    ast.Pow: lambda base, exponent: base * base if exponent == 2 else emit("pow", base, exponent),
}
_COMPARISONS: dict[type, Callable[[Staged, Staged], Staged]] = {
    ast.Lt: functools.partial(emit, "lt"),
    ast.LtE: functools.partial(emit, "le"),
    ast.Gt: lambda a, b: emit("lt", b, a),
    ast.GtE: lambda a, b: emit("le", b, a),
    ast.Eq: lambda a, b: a == b if isinstance(a, str) else emit("eq", a, b),
    ast.NotEq: functools.partial(emit, "ne"),
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
}


@dataclass(frozen=True)
class _Counting:
    start: Operand
    stop: Operand


_INTRINSICS: dict[Meaning, Callable[..., Meaning]] = {
    **{getattr(math, name): functools.partial(emit, name) for name in operations.FUNCTIONS},
    abs: functools.partial(emit, "abs"),
    min: lambda *args: functools.reduce(functools.partial(emit, "min"), args),
    max: lambda *args: functools.reduce(functools.partial(emit, "max"), args),
    float: lambda value: value,
    range: lambda first, second=None: _Counting(0, first) if second is None else _Counting(first, second),
    itertools.count: lambda start=0: _Counting(start, None),
    norm: arrays.norm,
    np.append: lambda vector, last: vector.appended(last),
}


def staged(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function emit its own code, in place, when it is called."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        result: T = interpret(function, *args, **kwargs)
        return result

    return run


def outlined(function: Callable[P, T]) -> Callable[P, T]:
    """Make it a function of the generated code. Its first argument is known while compiling, and the rest are not."""
    name, doc = function.__name__.lstrip("_"), str(function.__doc__).split("\n")[0]

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        (_, known), *others = inspect.signature(function).bind(*args, **kwargs).arguments.items()
        result: T = outline(name, doc, functools.partial(interpret, function, known), True, **dict(others))
        return result

    return call


def attempted(otherwise: T, function: Callable[..., T], *args: Meaning) -> T:
    """What the function gives, or `otherwise` if its arithmetic fails."""
    return current().attempted(lambda: function(*args), otherwise)[1]


def interpret(function: Callable[..., Meaning], *args: Meaning, **kwargs: Meaning) -> Meaning:
    return _run(function, False, args, kwargs)


def interpret_with_comments(function: Callable[..., Meaning], *args: Meaning, **kwargs: Meaning) -> Meaning:
    """The same, with each assignment of the source as a comment above its code."""
    return _run(function, True, args, kwargs)


def _run(function: Callable[..., Meaning], comments: bool, args: Sequence[Meaning], kwargs: _Names) -> Meaning:
    function = inspect.unwrap(function)
    bound = inspect.signature(function).bind(*args, **kwargs)
    bound.apply_defaults()
    code = function.__code__
    closure = {
        name: cell.cell_contents for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)
    }
    frame = _Frame(closure | dict(bound.arguments), function.__globals__, comments)
    return frame.block(_definitions(code.co_filename)[code.co_firstlineno].body)


@functools.cache
def _definitions(filename: str) -> dict[int, ast.FunctionDef]:
    nodes = ast.walk(ast.parse(Path(filename).read_bytes()))
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef))
    return {min([f.lineno, *(decorator.lineno for decorator in f.decorator_list)]): f for f in functions}


def _assigned(nodes: Sequence[ast.AST]) -> list[str]:
    names = (n for node in nodes for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
    return list(dict.fromkeys(name.id for name in names))


class _Frame:
    def __init__(self, names: _Names, module: _Names, comments: bool) -> None:
        self.names, self.module, self.comments = names, module, comments
        self.breaks: list[tuple[_Names, Move]] = []

    def block(self, statements: Sequence[ast.stmt]) -> Meaning:
        for place, node in enumerate(statements):
            if current().unreachable:
                break
            if isinstance(node, ast.Return):
                return self.value(node.value) if node.value else None
            if isinstance(node, ast.If) and any(isinstance(inner, ast.Return) for inner in ast.walk(node)):
                rest = statements[place + 1 :]
                return self._fork(node, lambda body, rest=rest: self.block([*body, *rest]))
            self.statement(node)
        return None

    def _fork(self, node: ast.If, run: Callable[..., Meaning]) -> Meaning:
        if isinstance(node.test, ast.BoolOp) and isinstance(node.test.op, ast.And) and not node.orelse:
            first, *rest = node.test.values
            inner = ast.If(ast.BoolOp(ast.And(), rest) if rest[1:] else rest[0], node.body, [])
            if not any(isinstance(part, ast.Return) for part in ast.walk(node)):
                node = ast.If(first, [inner], [])
        condition, before = self.value(node.test), self.names

        def path(body: Sequence[ast.stmt]) -> Meaning:
            self.names = dict(before)
            return run(body)

        return current().branch(condition, lambda: path(node.body), lambda: path(node.orelse))

    def _names_after(self, body: Sequence[ast.stmt]) -> _Names:
        self.block(body)
        return self.names

    def statement(self, node: ast.stmt) -> None:
        if self.comments and isinstance(node, ast.Assign | ast.AugAssign | ast.Expr):
            text = "" if isinstance(node, ast.Expr) else ast.unparse(node).replace("vi.", "")
            current().add(Comment(text))
        since = next_serial()
        match node:
            case ast.While() | ast.For() if any(isinstance(inner, ast.Return) for inner in ast.walk(node)):
                raise SyntaxError(f"cannot stage a return from a loop: {ast.unparse(node)}")
            case ast.Assign(targets=targets, value=value):
                result = self.value(value)
                for target in targets:
                    self._bind(target, result, since)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                self._bind(target, self.value(value), since)
            case ast.AugAssign(target=target, op=op, value=value):
                self._bind(target, _ARITHMETIC[type(op)](self.value(target), self.value(value)), since)
            case ast.Expr(value=value):
                self.value(value)
            case ast.If():
                self.names = self._fork(node, self._names_after)
            case ast.While(test=test, body=body):
                leave = ast.If(ast.UnaryOp(ast.Not(), test), [ast.Break()], [])
                self._loop(Loop(None, 0, None), [leave, *body], None)
            case ast.For(target=target, iter=iterable, body=body):
                self._for(target, self.value(iterable), body)
            case ast.Break():
                move = Move([])
                current().block += [move, Break()]
                self.breaks.append((dict(self.names), move))
            case _:
                raise SyntaxError(f"cannot stage: {ast.unparse(node)}")

    def _bind(self, target: ast.expr, value: Meaning, since: int) -> None:
        if isinstance(target, ast.Tuple):
            for inner, item in zip(target.elts, value, strict=True):
                self._bind(inner, item, since)
            return
        assert isinstance(target, ast.Name)

        def label(name: str, leaf: Meaning) -> None:
            if isinstance(leaf, Value) and leaf.serial > since and not (leaf.invariant and leaf.name):
                leaf.name = name

        map_leaves(label, value, name=target.id)
        self.names[target.id] = value

    def _for(self, target: ast.expr, items: Meaning, body: Sequence[ast.stmt]) -> None:
        if isinstance(items, _Counting):
            assert isinstance(target, ast.Name)
            self._loop(Loop(Value("int", name=target.id), items.start, items.stop), body, target.id)
            return
        for item in items:
            self._bind(target, item, next_serial())
            self.block(body)

    def _loop(self, loop: Loop, body: Sequence[ast.stmt], counter: str | None) -> None:
        builder, before, outer_breaks = current(), self.names, self.breaks
        changing = [name for name in _assigned(body) if name in before]
        carried = {name: map_leaves(lambda n, o: variable_for(o, n), before[name], name=name) for name in changing}
        for variable in leaves(tuple(carried.values())):
            variable.carried = True

        def pairs(names: _Names) -> list[tuple[Value, Operand]]:
            both = (zip(leaves(carried[name]), leaves(names[name]), strict=True) for name in changing)
            return [(variable, source) for variable, source in itertools.chain(*both) if variable is not source]

        builder.block += [Move(pairs(before), first=True), loop]
        self.names, self.breaks = before | carried | ({counter: loop.counter} if counter else {}), []
        with builder.inside(loop.body):
            self.block(body)
            if not builder.unreachable:
                builder.add(Move(pairs(self.names)))
        if loop.stop is None and self.breaks:
            self.names = builder.merge([names for names, _ in self.breaks], [move for _, move in self.breaks])
        else:
            for names, move in self.breaks:
                move.pairs += pairs(names)
            self.names = before | carried
        self.breaks = outer_breaks

    def value(self, node: ast.expr) -> Meaning:
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name):
                scope = self.names if name in self.names else self.module if name in self.module else vars(builtins)
                return scope[name]
            case ast.Attribute(value=owner, attr=attribute):
                return getattr(self.value(owner), attribute)
            case ast.Tuple(elts=items) | ast.List(elts=items):
                return tuple(self._spread(items))
            case ast.Subscript(value=owner, slice=key):
                return self.value(owner)[self.value(key)]
            case ast.Slice(lower=lower, upper=upper):
                return slice(lower and self.value(lower), upper and self.value(upper))
            case ast.BinOp(left=left, op=op, right=right):
                return _ARITHMETIC[type(op)](self.value(left), self.value(right))
            case ast.UnaryOp(op=op, operand=operand):
                return -self.value(operand) if isinstance(op, ast.USub) else emit("not", self.value(operand))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self.value(side) for side in (left, *rest)]
                tests = (_COMPARISONS[type(op)](*sides[place : place + 2]) for place, op in enumerate(ops))
                return functools.reduce(functools.partial(emit, "and"), tests)
            case ast.BoolOp(op=op, values=[first, *rest]):
                known, more = self.value(first), lambda: self.value(ast.BoolOp(op, rest) if rest[1:] else rest[0])
                if isinstance(op, ast.And):
                    return current().branch(known, more, lambda: False)
                return current().branch(known, lambda: True, more)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return current().branch(self.value(test), lambda: self.value(body), lambda: self.value(otherwise))
            case ast.Call(func=callee, args=args, keywords=keywords):
                named = {str(keyword.arg): self.value(keyword.value) for keyword in keywords}
                return self._call(self.value(callee), self._spread(args), named)
        raise SyntaxError(f"cannot stage: {ast.unparse(node)}")

    def _spread(self, nodes: Sequence[ast.expr]) -> list[Meaning]:
        groups = (self.value(n.value) if isinstance(n, ast.Starred) else [self.value(n)] for n in nodes)
        return list(itertools.chain(*groups))

    def _call(self, function: Meaning, args: Sequence[Meaning], named: _Names) -> Meaning:
        if function in _INTRINSICS:
            return _INTRINSICS[function](*args, **named)
        if inspect.isfunction(function) and function.__module__.startswith("hadvi.runtime."):
            return interpret(function, *args, **named)
        return function(*args, **named)
