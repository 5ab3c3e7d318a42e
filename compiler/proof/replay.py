"""Checks a certificate against a problem, without any search."""

import json
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeVar

import sympy as sp

from hadvi.compiler.geometry.blocks import Chart, Geometry
from hadvi.compiler.proof.certificates import FORMAT, VERSION, Case, Outcome, claim_text, digest, problem_digest
from hadvi.compiler.proof.charts.check import Proposal, checked_chart
from hadvi.compiler.proof.charts.components import Component, decoded_intervals, narrowed
from hadvi.compiler.proof.charts.constants import Constants
from hadvi.compiler.proof.charts.splitting import geometry_of
from hadvi.compiler.proof.failures import FAILURES, NoValue, Rejected, Sentence
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.proof.recorded import Recorded
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.symbolic.budget import OutOfTime, is_users_own, within
from hadvi.dsl.problem import CLAIMS, Claim, Problem
from hadvi.dsl.source import InputError, Json

T = TypeVar("T")

# A step can ask for algebra that never ends. A replay is allowed this, and more for long evidence.
_SECONDS, _SECONDS_FOR_A_CHARACTER = 120.0, 1e-3
_CONSTANT = re.compile(r"-?[0-9]{1,400}(\.[0-9]{1,400})?(e[-+]?[0-9]{1,3})?|-?[0-9]{1,400}/[1-9][0-9]{0,400}")


def require_matching(certificate: Json, problem: Problem) -> None:
    """That it is a certificate, whole, and about this problem. This catches accidents, and establishes nothing."""
    if not isinstance(certificate, Mapping) or certificate.get("format") != FORMAT:
        raise Rejected("it is not a certificate")
    if certificate.get("version") != VERSION:
        raise Rejected(
            f"it has the format version {certificate.get('version')!r}, and this hadvi reads version {VERSION}"
        )
    try:
        expected = digest({key: value for key, value in certificate.items() if key != "digest"})
    except (TypeError, ValueError, RecursionError):
        raise Rejected("it is not made of JSON values") from None
    if certificate.get("digest") != expected:
        raise Rejected("it has been altered")
    if certificate.get("problem") != problem_digest(problem):
        raise Rejected("it was made for another problem, or the problem or its data have changed")


def is_complete(certificate: Mapping[str, Json]) -> bool:
    """Those of the first release lack the charts and the conditions for values, which a search must then supply."""
    return "charts" in certificate


def replay_charts(problem: Problem, certificate: Mapping[str, Json]) -> Geometry:
    def chart_of(component: Component) -> Chart:
        record = records.pop()
        component = narrowed(Recorded(record["domain"]), component, decoded_intervals(record["intervals"], component))
        return checked_chart(Recorded(record), component, Proposal.decoded(record["map"], component))

    def work() -> Geometry:
        records.extend(certificate["charts"][::-1])
        return geometry_of(problem, Constants(problem), chart_of)

    records: list[Json] = []
    return _guarded(work, certificate["charts"], "its charts are not isometries of this manifold")


def replay(
    setting: Setting, certificate: Mapping[str, Json], spare: Callable[[], Oracle] | None = None
) -> list[Outcome]:
    """Raises `Rejected` unless every verdict in the certificate follows from its evidence."""

    def work() -> list[Outcome]:
        records = list(certificate["claims"])
        claims = setting.problem.claims or [_found_claim(setting.problem, record["claim"]) for record in records]
        return [_outcome(setting, claim, record, spare) for claim, record in zip(claims, records, strict=True)]

    return _guarded(work, certificate.get("claims"), "its evidence does not establish a verdict")


def _guarded(work: Callable[[], T], evidence: Json, otherwise: str) -> T:
    try:
        with working_precision():
            return within(_SECONDS + _SECONDS_FOR_A_CHARACTER * len(json.dumps(evidence)), work)
    except (Rejected, InputError):
        raise
    except OutOfTime:
        raise Rejected("its steps take too long to check") from None
    except (*FAILURES, AssertionError, RecursionError, MemoryError, StopIteration) as failure:
        if is_users_own(failure):
            raise
        if isinstance(failure, NoValue):
            raise Rejected(f"'{failure.span.text}' was not shown to have a value wherever it is needed") from None
        raise Rejected(otherwise) from None


def _found_claim(problem: Problem, text: str) -> Claim:
    """A file without claims has a certificate of those that were found for it."""
    name = max((name for name in CLAIMS if f"{text} ".startswith(f"{name} ")), key=len)
    constant = text.removeprefix(name).strip()
    if not (_CONSTANT.fullmatch(constant) if CLAIMS[name] else not constant):
        raise Rejected("a claim is malformed")
    has_subject = {"hadamard": True, "convex set": True, "solution": problem.goal and problem.solution}
    if not has_subject.get(name, problem.goal) or (name == "convex objective" and problem.field):
        raise Rejected("a claim is about something that the problem has not")
    return Claim(name, False, sp.Rational(Fraction(constant)) if constant else None, constant, problem.source.span())


def _outcome(setting: Setting, claim: Claim, record: Mapping[str, Json], spare: Callable[[], Oracle] | None) -> Outcome:
    if record["claim"] != claim_text(claim):
        raise Rejected("its claims are not those of the problem")
    if record["verdict"] == "unknown":
        return Outcome(record["claim"], "unknown", [Sentence("The certificate has no evidence for this claim.")])
    oracle = Recorded(record, spare)
    if Case.decoded(record).establish(oracle, setting, claim) != record["verdict"]:
        raise Rejected("a verdict is not the one that its evidence gives")
    return Outcome(record["claim"], record["verdict"], oracle.lines)
