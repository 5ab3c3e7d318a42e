"""Claims about bifunctions and games."""

import functools

import sympy as sp

from hadvi.compiler.proof.abstraction import Abstraction
from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.coordinates import MAX_DIMENSION, Coordinates, coordinates_of, shown
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import vanishes
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import jacobian, shortened
from hadvi.compiler.proof.rules import derivatives, fields
from hadvi.compiler.proof.rules.convexity import Convexity, has_kink, kinks_in
from hadvi.compiler.proof.rules.long_vectors import Slopes, long_block
from hadvi.compiler.proof.rules.manifold import unique_geodesics
from hadvi.compiler.proof.rules.regions import box_of, region_of
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, SMOOTH, require_regular
from hadvi.compiler.proof.rules.sets import convex_pieces
from hadvi.compiler.proof.rules.tangency import require_tangent
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl import tensor
from hadvi.dsl.problem import Player
from hadvi.dsl.tensor import unpack
from hadvi.dsl.terms import Apply, Expr, Extremum, Matrix, Where, depends, instantiate


class _Pair:
    """Two points of a small manifold, each in a convex region that contains the set."""

    def __init__(self, oracle: Oracle, setting: Setting) -> None:
        self.first, self.second = coordinates_of(setting), coordinates_of(setting, "'")
        pieces = convex_pieces(oracle, setting)
        self.regions = [region_of(local, pieces) for local in (self.first, self.second)]
        self.cell = self.regions[0].cell.joined(self.regions[1].cell)
        twins = {variable.twin.symbol: self.second.values[variable.symbol] for variable in setting.problem.variables}
        self.expand = self.first.expand.extended(twins, self.first.domain.joined(self.second.domain))

    def mixed(self, oracle: Oracle, value: Expr) -> Matrix:
        """The derivative by both points, which needs no connection."""
        plain = self.expand(value)
        slopes = self.second.gradient(plain)
        require_regular(oracle, [plain, *slopes], self.cell, [*self.first.symbols, *self.second.symbols], SMOOTH)
        return jacobian(slopes, self.first.symbols)


def _coupling(setting: Setting) -> Expr:
    """The bifunction without the terms in one point alone, which cancel in each claim but convexity."""
    assert setting.problem.bifunction
    points = [
        [s.symbol for s in group] for group in zip(*((v, v.twin) for v in setting.problem.variables), strict=True)
    ]
    terms = sp.Add.make_args(setting.problem.bifunction.value.body)
    return sp.Add(*(term for term in terms if all(depends(term, symbols) for symbols in points)))


def _require_zero_diagonal(oracle: Oracle, setting: Setting) -> None:
    assert setting.problem.bifunction
    diagonal = setting.translator.on_diagonal(setting.translator.resolve(setting.problem.bifunction.value.body))
    if diagonal != 0 and not vanishes(coordinates_of(setting).expand(diagonal)):
        raise Stuck("S(x, x) was not shown to be exactly 0")
    unique_geodesics(oracle, setting)


def _as_field(setting: Setting) -> fields.Field:
    """F, if the coupling is inner(x, F(x), logmap(x, y))."""
    coupling, factor = _coupling(setting), setting.problem.factors[0]
    twin = factor.point.map(setting.translator.exchanged)
    log = tensor.apply("logmap", factor.point.shape, 0, factor.point, twin)
    if isinstance(coupling, Apply) and coupling.name == "inner" and len(setting.problem.factors) == 1:
        at, *vectors = map(unpack, coupling.args[2:])
        others = [vector for vector in vectors if vector.body != log.body]
        if (
            at.body == factor.point.body
            and len(others) == 1
            and not depends(others[0].body, [v.twin.symbol for v in factor.variables])
        ):
            require_tangent(setting, others)
            return fields.field_from(setting, others)
    raise Stuck("")


def monotone(oracle: Oracle, setting: Setting, modulus: Expr) -> None:
    """S(x, y) + S(y, x) is minus the integral of the mixed derivative over a square of pairs on a path from x to y."""
    _require_zero_diagonal(oracle, setting)
    coupling = setting.translator.resolve(_coupling(setting))

    def apart() -> None:
        if coupling != 0:
            raise Stuck("")
        oracle.positive(-modulus, setting.cell)
        oracle.say("Each term of S is in one point alone, so S(x, y) + S(y, x) = 0.")

    def as_field() -> None:
        field = _as_field(setting)
        oracle.say(
            "Apart from terms that cancel, S(x, y) pairs a field at x with the logarithm toward y. Consider that field."
        )
        fields.monotone(oracle, field, modulus)

    def along_lines(straight: bool) -> None:
        """A claim without a modulus does not involve the metric, so straight lines in the box serve as well."""
        if straight and modulus != 0:
            raise Stuck("")
        if setting.geometry.dimension > MAX_DIMENSION:
            _long_mixed(oracle, setting, coupling, straight).at_least(modulus)
        else:
            _small_monotone(oracle, setting, coupling, modulus, straight)
        oracle.say("That is the derivative of S by both points; integrating it twice along a path gives the claim.")

    oracle.either(apart=apart, field=as_field, geodesics=lambda: along_lines(False), lines=lambda: along_lines(True))


