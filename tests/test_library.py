import pickle
import tomllib

import pytest

from support import ROOT, close, problem


def test_params_at_solve_time_do_not_compile_again():
    loaded = problem("param a = 2; param b = [1, 2]; coordinates x[2]; field a*x - b")
    assert close(loaded.solve(params={"a": 4, "b": [8, 4]}).x, [2, 1], 1e-7)
    assert loaded.compile() is loaded.compile()
    assert pickle.loads(pickle.dumps(loaded.solve())).success


def test_a_parameter_of_the_metric_is_fixed_unless_it_has_a_range():
    text = "param c = 2{}; coordinates x; metric c^2; minimize (x - 1)^2"
    with pytest.raises(ValueError, match="fixed"):
        problem(text.format("")).compile().dist(0, 1, params={"c": 3})
    assert close(problem(text.format(" in [1, 5]")).compile().dist(0, 1, params={"c": 3}), 3)
    assert close(problem(text.format("")).solve(0, params={"c": 4}, max_iter=0).residual, 0.5)


def test_the_packages_are_listed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in settings["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(settings["packages"])
