"""From the syntax of an expression to a `Tensor`."""

import functools
import sys
from collections.abc import Callable, Sequence

import sympy as sp

from hadvi.dsl import faults, tensor
from hadvi.dsl.calls import Call
from hadvi.dsl.faults import multiplied
from hadvi.dsl.functions import FUNCTION_NAMES, MATRIX_FUNCTIONS, NEUTRAL, call_builtin
from hadvi.dsl.geometric import GEOMETRIC
from hadvi.dsl.loops import entries, entry_by_entry, listing, padded, stacked, summation
from hadvi.dsl.problem import MAX_ENTRIES, Factor
from hadvi.dsl.rolling import Roller
from hadvi.dsl.scope import Names, Scope, UserFunction
from hadvi.dsl.shapes import Lengths, ragged
from hadvi.dsl.signs import approximated, compared
from hadvi.dsl.source import InputError, Span, error, suggest
from hadvi.dsl.subscripts import subscripted
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import (
    Apply,
    Delta,
    Expr,
    Grouped,
    NumberTooLarge,
    Select,
    Where,
    depends,
    measure,
    power,
    symbols_in,
)

MAX_NODES = 200_000
MAX_STEPS = 60_000  # of evaluation; a function that calls another twice doubles them
MAX_DEPTH = 100
MAX_DIGITS = 1000
_LEAST_COEFFICIENT = sp.Rational(1, 10**300)  # a smaller one underflows, though the factors in it need not

_CONSTANTS = {"pi": sp.pi, "π": sp.pi, "e": sp.E, "inf": sp.oo, "∞": sp.oo}
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "=": sp.Eq, "!=": sp.Ne}
_CONDITIONS = ("comparison", "conjunction", "disjunction", "inversion")


