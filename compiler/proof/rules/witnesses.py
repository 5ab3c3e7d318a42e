"""Confirms a counterexample: its points lie in the set, and the claimed inequality fails there."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, U
from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.expansion import Assigned, Expansion, Sparse, approximate, entries_of, is_numeric, sign_of
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import has_cases
from hadvi.compiler.proof.models import ExactSpace, inner
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules import fields, gradients, values
from hadvi.compiler.proof.rules.manifold import unique_geodesics
from hadvi.compiler.proof.rules.regularity import SMOOTH, require_regular
from hadvi.compiler.proof.rules.sets import convex_set
from hadvi.compiler.proof.rules.signs import require_sign
from hadvi.compiler.proof.rules.solutions import (
    at_solution,
    require_in_set,
    require_on_manifold,
    slacks,
)
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.problem import Variable
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Expr, Matrix, instantiate

Point = Sequence[Sparse]  # one for each variable; a matrix is read row by row
_EVERY_ROW = 600


def placed(setting: Setting, point: Point, twin: Point | None = None) -> Expansion:
    def value(variable: Variable, entries: Sparse) -> Assigned:
        if len(variable.shape) < 2:
            return entries if variable.shape else entries(1)
        n = setting.problem.current(variable.shape[1])
        return lambda i, j: entries((i - 1) * n + j)

    variables = setting.problem.variables
    given = {v.symbol: value(v, entries) for v, entries in zip(variables, point, strict=True)}
    given |= {v.twin.symbol: value(v, entries) for v, entries in zip(variables, twin or point, strict=True)}
    return setting.constants.extended(given)


def describe(setting: Setting, point: Point) -> str:
    def entry(value: Expr) -> str:
        return f"{float(value):.15g}" if value.is_Rational and 10**20 % value.q == 0 else str(value)

    parts = []
    for variable, entries in zip(setting.problem.variables, point, strict=True):
        n = setting.length(variable.tensor)
        if n > 16 and len(entries.special) <= 8:
            exceptions = "".join(f", entry {i} is {entry(value)}" for i, value in entries.special.items())
            parts.append(f"(every entry is {entry(entries.fill)}{', except:' + exceptions[1:] if exceptions else ''})")
        else:
            listed = ", ".join(entry(entries(i)) for i in range(1, min(n, 16) + 1)) + (", ..." if n > 16 else "")
            parts.append(f"[{listed}]" if variable.shape else listed)
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


@dataclass(frozen=True)
class _Geodesic:
    """From x to y, block by block. A long separable block keeps only the rows that matter, each with its count."""

    setting: Setting
    x: Expansion
    y: Expansion
    frames: Mapping[Block, Tensor]
    all_rows: bool = False

    def _blocks(self) -> Iterator[tuple[int, ExactSpace, Matrix, Matrix, Matrix, Matrix]]:
        for block in self.setting.geometry.blocks:
            space, frame, ends = (
                self.x.space(block),
                self.frames.get(block, Tensor(sp.S.Zero, block.shape)),
                (self.x, self.y),
            )
            if block.chart.interval is None:
                p, q = (at.forward(block, at.matrix(block.coordinates)) for at in ends)
                yield 1, space, p, q, self.x.matrix(frame), self.y.matrix(frame)
                continue
            arc, n = block.forward(block.coordinates), self.setting.length(block.point)
            rows = self._distinct(block)
            moved = [
                (i, count) for i, count in rows if self.x.at(block.coordinates, i) != self.y.at(block.coordinates, i)
            ]
            if (self.all_rows and n <= _EVERY_ROW) or any(count > 1 for _, count in moved):
                moved = self._distinct(block, frame.body, arc.body)
            for i, count in moved:
                p, q, f, g = (sp.Matrix([at.at(value, i)]) for value in (arc, frame) for at in ends)
                yield count, space, p, q, f, g

    def _require_gradients(self, oracle: Oracle) -> None:
        """After the rows that matter were evaluated."""
        for at in (self.x, self.y):
            gradients.require_at(oracle, self.setting, at, self.frames.values())

    def _distinct(self, block: Block, *bodies: Expr) -> list[tuple[int, int]]:
        """Rows that stand for all, at both ends."""
        variables, stand_ins = (
            self.setting.problem.variables,
            [sp.Dummy(real=True) for _ in self.setting.problem.variables],
        )
        both = self.x.extended(
            {stand_in: self.y.values[v.symbol] for stand_in, v in zip(stand_ins, variables, strict=True)}
        )
        at_x = sp.Tuple(block.coordinates.body, *bodies)
        at_y = instantiate(at_x, {v.symbol: s for s, v in zip(stand_ins, variables, strict=True)})
        return list(both.distinct(at_x + at_y, AXES[0], 1, self.setting.length(block.point)))

    def pairings(self, oracle: Oracle) -> tuple[Expr, Expr]:
        parts = [
            (n * inner(f, space.log(p, q)), n * inner(g, space.log(q, p))) for n, space, p, q, f, g in self._blocks()
        ]
        self._require_gradients(oracle)
        return sp.Add(*(a for a, _ in parts)), sp.Add(*(b for _, b in parts))

    def squared_length(self) -> Expr:
        return sp.Add(*(n * space.squared_dist(p, q) for n, space, p, q, _, _ in self._blocks()))

    def squared_change(self, oracle: Oracle) -> Expr:
        """At least this."""
        changes = [(n, space.transport(p, q, f) - g) for n, space, p, q, f, g in self._blocks()]
        self._require_gradients(oracle)
        return sp.Add(*(n * inner(change, change) for n, change in changes))


def _between(
    setting: Setting, x: Point, y: Point, frames: Mapping[Block, Tensor] | None = None, all_rows: bool = False
) -> _Geodesic:
    return _Geodesic(setting, placed(setting, x, y), placed(setting, y, x), frames or {}, all_rows)


def _bifunction(setting: Setting, x: Point, y: Point) -> Expr:
    assert setting.problem.bifunction
    return placed(setting, x, y)(setting.translator.resolve(setting.problem.bifunction.value.body))


def confirm(oracle: Oracle, setting: Setting, name: str, constant: Expr, points: Sequence[Point]) -> None:
    unique_geodesics(oracle, setting)
    for point in points:
        require_in_set(oracle, setting, placed(setting, point))
    if name != "convex set":
        for x, y in (
            itertools.product(points, repeat=2) if setting.problem.bifunction else zip(points, points, strict=True)
        ):
            values.of_goal_at(oracle, setting, placed(setting, x, y))
    named = (f"{label} = {describe(setting, point)}" for label, point in zip("xyz", points, strict=False))
    oracle.say(f"Take {' and '.join(named)}, in the set.")
    if name in ("convex set", "convex objective"):
        (_leaves_the_set if name == "convex set" else _falling_slope)(oracle, setting, *points)
    elif name == "lipschitz":
        (_too_steep if not setting.problem.bifunction else _too_far_from_additive)(oracle, setting, constant, *points)
    else:
        _against_monotone(oracle, setting, name, constant, *points)


def _against_monotone(oracle: Oracle, setting: Setting, name: str, modulus: Expr, x: Point, y: Point) -> None:
    if setting.problem.bifunction:
        (forth, back), names = (_bifunction(setting, x, y), _bifunction(setting, y, x)), ("S(x, y)", "S(y, x)")
    else:
        (forth, back), names = (
            _between(setting, x, y, setting.frames).pairings(oracle),
            ("<F(x), log_x y>", "<F(y), log_y x>"),
        )
    allowed = -modulus * _between(setting, x, y).squared_length() if modulus != 0 else sp.S.Zero
    limit = "{}" if modulus == 0 else "-M dist(x, y)^2 = {}"
    if "pseudo" in name:
        require_sign(oracle, setting, forth)
        require_sign(oracle, setting, back - allowed, strict=True)
        oracle.say(
            f"Then {names[0]} = {{}} >= 0, but {names[1]} = {{}} > {limit}.", *map(approximate, (forth, back, allowed))
        )
    else:
        require_sign(oracle, setting, forth + back - allowed, strict=True)
        oracle.say(f"Then {names[0]} + {names[1]} = {{}} > {limit}.", *map(approximate, (forth + back, allowed)))


def _too_steep(oracle: Oracle, setting: Setting, constant: Expr, x: Point, y: Point) -> None:
    geodesic = _between(setting, x, y, setting.frames, all_rows=True)
    change, length = geodesic.squared_change(oracle), geodesic.squared_length()
    require_sign(oracle, setting, length, strict=True)
    require_sign(oracle, setting, -constant if constant.is_negative else change - constant**2 * length, strict=True)
    sides = (sp.sqrt(approximate(change)), constant * sp.sqrt(approximate(length)))
    oracle.say(
        "Then F(x), carried to y, differs from F(y) by at least {} > L dist(x, y) = {}.", *map(approximate, sides)
    )


def _too_far_from_additive(oracle: Oracle, setting: Setting, constant: Expr, x: Point, y: Point, z: Point) -> None:
    excess = _bifunction(setting, x, z) - _bifunction(setting, x, y) - _bifunction(setting, y, z)
    allowed = constant / 2 * (_between(setting, x, y).squared_length() + _between(setting, y, z).squared_length())
    require_sign(oracle, setting, excess - allowed, strict=True)
    text = "Then S(x, z) - S(x, y) - S(y, z) = {} > L/2 (dist(x, y)^2 + dist(y, z)^2) = {}."
    oracle.say(text, approximate(excess), approximate(allowed))


def _falling_slope(oracle: Oracle, setting: Setting, x: Point, y: Point, z: Point | None = None) -> None:
    """A convex function has a rising slope along a geodesic, wherever it is differentiable."""
    geodesic, what = _between(setting, x, y, setting.frames if z is None else None), "the objective"
    if z is not None:
        slopes, what = setting.exact_gradient(setting.translator.exchanged_bifunction), "S(z, .)"
        geodesic = _Geodesic(setting, placed(setting, x, z), placed(setting, y, z), slopes)
    if setting.problem.players:
        what = "the cost of the one player who moves"
        _require_one_mover(setting, x, y)
    forth, back = geodesic.pairings(oracle)
    require_sign(oracle, setting, forth + back, strict=True)
    oracle.say(f"From x to y, the slope of {what} falls from {{}} to {{}}.", approximate(forth), approximate(-back))


def _require_one_mover(setting: Setting, x: Point, y: Point) -> None:
    movers = set()
    for variable, a, b in zip(setting.problem.variables, x, y, strict=True):
        moved = [i for i in range(1, setting.length(variable.tensor) + 1) if a(i) != b(i)]
        whole = any(player.variable == variable and not player.entries for player in setting.problem.players)
        movers |= {(variable, 0 if whole else i) for i in moved}
    if len(movers) != 1:
        raise Stuck("more than one player moves")


def _leaves_the_set(oracle: Oracle, setting: Setting, x: Point, y: Point) -> None:
    ends, parts = [placed(setting, point) for point in (x, y)], dict[Expr, Assigned]()
    for number, factor in enumerate(setting.problem.factors):
        middles = [(block, _midpoint(block, *ends)) for block in setting.geometry.of_factor(number)]
        entries = {
            place: value for b, middle in middles for place, value in zip(b.positions or (), middle, strict=False)
        }
        whole = sp.Matrix([entries[place] for place in sorted(entries)]) if entries else middles[0][1]
        parts |= {v.symbol: entries_of(whole) if v.shape else whole[i] for i, v in enumerate(factor.variables)}
    middle = setting.constants.extended(parts)
    for factor in setting.problem.factors:
        for margin in (entry for margins in factor.margins for entry in middle.all_entries(margins)):
            require_sign(oracle, setting, margin, strict=True)
    shown = [approximate(entry) for factor in setting.problem.factors for entry in middle.matrix(factor.point)]
    _breaks_a_constraint(oracle, setting, middle, "The midpoint of their geodesic, {},", sp.Tuple(*shown[:16]))


def _midpoint(block: Block, x: Expansion, y: Expansion) -> Matrix:
    middle = x.space(block).midpoint(*(at.forward(block, at.matrix(block.coordinates)) for at in (x, y)))
    return x.extended({U: entries_of(middle)}).matrix(block.chart.backward)


def _breaks_a_constraint(oracle: Oracle, setting: Setting, at: Expansion, subject: str, *shown: Expr) -> None:
    for slack, text in slacks(setting, at):
        if (
            sign_of(slack) == -1
            if is_numeric(slack) and not slack.is_infinite
            else slack.free_symbols and oracle.attempt(functools.partial(require_sign, oracle, setting, -slack, True))
        ):
            oracle.say(f"{subject} breaks '{text}' by {{}}.", *shown, approximate(-slack))
            return
    raise Stuck("no constraint is broken")


def outside_the_set(oracle: Oracle, setting: Setting) -> None:
    if values.mentions(setting, "dist", "logmap", "expmap"):  # their formulas hold only on a convex domain
        oracle.aside(lambda other: unique_geodesics(other, setting))
    _breaks_a_constraint(oracle, setting, at_solution(setting), "The stated solution")


def better_point(oracle: Oracle, setting: Setting, y: Point) -> None:
    """A point of the set toward which the stated solution's inequality fails."""
    unique_geodesics(oracle, setting)
    if setting.problem.players:  # otherwise a Nash equilibrium need not solve the variational inequality
        values.of_constraints(oracle, setting)
        convex_set(oracle, setting)
    at, other, variables = at_solution(setting), placed(setting, y), setting.problem.variables
    require_on_manifold(oracle, setting, at)
    require_in_set(oracle, setting, other)
    twins = [{v.twin.symbol: source.values[v.symbol] for v in variables} for source in (other, at)]
    x, back = at.extended(twins[0]), other.extended(twins[1])
    values.of_goal_at(oracle, setting, x)
    values.of_goal_at(oracle, setting, back)
    if setting.problem.bifunction:
        value, text = x(setting.translator.resolve(setting.problem.bifunction.value.body)), "S(x, y)"
    else:
        geodesic = _Geodesic(setting, x, back, setting.frames)
        value, text = geodesic.pairings(oracle)[0], "<F(x), log_x y>"
    require_sign(oracle, setting, -value, strict=True)
    oracle.say(
        f"With the stated solution as x and y = {describe(setting, y)} in the set, {text} = {{}} < 0.",
        approximate(value),
    )


