"""The C target gives what the NumPy target gives, and its library is built and cached safely."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hadvi
from hadvi.compiler.methods.catalogue import NAMES
from support import HALF_PLANE, ROOT, SADDLE, close, problem

pytestmark = pytest.mark.usefixtures("quick_builds")

LONG = "size n = 40; param a = 2; point x in positive(n); field x*(ln(x/a) + atan(sum(x)/n)/4); constraint 1 <= x <= 9"
CASES = [
    *(
        (f"{HALF_PLANE}; minimize dist([x, y], [1, 2])^2/2; constraint x <= 0; start [-1, 1]", name)
        for name in NAMES[1::3]
    ),
    *((LONG, name) for name in (*NAMES[::3], "auto")),
    *(("coordinates x[3]; field 0.8*x - [3, 2.5, 1]; constraint x >= 0, sum(x) == 1", name) for name in NAMES[2::3]),
    (
        "size n = 20; coordinates x[n]; constraint x >= 0, sum(x) <= 30; "
        "field [(2*x[i] if i == 1 or i > 2 and x[i] > 5 else x[i]) - i for i in 1..n]",
        "auto",
    ),
    (f"{SADDLE}; minimize (x - 1)^2 + y^2; constraint x^2 + y^2 <= 1/4; start 0", "auto"),
    ("coordinates x[2]; bifunction y: dot(x + y - 3, y - x) + sum(exp(y) - exp(x)); constraint x >= 1", "golden_ratio"),
    ("point p in poincare_ball(2); point q in euclidean(1); minimize dist(p, [0.5, 0])^2 + sum((q - 1)^2)", "auto"),
]
MAIN = """#include "solver.c"
int main(void) {
    static double work[1 << 18], x[2][600];
    solver_settings settings = solver_defaults();
    solver_report reports[2];
    settings.may_allocate = 0;
    if (solver_solve(&settings, NULL, x[0], reports) == SOLVER_REFUSED) return 1;
    settings.work = work;
    settings.work_bytes = sizeof work;
    solver_solve_batch(&settings, 2, NULL, 0, x[0], 600, reports);
    printf("%d %.17g", (int)reports[1].status, x[1][0]);
    return 0;
}
"""


@pytest.mark.parametrize(("text", "method"), CASES)
def test_both_targets_take_the_same_steps(text, method):
    options = {"step": 0.3} if method in ("tseng_fixed", "extragradient") else {}
    given = {"method": method, "options": options, "max_iter": 30, "history": True}
    plain, native = (problem(text).solve(target=target, **given) for target in ("numpy", "c"))
    assert native.status == plain.status
    assert close(native.history.x[:4], plain.history.x[:4], 1e-6)
    assert close(native.x, plain.x, 1e-6)


def test_the_optimised_build_with_threads(monkeypatch):
    monkeypatch.delenv("CC")
    plain, native = (problem(LONG).compile("tseng_decreasing", target=target) for target in ("numpy", "c"))
    params = {"n": 40_000, "a": 3}
    assert close(native.solve(params=params).x, plain.solve(params=params).x, 1e-7)
    answers = []
    for threads in "1", "3":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        answers.append(native.solve(params={"n": 400_000}, max_iter=20).x)
    assert np.array_equal(*answers)
    x, y = np.linspace(1, 2, 40), np.linspace(12, 3, 40)
    for name, count in {"exp": 2, "log": 2, "dist": 2, "transport": 3, "field": 1, "project": 1, "residual": 1}.items():
        assert close(*(getattr(module, name)(*(y, x, x)[:count]) for module in (native, plain)))


@pytest.mark.parametrize(
    ("text", "status"),
    [("field sqrt(x) + 1; start 0.1", "undefined"), ("field -x; start 1", "diverged"), ("field 1", "max_iterations")],
)
def test_endings(text, status):
    result = problem(f"coordinates x; {text}").solve(method="tseng", target="c")
    assert result.status == status
    assert np.isfinite(result.x).all()


def test_refusals_callbacks_and_ctrl_c():
    module = problem("param a = 1 in [1, 2]; coordinates x; field a").compile("tseng", target="c")
    with pytest.raises(ValueError, match="'a'"):
        module.solve(params={"a": 3})
    assert module.solve(callback=lambda progress: progress.nit == 3).nit == 3
    with pytest.raises(ZeroDivisionError):
        module.solve(callback=lambda _: 1 / 0)
    assert list(module.solve_batch(params={"a": [1, 5]}, max_iter=2).status) == ["max_iterations", "undefined"]
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()  # it runs only if the GIL is released
    assert module.solve(max_iter=10**15).status == "stopped"
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    assert set(module.solve_batch(np.ones(9), max_iter=10**15).status) == {"stopped"}


@pytest.mark.parametrize("name", ["chen_liu_1", "river_basin", "saddle"])
def test_plain_c_with_the_callers_memory_under_the_sanitizers(name, tmp_path):
    loaded = hadvi.load(ROOT / f"examples/{name}.vip")
    loaded.write(tmp_path / "solver.py", target="c")
    (tmp_path / "main.c").write_text(MAIN)
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
    subprocess.run(["cc", *flags.split(), "main.c", "-lm"], cwd=tmp_path, check=True)
    status, first = subprocess.check_output([tmp_path / "a.out"], env={"ASAN_OPTIONS": "detect_leaks=0"}).split()
    assert status == b"0"
    assert close(float(first), loaded.solve().x[0], 1e-6)


def test_the_cache(tmp_path):
    def start(**environment):
        command = [sys.executable, "-B", tmp_path / "solver.py"]
        return subprocess.Popen(command, env=os.environ | environment, stdout=-1, stderr=-2, text=True)

    problem("coordinates x; field x - 1.25").write(tmp_path / "solver.py", target="c")
    assert "--target numpy" in start(CC="no-such-compiler").communicate()[0]
    assert all("[1.25]" in process.communicate()[0] for process in [start(), start()])
    assert "[1.25]" in start(CC="no-such-compiler").communicate()[0]
    source = tmp_path / "solver.c"
    source.write_text(source.read_text().replace("1.25", "2.75"))
    shutil.rmtree(tmp_path / "__pycache__")
    (tmp_path / "__pycache__").touch()  # nothing can be written there, even by root
    assert "[2.75]" in start().communicate()[0]
    assert "[2.75]" in start(XDG_CACHE_HOME=str(source)).communicate()[0]


def test_users_text_stays_text(tmp_path):
    path = tmp_path / "*.vip"
    path.write_text("param EOF = 1 # */ ??/\nparam int = 2 # \\\ncoordinates λ\nfield λ - EOF - int # @slots@", "utf-8")
    assert close(hadvi.load(path).solve(target="c", params={"int": 3}).x, [4], 1e-7)


def test_a_batch_has_every_member_once():
    values = np.linspace(-3, 3, 1001)
    batch = problem("param a = 1; coordinates x; field x - a").compile(target="c").solve_batch(params={"a": values})
    assert batch.success.all()
    assert close(batch.x[:, 0], values, 1e-7)


def python(script, folder, **environment):
    """What a script prints, in a process of its own that has the module `solver` at hand."""
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=folder, env=os.environ | environment, capture_output=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def wrapped_compiler(folder, lines):
    script = folder / "wrapped-cc"
    script.write_text(f'#!/bin/sh\n{lines}\nexec cc "$@" -O0\n')
    script.chmod(0o755)
    return str(script)


def test_a_cache_that_is_cut_short_before_and_after_loading(tmp_path):
    problem("coordinates x; field x - 1.25").write(tmp_path / "solver.py", target="c")
    script = """import glob, os, solver