class Evaluator:
    """With `as_written`, brackets and the order of tests are kept for a solver; otherwise SymPy has its way."""

    def __init__(
        self, lengths: Lengths, factors: Sequence[Factor], as_written: bool = False, rolls: bool = False
    ) -> None:
        self.lengths, self.factors, self.as_written = lengths, factors, as_written
        self.scope, self.roller = Scope(lengths), Roller(self, _exact_number) if rolls else None
        self.sparse: set[Expr] = set()  # the parameters that are kept as their nonzeros
        self.has_used_geometry = False
        self._steps = self._depth = 0

    def value(self, node: Node, names: Names) -> Tensor:
        if node.kind in _CONDITIONS:
            raise error(node.span, "a condition is not a value", "write: a if condition else b")
        self._steps += 1
        self._depth += 1
        try:
            if self._depth > 2 * MAX_DEPTH:
                raise _too_large(node.span)
            result: Tensor = getattr(self, f"_{node.kind}")(node, names)
        except NumberTooLarge:
            raise error(node.span, "this power has too many digits", "use a smaller exponent") from None
        finally:
            self._depth -= 1
        size, depth = measure(result.body)
        if size > MAX_NODES or self._steps > MAX_STEPS or depth > MAX_DEPTH:
            raise _too_large(node.span)
        stored = result.shape[:1] if result.body.has(Delta) else result.shape  # a diagonal is never filled in
        if self.lengths.is_ragged(result.shape):
            if not self._depth:
                raise ragged(node.span)
        elif self.lengths.current(sp.Mul(*stored)) > MAX_ENTRIES and not self._is_sparse(result):
            raise error(node.span, f"this array has more than {MAX_ENTRIES:,} entries", "use a smaller size")
        _check_number(result.body, node.span)
        return result

    def _is_sparse(self, value: Tensor) -> bool:
        return depends(value.body, self.sparse)

    def single(self, node: Node, names: Names) -> Tensor:
        """A scalar, with its faults."""
        result = self.value(node, names)
        if result.shape == (1,):
            return Tensor(result.at(1), (), result.faulty.at(1))
        if result.rank:
            found = self.lengths.describe(result.shape)
            raise error(node.span, f"a scalar is needed here, but this is {found}", "pick an entry, or use sum or dot")
        return result

    def scalar(self, node: Node, names: Names) -> Expr:
        return self.single(node, names).body

    def operand(self, node: Node, names: Names) -> Tensor:
        return self._kept(self.value(node, names))

    def _kept(self, value: Tensor, products: bool = False) -> Tensor:
        return Tensor(_grouped(value.body, products), value.shape, value.faults) if self.as_written else value

    def _accounted(self, result: Tensor, span: Span, operation: str, *operands: Tensor) -> Tensor:
        if not self.as_written or result.faults == 0:
            return result
        account = self.scope.account(operation, result, *operands)
        return Tensor(result.body, result.shape, faults.accounted(result.faults, span, account))

    def _number(self, node: Node, names: Names) -> Tensor:
        return Tensor(_exact_number(node))

    def _string(self, node: Node, names: Names) -> Tensor:
        raise error(node.span, "text is not a value", 'a file name belongs in: param b = load("b.csv")')

    def _group(self, node: Node, names: Names) -> Tensor:
        return self.value(node.children[0], names)

    def _name(self, node: Node, names: Names) -> Tensor:
        found = names.get(node.text)
        if isinstance(found, Tensor):
            return found
        if found is None and node.text in _CONSTANTS:
            return Tensor(_CONSTANTS[node.text])
        if found or node.text in FUNCTION_NAMES:
            raise error(node.span, f"'{node.text}' is a function", f"give it arguments: {node.text}(...)")
        remedy = suggest(node.text, names, "declare it above this line, with 'param', 'let' or 'coordinates'")
        raise error(node.span, f"'{node.text}' is not declared", remedy)

    def _signed(self, node: Node, names: Names) -> Tensor:
        sign, operand = node.children
        value = self.value(operand, names)
        return Tensor(-value.body, value.shape, value.faults) if sign.text.endswith("-") else value

    def _sum(self, node: Node, names: Names) -> Tensor:
        if self.roller and (rolled := self.roller.sum(node, names)):
            return rolled
        terms = [self.operand(child, names) for child in node.children[::2]]
        return self.lengths.entrywise(lambda *bodies: sp.Add(*map(sp.Mul, node.signs, bodies)), terms, node.span)

    def _product(self, node: Node, names: Names) -> Tensor:
        left = self.operand(node.children[0], names)
        for operator, operand in zip(node.children[1::2], node.children[2::2], strict=True):
            right = self.operand(operand, names)
            if operator.text == "@":
                left = self._kept(self._matrix_product(left, right, operator.span))
                continue
            is_ambiguous = (left.rank > 1 and right.rank) or (right.rank > 1 and (left.rank or operator.text == "/"))
            if is_ambiguous and not _is_dotted(operator.span):
                remedy = f"use '@' for the matrix product, inv(A) for the inverse, or '.{operator.text}' for entries"
                raise error(operator.span, f"'{operator.text}' with a matrix is ambiguous", remedy)
            if operator.text.endswith("/"):
                if right.body == 0:
                    raise error(operand.span, "division by zero", "check the denominator")
                quotient = Span(node.span.source, node.span.start, operand.span.end)
                own = Tensor(1 / right.body, right.shape or left.shape, faults.of_division(right.body, quotient))
                own = self._accounted(own, quotient, "{}/{}", left, right)
                right = Tensor(own.body, right.shape, right.faults + own.faults)
            if abs(left.body.as_coeff_Mul()[0] * right.body.as_coeff_Mul()[0]) < _LEAST_COEFFICIENT:
                left, right = self._kept(left, products=True), self._kept(right, products=True)
            left = self.lengths.entrywise(sp.Mul, multiplied(left, right), operator.span)
            _check_number(left.body, node.span)
        return left

    def _matrix_product(self, left: Tensor, right: Tensor, span: Span) -> Tensor:
        message = f"cannot multiply {self.lengths.describe(left.shape)} by {self.lengths.describe(right.shape)}"
        if not {left.rank, right.rank} <= {1, 2}:
            raise error(span, message + " with '@'", "use '*' with a scalar")
        if not self.lengths.agree(left.shape[-1:], right.shape[:1], span):
            raise error(span, message, "the left side needs as many columns as the right side has rows")
        product = tensor.matmul(left, right)
        if left.rank == right.rank == 1:
            return product.with_faults(faults.all_faults(*multiplied(left, right)))
        for pair in ((left.faulty, Tensor(sp.S.One, right.shape)), (Tensor(sp.S.One, left.shape), right.faulty)):
            product = product.with_faults(tensor.matmul(*pair).body)
        return product

    def _superscript(self, node: Node, names: Names) -> Tensor:
        if len(node.text) > MAX_DIGITS:
            raise _out_of_range(node.span)
        return Tensor(sp.Integer(int(node.text)))

    def _power(self, node: Node, names: Names) -> Tensor:
        base, exponent = (self.operand(child, names) for child in node.children)
        is_dotted = node.kind == "dotted_power" or node.children[0].span.text.endswith(".")
        if (base.rank > 1 or exponent.rank > 1) and not is_dotted:
            remedy = "write A .^ 2 for the entries; or A @ A, inv(A), sqrtm(A) or expm(A)"
            raise error(node.span, "a power with a matrix is ambiguous", remedy)
        result = self.lengths.entrywise(power, [self._kept(base, products=True), exponent], node.span)
        result = result.with_faults(faults.of_power(base.body, exponent.body, node.span))
        return self._accounted(result, node.span, "({})^{}", base, exponent)

    _dotted_power = _power

    def _vector(self, node: Node, names: Names) -> Tensor:
        if self.roller and (rolled := self.roller.vector(node, names)):
            return rolled
        return stacked(self.lengths, entries(self, [(child, names) for child in node.children]), node.span)

    def _index(self, node: Node, names: Names) -> Tensor:
        return subscripted(self, node, names)

    def _conditional(self, node: Node, names: Names) -> Tensor:
        then, test, otherwise = node.children
        condition = self.condition(test, names)
        if condition.body in (sp.true, sp.false) and not condition.rank:
            return self.value(then if condition.body == sp.true else otherwise, names).with_faults(condition.faults)
        branches = []
        for branch, guard in ((then, condition.body), (otherwise, sp.Not(condition.body))):
            with self.scope.inside(tests=[] if condition.rank else [guard]):
                branches.append(self.value(branch, names))
        chosen = self.lengths.entrywise(Where, [condition, *branches], node.span)
        taken = Where(condition.body, *(branch.faults for branch in branches))
        return Tensor(chosen.body, chosen.shape, condition.faults + taken)

    def condition(self, node: Node, names: Names) -> Tensor:
        if node.kind == "group":
            return self.condition(node.children[0], names)
        if node.kind == "inversion":
            inner = self.condition(node.children[1], names)
            return Tensor(sp.Not(inner.body), inner.shape, inner.faults)
        if node.kind == "comparison":
            sides = [self.value(child, names) for child in node.children[::2]]
            parts = [
                self.lengths.entrywise(
                    functools.partial(compared, _RELATIONS[operator.text]), sides[place : place + 2], operator.span
                )
                for place, operator in enumerate(node.children[1::2])
            ]
            return self._in_turn(sp.And, parts, node.span)
        if node.kind not in _CONDITIONS:
            raise error(node.span, "a condition is needed here", "compare two values, as in: i < n")
        join, parts, guards = sp.And if node.kind == "conjunction" else sp.Or, [], list[Expr]()
        for child in node.children:
            # As in Python, a later operand counts only where the earlier ones leave the answer open.
            with self.scope.inside(tests=guards):
                parts.append(self.condition(child, names))
            if not parts[-1].rank and self.scope.is_steady(parts[-1].body):
                guards += sp.And.make_args(parts[-1].body if join is sp.And else sp.Not(parts[-1].body))
                if sp.false in guards:
                    break
        return self._in_turn(join, parts, node.span)

    def _in_turn(self, join: type, tests: Sequence[Tensor], span: Span) -> Tensor:
        """`and` or `or`. A later test is evaluated only where the earlier ones leave the answer open."""
        joined, rest = self.lengths.entrywise(join, tests, span), tests[-1]
        for test in reversed(tests[:-1]):
            is_open, body = test.body if join is sp.And else sp.Not(test.body), join(test.body, rest.body)
            if rest.faults != 0:  # SymPy would reorder them
                truth = Where(is_open, Where(rest.body, sp.S.One, sp.S.Zero), sp.Integer(int(join is sp.Or)))
                body = truth > 0
            rest = Tensor(body, (), test.faults + Where(is_open, rest.faults, sp.S.Zero))
        return Tensor(rest.body if self.as_written else joined.body, joined.shape, rest.faults)

    def _comprehension(self, node: Node, names: Names) -> Tensor:
        return self._generator(node.children[0], names)

    def _generator(self, node: Node, names: Names) -> Tensor:
        return listing(self, node, names)

    def _call(self, node: Node, names: Names) -> Tensor:
        callee, *arguments = filter(None, node.children)
        function = self._function(node, callee, names)
        is_builtin = not isinstance(names.get(callee.text), UserFunction)
        if is_builtin and [argument.kind for argument in arguments] == ["generator"]:
            body, *clauses = arguments[0].children
            if callee.text == "sum":
                return summation(self, body, clauses, names)
            if callee.text in NEUTRAL:
                return function([self._kept(listing(self, arguments[0], names, NEUTRAL[callee.text]))])
        if is_builtin and callee.text == "diag" and self.roller and node.kind == "call":
            rolled = self.roller.vector(Node("vector", node.span, tuple(arguments)), names)
            if rolled:
                return function([rolled])
        read = self.operand if is_builtin and callee.text not in GEOMETRIC else self.value
        values = [read(argument, names) for argument in arguments]
        return entry_by_entry(self, function, values, node.span) if node.kind == "dotted_call" else function(values)

    _dotted_call = _call

    def _function(self, node: Node, callee: Node, names: Names) -> Callable[[Sequence[Tensor]], Tensor]:
        found = names.get(callee.text)
        if not isinstance(found, UserFunction):
            if callee.text not in FUNCTION_NAMES:
                raise _not_a_function(callee, names)
            self.has_used_geometry |= callee.text in GEOMETRIC
            return functools.partial(self._builtin, node, callee.text)

        def call(values: Sequence[Tensor]) -> Tensor:
            if len(values) != len(found.parameters):
                usage = f"{callee.text}({', '.join(found.parameters)})"
                raise error(node.span, f"'{callee.text}' takes {len(found.parameters)} argument(s)", f"write {usage}")
            return self.value(found.body, {**found.names, **dict(zip(found.parameters, values, strict=True))})

        return call

    def _builtin(self, node: Node, name: str, values: Sequence[Tensor]) -> Tensor:
        if name in NEUTRAL and len(values) == 1:
            values = [padded(self, values[0], NEUTRAL[name], node.span)]
        result = call_builtin(Call(name, values, node.span, self.lengths, self.factors, self.as_written))
        if len(values) > 2 or name in MATRIX_FUNCTIONS or any(value.rank not in (0, result.rank) for value in values):
            return result
        return self._accounted(result, node.span, f"{name}({', '.join('{}' for _ in values)})", *values)


