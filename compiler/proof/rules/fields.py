"""Monotone, pseudomonotone and Lipschitz fields."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, X
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.coordinates import MAX_DIMENSION, Coordinates, coordinates_of
from hadvi.compiler.proof.expansion import Sparse
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import tidied, vanishes
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import shortened
from hadvi.compiler.proof.rules import derivatives
from hadvi.compiler.proof.rules.convexity import Convexity, has_kink
from hadvi.compiler.proof.rules.distances import lipschitz_on_a_ball
from hadvi.compiler.proof.rules.long_vectors import Slopes, long_block
from hadvi.compiler.proof.rules.manifold import unique_geodesics
from hadvi.compiler.proof.rules.regions import region_of
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, DEFINED, SMOOTH, finite, require_regular, require_values
from hadvi.compiler.proof.rules.sets import convex_pieces
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.compiler.symbolic.jacobian import ROW
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor, unpack
from hadvi.dsl.terms import Apply, Entry, Expr, Matrix, Total, Where, depends, fresh_index, instantiate, total


@dataclass(frozen=True)
class Field:
    """The gradient of a potential, plus a vector in the user's coordinates for each factor, or for none."""

    setting: Setting
    potential: Expr
    vectors: tuple[Tensor, ...] = ()

    @property
    def is_small(self) -> bool:
        return self.setting.geometry.dimension <= MAX_DIMENSION

    def written_out(self) -> tuple[Coordinates, Matrix, list[Expr]]:
        """The coordinates, the field's covector, and the field as it was written, before anything cancelled."""
        local = coordinates_of(self.setting)
        potential, vectors = local.expand(self.potential), [local.expand.matrix(vector) for vector in self.vectors]
        covector = local.gradient(potential)
        if any(vector.body != 0 for vector in self.vectors):
            covector += local.lowered(vectors)
        return local, covector, [potential, *itertools.chain(*vectors)]

    def long_frame(self) -> Tensor:
        block = long_block(self.setting)
        own = block.push(block.coordinates, self.vectors[0]).body if self.vectors else 0
        return Tensor(own + self.setting.exact_gradient(self.potential)[block].body, block.shape)


def field_of(setting: Setting) -> Field:
    problem, translator = setting.problem, setting.translator
    if problem.objective:
        return Field(setting, translator.resolve(problem.objective.value.body))
    if not problem.field:
        frames, geometry = setting.frames, setting.geometry
        blocks = (geometry.of_factor(number) for number in range(len(problem.factors)))
        return Field(
            setting,
            sp.S.Zero,
            tuple(geometry.assemble((b, b.pull(b.coordinates, frames[b])) for b in own) for own in blocks),
        )
    return field_from(setting, [part.value for part in problem.field])


def field_from(setting: Setting, parts: Sequence[Tensor]) -> Field:
    potentials, vectors, translator = [], [], setting.translator
    for number, part in enumerate(parts):
        indices = [fresh_index() for _ in part.shape]
        potential, rest = _split(setting, number, part.at(*indices), indices)
        potentials.append(translator.resolve(potential))
        vectors.append(
            Tensor(instantiate(translator.resolve(rest), dict(zip(indices, AXES, strict=False))), part.shape)
        )
    setting.require_exact()
    return Field(setting, sp.Add(*potentials), tuple(vectors))


