"""Obstacles, complementarity, quadratic programmes, road networks and games."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse

from benchmarks.specialists import rivals
from benchmarks.specialists.contest import Array, Contest

_DELAY = "free_time*(1 + 0.15*(load/capacity)^4)"


def _second_differences(n: int) -> scipy.sparse.csr_matrix:
    return scipy.sparse.diags([-np.ones(n - 1), np.full(n, 2.0), -np.ones(n - 1)], [-1, 0, 1], format="csr")


def membrane(side: int) -> Contest:
    """It sags onto two bumps."""
    across, down = np.meshgrid(*[np.linspace(0, 1, side + 2)[1:-1]] * 2)
    near, far = (across - 0.35) ** 2 + (down - 0.4) ** 2, (across - 0.7) ** 2 + (down - 0.65) ** 2
    floor = 0.4 - 5 * np.minimum(near, far + 0.02)
    weight, line = 4 / (side + 1) ** 2, _second_differences(side)
    source = (
        f"size m = {side}; coordinates u[m, m]; let at(i, j) = u[i, j] if 1 <= i <= m and 1 <= j <= m else 0; "
        "field [[4*u[i, j] - at(i + 1, j) - at(i - 1, j) - at(i, j + 1) - at(i, j - 1) + 4/(m + 1)^2 "
        "for j in 1..m] for i in 1..m]; constraint u >= ground; start 0"
    )
    stiffness, load = scipy.sparse.kronsum(line, line), np.full(side**2, weight)
    return Contest(source, {"ground": floor}, {"PIQP": lambda: rivals.piqp(stiffness, load, x_l=floor.ravel())})


def string(n: int) -> Contest:
    source = (
        f"size n = {n}; coordinates u[n]; let at(i) = u[i] if 1 <= i <= n else 0; "
        "field [n*(2*u[i] - at(i - 1) - at(i + 1)) + 8/n for i in 1..n]; constraint u >= -0.4; start 0"
    )
    stiffness, load = n * _second_differences(n), np.full(n, 8 / n)
    return Contest(source, {}, {"PIQP": lambda: rivals.piqp(stiffness, load, x_l=np.full(n, -0.4))})


def _definite(rng: np.random.Generator, n: int) -> Array:
    root = rng.standard_normal((n, n))
    return root @ root.T / n + np.eye(n) / 100


def complementarity(n: int) -> Contest:
    rng = np.random.default_rng(1)
    turning, offset = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal(n)
    matrix = _definite(rng, n) + turning - turning.T
    source = f"coordinates x[{n}]; field M @ x + q; constraint x >= 0; start 0"
    return Contest(source, {"M": matrix, "q": offset}, {"by hand": lambda: rivals.active_sets_by_hand(matrix, offset)})


def quadratic_programme(n: int) -> Contest:
    rng, inequalities, equations = np.random.default_rng(2), n // 2, n // 10
    hessian, cost = _definite(rng, n), rng.standard_normal(n)
    rows = rng.standard_normal((inequalities + equations, n)) / n**0.5
    high = np.concatenate((rng.uniform(0, 0.5, inequalities), rng.normal(0, 0.1, equations)))
    low = np.where(np.arange(len(high)) < inequalities, -rivals.UNBOUNDED, high)
    (g, a), (h, b) = np.split(rows, [inequalities]), np.split(high, [inequalities])
    source = f"coordinates x[{n}]; field H @ x + c; constraint G @ x <= h, A @ x == b; start 0"
    entrants = {
        "DAQP": lambda: rivals.daqp(hessian, cost, rows, low, high),
        "PIQP": lambda: rivals.piqp(hessian, cost, A=a, b=b, G=g, h_u=h),
    }
    return Contest(source, {"H": hessian, "c": cost, "G": g, "h": h, "A": a, "b": b}, entrants)


def routes(count: int) -> Contest:
    """Each of the pairs of towns has five routes, and a route has eight links."""
    rng, pairs = np.random.default_rng(3), count // 5
    links = np.concatenate([rng.permutation(pairs)[:8] for _ in range(count)])
    uses = scipy.sparse.csr_matrix((np.ones(8 * count), (links, np.repeat(np.arange(count), 8))), (pairs, count))
    serves = scipy.sparse.csr_matrix((np.ones(count), (np.arange(count) // 5, np.arange(count))))
    demand, free_time, capacity = rng.uniform([0.5, 1, 5], [1.5, 2, 10], (pairs, 3)).T.copy()
    even = serves.T @ demand / 5
    source = (
        f"coordinates flow[{count}]; let load = uses @ flow; field transpose(uses) @ ({_DELAY}); "
        "constraint flow >= 0, serves @ flow == demand; start even"
    )
    data = {
        "uses": uses,
        "serves": serves,
        "demand": demand,
        "free_time": free_time,
        "capacity": capacity,
        "even": even,
    }
    ipopt = functools.partial(rivals.ipopt, uses, serves, demand, free_time, capacity, even)
    return Contest(source, data, {"IPOPT": ipopt}, lambda flow: uses @ flow)


def town(side: int) -> Contest:
    """A grid of two-way streets, with a flow from each crossing on each link, and a dependent row for each origin."""
    rng, nodes = np.random.default_rng(4), side**2
    along = scipy.sparse.eye(side, side - 1) - scipy.sparse.eye(side, side - 1, -1)
    streets = [scipy.sparse.kron(*pair) for pair in ((along, np.eye(side)), (np.eye(side), along))]
    incidence = scipy.sparse.hstack([*streets, *(-part for part in streets)], "csr")
    links, trips = incidence.shape[1], rng.uniform(0, 1000, (nodes, nodes))
    supply = np.diag(trips.sum(axis=0)) - trips  # by node and origin
    free_time, capacity = rng.uniform(2, 8, links), rng.uniform(5000, 20000, links)
    source = (
        f"coordinates flow[{links}, {nodes}]; let load = flow @ ones({nodes}); let delay = {_DELAY}; "
        f"field [[delay[a] for o in 1..{nodes}] for a in 1..{links}]; constraint flow >= 0, N @ flow == supply"
    )
    adds_up = scipy.sparse.kron(scipy.sparse.eye(links), np.ones((1, nodes)), "csr")
    independent = scipy.sparse.kron(incidence[1:], scipy.sparse.eye(nodes))  # IPOPT needs the other rows gone
    start = np.full(links * nodes, 100.0)
    ipopt = functools.partial(rivals.ipopt, adds_up, independent, supply[1:].ravel(), free_time, capacity, start)
    data = {"N": incidence, "supply": supply, "free_time": free_time, "capacity": capacity}
    return Contest(source, data, {"IPOPT": ipopt}, lambda flow: adds_up @ np.ravel(flow))


def matrix_game(n: int) -> Contest:
    """The rival solves the first player's linear programme, in the strategy and the value."""
    payoff = np.random.default_rng(5).standard_normal((n, n))
    source = (
        f"coordinates x[{n}], y[{n}]; player x minimizes dot(x, G @ y); player y maximizes dot(x, G @ y); "
        f"constraint x >= 0, y >= 0, sum(x) == 1, sum(y) == 1; start 1/{n}"
    )
    is_value = np.arange(n + 1) == n
    programme = {
        "A": 1.0 * ~is_value[None],
        "b": np.ones(1),
        "G": np.column_stack((payoff.T, -np.ones(n))),
        "h_u": np.zeros(n),
        "x_l": np.where(is_value, -np.inf, 0.0),
    }
    piqp = functools.partial(rivals.piqp, np.zeros((n + 1, n + 1)), 1.0 * is_value, **programme)
    return Contest(source, {"G": payoff}, {"PIQP": piqp}, lambda answer: answer[:n])


