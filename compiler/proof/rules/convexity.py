"""Geodesic convexity from the form of an expression. Each rule holds on every Hadamard manifold, or names its own.

The region is the manifold within the bounds of its separable coordinates, which is convex.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.proof.abstraction import Abstraction
from hadvi.compiler.proof.coordinates import coordinates_of
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import shortened
from hadvi.compiler.proof.rules.manifold import diagonal_metric
from hadvi.compiler.proof.rules.regions import box_of
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, DEFINED, SMOOTH, require_regular
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.symbolic import calculus
from hadvi.compiler.symbolic.calculus import partial_derivative
from hadvi.dsl import tensor
from hadvi.dsl.forms import degree_in
from hadvi.dsl.tensor import AXES, Tensor, unpack
from hadvi.dsl.terms import Apply, Entry, Expr, Extremum, Select, Total, Where, depends, instantiate, rewrite, total

Moduli = Mapping[Block, Expr]  # of strong convexity, on each block


@dataclass(frozen=True)
class Convexity:
    """`loops` has the index, first and last of each sum around the expression.

    With `by_parts`, a kink is always met by its own rule. The chain rule then gives a subgradient, whichever side
    it takes at each kink.
    """

    oracle: Oracle
    setting: Setting
    loops: tuple[tuple[Expr, Expr, Expr], ...] = ()
    by_parts: bool = False

    def convex(self, expr: Expr) -> Moduli:
        return self._by("convex", expr, self._convex_form, lambda: self._by_hessian(expr))

    def concave(self, expr: Expr) -> None:
        self.convex(-expr)

    def affine(self, expr: Expr) -> None:
        self.convex(expr)
        self.convex(-expr)

    def log_convex(self, expr: Expr) -> Moduli:
        """Positive, with a convex logarithm. Sums and products keep that."""
        return self._by(
            "log-convex", expr, self._log_convex_form, lambda: self._by_hessian(sp.log(expr, evaluate=False))
        )

    def _by(self, name: str, expr: Expr, form: Callable[[Expr], Moduli], hessian: Callable[[], Moduli]) -> Moduli:
        if not self._moves(expr):
            self.at_least_zero(
                expr if name == "log-convex" else sp.S.Zero * expr, strict=name == "log-convex", also=expr
            )
            return {}
        ways = {"form": lambda: form(expr), "hessian": hessian}
        return self.oracle.lemma(
            (self.setting, name, expr, self.loops, self.by_parts), lambda: self.oracle.either(**ways)
        )

    def _moves(self, expr: Expr) -> bool:
        return depends(expr, self.setting.problem.unknowns)

    def _abstraction(self) -> Abstraction:
        abstraction = Abstraction(self.setting)
        for loop in self.loops:
            abstraction.index(*loop)
        return abstraction

    def at_least_zero(self, expr: Expr, strict: bool = False, also: Expr = sp.S.Zero) -> None:
        """`also` must have a value."""
        abstraction = self._abstraction()
        plain, other = abstraction(expr), abstraction(also)
        require_regular(self.oracle, [plain, other, *abstraction.inner], abstraction.cell, (), DEFINED)
        self.oracle.positive(plain, abstraction.cell, strict)

    def _inside(self, node: Total) -> tuple["Convexity", Expr, Expr]:
        body, index = node.opened()
        return dataclasses.replace(self, loops=(*self.loops, (index, *node.args[2:]))), body, index

    def _convex_form(self, expr: Expr) -> Moduli:
        if expr.is_Add:
            parts = [self.convex(term) for term in expr.args]
            return {block: sp.Add(*(part.get(block, 0) for part in parts)) for block in self.setting.geometry.blocks}
        weight = sp.Mul(*(factor for factor in sp.Mul.make_args(expr) if not self._moves(factor)))
        core = sp.Mul(*(factor for factor in sp.Mul.make_args(expr) if self._moves(factor)))

        def scaled(sign: int) -> Moduli:
            self.at_least_zero(sign * weight)
            return {block: sign * weight * modulus for block, modulus in self._signed(sign, core).items()}

        def any_sign() -> Moduli:
            self.at_least_zero(sp.S.Zero, also=weight)
            self.affine(core)
            return {}

        if weight.is_Rational:
            return scaled(1 if weight > 0 else -1)
        return self.oracle.either(up=lambda: scaled(1), down=lambda: scaled(-1), affine=any_sign)

    def _signed(self, sign: int, core: Expr) -> Moduli:
        """That sign*core is convex."""
        if core.is_Add:
            return self.convex(sp.Add(*(sign * term for term in core.args)))
        if sign > 0 and self._matrix_block(core) and self.oracle.attempt(lambda: self._positive_linear(core)):
            return {}
        if isinstance(core, Total):
            inner, body, index = self._inside(core)
            return {block: total(m, index, *core.args[2:]) for block, m in inner.convex(sign * body).items()}
        if isinstance(core, Where | Select) and not self._moves(core.args[0]):
            for branch in core.args[1:]:
                self.convex(sign * branch)
        elif isinstance(core, Extremum) and core.sign == sign:
            for side in core.args:
                self.convex(sign * side)
        elif isinstance(core, Apply) and core.name == ("max" if sign > 0 else "min"):
            array = unpack(core.args[1])
            indices = [sp.Dummy(integer=True) for _ in array.shape]
            loops = tuple((index, sp.S.One, length) for index, length in zip(indices, array.shape, strict=True))
            dataclasses.replace(self, loops=self.loops + loops).convex(sign * array.at(*indices))
        elif isinstance(core, Apply) and core.name == "logdet":
            self._logdet(sign, unpack(core.args[1]))
        elif isinstance(core, sp.log) and sign < 0:
            self.at_least_zero(core.args[0], strict=True)
            self.concave(core.args[0])
        elif core.is_Pow and not self._moves(core.exp):
            self._power(sign, *core.args)
        elif sign < 0:
            raise Stuck("no rule shows that {} is concave", core)
        else:
            return self._convex_atom(core)
        return {}

    def _convex_atom(self, core: Expr) -> Moduli:
        if isinstance(core, sp.Abs | sp.cosh):
            self.affine(core.args[0])
        elif isinstance(core, sp.log):
            self.log_convex(core.args[0])
        elif isinstance(core, Apply) and core.name == "block_squared_dist":
            return self._squared_dist(core)
        elif block := self._time_of(core):
            self.oracle.say(
                "The time coordinate {} has the Hessian {} times the metric, and is at least 1.", core, core
            )
            return {block: sp.S.One}
        else:
            self.log_convex(core)
        return {}

    def _time_of(self, core: Expr) -> Block | None:
        for block in self.setting.geometry.blocks:
            factor = self.setting.problem.factors[block.factor]
            if factor.kind == "hyperboloid" and core == factor.point.at(factor.point.shape[0]):
                return block
        return None

    def _squared_dist(self, node: Apply) -> Moduli:
        block, blocks = self.setting.geometry.blocks[int(node.args[1])], self.setting.geometry.blocks
        moving = [point.body for point in map(unpack, node.args[2:]) if self._moves(point.body)]
        alike = [b for b in blocks if b is block or self._same_ready_manifold(b, block)]
        owners = [next((b for b in alike if b.coordinates.body == body), None) for body in moving]
        if None in owners:
            raise Stuck("a distance is convex in its two points, but these are other functions of the point")
        for point in map(unpack, node.args[2:]):
            if not self._moves(point.body) and self.setting.translator.exchanged(point.body) != block.coordinates.body:
                self._require_on_manifold(block, point)
        self.oracle.say(
            "On a Hadamard manifold a distance is convex, and its square from a fixed point is 2-strongly convex."
        )
        return {owners[0]: sp.Integer(2)} if len(owners) == 1 and owners[0] else {}

    def _same_ready_manifold(self, a: Block, b: Block) -> bool:
        kinds = {self.setting.problem.factors[block.factor].kind for block in (a, b)}
        return len(kinds) == 1 and "chart" not in kinds and a.shape == b.shape

    def _require_on_manifold(self, block: Block, point: Tensor) -> None:
        """A hyperboloid's point is read from its space coordinates alone, so any will do."""
        factor = self.setting.problem.factors[block.factor]
        if factor.kind == "spd":
            self._for_each_index(lambda at: self._require_definite(point.map(at), strict=True))
        elif factor.kind != "hyperboloid":
            whole = self.setting.geometry.assemble(
                (b, point if b is block else b.chart.base) for b in self.setting.geometry.of_factor(block.factor)
            )
            for value in factor.margins_at(whole):
                self._for_each_index(lambda at, value=value: self._require_positive_entries(value.map(at)))  # type: ignore[misc]

    def _for_each_index(
        self, check: Callable[[Callable[[Expr], Expr]], None], chosen: Mapping[Expr, int] | None = None
    ) -> None:
        chosen = chosen or {}
        if len(chosen) == len(self.loops):
            check(lambda expr: instantiate(expr, chosen))
            return
        index, *ends = self.loops[len(chosen)]
        first, last = (int(self.setting.constants(instantiate(end, chosen))) for end in ends)
        for value in range(first, last + 1):
            self._for_each_index(check, {**chosen, index: value})

    def _require_positive_entries(self, value: Tensor) -> None:
        for entry in self.setting.constants.all_entries(value):
            require_regular(self.oracle, [entry], self.setting.cell, (), DEFINED)
            self.oracle.positive(entry, self.setting.cell, strict=True)

    def _require_definite(self, value: Tensor, strict: bool) -> None:
        matrix = self.setting.constants.matrix(value)
        require_regular(self.oracle, matrix, self.setting.cell, (), DEFINED)
        self.oracle.positive(sp.ImmutableMatrix((matrix + matrix.T) / 2), self.setting.cell, strict)

    def _power(self, sign: int, base: Expr, exponent: Expr) -> None:
        def rising() -> None:
            self.at_least_zero(exponent - 1)
            self.at_least_zero(base)
            self.convex(base)

        def even() -> None:
            if not (exponent.is_even and exponent.is_positive):
                raise Stuck("no rule shows that {} is convex", base**exponent)
            self.affine(base)

        def falling() -> None:
            self.at_least_zero(-exponent)
            self.at_least_zero(base, strict=True)
            self.concave(base)

        def norm() -> None:
            self.at_least_zero(2 * exponent - 1)
            self._sum_of_squares(base)

        if sign > 0:
            self.oracle.either(
                even=even,
                norm=norm,
                rising=rising,
                falling=falling,
                log=lambda: self.log_convex(base**exponent) and None,
            )
            return
        self.at_least_zero(exponent * (1 - exponent), strict=True)
        self.at_least_zero(base)
        self.concave(base)

    def _sum_of_squares(self, expr: Expr) -> None:
        """Of functions whose magnitudes are convex, so that the root of the sum is convex."""
        for term in sp.Add.make_args(expr):
            self.at_least_zero(sp.Mul(*(factor for factor in sp.Mul.make_args(term) if not self._moves(factor))))
            core = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if self._moves(factor)))
            if isinstance(core, Total):
                inner, body, _ = self._inside(core)
                inner._sum_of_squares(body)
            elif isinstance(core, Apply) and core.name == "block_squared_dist":
                self._squared_dist(core)
            elif core.is_Pow and core.exp == 2:
                self.affine(core.base)
            elif core != 1:
                raise Stuck("{} is not a sum of squares", expr)

    def _log_convex_form(self, expr: Expr) -> Moduli:
        if self._matrix_block(expr) and self.oracle.attempt(lambda: self._positive_linear(expr)):
            return {}
        if expr.is_Add or expr.is_Mul:
            for part in expr.args:
                self.log_convex(part)
        elif isinstance(expr, Total):
            inner, body, _ = self._inside(expr)
            self.at_least_zero(expr.args[3] - expr.args[2])
            inner.log_convex(body)
        elif isinstance(expr, sp.exp):
            self.convex(expr.args[0])
        elif isinstance(expr, Apply) and expr.name == "det":
            self._logdet(1, unpack(expr.args[1]))
        elif expr.is_Pow and not self._moves(expr.exp):
            self.at_least_zero(expr.exp)
            self.log_convex(expr.base)
        elif not self._time_of(expr):
            raise Stuck("no rule shows that {} is convex", expr)
        return {}

    def _matrix_block(self, expr: Expr) -> Block | None:
        used = [
            b
            for b in self.setting.geometry.blocks
            if depends(expr, [v.symbol for v in self.setting.problem.factors[b.factor].variables])
        ]
        return used[0] if len(used) == 1 and used[0].chart.model == "spd" else None

    def _positive_linear(self, expr: Expr) -> None:
        """trace(A X) and trace(A inv(X)) are sums of exponentials along a geodesic, if A is semidefinite."""
        block, stand_in = self._matrix_block(expr), sp.Dummy(real=True)
        assert block
        x = block.coordinates
        inverse = tensor.apply("inv", x.shape, x).body.args[0]
        linear = rewrite(
            expr,
            lambda node: (
                Entry(stand_in, *node.args[1:]) if isinstance(node, Entry) and node.args[0] == inverse else node
            ),
        )
        linear = linear if depends(linear, [stand_in]) else instantiate(expr, {x.body.args[0]: stand_in})
        if self._moves(linear) or linear.has(Apply, Where, sp.Abs, Extremum) or degree_in(linear, [stand_in]) > 1:
            raise Stuck("{} is not linear in the matrix", expr)
        slope = calculus.gradient(linear, {stand_in: x.shape})[stand_in]
        offset = tensor.substitute(linear, {stand_in: Tensor(sp.S.Zero, x.shape)})
        self.at_least_zero(offset)
        self._for_each_index(lambda at: self._require_definite(slope.map(at), strict=False))
        size = offset + tensor.summed(x.shape[0], lambda j: slope.at(j, j))
        self._for_each_index(lambda at: self._require_positive_entries(Tensor(at(size))))
        self.oracle.say(
            "{} is a positive linear function of the matrix or its inverse, so its logarithm is convex.", expr
        )

    def _logdet(self, sign: int, matrix: Tensor) -> None:
        if self.shift_of(matrix).body != 0 and sign < 0:
            raise Stuck("no rule covers this determinant")
        self.oracle.say("logdet(X) is linear along geodesics, and logdet(X + B) is convex for a semidefinite B.")

    def shift_of(self, matrix: Tensor) -> Tensor:
        """The semidefinite constant B, if the matrix is c*X + B for a point X of spd and a positive c."""
        block = self._matrix_block(matrix.body)
        scale = sp.expand_mul(matrix.body).coeff(block.coordinates.body) if block else sp.S.Zero
        rest = matrix.map(lambda body: sp.expand_mul(body - scale * block.coordinates.body)) if block else matrix
        whole = block and self.setting.length(matrix) == self.setting.length(block.coordinates)
        if not whole or self._moves(rest.body) or not scale.is_Rational or scale <= 0:
            raise Stuck("no rule covers this determinant")

        def semidefinite(at: Callable[[Expr], Expr]) -> None:
            if not self.setting.constants.matrix(rest.map(at)).is_symmetric():
                raise Stuck("no rule covers the determinant of a matrix that is not symmetric")
            self._require_definite(rest.map(at), strict=False)

        self._for_each_index(semidefinite)
        return rest

    def _by_hessian(self, expr: Expr) -> Moduli:
        if self.by_parts and any(map(self._moves, kinks_in(expr))):
            raise Stuck("the slopes of {} at its kinks need not add up to a subgradient", expr)
        self.oracle.either(entry=lambda: self._along_a_coordinate(expr), whole=lambda: self._written_out(expr))
        return {}

    def _along_a_coordinate(self, expr: Expr) -> None:
        abstraction = self._abstraction()
        plain = abstraction(expr)
        moving = [symbol for symbol, meaning in abstraction.meanings.items() if self._moves(meaning)]
        entry = abstraction.meanings[moving[0]] if len(moving) == 1 else sp.S.Zero
        for block in (block for block in self.setting.geometry.blocks if block.chart.interval):
            whole = (
                block.positions is None and isinstance(entry, Entry) and entry.args[0] == block.coordinates.body.args[0]
            )
            if whole or (block.positions and entry == block.coordinates.at(1)):
                metric = abstraction(
                    instantiate(diagonal_metric(self.setting, block), {AXES[0]: entry.args[1]} if whole else {})
                )
                if any(self._moves(meaning) for s, meaning in abstraction.meanings.items() if s != moving[0]):
                    raise Stuck("the metric is not written in this coordinate alone")  # a sum would hide its slope
                slope = partial_derivative(plain, moving[0])
                bend = shortened(
                    partial_derivative(slope, moving[0]) - partial_derivative(metric, moving[0]) * slope / (2 * metric)
                )
                require_regular(self.oracle, [plain], abstraction.cell, moving, CONTINUOUS)
                require_regular(self.oracle, [slope, metric], abstraction.cell, moving, SMOOTH)
                self.oracle.positive(bend, abstraction.cell)
                if bend != 0:
                    self.oracle.say("{} is convex, as its Hessian {} is at least 0.", plain, bend)
                return
        raise Stuck("no rule shows that {} is convex", expr)

    def _written_out(self, expr: Expr) -> None:
        if any(depends(expr, [index]) for index, _, _ in self.loops):
            raise Stuck("no rule shows that {} is convex", expr)
        local = coordinates_of(self.setting)
        plain, cell = local.expand(expr), box_of(local)
        slope = local.gradient(plain)
        require_regular(self.oracle, [plain, *slope], cell, local.symbols, SMOOTH)
        hessian = local.in_frame(local.covariant(slope))
        how = self.oracle.positive(hessian, cell)
        if not hessian.is_zero_matrix:
            self.oracle.say(f"{{}} is convex, as its Hessian {{}} is semidefinite ({how}).", plain, hessian)


def has_kink(expr: Expr) -> bool:
    return bool(expr.has(sp.Abs, Extremum, Apply) or any(power.exp == sp.S.Half for power in expr.atoms(sp.Pow)))


def kinks_in(expr: Expr) -> list[Expr]:
    """What decides each choice in it."""
    extremes = (call for call in expr.atoms(Apply) if call.name in ("max", "min"))
    return [*expr.atoms(sp.Abs, Extremum), *extremes, *(choice.args[0] for choice in expr.atoms(Where))]