def _split(setting: Setting, number: int, expr: Expr, indices: Sequence[Expr]) -> tuple[Expr, Expr]:
    """A potential for the terms that are gradients or logarithms toward fixed points, and the other terms."""
    factor, unknowns = setting.problem.factors[number], setting.problem.unknowns
    if expr.is_Add:
        parts = [_split(setting, number, term, indices) for term in expr.args]
        return sp.Add(*(potential for potential, _ in parts)), sp.Add(*(rest for _, rest in parts))
    if expr.is_Mul and len(varying := [f for f in expr.args if depends(f, [*indices, *unknowns])]) == 1:
        potential, rest = _split(setting, number, varying[0], indices)
        return expr / varying[0] * potential, expr / varying[0] * rest
    if isinstance(expr, Total) and not depends(sp.Tuple(*expr.args[2:]), indices):
        body, index = expr.opened()
        potential, rest = _split(setting, number, body, indices)
        return total(potential, index, *expr.args[2:]), total(rest, index, *expr.args[2:])
    whole = isinstance(expr, Entry) and (
        list(expr.args[1:]) == list(indices) or (factor.point.shape == (1,) and expr.args[1] == 1)
    )
    call = expr.args[0] if whole else None
    if (
        isinstance(call, Apply)
        and call.name in ("grad", "logmap")
        and call.args[1] == number
        and not depends(call, indices)
    ):
        if call.name == "grad" and not depends(call, unknowns - {variable.symbol for variable in factor.variables}):
            return call.args[2], sp.S.Zero
        if (
            call.name == "logmap"
            and unpack(call.args[2]).body == factor.point.body
            and not depends(call.args[3], unknowns)
        ):
            return -tensor.apply("squared_dist", (), *call.args[1:]).body / 2, sp.S.Zero
    return sp.S.Zero, expr


def _terms(setting: Setting, expr: Expr) -> Iterator[Expr]:
    for term in sp.Add.make_args(expr):
        moving = [factor for factor in sp.Mul.make_args(term) if depends(factor, setting.problem.unknowns)]
        if len(moving) == 1 and moving[0].is_Add:
            yield from (inner for part in moving[0].args for inner in _terms(setting, term / moving[0] * part))
        elif moving:
            yield term


def monotone(oracle: Oracle, field: Field, modulus: Expr) -> None:
    """The convex terms of the potential are monotone, and need no derivative."""
    setting, convexity = field.setting, Convexity(oracle, field.setting)
    unique_geodesics(oracle, setting)

    def by_derivative(rest: Field, gained: Mapping[Block, Expr]) -> None:
        if rest.potential == 0 and all(vector.body == 0 for vector in rest.vectors):
            for block in setting.geometry.blocks:
                oracle.positive(gained.get(block, 0) - modulus, setting.cell)
        elif rest.is_small:
            local, covector, written = rest.written_out()
            derivatives.monotone(oracle, local, covector, modulus, written, gained)
        else:
            needed = modulus - gained.get(long_block(setting), 0)
            Slopes(oracle, setting, rest.long_frame(), potential=rest.potential).at_least(needed)

    def with_rules(is_tried: Callable[[Expr], bool]) -> None:
        found = {
            term: oracle.either(convex=functools.partial(convexity.convex, term), other=lambda: None)
            for term in terms
            if is_tried(term)
        }
        ruled = {term: moduli for term, moduli in found.items() if moduli is not None}
        if not ruled:
            raise Stuck("")
        gained = {b: setting.constants(sp.Add(*(m.get(b, 0) for m in ruled.values()))) for b in setting.geometry.blocks}
        moduli = sp.Tuple(*gained.values()) if len(set(gained.values())) > 1 else gained[setting.geometry.blocks[0]]
        oracle.say("So {} is convex, and its gradient monotone, with the modulus {}.", sp.Add(*ruled), moduli)
        by_derivative(Field(setting, sp.Add(*(term for term in terms if term not in ruled)), field.vectors), gained)

    terms = list(_terms(setting, field.potential))
    ways = {
        "rules": lambda: with_rules(lambda _: True),
        "kinks": lambda: with_rules(has_kink),
        "functions": lambda: with_rules(lambda term: has_kink(term) or bool(term.atoms(sp.Function))),
    }
    direct = {"derivative": lambda: by_derivative(field, {})}
    oracle.either(**(ways | direct if has_kink(field.potential) or setting.geometry.kind == "spd" else direct | ways))


def lipschitz(oracle: Oracle, field: Field, constant: Expr) -> None:
    unique_geodesics(oracle, field.setting)
    oracle.positive(constant, field.setting.cell)

    def by_comparison() -> None:
        if any(vector.body != 0 for vector in field.vectors):
            raise Stuck("")
        lipschitz_on_a_ball(oracle, field.setting, field.potential, constant)

    def by_derivative() -> None:
        if field.is_small:
            local, covector, written = field.written_out()
            derivatives.lipschitz(oracle, local, covector, constant, written)
        else:
            Slopes(oracle, field.setting, field.long_frame(), potential=field.potential).norm_at_most(constant)

    oracle.either(comparison=by_comparison, derivative=by_derivative)


