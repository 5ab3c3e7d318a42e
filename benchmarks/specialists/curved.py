"""Means of matrices and of hyperbolic points, beside pyRiemann and beside vectorised NumPy by hand."""

import functools
import math
from collections.abc import Callable

import numpy as np

from benchmarks.specialists.contest import Array, Contest

TOLERANCE = 1e-8


def _spectral(function: Callable[[Array], Array], matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ np.swapaxes(vectors, -1, -2))


def _sample_covariances(count: int, order: int) -> Array:
    rng = np.random.default_rng(7)
    mixing = 2 * np.eye(order) + rng.standard_normal((order, order)) / order**0.5
    signals = mixing @ rng.standard_normal((count, order, 2 * order))
    products = signals @ np.swapaxes(signals, 1, 2)
    return np.asarray(products + np.swapaxes(products, 1, 2)) / (4 * order)


def _descent(matrices: Array, start: Array, radius: float = math.inf) -> Callable[[], Array]:
    """Barzilai and Borwein's steps on a root of the mean, projected into a ball about the identity if there is one."""

    def solve() -> Array:
        root, length, last = np.linalg.cholesky(start), 1.0, None
        while True:
            whiten = np.linalg.inv(root)
            pull = _spectral(np.log, whiten @ matrices @ whiten.T).mean(axis=0)
            if last is not None:
                change = last[1] - pull
                length = min(1.0, np.sum(last[0] * change) / np.sum(change * change))
            move = length * pull
            if radius < math.inf:
                ahead = _spectral(np.log, root @ _spectral(np.exp, move) @ root.T)
                inside = _spectral(np.exp, ahead * min(1.0, radius / float(np.linalg.norm(ahead))))
                move = _spectral(np.log, whiten @ inside @ whiten.T)
            if np.linalg.norm(move) <= TOLERANCE * length:
                return np.asarray(root @ root.T)
            root, last = root @ _spectral(np.exp, move / 2), (move, pull)

    return solve


def _pyriemann(matrices: Array) -> Callable[[], Array]:
    from pyriemann.geometry.mean import mean_riemann

    return lambda: mean_riemann(matrices, tol=TOLERANCE)


def _mean(count: int, order: int) -> str:
    return f"point X in spd({order}); minimize sum(dist(X, C[k])^2 for k in 1..{count})/(2*{count})"


def karcher(count: int, order: int) -> Contest:
    matrices = _sample_covariances(count, order)
    average = matrices.mean(axis=0)
    entrants = {"pyRiemann": lambda: _pyriemann(matrices), "by hand": lambda: _descent(matrices, average)}
    return Contest(f"{_mean(count, order)}; start average", {"C": matrices, "average": average}, entrants)


def karcher_in_a_ball(count: int, order: int) -> Contest:
    matrices = _sample_covariances(count, order)
    source = f"{_mean(count, order)}; constraint dist(X, eye({order})) <= 1; start eye({order})"
    return Contest(source, {"C": matrices}, {"by hand": lambda: _descent(matrices, np.eye(order), 1.0)})


def frechet(count: int, dimension: int) -> Contest:
    space = (1 + 2 * np.random.default_rng(8).standard_normal((count, dimension))) / dimension**0.5
    points = np.column_stack((space, np.sqrt(1 + np.sum(space**2, axis=1))))
    origin = 1.0 * (np.arange(dimension + 1) == dimension)
    signs = 2 * origin - 1

    def by_hand() -> Array:
        """Two products with the data a step. Its length is one over the mean curvature across the geodesics."""
        x = origin
        while True:
            cosh = points @ (signs * x)
            weights = np.arccosh(cosh) / np.sqrt(cosh**2 - 1) / count
            bend = weights @ cosh
            step = weights @ points / bend - x
            length = math.sqrt(abs(step @ (signs * step)))
            if bend * length <= TOLERANCE:
                return x
            x = math.cosh(length) * x + math.sinh(length) / length * step
            x[-1] = math.sqrt(1 + x[:-1] @ x[:-1])

    source = f"point x in hyperboloid({dimension}); minimize sum(dist(x, P[k])^2 for k in 1..{count})/(2*{count})"
    return Contest(f"{source}; start origin", {"P": points, "origin": origin}, {"by hand": lambda: by_hand})


CONTESTS: dict[str, Callable[[], Contest]] = {
    "mean of 100 in SPD(8)": functools.partial(karcher, 100, 8),
    "mean of 200 in SPD(64)": functools.partial(karcher, 200, 64),
    "mean of 20 in a ball of SPD(30)": functools.partial(karcher_in_a_ball, 20, 30),
    "mean of 1,000 in H¹⁰": functools.partial(frechet, 1000, 10),
    "mean of 100,000 in H⁵⁰": functools.partial(frechet, 100_000, 50),
}
