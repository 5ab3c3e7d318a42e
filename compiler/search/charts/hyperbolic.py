"""Metrics of constant negative curvature: find the map onto the half-space or the hyperboloid."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import sympy as sp

from hadvi.compiler.geometry.curvature import curvature_at
from hadvi.compiler.search.charts.flat import flatten, hessian_solutions, looks_flat, monomials
from hadvi.compiler.search.charts.inverses import antiderivative, cholesky, invert, invert_system, root
from hadvi.compiler.search.charts.isometry import Isometry, model_symbols
from hadvi.compiler.search.charts.polar import from_polar
from hadvi.compiler.search.charts.region import Region
from hadvi.compiler.search.sampling import mostly_small, sampled_curvature
from hadvi.compiler.symbolic.algebra import STEP_SECONDS, factors_of, inverse_matrix, shortest
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl.terms import Expr, depends


def looks_hyperbolic(metric: Expr, region: Region) -> bool:
    samples = {
        s: v if s in region.coordinates else np.full(len(v), region.samples[s][0]) for s, v in region.near.items()
    }
    samples = samples if region.contains(samples).all() else dict(region.near)
    curvatures, sizes = sampled_curvature(metric, region.coordinates, samples)
    typical = np.median(curvatures)
    return bool(typical < 0) and mostly_small(curvatures - typical, sizes, 1e-9)


def unbend(metric: Expr, region: Region) -> Iterator[Isometry]:
    """Candidates for an isometry with hyperbolic space."""
    yield from _conformal(metric, region, _conformal_factors(metric, region))
    yield from _warped(metric, region)
    yield from from_polar(metric, region, _radius(metric, region))
    yield from _conformal(metric, region, _horospherical_factors(metric, region))
    yield from _straightened(metric, region)
    yield from _from_hessian(metric, region)


def _conformal_factors(metric: Expr, region: Region) -> list[Expr]:
    x, found = region.coordinates, []
    for i in range(metric.rows):
        factors = [(base, power) for base, power in factors_of(metric[i, i]) if depends(base, x)]
        found += [[pair for pair in factors if depends(pair[0], set(x) - {x[i]})], factors]
        poles = [pair for pair in factors if pair[1].is_negative]
        found += [poles, *([pair] for pair in poles)]
    products = [sp.Mul(*(base**power for base, power in factors)) for factors in found]
    products.append(root(shortest(metric.det(method="berkowitz")), region, metric.rows))
    return [
        region.sign(factor) * factor for factor in dict.fromkeys(products) if depends(factor, x) and region.sign(factor)
    ]


def _horospherical_factors(metric: Expr, region: Region) -> Iterator[Expr]:
    """Where a coordinate's level sets are parallel, they may be horospheres: then their distance gives the factor."""
    inverse, radius = inverse_matrix(metric), _radius(metric, region)
    for i, x in enumerate(region.coordinates):
        if not depends(inverse[i, i], set(region.coordinates) - {x}):
            distance = antiderivative(1 / root(inverse[i, i], region), x, region)
            yield from (sp.exp(sp.expand(2 * sign * distance / radius)) for sign in (1, -1) if distance is not None)


def _conformal(metric: Expr, region: Region, factors: Iterable[Expr]) -> Iterator[Isometry]:
    """The metric is a flat one over q^2, with q linear or round in the flat coordinates."""
    for factor in factors:
        reduced = sp.ImmutableMatrix(metric.applyfunc(lambda entry, factor=factor: shortest(entry / factor)))
        if not looks_flat(reduced, region):
            continue
        for flat in itertools.islice(flatten(reduced, region), 1):
            q = root(1 / factor, region)
            polynomial = _as_polynomial(
                q.xreplace(dict(zip(region.coordinates, flat.backward, strict=True))), flat.targets
            )
            if polynomial is not None and polynomial.total_degree() in (1, 2):
                build = _half_space if polynomial.total_degree() == 1 else _ball
                yield from build(flat, q, polynomial, flat.frames(region)[0], region)


def _as_polynomial(expr: Expr, symbols: Sequence[Expr]) -> Expr | None:
    forms = (lambda: expr, lambda: sp.powdenest(sp.factor(expr), force=True), lambda: sp.simplify(expr))
    polynomials = (attempt(STEP_SECONDS, lambda form=form: sp.Poly(sp.cancel(form()), *symbols)) for form in forms)  # type: ignore[misc]
    return next((polynomial for polynomial in polynomials if polynomial is not None), None)


