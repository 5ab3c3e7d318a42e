"""The units of the optimality system. An unknown's *stiffness* is about the diagonal entry that would suit it."""

import math

from hadvi.compiler.ir.arrays import dot, largest, total
from hadvi.compiler.ir.staging import outlined, staged
from hadvi.compiler.methods.auto.box import Entries
from hadvi.compiler.methods.auto.vocabulary import Linearised, OptimalitySystem, Point
from hadvi.runtime.arrays import EPSILON

NOISE = 64 * EPSILON  # of the terms of a sum, in the sum; it covers a solve's rounding too
CLEARLY = 1e-3  # a cosine that an inexact solve does not cause
SWEEPS = 8  # each halves the exponent of the imbalance, so these take 1e300 to 15
BALANCED = 30.0  # the ratio of two rows' sums before a sweep, after which no other is worth its cost
LEAST_SHARE = 1e-4  # of its stiffness, that an unknown keeps when its neighbours are held
SOFTEST = 1e-9  # over |H|/(1 + |w|); where the field is flat, that ratio is the only scale that it has


@outlined
def equilibrated(system: Linearised, point: Point, stiffness: Entries) -> Entries:
    """The stiffness for which the rows of the scaled |K| have sums near 1, by Sinkhorn's iteration from a guess."""
    if system.is_curved and not system.has_rows and not bool(system.box.sides):  # the frames are orthonormal already
        return stiffness
    own = abs(point.H) / (1.0 + system.sizes(point.w))
    for _ in range(SWEEPS):
        unit = 1.0 / math.sqrt(stiffness)
        sums: Entries = system.magnitudes(unit)
        sums = unit * (max(sums, SOFTEST * own * unit) if sums > 0 else own * unit)
        sums = sums if sums > 0 else 1.0
        if system.has_rows:
            sums = _without_drift(system, sums)
        stiffness = stiffness * sums
        if largest(sums) * largest(1.0 / sums) < BALANCED:
            break
    return stiffness


@staged
def _without_drift(system: Linearised, sums: Entries) -> Entries:
    """In a linear programme, the sums of the m rows and of the n unknowns have one total, so not all can be 1.

    Each sweep would then move the two kinds of unit further apart. So their means may differ by as much as n/m.
    """
    n = total(system.is_primal)
    counts, primal = n / max(sums.length - n, 1.0), dot(system.is_primal, sums)
    ratio = min(max(counts * (total(sums) - primal) / primal, min(counts, 1.0)), max(counts, 1.0))
    return sums if system.is_primal > 0 else sums / ratio


@staged
def renewed(system: OptimalitySystem, point: Point, stiffness: Entries) -> Entries:
    """For a new point."""
    if system.has_rows:
        return equilibrated(system, point, _balanced(system, point, stiffness))
    return stiffness if system.is_affine else equilibrated(system, point, stiffness)


@outlined
def _balanced(system: OptimalitySystem, point: Point, stiffness: Entries) -> Entries:
    """The stiffness for which lengths and forces have one size. In a linear programme, K leaves that open."""
    root, is_dual = math.sqrt(stiffness), 1.0 - system.is_primal
    sizes = system.sizes(point.w) * root
    pushes = abs(point.H if system.is_primal > 0 else system.box.unblocked(0.0 * point.w, point.H)) / root
    length = largest(system.is_primal * sizes + is_dual * pushes)
    force = largest(is_dual * sizes + system.is_primal * pushes)
    ratio = force / length if force > 0 and length > 0 else 1.0
    return stiffness * (system.is_primal * ratio + is_dual / ratio)


@outlined
def among_free(system: OptimalitySystem, free: Entries, stiffness: Entries) -> Entries:
    """When few unknowns are free, their rows have far smaller sums, and a shift of the whole stiffness is too much."""
    root = math.sqrt(stiffness)
    return max(min(root * system.magnitudes(free / root), stiffness), LEAST_SHARE * stiffness)


@outlined
def rounding_error(system: OptimalitySystem, w: Entries, stiffness: Entries) -> Entries:
    """How far each entry of H may be from 0 at the floats nearest to a solution.

    A solve spreads the rounding of the largest unknown to all, each in its own unit. But one that the field hardly
    feels has a vast unit, so no entry of x is allowed more than the largest has.
    """
    root, sizes = math.sqrt(stiffness), system.sizes(w)
    shared = largest(sizes * root) / root
    most = max(largest(system.is_primal * sizes), 1.0)
    return NOISE * system.magnitudes(min(shared, most) if system.is_primal > 0 else shared)


@staged
def curves_down(d: Entries, image: Entries, stiffness: Entries) -> bool:
    """Whether a matrix that takes d to this image is clearly not monotone. Newton's step then seeks no minimum."""
    is_negative: bool = dot(d, image) < -CLEARLY * math.sqrt(dot(stiffness * d, d) * dot(image / stiffness, image))
    return is_negative
