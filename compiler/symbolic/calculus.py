"""Reverse-mode differentiation in index notation: the gradient of a sum over n terms is one array expression."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp

from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Shape, Tensor, unpack
from hadvi.dsl.terms import (
    Apply,
    Delta,
    Entry,
    Expr,
    Extremum,
    Select,
    Total,
    Where,
    depends,
    fresh_index,
    instantiate,
    total,
)

Loops = tuple[tuple[Expr, Expr, Expr], ...]
# Given a node and the cotangent of its value: pairs of a cotangent and the array that it belongs to.
Rule = Callable[[Apply, Tensor], Iterable[tuple[Tensor, Tensor]]]

# The variables of the functions that `arc_length` and `inverse` take as their first arguments.
NODES, ARGUMENT = sp.Symbol("nodes#", real=True), sp.Symbol("argument#", real=True)


_SCALARS = ("det", "logdet", "max", "min", "shift", "prod", "asymmetry", "definiteness")


def gradient(expr: Expr, shapes: Mapping[Expr, Shape], rule: Rule | None = None) -> dict[Expr, Tensor]:
    """The partial derivatives of a scalar by named scalars and arrays. `expr` must not contain `AXES`."""
    sweep = _Sweep(frozenset(shapes), rule or matrix_rule)
    sweep.visit(expr, sp.S.One, (), ())
    return {symbol: tensor.tidy(Tensor(sp.Add(*sweep.terms[symbol]), shape)) for symbol, shape in shapes.items()}


@functools.lru_cache(maxsize=1 << 14)
def partial_derivative(expr: Expr, x: Expr) -> Expr:
    """By a scalar; at a kink, from one side. Unlike SymPy's `diff` it differentiates a shared part once."""
    if expr == x or not depends(expr, [x]):
        return sp.Integer(int(expr == x))
    if isinstance(expr, Where | Extremum):
        a, b = expr.args[-2:]
        condition = expr.args[0] if isinstance(expr, Where) else expr.sign * a >= expr.sign * b
        return Where(condition, partial_derivative(a, x), partial_derivative(b, x))
    moving = (place for place, arg in enumerate(expr.args) if depends(arg, [x]))
    return sp.Add(*(_partial(expr, place) * partial_derivative(expr.args[place], x) for place in moving))


def adjoint(linear: Callable[[Tensor], Tensor], shape: Shape, cotangent: Tensor) -> Tensor:
    """Apply the transpose of a linear map on arrays of a shape."""
    argument, weights = sp.Dummy(real=True), sp.Dummy(real=True)
    image = linear(tensor.named(argument, shape))
    pairing = tensor.dot(tensor.named(weights, image.shape), image)
    if all(map(tensor.is_small, shape)) and len(shape) == 1:
        pairing = tensor.unroll(pairing)
    result = gradient(pairing, {argument: shape})[argument]
    return tensor.tidy(result.map(lambda body: tensor.substitute(body, {weights: cotangent})))


def on_entries(value: Tensor, function: Callable[[Expr], Expr]) -> Tensor:
    """Transform the general entry with its indices renamed, so that `function` is free to use `AXES`."""
    indices = [fresh_index() for _ in value.shape]
    return Tensor(instantiate(function(value.at(*indices)), dict(zip(indices, AXES, strict=False))), value.shape)


def result_shape(node: Apply) -> Shape:
    """The shape of a matrix function's value, or of any function whose last argument is shaped like its value."""
    is_scalar = node.name in _SCALARS or node.name.endswith("squared_dist")
    return () if is_scalar else unpack(node.args[-1]).shape


def matrix_rule(node: Apply, cotangent: Tensor) -> Iterable[tuple[Tensor, Tensor]]:
    a = unpack(node.args[-1])
    value = tensor.named(node, result_shape(node))
    match node.name:
        case "det" | "logdet":
            weight = cotangent.body * (node if node.name == "det" else 1)
            yield tensor.transpose(tensor.apply("inv", a.shape, a)).map(lambda body: weight * body), a
        case "inv":
            back = tensor.transpose(value)
            yield tensor.matmul(tensor.matmul(back, cotangent), back).map(lambda body: -body), a
        case "expm" | "logm" | "sqrtm":
            yield tensor.apply(f"{node.name}_derivative", a.shape, tensor.transpose(a), cotangent), a
        case "sym":
            yield tensor.apply("sym", a.shape, cotangent), a
        case "max" | "min":
            hit = a.map(lambda body: Where(sp.Eq(body, node, evaluate=False), sp.S.One, sp.S.Zero))
            yield hit.map(lambda body: cotangent.body * body / tensor.sum_entries(hit)), a
        case "prod":
            yield tensor.apply("other_products", a.shape, a).map(lambda body: cotangent.body * body), a
        case "shift":  # the value of what it is part of does not depend on it
            return
        case "arc_length":
            speed = tensor.substitute(unpack(node.args[1]).body, {NODES: a})
            yield Tensor(cotangent.body * speed, a.shape), a
        case "inverse":
            slope = tensor.substitute(unpack(node.args[2]).body, {ARGUMENT: value})
            yield Tensor(cotangent.body / slope, a.shape), a
        case _:
            raise NotDifferentiable(node.name)