def _composed(flat: Isometry, values: Sequence[Expr]) -> list[Expr]:
    return [x.xreplace(dict(zip(flat.targets, values, strict=True))) for x in flat.backward]


def _half_space(flat: Isometry, q: Expr, linear: Expr, coframe: Expr, region: Region) -> Iterator[Isometry]:
    n, targets = len(flat.targets), model_symbols(len(flat.targets))
    normal = sp.Matrix([linear.coeff_monomial(u) for u in flat.targets])
    slope, pivot = root(normal.dot(normal), region), max(i for i in range(n) if normal[i] != 0)
    rows = [normal / slope]
    for axis in (sp.eye(n)[:, i] for i in range(n) if i != pivot):
        rest = axis - sum((row * row.dot(axis) for row in rows), sp.zeros(n, 1))
        rows.append((rest / root(shortest(rest.dot(rest)), region)).applyfunc(shortest))
    rotation = sp.Matrix.hstack(*rows[1:], rows[0]).T
    forward = [*(rotation * sp.Matrix(flat.forward))[:-1], q / slope]
    backward = _composed(flat, rotation.T * sp.Matrix([*targets[:-1], targets[-1] - linear.coeff_monomial(1) / slope]))
    how = "it is conformally flat with a linear factor, so a half-space"
    yield Isometry("half_space", forward, targets, backward, how, 1 / slope, rotation * coframe / q)


def _ball(flat: Isometry, q: Expr, quadratic: Expr, coframe: Expr, region: Region) -> Iterator[Isometry]:
    bend, targets = quadratic.coeff_monomial(flat.targets[0] ** 2), model_symbols(len(flat.targets))
    if region.sign(bend) >= 0:
        return
    centre = [-quadratic.coeff_monomial(u) / (2 * bend) for u in flat.targets]
    peak = shortest(quadratic.as_expr().xreplace(dict(zip(flat.targets, centre, strict=True))))
    size, time = root(-peak / bend, region), sp.sqrt(1 + sum(s**2 for s in targets))
    forward = [2 * peak / size * (u - c) / q for u, c in zip(flat.forward, centre, strict=True)]
    backward = _composed(flat, [c + size * s / (1 + time) for s, c in zip(targets, centre, strict=True)])
    how = "it is conformally flat with a round factor, so a Poincaré ball"
    yield Isometry("hyperboloid", forward, targets, backward, how, size / (2 * peak), coframe / q)


def _radius(metric: Expr, region: Region) -> Expr:
    curvature = curvature_at(metric, region.coordinates, region.base)
    return root(-1 / (attempt(STEP_SECONDS, lambda: sp.simplify(curvature)) or curvature), region)


def _warped(metric: Expr, region: Region) -> Iterator[Isometry]:
    """The metric is dr^2 + cosh(r)^2 h, with h hyperbolic or a line: r is the distance from a hyperplane."""
    n, radius = metric.rows, None
    for i, r in enumerate(region.coordinates):
        rest = [j for j in range(n) if j != i]
        others = tuple(region.coordinates[j] for j in rest)
        if any(metric[i, j] != 0 for j in rest) or depends(metric[i, i], others):
            continue
        warp = root(sp.Mul(*(b**p for b, p in factors_of(metric[rest[0], rest[0]]) if depends(b, [r]))), region)
        radius = radius or _radius(metric, region)
        rate = shortest(radius * warp.diff(r) / root(metric[i, i], region))
        least = shortest(region.at_base(warp**2 - rate**2))
        least = attempt(STEP_SECONDS, lambda least=least: sp.simplify(least)) or least  # type: ignore[misc]
        fibre = sp.ImmutableMatrix((metric.extract(rest, rest) * least / warp**2).applyfunc(shortest))
        if depends(fibre, [r]) or region.sign(least) <= 0:
            continue
        sine, cosine = rate / root(least, region), warp / root(least, region)
        inside = Region(others, tuple(region.base[j] for j in rest), region.samples)
        for plane in _hyperplane(fibre, inside, radius):
            targets, height = model_symbols(n), plane.forward[-1]
            forward = [*plane.forward[:-1], height * sine / cosine, height / cosine]
            across = invert(sine, r, targets[-2] / targets[-1], region.mapped(targets, forward).samples)
            if across is not None:
                backward = _composed(plane, [*targets[:-2], sp.sqrt(targets[-2] ** 2 + targets[-1] ** 2)])
                backward.insert(i, across)
                yield Isometry("half_space", forward, targets, backward, "it is warped around a hyperplane", radius)


