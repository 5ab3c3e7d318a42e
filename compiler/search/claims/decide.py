"""Decides one claim: proofs and counterexamples are sought in turn, with growing effort."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping

import numpy as np
import sympy as sp

from hadvi.compiler.lower.packed import Explorer
from hadvi.compiler.proof.certificates import Case, Outcome, claim_text
from hadvi.compiler.proof.failures import FAILURES, Sentence, Stuck, as_stuck
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.proof.rules.claims import require_readable
from hadvi.compiler.proof.rules.solutions import at_solution
from hadvi.compiler.proof.setting import Setting
from hadvi.compiler.search.claims.boxes import middle
from hadvi.compiler.search.claims.counterexamples import FLOAT_FAILURES, Hunt, Points
from hadvi.compiler.search.claims.floats import float_model, parameter_arrays
from hadvi.compiler.search.claims.prover import Lemma, Prover
from hadvi.compiler.search.claims.rounding import as_array, exact, rounded, roundings
from hadvi.compiler.symbolic.budget import OutOfTime, within
from hadvi.dsl.problem import Claim
from hadvi.dsl.source import Json
from hadvi.dsl.terms import Expr
from hadvi.runtime.arrays import Array

# For each round: the cells of one branch and bound, the effort of the hunt, and the proof's share of the time,
# with its limit in seconds.
_ROUNDS = ((40, 1, 0.15, 3.0), (1000, 3, 0.3, math.inf), (10**6, 8, 0.4, math.inf))
_RULES = {
    "derivative": "the covariant derivative",
    "rules": "rules of convexity",
    "multiple": "a positive multiple of a monotone field",
    "line": "the signs on a line",
    "first order": "the first-order test",
    "growth": "completeness from the growth of the metric",
    "function": "convexity of each constraint",
    "geodesics": "the mixed derivative",
    "bounds": "the optimality conditions",
}


class Decider:
    """It remembers lemmas from claim to claim."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.memory = setting, dict[Hashable, Lemma]()

    @functools.cached_property
    def floats(self) -> Callable[[Mapping[str, Array]], Explorer]:
        return float_model(self.setting)

    def decide(
        self, claim: Claim, seconds: float, prove: bool = True, refute: bool = True, rounds: int = len(_ROUNDS)
    ) -> Outcome:
        inquiry = _Inquiry(self, claim, seconds)
        try:
            with working_precision():
                return within(seconds, lambda: inquiry.run(prove, refute, rounds))
        except (OutOfTime, RecursionError, MemoryError):
            return inquiry.unknown(timed_out=True)

    def hunt(self, name: str, constant: Expr | None, pinned: Mapping[str, Expr], seed: int) -> Hunt:
        require_readable(self.setting.problem)
        setting = self.setting.at(pinned)
        run, solution = self.floats(parameter_arrays(self.setting, pinned)), None
        if name == "solution":
            at = at_solution(setting)
            parts = [np.array(at.matrix(factor.point), float).ravel() for factor in setting.problem.factors]
            solution = run.read(np.concatenate(parts).reshape(run.shown(run.base()).shape))
        value = 0.0 if constant is None else float(setting.constants(setting.translator.resolve(constant)))
        return Hunt(setting, run, name, value, seed, solution)

    def parameter_choices(self, hints: list[Mapping[Expr, Expr]], count: int) -> Iterator[dict[str, Expr]]:
        """Those at which a proof was seen to fail, then the ends of the ranges, then others."""
        box, random = self.setting.cell.box, np.random.default_rng(count)
        centre = {symbol: middle(side) for symbol, side in box.items()}
        choices = [{s: hint.get(s, centre[s]) for s in box} for hint in hints[:3] if hint.keys() & box.keys()]
        choices += [{s: side[end] for s, side in box.items()} for end in (0, 1)]
        choices += [{s: [*side[:2], centre[s]][random.integers(3)] for s, side in box.items()} for _ in range(count)]
        named = (
            {s.name: centre[s] + 10 * sp.sign(v) if v.is_infinite else v for s, v in choice.items()}
            for choice in [*choices, centre]
        )
        yield from {str(choice): choice for choice in named}.values()