def controller(count: int) -> Contest:
    """A thousand programmes in ten unknowns, with a cost that drifts."""
    rng = np.random.default_rng(6)
    hessian, rows, limits = _definite(rng, 10), rng.standard_normal((count, 10)), rng.uniform(0.5, 1, count)
    costs = rng.standard_normal(10) + np.cos(np.outer(np.arange(1000), rng.uniform(0.01, 0.05, 10)))
    source = "coordinates x[10]; field H @ x + c; constraint -1 <= x <= 1; start 0"
    data = {"H": hessian, "c": costs[0]} | ({"G": rows, "h": limits} if count else {})
    low, high = np.repeat([-1, -rivals.UNBOUNDED], [10, count]), np.concatenate((np.ones(10), limits))
    return Contest(
        source + "; constraint G @ x <= h" * (count > 0),
        data,
        {"DAQP, warm": lambda: rivals.warm_daqp(hessian, costs, rows, low, high)},
        targets=("c",),
        solve=lambda solver: solver.solve_batch(params={"c": costs}),
    )


_FAMILIES: list[tuple[str, Callable[[int], Contest], tuple[int, ...]]] = [
    ("obstacle on a grid of {0} by {0}", membrane, (100, 300)),
    ("obstacle on a line of {:,}", string, (10_000, 100_000)),
    ("dense LCP, {:,}", complementarity, (1000, 4000)),
    ("dense QP on a polyhedron, {:,}", quadratic_programme, (300, 1000)),
    ("traffic on {:,} routes", routes, (500, 5000)),
    ("traffic by link and origin, {0} by {0} streets", town, (5,)),
    ("matrix game, {:,}", matrix_game, (200, 1000)),
    ("1,000 tiny QPs with {} rows", controller, (0, 10)),
]
CONTESTS: dict[str, Callable[[], Contest]] = {
    title.format(size): functools.partial(make, size) for title, make, sizes in _FAMILIES for size in sizes
}
