"""What a `for` makes: sums, lists, and families of players or constraints."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.dsl import tensor
from hadvi.dsl.faults import Fault, Loop, Place
from hadvi.dsl.forms import is_rounded_extreme
from hadvi.dsl.problem import MAX_ENTRIES
from hadvi.dsl.scope import Evaluating, Names
from hadvi.dsl.shapes import Lengths, ragged, require_rank
from hadvi.dsl.source import Span, error
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import UNROLL_LIMIT, Tensor
from hadvi.dsl.terms import Expr, Quotient, Where, depends, fresh_index, instantiate, nested_total, total

_MOST_LISTED = UNROLL_LIMIT**2  # entries of a list with several loops that are written out
_MOST_BOUNDS = 64  # that are compared for one end; a window has four, and each further min or max doubles them


def _ends(evaluator: Evaluating, loop: Node, names: Names) -> tuple[str, Expr, Expr]:
    name, *ends = loop.children
    first, last = (evaluator.scope.whole(evaluator.single(end, names).body, end.span) for end in ends)
    return name.text, first, last


def _test(evaluator: Evaluating, clause: Node, names: Names) -> Tensor:
    test = evaluator.condition(clause.children[0], names)
    if test.rank:
        raise error(clause.span, "a filter tests one thing, but this compares arrays", "compare entries: if w[a] > 0")
    return test


def chosen(test: Tensor, value: Tensor, otherwise: Expr) -> Tensor:
    return Tensor(
        Where(test.body, value.body, otherwise), value.shape, test.faults + Where(test.body, value.faults, sp.S.Zero)
    )


def summation(evaluator: Evaluating, body: Node, clauses: Sequence[Node], names: Names) -> Tensor:
    if not clauses:
        return evaluator.operand(body, names)
    (clause, *inner), lengths = clauses, evaluator.lengths
    if clause.kind == "filter":
        test = _test(evaluator, clause, names)
        if test.body == sp.false:
            return Tensor(sp.S.Zero, (), test.faults)
        with evaluator.scope.inside(tests=[test.body]):
            return chosen(test, summation(evaluator, body, inner, names), sp.S.Zero)
    name, first, last = _ends(evaluator, clause, names)

    def term_at(index: Expr) -> Tensor:
        with evaluator.scope.at(index, name):
            return summation(evaluator, body, inner, {**names, name: Tensor(index)})

    if first.is_Integer and last.is_Integer and last - first < UNROLL_LIMIT:
        return lengths.entrywise(sp.Add, [term_at(sp.Integer(i)) for i in range(first, last + 1)], body.span)
    if (count := lengths.current(last - first)).is_Integer and count >= MAX_ENTRIES:
        raise error(clause.span, f"this sum has more than {MAX_ENTRIES:,} terms", "use a shorter range")
    index = fresh_index()
    with evaluator.scope.inside([(index, first, last)]):
        term = term_at(index)
    if lengths.is_ragged(term.shape):
        raise ragged(body.span)
    return Tensor(total(term.body, index, first, last), term.shape, total(term.faults, index, first, last))


def entries(evaluator: Evaluating, listed: Sequence[tuple[Node, Names]]) -> list[Tensor]:
    values = []
    for place, (node, names) in enumerate(listed, 1):
        with evaluator.scope.at(place):
            values.append(evaluator.value(node, names))
    return values


def stacked(lengths: Lengths, rows: Sequence[Tensor], span: Span) -> Tensor:
    if len({row.rank for row in rows}) > 1:
        raise error(span, "these entries differ in shape", "list scalars or rows of equal length; concat joins vectors")
    if any(lengths.is_ragged(row.shape) for row in rows):
        raise ragged(span)
    require_rank(len(lengths.common_shape(rows, span)) + 1, span)
    return tensor.stack(rows).with_faults(tensor.stack([row.faulty for row in rows]).body)


def listing(evaluator: Evaluating, node: Node, names: Names, absent: Expr | None = None) -> Tensor:
    """One axis for all the loops. If it is given, `absent` stands for the entries that a filter leaves out."""
    body, *clauses = node.children
    if (members := _written_out(evaluator, clauses, names)) is not None:
        if members:
            return stacked(evaluator.lengths, entries(evaluator, [(body, member) for member in members]), node.span)
        if absent is None:
            raise error(clauses[0].span, "a length of 0 is not possible", "let the list have at least one entry")
        return _nothing(absent, node.span)
    place = fresh_index()
    with family(evaluator, clauses, names) as loops, evaluator.scope.at(place):
        row = evaluator.value(body, loops.names)
    empty = sp.S.Zero
    if loops.test.body != sp.true:
        if absent is None:
            message = "the length of this list would depend on a test, or on a loop"
            raise error(node.span, message, "keep every entry, as in [a if test else 0 for ...], or use sum(...)")
        kept = Where(loops.test.body, sp.S.One, sp.S.Zero)
        count = nested_total(kept, loops.loops)
        row, empty = chosen(loops.test, row, absent), _if_none(count, absent, node.span)
    if evaluator.lengths.is_ragged(row.shape):
        raise ragged(body.span)
    require_rank(row.rank + 1, node.span)
    indices = tensor.indices_of(place, loops.shape)
    values = {index: at + first - 1 for (index, first, _), at in zip(loops.loops, indices, strict=True)}
    row = Tensor(instantiate(row.body, values), row.shape, instantiate(row.faults, values))
    return tensor.over(row, place, sp.S.One, sp.Mul(*loops.shape)).with_faults(empty)


def padded(evaluator: Evaluating, value: Tensor, absent: Expr, span: Span) -> Tensor:
    """A slice whose length changes along a loop, filled up to its greatest length with `absent`."""
    if not evaluator.lengths.is_ragged(value.shape):
        return value
    if any(length.is_nonpositive for length in value.shape):
        return _nothing(absent, span)
    is_there = sp.And(*(axis <= length for axis, length in zip(tensor.AXES, value.shape, strict=False)))
    shape = tuple(_extreme(length, evaluator.scope.loops, 1) for length in value.shape)
    filled = chosen(Tensor(is_there), Tensor(value.body, shape, value.faults), absent)
    return filled.with_faults(sp.Add(*(_if_none(length, absent, span) for length in value.shape)))


def _nothing(absent: Expr, span: Span) -> Tensor:
    return Tensor(sp.S.One, (sp.S.One,), _if_none(sp.S.Zero, absent, span))


def _if_none(count: Expr, absent: Expr, span: Span) -> Expr:
    """An empty product is 1, but an empty list has no largest entry."""
    return Fault("positive", Place(span), count) if absent.is_infinite else sp.S.Zero


def _written_out(evaluator: Evaluating, clauses: Sequence[Node], names: Names) -> list[Names] | None:
    """The names for each entry, if the loops are short and fixed, and the filters can be decided now."""
    members = [names]
    for clause in clauses:
        if clause.kind == "filter":
            tests = [_test(evaluator, clause, member) for member in members]
            if not all(test.body in (sp.true, sp.false) and test.faults == 0 for test in tests):
                return None
            members = [member for member, test in zip(members, tests, strict=True) if test.body]
            continue
        outer, members = members, []
        for member in outer:
            name, first, last = _ends(evaluator, clause, member)
            if not (first.is_Integer and tensor.is_small(last - first + 1)) or len(members) >= _MOST_LISTED:
                return None
            members += [{**member, name: Tensor(sp.Integer(i))} for i in range(first, last + 1)]
    return members


@dataclass(frozen=True)
class Family:
    """Loops over a rectangle. Its members are where the test holds."""

    names: Names
    loops: tuple[Loop, ...]
    test: Tensor

    @property
    def shape(self) -> tuple[Expr, ...]:
        return tuple(last - first + 1 for _, first, last in self.loops)

    def spread(self, value: Tensor, span: Span) -> Tensor:
        """With a leading axis for each loop."""
        require_rank(len(self.loops) + value.rank, span)
        for index, first, last in reversed(self.loops):
            value = tensor.over(value, index, first, last - first + 1)
        return value


@contextlib.contextmanager
def family(evaluator: Evaluating, clauses: Sequence[Node], names: Names) -> Iterator[Family]:
    """A loop whose ends depend on an outer one is widened to hold them all, and filtered."""
    loops, test, around = list[Loop](), Tensor(sp.true), evaluator.scope.loops
    with contextlib.ExitStack() as stack:
        for clause in clauses:
            if clause.kind == "filter":
                more = _test(evaluator, clause, names)
                stack.enter_context(evaluator.scope.inside(tests=[more.body]))
            else:
                (name, first, last), index = _ends(evaluator, clause, names), fresh_index()
                stack.enter_context(evaluator.scope.inside([(index, first, last)]))
                low, high = _extreme(first, loops, -1), _extreme(last, loops, 1)
                if evaluator.lengths.is_ragged((high - low + 1,)):
                    low, high = _extreme(low, around, -1), _extreme(high, around, 1)
                evaluator.lengths.as_length(high - low + 1, clause.span)
                more = Tensor(sp.And(low == first or index >= first, high == last or index <= last))
                loops, names = [*loops, (index, low, high)], {**names, name: Tensor(index)}
            test = Tensor(sp.And(test.body, more.body), (), test.faults + Where(test.body, more.faults, sp.S.Zero))
        yield Family(names, tuple(loops), test)


def _extreme(end: Expr, loops: Sequence[Loop], sign: int) -> Expr:
    """A bound on an end over the loops, from below or above. What is not plainly monotone in an index stays."""
    indices = [loop[0] for loop in loops]
    choices = (_bounds_on(term, loops, sign) for term in sp.Add.make_args(end))
    # Each choice gives a bound; one that does not move is the tightest.
    bounds = (sp.Add(*terms) for terms in itertools.islice(itertools.product(*choices), _MOST_BOUNDS))
    end = min(bounds, key=lambda bound: (depends(bound, indices), not bound.is_Integer))
    for index, first, last in reversed(loops):
        slope = end.coeff(index)
        if slope.is_Integer and not depends(end - slope * index, [index]):
            end = instantiate(end, {index: last if slope * sign > 0 else first})
    return end


def _bounds_on(term: Expr, loops: Sequence[Loop], sign: int) -> list[Expr]:
    """For a multiple of a `floor`, `min` or `max` of whole numbers."""
    factor, rounded = term.as_coeff_Mul()
    if not isinstance(rounded, Quotient) or not depends(rounded, [loop[0] for loop in loops]):
        return [term]
    (inner, divisor), sign = rounded.args, sign if factor > 0 else -sign
    if is_rounded_extreme(rounded) and inner.sign == -sign:
        return [factor * arg for arg in inner.args]
    is_monotone = divisor.is_Integer and divisor > 0 and inner.is_integer
    return [factor * Quotient(_extreme(inner, loops, sign), divisor)] if is_monotone else [term]


def entry_by_entry(
    evaluator: Evaluating, function: Callable[[Sequence[Tensor]], Tensor], values: Sequence[Tensor], span: Span
) -> Tensor:
    """A function of scalars, at each entry of arrays of one shape."""
    loops = tuple((fresh_index(), sp.S.One, length) for length in evaluator.lengths.common_shape(values, span))
    at = [loop[0] for loop in loops]
    with evaluator.scope.inside(loops), contextlib.ExitStack() as position:
        for index in at:
            position.enter_context(evaluator.scope.at(index))
        result = function([Tensor(value.at(*at), (), value.faulty.at(*at)) for value in values])
    return Family({}, loops, Tensor(sp.true)).spread(result, span)
