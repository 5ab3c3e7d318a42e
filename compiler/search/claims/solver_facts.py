"""Proves what a solver can use: a modulus for its error bound, and a Lipschitz constant for its step."""

from hadvi.compiler.analysis.facts import Facts
from hadvi.compiler.analysis.pieces import FeasibleSet
from hadvi.compiler.proof.certificates import claim_text
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.search.claims.decide import Decider
from hadvi.compiler.search.claims.survey import best_constant, claim_of, estimate
from hadvi.compiler.symbolic.budget import times_reached
from hadvi.dsl.problem import Claim
from hadvi.dsl.source import Note, error
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Apply, Entry, Expr, Total, symbols_in

_SECONDS = 20.0  # the short round gets 3 s of it, several times what the examples need


def usable_facts(setting: Setting, needs_step: bool, stays_inside: bool) -> Facts:
    """A fact that is only welcome gets one short round of search; one that is needed gets all."""
    with working_precision():
        return _usable_facts(setting, needs_step, stays_inside)


def _usable_facts(setting: Setting, needs_step: bool, stays_inside: bool) -> Facts:
    problem, decider, limits_before = setting.problem, Decider(setting), times_reached()
    needs_bound = problem.stopping.rule == "bound"
    modulus = _proved(decider, ("strongly monotone", "strongly pseudomonotone"), needs_bound)
    others = ["hadamard", "convex set", *(["convex objective"] if problem.bifunction else [])]
    missing = next(
        (name for name in others if modulus and not _holds(decider, claim_of(decider, name), needs_bound)), None
    )
    if needs_bound and (missing or not modulus):
        wanted = f"'{missing}'" if missing else "a field that is 'strongly monotone M' or 'strongly pseudomonotone M'"
        remedy = "see what 'hadvi verify' says of that claim, or use 'stop residual'"
        raise error(problem.stopping.span, f"'stop bound' needs {wanted}, and that was not proved", remedy)
    modulus = None if missing else modulus
    lipschitz = _proved(decider, ("lipschitz",), needs_step) if modulus or needs_step else None
    claims = [claim for claim in (modulus, lipschitz) if claim]
    warnings = []
    if not modulus and times_reached() > limits_before:
        warnings.append(Note("a proof reached its limit of processor time, so results have no error bound"))
    if lipschitz and needs_step and not stays_inside and problem.constraints:
        whole = Decider(Setting(setting.translator, FeasibleSet({}, (), ())))
        if not _holds(whole, lipschitz, needed=False):
            text = "the step comes from a Lipschitz constant that is proved only in the set, which this method leaves"
            warnings.append(Note(text, problem.method.span))
    mu, constant = (claim and claim.constant for claim in (modulus, lipschitz))
    return Facts(mu, constant, _assumed(setting, claims), tuple(map(claim_text, claims)), tuple(warnings))


def _holds(decider: Decider, claim: Claim, needed: bool) -> bool:
    return decider.decide(claim, _SECONDS, refute=False, rounds=3 if needed else 1).verdict == "proved"


def _proved(decider: Decider, names: tuple[str, ...], needed: bool) -> Claim | None:
    """The first such claim of the file that is proved. If one is needed and the file has none, the best found."""
    stated = [claim for claim in decider.setting.problem.claims if claim.name in names and not claim.negated]
    usable = [c for c in stated if c.name == "lipschitz" or (c.constant is not None and not c.constant.is_nonpositive)]
    if stated or not needed:
        return next((claim for claim in usable if _holds(decider, claim, needed)), None)
    found = best_constant(decider, names[0], estimate(decider, names[0], _SECONDS / 3), _SECONDS, prove=True)
    return found and claim_of(decider, names[0], found[0])


def _assumed(setting: Setting, claims: list[Claim]) -> frozenset[Expr]:
    """The sizes, and the parameters without a range, that the proofs may have used."""
    problem = setting.problem
    values = [*(part.value for part in problem.field), *(c.excess for c in problem.constraints)]
    values += [part.value for part in (problem.objective, problem.bifunction) if part]
    values += [Tensor(player.cost) for player in problem.players] + [Tensor(claim.constant) for claim in claims]
    for factor in problem.factors:
        values += [*factor.margins, *([factor.metric.value] if factor.metric else [])]
    used = set().union(*(symbols_in(value.body) for value in values))
    for parameter in reversed(problem.parameters):
        if parameter.symbol in used and isinstance(parameter.default, Tensor):
            used |= symbols_in(parameter.default.body)
    sizes = {size.symbol for size in problem.sizes if not size.fixed_by}
    free_of_size = (
        used.isdisjoint(sizes) and all("pseudo" not in claim.name for claim in claims) and _is_entrywise(setting)
    )
    return frozenset(
        {p.symbol for p in problem.parameters if p.symbol in used and not p.bounds} | (set() if free_of_size else sizes)
    )


def _is_entrywise(setting: Setting) -> bool:
    """Whether the problem is copies of one problem on a line, which then decides the claims for any number of them."""
    (block, *others), bounds = setting.geometry.blocks, setting.feasible.bounds.values()
    if others or block.chart.interval is None or setting.feasible.pieces or setting.problem.bifunction:
        return False
    own = block.coordinates.body
    bodies = [
        setting.frames[block].body,
        block.forward(block.coordinates).body,
        *(e.body for b in bounds for e in (b.low, b.high)),
    ]
    rests = [body.xreplace({own: block.symbol}) for body in bodies]
    return not any(rest.has(Entry, Total, Apply, *AXES) for rest in rests)
