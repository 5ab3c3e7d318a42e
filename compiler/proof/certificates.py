"""The certificate's format, and what is done with one record of it, by a search or by a replay."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hadvi.compiler.proof.codec import decode, encode
from hadvi.compiler.proof.expansion import Sparse
from hadvi.compiler.proof.failures import Sentence, Stuck
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.rules import claims
from hadvi.compiler.proof.rules.witnesses import Point
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.problem import Claim, Parameter, Problem
from hadvi.dsl.source import Json
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.syntax import Node, parse_statements
from hadvi.dsl.terms import Expr

FORMAT, VERSION = "hadvi certificate", 1


@dataclass(frozen=True)
class Case:
    """That a property holds or fails; for all values of the ranged parameters, except those that are pinned."""

    holds: bool
    pinned: Mapping[str, Expr] = field(default_factory=dict)
    points: Sequence[Point] = ()
    direction: Sequence[Expr] = ()

    def establish(self, oracle: Oracle, setting: Setting, claim: Claim) -> str:
        """The verdict that follows."""
        agrees = self.holds != claim.negated
        if agrees and self.pinned:
            raise Stuck("a claim is about every value of a parameter in its range")
        if not self.pinned.keys() <= setting.entry_names(self.pinned):
            raise Stuck("a value is given for something that has no range")
        if self.pinned:
            shown = list(self.pinned.items())[:8]
            text = ", ".join(f"{name} = {value}" for name, value in shown)
            oracle.say(f"Let {text}{', ...' if len(self.pinned) > 8 else ''}.")
        if self.holds:
            claims.prove(oracle, setting.at(self.pinned), claim.name, claim.constant)
        else:
            claims.disprove(oracle, setting.at(self.pinned), claim.name, claim.constant, self.points, self.direction)
        return "proved" if agrees else "refuted"

    def encoded(self) -> dict[str, Json]:
        points = [
            [[encode(e.fill), [[i, encode(v)] for i, v in e.special.items()]] for e in point] for point in self.points
        ]
        pinned = {name: encode(value) for name, value in self.pinned.items()}
        return {"holds": self.holds, "pinned": pinned, "points": points, "direction": list(map(encode, self.direction))}

    @classmethod
    def decoded(cls, record: Mapping[str, Json]) -> "Case":
        points = [
            [Sparse(decode(fill), {int(i): decode(v) for i, v in special}) for fill, special in point]
            for point in record["points"]
        ]
        pinned = {name: decode(value) for name, value in record["pinned"].items()}
        return cls(record["holds"] is True, pinned, points, list(map(decode, record["direction"])))


def claim_text(claim: Claim) -> str:
    return " ".join(filter(None, ["not" if claim.negated else "", claim.name, claim.constant_text]))


@dataclass(frozen=True)
class Outcome:
    """What became of one claim. `record` is its part of the certificate."""

    claim: str
    verdict: str
    sentences: Sequence[Sentence]
    witness: Mapping[str, Json] | None = None
    record: Mapping[str, Json] = field(default_factory=dict)


def digest(content: Json) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def problem_digest(problem: Problem) -> str:
    """Of the statements that bear on a claim, without comments and spaces, and of the values that replace theirs."""

    def words(node: Node) -> Json:
        return [node.kind, node.text, *map(words, node.children)]

    def value(parameter: Parameter) -> str:
        if isinstance(parameter.default, np.ndarray):
            return hashlib.sha256(parameter.default.astype("<f8").tobytes()).hexdigest()
        if isinstance(matrix := parameter.default, SparseMatrix):
            entries = np.concatenate([matrix.shape, matrix.rows, matrix.columns, matrix.values])
            return f"sparse {hashlib.sha256(entries.astype('<f8').tobytes()).hexdigest()}"
        return "".join(parameter.span.text.split())

    statements = [
        words(node) for node in parse_statements(problem.source) if node.kind not in ("start", "method", "stop")
    ]
    scalars = [str(p.default.body) for p in problem.parameters if not p.shape and p.default.body.is_Rational]  # type: ignore[union-attr]
    return digest([statements, [size.value for size in problem.sizes], list(map(value, problem.parameters)), scalars])


def certificate_of(problem: Problem, charts: Sequence[Json], records: Sequence[Json]) -> dict[str, Json]:
    content = {"format": FORMAT, "version": VERSION, "problem": problem_digest(problem)}
    content |= {"charts": list(charts), "claims": list(records)} | ({"rolled": True} if problem.rolled else {})
    return {**content, "digest": digest(content)}
