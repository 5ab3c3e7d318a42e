"""The linear systems of the default method, in every regime and both languages, against dense NumPy."""

import sys

import numpy as np
import pytest
from native_systems import NativeSystem

from hadvi.runtime.dense_factors import scipy_lapack
from hadvi.runtime.sparse_factors import scipy_sparse
from hadvi.runtime.systems import System


@pytest.fixture(params=["scipy", "numpy alone", "c"])
def make(request, monkeypatch):
    if request.param == "c":
        request.getfixturevalue("quick_builds")
    if request.param == "numpy alone":
        for name in "scipy", "scipy.linalg", "scipy.sparse.linalg":
            monkeypatch.setitem(sys.modules, name, None)
    with np.errstate(all="raise", under="ignore"):
        yield NativeSystem if request.param == "c" else System
        scipy_lapack.cache_clear()
        scipy_sparse.cache_clear()


@pytest.fixture(autouse=True)
def fresh_imports():
    scipy_lapack.cache_clear()
    scipy_sparse.cache_clear()


class Twin:
    """Gives each call to a system, and keeps the dense matrix that it should stand for."""

    def __init__(self, make, n, m=0):
        self.system, self.size = make(n, m), n + m
        self.begin()

    def begin(self):
        self.system.begin()
        self.whole = np.zeros((self.size, self.size))

    def lift(self, count):
        self.whole = np.pad(self.whole, (0, count))
        return self.system.lift(count)

    def note(self, rows, columns, values):
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (columns >= 0) & (columns < len(self.whole)) & np.isfinite(values)
        np.add.at(self.whole, (rows[kept].astype(int), columns[kept].astype(int)), values[kept])

    def diagonal(self, row, column, count, values):
        self.system.add_diagonal(row, column, count, values)
        self.note(row + np.arange(count), column + np.arange(count), values)

    def entries(self, rows, columns, values):
        self.system.add_entries(1.0 * rows, 1.0 * columns, values)
        self.note(rows, columns, values)

    def block(self, row, column, factor, matrix, is_transposed=False):
        self.system.add_block(row, column, factor, matrix, is_transposed)
        values = matrix.T if is_transposed else matrix
        self.note(row + np.arange(len(values))[:, None], column + np.arange(values.shape[1]), factor * values)

    def rows(self, first, matrix):
        self.block(0, first, 1.0, matrix, True)
        self.block(first, 0, -1.0, matrix)

    def matrix(self, whole=None):
        whole, k = self.whole if whole is None else whole, self.size
        return whole[:k, :k] + whole[:k, k:] @ np.linalg.solve(np.eye(len(whole) - k) - whole[k:, k:], whole[k:, :k])


def monotone(rng, n, skew):
    root, turn = rng.normal(size=(2, n, n)) / n**0.5
    return root @ root.T + 0.01 * np.eye(n) + skew * (turn - turn.T)


def program(make, rng, n, m, skew=0.0):
    twin = Twin(make, n, m)
    twin.block(0, 0, 1.0, monotone(rng, n, skew))
    twin.rows(n, rng.normal(size=(m, n)) / n**0.5)
    return twin


def untidy(make, rng, n):
    """Overlaps, chained lifts, and entries that are dropped."""
    twin = Twin(make, n, 2)
    first = twin.lift(n)
    twin.block(first, 0, 0.5, rng.normal(size=(n, n)) / n**0.5, True)
    twin.diagonal(first, -1, n, rng.normal(size=n))
    second = twin.lift(3)
    twin.entries(second + np.arange(3)[:, None], rng.integers(-2, first + n, (2, 3, 4)), rng.normal(size=4))
    twin.entries(np.arange(3), np.array([second, second + 3, 1]), np.array([0.3, 1.0, np.inf]))
    twin.diagonal(0, first, n, 0.2)
    twin.diagonal(0, 0, n, np.r_[np.nan, np.full(n - 1, 3.0)])
    twin.diagonal(0, first - 2, 4, np.array([0.0, 0.0, 0.1, 0.1]))
    twin.diagonal(0, 0, 0, 1.0)
    twin.entries(0, 0, 3.0)
    twin.rows(n, rng.normal(size=(2, n)))
    return twin


