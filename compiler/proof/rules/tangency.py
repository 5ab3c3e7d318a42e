"""That a field on the hyperboloid is tangent to it. Loading tests this only at samples."""

from collections.abc import Iterator, Sequence

from hadvi.compiler.proof.coordinates import coordinates_of
from hadvi.compiler.proof.expansion import Expansion, is_numeric, sign_of
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.fractions_with_roots import cancels
from hadvi.compiler.proof.identities import vanishes
from hadvi.compiler.proof.setting import Setting
from hadvi.dsl.tensor import Tensor
from hadvi.dsl.terms import Expr


def require_tangent(setting: Setting, field: Sequence[Tensor]) -> None:
    for point, vector in _doubtful(setting, field):
        _require_zero(_lorentz(coordinates_of(setting).expand, point, vector))


def require_tangent_at(setting: Setting, at: Expansion) -> None:
    """A product that is 0 to the precision of the enclosures passes, as a logarithm's may be no more than that."""
    for point, vector in _doubtful(setting, [part.value for part in setting.problem.field]):
        product = _lorentz(at.extended({}), point, vector)
        if not is_numeric(product) or sign_of(product):
            _require_zero(product)


def _doubtful(setting: Setting, field: Sequence[Tensor]) -> Iterator[tuple[Tensor, Tensor]]:
    for number, (factor, value) in enumerate(zip(setting.problem.factors, field, strict=False)):
        if factor.kind == "hyperboloid" and (part := setting.translator.non_tangent_part(number, value)).body != 0:
            yield factor.point, part


def _lorentz(expand: Expansion, point: Tensor, vector: Tensor) -> Expr:
    p, v = expand.matrix(point), expand.matrix(vector)
    return p.dot(v) - 2 * p[-1] * v[-1]


def _require_zero(product: Expr) -> None:
    if not (cancels(product) or vanishes(product)):
        raise Stuck("the field was not shown to be tangent to the hyperboloid")
