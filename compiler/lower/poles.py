"""Whether a denominator of the field changes its sign between two points. Beyond such a pole lies another problem."""

import functools

import sympy as sp

from hadvi.compiler.analysis.conditions import conditions_of
from hadvi.compiler.ir.builder import emit, outline
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.dsl.faults import Condition, Fault
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr, depends, instantiate, ungrouped


class Poles:
    def __init__(self, model: Model) -> None:
        self.model, self.context = model, model.context
        self._others = {block.symbol: sp.Dummy(real=True) for block in self.context.blocks}

    @property
    def exist(self) -> bool:
        return bool(self._same_signs)

    def lie_between(self, x: Vector, y: Vector) -> Staged:
        def body(x: Vector, y: Vector) -> Staged:
            at_y = self.context.at(y).bindings
            both = self.context.at(x).extended({other: at_y[symbol] for symbol, other in self._others.items()})
            return emit("not", self.model.conditions.hold(both, self._same_signs))

        doc = "Whether a denominator of the field has opposite signs at x and y."
        return outline("has_pole_between", doc, body, x=x, y=y) if self.exist else False

    @functools.cached_property
    def _same_signs(self) -> list[Condition]:
        """Each factor of a denominator counts alone, since 1/x^2 has a pole too."""
        counts = set[Expr]()
        for condition in self.model.conditions.at_a_point:
            factors = sp.Mul.make_args(ungrouped(condition.subject)) if condition.kind == "nonzero" else ()
            for base in (factor.base if factor.is_Pow else factor for factor in factors):
                here = self._in_model(base.args[0] if isinstance(base, sp.Abs) else base)
                if depends(here, self._others) and not (here.is_nonnegative or here.is_nonpositive):
                    counts.add(self._same_sign(condition, here).count)
        return conditions_of(self.model.problem, sp.Add(*counts))

    def _same_sign(self, condition: Condition, here: Expr) -> Condition:
        guards = [self._in_model(guard) for guard in condition.guards]
        at_both = dict.fromkeys([*guards, *(instantiate(guard, self._others) for guard in guards)])
        fault = Fault("nonnegative", condition.fault.args[1], sp.sign(here) * instantiate(here, self._others))
        return Condition(fault, condition.loops, tuple(at_both))

    def _in_model(self, expr: Expr) -> Expr:
        return self.model.translator.in_model(Tensor(expr)).body
