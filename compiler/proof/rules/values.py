"""That what the user wrote has a value: throughout the set for a proof, and at the points of a counterexample.

The other rules work on SymPy's simplified forms, which equal the written ones only where those have values.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import sympy as sp
from flint import fmpq, fmpq_mat

from hadvi.compiler.analysis.conditions import POINT_TOLERANCE, beyond_the_domain, conditions_of, lost_in, not_implied
from hadvi.compiler.proof.abstraction import Abstraction
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.coordinates import MAX_DIMENSION, coordinates_of
from hadvi.compiler.proof.expansion import Expansion, is_numeric, sign_of
from hadvi.compiler.proof.failures import FAILURES, NoValue, Stuck, as_stuck
from hadvi.compiler.proof.identities import vanishes
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import shortened
from hadvi.compiler.proof.rules import gradients
from hadvi.compiler.proof.rules.convexity import Convexity
from hadvi.compiler.proof.rules.regions import on_set
from hadvi.compiler.proof.rules.regularity import DEFINED, apart, require_regular, require_signed, require_values
from hadvi.compiler.proof.rules.tangency import require_tangent_at
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl import tensor
from hadvi.dsl.faults import SIGNS, Condition, Fault, Place, all_faults, conditions_in
from hadvi.dsl.forms import degree_in
from hadvi.dsl.syntax import Node, parse_statements
from hadvi.dsl.tensor import Tensor, unpack
from hadvi.dsl.terms import Apply, Entry, Expr, Matrix, Where, depends

_STRICTNESS = {"positive": True, "nonnegative": False, "nonzero": None}
_SIGNS = {"positive": ">", "nonnegative": ">=", "nonzero": "!="}

Expanding = Callable[[], tuple[Expansion, Cell]]  # where to write a condition out, and the cell of its symbols


def of_constants(oracle: Oracle, setting: Setting, claim: str) -> None:
    for parameter in (parameter for parameter in setting.ranged if parameter.has_tied_range):
        raise Stuck("the range of {} depends on another range; give its ends as numbers", parameter.symbol)
    faults = setting.problem.constant_faults + (setting.problem.solution_faults if claim == "solution" else 0)
    _require(oracle, setting, _needed(setting, faults), lambda: (setting.constants, setting.cell), bounded=False)


def of_domain(oracle: Oracle, setting: Setting) -> None:
    """A point where a margin has no value is outside the domain anyway, so only what SymPy cancelled matters."""
    for number, factor in enumerate(setting.problem.factors):
        needed = _needed(setting, sp.Add(*(relation.faults for relation in factor.domain)))
        lost = [condition for condition in needed if not _is_enforced(setting, number, condition)]
        _require(oracle, setting, lost, functools.partial(_on_factor, setting, number), bounded=False)


def _is_enforced(setting: Setting, number: int, condition: Condition) -> bool:
    """By the margins as the rules see them. Putting in values, indices and signs may cancel an operation too."""
    if setting.length(setting.problem.factors[number].point) > MAX_DIMENSION:
        return False
    local = coordinates_of(setting, "", number)
    margins = [Tensor(margin) for part in local.parts for margin in part.margins]
    return not lost_in(margins, conditions_in(local.expand(condition.count)))


def of_chart(oracle: Oracle, setting: Setting) -> None:
    of_domain(oracle, setting)
    for number, factor in enumerate(setting.problem.factors):
        needed = _needed(setting, all_faults(factor.metric.value)) if factor.metric else []
        _require(oracle, setting, needed, functools.partial(_on_factor, setting, number), bounded=False)


def mentions(setting: Setting, *functions: str) -> bool:
    """Whether the file does, outside its `start`. SymPy may have cancelled the call."""

    def is_in(node: Node) -> bool:
        return node.text in functions or any(map(is_in, node.children))

    return any(is_in(node) for node in parse_statements(setting.problem.source) if node.kind != "start")


def of_geodesics(setting: Setting) -> None:
    """Beyond the edge of a chart `expmap` has no value, though its formula may give one."""
    charts = [block.chart for block in setting.geometry.blocks]
    if not all(chart.is_onto and chart.model != "numerical" for chart in charts) and mentions(setting, "expmap"):
        raise Stuck("'expmap' may have no value, as the manifold was not shown to be complete")


def require_a_point(oracle: Oracle, setting: Setting) -> None:
    """That each chart's base lies in its domain. One that is empty, for some parameter, passes every other test."""
    problem, geometry = setting.problem, setting.geometry
    for number, factor in enumerate(problem.factors):
        if not factor.domain:
            continue
        base = geometry.assemble((block, block.chart.base) for block in geometry.of_factor(number))
        abstraction = Abstraction(setting)
        entries = [*map(abstraction, base.entries())] if tensor.is_small(base.shape[0]) else [abstraction.general(base)]
        require_values(oracle, [*entries, *abstraction.inner], abstraction.cell)
        inside = conditions_of(problem, Fault("point", Place(factor.metric_span), base.pack(), number))
        try:
            _require(oracle, setting, inside, lambda: (setting.constants, setting.cell), bounded=False)
        except NoValue as failure:
            text = "the domain was not shown to have a point, for every value of the parameters"
            raise Stuck(text, point=failure.point) from None


