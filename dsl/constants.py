"""The sizes and parameters of a file, with the values that a caller gives in their place."""

from collections.abc import Callable, Mapping

import sympy as sp

from hadvi.dsl.data import load_array, named_files
from hadvi.dsl.digits import Numbers
from hadvi.dsl.expressions import Evaluator
from hadvi.dsl.faults import all_faults
from hadvi.dsl.problem import Parameter, Size
from hadvi.dsl.scope import Names
from hadvi.dsl.source import Data, Span, error
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import Tensor, named
from hadvi.dsl.terms import Apply, Expr, depends
from hadvi.dsl.unknowns import Unknowns

Given = Mapping[str, Node | Data | SparseMatrix]


def measures(node: Node) -> bool:
    return any(part.kind == "call" and part.children[0].text == "length" for part in node.walk())


def require_no_geometry(value: Tensor, span: Span, what: str, remedy: str) -> None:
    if any(call.name in ("squared_dist", "inner", "logmap", "expmap", "grad") for call in value.body.atoms(Apply)):
        raise error(span, f"{what} cannot use functions on the manifold, which is derived afterwards", remedy)


class Constants:
    def __init__(
        self,
        evaluator: Evaluator,
        unknowns: Unknowns,
        names: Names,
        declare: Callable[[Node, Tensor], None],
        values: Given,
        loaded: dict[Node, Numbers],
    ) -> None:
        """`loaded` keeps each data file from one reading to the next."""
        self.evaluator, self.lengths, self.unknowns = evaluator, evaluator.lengths, unknowns
        self.names, self.declare, self.values, self.loaded = names, declare, values, loaded
        self.sizes: list[Size] = []
        self.parameters: list[Parameter] = []
        self._ranged: set[Expr] = set()  # the parameters with a range, and those whose defaults use one
        self.faults = sp.S.Zero  # of the defaults

    def add_size(self, name: Node, given: Node) -> None:
        symbol, override = sp.Symbol(name.text, integer=True, positive=True), self._set_size(name)
        default, span = override or (self.evaluator.scalar(given, self.names), given.span)
        default = self.lengths.as_length(default, span)
        value = self.lengths.current(default)
        if self._follows_data(given):
            length = self.lengths.as_length(self.evaluator.scalar(given, self.names), given.span)
            if self.lengths.current(length) != value:
                message = f"the size '{name.text}' follows the data, so it is {self.lengths.current(length)}"
                raise error(span, message, "replace the data instead")
            self.declare(name, Tensor(length))
            self.sizes.append(
                Size(symbol, length, int(value), span, span if length.is_Integer else None, is_derived=True)
            )
            return
        if fixed_by := self.lengths.fixed.get(name.text):
            self.lengths.fix(default, fixed_by)
        self.lengths.values[symbol] = int(value)
        self.declare(name, Tensor(value if fixed_by else symbol))
        self.sizes.append(Size(symbol, default, int(value), span, fixed_by))

    def _set_size(self, name: Node) -> tuple[Expr, Span] | None:
        """The caller's value."""
        override = self.values.get(name.text)
        if override is None:
            return None
        if isinstance(override, Node):
            return self.evaluator.scalar(override, self.names), override.span
        if isinstance(override, SparseMatrix) or override.ndim:
            raise error(name.span, f"the size '{name.text}' cannot be set to an array", "give a whole number")
        return sp.Rational(float(override)), name.span

    def _follows_data(self, node: Node) -> bool:
        derived = {size.symbol.name for size in self.sizes if size.is_derived}
        return (measures(node) and "length" not in self.names) or any(part.text in derived for part in node.walk())

    def add_parameter(self, name: Node, given: Node, low: Node, high: Node) -> None:
        chosen = self.values.get(name.text, given)
        value = self._parameter_value(chosen) if isinstance(chosen, Node) else Numbers(chosen, {})
        default, digits = (value.doubles, value.digits) if isinstance(value, Numbers) else (value, {})
        if isinstance(value, Numbers) and not value.doubles.ndim:
            default, digits = Tensor(value.entry()), {}
        if chosen is not given and isinstance(default, Tensor) and not default.rank and given.kind != "call":
            default = Tensor(default.body, self.constant(given, "a parameter").shape)
        shape = tuple(self.lengths.of_parameter(name.text, axis, sp.S(n)) for axis, n in enumerate(default.shape))
        bounds = (self.number(low, "a range"), self.number(high, "a range")) if low else None
        if bounds and bounds[0] > bounds[1]:
            raise error(low.span, "this range is empty", "put the smaller end first")
        symbol = sp.Symbol(name.text, real=True)
        self.declare(name, named(symbol, shape))
        span = chosen.span if isinstance(chosen, Node) else given.span
        files = (*named_files(given), *(named_files(chosen) if isinstance(chosen, Node) else ()))
        is_tied = bool(low) and any(self._has_range(self.evaluator.scalar(end, self.names)) for end in (low, high))
        self.parameters.append(Parameter(symbol, shape, default, bounds, span, digits, files, is_tied))
        is_ranged = bounds or (isinstance(default, Tensor) and self._has_range(default.body))
        (self._ranged if is_ranged else self.evaluator.scope.steady).add(symbol)
        if isinstance(default, SparseMatrix):
            self.evaluator.sparse.add(symbol)

    def _has_range(self, value: Expr) -> bool:
        return depends(value, self._ranged)

    def _parameter_value(self, node: Node) -> Tensor | Numbers:
        if node.kind != "call" or node.children[0].text != "load" or "load" in self.names:
            value = self.constant(node, "a parameter")
            require_no_geometry(value, node.span, "a parameter", "declare it with 'let'")
            self.faults += all_faults(value)
            return value
        if [argument.kind for argument in node.children[1:]] not in (["string"], ["string", "string"]):
            cause = "'load' takes a file name in quotes, and perhaps the name of a column or an array"
            raise error(node.span, cause, 'write: load("b.csv") or load("net.csv", "capacity")')
        file, *part = node.children[1:]
        if node not in self.loaded:
            self.loaded[node] = load_array(file.text[1:-1], part[0].text[1:-1] if part else None, file.span)
        return self.loaded[node]

    def number(self, node: Node, what: str) -> Expr:
        value = self.evaluator.scalar(node, self.names)
        known = {p.symbol: p.default.body for p in self.parameters if isinstance(p.default, Tensor) and not p.shape}
        while depends(value, known):
            value = value.xreplace(known)
        value = self.lengths.current(value)
        if not value.is_comparable:
            raise error(node.span, f"{what} must be a number", "write it with numbers only")
        return value

    def constant(self, node: Node, what: str, extra: Mapping[str, Tensor] | None = None) -> Tensor:
        value = self.evaluator.value(node, {**self.names, **(extra or {})})
        if self.unknowns.moves(value.body, value.faults):
            raise error(node.span, f"{what} cannot depend on the coordinates", "use numbers, sizes and parameters")
        return value
