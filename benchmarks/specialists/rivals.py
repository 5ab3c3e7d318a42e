"""The specialised solvers for flat problems, called as their manuals advise. Each imports its library when built."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from benchmarks.specialists.contest import Array

UNBOUNDED = 1e30  # DAQP's infinity
_DAQP_EQUATION = 5  # its mark for a row that is always active


def piqp(hessian: Any, cost: Array, **constraints: Any) -> Callable[[], Array]:
    """The constraints have PIQP's names: A x = b, G x <= h_u, x >= x_l."""
    import piqp

    is_sparse = scipy.sparse.issparse(hessian)
    stored = scipy.sparse.csc_matrix if is_sparse else np.asfortranarray
    arguments = {name: stored(value) if name in "AG" else value for name, value in constraints.items()}
    matrix = stored(hessian)

    def solve() -> Array:
        solver = piqp.SparseSolver() if is_sparse else piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0.0
        solver.setup(matrix, cost, **arguments)
        solver.solve()
        return np.array(solver.result.x)

    return solve


def daqp(hessian: Array, cost: Array, rows: Array, low: Array, high: Array) -> Callable[[], Array]:
    import daqp

    kinds = np.where(low == high, _DAQP_EQUATION, 0).astype(np.intc)
    return lambda: daqp.solve(hessian, cost, rows, high, low, kinds.copy(), primal_tol=1e-9, iter_limit=10**5)[0]


def warm_daqp(hessian: Array, costs: Array, rows: Array, low: Array, high: Array) -> Callable[[], Array]:
    """One factorisation for all the costs, and each solve from the last one's active set."""
    import daqp

    def solve() -> Array:
        model, answers = daqp.Model(), np.empty_like(costs)
        model.setup(hessian, costs[0], rows, high, low)
        for answer, cost in zip(answers, costs, strict=True):
            model.update(f=cost)
            answer[:] = model.solve()[0]
        return answers

    return solve


def ipopt(paths: Any, rows: Any, demand: Array, free_time: Array, capacity: Array, start: Any) -> Callable[[], Array]:
    """Beckmann's programme for a road network, with the link flows as unknowns of their own to keep it sparse."""
    import casadi

    sparse = lambda matrix: casadi.DM(scipy.sparse.csc_matrix(matrix))  # noqa: E731
    flow, load = casadi.MX.sym("flow", paths.shape[1]), casadi.MX.sym("load", paths.shape[0])
    programme = {
        "x": casadi.vertcat(flow, load),
        "f": casadi.dot(casadi.DM(free_time), load * (1 + 0.03 * (load / capacity) ** 4)),
        "g": casadi.vertcat(sparse(rows) @ flow - demand, sparse(paths) @ flow - load),
    }
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0, "mu_strategy": "adaptive"}
    solver = casadi.nlpsol("roads", "ipopt", programme, {"print_time": False, "ipopt": settings})
    solve = functools.partial(solver, x0=np.concatenate((start, paths @ start)), lbx=0, lbg=0, ubg=0)
    return lambda: solve()["x"].full().ravel()[: paths.shape[1]]


def active_sets_by_hand(matrix: Array, offset: Array) -> Callable[[], Array]:
    """The primal-dual active-set method for a dense complementarity problem: one LU and one product a step."""

    def solve() -> Array:
        is_free = offset < 0
        while True:
            x, free = np.zeros(len(offset)), np.flatnonzero(is_free)
            factors = scipy.linalg.lu_factor(matrix[free][:, free].T, overwrite_a=True, check_finite=False)
            x[free] = scipy.linalg.lu_solve(factors, -offset[free], trans=1)
            was_free, is_free = is_free, np.where(is_free, x > 0, matrix @ x + offset < 0)
            if np.array_equal(was_free, is_free):
                return x

    return solve
