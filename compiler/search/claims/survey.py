"""For a file without claims: the strongest that can be proved, and how sharp it is."""

import contextlib
import math

from hadvi.compiler.methods.catalogue import NAMES, method_named
from hadvi.compiler.proof.certificates import Outcome
from hadvi.compiler.proof.failures import FAILURES
from hadvi.compiler.search.claims.candidates import near_numbers
from hadvi.compiler.search.claims.decide import Decider
from hadvi.compiler.symbolic.budget import OutOfTime, within
from hadvi.dsl.problem import Claim
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr


def claim_of(decider: Decider, name: str, constant: Expr | None = None) -> Claim:
    decimal = constant is not None and 10**30 % constant.q == 0
    text = "" if constant is None else f"{float(constant):.15g}" if decimal else str(constant)
    return Claim(name, False, constant, text, decider.setting.problem.source.span())


def estimate(decider: Decider, name: str, seconds: float) -> float:
    """The best constant that the trials allow."""
    worst = -math.inf
    with contextlib.suppress(OutOfTime, *FAILURES):
        for pinned in decider.parameter_choices([], 1):
            hunt = decider.hunt(name, None, pinned, seed=0)
            try:
                within(seconds, lambda hunt=hunt: list(hunt.suspects([], 1)))  # type: ignore[misc]
            finally:
                worst = max(worst, hunt.best)
    return worst if name == "lipschitz" else -worst


def best_constant(
    decider: Decider, name: str, guess: float, seconds: float, prove: bool
) -> tuple[Expr, Outcome] | None:
    """The constant nearest the guess that is proved; or, beyond it, the nearest that is refuted."""
    outward = 1 if (name == "lipschitz") == prove else -1
    constants = [
        constant for constant in near_numbers(guess, outward) if constant > 0 or (constant == 0 and name == "lipschitz")
    ]
    for constant in constants if prove else constants[-3:]:
        verdict = decider.decide(
            claim_of(decider, name, constant), seconds / 3, prove, not prove, rounds=2 if prove else 1
        )
        if verdict.verdict != "unknown":
            return constant, verdict
    return None


def survey(decider: Decider, seconds: float) -> tuple[list[Outcome], dict[str, Json]]:
    problem = decider.setting.problem
    names = ["hadamard", "convex set", *(["solution"] if problem.solution and problem.goal else [])]
    verdicts = {name: decider.decide(claim_of(decider, name), seconds) for name in names}
    if not problem.goal:
        return list(verdicts.values()), {"hadamard": verdicts["hadamard"].verdict}
    ends: dict[str, list[float | None]] = {}
    for name in ("strongly monotone", "lipschitz"):
        guess = estimate(decider, name, seconds / 3)
        found = [
            best_constant(decider, name, guess, seconds, prove) if guess > 1e-7 or name == "lipschitz" else None
            for prove in (True, False)
        ]
        ends[name] = [None if each is None else float(each[0]) for each in found]
        verdicts |= {f"{name} {place}": each[1] for place, each in enumerate(found) if each}
    strongest = "strongly monotone" if ends["strongly monotone"][0] else None
    for name in ("monotone", "pseudomonotone"):
        if not strongest:
            verdicts[name] = decider.decide(claim_of(decider, name), seconds)
            strongest = name if verdicts[name].verdict == "proved" else None
    modulus = ends["strongly monotone"]
    if "monotone" in verdicts and verdicts["monotone"].verdict != "unknown":
        modulus[verdicts["monotone"].verdict == "refuted"] = 0.0
    covered = (
        strongest and ends["lipschitz"][0] is not None and all(verdicts[name].verdict == "proved" for name in names[:2])
    )
    methods = [
        method
        for method in map(method_named, NAMES)
        if covered and method.name != "auto" and method.covers(decider.setting.geometry.kind, bool(problem.bifunction))
    ]
    summary = {
        "class": strongest,
        "modulus": modulus,
        "lipschitz": ends["lipschitz"][::-1],
        "methods": [m.name for m in methods],
    }
    return list(verdicts.values()), summary
