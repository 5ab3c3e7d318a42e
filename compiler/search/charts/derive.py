"""Finds a chart for each component of a metric: the best of its proposals that the checker accepts."""

import dataclasses
import functools
from collections.abc import Hashable, Iterator

import numpy as np
import sympy as sp

from hadvi.compiler.geometry.blocks import Chart, Geometry
from hadvi.compiler.geometry.curvature import christoffel
from hadvi.compiler.proof.charts.check import Proposal, checked_chart, scale_and_shape
from hadvi.compiler.proof.charts.components import Component, Interval, decoded_intervals, narrowed
from hadvi.compiler.proof.charts.constants import Constants
from hadvi.compiler.proof.charts.splitting import geometry_of
from hadvi.compiler.proof.codec import encode
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.search.charts import checks
from hadvi.compiler.search.charts.constants import Evaluate, constant_samples
from hadvi.compiler.search.charts.flat import flatten, looks_flat
from hadvi.compiler.search.charts.hyperbolic import looks_hyperbolic, unbend
from hadvi.compiler.search.charts.inverses import antiderivative, invert, root, without_tangents
from hadvi.compiler.search.charts.principal import ChartProver
from hadvi.compiler.search.charts.region import (
    DisconnectedDomain,
    EmptyDomain,
    Region,
    explore,
    has_edge_at_finite_distance,
    solved_interval,
)
from hadvi.compiler.search.claims.prover import Lemma
from hadvi.compiler.search.sampling import sampled_curvature
from hadvi.compiler.symbolic.algebra import factored
from hadvi.compiler.symbolic.budget import OutOfTime, attempt, times_reached, within
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import Json, Note, error
from hadvi.dsl.terms import depends

TOTAL_SECONDS = 30.0
_CLOSED_FORM_SECONDS = 20.0  # for one component, with its check
_CHECK_SECONDS = 10.0  # for one proposal
_INCOMPLETE = "the edge of the chart is at a finite distance"

Candidates = Iterator[tuple[Proposal, str]]  # each with how it was found


def derive_geometry(problem: Problem, evaluate: Evaluate) -> tuple[Geometry, list[Json]]:
    """The geometry, and the evidence for its charts."""
    derivation = _Derivation(Constants(problem), evaluate)
    chart = next((factor for factor in problem.factors if factor.kind == "chart"), problem.factors[0])
    try:
        with working_precision():
            geometry = within(TOTAL_SECONDS, lambda: geometry_of(problem, derivation.constants, derivation.chart_of))
    except OutOfTime:
        message = f"the geometry could not be derived within {TOTAL_SECONDS:.0f} s"
        raise error(chart.metric_span, message, "simplify the metric, or couple fewer coordinates") from None
    except EmptyDomain:
        raise error(chart.domain[-1].span, "the domain seems to be empty", "check its inequalities") from None
    except DisconnectedDomain:
        raise error(chart.domain[-1].span, "the domain is not connected", "choose one of its pieces") from None
    if chart.metric and any(block.flat and not block.chart.formulas for block in geometry.blocks):
        checks.require_constant_metric(evaluate(chart.metric.value), chart.metric.span)
    return dataclasses.replace(geometry, warnings=tuple(dict.fromkeys(derivation.notes))), derivation.records


