"""What a user of Pymanopt would write."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import PoincareBall, Positive

Array = np.ndarray[Any, Any]
Map = Callable[[Array], Array]


def tseng_decreasing(manifold: Any, field: Map, project: Map, x: Array, tol: float = 1e-8) -> tuple[Array, int]:
    """Like hadvi, it computes the residual only when the cheap estimate may pass."""
    step, safety = 0.5, 0.5
    for k in range(10_000):
        fx = field(x)
        y = project(manifold.exp(x, -step * fx))
        gap = manifold.dist(x, y)
        if gap <= 2 * tol * step:
            answer = project(x)
            if manifold.dist(answer, project(manifold.exp(answer, -field(answer)))) <= tol:
                return answer, k
        change = manifold.transport(x, y, fx) - field(y)
        size = manifold.norm(y, change)
        x, step = manifold.exp(y, step * change), min(step, safety * gap / size) if size > 0 else step
    raise RuntimeError("no convergence")


def on_orthant(field: Map, start: Array) -> Callable[[], tuple[Array, int]]:
    manifold = Positive(len(start), 1, use_parallel_transport=True)
    return lambda: tseng_decreasing(manifold, field, lambda x: np.clip(x, 1, 10), start[:, None])


class _Disc(PoincareBall):
    """Pymanopt has no transport on the ball, and its dist has no digits left at 1e-8. Complex numbers are short."""

    def exp(self, x: Array, v: Array) -> Array:
        z, w = complex(*x), complex(*v)
        w *= math.tanh(abs(w) / (1 - abs(z) ** 2)) / (abs(w) or 1.0)
        end = (z + w) / (1 + z.conjugate() * w)
        return np.array([end.real, end.imag])

    def transport(self, x: Array, y: Array, v: Array) -> Array:
        z, end = complex(*x), complex(*y)
        twist = 1 - z.conjugate() * end
        w = complex(*v) * twist / twist.conjugate() * (1 - abs(end) ** 2) / (1 - abs(z) ** 2)
        return np.array([w.real, w.imag])

    def dist(self, x: Array, y: Array) -> float:
        z, end = complex(*x), complex(*y)
        return 2 * math.atanh(abs((end - z) / (1 - z.conjugate() * end)))

    def norm(self, x: Array, v: Array) -> float:
        return float(2 * math.hypot(*v) / (1 - x @ x))


def on_hyperbolic_plane() -> Callable[[], tuple[Array, int]]:
    """Yao's Example 5.1 in the Poincaré disc, the model that Pymanopt has. There the field is the point itself."""
    radius, start = np.sqrt(3) / 3, np.array([0.6, 0.8]) / (1 + np.sqrt(2))

    def project(x: Array) -> Array:
        size = math.hypot(*x)
        return x if size <= radius else radius / size * x

    return lambda: tseng_decreasing(_Disc(2), lambda x: x, project, start)