def of_constraints(oracle: Oracle, setting: Setting) -> None:
    """Wherever their simplified forms hold. Then those describe the set."""
    _require(oracle, setting, _needed(setting, _constraint_faults(setting)), lambda: on_set(setting), bounded=True)


def of_goal(oracle: Oracle, setting: Setting) -> None:
    known = conditions_of(setting.problem, _constraint_faults(setting))
    _require(oracle, setting, not_implied(_of_goal(setting), known), lambda: on_set(setting), bounded=True)


def _of_goal(setting: Setting) -> list[Condition]:
    """Where a field does more with a gradient than add it, a root's infinite slope could cancel."""
    needed, problem = _needed(setting, setting.problem.goal_faults), setting.problem
    for term in (term for part in problem.field for term in sp.Add.make_args(part.value.body)):
        steep = {call: sp.Dummy() for call in gradients.calls_in(term) if gradients.may_be_steep(setting, call.args[2])}
        if steep and degree_in(term.xreplace(steep), [*steep.values(), *problem.unknowns]) > 1:
            return [part for condition in needed for part in _strictly(setting, condition, condition.guards)]
    return needed


def _strictly(setting: Setting, condition: Condition, guards: tuple[Expr, ...]) -> Iterator[Condition]:
    moves = condition.depends(setting.problem.unknowns)
    kind = "positive" if moves and condition.kind == "nonnegative" else condition.kind
    return conditions_in(Fault(kind, *condition.fault.args[1:]), condition.loops, guards)


def of_constraints_at(oracle: Oracle, setting: Setting, at: Expansion) -> None:
    """The point must be known to lie on the manifold."""
    needed = _needed(setting, _constraint_faults(setting))
    _require(oracle, setting, needed, lambda: (at.extended({}), setting.cell), bounded=False)


def of_goal_at(oracle: Oracle, setting: Setting, at: Expansion) -> None:
    _require(oracle, setting, _of_goal(setting), lambda: (at.extended({}), setting.cell), bounded=False)
    require_tangent_at(setting, at)


def around(oracle: Oracle, setting: Setting, at: Expansion) -> None:
    """The goal and the constraints, near the point too: no condition holds there only just, or only on one side."""
    needed: list[Condition] = []
    for condition in _needed(setting, setting.problem.goal_faults + _constraint_faults(setting)):
        guards = tuple(guard for guard in condition.guards if not depends(guard, setting.problem.unknowns))
        needed += _strictly(setting, condition, guards)
    _require(oracle, setting, needed, lambda: (at.extended({}), setting.cell), bounded=False)


def _constraint_faults(setting: Setting) -> Expr:
    return sp.Add(*(relation.faults for relation in setting.problem.constraints))


@functools.lru_cache(maxsize=64)
def _needed(setting: Setting, faults: Expr) -> list[Condition]:
    return beyond_the_domain(setting.problem, conditions_of(setting.problem, faults))


def _on_factor(setting: Setting, number: int) -> tuple[Expansion, Cell]:
    local = coordinates_of(setting, "", number)
    return local.expand, local.domain


def _require(
    oracle: Oracle, setting: Setting, conditions: Sequence[Condition], expanding: Expanding, bounded: bool
) -> None:
    """With `bounded`, they need hold only within the bounds of the set."""

    def prove(other: Oracle) -> None:
        for condition in conditions:
            try:
                _show(other, setting, condition, expanding, bounded)
            except FAILURES as failure:
                raise _no_value(setting, condition, as_stuck(failure).point) from None

    if conditions:
        oracle.aside(prove)


