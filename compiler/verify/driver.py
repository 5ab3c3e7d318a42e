"""Verification from the outside: the claims of a file, or a survey where it has none."""

from hadvi.compiler.verify.certificates import certificate_of
from hadvi.compiler.verify.search.decide import Decider
from hadvi.compiler.verify.search.survey import survey
from hadvi.compiler.verify.setting import Setting
from hadvi.compiler.verify.verdicts import Verification


def verify(setting: Setting, seconds: float) -> Verification:
    decider, claims = Decider(setting), setting.problem.claims
    verdicts, summary = (
        ([decider.decide(claim, seconds) for claim in claims], None) if claims else survey(decider, seconds)
    )
    return Verification(
        tuple(verdicts), certificate_of(setting.problem, [verdict._record for verdict in verdicts]), summary
    )
