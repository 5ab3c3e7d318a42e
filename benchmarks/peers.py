"""What a user of Pymanopt would write."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds import PoincareBall, Positive, SymmetricPositiveDefinite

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
    """Pymanopt has no parallel transport on the ball, and its dist has no digits left at 1e-8."""

    def transport(self, x: Array, y: Array, v: Array) -> Array:
        add = self.mobius_addition
        scale = 1e-3 / (np.linalg.norm(v) or 1.0)
        turned = add(-add(y, -x), add(y, add(-x, scale * v))) / scale
        return turned * self.conformal_factor(x) / self.conformal_factor(y)

    def dist(self, x: Array, y: Array) -> float:
        return 2 * np.arctanh(np.linalg.norm(self.mobius_addition(-x, y)))


def on_hyperbolic_plane() -> Callable[[], tuple[Array, int]]:
    """Yao's Example 5.1 in the Poincaré disc, the model that Pymanopt has. There the field is the point itself."""
    radius, start = np.sqrt(3) / 3, np.array([0.6, 0.8]) / (1 + np.sqrt(2))

    def project(x: Array) -> Array:
        size = np.linalg.norm(x)
        return x if size <= radius else radius / size * x

    return lambda: tseng_decreasing(_Disc(2), lambda x: x, project, start)


def _karcher_gradient(manifold: Any, matrices: Array) -> Map:
    return lambda x: -sum(manifold.log(x, a) for a in matrices) / len(matrices)


def karcher_by_tseng(matrices: Array) -> Callable[[], tuple[Array, int]]:
    manifold = SymmetricPositiveDefinite(matrices.shape[1])
    field = _karcher_gradient(manifold, matrices)
    return lambda: tseng_decreasing(manifold, field, lambda x: x, np.eye(matrices.shape[1]))


def karcher_by_conjugate_gradients(matrices: Array) -> Callable[[], Array]:
    manifold = SymmetricPositiveDefinite(matrices.shape[1])
    numpy = pymanopt.function.numpy(manifold)
    cost = numpy(lambda x: sum(manifold.dist(x, a) ** 2 for a in matrices) / (2 * len(matrices)))
    problem = pymanopt.Problem(manifold, cost, riemannian_gradient=numpy(_karcher_gradient(manifold, matrices)))
    optimizer = pymanopt.optimizers.ConjugateGradient(min_gradient_norm=1e-8, verbosity=0)
    return lambda: optimizer.run(problem, initial_point=np.eye(matrices.shape[1])).point