def _exact_number(node: Node) -> Expr:
    digits, _, exponent = node.text.lower().partition("e")
    if len(node.text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        raise _out_of_range(node.span)
    whole, _, fraction = digits.partition(".")
    number = sp.Integer(int(whole + fraction)) * sp.Integer(10) ** (int(exponent or 0) - len(fraction))
    _check_number(number, node.span)
    return number


def _is_dotted(operator: Span) -> bool:
    """In `1./A`, the number has taken the dot."""
    return "." in operator.source.text[operator.start - 1 : operator.end]


def _grouped(body: Expr, products: bool) -> Expr:
    """Each sum among the possible values, and with `products` each product, as a whole."""
    if isinstance(body, Where | Select):
        return body.func(body.args[0], *(_grouped(branch, products) for branch in body.args[1:]))
    # Indices stay plain, and so do the deltas and tangent vectors that later stages look for among the terms.
    is_exact = all(symbol.is_integer for symbol in symbols_in(body)) and (body.is_integer or not products)
    is_sought = body.has(Delta, sp.oo, -sp.oo) or any(call.name in ("grad", "logmap") for call in body.atoms(Apply))
    return Grouped(body) if (body.is_Add or products) and not is_exact and not is_sought else body


def _not_a_function(callee: Node, names: Names) -> InputError:
    name = callee.text
    if name == "load":
        return error(callee.span, "'load' must be the whole value of a parameter", 'write: param b = load("b.csv")')
    if name in names or name in _CONSTANTS:
        return error(callee.span, f"'{name}' is not a function", f"write {name}*(...) to multiply, {name}[i] to index")
    known = [*FUNCTION_NAMES, *(key for key, value in names.items() if isinstance(value, UserFunction))]
    return error(callee.span, f"there is no function '{name}'", suggest(name, known, f"define it: let {name}(t) = ..."))


def _check_number(value: Expr, span: Span) -> None:
    for part in (value,) if value.is_number else value.args if value.is_Mul else ():
        if part.is_number and (fault := _number_fault(part)):
            raise fault(span)


@functools.lru_cache(maxsize=4096)
def _number_fault(value: Expr) -> Callable[[Span], InputError] | None:
    if value in (sp.oo, -sp.oo):
        return None
    if value.is_Rational:
        return _out_of_range if abs(value.p) // value.q > sys.float_info.max else None
    approximate = approximated(value)
    if not approximate.is_Number or approximate is sp.nan:
        return _not_real
    return _out_of_range if abs(approximate) > sys.float_info.max else None


def _not_real(span: Span) -> InputError:
    return error(span, f"'{span.text}' has no real value", "check the arguments of roots, powers and logarithms")


def _out_of_range(span: Span) -> InputError:
    return error(span, "this number is out of the range of floating point", "rescale the problem")


def _too_large(span: Span) -> InputError:
    message = f"written out, this has more than {MAX_NODES:,} terms, {MAX_STEPS:,} steps or {MAX_DEPTH} levels"
    return error(span, message, "use vectors and sums over a 'size' in place of repeated definitions")
