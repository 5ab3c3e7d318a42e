"""That a gradient exists. Differentiating a formula loses its jumps, and can hide its kinks and poles."""

from collections.abc import Iterable

import sympy as sp

from hadvi.compiler.proof.abstraction import Abstraction
from hadvi.compiler.proof.coordinates import MAX_DIMENSION, coordinates_of
from hadvi.compiler.proof.expansion import Expansion
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules.convexity import kinks_in
from hadvi.compiler.proof.rules.regions import on_set
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, DEFINED, require_regular, require_signed
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.faults import has_sign
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Apply, Expr, depends


def calls_in(expr: Expr) -> list[Apply]:
    return [call for call in expr.atoms(Apply) if call.name == "grad"]


def may_be_steep(setting: Setting, expr: Expr) -> bool:
    """Whether its slope may be infinite at a point where it has a value."""
    powers = (p for p in expr.atoms(sp.Pow) if not (p.exp.is_integer or (p.exp - 1).is_nonnegative))
    roots = [*(p for p in powers if not has_sign(p.base, "positive")), *expr.atoms(sp.asin, sp.acos, sp.acosh)]
    return any(depends(root, setting.problem.unknowns) for root in roots)


def require_no_jumps(oracle: Oracle, setting: Setting) -> None:
    """In what is differentiated, anywhere in the set."""
    parts = setting.potentials_with_cases

    def written_out(other: Oracle) -> None:
        expand, cell = on_set(setting)
        plain = (expand(each) for part in parts for each in setting.for_each_player(part))
        require_regular(other, plain, cell, coordinates_of(setting).symbols, CONTINUOUS)

    def for_a_general_entry(other: Oracle) -> None:
        abstraction = Abstraction(setting)
        for player in setting.problem.players:
            if player.entries:
                abstraction.index(player.index, *player.entries)
        plain = [*map(abstraction, parts), *abstraction.inner]
        require_regular(other, plain, abstraction.cell, abstraction.moving, CONTINUOUS)

    if parts:
        oracle.aside(written_out if setting.geometry.dimension <= MAX_DIMENSION else for_a_general_entry)


def require_smooth_outside_the_field(setting: Setting) -> None:
    """Only in the field do the rules follow a gradient to its kinks and poles. Elsewhere it must have none."""
    problem = setting.problem
    parts = [*setting.potentials, *(relation.excess.body for relation in problem.constraints)]
    for call in (call for part in parts for call in calls_in(part)):
        inner = setting.translator.resolve(call.args[2])
        if may_be_steep(setting, inner) or any(depends(kink, problem.unknowns) for kink in kinks_in(inner)):
            raise Stuck("a gradient is taken of something with a kink or a root, where it may have no value")
        setting.exact_gradient(inner)


def require_at(oracle: Oracle, setting: Setting, at: Expansion, frames: Iterable[Tensor]) -> None:
    """No kink in the rows that `at` has evaluated, and no pole in any. A kink in a row that is not used is harmless."""
    if not setting.is_differentiated:
        return
    if not setting.problem.bifunction:
        meet_jumps(setting, at)
    if at.met_kink:
        raise Stuck("a point lies on a kink, where the gradient has no value")
    if any(may_be_steep(setting, part) or part.has(sp.log) for part in setting.potentials):
        for frame in frames:
            list(at.all_entries(frame))
    require_no_poles(oracle, setting, at)


def meet_jumps(setting: Setting, at: Expansion) -> None:
    """Evaluate the tests in what was differentiated. Between constant branches, the gradient has lost them."""
    for part in (each for general in setting.potentials_with_cases for each in setting.for_each_player(general)):
        at(setting.translator.on_diagonal(part) if setting.problem.bifunction else part)


def require_no_poles(oracle: Oracle, setting: Setting, at: Expansion) -> None:
    """A derivative may divide by what is 0 for one value of a parameter, as that of sqrt(x^2 + a^2) does at x = 0."""

    def prove(other: Oracle) -> None:
        for base, exponent in at.powers:
            margin, strict = (exponent, True) if base == 0 else (base, None)
            require_regular(other, [margin], setting.cell, (), DEFINED)
            require_signed(other, margin, setting.cell, strict)

    if at.powers:
        oracle.aside(prove)
