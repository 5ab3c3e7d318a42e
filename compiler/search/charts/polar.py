"""Polar coordinates, on the flat plane and on the hyperbolic one."""

from collections.abc import Iterator

import sympy as sp

from hadvi.compiler.search.charts.inverses import invert, root
from hadvi.compiler.search.charts.isometry import Isometry, model_symbols
from hadvi.compiler.search.charts.region import Region
from hadvi.compiler.symbolic.algebra import shortest
from hadvi.dsl.terms import Expr, depends


def from_polar(metric: Expr, region: Region, radius: Expr = sp.oo) -> Iterator[Isometry]:
    """The metric is ds^2 + w(s)^2 da^2, where w is a multiple of s, or of sinh(s/radius). The angle has a range."""
    if metric.shape != (2, 2) or metric[0, 1] != 0 or not region.intervals:
        return
    for i, j in ((0, 1), (1, 0)):
        (r, angle), (low, high) = (region.coordinates[place] for place in (i, j)), region.intervals[j]
        if depends(metric, [angle]) or low.is_infinite or high.is_infinite:
            continue
        warp, middle, targets = root(metric[j, j], region), (low + high) / 2, model_symbols(2)
        squared_rate = shortest(region.at_base(warp.diff(r) ** 2 / metric[i, i] - (warp / radius) ** 2))
        if region.sign(squared_rate) <= 0:
            continue
        rate = root(sp.simplify(squared_rate), region)
        size = warp / rate / (1 if radius.is_infinite else radius)
        forward = [size * wave(rate * (angle - middle)) for wave in (sp.cos, sp.sin)]
        length = sp.sqrt(targets[0] ** 2 + targets[1] ** 2)
        if (distance := invert(size, r, length, region.mapped(targets, forward).samples)) is not None:
            backward = [distance, middle + sp.atan2(targets[1], targets[0]) / rate][:: 1 if i == 0 else -1]
            model = ("flat", sp.S.One) if radius.is_infinite else ("hyperboloid", radius)
            yield Isometry(model[0], forward, targets, backward, "these are polar coordinates", model[1])
