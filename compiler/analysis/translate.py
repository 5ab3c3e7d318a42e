"""Rewrites the user's expressions in the coordinates and frames of the model spaces."""

import functools
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from hadvi.compiler.geometry.blocks import Block, Geometry
from hadvi.compiler.geometry.powers import as_tangent, members_of
from hadvi.compiler.symbolic import calculus
from hadvi.compiler.symbolic.algebra import STEP_SECONDS
from hadvi.compiler.symbolic.budget import attempt
from hadvi.compiler.symbolic.calculus import on_entries
from hadvi.dsl import tensor
from hadvi.dsl.problem import Player
from hadvi.dsl.rolling import FEW
from hadvi.dsl.source import Note, error
from hadvi.dsl.tensor import AXES, Tensor, unpack
from hadvi.dsl.terms import (
    Apply,
    Delta,
    Entry,
    Expr,
    Total,
    Where,
    depends,
    fresh_index,
    instantiate,
    measure,
    rewrite,
    total,
)

_STEP = sp.Rational(1, 512)
_DIFFERENCES = ((1, sp.Rational(3, 4)), (2, sp.Rational(-3, 20)), (3, sp.Rational(1, 60)))


class Translator:
    """Geometric functions pass through three forms: the user's, `block_*` in a block's own coordinates with
    tangent vectors in its frame, and `model_*`, which the spaces lower. Gradients are taken in the second."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.problem = geometry, geometry.problem
        self.warnings: list[Note] = []
        self.prox_warnings: list[Note] = []

    @functools.cached_property
    def field(self) -> dict[Block, Tensor]:
        """The field in the model's frames, as a function of the model's coordinates."""
        return {block: self.in_model(self.frames[block], simplify=block) for block in self.geometry.blocks}

    @functools.cached_property
    def frames(self) -> dict[Block, Tensor]:
        """The field in the model's frames, as a function of the user's coordinates."""
        problem = self.problem
        if problem.objective:
            return self.frame_gradient(self.resolve(problem.objective.value.body))
        if problem.bifunction:
            slopes = self.frame_gradient(self.exchanged_bifunction, on_diagonal=True)
            return {block: slope.map(self.on_diagonal) for block, slope in slopes.items()}
        if problem.players:
            return {block: self._own_slopes(block) for block in self.geometry.blocks}
        return {
            b: v for factor, part in enumerate(problem.field) for b, v in self.in_frames(factor, part.value).items()
        }

    @functools.cached_property
    def exchanged_bifunction(self) -> Expr:
        """S with the twins as its first point, so that a gradient is taken in its second."""
        assert self.problem.bifunction
        return self.exchanged(self.resolve(self.problem.bifunction.value.body))

    @functools.cached_property
    def second_slope(self) -> dict[Block, Tensor]:
        """The gradient of S in its second point, in the model's coordinates; the twins are its first point."""
        apart = Translator(self.geometry)  # its warnings concern only the prox step
        slopes, self.prox_warnings = apart.frame_gradient(self.exchanged_bifunction), apart.warnings
        return {block: self.in_model(slope, simplify=block) for block, slope in slopes.items()}

    def exchanged(self, expr: Expr) -> Expr:
        pairs = [(variable.symbol, variable.twin.symbol) for variable in self.problem.variables]
        return instantiate(expr, dict([*pairs, *(pair[::-1] for pair in pairs)]))

    def on_diagonal(self, expr: Expr) -> Expr:
        def rule(node: Expr) -> Expr:
            call = node.args[0] if isinstance(node, Entry) else node
            between = isinstance(call, Apply) and call.name == ("block_squared_dist" if call is node else "block_log")
            return sp.S.Zero if between and call.args[2] == call.args[3] else node

        joined = instantiate(expr, {variable.twin.symbol: variable.symbol for variable in self.problem.variables})
        return rewrite(joined, rule)

    def _players_in(self, block: Block) -> list[tuple[Player, Expr, Expr]]:
        """Each with the first and last of its places in the factor."""
        factor, found = self.problem.factors[block.factor], []
        for player in (player for player in self.problem.players if player.variable in factor.variables):
            place = factor.variables.index(player.variable) + 1
            first, last = player.entries or ((1, factor.point.shape[0]) if player.variable.shape else (place, place))
            if block.positions is None or any((first <= p) & (p <= last) != sp.false for p in block.positions):
                found.append((player, sp.S(first), sp.S(last)))
        return found

    def is_shared(self, block: Block) -> bool:
        """Whether its metric couples the variables of several players."""
        players = [player for player, _, _ in self._players_in(block)]
        return (
            block.chart.interval is None
            and not block.member
            and (len(players) > 1 or any(player.entries for player in players))
        )

    def _own_slopes(self, block: Block) -> Tensor:
        """Each player's gradient in that player's own variable."""
        parts = self._players_in(block)
        if self.is_shared(block):
            message = "the metric couples this player's variable with another's"
            raise error(parts[-1][0].span, message, "give each player a 'point' or coordinates of their own")
        body, form = None, self.problem.factors[block.factor].form
        if len(parts) > FEW and not form and all(a == b and a.is_Integer for _, a, b in parts):  # a chain is too deep
            slopes = {
                first: instantiate(
                    self.frame_gradient(self.resolve(player.cost))[block].at(first), {player.index: first}
                )
                for player, first, _ in parts
            }
            return tensor.vector(slopes[place] for place in sorted(slopes))
        for player, first, last in parts:
            position = AXES[0] if block.positions is None else sp.Integer(block.positions[0])
            if player.axis is not None:
                position = members_of(block).owner if block.member else tensor.indices_of(position, form)[player.axis]
            own = instantiate(self.frame_gradient(self.resolve(player.cost))[block].body, {player.index: position})
            body = own if body is None else Where(sp.And(position >= first, position <= last), own, body)
        return tensor.tidy(Tensor(body, block.shape))

    def resolved(self, value: Tensor) -> Tensor:
        return on_entries(value, self.resolve) if value.body.has(Apply) else value

    def resolve(self, expr: Expr) -> Expr:
        return rewrite(expr, self._resolve_node) if expr.has(Apply) else expr

    def _resolve_node(self, node: Expr) -> Expr:
        call = node.args[0] if isinstance(node, Entry) else node
        scalar = isinstance(node, Apply) and node.name in ("squared_dist", "inner")
        if not scalar and not (
            call is not node and isinstance(call, Apply) and call.name in ("logmap", "expmap", "grad")
        ):
            return node
        blocks = self.geometry.of_factor(int(call.args[1]))
        if call.name == "grad":
            frames = self.frame_gradient(call.args[2])
            parts = [block.pull(block.coordinates, frames[block]) for block in blocks]
        else:
            arguments = list(map(unpack, call.args[2:]))
            parts = [self._on_block(call.name, b.single, *map(b.part, arguments)) for b in blocks]
        if scalar:
            return sp.Add(*(part.body for part in parts))
        return self.geometry.assemble(zip(blocks, parts, strict=True)).at(*node.args[1:])

    def _on_block(self, name: str, block: Block, p: Tensor, *others: Tensor) -> Tensor:
        if name == "squared_dist":
            return tensor.apply("block_squared_dist", (), block.number, p, *others)
        if name == "inner":
            return Tensor(tensor.dot(*(block.push(p, vector) for vector in others)))
        if name == "logmap":
            return block.pull(p, _log(block, p, *others))
        return _exp(block, p, block.push(p, *others))

    def in_frames(self, factor: int, value: Tensor) -> dict[Block, Tensor]:
        """Push a vector field into the frames. A logarithm or a gradient is in them already."""
        frames, (direct, rest) = {}, self._separated(factor, value)
        for block in self.geometry.of_factor(factor):
            pushed = block.push(block.coordinates, block.part(rest)).body if rest.body != 0 else sp.S.Zero
            frames[block] = Tensor(pushed + direct.get(block, 0), block.shape)
        return frames

    def _separated(self, factor: int, value: Tensor) -> tuple[dict[Block, Expr], Tensor]:
        indices = [fresh_index() for _ in value.shape]
        direct, rest = self._split(factor, value.at(*indices), indices)
        return direct, Tensor(instantiate(self.resolve(rest), dict(zip(indices, AXES, strict=False))), value.shape)

    def _split(self, factor: int, expr: Expr, indices: Sequence[Expr]) -> tuple[dict[Block, Expr], Expr]:
        blocks = self.geometry.of_factor(factor)
        if not expr.has(Apply):
            return {}, expr
        if expr.is_Add:
            parts = [self._split(factor, term, indices) for term in expr.args]
            return {b: sp.Add(*(direct.get(b, 0) for direct, _ in parts)) for b in blocks}, sp.Add(
                *(rest for _, rest in parts)
            )
        if expr.is_Mul and len(varying := [f for f in expr.args if depends(f, indices)]) == 1:
            weight = sp.Mul(*(f for f in expr.args if f is not varying[0]))
            direct, rest = self._split(factor, varying[0], indices)
            return {block: self.resolve(weight) * body for block, body in direct.items()}, weight * rest
        if isinstance(expr, Total) and not depends(sp.Tuple(*expr.args[2:]), indices):
            body, index = expr.opened()
            direct, rest = self._split(factor, body, indices)
            return {b: total(part, index, *expr.args[2:]) for b, part in direct.items()}, total(
                rest, index, *expr.args[2:]
            )
        call = expr.args[0] if isinstance(expr, Entry) and list(expr.args[1:]) == list(indices) else None
        if (
            isinstance(call, Apply)
            and call.name in ("grad", "logmap")
            and call.args[1] == factor
            and not depends(call, indices)
        ):
            if call.name == "grad":
                frames = self.frame_gradient(self.resolve(call.args[2]))
                return {block: frames[block].body for block in blocks}, sp.S.Zero
            if unpack(call.args[2]).body == self.problem.factors[factor].point.body:
                target = self.resolved(unpack(call.args[3]))
                return {block: _log(block, block.coordinates, block.part(target)).body for block in blocks}, sp.S.Zero
        return {}, expr

    def non_tangent_part(self, factor: int, value: Tensor) -> Tensor:
        """The terms of a vector field that are not tangent by construction."""
        return self._separated(factor, value)[1]

    def frame_gradient(self, expr: Expr, on_diagonal: bool = False) -> dict[Block, Tensor]:
        """The Riemannian gradient of a resolved scalar; with `on_diagonal`, only where the twins equal the point."""
        blocks, variables = self.geometry.blocks, self.problem.variables
        if all(block.unrolled for block in blocks):
            expr = tensor.unroll(expr)
        shapes = {variable.symbol: variable.shape for variable in variables} | {b.symbol: b.shape for b in blocks}
        try:
            partials = calculus.gradient(expr, shapes, functools.partial(self._rule, on_diagonal))
        except calculus.NotDifferentiable:
            self.warnings.append(
                Note("a gradient through logmap, expmap or inner is taken by finite differences, to about 1e-11")
            )
            return {block: self._by_differences(expr, block) for block in blocks}
        frames = {}
        for block in blocks:
            parts = [partials[variable.symbol] for variable in self.problem.factors[block.factor].variables]
            covector = block.part(parts[0] if parts[0].rank else tensor.concatenate(parts))
            pulled = sp.S.Zero
            if covector.body != 0:
                pulled = calculus.adjoint(functools.partial(block.pull, block.coordinates), block.shape, covector).body
            frames[block] = Tensor(pulled + partials[block.symbol].body, block.shape)
        return frames

    def _rule(self, on_diagonal: bool, node: Apply, cotangent: Tensor) -> Iterable[tuple[Tensor, Tensor]]:
        """A cotangent that is paired with a block's model point stands for components in its frame."""
        if not node.name.startswith("block_"):
            yield from calculus.matrix_rule(node, cotangent)
            return
        whole, p, q = self.geometry.blocks[int(node.args[1])], unpack(node.args[2]), unpack(node.args[3])
        block = whole.single
        if node.name == "block_log" and block.flat:
            yield cotangent, Tensor(block.forward(q).body - block.forward(p).body, block.shape)
            return
        if node.name == "block_log" and on_diagonal:
            joined = p.map(self.on_diagonal)
            ends, own = {joined.body: 1, self.exchanged(joined.body): 0}, self._own_point(whole, joined)
            if own and p.body in ends and q.body in ends:
                yield cotangent.map(lambda body: (ends[q.body] - ends[p.body]) * body), own
                return
        if node.name != "block_squared_dist":
            raise calculus.NotDifferentiable(node.name)
        for here, there in ((p, q), (q, p)):
            if depends(here.body, self.problem.unknowns):
                slope = _log(block, here, there).map(lambda body: -2 * cotangent.body * body)
                if own := self._own_point(whole, here):
                    yield slope, own
                    continue
                if self.problem.factors[block.factor].kind == "hyperboloid":  # the distance ignores the time given
                    here = block.backward(block.forward(here))
                yield calculus.adjoint(functools.partial(block.push, here), here.shape, slope), here

    def _by_differences(self, expr: Expr, block: Block) -> Tensor:
        indices = [fresh_index() for _ in block.shape]
        unit = sp.Mul(*map(Delta, AXES, indices))

        def moved(step: Expr) -> Expr:
            point = self._moved(block, as_tangent(block, Tensor(step * unit, block.shape)))
            return tensor.substitute(
                expr, self._variables({b: point if b is block else b.coordinates for b in self.geometry.blocks})
            )

        slope = sum(weight * (moved(k * _STEP) - moved(-k * _STEP)) for k, weight in _DIFFERENCES) / _STEP
        return Tensor(instantiate(slope, dict(zip(indices, AXES, strict=False))), block.shape)

    def _moved(self, block: Block, v: Tensor) -> Tensor:
        """The block's coordinates after a step that is given in the frame."""
        if not block.member or block.flat:
            return _exp(block, block.coordinates, v)
        points, members = self.problem.factors[block.factor].shaped(block.coordinates), members_of(block)
        moved = tensor.rows_by(members.count, lambda i: _exp(block.single, tensor.row_of(points, i), members.one(v, i)))
        return tensor.flattened(moved)

    def _variables(self, points: dict[Block, Tensor]) -> dict[Expr, Tensor]:
        values: dict[Expr, Tensor] = {}
        for number, factor in enumerate(self.problem.factors):
            whole = self.geometry.assemble((block, points[block]) for block in self.geometry.of_factor(number))
            values |= factor.variables_at(whole)
        return values

    @functools.cached_property
    def _from_model(self) -> dict[Expr, Tensor]:
        return self._variables({block: block.backward(block.point) for block in self.geometry.blocks})

    def in_model(self, value: Tensor, simplify: Block | None = None) -> Tensor:
        """A resolved expression as a function of the model's coordinates."""
        if simplify and simplify.unrolled:
            plain = simplify.chart.interval is not None
            entries = (tensor.unroll(entry) for entry in value.entries())
            return tensor.vector(
                _shorter(self._in_model(entry if plain else _shorter(entry, True))) for entry in entries
            )
        result = tensor.tidy(on_entries(value, self._in_model))
        return result.map(_shorter) if simplify else result

    def _in_model(self, expr: Expr) -> Expr:
        expr = tensor.substitute(rewrite(expr, self._model_node) if expr.has(Apply) else expr, self._from_model)
        return rewrite(expr, _split_logarithm) if expr.has(sp.log) and expr.has(sp.exp) else expr

    def _own_point(self, block: Block, x: Tensor) -> Tensor | None:
        """The model's coordinates, if x is the block's point, or one of its several."""
        if not block.member:
            return block.point if x.body == block.coordinates.body else None
        index = self.problem.factors[block.factor].member_index(x)
        return None if index is None else members_of(block).one(block.point, index)

    def model_point(self, block: Block, x: Tensor) -> Tensor:
        return self._own_point(block, x) or block.single.forward(x)

    def _model_node(self, node: Expr) -> Expr:
        call = node.args[0] if isinstance(node, Entry) else node
        if not isinstance(call, Apply) or (call is node) != (call.name == "block_squared_dist"):
            return node
        if call.name == "cholesky":
            matrices = (block for block in self.geometry.blocks if block.single.chart.model == "spd")
            roots = filter(None, (self._own_point(block, unpack(call.args[1])) for block in matrices))
            return next((root.at(*node.args[1:]) for root in roots), node)
        if not call.name.startswith("block_"):
            return node
        block, name = self.geometry.blocks[int(call.args[1])], call.name.removeprefix("block_")
        p, q = self.model_point(block, unpack(call.args[2])), unpack(call.args[3])
        q = q if name == "exp" else self.model_point(block, q)
        if not block.flat:
            result = tensor.apply(f"model_{name}", () if call is node else p.shape, block.number, p, q)
            return result.at(*node.args[1:]) if result.rank else result.body
        shift = Tensor(q.body - p.body, block.single.shape)
        return tensor.dot(shift, shift) if call is node else shift.at(*node.args[1:])


