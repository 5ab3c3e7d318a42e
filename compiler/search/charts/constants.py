"""The parameters, sizes and indices in a metric: exact values where they are fixed, symbols where they vary."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from hadvi.compiler.search.charts.region import COUNT
from hadvi.dsl import tensor
from hadvi.dsl.problem import Problem
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Apply, Entry, Expr, Term, depends, rewrite, symbols_in
from hadvi.runtime.arrays import Array

Evaluate = Callable[[Tensor], Array]


class Constants:
    def __init__(self, problem: Problem, evaluate: Evaluate) -> None:
        self.problem, self.evaluate = problem, evaluate
        self.fixed: set[Expr] = set()
        self.meanings: dict[Expr, Expr] = {}
        self.samples: dict[Expr, Array] = {}

    def with_values(self, value: Tensor) -> Tensor:
        """Put in the values of the parameters that have no range."""
        for parameter in reversed(self.problem.parameters):
            if parameter.bounds is None and depends(value.body, [parameter.symbol]):
                self.fixed.add(parameter.symbol)
                default = parameter.default
                if isinstance(default, Tensor) or max(default.shape) <= tensor.UNROLL_LIMIT:
                    exact = {parameter.symbol: default if isinstance(default, Tensor) else _exact(default)}
                    value = Tensor(tensor.substitute(value.body, exact), value.shape)
        return value

    def abstracted(self, expr: Expr, length: Expr = sp.S.One) -> Expr:
        """Replace each constant that is not a number by a plain symbol, and sample its values."""
        if not isinstance(expr, sp.Expr | sp.logic.boolalg.Boolean) or not symbols_in(expr):
            return expr
        if depends(expr, self.problem.unknowns) or not (expr.is_Symbol or isinstance(expr, Term)):
            whole = expr.is_Symbol or isinstance(expr, Entry | Apply)
            return expr if whole else expr.func(*(self.abstracted(arg, length) for arg in expr.args))
        for symbol, meaning in self.meanings.items():
            if meaning == expr:
                return symbol
        values = self._sampled(expr, length)
        symbol = sp.Dummy(str(expr), **{"positive" if (values > 0).all() else "real": True})
        self.meanings[symbol], self.samples[symbol] = expr, values
        return symbol

    def samples_for(self, *exprs: Expr) -> dict[Expr, Array]:
        return {symbol: values for symbol, values in self.samples.items() if depends(sp.Tuple(*exprs), [symbol])}

    def _sampled(self, expr: Expr, length: Expr) -> Array:
        entries = self.evaluate(Tensor(expr, (length if depends(expr, AXES) else sp.S.One,)))
        # The same seed picks the same entries of every array.
        values = entries[np.random.default_rng(0).integers(len(entries), size=COUNT)]
        values[-2:] = entries[[0, -1]]
        base = expr.args[0] if isinstance(expr, Entry) else expr
        bounds = next((p.bounds for p in self.problem.parameters if p.symbol == base), None)
        if bounds:
            low, high = max(float(bounds[0]), values.min() - 10), min(float(bounds[1]), values.max() + 10)
            random = np.random.default_rng(len(self.samples) + 1)
            values[1:] = random.permutation([low, high, min(max(low, 0), high), *random.uniform(low, high, COUNT - 4)])
        return values


def _exact(array: Array) -> Tensor:
    return tensor.stack([_exact(row) for row in array]) if array.ndim else Tensor(sp.Rational(repr(float(array))))


def explicit(expr: Expr) -> Expr:
    """Write out the sums, determinants and inverses of small fixed arrays."""

    def rule(node: Expr) -> Expr:
        call = node.args[0] if isinstance(node, Entry) else node
        if not isinstance(call, Apply) or call.name not in ("inv", "det", "logdet"):
            return node
        argument = tensor.unpack(call.args[1])
        if not argument.shape[0].is_Integer or argument.shape[0] > 4 or (call.name == "inv" and call is node):
            return node
        matrix = sp.Matrix(*argument.shape, [tensor.unroll(entry) for entry in argument.entries()])
        determinant = matrix.det(method="berkowitz")
        if call.name != "inv":
            return determinant if call.name == "det" else sp.log(determinant)
        rows = matrix.adjugate(method="berkowitz").tolist()
        return tensor.stack([tensor.vector(row) for row in rows]).at(*node.args[1:]) / determinant

    return rewrite(tensor.unroll(expr), rule) if expr.has(Apply) else tensor.unroll(expr)
