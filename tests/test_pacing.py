"""The time limit, and the lines that follow a solve."""

import re
import sys

import pytest

from hadvi.cli import progress
from support import problem

ENDLESS = "param a = 1 in [1, 2]; coordinates x; field a"
FALLING = "coordinates x; field x - 1; start 9; method tseng_fixed(step = 0.5)"


def test_the_time_limit_and_the_lines(target):
    module, lines = problem(ENDLESS).compile("tseng", target=target), []
    result = module.solve(max_iter=10**15, max_time=0.01)
    assert (result.status, result.residual) == ("stopped", 1)
    assert "time limit" in result.message
    assert module.solve(max_time=0).nit == 0
    assert module.solve(max_iter=3, max_time=1e9, verbose=lines.append).status == "max_iterations"
    assert [line.split()[1] for line in lines] == ["0", "1", "2"]
    with pytest.raises(ZeroDivisionError):
        module.solve(verbose=lambda _: 1 / 0)
    for bad in ({"max_time": -1}, {"max_time": "soon"}, {"max_time": float("nan")}, {"verbose": "no"}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            module.solve(**bad)


def test_the_lines_leave_standard_output_to_the_result(command):
    done = command("solve", "p.vip", "--json", "--verbose", source=FALLING)
    residuals = [float(text) for text in re.findall(r"residual (\S+)", done.err)]
    assert residuals == pytest.approx([8 * 0.75**k for k in range(done.json["nit"] + 1)], rel=1e-3)


def test_only_a_terminal_shows_progress_and_it_is_cleared(command, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    assert command("solve", "p.vip", source=FALLING).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    *_, shown, blank, end = command("solve", "p.vip").err.split("\r")
    assert shown.startswith("iteration")
    assert (blank, end) == (" " * len(shown), "")