def band(make, rng, n, width, skew, rows=0):
    twin = Twin(make, n, rows)
    for k in range(1, width + 1):
        weights = rng.uniform(0.5, 1, n - k)
        twin.diagonal(k, 0, n - k, -weights * (1 + skew))
        twin.diagonal(0, k, n - k, -weights * (1 - skew))
    twin.diagonal(0, 0, n, 2.0 * width)
    twin.entries(np.array([0, n - 1]), np.array([0, n - 1]), 1.0)
    if rows:
        twin.rows(n, rng.uniform(size=(rows, n)))
    return twin


def grid(make, rng, side, skew):
    twin, n = Twin(make, side * side), side * side
    inside = (np.arange(n - 1) + 1) % side > 0
    twin.diagonal(0, 0, n, 4.0)
    for offset, weights in (1, 1.0 * inside), (side, 1.0):
        twin.diagonal(offset, 0, n - offset, -weights * (1 + skew))
        twin.diagonal(0, offset, n - offset, -weights * (1 - skew))
    return twin


def game(make, rng, n):
    twin, payoffs = Twin(make, 2 * n, 2), rng.normal(size=(n, n))
    twin.block(0, n, 1.0, payoffs)
    twin.block(n, 0, -1.0, payoffs, True)
    twin.entries(np.arange(2 * n), 2 * n + np.arange(2 * n) // n, 1.0)
    twin.entries(2 * n + np.arange(2 * n) // n, np.arange(2 * n), -1.0)
    return twin


def traffic(make, rng, n):
    twin, paths, links = Twin(make, n, n // 5), np.arange(n), rng.integers(0, n // 5, (3, n))
    start = twin.lift(n // 5)
    twin.entries(start + links, paths, rng.uniform(1, 2, n // 5)[links])
    twin.entries(paths, start + links, 1.0)
    twin.entries(paths, n + paths // 5, 1.0)
    twin.entries(n + paths // 5, paths, -1.0)
    return twin


def regression(make, rng, n, count, is_chained):
    twin, data = Twin(make, n), rng.normal(size=(count, n))
    twin.block(start := twin.lift(count), 0, 1.0, data)
    if is_chained:
        twin.diagonal(twin.lift(count), start, count, rng.uniform(size=count))
    twin.block(0, start + count * is_chained, 1 / count, data, True)
    twin.diagonal(0, 0, n, 0.1)
    return twin


def network(make, rng, n, skew):
    twin, tails, heads = Twin(make, n), *rng.integers(0, n, (2, 4 * n))
    twin.entries(np.array([tails, heads]), np.array([heads, tails]), np.array([[-1 - skew], [-1 + skew]]))
    twin.entries(np.array([tails, heads]), np.array([tails, heads]), 2.0)
    twin.diagonal(0, 0, n, 4.0)
    return twin


def indefinite(make, rng, n):
    twin = Twin(make, n)
    twin.block(0, 0, 1.0, monotone(rng, n, 0.0) - np.eye(n))
    return twin


# What the description must have with SciPy, with NumPy alone, and in C.
CASES = [
    (program, (10, 4, 1.0), "dense LU", "dense LU", "dense LU"),
    (program, (220, 60), "Cholesky of a Schur", "QR of a Schur", "Cholesky of a Schur"),
    (program, (220, 60, 1.0), "LU of a Schur", "QR of a Schur", "LU of a Schur"),
    (indefinite, (220,), "dense LU", "dense QR", "dense LU"),
    (untidy, (9,), "dense LU", "dense LU", "dense LU"),
    (untidy, (150,), "dense LU", "dense QR", "dense LU"),
    (band, (301, 1, 0.5), "banded LU", "cyclic", "tridiagonal"),
    (band, (1001, 1, 0.0), "banded Cholesky", "cyclic", "tridiagonal"),
    (band, (1000, 1, 2.0), "banded LU", "cyclic", "tridiagonal"),
    (band, (600, 3, 0.5), "banded LU", "block tridiagonal", "banded LU"),
    (band, (900, 1, 0.0, 2), "sparse LU", "block tridiagonal", "sparse LDL"),
    (grid, (27, 0.0), "banded Cholesky", "block tridiagonal", "sparse LDL"),
    (grid, (27, 0.5), "banded LU", "block tridiagonal", "sparse LU"),
    (game, (200,), "Cholesky of a Schur", "QR of a Schur", "Cholesky of a Schur"),
    (traffic, (600,), "sparse LU", "QR of a Schur", "sparse LDL"),
    (regression, (300, 5, False), "LU of a Schur", "LU of a Schur", "of a Schur"),
    (regression, (70, 300, True), "dense LU", "dense LU", "dense Cholesky"),
    (network, (500, 0.5), "sparse LU", "GMRES", "sparse LU"),
    (network, (200, 0.5), "LU", "QR", "LU"),
]


def check_solve(system, matrix, rng, free, diagonal, accuracy=1e-7):
    stiffness, rhs, kept = 0.01 + np.linalg.norm(matrix, axis=1), rng.normal(size=len(free)), np.flatnonzero(free)
    system.factor(free, diagonal, stiffness, 1e-10)
    d, error = system.solve(np.where(free, rhs, np.nan), 1e-11)
    part, weights = (matrix + np.diag(diagonal))[np.ix_(kept, kept)], (stiffness + diagonal)[kept] ** -0.5
    truth = np.linalg.solve(part, rhs[kept])
    residual = np.linalg.norm(weights * (part @ d[kept] - rhs[kept])) / np.linalg.norm(weights * rhs[kept])
    assert not d[free == 0].any()
    assert error < 1e-9 and residual < 1e-9
    assert np.linalg.norm(d[kept] - truth) <= accuracy * np.linalg.norm(truth)
    assert np.linalg.norm(system.solve(rhs, 1.0)[0][kept] - truth) <= 0.1 * np.linalg.norm(truth)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0].__name__}{case[1]}")
def test_each_structure_is_found_and_solved(make, case):
    rng = np.random.default_rng(0)
    twin = case[0](make, rng, *case[1])
    system, matrix, v = twin.system, twin.matrix(), rng.normal(size=twin.size)
    assert np.allclose(system.product(v), matrix @ v)
    assert (system.magnitudes(abs(v)) >= (1 - 1e-12) * abs(matrix) @ abs(v)).all()
    for share in 0.8, 1.0:
        free = 1.0 * (rng.uniform(size=twin.size) < share)
        check_solve(system, matrix, rng, free, 10 ** rng.uniform(-4, 6, twin.size))
    assert case[4 if make is NativeSystem else 2 if scipy_lapack() else 3] in system.description()
    system.factor(0 * free, free, free, 1e-10)
    assert not system.solve(v, 1e-9)[0].any()


@pytest.mark.parametrize("skew", [0.0, 1.0])
def test_factors_are_reused_only_for_the_same_matrix(make, skew):
    rng, twin = np.random.default_rng(1), Twin(make, 300)
    matrix, free, diagonal, names = monotone(rng, 300, skew), 1.0 * (np.arange(300) % 3 > 0), np.zeros(300), []
    for turn in range(4):
        matrix[7, 7] += turn == 3
        free[20 + 3 * turn : 23 + 3 * turn] = 1 - free[20 + 3 * turn : 23 + 3 * turn]
        diagonal[1] = turn
        twin.begin()
        twin.block(0, 0, 1.0, matrix)
        check_solve(twin.system, matrix, rng, free, diagonal)
        names.append(twin.system.description())
    assert ["border" in name for name in names] == [False, make is NativeSystem, make is NativeSystem, False]


@pytest.mark.parametrize("skew", [0.0, 1.0])
def test_unknowns_without_bounds_are_factored_once(quick_builds, skew):
    rng = np.random.default_rng(6)
    twin, is_bounded = program(NativeSystem, rng, 100, 40, skew), np.arange(140) >= 95
    for share in 1.0, 1.0, 0.5:
        free = 1.0 * (~is_bounded | (rng.uniform(size=140) < share))
        check_solve(twin.system, twin.matrix(), rng, free, is_bounded * 10 ** rng.uniform(-9, 9, 140))
        assert "border" in twin.system.description()


@pytest.mark.parametrize("least", [1.0, 1e-7])
def test_a_large_lu_in_single_precision_loses_no_accuracy(quick_builds, least):
    rng, system = np.random.default_rng(7), NativeSystem(900, 0)
    matrix, ones = rng.normal(size=(900, 900)) / 30, np.ones(900)
    matrix[0] = matrix[1] + least * matrix[0]
    system.add_block(0, 0, 1.0, matrix, False)
    system.factor(ones, 0 * ones, ones, 1e-14)
    d, error = system.solve(matrix @ ones, 1e-14)
    assert error < 1e-13 and np.allclose(d, ones, atol=1e-4)
    assert ("single" in system.description()) == (least == 1.0)


def test_a_sparse_pattern_may_change(make):
    rng, twin, n = np.random.default_rng(2), Twin(make, 700), 700
    tails, heads = rng.integers(0, n, (2, 2 * n))
    for count in n, n, 2 * n, n // 2:
        twin.begin()
        twin.entries(tails, heads, rng.uniform(size=2 * n) * (np.arange(2 * n) < count))
        twin.diagonal(0, 0, n, 3.0)
        check_solve(twin.system, twin.matrix(), rng, 1.0 * (rng.uniform(size=n) < 0.9), np.zeros(n))


@pytest.mark.parametrize("n", [10, 200, 900])
def test_dependent_rows_are_solved_and_a_slight_conflict_is_not_chased(make, n):
    rng, twin, m = np.random.default_rng(3), Twin(make, n, n // 2), n // 2
    twin.diagonal(0, 0, n, 1.0)
    if n == 200:
        twin.rows(n, rng.normal(size=(m, m - 3)) @ rng.normal(size=(m - 3, n)) / n)
    else:  # a conservation row for every node of a ring
        ends, signs = np.array([np.arange(n), np.arange(n) + 1]) % m + n, np.array([[1.0], [-1.0]])
        twin.entries(np.arange(n), ends, signs)
        twin.entries(ends, np.arange(n), -signs)
    system, matrix, truth, ones = twin.system, twin.matrix(), rng.normal(size=n + m), np.ones(n + m)
    system.factor(ones, 0 * ones, ones, 1e-10)
    for conflict in 0.0, 1e-11:
        d, error = system.solve(matrix @ truth + conflict * rng.normal(size=n + m), 1e-15)
        assert error < 1e-13 + 10 * conflict
        assert np.allclose(d[:n], truth[:n]) and abs(d).max() < 10


@pytest.mark.parametrize(("n", "spread", "name"), [(5, 1.0, ""), (90, 0.3, "GMRES"), (90, 30.0, "")])
def test_a_matrix_may_be_known_by_its_products(make, n, spread, name):
    rng, system = np.random.default_rng(4), make(n, 0)
    matrix = np.eye(n) + spread * monotone(rng, n, 1.0)
    system.use_products(lambda point, v: point[0] * (matrix @ v), np.array([2.0]))
    assert (system.magnitudes(np.ones(n)) <= 2.001 * abs(matrix).sum(1)).all()
    for _ in range(3):
        check_solve(system, 2 * matrix, rng, 1.0 * (np.arange(n) > 0), np.zeros(n))
    assert name in system.description()


@pytest.mark.parametrize(("skew", "name"), [(0.0, "conjugate residuals"), (0.5, "GMRES")])
def test_a_graph_that_would_fill_in_is_not_factored(make, skew, name):
    rng, n = np.random.default_rng(5), 6000
    system, (tails, heads), rhs, ones = make(n, 0), rng.integers(0, n, (2, 4 * n)), rng.normal(size=n), np.ones(n)
    degrees = 1.0 + np.bincount(tails, minlength=n) + np.bincount(heads, minlength=n)
    system.add_entries(1.0 * np.array([tails, heads]), 1.0 * np.array([heads, tails]), np.array([[-skew], [skew]]) - 1)
    system.add_diagonal(0, 0, n, degrees)
    system.factor(ones, 0 * ones, degrees, 1e-10)
    d, error = system.solve(rhs, 1e-10)
    image = degrees * d - (1 + skew) * np.bincount(tails, d[heads], n) - (1 - skew) * np.bincount(heads, d[tails], n)
    assert error < 2e-10 and np.allclose(image, rhs) and system.description() == name


def test_a_random_graph_with_edges_one_way_is_not_factored(make):
    """Its factors would be nearly dense."""
    n, rng = 6000, np.random.default_rng(0)
    system, ones = make(n, 0), np.ones(n)
    system.add_diagonal(0, 0, n, 5 * ones)
    for _ in range(2):
        system.add_entries(np.arange(n, dtype=float), 1.0 * rng.permutation(n), ones)
    system.factor(ones, 0 * ones, 5 * ones, 0.0)
    assert np.abs(system.solve(7 * ones, 1e-10)[0] - 1).max() < 1e-8
    assert system.description() == "GMRES"
