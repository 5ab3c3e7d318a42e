"""Values with the shape of the point: the field, the start, a solution."""

from collections.abc import Sequence

import sympy as sp

from hadvi.dsl.problem import Factor, Located, Variable
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import Span, error, suggest
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import AXES, Shape, Tensor, vector


def fit(value: Tensor, shape: Shape, lengths: Lengths, span: Span, what: str, binding: bool = True) -> Tensor:
    """The value in the given shape; a scalar fills it. Unless `binding`, only the declared sizes must fit."""
    if not value.rank:
        return Tensor(value.body, shape)
    if not shape and lengths.agree(value.shape, (sp.S.One,), span):
        return Tensor(value.at(1))
    if lengths.agree(value.shape, shape, span) if binding else lengths.equal_now(value.shape, shape):
        return value
    wanted = lengths.describe(shape)
    raise error(span, f"{what} must be {wanted}, but this is {lengths.describe(value.shape)}", f"give {wanted}")


def split_point(
    value: Tensor, factors: Sequence[Factor], lengths: Lengths, span: Span, what: str, binding: bool = True
) -> list[Tensor]:
    """One part for each factor, from the factors joined in order."""
    shapes = [factor.point.shape for factor in factors]
    if len(factors) == 1 or not value.rank:
        return [fit(value, shape, lengths, span, what, binding) for shape in shapes]
    whole = fit(value, (sp.Add(*(sp.Mul(*shape) for shape in shapes)),), lengths, span, what)
    parts, offset = [], sp.S.Zero
    for shape in shapes:
        place = AXES[0] if len(shape) == 1 else (AXES[0] - 1) * shape[1] + AXES[1]
        parts.append(Tensor(whole.at(offset + place), shape))
        offset += sp.Mul(*shape)
    return parts


class PointStatements:
    """Collects `field expr`, or one `field p: expr` for each variable, and likewise `start` and `solution`."""

    def __init__(self, keyword: str) -> None:
        self.keyword = keyword
        self.given: dict[str, tuple[Node, Located]] = {}

    def add(self, label: Node, value: Located) -> None:
        if earlier := self.given.get(label.text) or next(
            (g for k, g in self.given.items() if not k or not label), None
        ):
            message = f"'{self.keyword}' is already given on line {earlier[1].span.line}"
            raise error(value.span, message, f"keep one, or write '{self.keyword} name: ...' once for each factor")
        self.given[label.text] = label, value

    def parts(self, factors: Sequence[Factor], lengths: Lengths) -> list[Located | None]:
        what, binding = f"the {self.keyword}", self.keyword == "field"
        if "" in self.given:
            whole = self.given[""][1]
            return [
                Located(p, whole.span) for p in split_point(whole.value, factors, lengths, whole.span, what, binding)
            ]
        names = [variable.symbol.name for factor in factors for variable in factor.variables]
        for name, (label, _) in self.given.items():
            if name not in names:
                remedy = suggest(name, names, f"write one of: {', '.join(names)}")
                raise error(label.span, f"'{name}' is not a coordinate or a point", remedy)
        return [self._part(factor, lengths, binding) for factor in factors]

    def _part(self, factor: Factor, lengths: Lengths, binding: bool) -> Located | None:
        found = [self.given[v.symbol.name][1] for v in factor.variables if v.symbol.name in self.given]
        if not found and (self.keyword == "start" or not self.given):
            return None
        if len(found) == 1 and len(factor.variables) > 1 and found[0].value.rank:
            whole = fit(found[0].value, factor.point.shape, lengths, found[0].span, f"the {self.keyword}", binding)
            return Located(whole, found[0].span)
        values = [self._value(variable, lengths, binding) for variable in factor.variables]
        return Located(values[0] if values[0].rank else vector(value.body for value in values), found[0].span)

    def _value(self, variable: Variable, lengths: Lengths, binding: bool) -> Tensor:
        name = variable.symbol.name
        if name not in self.given:
            span = next(iter(self.given.values()))[1].span
            raise error(span, f"the {self.keyword} has no part for '{name}'", f"add: {self.keyword} {name}: ...")
        given = self.given[name][1]
        return fit(given.value, variable.shape, lengths, given.span, f"the {self.keyword} for '{name}'", binding)