def _log(block: Block, p: Tensor, q: Tensor) -> Tensor:
    return tensor.apply("block_log", block.shape, block.number, p, q)


def _exp(block: Block, p: Tensor, v: Tensor) -> Tensor:
    if block.flat:
        return block.backward(Tensor(block.forward(p).body + v.body, block.shape))
    return block.backward(tensor.apply("block_exp", block.shape, block.number, p, v))


def _split_logarithm(node: Expr) -> Expr:
    """ln(c*exp(t)) is t + ln(c): both exist just when c is positive."""
    if not isinstance(node, sp.log):
        return node
    factors = sp.Mul.make_args(node.args[0])
    exponents = [factor.args[0] for factor in factors if isinstance(factor, sp.exp)]
    rest = sp.Mul(*(factor for factor in factors if not isinstance(factor, sp.exp)))
    return sp.Add(*exponents, sp.log(rest)) if exponents else node


def _shorter(expr: Expr, cancel: bool = False) -> Expr:
    """Multiply out where that lets factors of the chart cancel."""

    def forms() -> Iterator[Expr]:
        yield expr
        if measure(expr)[0] < 400:
            yield sp.Add(*(sp.expand_mul(term, deep=False) for term in sp.Add.make_args(expr)))
        tame = measure(expr)[0] < 120 and all(p.exp.is_Integer and abs(p.exp) < 5 for p in expr.atoms(sp.Pow))
        if (
            cancel
            and tame
            and not expr.has(Apply, Total)
            and (cancelled := attempt(STEP_SECONDS / 2, lambda: sp.cancel(expr))) is not None
        ):
            yield cancelled

    return min(forms(), key=lambda form: measure(form)[0])
