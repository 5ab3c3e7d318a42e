"""The generated module as a product: standalone, clean, the same on every run, and frugal."""

import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hadvi
from hadvi.compiler.methods.catalogue import NAMES
from support import EXAMPLES, LINE, ROOT, close, solver

ORTHANT = "size n = 30; point x in positive(n); field x*ln(x); constraint 1 <= x <= 10; start [1 + i/n for i in 1..n]"


def test_it_runs_where_only_numpy_is_installed(tmp_path):
    for folder in Path(np.__file__).parent.parent.glob("numpy*"):
        (tmp_path / folder.name).symlink_to(folder)
    (tmp_path / "solver.py").write_text(hadvi.load(ROOT / "examples/karcher.vip").compile().source, "utf-8")

    def python(*arguments):
        return subprocess.run([sys.executable, "-S", "-E", *arguments], cwd=tmp_path, capture_output=True, text=True)

    assert "No module named 'sympy'" in python("-c", "import sympy").stderr
    done = python("solver.py")
    assert (done.returncode, done.stderr) == (0, "")
    assert "converged" in done.stdout


def test_ruff_finds_nothing(tmp_path):
    modules = [hadvi.load(path).compile() for path in EXAMPLES]
    modules += [
        solver(ORTHANT, name, step=0.3) if name not in ("halpern", "auto") else solver(ORTHANT, name) for name in NAMES
    ]
    for number, module in enumerate(modules):
        (tmp_path / f"solver{number}.py").write_text(module.source, "utf-8")
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--output-format", "concise", "."]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", ["yao_1", "khammahawong_3"])
def test_it_matches_its_golden_file(name):
    """Set HADVI_UPDATE_GOLDEN=1 to accept a change."""
    source, golden = hadvi.load(ROOT / f"examples/{name}.vip").compile().source, ROOT / f"tests/golden/{name}.txt"
    model = source[source.index("class Model:") : source.index("# What follows")].rstrip() + "\n"
    if os.environ.get("HADVI_UPDATE_GOLDEN"):
        golden.write_text(model, "utf-8")
    assert model == golden.read_text("utf-8")


def test_the_bytes_do_not_depend_on_the_run():
    def compiled(seed):
        script = "import hadvi, sys; [print(hadvi.load(path).compile().source) for path in sys.argv[1:]]"
        paths = [ROOT / f"examples/{name}.vip" for name in ("fisher", "saddle", "karcher")]
        environment = {**os.environ, "PYTHONHASHSEED": seed, "PYTHONUTF8": "1"}
        return subprocess.run(
            [sys.executable, "-c", script, *paths], env=environment, capture_output=True, check=True
        ).stdout

    assert compiled("1") == compiled("2")


def test_the_loop_on_the_orthant_has_no_exp_or_log():
    source = solver(ORTHANT, "tseng_decreasing").source
    loop = source[source.index("def iterate") :].split("\n    def ")[0]
    assert "np.exp" not in loop
    assert "np.log" not in loop


def test_memory_is_a_few_vectors():
    module, n = solver(ORTHANT, "tseng_decreasing"), 100_000
    tracemalloc.start()
    result = module.solve(params={"n": n})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 12 * 8 * n


def test_the_callers_arrays_are_never_changed_or_returned():
    module = solver("size n = 20; param b = ones(n); coordinates x[n]; field x - b", "tseng")
    x, b = np.ones(20), np.ones(20)
    x.flags.writeable = b.flags.writeable = False
    results = [module.solve(x, params={"b": b}).x, module.project(x), module.transport(x, x, x), module.exp(x, 0)]
    assert not any(np.shares_memory(result, x) for result in results)
    assert module.solve(x, params={"b": 2 * b}).success


def test_a_solve_holds_the_blas_to_one_thread_and_then_lets_it_go(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    module, seen = solver("coordinates x[3]; field x - [7, 8, 9]", "tseng"), set()
    if not (controls := module.thread_controls(module.BLAS_USERS[0])):
        pytest.skip("NumPy has another BLAS")
    get_threads, set_threads = controls
    before = get_threads()
    set_threads(2)
    module.solve(callback=lambda _: seen.add(get_threads()))
    after = get_threads()
    set_threads(before)
    assert (seen, after) == ({1}, 2)


def test_threads_share_no_state():
    module = solver("param a = 1; coordinates x[3]; field x - a*[3, 2, 1]; constraint x >= 0, sum(x) == 1", "tseng")
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda a: module.solve(params={"a": a}).x, np.linspace(0, 1, 16)))
    assert np.array_equal(together, [module.solve(params={"a": a}).x for a in np.linspace(0, 1, 16)])


def test_users_text_stays_text(tmp_path):
    path = tmp_path / 'a"""b\\N{.vip'
    path.write_text('coordinates x # """\\\nfield x - 1 # {{ 1/0 }} \x00 \x0c @runtime@ \\N{ "', "utf-8")
    assert close(hadvi.load(path).solve().x, [1], 1e-7)


def test_lists_integers_and_scalars_are_points():
    module = solver(f"{LINE}; field x", "tseng")
    assert module.exp(1, [1]).shape == (1,)
    assert close(module.dist(np.int64(1), [np.e]), 1)
