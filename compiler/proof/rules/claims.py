"""Which rule decides which claim."""

from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules import equilibria, fields, gradients, manifold, sets, solutions, values, witnesses
from hadvi.compiler.proof.rules.regularity import DEFINED, require_regular
from hadvi.compiler.proof.rules.tangency import require_tangent
from hadvi.compiler.proof.rules.witnesses import Point
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.problem import Problem
from hadvi.dsl.terms import Expr


def constant_of(oracle: Oracle, setting: Setting, constant: Expr | None) -> Expr:
    value = sp.S.Zero if constant is None else setting.constants(setting.translator.resolve(constant))
    if value.has(sp.oo, -sp.oo):
        raise Stuck("the constant is infinite")
    require_regular(oracle, [value], setting.cell, (), DEFINED)
    return value


def require_readable(problem: Problem) -> None:
    """The rules take a factor for one point, and a family of players for the entries of a vector."""
    for factor in (factor for factor in problem.factors if factor.member):
        raise Stuck(
            "the verifier cannot yet read several points under one name, such as {}", factor.variables[0].symbol
        )
    if any(player.axis is not None for player in problem.players):
        raise Stuck("the verifier cannot yet read players who each control a part of a matrix")


def prove(oracle: Oracle, setting: Setting, name: str, given: Expr | None) -> None:
    """That the property holds, for every value of the setting's ranged parameters."""
    factors = setting.problem.factors
    if name == "hadamard" and any(f.member for f in factors) and all(f.kind != "chart" for f in factors):
        oracle.say("Each point lies in a ready manifold, and a product of Hadamard manifolds is one.")
        return
    require_readable(setting.problem)
    constant, problem = constant_of(oracle, setting, given), setting.problem
    values.of_constants(oracle, setting, name)
    values.of_chart(oracle, setting)
    if name == "hadamard":
        values.require_a_point(oracle, setting)
    else:
        values.of_geodesics(setting)
        gradients.require_smooth_outside_the_field(setting)
        manifold.differentiable_metric(oracle, setting)
        (values.of_constraints if name == "convex set" else values.of_goal)(oracle, setting)
    plain = {"hadamard": manifold.hadamard, "convex set": sets.convex_set, "solution": solutions.solution}
    if name in plain:
        plain[name](oracle, setting)
    elif name == "convex objective" and not problem.objective:
        (equilibria.convex_costs if problem.players else equilibria.convex_in_second_point)(oracle, setting)
    elif problem.bifunction and name == "lipschitz":
        equilibria.lipschitz(oracle, setting, constant)
    else:
        rule = (
            fields.lipschitz if name == "lipschitz" else fields.pseudomonotone if "pseudo" in name else fields.monotone
        )
        if not problem.bifunction:
            gradients.require_no_jumps(oracle, setting)
            require_tangent(setting, [part.value for part in problem.field])
            rule(oracle, fields.field_of(setting), constant)
            return
        oracle.either(
            monotone=lambda: equilibria.monotone(oracle, setting, constant),
            concave=lambda: rule(oracle, equilibria.below_its_tangent(oracle, setting), constant),
        )


def disprove(
    oracle: Oracle, setting: Setting, name: str, given: Expr | None, points: Sequence[Point], direction: Sequence[Expr]
) -> None:
    """That the property fails, for every value of the setting's ranged parameters."""
    require_readable(setting.problem)
    constant = constant_of(oracle, setting, given)
    values.of_constants(oracle, setting, name)
    (values.of_domain if name == "hadamard" else values.of_chart)(oracle, setting)
    if name == "hadamard":
        manifold.not_hadamard(oracle, setting)
        return
    values.of_geodesics(setting)
    gradients.require_smooth_outside_the_field(setting)
    if name == "solution":
        (witnesses.better_point if points else witnesses.outside_the_set)(oracle, setting, *points)
    elif direction and name in ("monotone", "strongly monotone", "lipschitz", "convex objective"):
        if not (setting.problem.field or setting.problem.objective):
            raise Stuck("")
        witnesses.bad_direction(oracle, setting, name, constant, points[0], sp.Matrix(direction))
    elif len(points) == points_needed(setting, name):
        witnesses.confirm(oracle, setting, name, constant, points)
    else:
        raise Stuck("the counterexample has the wrong number of points")


def points_needed(setting: Setting, name: str) -> int:
    return 3 if setting.problem.bifunction and name in ("lipschitz", "convex objective") else 2
