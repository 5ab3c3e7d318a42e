"""The sign that a linear or quadratic programme is unbounded."""

import math

from hadvi.compiler.ir.arrays import dot, largest
from hadvi.compiler.ir.staging import outlined
from hadvi.compiler.methods.auto.box import Entries
from hadvi.compiler.methods.auto.vocabulary import OptimalitySystem, Point

FLAT = 1e-13  # of its terms, in a product with the ray. A matrix that is nearer to singular cannot be told from it.
FALLING = 1e-6  # of its terms, in the objective's slope along the ray


@outlined
def falls_for_ever(system: OptimalitySystem, start: Point, w: Entries, stiffness: Entries) -> bool:
    """Whether the way from the start to w is a ray that no constraint stops, down which the objective is linear."""
    ray = system.is_primal * system.box.receding(w - start.w)
    image, root = system.product(ray), math.sqrt(stiffness)
    misses = abs(image if system.is_primal > 0 else system.box.unblocked(0.0 * w, image))
    allowed = FLAT * system.magnitudes(system.is_primal * largest(abs(ray) * root) / root)
    is_ray: bool = largest(misses - allowed) <= 0 and dot(start.H, ray) < -FALLING * dot(abs(start.H), abs(ray))
    return is_ray
