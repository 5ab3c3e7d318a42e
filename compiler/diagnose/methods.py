"""Warnings where a method's theorem does not cover the problem or the options."""

from collections.abc import Iterator

import numpy as np

from hadvi.compiler.analysis.pieces import FeasibleSet
from hadvi.compiler.analysis.translate import Translator
from hadvi.compiler.diagnose.inspection import inspect_bifunction
from hadvi.compiler.methods.definition import Method
from hadvi.compiler.search.sampling import evaluate
from hadvi.dsl.problem import ITERATION, Problem
from hadvi.dsl.source import Note


def limit_warnings(problem: Problem, method: Method) -> Iterator[Note]:
    """Sequences whose far terms do not behave as the method's theorem asks."""
    given = dict(problem.method.options)
    for option in method.options:
        if option.limit and (located := given.get(option.name)) and located.value.body.free_symbols <= {ITERATION}:
            k = np.array([1e4, 1e8])
            excess = evaluate(located.value.body - int(option.interval[1]), {ITERATION: k})
            near, far = excess * (k if option.limit == "summable" else 1)
            if far > 0.9 * near > 0:
                wanted = "tend to 0" if option.limit == "vanishing" else "have a finite sum"
                subject = f"'{option.name}'" + (" minus 1" if option.interval[1] == "1" else "")
                yield Note(
                    f"the theorem for '{method.name}' needs {subject} to {wanted}, and it seems not to", located.span
                )


def method_notes(translator: Translator, feasible: FeasibleSet, method: Method) -> Iterator[Note]:
    if translator.problem.bifunction:
        yield from inspect_bifunction(translator, feasible)
        if method.uses_prox:
            yield from translator.prox_warnings
        else:
            yield Note(f"'{method.name}' runs on the diagonal gradient of the bifunction: its gradient in y at y = x")
    if method.cuts and translator.geometry.kind not in ("flat", "hyperbolic"):
        yield Note(
            f"'{method.name}' projects onto half-spaces, which need not be convex where the curvature varies: "
            "they are projected numerically, and the method's theorem does not cover this problem"
        )
