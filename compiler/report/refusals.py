"""A generated module's refusals, as errors at a place in the file."""

import contextlib
from collections.abc import Iterator, Mapping

from hadvi.dsl.problem import Problem
from hadvi.dsl.source import Span, error


@contextlib.contextmanager
def reported(places: Mapping[str, Span], otherwise: Span | None = None) -> Iterator[None]:
    """Turn a generated module's refusal into an error at the place that it concerns."""
    try:
        yield
    except ValueError as refusal:
        if type(refusal).__name__ != "ProblemError":  # each module has its own copy of the class
            raise
        message, remedy, subject = refusal.args
        raise error(places.get(subject, otherwise if subject else None), message, remedy) from None
    except MemoryError:
        raise error(otherwise, "the problem needs more memory than there is", "use smaller sizes") from None


def first_definition(problem: Problem) -> Span:
    """Where to point when no statement in particular is to blame."""
    places = [*(p.span for p in problem.parameters), *(part.span for part in problem.field), problem.factors[0].span]
    return places[0]