solver.solve()
for file in glob.glob("__pycache__/*.so"):
    assert os.path.getsize(file) > 5000
    os.truncate(file, 5000)
print(solver.solve(), file)"""
    assert python(script, tmp_path) == python(script, tmp_path)


def test_another_compiler_or_processor_builds_again(tmp_path):
    problem("coordinates x; field x - 1.25").write(tmp_path / "solver.py", target="c")
    compiler = wrapped_compiler(tmp_path, '[ "$1" = --version ] && echo "$RELEASE" && exit')
    elsewhere = "solver.processor_identity = lambda: 'another'"
    for count, release, change in [(1, "1", ""), (1, "1", ""), (2, "2", ""), (3, "2", elsewhere)]:
        python(f"import solver\n{change}\nsolver.solve()", tmp_path, CC=compiler, RELEASE=release)
        assert len(list(tmp_path.glob("__pycache__/*.so"))) == count


def test_a_build_that_does_not_load_is_made_without_openmp(tmp_path, monkeypatch):
    (tmp_path / "absent.c").write_text("extern int absent; int *needs = &absent;")
    lines = f'case "$*" in *-fopenmp*) set -- "$@" "{tmp_path}/absent.c";; esac'
    monkeypatch.setenv("CC", wrapped_compiler(tmp_path, lines))
    assert close(problem("coordinates x; field x - 1.5").solve(target="c").x, [1.5], 1e-7)


def test_threads_share_one_build_of_a_solver_in_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", wrapped_compiler(tmp_path, f'[ "$1" = --version ] || echo built >> "{tmp_path}/log"'))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    module = problem("coordinates x; field x - 1.75").compile(target="c")
    assert not (tmp_path / "cache").exists()
    with ThreadPoolExecutor(4) as pool:
        assert all(result.success for result in pool.map(module.solve, range(8)))
    assert (tmp_path / "log").read_text() == "built\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_after_a_batch(tmp_path):
    problem("coordinates x; field x - 1.25").write(tmp_path / "solver.py", target="c")
    script = """import os, runpy, signal, solver
solver.solve_batch([[1.0]] * 9)
if not os.fork():
    signal.alarm(60)
    batches = solver.solve_batch, runpy.run_path("solver.py")["solve_batch"]
    os._exit(not all(batch([[1.0]] * 9).success.all() for batch in batches))
print(os.wait()[1])"""
    assert python(script, tmp_path, OMP_NUM_THREADS="2") == "0\n"