def _small_monotone(oracle: Oracle, setting: Setting, coupling: Expr, modulus: Expr, straight: bool) -> None:
    pair = _Pair(oracle, setting)
    both = (pair.first, pair.second)
    if not all(
        len(part.symbols) == 1 or not depends(sp.Tuple(*part.metric), part.symbols) for part in pair.first.parts
    ):
        raise Stuck("a bifunction on a curved manifold is decided only where it pairs a field with a logarithm")
    if straight:
        pair.cell = box_of(pair.first).joined(box_of(pair.second))
        frames = [sp.eye(len(local.symbols)) for local in both]
    else:
        # One frame field at both points. Derived twice, its roots could differ in sign.
        frame, renamed = pair.regions[0].directions, dict(zip(pair.first.symbols, pair.second.symbols, strict=True))
        frames = [frame, frame.xreplace(renamed)]
        if any(depends(sp.Tuple(*local.in_frame(local.metric)), local.symbols) for local in both):
            raise Stuck("the metric has no parallel frame that is a formula")
    form = frames[1].T * pair.mixed(oracle, coupling) * frames[0]
    form = ((form + form.T) / 2).applyfunc(shortened)
    metric = pair.first.in_frame(pair.first.metric, frames[0], frames[0])
    how = oracle.positive(sp.ImmutableMatrix(form - modulus * metric), pair.cell)
    oracle.say(f"The matrix {{}} is at least {{}} ({how}).", shown(form), modulus)


def _long_mixed(oracle: Oracle, setting: Setting, coupling: Expr, straight: bool) -> Slopes:
    block, exchanged = long_block(setting), setting.translator.exchanged(coupling)
    frame = setting.exact_gradient(exchanged)[block]
    frame = block.push(block.coordinates, frame) if straight else frame
    return Slopes(oracle, setting, frame, setting.problem.variables[0].twin.symbol, exchanged, straight)


def lipschitz(oracle: Oracle, setting: Setting, constant: Expr) -> None:
    """S(x, y) + S(y, z) - S(x, z) is an integral of the mixed derivative over two geodesics, on any manifold."""
    _require_zero_diagonal(oracle, setting)
    oracle.positive(constant, setting.cell)
    coupling = setting.translator.resolve(_coupling(setting))
    if setting.geometry.dimension > MAX_DIMENSION:
        _long_mixed(oracle, setting, coupling, straight=False).norm_at_most(constant)
    else:
        pair = _Pair(oracle, setting)
        frames = [region.directions for region in pair.regions]
        form = (frames[1].T * pair.mixed(oracle, coupling) * frames[0]).applyfunc(shortened)
        metrics = [
            local.in_frame(local.metric, frame, frame)
            for local, frame in zip((pair.first, pair.second), frames, strict=True)
        ]
        how = derivatives.bounded_norm(oracle, form, metrics[1], metrics[0], constant, pair.cell)
        oracle.say(f"The matrix {{}} has a norm of at most {{}} ({how}).", shown(form), constant)
    oracle.say("That is the derivative of S by both points, so S(x, z) - S(x, y) - S(y, z) <= L dist(x, y) dist(y, z).")


def below_its_tangent(oracle: Oracle, setting: Setting) -> fields.Field:
    """If S is concave in its second point, it inherits each kind of monotonicity from its gradient on the diagonal."""
    _require_zero_diagonal(oracle, setting)
    convex_in_second_point(oracle, setting, -1, with_slope=True)
    oracle.say("That is for -S. So S(x, y) is at most <F(x), log_x y>, where F is its gradient in y at y = x.")
    return fields.field_of(setting)


