"""A problem as the verifier sees it: the declared sizes, and each parameter as its value or as its range."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping

import sympy as sp

from hadvi.compiler.analysis.pieces import FeasibleSet
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.expansion import Assigned, Expansion, Sparse, sign_of
from hadvi.compiler.proof.failures import Stuck
from hadvi.dsl.problem import Parameter
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Apply, Expr, Where, depends, instantiate, symbols_in

MAX_RANGED_ENTRIES = 200


class Setting:
    """`pinned` gives some of the ranged parameters, by the names of their entries, one value each."""

    def __init__(self, translator: Translator, feasible: FeasibleSet, pinned: Mapping[str, Expr] | None = None) -> None:
        self.pinned = dict(pinned or {})
        self.translator, self.feasible = translator, feasible
        self.geometry, self.problem = translator.geometry, translator.problem
        self.ranged = [parameter for parameter in self.problem.parameters if parameter.bounds]
        box, symbols = dict[Expr, Side](), dict[Expr, Assigned]()
        for parameter in self.ranged:
            side, shape = Side(*parameter.bounds or ()), [self.problem.current(n) for n in parameter.shape]
            symbol = functools.partial(self._entry, parameter.symbol.name, side)
            symbols[parameter.symbol] = symbol if shape else symbol()
            places = itertools.product(*(range(1, n + 1) for n in shape))
            box |= {symbol(*place): side for place in itertools.islice(places, MAX_RANGED_ENTRIES)}
        self.cell = Cell({symbol: side for symbol, side in box.items() if symbol.is_Symbol})
        self.constants = self._constants_at(symbols)

    def at(self, pinned: Mapping[str, Expr]) -> "Setting":
        return Setting(self.translator, self.feasible, pinned) if pinned else self

    def entry_names(self, names: Iterable[str]) -> set[str]:
        """Those that name a ranged parameter, or an entry of one."""
        ranged = {parameter.symbol.name for parameter in self.ranged}
        return {name for name in names if re.sub(r"\[[0-9, ]+\]\Z", "", name) in ranged}

    def _entry(self, name: str, side: Side, *place: int) -> Expr:
        name = f"{name}[{', '.join(map(str, place))}]" if place else name
        if name not in self.pinned:
            return sp.Symbol(name, **{"positive" if side.low.is_positive else "real": True})
        value = self.pinned[name]
        if not all(gap is sp.oo or sign_of(gap) in (0, 1) for gap in (value - side.low, side.high - value)):
            raise Stuck(f"'{name}' is outside its range")
        return value

    def _constants_at(self, ranged: Mapping[Expr, Assigned]) -> Expansion:
        """The sizes and parameters, given those that have a range."""
        values: dict[Expr, Assigned] = {size.symbol: sp.Integer(size.value) for size in self.problem.sizes}
        expansion = Expansion(self.geometry, values)
        for parameter in self.problem.parameters:
            values[parameter.symbol] = (
                ranged[parameter.symbol] if parameter.bounds else self._default(parameter, expansion)
            )
        return expansion

    def _default(self, parameter: Parameter, expansion: Expansion) -> Expr | Callable[..., Expr]:
        default = parameter.default
        if not isinstance(default, Tensor):
            return lambda *place: parameter.exact_entry(*(i - 1 for i in place))
        value = self.translator.resolved(default)
        if value.rank == 1 and not symbols_in(value.body):
            return Sparse(value.body)
        return functools.partial(expansion.at, value) if value.rank else expansion(value.body)

    @functools.cached_property
    def frames(self) -> dict[Block, Tensor]:
        frames = self.translator.frames
        self.require_exact()
        return frames

    @property
    def is_differentiated(self) -> bool:
        """Whether the field comes from derivatives, whose values at a kink mean nothing."""
        calls = (call for part in self.problem.field for call in part.value.body.atoms(Apply))
        return not self.problem.field or any(call.name == "grad" for call in calls)

    @functools.cached_property
    def potentials(self) -> list[Expr]:
        """What is differentiated for the field. The cost of a family of players has its index free."""
        problem = self.problem
        calls = (call for part in problem.field for call in part.value.body.atoms(Apply))
        parts = [part.value.body for part in (problem.objective, problem.bifunction) if part]
        parts += [player.cost for player in problem.players]
        return parts + [call.args[2] for call in calls if call.name == "grad"]

    @functools.cached_property
    def potentials_with_cases(self) -> list[Expr]:
        """Those that may jump, resolved."""
        moving = self.problem.unknowns | self.problem.twins
        with_cases = (part for part in self.potentials if any(depends(c.args[0], moving) for c in part.atoms(Where)))
        return list(map(self.translator.resolve, with_cases))

    def for_each_player(self, expr: Expr) -> Iterator[Expr]:
        """With each value of the index of a family, if it has one."""
        family = next((p for p in self.problem.players if p.entries and depends(expr, [p.index])), None)
        if family is None or not family.entries:
            return iter([expr])
        first, last = (int(self.constants(sp.S(end))) for end in family.entries)
        return (instantiate(expr, {family.index: entry}) for entry in range(first, last + 1))

    def exact_gradient(self, expr: Expr) -> dict[Block, Tensor]:
        apart = Translator(self.geometry)
        gradient = apart.frame_gradient(expr)
        self.require_exact(apart)
        return gradient

    def require_exact(self, translator: Translator | None = None) -> None:
        if (translator or self.translator).warnings:
            raise Stuck("a gradient is taken by finite differences, which prove nothing")

    def length(self, value: Tensor) -> int:
        return self.problem.current(sp.Mul(*value.shape))