class _Inquiry:
    def __init__(self, decider: Decider, claim: Claim, seconds: float) -> None:
        self.decider, self.setting, self.claim, self.seconds = decider, decider.setting, claim, seconds
        self.hints: list[Mapping[Expr, Expr]] = []
        self.tried: list[str] = []
        self.obstacle: Stuck | None = None
        self.trials, self.unconfirmed, self.can_deepen = 0, False, True

    def run(self, prove: bool, refute: bool, rounds: int) -> Outcome:
        for budget, effort, share, longest in _ROUNDS[:rounds]:
            if prove and self.can_deepen:
                with contextlib.suppress(OutOfTime):
                    if found := within(min(share * self.seconds, longest), functools.partial(self._proof, budget)):
                        return found
            if refute and (found := self._refutation(min(budget, 1000), effort)):
                return found
        return self.unknown(timed_out=False)

    def _establish(self, case: Case, budget: int) -> Outcome | None:
        prover = Prover(budget, self.decider.memory, self.hints)
        try:
            verdict = case.establish(prover, self.setting, self.claim)
        except FAILURES as failure:
            if case.holds and not case.pinned:
                self.obstacle, self.can_deepen = as_stuck(failure), prover.wanted_more
            return None
        finally:
            self.tried += prover.tried if case.holds else []
        text = claim_text(self.claim)
        record = {"claim": text, "verdict": verdict, **case.encoded(), **prover.record()}
        return Outcome(text, verdict, prover.lines, self._witness(case), record)

    def _proof(self, budget: int) -> Outcome | None:
        """The negation of a claim is refuted by one value of the parameters at which the property holds."""
        choices = self.decider.parameter_choices([], 0) if self.claim.negated and self.setting.ranged else ()
        cases = (Case(True, pinned) for pinned in itertools.chain([{}], choices))
        return next(filter(None, (self._establish(case, budget) for case in cases)), None)

    def _refutation(self, budget: int, effort: int) -> Outcome | None:
        for pinned in self.decider.parameter_choices(self.hints, effort):
            with contextlib.suppress(*FAILURES):
                for case in self._suspects(pinned, effort):
                    if found := self._establish(case, budget):
                        return found
                    self.unconfirmed |= bool(case.points)
        return None

    def _suspects(self, pinned: Mapping[str, Expr], effort: int) -> Iterator[Case]:
        name, needed = self.claim.name, {} if self.claim.negated else pinned
        if name in ("hadamard", "solution"):
            yield Case(False, needed)
        if name == "hadamard":
            return
        hunt = self.decider.hunt(name, self.claim.constant, pinned, seed=effort)
        try:
            for suspect in hunt.suspects(self.hints, effort):
                if not all(block.chart.model != "numerical" for block in self.setting.geometry.blocks):
                    yield from self._local_cases(hunt, suspect, needed)
                    continue
                yield from (Case(False, needed, points) for points in roundings(hunt, suspect))
        finally:
            self.trials += hunt.trials

    def _local_cases(self, hunt: Hunt, suspect: Points, pinned: Mapping[str, Expr]) -> Iterator[Case]:
        """Where geodesics have no formula: a point and a direction, and a near second point for the reader."""
        run = hunt.run
        for digits in (0, 1, 2, 4):
            with contextlib.suppress(*FLOAT_FAILURES):
                x = rounded(hunt.setting, run.shown(run.move(suspect[0], run.toward(*suspect) / 2)), digits)
                u = run.read(array := as_array(hunt.setting, x))
                velocity = run.shown(run.move(u, 1e-6 * hunt.worst_direction(u))) - array
                direction = np.round(velocity / np.abs(velocity).max(), digits + 1)
                for step in (0.1, 0.01, 1e-3, 1e-4):
                    y = rounded(hunt.setting, array + step * direction, 12)
                    if hunt.score((u, v := run.read(as_array(hunt.setting, y)))) > 0 and np.array_equal(
                        run.nearest(v), v
                    ):
                        yield Case(False, pinned, [x, y], list(map(exact, direction)))
                        break

    def _witness(self, case: Case) -> dict[str, Json] | None:
        labels = "y" if self.claim.name == "solution" else "xyz"
        witness: dict[str, Json] = {
            label: as_array(self.setting, point).tolist() for label, point in zip(labels, case.points, strict=False)
        }
        if case.direction:
            witness["direction"] = list(map(float, case.direction))
        if case.pinned:
            witness["params"] = {
                name: values.tolist() for name, values in parameter_arrays(self.setting, case.pinned).items()
            }
        return witness or None

    def unknown(self, timed_out: bool) -> Outcome:
        rules = [text for name, text in _RULES.items() if name in self.tried]
        lines = [Sentence(f"Tried: {'; '.join(rules)}.")] if rules else []
        if self.obstacle and self.obstacle.line.text:
            lines.append(Sentence(f"No proof, because {self.obstacle.line.text}.", self.obstacle.line.values))
        if self.trials:
            seen = (
                "points that seem to break the property, but none could be confirmed"
                if self.unconfirmed
                else "no violation"
            )
            lines.append(Sentence(f"In {self.trials:,} floating-point trials the search saw {seen}."))
        if timed_out or self.can_deepen:
            lines.append(Sentence(f"The search was cut short by its limit of {self.seconds:g} s; --timeout raises it."))
        text = claim_text(self.claim)
        return Outcome(
            text, "unknown", lines or [Sentence("No rule applies.")], None, {"claim": text, "verdict": "unknown"}
        )