def convex_in_second_point(oracle: Oracle, setting: Setting, sign: int = 1, with_slope: bool = False) -> None:
    """`with_slope` also asks that what the chain rule gives at a kink be a subgradient."""
    unique_geodesics(oracle, setting)
    exchanged = sign * setting.translator.exchanged_bifunction

    def by_hessian() -> None:
        if setting.geometry.dimension > MAX_DIMENSION:
            frame = setting.exact_gradient(exchanged)[long_block(setting)]
            Slopes(oracle, setting, frame, potential=exchanged).at_least(sp.S.Zero)
            return
        pair = _Pair(oracle, setting)
        plain = pair.expand(exchanged)
        slope = pair.first.gradient(plain)
        require_regular(oracle, [plain, *slope], pair.cell, pair.first.symbols, SMOOTH)
        if with_slope and kinks_in(exchanged):  # they may have cancelled in `plain`, and not in the chain rule
            by_chain_rule = [e for part in setting.exact_gradient(exchanged).values() for e in pair.expand.matrix(part)]
            moving = [*pair.first.symbols, *pair.second.symbols]
            oracle.aside(lambda other: require_regular(other, by_chain_rule, pair.cell, moving, CONTINUOUS))
        form = derivatives.restricted_form(pair.first, pair.regions[0], pair.first.covariant(slope))
        how = oracle.positive(form, pair.cell)
        oracle.say(f"The Hessian of S in its second point is {{}}, which is semidefinite ({how}).", shown(form))

    def by_rules() -> None:
        Convexity(oracle, setting, by_parts=with_slope).convex(exchanged)

    ways = {"hessian": by_hessian, "rules": by_rules}
    oracle.either(**dict(reversed(ways.items())) if has_kink(exchanged) else ways)


def convex_costs(oracle: Oracle, setting: Setting) -> None:
    if any(map(setting.translator.is_shared, setting.geometry.blocks)):  # one player's moves are then no geodesics
        raise Stuck("the metric couples one player's variable with another's")
    unique_geodesics(oracle, setting)
    for player in setting.problem.players:
        cost = setting.translator.resolve(player.cost)
        oracle.either(
            hessian=functools.partial(
                _own_hessians if setting.geometry.dimension <= MAX_DIMENSION else _long_own_hessians,
                oracle,
                setting,
                player,
                cost,
            ),
            rules=functools.partial(_jointly_convex, oracle, setting, player, cost),
        )


def _jointly_convex(oracle: Oracle, setting: Setting, player: Player, cost: Expr) -> None:
    own = sp.Add(*(term for term in sp.Add.make_args(cost) if depends(term, [player.variable.symbol])))
    Convexity(oracle, setting, ((player.index, *player.entries),) if player.entries else ()).convex(own)
    oracle.say(f"So the cost of '{player.span.text}' is convex.")


def _own_symbols(local: Coordinates, player: Player, entry: int | None) -> list[Expr]:
    values = local.expand.matrix(player.variable.tensor)
    own = sp.Tuple(*values) if entry is None else values[entry - 1]
    return [symbol for symbol in local.symbols if depends(own, [symbol])]


def _own_hessians(oracle: Oracle, setting: Setting, player: Player, cost: Expr) -> None:
    local = coordinates_of(setting)
    first, last = (int(setting.constants(end)) for end in player.entries or (sp.S.Zero, sp.S.Zero))
    for entry in range(first, last + 1):
        plain = local.expand(instantiate(cost, {player.index: entry}))
        _own_hessian(oracle, local, plain, _own_symbols(local, player, entry or None))


def _own_hessian(oracle: Oracle, local: Coordinates, cost: Expr, own: list[Expr]) -> None:
    places = [local.symbols.index(symbol) for symbol in own]
    form = sp.ImmutableMatrix(local.covariant(local.gradient(cost)).extract(places, places).applyfunc(shortened))

    def prove(cell: Cell) -> None:
        require_regular(oracle, [cost, *jacobian([cost], own)], cell, own, SMOOTH)
        how = oracle.positive(form, cell)
        oracle.say(
            f"The Hessian of a cost in {{}} is {{}}, which is semidefinite ({how}).",
            sp.Tuple(*own),
            shown(form),
        )

    def interior() -> None:
        require_regular(oracle, [cost], box_of(local), local.symbols, CONTINUOUS)
        prove(box_of(local, interior=True))

    oracle.either(closed=lambda: prove(region_of(local, convex_pieces(oracle, local.setting)).cell), interior=interior)


def _long_own_hessians(oracle: Oracle, setting: Setting, player: Player, cost: Expr) -> None:
    """Each player has one entry, so the Hessians are the diagonal of the derivative of the game's field."""
    block = long_block(setting)
    if not player.entries or len(setting.problem.players) > 1 or cost.has(sp.Abs, Extremum, Where):
        raise Stuck("")

    def regular(other: Oracle) -> None:
        """Its slope may have lost a jump, as that of atan(tan(q)) has."""
        for level in (CONTINUOUS, SMOOTH):
            abstraction = Abstraction(setting, interior=level == SMOOTH)
            abstraction.index(player.index, 1, block.shape[0])
            plain = [abstraction(cost), *abstraction.inner]
            require_regular(other, plain, abstraction.cell, abstraction.moving, level)

    oracle.aside(regular)
    Slopes(oracle, setting, setting.frames[block]).diagonal_at_least_zero()