class NotDifferentiable(Exception):
    pass


class _Sweep:
    def __init__(self, targets: frozenset[Expr], rule: Rule) -> None:
        self.targets, self.rule = targets, rule
        self.terms: dict[Expr, list[Expr]] = defaultdict(list)

    def visit(self, node: Expr, weight: Expr, loops: Loops, guards: tuple[Expr, ...]) -> None:
        """`weight` is the derivative of the whole by `node`, within these sums and where the guards hold."""
        if weight == 0 or not depends(node, self.targets):
            return
        if node.is_Symbol or isinstance(node, Entry | Apply):
            base, indices = (node.args[0], node.args[1:]) if isinstance(node, Entry) else (node, ())
            self._leaf(base, indices, weight, loops, guards)
        elif isinstance(node, Total):
            body, index = node.opened()
            self.visit(body, weight, (*loops, (index, *node.args[2:])), guards)
        elif isinstance(node, Where | Extremum):
            a, b = node.args[-2:]
            condition = node.args[0] if isinstance(node, Where) else node.sign * a >= node.sign * b
            self.visit(a, weight, loops, (*guards, condition))
            self.visit(b, weight, loops, (*guards, sp.Not(condition)))
        elif isinstance(node, Select):
            for place, choice in enumerate(node.args[1:], 1):
                self.visit(choice, weight * Delta(node.args[0], sp.Integer(place)), loops, guards)
        else:
            for place, arg in enumerate(node.args):
                if depends(arg, self.targets):
                    self.visit(arg, weight * _partial(node, place), loops, guards)

    def _leaf(self, base: Expr, indices: Sequence[Expr], weight: Expr, loops: Loops, guards: tuple[Expr, ...]) -> None:
        deltas = [factor for factor in sp.Mul.make_args(weight) if isinstance(factor, Delta)] if guards else []
        body = functools.reduce(
            lambda inner, guard: Where(guard, inner, sp.S.Zero), guards[::-1], weight / sp.Mul(*deltas)
        )
        body = sp.Mul(body, *deltas, *map(Delta, AXES, indices))
        kept: Loops = ()
        for loop in reversed(loops):
            if depends(sp.Tuple(base, *(end for inner in kept for end in inner[1:])), loop[:1]):
                kept = (loop, *kept)
        body = _summed(body, [loop for loop in loops if loop not in kept])
        if base.is_Symbol:
            self.terms[base].append(body)
            return
        for cotangent, argument in self.rule(base, tensor.tidy(Tensor(body, result_shape(base)))):
            inner = tuple((fresh_index(), sp.S.One, length) for length in argument.shape)
            places = [loop[0] for loop in inner]
            outer = tuple(g for g in guards if not depends(g, [loop[0] for loop in loops if loop not in kept]))
            self.visit(argument.at(*places), cotangent.at(*places), kept + inner, outer)


def _summed(body: Expr, loops: Sequence[tuple[Expr, Expr, Expr]]) -> Expr:
    """Sum the outermost index first, as reverse mode does, unless an inner range depends on it."""
    pending = list(loops)
    while pending:
        loop = next(loop for loop in pending if not any(depends(sp.Tuple(*other[1:]), loop[:1]) for other in pending))
        pending.remove(loop)
        body = total(body, *loop)
    return body


def _partial(node: Expr, place: int) -> Expr:
    if node.is_Add:
        return sp.S.One
    if node.is_Mul:
        return sp.Mul(*node.args[:place], *node.args[place + 1 :])
    if node.is_Pow:
        base, exponent = node.args
        return exponent * base ** (exponent - 1) if place == 0 else node * sp.log(base)
    return sp.S.Zero if isinstance(node, sp.sign) else node.fdiff(place + 1)
