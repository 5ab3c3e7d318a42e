import csv
import importlib.util
import json
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest

import hadvi
from benchmarks import papers
from support import DISC, EXAMPLES, HALF_PLANE, close, problem

LINE = "param a = 2; coordinates x; domain x > 0; metric 1/x^2; field x*ln(x/a); start 5"
SWEEP = {"methods": ["tseng", "auto"], "starts": [1, "3*a"], "options": {"step": [0.1, 1]}, "params": {"a": [2, 4]}}


def outcomes(comparison):
    return [(run.method, run.start, run.options, run.params, run.nit, run.x.tolist()) for run in comparison]


def test_a_sweep_has_each_combination():
    comparison = hadvi.compare(problem(LINE), **SWEEP)
    assert len(comparison) == 2 * 2 * (2 + 1)
    for run in comparison:
        x0 = 1 if run.start == 1 else 3 * run.params["a"]
        assert run.nit == problem(LINE).solve(x0, method=run.method, options=run.options, params=run.params).nit
        assert close(run.x, [run.params["a"]], 1e-7)


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        spread = hadvi.compare(problem(LINE), executor=pool, **SWEEP)
    assert outcomes(spread) == outcomes(hadvi.compare(problem(LINE), **SWEEP))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_jobs(command):
    done = command("compare", "p.vip", "--method=tseng,auto", "--set=a=3,4", "--jobs=2", "--json", source=LINE)
    assert close([run["x"][0] for run in done.json["runs"]], [3, 3, 4, 4], 1e-7)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1, "threads_per_worker": 1}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        spread = hadvi.compare(problem(LINE), executor=client.get_executor(pure=False), **SWEEP)
    assert outcomes(spread) == outcomes(hadvi.compare(problem(LINE), **SWEEP))


def test_a_failure_is_a_row(command):
    done = command(
        "compare", "p.vip", "--method=tseng", "--start", "-1,2", "--option=safety=0.5,7", "--json", source=LINE
    )
    assert done.code == 0
    assert [run["status"] for run in done.json["runs"]] == ["error", "converged", "error", "error"]
    assert "(0, 1)" in done.err


@pytest.mark.parametrize(
    ("flag", "remedy"),
    [("--option=stepp=1", "'step'"), ("--set=b=1", "choose from: a"), ("-oa.doc", ".csv"), ("-ono/a.csv", "folder")],
)
def test_mistakes_come_before_the_runs(command, flag, remedy):
    done = command("compare", "p.vip", flag, source=LINE)
    assert (done.code, done.out) == (2, "")
    assert remedy in done.err


def test_every_kind_of_file_keeps_users_text_as_text(command, tmp_path):
    names = ["=1+1 <b>&$_%.vip", "p.vip"]
    (tmp_path / names[0]).write_text("coordinates x # </pre><script>\nfield x - 1\nclaim monotone")
    outputs = [f"-oa.{suffix}" for suffix in ("csv", "json", "tex", "pdf", "svg", "html")]
    assert command("compare", *names, "--method=auto", "--start=-1/2+1", *outputs, source=LINE).code == 0
    with (tmp_path / "a.csv").open(newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["problem"], row["start"], row["status"]) == (f"'{names[0]}", "'-1/2+1", "converged")
    assert json.loads((tmp_path / "a.json").read_text())["runs"][0]["problem"] == names[0]
    assert r"\textless{}b\textgreater{}\&\$\_\%" in (tmp_path / "a.tex").read_text()
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert ("<math" in page, ">proved<" in page, "<script" in page, 'src="http' in page) == (True, True, False, False)


@pytest.mark.parametrize(("chart", "start"), [(DISC, [0.5, 0]), (HALF_PLANE, [0, 3])])
def test_the_disc_shows_true_distances(chart, start):
    text = f"{chart}; minimize x^2 + (y - 1/2)^2; constraint dist([x, y], [0, 1/2]) <= 2"
    counts, _, disc = hadvi.compare(problem(text), methods=["auto"], starts=[start]).plot().axes
    assert close(math.hypot(*disc.lines[0].get_xydata()[0]), 0.5, 1e-5)
    assert close(counts.lines[0].get_ydata()[0], problem(text).compile().residual(start))


def test_solve_draws_its_run(command, tmp_path, monkeypatch):
    assert (
        command("solve", "p.vip", "--plot=a.png", source="coordinates x[2]; field x - 1; constraint x <= 0").code == 0
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "pip install matplotlib" in command("solve", "p.vip", "--plot=a.png").err


def test_a_result_is_saved_exactly(tmp_path):
    result = problem("coordinates x[3]; field x - [1/3, 2, 1e-9]").solve()
    for suffix in ("json", "csv", "npy"):
        result.save(tmp_path / f"x.{suffix}")
    stored = json.loads((tmp_path / "x.json").read_text())["x"]
    assert stored == np.loadtxt(tmp_path / "x.csv").tolist() == np.load(tmp_path / "x.npy").tolist() == list(result.x)
    with pytest.raises(ValueError, match="npy"):
        result.save(tmp_path / "x.mat")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_is_typeset(path):
    text = hadvi.load(path)._repr_markdown_()
    assert r"$\displaystyle" in text
    assert not any(word in text for word in ("Dummy", "Packed", "#"))


def test_typesetting_keeps_the_order_of_operations():
    text = hadvi.parse("param a = 1\ncoordinates x\nfield (x + a)/2*-x^(a - 1)", params={"a": 3})._repr_markdown_()
    assert "a = 3" in text
    assert r"F = \frac{x + a}{2} \cdot \left(- {x}^{a - 1}\right)" in text


def test_the_published_counts_that_reproduce():
    rows = [row for row in papers._tan_chen_2() if row[0] in ("projection_contraction", "tseng")]
    assert [cell for row in rows for cell in row[1:]] == [f"{n} ({n})" for n in (19, 20, 4, 4, 20, 19, 45, 46)]
