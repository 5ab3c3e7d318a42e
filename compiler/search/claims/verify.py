"""Decides the claims of a file, or surveys a file that has none."""

from hadvi.compiler.proof.certificates import Outcome
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.search.claims.decide import Decider
from hadvi.compiler.search.claims.survey import survey
from hadvi.dsl.source import Json


def verify(setting: Setting, seconds: float) -> tuple[list[Outcome], dict[str, Json] | None]:
    """The outcomes, and the summary of a survey."""
    decider, claims = Decider(setting), setting.problem.claims
    with working_precision():
        return ([decider.decide(claim, seconds) for claim in claims], None) if claims else survey(decider, seconds)
