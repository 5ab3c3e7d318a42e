"""That the manifold is Hadamard, or is not; and the weaker fact that the other rules need."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, U, X
from hadvi.compiler.proof.abstraction import Abstraction
from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.coordinates import MAX_DIMENSION, Part, coordinates_of, shown
from hadvi.compiler.proof.expansion import Sparse, entries_of, sign_of
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import has_cases, vanishes
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.ranges import constant_range
from hadvi.compiler.proof.riemannian import shortened
from hadvi.compiler.proof.rules.completeness import complete_by_growth, rational, require_convex_domain
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, SMOOTH, require_regular, require_values
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl.tensor import AXES
from hadvi.dsl.terms import Delta, Expr, Matrix, depends, instantiate


def hadamard(oracle: Oracle, setting: Setting) -> None:
    unique_geodesics(oracle, setting)
    for part, constants in _chart_parts(setting):
        if not _is_curved(part):
            _complete(oracle, setting, part, constants)
    oracle.say("So the whole is a Hadamard manifold.")


def unique_geodesics(oracle: Oracle, setting: Setting) -> None:
    """Each part is Hadamard, or a convex piece of a flat space, and the derived isometry is smooth on all of it."""

    def prove() -> None:
        for number, factor in enumerate(setting.problem.factors):
            block = setting.geometry.of_factor(number)[0]
            if factor.kind != "chart":
                oracle.say(f"{{}} lies in {factor.kind}, a Hadamard manifold.", factor.variables[0].symbol)
            elif _is_long(setting, block) and block.chart.interval is None:
                if block.flat:
                    raise Stuck("a constant metric with this many coordinates is not checked")
                oracle.say(f"The metric is, exactly, that of {block.chart.how}.")
        for part, constants in _chart_parts(setting):
            _riemannian(oracle, setting, part, constants)
            if _is_curved(part):
                _complete(oracle, setting, part, constants)
                form = curvature_form(part)
                require_values(oracle, list(form), part.domain(constants))
                how = oracle.positive(-form, part.domain(constants))
                oracle.say(f"The sectional curvature of {{}} is at most 0 ({how}).", sp.Tuple(*part.symbols))

    oracle.lemma((setting, "geodesics"), prove)


def differentiable_metric(oracle: Oracle, setting: Setting) -> None:
    """A continuous metric makes a line Hadamard, but a covariant derivative needs its slope."""

    def prove(other: Oracle) -> None:
        for part, constants in lines:
            require_regular(other, part.metric, part.domain(constants), part.symbols, SMOOTH)

    if lines := [(p, cell) for p, cell in _chart_parts(setting) if len(p.symbols) == 1 and p.metric.free_symbols]:
        oracle.aside(prove)


def _is_long(setting: Setting, block: Block) -> bool:
    return block.positions is None and setting.length(block.coordinates) > MAX_DIMENSION


def _is_curved(part: Part) -> bool:
    return len(part.symbols) > 1 and depends(sp.Tuple(*part.metric), part.symbols)


def _chart_parts(setting: Setting) -> Iterator[tuple[Part, Cell]]:
    """Each part of the chart, with the cell of the constants in it. One part stands for all of a long vector."""
    for number, factor in enumerate(setting.problem.factors):
        block = setting.geometry.of_factor(number)[0]
        if factor.kind == "chart" and not _is_long(setting, block):
            yield from ((part, setting.cell) for part in coordinates_of(setting, "", number).parts)
        elif factor.kind == "chart" and block.chart.interval:
            if any(relation.excess.shape not in ((), factor.point.shape) for relation in factor.domain):
                raise Stuck("the domain treats some of the coordinates differently from the others")
            abstraction = Abstraction(setting, bounded=False)
            x = abstraction.general(factor.point)
            metric = sp.ImmutableMatrix([abstraction(diagonal_metric(setting, block))])
            margins = tuple(-abstraction.general(relation.excess) for relation in factor.domain)
            if any(depends(meaning, setting.problem.unknowns) for s, meaning in abstraction.meanings.items() if s != x):
                raise Stuck("the domain ties the coordinates together")
            yield (
                Part((x,), metric, margins, block),
                Cell({s: side for s, side in abstraction.cell.box.items() if s != x}),
            )


def diagonal_metric(setting: Setting, block: Block) -> Expr:
    """The general diagonal entry for a separable block, in the block's own index."""
    factor = setting.problem.factors[block.factor]
    if factor.kind not in ("chart", "positive", "euclidean"):
        raise Stuck("the metric is not plainly diagonal")
    if factor.kind == "positive" or not factor.metric:
        return block.coordinates.body**-2 if factor.kind == "positive" else sp.S.One
    metric, place = factor.metric.value, block.positions[0] if block.positions else AXES[0]
    if metric.rank and not block.positions and (metric.body / Delta(*AXES[:2])).has(AXES[1]):
        raise Stuck("the metric is not plainly diagonal")
    return metric.at(place, place)