def _show(oracle: Oracle, setting: Setting, condition: Condition, expanding: Expanding, bounded: bool) -> None:
    resolve = setting.translator.resolve

    def for_a_general_entry() -> None:
        abstraction = Abstraction(setting, bounded)
        for loop in condition.loops:
            abstraction.index(*loop)
        subject, guards = abstraction(resolve(condition.subject)), [abstraction(resolve(g)) for g in condition.guards]
        for cell in _assuming(abstraction.cell, guards):
            _has_sign(oracle, condition.kind, subject, cell, abstraction.inner)

    def written_out() -> None:
        moves = depends(condition.count, setting.problem.unknowns | setting.problem.twins)
        expand, everywhere = expanding() if moves else (setting.constants, setting.cell)  # of any dimension
        for part in conditions_in(expand(resolve(condition.count))):
            for cell in _assuming(everywhere, part.guards):
                (_has_sign if part.kind in SIGNS else _is_in_domain)(oracle, part.kind, part.subject, cell)

    def as_a_point() -> None:
        """A positive multiple of a point of spd, shifted by a semidefinite matrix or inverted, is definite."""
        matrix = unpack(condition.subject)
        for call in matrix.body.atoms(Apply):
            inverted = unpack(call.args[-1])
            if call.name == "inv" and matrix == tensor.apply("inv", inverted.shape, inverted):
                matrix = inverted
                break
        Convexity(oracle, setting, condition.loops).shift_of(matrix)

    def by_its_form() -> None:
        """The rules for a convex logarithm show on the way that its argument is positive, within the bounds."""
        Convexity(oracle, setting, condition.loops).log_convex(resolve(condition.subject))

    ways = {"general": for_a_general_entry, "entries": written_out}
    if condition.kind not in SIGNS:
        oracle.either(point=as_a_point, entries=written_out)
    elif bounded and setting.geometry.kind in ("spd", "product") and condition.subject.has(Entry):
        oracle.either(general=for_a_general_entry, form=by_its_form, entries=written_out)
    else:
        oracle.either(**ways if condition.loops else dict(reversed(ways.items())))


def _assuming(cell: Cell, guards: Iterable[Expr]) -> list[Cell]:
    """Cells that cover the part where the guards hold. A guard that is not understood is left out."""
    cells = [cell]
    for test in (part for guard in guards for part in sp.And.make_args(guard)):
        if test == sp.false:
            return []
        if not test.is_Relational or test.has(sp.floor, Where, sp.oo, -sp.oo):
            continue
        if test.rel_op == "!=":
            cells = [side for each in cells for side in apart(test, each)]
        elif test.rel_op == "==":
            cells = [each.assuming(test.lhs - test.rhs).assuming(test.rhs - test.lhs) for each in cells]
        else:
            cells = [each.assuming(test.gts - test.lts, "=" not in test.rel_op) for each in cells]
    return [each for each in cells if not each.is_empty()]


def _has_sign(oracle: Oracle, kind: str, subject: Expr, cell: Cell, inner: Sequence[Expr] = ()) -> None:
    if is_numeric(subject) and not subject.is_infinite:
        if sign_of(subject) not in {"positive": (1,), "nonnegative": (1, 0), "nonzero": (1, -1)}[kind]:
            raise Stuck("")
        return
    require_regular(oracle, [subject, *inner], cell, (), DEFINED)
    require_signed(oracle, subject, cell, _STRICTNESS[kind])


def _is_in_domain(oracle: Oracle, kind: str, matrix: Matrix, cell: Cell) -> None:
    require_regular(oracle, matrix, cell, (), DEFINED)
    if kind in ("inv", "logdet"):
        _has_sign(oracle, "nonzero" if kind == "inv" else "positive", _determinant(matrix), cell)
    elif kind == "symmetric":
        for i, j in itertools.combinations(range(matrix.rows), 2):
            if not vanishes(gap := matrix[i, j] - matrix[j, i]):
                _has_sign(oracle, "nonnegative", POINT_TOLERANCE**2 * matrix[i, i] * matrix[j, j] - gap**2, cell)
    else:  # with a definite symmetric part, no eigenvalue is on the negative axis
        oracle.positive(sp.ImmutableMatrix((matrix + matrix.T) / 2), cell, strict=True)


def _determinant(matrix: Matrix) -> Expr:
    if not all(entry.is_Rational for entry in matrix):
        return shortened(matrix.det(method="berkowitz"))
    exact = fmpq_mat([[fmpq(entry.p, entry.q) for entry in row] for row in matrix.tolist()]).det()
    return sp.Rational(int(exact.p), int(exact.q))


def _no_value(setting: Setting, condition: Condition, point: Mapping[Expr, Expr] | None) -> NoValue:
    span, problem = condition.span, setting.problem
    operation = f"'{span.text[:80]}' on line {span.line}"
    if condition.point is not None:
        return NoValue(span, f"a point of {operation} was not shown to lie on the manifold", point=point)
    if condition.kind not in SIGNS:
        return NoValue(span, f"{operation} was not shown to have a value", point=point)
    test = f"{{}} {_SIGNS[condition.kind]} 0"
    if not depends(condition.subject, problem.unknowns | problem.twins):
        return NoValue(span, f"{operation} needs {test}, for every value of the parameters", condition.subject)
    text = f"{operation} has a value only where {test}, which was not shown throughout the set"
    remedy = "if that is meant, add the line 'domain {} > 0', or a constraint"
    return NoValue(span, f"{text}; {remedy}", condition.subject, condition.subject, point=point)
