"""The parameters, sizes and indices in a metric: exact values where they are fixed, symbols where they vary.

A symbol's side holds every value that it can have in a solver: any size, any entry, the whole of a range.
"""

import sympy as sp

from hadvi.compiler.proof.cells import Side, as_side
from hadvi.compiler.proof.failures import Stuck, Undefined
from hadvi.compiler.proof.ranges import EVERYTHING, INFINITY, ZERO, Enclosure, Range, hull, multiply
from hadvi.dsl import tensor
from hadvi.dsl.problem import Parameter, Problem
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Apply, Entry, Expr, Lookup, Select, Term, Total, depends, rewrite, symbols_in


class Constants:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fixed: set[Expr] = set()  # the parameters whose values were used
        self.meanings: dict[Expr, Expr] = {}
        self.lengths: dict[Expr, Expr] = {}  # of the vector whose general entry a symbol stands for
        self.sides: dict[Expr, Side] = {}
        self.reserved = {symbol.name for symbol in problem.unknowns}

    def with_values(self, value: Tensor) -> Tensor:
        """Put in the values of the parameters that have no range. Long data stay names."""
        for parameter in reversed(self.problem.parameters):
            if parameter.bounds is None and depends(value.body, [parameter.symbol]):
                self.fixed.add(parameter.symbol)
                default = parameter.default
                if isinstance(default, Tensor) or max(default.shape) <= tensor.UNROLL_LIMIT:
                    exact = {parameter.symbol: default if isinstance(default, Tensor) else _exact(parameter)}
                    value = Tensor(tensor.substitute(value.body, exact), value.shape)
        return value

    def abstracted(self, expr: Expr, length: Expr = sp.S.One) -> Expr:
        """Replace each constant that is not a number by a plain symbol."""
        if not isinstance(expr, sp.Expr | sp.logic.boolalg.Boolean) or not symbols_in(expr):
            return expr
        if depends(expr, self.problem.unknowns) or not (expr.is_Symbol or isinstance(expr, Term)):
            whole = expr.is_Symbol or isinstance(expr, Entry | Apply | Total)
            return expr if whole else expr.func(*(self.abstracted(arg, length) for arg in expr.args))
        for symbol, meaning in self.meanings.items():
            if meaning == expr:
                return symbol
        side = self._side(expr)
        symbol = sp.Dummy(self._unused_name(str(expr)), **{"positive" if side.is_positive else "real": True})
        self.meanings[symbol], self.lengths[symbol], self.sides[symbol] = expr, length, side
        return symbol

    def _unused_name(self, name: str) -> str:
        """Evidence refers to symbols by name."""
        taken = self.reserved | {symbol.name for symbol in self.meanings}
        while name in taken:
            name += "'"
        return name

    def _side(self, expr: Expr) -> Side:
        base = expr.args[0] if isinstance(expr, Entry) else expr
        for parameter in (parameter for parameter in self.problem.parameters if parameter.symbol == base):
            return Side(*(parameter.bounds or parameter.exact_range()))
        if isinstance(expr, Lookup):
            return Side(min(expr.args[0].numbers), max(expr.args[0].numbers))
        if expr.is_Symbol:  # a size, an entry's index, or the index of a sum
            return Side(sp.S.One) if expr.is_positive or expr in AXES else Side()
        try:
            return as_side(self._range(expr))
        except (Undefined, Stuck):
            return Side()

    def _range(self, expr: Expr) -> Range:
        if isinstance(expr, Total):
            return multiply(Range(ZERO, INFINITY), self._range(expr.args[0]))
        if isinstance(expr, Select):
            return hull(*(end for choice in expr.args[1:] for end in self._range(choice)[:2]))
        if isinstance(expr, Apply) or (isinstance(expr, Entry) and not expr.args[0].is_Symbol):
            return EVERYTHING
        leaves = [leaf for leaf in expr.atoms(sp.Symbol, Entry, Total, Select, Apply) if not self._is_array(leaf)]
        return Enclosure({leaf: self._side(leaf).range() for leaf in leaves})(expr)

    def _is_array(self, leaf: Expr) -> bool:
        return any(parameter.symbol == leaf and parameter.shape for parameter in self.problem.parameters)


def _exact(parameter: Parameter, *place: int) -> Tensor:
    shape = parameter.default.shape
    if len(place) == len(shape):
        return Tensor(parameter.exact_entry(*place))
    return tensor.stack([_exact(parameter, *place, i) for i in range(shape[len(place)])])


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