def _riemannian(oracle: Oracle, setting: Setting, part: Part, constants: Cell) -> None:
    x, domain = part.symbols, part.domain(constants)
    require_convex_domain(oracle, part, domain)
    if len(x) > 1 and has_cases(part.metric):
        raise Stuck("the metric has kinks")
    require_regular(oracle, part.metric, domain, x, SMOOTH if len(x) > 1 else CONTINUOUS)
    how = oracle.positive(part.metric, domain, strict=True)
    if part.metric != sp.eye(len(x)) or part.margins:
        oracle.say(
            f"The metric {{}} is positive definite on a convex domain ({how}).",
            shown(part.metric),
        )
    formulas = part.block.chart.formulas
    is_formula = formulas and part.block.chart.model != "numerical" and not sp.Tuple(*formulas.forward).has(sp.Integral)
    if formulas and is_formula and not (_is_long(setting, part.block) and formulas.constants):
        values = Sparse(x[0]) if len(x) == 1 else entries_of(sp.Matrix(x))
        forward = list(setting.constants.extended({X: values}, domain).all_entries(part.block.chart.forward))
        require_regular(oracle, forward, domain, x, SMOOTH)
        if forward != list(x):
            model = "Euclidean" if part.block.flat else "hyperbolic"
            oracle.say(
                f"The change of coordinates u = {{}} is an isometry into {model} space.", shown(sp.Matrix(forward))
            )


def curvature_form(part: Part) -> Matrix:
    """The curvature operator on the planes of two coordinates. Its diagonal has the signs of their curvatures."""
    x, gamma, n = part.symbols, part.christoffel, len(part.symbols)

    @functools.cache
    def turned(k: int, a: int, b: int, c: int) -> Expr:
        """Component k of R(a, b)c."""
        products = (gamma[k][a, m] * gamma[m][b, c] - gamma[k][b, m] * gamma[m][a, c] for m in range(n))
        return partial_derivative(gamma[k][b, c], x[a]) - partial_derivative(gamma[k][a, c], x[b]) + sp.Add(*products)

    @functools.cache
    def entry(a: int, b: int, c: int, d: int) -> Expr:
        return shortened(sp.Add(*(part.metric[c, k] * turned(k, a, b, d) for k in range(n))))

    planes = list(itertools.combinations(range(n), 2))
    return sp.ImmutableMatrix([[entry(*min(p, q), *max(p, q)) for q in planes] for p in planes])


def _complete(oracle: Oracle, setting: Setting, part: Part, constants: Cell) -> None:
    oracle.either(
        growth=lambda: complete_by_growth(oracle, part, part.domain(constants)),
        geodesic=lambda: _complete_line(oracle, setting, part, constants),
    )


def _complete_line(oracle: Oracle, setting: Setting, part: Part, constants: Cell) -> None:
    if len(part.symbols) > 1 or not part.block.chart.closed_form:
        raise Stuck("the metric was not shown to be complete")
    t = sp.Symbol("arc length", real=True)
    curve, line = (
        next(setting.constants.extended({U: Sparse(t)}).all_entries(part.block.chart.backward)),
        constants.with_side(t, Side()),
    )
    if has_cases(curve):  # at a kink it could turn back
        raise Stuck("the metric was not shown to be complete")
    require_regular(oracle, [curve], line, [t], SMOOTH)
    for margin in part.margins:
        oracle.positive(instantiate(margin, {part.symbols[0]: curve}), line, strict=True)
    if not vanishes(instantiate(part.metric[0], {part.symbols[0]: curve}) * partial_derivative(curve, t) ** 2 - 1):
        raise Stuck("the metric was not shown to be complete")
    oracle.say("The geodesic {} has unit speed and stays in the domain for all time, so it is complete.", curve)


