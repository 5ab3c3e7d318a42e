"""The options that a file gives, against those that its method has."""

from collections.abc import Mapping

from hadvi.compiler.methods.definition import Method
from hadvi.dsl.problem import ITERATION, Located, Problem
from hadvi.dsl.source import error, suggest
from hadvi.dsl.terms import depends


def given_options(problem: Problem, method: Method) -> Mapping[str, Located]:
    """The options that the file sets, checked against the method's."""
    given, known = dict(problem.method.options), {option.name: option for option in method.options}
    for name, located in given.items():
        if name not in known:
            remedy = suggest(name, known, f"its options are: {', '.join(known) or 'none'}")
            raise error(located.span, f"'{problem.method.name}' has no option '{name}'", remedy)
        if known[name].kind != "point" and located.value.rank:
            raise error(located.span, f"the option '{name}' must be a scalar", "give one number")
        if known[name].kind != "sequence" and depends(located.value.body, [ITERATION]):
            raise error(located.span, f"the option '{name}' of '{method.name}' cannot depend on k", "give one value")
    return given