class _Derivation:
    def __init__(self, constants: Constants, evaluate: Evaluate) -> None:
        self.constants, self.evaluate = constants, evaluate
        self.notes: list[Note] = []
        self.records: list[Json] = []
        self.memory: dict[Hashable, Lemma] = {}

    def chart_of(self, component: Component) -> Chart:
        limits_before = times_reached()
        component, record = self._narrowed(component)
        samples = constant_samples(self.constants, component.meanings, self.evaluate)
        region = explore(component.symbols, component.intervals, component.margins, samples)
        checks.require_metric(component.metric, region, component.span)
        is_varied = component.margins or depends(component.metric, component.symbols)
        has_edge = bool(is_varied) and has_edge_at_finite_distance(region, component.metric.applyfunc(factored))

        check = functools.partial(self._checked, component, region, not has_edge)
        candidates = (_lines if len(component.symbols) == 1 else _isometries)(component, region)
        accepted = (attempt(_CHECK_SECONDS, functools.partial(check, *candidate)) for candidate in candidates)
        found = attempt(_CLOSED_FORM_SECONDS, lambda: next(filter(None, accepted), None))
        chart, evidence = found or check(*_by_construction(component, region))
        self.records.append(record | evidence)

        flaws = [_INCOMPLETE] if has_edge or component.has_more_margins else []
        if chart.model == "numerical":
            flaws[:0] = checks.positive_curvature(component.metric, region)
            chart = _with_curvature(chart, component, region)
        self.notes += [Note(f"the manifold is not Hadamard: {flaw}", component.span) for flaw in flaws]
        if times_reached() > limits_before and not (chart.closed_form and (chart.is_onto or flaws)):
            outcome = "the solver tests that each point is in it" if chart.closed_form else "numerical methods stand in"
            text = f"the search for a chart reached its limit of processor time, so {outcome}"
            self.notes.append(Note(text, component.span))
        return chart

    def _narrowed(self, component: Component) -> tuple[Component, dict[str, Json]]:
        def narrow(intervals: list[Interval]) -> tuple[Component, dict[str, Json]]:
            prover, written = ChartProver(None, self.memory), [list(map(encode, ends)) for ends in intervals]
            found = narrowed(prover, component, decoded_intervals(written, component))
            return found, {"intervals": written, "domain": prover.record()}

        solved, nothing = [solved_interval(component, x) for x in component.symbols], (-sp.oo, sp.oo)
        return attempt(_CHECK_SECONDS, lambda: narrow(solved)) or narrow([nothing] * len(solved))

    def _checked(
        self, component: Component, region: Region, seems_onto: bool, proposal: Proposal, how: str
    ) -> tuple[Chart, dict[str, Json]]:
        """The checker reads the proposal as a replay would."""
        mapped = region.mapped(component.targets, proposal.forward) if proposal.forward else region
        prover, written = ChartProver(mapped, self.memory, seems_onto), proposal.encoded()
        chart = checked_chart(prover, component, Proposal.decoded(written, component))
        return dataclasses.replace(chart, how=how + chart.how), {"map": written, **prover.record()}


def _lines(component: Component, region: Region) -> Candidates:
    """As many of the speed, the arc length and its inverse as were found; then fewer."""
    (x,), (u,) = component.symbols, component.targets
    parts = [root(scale_and_shape(component)[1], region)]
    if (length := antiderivative(parts[0], x, region)) is not None:
        inverse = invert(length, x, u, region.mapped([u], [length]).samples)
        parts += [length] if inverse is None else [length, inverse]
    for count in range(len(parts), 0, -1):
        speed, length, inverse = ([parts[i]] if i < count else [] for i in range(3))
        yield Proposal("flat", region.base, length, inverse, speed), ""


def _isometries(component: Component, region: Region) -> Candidates:
    metric = component.metric
    search = flatten if looks_flat(metric, region) else unbend if looks_hyperbolic(metric, region) else None
    for found in search(metric, region) if search else ():
        if not found.is_plausible(metric, region):
            continue
        names = dict(zip(found.targets, component.targets, strict=True))
        backward = [sp.S(formula).xreplace(names) for formula in found.backward]
        # A coframe that the derivation knows has no cancellation in it, but rests on more guessed signs.
        for each in [found] if found.coframe is None else [found, dataclasses.replace(found, coframe=None)]:
            coframe, frame = map(list, each.frames(region))
            parts = [list(each.forward), coframe, frame]
            # A tangent has poles that the rest of a formula may cancel.
            smooth = [list(map(without_tangents, part)) for part in parts]
            for forward, coframe, frame in [parts] if smooth == parts else [parts, smooth]:
                yield Proposal(each.model, region.base, forward, backward, coframe, frame, each.radius), each.how


def _by_construction(component: Component, region: Region) -> tuple[Proposal, str]:
    if len(component.symbols) == 1:
        return Proposal("flat", region.base), ""
    return Proposal("numerical", region.base), "no closed form was found, so geodesics are integrated"


def _with_curvature(chart: Chart, component: Component, region: Region) -> Chart:
    christoffel(component.metric, component.symbols)  # computed here, within the derivation's time limit
    least = np.nanmin(sampled_curvature(component.metric, component.symbols, region.near)[0], initial=0.0)
    return dataclasses.replace(chart, curvature_floor=float(least))
