"""The structure of the Jacobian of a long vector: bands, products of two vectors, and the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from hadvi.dsl.tensor import AXES
from hadvi.dsl.terms import Delta, Expr, Where, depends, instantiate

ROW, COLUMN = AXES[:2]


@dataclass(frozen=True)
class Structure:
    """Entry (i, i + k) has `bands[k]`, in ROW. A pair in `outer` is one factor in ROW and one in COLUMN."""

    bands: Mapping[int, Expr]
    outer: tuple[tuple[Expr, Expr], ...]
    dense: Expr


def structure_of(entry: Expr) -> Structure:
    """`entry` is the general entry, in ROW and COLUMN."""
    bands: dict[int, Expr] = {}
    outer: dict[Expr, Expr] = {}
    dense = sp.S.Zero
    for term in _terms(entry):
        factors = sp.Mul.make_args(term)
        deltas = (f for f in factors if isinstance(f, Delta))
        gaps = (sign * (delta.args[0] - delta.args[1]) for delta in deltas for sign in (1, -1))
        offset = next((k for gap in gaps if (k := COLUMN - ROW - gap).is_Integer), None)
        if offset is not None:
            bands[int(offset)] = bands.get(int(offset), 0) + instantiate(term, {COLUMN: ROW + offset})
        elif any(depends(factor, [ROW]) and depends(factor, [COLUMN]) for factor in factors):
            dense += term
        else:
            right = sp.Mul(*(factor for factor in factors if depends(factor, [COLUMN])))
            outer[right] = outer.get(right, 0) + term / right
    pairs = tuple((left, right) for right, left in outer.items() if left != 0)
    return Structure({k: band for k, band in sorted(bands.items()) if band != 0}, pairs, dense)


def _terms(expr: Expr) -> Iterator[Expr]:
    """Multiply out the sums that tie the row to the column."""
    for term in sp.Add.make_args(expr):
        factors = sp.Mul.make_args(term)
        place = next((i for i, factor in enumerate(factors) if _is_mixed(factor)), None)
        if place is None:
            yield term
            continue
        rest, mixed = sp.Mul(*factors[:place], *factors[place + 1 :]), factors[place]
        if isinstance(mixed, Where):
            test, then, otherwise = mixed.args
            parts = [Where(test, sp.S.One, sp.S.Zero) * then, Where(test, sp.S.Zero, sp.S.One) * otherwise]
        else:
            parts = mixed.args
        yield from (inner for part in parts if part != 0 for inner in _terms(rest * part))


def _is_mixed(factor: Expr) -> bool:
    if isinstance(factor, Where):
        return not depends(factor.args[0], [COLUMN]) and any(branch.has(Delta) for branch in factor.args[1:])
    return bool(factor.is_Add) and depends(factor, [ROW]) and depends(factor, [COLUMN])
