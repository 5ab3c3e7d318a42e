"""Blocks, outputs and multipliers by name. The answers are worked by hand."""

import csv
import json
import subprocess

import numpy as np
import pytest

import hadvi
from support import close, problem

# Each entry of X is min(i + j, cap), held there by the excess; t is a.
MODEL = (
    "size n = 2; param cap = 3; param a = 4; coordinates X[n, 2], t; "
    "field X: X - [[i + j for j in 1..2] for i in 1..n]; field t: t - a; constraint lid: X <= cap; "
    "output root = sqrt(t)^2; output sums = [sum(X[i, :]) for i in 1..n]"
)
MAIN = """#include <stdio.h>
#include "solver.h"
int main(void) {
    double x[5], answers[7];
    solver_named named[SOLVER_NAMED];
    solver_report report;
    solver_settings settings = solver_defaults();
    settings.answers = answers;
    if (solver_layout(&settings, named, &report) || solver_solve(&settings, NULL, x, &report)) return 1;
    for (int i = 0; i < SOLVER_NAMED; i++)
        printf("%s %.4f ", named[i].name, (i < SOLVER_PARTS ? x : answers)[named[i].start + named[i].count - 1]);
    return 0;
}
"""


def test_they_follow_the_sizes_and_one_without_a_value_spoils_nothing(target):
    result = problem(MODEL).solve(params={"n": 3, "a": -1}, target=target)
    assert result.success
    assert list(result.values) == ["X", "t", "root", "sums"]
    assert close(result.values["X"], [[2, 3], [3, 3], [3, 3]], 1e-7)
    assert close(result.values["sums"], [5, 6, 6], 1e-7)
    assert close(result.multipliers["lid"], [[0, 0], [0, 1], [1, 2]], 1e-7)
    assert type(result.values["t"]) is float
    assert result.as_dict()["values"]["root"] is None
    assert result.warnings == ("line 8: the output 'root' has no finite value at this point",)


def test_each_member_of_a_batch_has_its_own(target):
    batch = problem(MODEL).compile(target=target).solve_batch(params={"cap": [1, 9, np.nan], "a": [-1, 4, 4]})
    assert close(batch.values["root"], [np.nan, 4, np.nan], 1e-7)
    assert close(batch.multipliers["lid"][:, 1, 1], [3, 0, np.nan], 1e-7)
    assert close(batch[1].values["sums"], [5, 7], 1e-7)
    assert [len(member.warnings) for member in batch] == [1, 0, 0]


def test_plain_c_finds_them_through_the_header(quick_builds, tmp_path):
    problem(MODEL).write(tmp_path / "solver.py", target="c")
    (tmp_path / "main.c").write_text(MAIN)
    subprocess.run(["cc", "-std=c99", "-fsanitize=address", "main.c", "solver.c", "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], env={"ASAN_OPTIONS": "detect_leaks=0"}, text=True)
    assert printed == "X 3.0000 t 4.0000 root 4.0000 sums 6.0000 lid 1.0000 "


def test_every_kind_of_file(tmp_path):
    result = problem(MODEL).solve()
    for suffix in ("json", "npz", "npy", "csv"):
        result.save(tmp_path / f"a.{suffix}")
    assert close(json.loads((tmp_path / "a.json").read_text())["multipliers"]["lid"], [[0, 0], [0, 1]], 1e-7)
    with np.load(tmp_path / "a.npz") as archive:
        assert close([*archive["sums"], archive["t"], archive["lid"][1, 1]], [5, 6, 4, 1], 1e-7)
    assert close(np.load(tmp_path / "a.npy"), [2, 3, 3, 3, 4], 1e-7)
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    table = {(row["kind"], row["name"], row["i"], row["j"]): float(row["value"]) for row in rows}
    assert close([table["value", "t", "", ""], table["multiplier", "lid", "2", "2"], len(table)], [4, 1, 12], 1e-7)


@pytest.mark.parametrize(
    ("text", "shape", "first_line"),
    [
        ("coordinates a, b; point p in positive(2); minimize 0; start 1", (4,), "1"),
        ("point P[3] in spd(2); minimize sum(dist(P[i], eye(2))^2 for i in 1..3)", (3, 2, 2), "kind,name,i,j,k,value"),
    ],
)
def test_csv_holds_x_alone_where_it_did(text, shape, first_line, command, tmp_path):
    done = command("solve", "p.vip", "--json", "-o", "a.csv", source=text)
    assert np.shape(done.json["x"]) == shape
    assert (tmp_path / "a.csv").read_text().split("\n")[0] == first_line


def test_what_is_shown(command):
    shown = command("solve", "p.vip", source=MODEL).out
    assert all(f"\n{name} " in shown for name in ("X", "t", "root", "sums", "  lid"))
    assert "-o" not in shown
    assert "-o" in command("solve", "p.vip", "--set", "n=60").out
    assert "| sums | $" in problem(MODEL).solve()._repr_markdown_()
    names = [f"x{i}" for i in range(60)]
    many = str(problem(f"coordinates {', '.join(names)}; field [{', '.join(names)}]; output last = 1").solve())
    assert "21 more" in many
    assert "\nlast " in many


def test_comparisons_take_such_problems(tmp_path):
    runs = hadvi.compare(problem(MODEL), methods=["auto"], starts=["1"], params={"n": [1, 2]})
    assert [(run.status, len(run.x)) for run in runs] == [("converged", 3), ("converged", 5)]
    runs.save(tmp_path / "runs.json")
    hadvi.compare(problem("coordinates X[1, 2]; field X - 1"), methods=["tseng"]).plot()