def pseudomonotone(oracle: Oracle, field: Field, modulus: Expr) -> None:
    """With a positive modulus, strongly so."""
    unique_geodesics(oracle, field.setting)
    strong = not (modulus.is_Rational and modulus <= 0)
    modulus = modulus if strong else sp.S.Zero
    oracle.positive(modulus, field.setting.cell, strict=strong)

    def as_monotone() -> None:
        monotone(oracle, field, modulus)
        oracle.say("A monotone field is pseudomonotone, with the same modulus.")

    ways = {"monotone": as_monotone}
    if field.setting.geometry.dimension == 1:
        ways["line"] = lambda: _sign_pattern(oracle, field, modulus)
    ways["multiple"] = lambda: (_multiple if field.is_small else _long_multiple)(oracle, field, modulus)
    if not strong:
        ways |= {"ratio": lambda: _ratio(oracle, field), "first order": lambda: _first_order(oracle, field)}
    oracle.either(**ways)


def _require_no_kinks(oracle: Oracle, setting: Setting, covector: Iterable[Expr], cell: Cell) -> None:
    """What the chain rule gives at a kink need not be a slope of the function, unless it is continuous."""
    if setting.is_differentiated and (with_cases := [entry for entry in covector if entry.has(Where)]):
        moving = cell.box.keys() - setting.cell.box.keys()
        oracle.aside(lambda other: require_regular(other, with_cases, cell, moving, CONTINUOUS))


def _multiple(oracle: Oracle, field: Field, modulus: Expr) -> None:
    local, covector, written = field.written_out()
    cell = region_of(local, convex_pieces(oracle, field.setting)).cell

    _require_no_kinks(oracle, field.setting, covector, cell)

    def use(found: list[Expr]) -> None:
        factor, floor = map(finite, found)
        require_regular(oracle, [factor, *covector, *written], cell, (), DEFINED)
        oracle.positive(factor - floor, cell, strict=floor == 0)
        if not floor.is_Rational or floor < 0 or (modulus != 0 and floor == 0):
            raise Stuck("the factor has no positive floor")
        base = sp.ImmutableMatrix([shortened(tidied(entry / factor)) for entry in covector])
        oracle.say("The field is the positive function {} times another field. Consider that one.", factor)
        derivatives.monotone(oracle, local, base, modulus / floor if modulus != 0 else modulus)
        oracle.say(
            "A positive multiple of a monotone field is pseudomonotone"
            + (", with its modulus times the floor {}." if modulus != 0 else "."),
            *([floor] if modulus != 0 else []),
        )

    oracle.pick("positive factor", use, cell, covector, modulus != 0)


def _long_multiple(oracle: Oracle, field: Field, modulus: Expr) -> None:
    frame = field.long_frame()
    factors = sp.Mul.make_args(sp.factor_terms(frame.body))
    common = sp.Mul(*(f for f in factors if not depends(f, [ROW]) and depends(f, field.setting.problem.unknowns)))
    if common == 1 or modulus != 0 or (field.setting.is_differentiated and common.has(Where, sp.sign)):
        raise Stuck("")
    Convexity(oracle, field.setting).at_least_zero(common, strict=True)
    oracle.say("The field is the positive function {} times another field. Consider that one.", common)
    Slopes(oracle, field.setting, Tensor(sp.Mul(*factors) / common, frame.shape)).at_least(modulus)
    oracle.say("A positive multiple of a monotone field is pseudomonotone.")


