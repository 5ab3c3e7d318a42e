"""Sample values of the constants in a metric."""

from collections.abc import Callable, Iterable

import numpy as np
import sympy as sp

from hadvi.compiler.proof.charts.constants import Constants
from hadvi.compiler.search.charts.region import COUNT
from hadvi.dsl.tensor import AXES, Tensor
from hadvi.dsl.terms import Entry, Expr, depends
from hadvi.runtime.arrays import Array

Evaluate = Callable[[Tensor], Array]  # the entries of a constant array, at the declared parameters

_REACH = 10.0  # from a parameter's default; further out, floats would blur what the search looks for


def constant_samples(constants: Constants, symbols: Iterable[Expr], evaluate: Evaluate) -> dict[Expr, Array]:
    return {symbol: _sampled(constants, symbol, evaluate) for symbol in symbols}


def _sampled(constants: Constants, symbol: Expr, evaluate: Evaluate) -> Array:
    expr = constants.meanings[symbol]
    entries = evaluate(Tensor(expr, (constants.lengths[symbol] if depends(expr, AXES) else sp.S.One,)))
    # The same seed picks the same entries of every array.
    values = entries[np.random.default_rng(0).integers(len(entries), size=COUNT)]
    values[-2:] = entries[[0, -1]]
    base = expr.args[0] if isinstance(expr, Entry) else expr
    if bounds := next((p.bounds for p in constants.problem.parameters if p.symbol == base), None):
        low, high = max(float(bounds[0]), values.min() - _REACH), min(float(bounds[1]), values.max() + _REACH)
        random = np.random.default_rng(list(constants.meanings).index(symbol) + 1)
        values[1:] = random.permutation([low, high, min(max(low, 0), high), *random.uniform(low, high, COUNT - 4)])
    return values
