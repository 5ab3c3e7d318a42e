"""Values with the shape of the point: the field, the start, a solution."""

from collections.abc import Sequence
from typing import NoReturn

import sympy as sp

from hadvi.dsl.problem import BASE_POINT, Factor, Located, Part
from hadvi.dsl.shapes import Lengths
from hadvi.dsl.source import Span, error
from hadvi.dsl.syntax import Node
from hadvi.dsl.tensor import AXES, Shape, Tensor, concatenate, flattened, named, rows_by
from hadvi.dsl.unknowns import Unknowns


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


def _fit_array(value: Tensor, form: Shape, lengths: Lengths, span: Span, what: str, binding: bool) -> Tensor:
    """As a vector. An array of unknowns may also be given flattened."""
    is_flat = value.rank == 1 and len(form) > 1 and lengths.equal_now(value.shape, (sp.Mul(*form),))
    return flattened(fit(value, (sp.Mul(*form),) if is_flat else form, lengths, span, what, binding))


def _fit_factor(value: Tensor, factor: Factor, lengths: Lengths, span: Span, what: str, binding: bool) -> Tensor:
    """One point stands for each of several."""
    if not factor.form:
        return fit(value, factor.point.shape, lengths, span, what, binding)
    is_one = factor.member and not binding and lengths.equal_now(value.shape, factor.member.point.shape)
    whole = rows_by(factor.form[0], lambda _: value) if is_one else value
    return _fit_array(whole, factor.form, lengths, span, what, binding)


def split_point(
    value: Tensor, factors: Sequence[Factor], lengths: Lengths, span: Span, what: str, binding: bool = True
) -> list[Tensor]:
    """One part for each factor, from the factors joined in order."""
    if len(factors) == 1 or not value.rank:
        return [_fit_factor(value, factor, lengths, span, what, binding) for factor in factors]
    shapes = [factor.point.shape for factor in factors]
    whole = fit(value, (sp.Add(*(sp.Mul(*shape) for shape in shapes)),), lengths, span, what)
    parts, offset = [], sp.S.Zero
    for shape in shapes:
        place = AXES[0] if len(shape) == 1 else (AXES[0] - 1) * shape[1] + AXES[1]
        parts.append(Tensor(whole.at(offset + place), shape))
        offset += sp.Mul(*shape)
    return parts


class PointStatements:
    """Collects `field expr`, or one `field p: expr` for each block or point, and likewise `start` and `solution`."""

    def __init__(self, keyword: str) -> None:
        self.keyword, self.is_binding = keyword, keyword == "field"
        self.given: dict[str, tuple[Node, Located]] = {}

    def add(self, label: Node, value: Located) -> None:
        earlier = (
            self.given.get(label.text) or self.given.get("") or (not label and next(iter(self.given.values()), None))
        )
        if earlier:
            message = f"'{self.keyword}' is already given on line {earlier[1].span.line}"
            raise error(value.span, message, f"keep one, or write '{self.keyword} name: ...' once for each factor")
        self.given[label.text] = label, value

    def parts(self, unknowns: Unknowns) -> list[Located | None]:
        """One for each factor."""
        if "" in self.given:
            whole, what = self.given[""][1], f"the {self.keyword}"
            values = split_point(whole.value, unknowns.factors, unknowns.lengths, whole.span, what, self.is_binding)
            return [Located(value, whole.span) for value in values]
        for label, _ in self.given.values():
            unknowns.part_named(label)
        return [
            self._of_factor(factor, [part for part in unknowns.parts if part.factor == place], unknowns.lengths)
            for place, factor in enumerate(unknowns.factors)
        ]

    def _of_factor(self, factor: Factor, parts: Sequence[Part], lengths: Lengths) -> Located | None:
        found = [self.given[part.name][1] for part in parts if part.name in self.given]
        if not found:
            return None if self.keyword == "start" or not self.given else self._missing(parts[0])
        first, span = found[0].value, found[0].span
        is_whole = len(found) == 1 and first.rank and not any(part.shape for part in parts)  # under a scalar's name
        if len(parts) == 1 or is_whole:
            what = f"the {self.keyword}" + ("" if is_whole else f" for '{parts[0].name}'")
            return Located(_fit_factor(first, factor, lengths, span, what, self.is_binding), span)
        values, offset = [], sp.S.Zero
        for part in parts:
            if part.name in self.given:
                given, what = self.given[part.name][1], f"the {self.keyword} for '{part.name}'"
                values.append(_fit_array(given.value, part.shape, lengths, given.span, what, self.is_binding))
            elif self.keyword == "start":
                values.append(named(BASE_POINT, factor.point.shape).segment(offset, sp.Mul(*part.shape)))
            else:
                self._missing(part)
            offset += sp.Mul(*part.shape)
        return Located(concatenate(values), span)

    def _missing(self, part: Part) -> NoReturn:
        span = next(iter(self.given.values()))[1].span
        raise error(span, f"the {self.keyword} has no part for '{part.name}'", f"add: {self.keyword} {part.name}: ...")