def _sign_pattern(oracle: Oracle, field: Field, modulus: Expr) -> None:
    """On a line the field must point away from one place; strongly, by at least the modulus times the distance."""
    local, (slope,), written = field.written_out()
    (x,), cell = local.symbols, region_of(local, convex_pieces(oracle, field.setting)).cell
    require_regular(oracle, [slope, *written], cell, (), DEFINED)

    def length() -> Expr:
        arc = field.setting.constants.extended({X: Sparse(x)}, local.domain).at(local.parts[0].block.chart.forward, 1)
        require_regular(oracle, [arc], local.domain, [x], SMOOTH)
        oracle.positive(partial_derivative(arc, x), local.domain, strict=True)
        if not vanishes(partial_derivative(arc, x) ** 2 - local.metric[0]):
            raise Stuck("the arc length has no formula")
        return arc

    def use(found: list[Expr]) -> None:
        (place,) = found
        if depends(place, [x]) or (place.is_infinite and modulus != 0):
            raise Stuck("the field has no place where it changes sign")
        require_values(oracle, [] if place.is_infinite else found, field.setting.cell)
        value, reach = slope, sp.S.Zero
        if modulus != 0:
            for margin in local.parts[0].margins:
                oracle.positive(instantiate(margin, {x: place}), field.setting.cell, strict=True)
            arc = length()
            value, reach = shortened(slope / partial_derivative(arc, x)), modulus * (arc - instantiate(arc, {x: place}))
            oracle.say("In the arc length {} the field is {}.", arc, value)
        for sign, word in ((1, "above"), (-1, "below")):
            side = cell if place.is_infinite else cell.assuming(sign * (x - place), strict=True)
            if place != sign * sp.oo and not side.is_empty():
                _require_no_kinks(oracle, field.setting, [slope], side)
                how = oracle.positive(shortened(sign * (value - reach)), side, strict=modulus == 0)
                bound = (
                    ("positive" if sign > 0 else "negative")
                    if modulus == 0
                    else f"at {'least' if sign > 0 else 'most'} {{}}"
                )
                where = "Throughout the set" if place.is_infinite else f"Where {{}} is {word} {{}} in the set"
                oracle.say(
                    f"{where}, the field is {bound} ({how}).",
                    *([] if place.is_infinite else [x, place]),
                    *([reach] if modulus != 0 else []),
                )
        oracle.say("On a line, that pattern of signs is what the claim asks.")

    oracle.pick("sign change", use, cell, x, slope)


def _ratio(oracle: Oracle, field: Field) -> None:
    """A convex function over a positive affine one is pseudoconvex; so is a nonnegative one over a concave one."""
    convexity, (constant, rest) = Convexity(oracle, field.setting), field.potential.as_coeff_Add()
    top, bottom = sp.fraction(rest)
    if (
        any(vector.body != 0 for vector in field.vectors)
        or not depends(bottom, field.setting.problem.unknowns)
        or has_kink(rest + constant)
    ):
        raise Stuck("")
    convexity.at_least_zero(bottom, strict=True)
    convexity.convex(top)
    convexity.concave(bottom)
    oracle.either(affine=lambda: convexity.convex(bottom) and None, nonnegative=lambda: convexity.at_least_zero(top))
    oracle.say("The objective is the convex {} over the positive {}, so its gradient is pseudomonotone.", top, bottom)


def _first_order(oracle: Oracle, field: Field) -> None:
    """Along a geodesic, the field's component then crosses zero only upward."""
    local, covector, written = field.written_out()
    region = region_of(local, convex_pieces(oracle, field.setting))
    require_regular(oracle, [*covector, *written], region.cell, local.symbols, SMOOTH)
    derivative = local.covariant(covector)
    require_regular(oracle, derivative, region.cell, local.symbols, CONTINUOUS)

    def use(found: list[Expr]) -> None:
        require_regular(oracle, map(finite, found), region.cell, (), DEFINED)
        form = derivatives.restricted_form(local, region, derivative + found[0] * covector * covector.T)
        how = oracle.positive(form, region.cell, strict=True)
        local.describe(oracle.say)
        oracle.say(
            f"The covariant derivative plus {{}} times the square of the field is positive definite ({how}).", found[0]
        )
        oracle.say(
            "So the derivative is positive in each direction orthogonal to the field, which makes it pseudomonotone."
        )

    oracle.pick("penalty", use, region.cell)
