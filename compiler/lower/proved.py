"""Proved facts in a solver: whether they cover the parameters at hand, and the error bound that they give."""

import functools
import math

import sympy as sp

from hadvi.compiler.analysis.facts import Facts
from hadvi.compiler.ir.arrays import norm
from hadvi.compiler.ir.builder import current, emit, labelled, outline
from hadvi.compiler.ir.nodes import Staged
from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.lower.model import Model
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr, Larger
from hadvi.runtime.arrays import EPSILON


class Proved:
    def __init__(self, model: Model, facts: Facts) -> None:
        self.model, self.facts, context = model, facts, model.context
        with context.program.setup.active():
            tests = (test for symbol, test in context.checks.unchanged.items() if symbol in facts.assumed)
            self.covered = labelled("proofs_apply", functools.reduce(functools.partial(emit, "and"), tests, True))
            self.modulus = 0.0
            if facts.modulus is not None:
                self.modulus = labelled("modulus", emit("where", self.covered, self._number(facts.modulus), 0.0))
            if model.problem.stopping.rule == "bound" and (span := model.problem.stopping.span):
                message = "the proof behind 'stop bound' gives no positive modulus for these sizes and parameters"
                context.checks.require(
                    emit("lt", 0.0, self.modulus),
                    span,
                    message,
                    "compile again with --set, or give the parameter a range",
                )

    def _number(self, value: Expr) -> Staged:
        return self.model.context.constants.scalar(self.model.constant(Tensor(value)).body)

    @property
    def step(self) -> Expr:
        """Below 1/L, as the theorems ask."""
        return sp.Rational(7, 10) / Larger(
            self.model.constant(Tensor(self.facts.lipschitz)).body, sp.Rational(1, 10**12)
        )

    def error_bound(self, x: Vector) -> Staged:
        doc = "A bound on the distance from x to the solution (Tan, Chen, Li and Ou, Theorems 3.7 and 3.8)."
        return outline("error_bound", doc, self._error_bound, x=x)

    @staged
    def _error_bound(self, x: Vector) -> Staged:
        """Any step gives a bound, and a short one a tight bound. It allows for rounding, and for a kink at y."""
        if not self.modulus > 0:
            return math.inf
        model, space, known = self.model, self.model.context.space, self.facts.lipschitz
        step = (
            1e-3 / self.modulus
            if known is None or self.model.problem.bifunction
            else 0.5 / max(self._number(known), self.modulus)
        )
        Fx = model.field_function(x)
        y = model.set.implicit_step(x, step * Fx)
        carried = space.transport(x, y, Fx)
        misplacement = self._misplacement(space.exp(y, space.log(y, x) - step * carried), y)
        gap = space.dist(x, y) + misplacement + 4.0 * (EPSILON + space.grain(x))
        change = norm(carried - model.field_function(y)) + 4.0 * EPSILON * (1.0 + norm(Fx))
        return gap + model.kinks.blur(y) + (gap / step + change) / self.modulus

    def _misplacement(self, z: Vector, y: Vector) -> Staged:
        """How far y may be from the true projection of z. Infinite if the set is lost in its constraints' rounding."""
        return current().attempted(lambda: self.model.set.uncertainty(z, y), math.inf)[1]