def bad_direction(oracle: Oracle, setting: Setting, name: str, constant: Expr, x: Point, direction: Matrix) -> None:
    """Without a formula for geodesics: the claim fails to first order at an inner point, and so for near pairs."""
    unique_geodesics(oracle, setting)
    at = placed(setting, x)
    require_in_set(oracle, setting, at, strict=True)
    if at.met_kink:
        raise Stuck("a constraint may jump at the point, which then need not be inside the set")
    values.around(oracle, setting, at)
    local, covector, written = fields.field_of(setting).written_out()
    entries = [entry for factor in setting.problem.factors for entry in at.matrix(factor.point)]
    if [entry for point in local.points for entry in point if not entry.is_Symbol] or has_cases(covector):
        raise Stuck("")
    if has_cases(local.metric):
        raise Stuck("the metric has kinks")
    point = dict(zip((entry for point in local.points for entry in point), entries, strict=True))
    here = setting.cell.joined(Cell({symbol: Side(value, value) for symbol, value in point.items()}))
    require_regular(oracle, [*covector, *written, *local.metric], here, local.symbols, SMOOTH)
    v = sp.Matrix([dict(zip(point, direction, strict=True))[symbol] for symbol in local.symbols])
    change, metric = (
        m.applyfunc(lambda entry: instantiate(entry, point)) for m in (local.covariant(covector) * v, local.metric)
    )
    size = v.dot(metric * v)
    oracle.say(f"Take x = {describe(setting, x)}, inside the set, and the direction v = {{}}.", direction)
    if name == "lipschitz":
        require_sign(oracle, setting, change.dot(metric.inv() * change) - constant**2 * size, strict=True)
        oracle.say(
            "The field changes along v at the rate {} > L.",
            sp.sqrt(approximate(change.dot(metric.inv() * change) / size)),
        )
    else:
        require_sign(oracle, setting, constant * size - v.dot(change), strict=True)
        oracle.say(
            "The derivative along v has the component {} |v|^2 along v, below {} |v|^2.",
            approximate(v.dot(change) / size),
            constant,
        )
    oracle.say("So the claim fails for x and every near enough point in that direction.")