def not_hadamard(oracle: Oracle, setting: Setting) -> None:
    ways = {}
    for number, (part, constants) in enumerate(_chart_parts(setting)):
        if constants.box.keys() <= setting.cell.box.keys():  # otherwise a symbol stands for entries that may not occur
            ways[f"metric {number}"] = functools.partial(_flaw_at_a_point, oracle, part, constants, "metric")
            ways[f"curvature {number}"] = functools.partial(_flaw_at_a_point, oracle, part, constants, "curvature")
            ways[f"edge {number}"] = functools.partial(_short_way_out, oracle, part, constants)
    oracle.either(**ways)


def _require_values(oracle: Oracle, exprs: Sequence[Expr], cell: Cell, point: Mapping[Expr, Expr]) -> None:
    """Before the point is put in, as a zero beside a part without a value would hide it."""
    there = cell.joined(Cell({symbol: Side(value, value) for symbol, value in point.items()}))
    require_values(oracle, exprs, there)


def _flaw_at_a_point(oracle: Oracle, part: Part, constants: Cell, what: str) -> None:
    x, domain = part.symbols, part.domain(constants)
    if what == "curvature" and (len(x) == 1 or has_cases(part.metric)):
        raise Stuck("there is no curvature to test")
    form = -part.metric if what == "metric" else curvature_form(part)
    planes = list(itertools.combinations(range(len(x)), 2))

    def use(found: list[Expr]) -> None:
        numbers = list(map(rational, found))
        point, (u, v) = dict(zip(x, numbers, strict=False)), sp.Matrix(2, len(x), numbers[len(x) :]).tolist()
        direction = sp.Matrix(u if what == "metric" else [u[i] * v[j] - u[j] * v[i] for i, j in planes])
        _require_values(oracle, [*part.margins, *form], constants, point)
        for margin in part.margins:
            oracle.positive(instantiate(margin, point), constants, strict=True)
        value, at = instantiate((direction.T * form * direction)[0], point), sp.Tuple(*point.values())
        require_regular(oracle, [value], constants, (), CONTINUOUS)
        oracle.positive(value, constants, strict=what == "curvature" or direction.is_zero_matrix)
        if what == "metric":
            oracle.say("At {} the vector {} has the squared length {}, which is not positive.", at, direction, -value)
            return
        g, u, v = part.metric.applyfunc(lambda entry: instantiate(entry, point)), sp.Matrix(u), sp.Matrix(v)
        area = u.dot(g * u) * v.dot(g * v) - u.dot(g * v) ** 2
        oracle.say("At {} the plane of {} and {} has the curvature {}, which is positive.", at, u, v, value / area)

    oracle.pick(f"flawed {what}", use, domain, part, form)


def _short_way_out(oracle: Oracle, part: Part, constants: Cell) -> None:
    """A ray along a coordinate that leaves every compact set, with a speed that is integrable."""
    x = part.symbols

    def use(found: list[Expr]) -> None:
        place, end, power, ceiling, *base = found
        if end.free_symbols or not (place.is_Integer and place >= 0):
            raise Stuck("the ray must run along a coordinate, to a number")
        t, point = x[int(place)], dict(zip(x, map(rational, base), strict=True))
        if t.is_positive and not (point[t] > 0 and constant_range(end).low >= 0):  # SymPy relies on its sign
            raise Stuck("the ray is outside the domain")
        direction = int(sp.sign(end)) if end.is_infinite else sign_of(end - point[t])
        others, forward = {s: value for s, value in point.items() if s != t}, direction == 1
        ray = constants.with_side(t, Side(point[t], end, False, True) if forward else Side(end, point[t], True, False))
        reach = (1 if forward else -1) * (t - point[t] if end.is_infinite else end - t) + (1 if end.is_infinite else 0)
        leaves = end.is_infinite or any(
            sign_of(instantiate(m, {**others, t: end})) == 0 for m in part.margins if not depends(m, constants.box)
        )
        if not leaves or not direction or not (rational(power) > 2 if end.is_infinite else rational(power) < 2):
            raise Stuck("the ray does not leave the domain in a finite length")
        _require_values(oracle, [*part.margins, part.metric[int(place), int(place)]], ray, others)
        for margin in part.margins:
            oracle.positive(instantiate(margin, others), ray, strict=True)
        speed = instantiate(part.metric[int(place), int(place)], others)
        require_regular(oracle, [speed], ray, [t], CONTINUOUS)
        oracle.positive(rational(ceiling) - speed * reach**power, ray)
        oracle.say(
            "From {}, let {} run to {}. The squared speed is at most {}.",
            sp.Tuple(*base),
            t,
            end,
            ceiling / reach**power,
        )
        oracle.say("That way out has a finite length, so the manifold is not complete.")

    oracle.pick("way out", use, part.domain(constants), part)
