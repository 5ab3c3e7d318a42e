"""What the verifier concludes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hadvi.compiler.proof.certificates import Outcome
from hadvi.compiler.report.notation import Line, escape_latex
from hadvi.dsl.source import Json


@dataclass(frozen=True)
class Verdict:
    """`verdict` is "proved", "refuted" or "unknown". `witness` has the points of a counterexample."""

    claim: str
    verdict: str
    _lines: Sequence[Line] = field(repr=False)
    witness: Mapping[str, Json] | None = None

    @property
    def reason(self) -> str:
        return " ".join(map(str, self._lines))

    def as_dict(self) -> dict[str, Json]:
        witness = {"witness": dict(self.witness)} if self.witness else {}
        return {"claim": self.claim, "verdict": self.verdict, "reason": self.reason, **witness}

    def __str__(self) -> str:
        return "\n".join([f"{self.claim}: {self.verdict}", *(f"  {line}" for line in self._lines)])

    def latex(self) -> str:
        heading = rf"\paragraph{{Claim: {escape_latex(self.claim)} ({self.verdict}).}}"
        return "\n".join([heading, *(line.latex() for line in self._lines)])

    def _repr_markdown_(self) -> str:
        return f"**{Line(self.claim).markdown()}: {self.verdict}.** " + " ".join(
            line.markdown() for line in self._lines
        )


@dataclass(frozen=True)
class Verification(Sequence[Verdict]):
    """The verdicts, in the order of the file. Without claims, `summary` says what could be established."""

    claims: tuple[Verdict, ...]
    _certificate: Mapping[str, Json] = field(repr=False)
    summary: Mapping[str, Json] | None = None

    def __len__(self) -> int:
        return len(self.claims)

    def __getitem__(self, place: Any) -> Any:
        return self.claims[place]

    def certificate(self) -> dict[str, Json]:
        """The evidence, as JSON values."""
        return dict(self._certificate)

    def as_dict(self) -> dict[str, Json]:
        return {
            "claims": [claim.as_dict() for claim in self.claims],
            **({"summary": self.summary} if self.summary else {}),
        }

    def _summary_lines(self) -> Iterator[Line]:
        if not self.summary or "class" not in self.summary:
            return
        yield Line(f"Strongest class proved: {self.summary['class'] or 'none'}.")
        for key, label in (("modulus", "Best modulus of monotonicity"), ("lipschitz", "Best Lipschitz constant")):
            low, high = self.summary[key]
            known = [f"{word} {end:.6g}" for word, end in (("at least", low), ("at most", high)) if end is not None]
            yield Line(f"{label}: {' and '.join(known) or 'unknown'}.")
        methods = ", ".join(self.summary["methods"])
        yield Line(
            f"On the set, the hypotheses of the paper's theorem hold for: {methods}."
            if methods
            else "No method's hypotheses were all proved."
        )

    def __str__(self) -> str:
        return "\n\n".join(filter(None, [*map(str, self.claims), "\n".join(map(str, self._summary_lines()))]))

    def latex(self) -> str:
        """Paragraphs for a document that uses amsmath."""
        return "\n\n".join(part.latex() for part in (*self.claims, *self._summary_lines()))  # type: ignore[attr-defined]

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            [*(claim._repr_markdown_() for claim in self.claims), *(line.markdown() for line in self._summary_lines())]
        )


def presented(
    outcomes: Sequence[Outcome], certificate: Mapping[str, Json], summary: Mapping[str, Json] | None = None
) -> Verification:
    def verdict(outcome: Outcome) -> Verdict:
        lines = (Line(sentence.text, sentence.values) for sentence in outcome.sentences)
        distinct = list({str(line): line for line in lines}.values())
        return Verdict(outcome.claim, outcome.verdict, distinct, outcome.witness)

    return Verification(tuple(map(verdict, outcomes)), certificate, summary)
