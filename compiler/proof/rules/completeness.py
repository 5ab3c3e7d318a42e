"""That the domain of a metric is convex, and that the metric is complete."""

import functools
from collections.abc import Sequence

import sympy as sp

from hadvi.compiler.proof.cells import Cell
from hadvi.compiler.proof.failures import Stuck
from hadvi.compiler.proof.identities import without_root
from hadvi.compiler.proof.oracle import Oracle
from hadvi.compiler.proof.riemannian import Riemannian, jacobian, shortened
from hadvi.compiler.proof.rules.regularity import CONTINUOUS, SMOOTH, require_regular
from hadvi.dsl.terms import Expr, depends


def require_convex_domain(oracle: Oracle, part: Riemannian, domain: Cell) -> None:
    x = part.symbols
    box = Cell(domain.box)
    for margin in part.margins:  # concave margins make the domain convex, and so simply connected
        require_regular(oracle, [margin], box, x, CONTINUOUS)
        oracle.either(
            concave=functools.partial(_concave, oracle, margin, box, x),
            ball=functools.partial(_concave, oracle, without_root(margin), box, x),
        )


def _concave(oracle: Oracle, margin: Expr, box: Cell, x: Sequence[Expr]) -> None:
    slopes = jacobian([margin], x)
    require_regular(oracle, [margin, *slopes], box, x, SMOOTH)
    oracle.positive(-jacobian(slopes, x), box)


def complete_by_growth(oracle: Oracle, part: Riemannian, domain: Cell) -> None:
    """A curve of finite length stays in a compact set: asinh of each coordinate and ln of each margin stay bounded."""
    x, slopes = part.symbols, {margin: jacobian([margin], part.symbols) for margin in part.margins}
    rates = {(margin, False): (slope * part.inverse * slope.T)[0] / margin**2 for margin, slope in slopes.items()}
    rates |= {
        (s, True): part.inverse[i, i] / (1 + s**2)
        for i, s in enumerate(x)
        if any(end.is_infinite for end in domain.box[s][:2])
    }
    box = Cell(domain.box)

    def bounded(rate: Expr) -> None:
        unsettled = [s for s in x if any(depends(key, [s]) for key, _ in rates)]
        if not depends(rate, unsettled) and oracle.attempt(lambda: require_regular(oracle, [rate], box, x, CONTINUOUS)):
            return
        oracle.pick("ceiling", lambda found: oracle.positive(rational(found[0]) - rate, domain), domain, rate)

    def one_more() -> None:
        ways = {f"rate {number}": functools.partial(settle, key) for number, key in enumerate(rates)}
        oracle.either(**ways, together=together)

    def settle(key: tuple[Expr, bool]) -> None:
        alone = key[1] and not depends(part.inverse[x.index(key[0]), x.index(key[0])], [key[0]])
        bounded(shortened(rates[key] * (1 + key[0] ** 2) if alone and len(rates) < len(x) else rates[key]))
        del rates[key]

    def together() -> None:
        point = sp.Matrix(x)
        if not any(is_coordinate for _, is_coordinate in rates):
            raise Stuck("the distance to the edge of the domain was not shown to be infinite")
        bounded(shortened((point.T * part.inverse * point)[0] / (1 + point.dot(point)) ** 2))
        for key in [key for key in rates if key[1]]:
            del rates[key]

    while rates:
        one_more()
    oracle.say(
        "It is complete in {}: along a curve of finite length they stay bounded and away from the edge.", sp.Tuple(*x)
    )


def rational(value: Expr) -> Expr:
    if not value.is_Rational:
        raise Stuck("a bound must be a number")
    return value
