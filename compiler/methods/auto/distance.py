"""What the lengths of Newton's steps say about the distance to a solution."""

import math

from hadvi.compiler.ir.staging import staged

# Toward a zero of order m, each Newton step is (m - 1)/m of the last. These ratios take in the orders from 2 to 5.
QUICKEST, SLOWEST = 0.45, 0.82


@staged
def has_closed_in(stride: float, previous: float, goal: float) -> bool:
    """Whether the last two Newton steps show, at no cost, that the rest of the way is shorter than `goal`.

    The last must be short too: an earlier long step may have served only some of the unknowns.
    """
    return stride * stride <= goal and previous < math.inf and stride * stride <= goal * (previous - stride)


@staged
def all_steps(step: float, stride: float) -> float:
    """The sum of a step and those after it, if they go on shrinking as it did from the `stride` before it."""
    return step / (1.0 - step / stride) if step < stride else math.inf
