"""Checks a certificate against a problem, without any search."""

import contextlib
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from typing import TypeVar

import sympy as sp

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.certificates import FORMAT, VERSION, Case, Outcome, claim_text, digest, problem_digest
from hadvi.compiler.proof.codec import decode
from hadvi.compiler.proof.failures import FAILURES, Rejected, Sentence
from hadvi.compiler.proof.kernel import by_range, check, check_matrix
from hadvi.compiler.proof.oracle import Oracle, means_of
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.problem import CLAIMS, Claim
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr, Matrix

T = TypeVar("T")


class _Replay(Oracle):
    def __init__(self, record: Mapping[str, Json]) -> None:
        super().__init__()
        self.choices, self.evidence = list(record["choices"])[::-1], list(record["evidence"])

    def positive(self, goal: Expr | Matrix, cell: Cell, strict: bool = False) -> str:
        is_matrix = isinstance(goal, sp.MatrixBase)
        if not is_matrix and by_range(goal, cell, strict):
            return means_of(["range"])
        for place, evidence in enumerate(self.evidence):  # usually the first; SymPy may order the goals differently
            with contextlib.suppress(*FAILURES):
                (check_matrix if is_matrix else check)(goal, cell, strict, evidence)
                return means_of(self.evidence.pop(place))
        raise Rejected("an inequality does not follow from its evidence")

    def either(self, **ways: Callable[[], T]) -> T:
        return ways[self.choices.pop()]()

    def pick(self, kind: str, use: Callable[[list[Expr]], T], cell: Cell, *context: object) -> T:
        return use([decode(data, cell.box) for data in self.choices.pop()])

    def lemma(self, key: Hashable, prove: Callable[[], T]) -> T:
        return prove()


def replay(setting: Setting, certificate: Json) -> list[Outcome]:
    """Raises `Rejected` unless every verdict in the certificate follows from its evidence."""
    if not isinstance(certificate, Mapping) or certificate.get("format") != FORMAT:
        raise Rejected("it is not a certificate")
    if certificate.get("version") != VERSION:
        raise Rejected(
            f"it has the format version {certificate.get('version')!r}, and this hadvi reads version {VERSION}"
        )
    if certificate.get("digest") != digest({key: value for key, value in certificate.items() if key != "digest"}):
        raise Rejected("it has been altered")
    if certificate["problem"] != problem_digest(setting.problem):
        raise Rejected("it was made for another problem, or the problem or its data have changed")
    try:
        records = list(certificate["claims"])
        claims = setting.problem.claims or [_found_claim(setting, record["claim"]) for record in records]
        with working_precision():
            return [_verdict(setting, *pair) for pair in zip(claims, records, strict=True)]
    except Rejected:
        raise
    except (*FAILURES, AssertionError, RecursionError):
        raise Rejected("its evidence does not establish a verdict") from None


def _found_claim(setting: Setting, text: str) -> Claim:
    """A file without claims has a certificate of those that were found for it."""
    name = max((name for name in CLAIMS if f"{text} ".startswith(f"{name} ")), key=len)
    constant = text.removeprefix(name).strip()
    if bool(constant) != CLAIMS[name]:
        raise Rejected("a claim is malformed")
    return Claim(
        name, False, sp.Rational(Fraction(constant)) if constant else None, constant, setting.problem.source.span()
    )


def _verdict(setting: Setting, claim: Claim, record: Mapping[str, Json]) -> Outcome:
    if record["claim"] != claim_text(claim):
        raise Rejected("its claims are not those of the problem")
    if record["verdict"] == "unknown":
        return Outcome(record["claim"], "unknown", [Sentence("The certificate has no evidence for this claim.")])
    oracle = _Replay(record)
    if Case.decoded(record).establish(oracle, setting, claim) != record["verdict"]:
        raise Rejected("a verdict is not the one that its evidence gives")
    return Outcome(record["claim"], record["verdict"], oracle.lines)
