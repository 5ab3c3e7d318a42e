"""What a generated module knows of the names in a result."""

from collections.abc import Sequence

from hadvi.compiler.emit.python_expressions import string
from hadvi.dsl.problem import Problem


def name_attributes(problem: Problem) -> dict[str, str]:
    """The text of each, as `runtime/answers.py` reads them."""
    return {
        "PARTS": _listed([f"({string(part.name)}, {len(part.shape)})" for part in problem.parts]),
        "OUTPUTS": _listed([f"({string(o.name)}, {len(o.shape)}, {o.span.line})" for o in problem.outputs]),
        "LABELS": _listed([f"({string(c.name)}, {len(c.shape)}, {c.span.line})" for c in problem.labels]),
        "IS_TABULATED": str(_is_tabulated(problem)),
    }


def _listed(entries: Sequence[str]) -> str:
    if len(entries) <= 1:
        return f"({''.join(f'{entry},' for entry in entries)})"
    return "(" + "".join(f"\n        {entry}," for entry in entries) + "\n    )"


def _is_tabulated(problem: Problem) -> bool:
    """Whether a .csv file lists the answers by name. For a form that the first release had, it must hold x alone."""
    if problem.outputs or problem.labels or len(problem.point_shape) > 2:
        return True
    factors = [problem.factors[part.factor] for part in problem.parts]
    ranks = [len(p.shape) for p, f in zip(problem.parts, factors, strict=True) if f.kind == "chart" or f.member]
    was_possible = not any(ranks) or ranks == [1]  # scalars or one vector, beside any single points
    return len(problem.parts) > 1 and not was_possible
