"""A differentiated field where one of its tests is tied.

There `abs`, `max` and `if` each pick a side of their own, and the sum of their picks need not be a subgradient. The
formula is right on either side of the tie, and the mean of those two values is a subgradient.
"""

import functools
from collections.abc import Callable, Iterable

import sympy as sp

from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current, emit, outline
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.context import Context
from hadvi.compiler.lower.nearby import nearby
from hadvi.dsl import tensor
from hadvi.dsl.tensor import Tensor, unpack
from hadvi.dsl.terms import Apply, Expr, Packed, Select, Total, Where, depends, fresh_index, total

_NARROW = 2.0**-47  # 32 units in the last place: enough to outlast the rounding of a short sum
_WIDE = 2.0**-30  # for a test in which larger terms absorb the narrow move

Formula = Callable[[Vector], Vector]


class Kinks:
    def __init__(self, context: Context, translator: Translator) -> None:
        self.context, self.translator = context, translator

    def field(self, formula: Formula, x: Vector) -> Vector:
        if not self.has_ties:
            return formula(x)
        return self._beside_ties(lambda u: outline("formula", "The field, but for its ties.", formula, u=u), x)

    @staged
    def blur(self, x: Vector) -> Staged:
        """How far from x the points are that the field's value at x comes from."""
        if self.has_ties and self._is_tied(x):
            return self.context.space.dist(x, self._beside(x, self._width(x)))
        return 0.0

    @property
    def has_ties(self) -> bool:
        return bool(self._ties != 0)

    @functools.cached_property
    def _ties(self) -> Expr:
        """The number of tied tests among those that differentiation has met. A field's own tests stand as written."""
        translator, problem = self.translator, self.translator.problem
        if not problem.field:
            return _TieCounter(block.symbol for block in self.context.blocks).in_arrays(translator.field.values())
        gradients = _GradientTieCounter(translator).in_arrays(part.value for part in problem.field)
        return translator.in_model(translator.resolved(Tensor(gradients))).body

    def _is_tied(self, x: Vector) -> Staged:
        def body(u: Vector) -> Staged:
            return emit("lt", 0.0, self.context.at(u).scalar(self._ties))

        return outline("is_tied", "Whether u is on a kink.", body, u=x)

    def _beside(self, x: Vector, width: Staged) -> Vector:
        return nearby(self.context, x, width, width)

    def _is_clear(self, x: Vector, width: float) -> Staged:
        return current().attempted(lambda: emit("not", self._is_tied(self._beside(x, width))), True)[1]

    @staged
    def _width(self, x: Vector) -> Staged:
        """A tie that outlasts both moves holds on an open set, where it does no harm."""
        return _WIDE if not self._is_clear(x, _NARROW) and self._is_clear(x, _WIDE) else _NARROW

    def _value(self, formula: Formula, x: Vector, width: Staged) -> tuple[Staged, Vector]:
        defined, value = current().attempted(lambda: formula(self._beside(x, width)), x)
        return emit("and", defined, arrays.finite(value)), value

    @staged
    def _beside_ties(self, formula: Formula, x: Vector) -> Vector:
        if not self._is_tied(x):
            return formula(x)
        width = self._width(x)
        has_ahead, ahead = self._value(formula, x, width)
        has_behind, behind = self._value(formula, x, -width)
        if has_ahead:
            return 0.5 * (ahead + behind) if has_behind else ahead
        return behind if has_behind else formula(x)


class _TieCounter:
    """Builds the count from an expression. A test is reached only where the expression itself reaches it."""

    def __init__(self, unknowns: Iterable[Expr]) -> None:
        self.unknowns = frozenset(unknowns)
        self.terms = functools.cache(self._terms)

    def in_arrays(self, values: Iterable[Tensor]) -> Expr:
        return sp.Add(*{term for value in values for term in self._of_entries(value)})

    def _of_entries(self, value: Tensor) -> frozenset[Expr]:
        if value.rank == 1 and tensor.is_small(value.shape[0]):
            return self._of_all(value.entries())
        indices = [fresh_index() for _ in value.shape]
        terms = self.terms(value.at(*indices))
        for index, length in zip(indices, value.shape, strict=True):
            terms = _over(terms, index, sp.S.One, length)
        return terms

    def _of_all(self, nodes: Iterable[Expr]) -> frozenset[Expr]:
        return frozenset().union(*map(self.terms, nodes))

    def _terms(self, node: Expr) -> frozenset[Expr]:
        if not depends(node, self.unknowns):
            return frozenset()
        if isinstance(node, Total):
            body, index = node.opened()
            return _over(self.terms(body), index, *node.args[2:])
        if isinstance(node, Packed):
            return self._of_entries(unpack(node))
        if isinstance(node, Where | Select):
            key, *branches = node.args
            chosen = node.func(key, *(sp.Add(*self.terms(branch)) for branch in branches))
            return self.terms(key) | {chosen} - {sp.S.Zero}
        return self._of_all(node.args) | self._own(node) - {sp.S.Zero}

    def _own(self, node: Expr) -> frozenset[Expr]:
        if isinstance(node, sp.sign):
            return frozenset([_equal(node.args[0], sp.S.Zero)])
        if _is_extreme_entry(node):
            hits = unpack(node.args[-1]).map(lambda entry: _equal(entry, node))
            return frozenset([Where(tensor.sum_entries(hits) > 1, sp.S.One, sp.S.Zero)])
        # The largest entry always equals the maximum. It is a tie only if another does, which is counted above.
        if node.is_Relational and not (node.rel_op == "==" and any(map(_is_extreme_entry, node.args))):
            return frozenset([_equal(*sorted(node.args, key=sp.default_sort_key))])
        return frozenset()


class _GradientTieCounter(_TieCounter):
    """For a written field: counts only within its calls of `grad`."""

    def __init__(self, translator: Translator) -> None:
        super().__init__([*translator.problem.unknowns, *(block.symbol for block in translator.geometry.blocks)])
        self.translator = translator

    def _own(self, node: Expr) -> frozenset[Expr]:
        if not (isinstance(node, Apply) and node.name == "grad"):
            return frozenset()
        frames = self.translator.frame_gradient(self.translator.resolve(node.args[2]))
        return frozenset([_TieCounter(self.unknowns).in_arrays(frames.values())])


def _over(terms: Iterable[Expr], index: Expr, first: Expr, last: Expr) -> frozenset[Expr]:
    return frozenset(total(term, index, first, last) if depends(term, [index]) else term for term in terms)


def _equal(a: Expr, b: Expr) -> Expr:
    return Where(sp.Eq(a, b, evaluate=False), sp.S.One, sp.S.Zero)


def _is_extreme_entry(node: Expr) -> bool:
    return isinstance(node, Apply) and node.name in ("max", "min")