def _hyperplane(metric: Expr, region: Region, radius: Expr) -> Iterator[Isometry]:
    if metric.rows > 1:
        yield from (found for found in unbend(metric, region) if found.model == "half_space")
        return
    for line in itertools.islice(flatten(metric, region), 1):
        height = model_symbols(1)
        backward = _composed(line, [radius * sp.log(height[0])])
        yield Isometry("half_space", [sp.exp(line.forward[0] / radius)], height, backward, "", radius)


def _straightened(metric: Expr, region: Region) -> Iterator[Isometry]:
    """Undo a rescaling of each coordinate, which shows as a factor of its own diagonal entry."""
    x, y = region.coordinates, model_symbols(metric.rows)
    own = [[b**p for b, p in factors_of(metric[i, i]) if b.free_symbols & set(x) == {x[i]}] for i in range(metric.rows)]
    speeds = [root(sp.Mul(*factors), region) for factors in own]
    lengths = [antiderivative(speed, coordinate, region) for speed, coordinate in zip(speeds, x, strict=True)]
    if not any(own) or None in lengths:
        return
    mapped = region.mapped(y, lengths)
    if (inverse := invert_system(list(zip(lengths, y, strict=True)), region, mapped.samples)) is None:
        return
    old = dict(zip(x, inverse, strict=True))
    straight = sp.ImmutableMatrix(
        *metric.shape, lambda i, j: shortest(shortest(metric[i, j] / speeds[i] / speeds[j]).xreplace(old))
    )
    for found in _from_hessian(straight, mapped):
        forward = [s.xreplace(dict(zip(y, lengths, strict=True))) for s in found.forward]
        backward = [value.xreplace(dict(zip(y, found.backward, strict=True))) for value in inverse]
        yield dataclasses.replace(found, forward=forward, backward=backward)


def _from_hessian(metric: Expr, region: Region) -> Iterator[Isometry]:
    """The hyperboloid's coordinates solve Hess f = -K f g. Look for them among polynomials, plain or weighted."""
    n, x, radius = metric.rows, region.coordinates, _radius(metric, region)
    targets, how = model_symbols(n), "solutions of Hess f = -K f g are the hyperboloid's coordinates"
    time = sp.sqrt(1 + sum(s**2 for s in targets))
    projective = root(shortest(metric.det(method="berkowitz")), region, 2 * n + 2).as_independent(*x, as_Add=False)[1]
    for degree, weight in itertools.product((1, 2), (projective, sp.S.One)):
        found = hessian_solutions(metric, region, -1 / radius**2, monomials(x, degree), weight)
        functions = weight * sp.Matrix(found)
        if len(found) not in (n, n + 1):
            continue
        values, slopes = region.at_base(functions), region.at_base(functions.jacobian(x))
        if len(found) == n:  # a graph over the space coordinates
            gram = radius**2 * slopes * inverse_matrix(region.at_base(metric)) * slopes.T - values * values.T
            mixing = cholesky(gram.applyfunc(shortest), region).T
            forward, equations = (
                inverse_matrix(mixing) * functions,
                zip(functions, mixing * sp.Matrix(targets), strict=True),
            )
        else:  # put the base point at the origin; ratios of the solutions are free of the weight
            frame = inverse_matrix(cholesky(region.at_base(metric), region))
            mixing = (radius * slopes * frame).row_join(values).applyfunc(shortest)
            forward, images = (inverse_matrix(mixing) * functions)[:n], mixing * sp.Matrix([*targets, time])
            equations = zip(
                (f / found[-1] for f in found[:-1]), (image / images[-1] for image in images[:-1]), strict=True
            )
        forward = [shortest(s) for s in forward]
        if backward := invert_system(list(equations), region, region.mapped(targets, forward).samples):
            yield Isometry("hyperboloid", forward, targets, backward, how, radius)
