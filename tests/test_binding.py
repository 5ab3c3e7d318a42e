"""Data reach a solver as arrays: its own, a caller's, sparse or dense, and of any length."""

import functools
import runpy
import subprocess
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import hadvi
from support import close, lines, problem

DENSE = np.array([[1.0, 0, 2], [0, 3, 0]])
COLUMN_SUMS = (
    "param A = 0 in [0, 9]; size m = length(A, 1); size n = length(A, 2); coordinates x[n]; field x - ones(m) @ A"
)
AWKWARD = np.array([0.1, -0.0, 5e-324, -2.2250738585072014e-308, 1.7976931348623157e308, np.pi, -1 / 3] * 3)
MAIN = """#include "solver.c"
int main(void) { return fwrite(data1_b_data, sizeof data1_b_data, 1, stdout) != 1; }
"""


@functools.cache
def column_sums():
    return hadvi.parse(lines(COLUMN_SUMS), params={"A": scipy.sparse.csr_matrix(DENSE)})


def test_any_matrix_replaces_a_sparse_one_and_the_sizes_follow(target):
    module = column_sums().compile(target=target)
    repeated = scipy.sparse.coo_array(([1, 2, 0, 4], ([1, 1, 0, 0], [3, 3, 0, 1])), shape=(3, 4))
    assert close(module.solve().x, [1, 3, 2], 1e-7)
    for matrix in (repeated, repeated.tolil(), repeated.toarray()):
        assert close(module.solve(params={"A": matrix, "n": 4}).x, [0, 4, 0, 3], 1e-7)
    assert close(module.solve(params={"A": scipy.sparse.csc_array((5, 2))}).x, [0, 0], 1e-7)
    assert close(module.solve(params={"A": 2}).x, [4, 4, 4], 1e-7)
    assert close(module.solve_batch(params={"A": [-DENSE.T, DENSE.T]}).x, [[np.nan] * 2, [3, 3]], 1e-7)
    for params, words in [
        ({"A": -repeated}, "range"),
        ({"A": repeated * np.nan}, "not finite"),
        ({"A": np.zeros((2, 0))}, "length of 0"),
        ({"n": 4}, "follows the data"),
    ]:
        with pytest.raises(ValueError, match=words):
            module.solve(params=params)


def test_the_zeros_count_against_a_range():
    text = lines("param A = 0 in [1, 9]; coordinates x[2]; field A @ x - 3")
    module = hadvi.parse(text, params={"A": scipy.sparse.csr_array([[2.0, 1], [1, 2]])}).compile()
    with pytest.raises(ValueError, match="range"):
        module.solve(params={"A": scipy.sparse.eye(2)})


def test_a_sparse_matrix_for_a_dense_parameter():
    dense = problem("param A = [[1, 0], [0, 1]]; size n = length(A, 1); coordinates x[n]; field A @ x - 1")
    assert close(dense.compile().solve(params={"A": 2 * scipy.sparse.eye(3)}).x, [0.5] * 3, 1e-7)
    assert close(dense.solve(params={"A": 2 * scipy.sparse.eye(200_000)}).x, 0.5, 1e-7)  # dense, it would be 320 GB


def test_written_data_keep_every_bit(quick_builds, tmp_path):
    given = AWKWARD.copy()
    loaded = hadvi.parse(lines("param b = 0; coordinates x; field x - b[6]"), params={"b": given})
    given[:] = 7
    loaded.write(tmp_path / "plain.py")
    loaded.write(tmp_path / "solver.py", target="c")
    assert (tmp_path / "plain.py").read_text() == loaded.compile().source
    for name in ("plain.py", "solver.py"):
        module = runpy.run_path(tmp_path / name)
        assert module["DATA1_B"].tobytes() == AWKWARD.tobytes()
        assert close(module["solve"]().x, [np.pi], 1e-7)
    (tmp_path / "main.c").write_text(MAIN)
    subprocess.run(["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "main.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"]) == AWKWARD.tobytes()


def test_compiling_takes_no_memory_for_the_data_or_the_unknown(tmp_path):
    b = np.ones(4_000_000)
    text = lines("param b = 0; size n = length(b); coordinates x[n]; field x - 2*b; constraint x >= 0")
    loaded = hadvi.parse(text, params={"b": b})
    tracemalloc.start()
    loaded.write(tmp_path / "solver.py", "tseng")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < b.nbytes
