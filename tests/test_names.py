"""Any name of a file, a parameter or a coordinate gives code that compiles, and means the same."""

import re
import runpy
import subprocess

import pytest

import hadvi
from support import close, problem

pytestmark = pytest.mark.usefixtures("quick_builds")

NOT_FREE = {"and", "or", "not", "if", "else", "for", "in", "load", "x"}  # words of the language, and the point
RICH = "size n = 14; param A = eye(n); coordinates x[n]; field A @ x - 1; constraint x >= 0, sum(x) <= 3"


def compiles(path):
    for dialect in (["-std=c99"], ["-D_GNU_SOURCE", "-fopenmp"]):
        subprocess.run(["cc", *dialect, "-fsyntax-only", "-Wall", "-Werror", path], check=True)
    return True


@pytest.mark.parametrize(
    ("stem", "prefix"),
    [
        *((stem, stem) for stem in ("model", "evaluate", "model_public", "math", "stdio", "no")),
        ("2d", "v2d"),
        ("a.b c", "astopbspacec"),
        ("größe @p@'", "grosespaceatpatapostrophe"),
    ],
)
def test_names_of_files(tmp_path, stem, prefix):
    text = "param model_shape = 2; param evaluate_exp = 1; coordinates x; field x - model_shape - evaluate_exp"
    module, header, source = problem(text).write(tmp_path / f"{stem}.py", "tseng", target="c")
    assert compiles(source)
    assert f"{prefix}_value model_shape, evaluate_exp;" in header.read_text()
    assert close(runpy.run_path(module)["solve"](params={"model_shape": 4}).x, [5], 1e-6)


def test_a_name_that_cannot_be_included(tmp_path):
    with pytest.raises(hadvi.InputError, match="#include"):
        problem(RICH).write(tmp_path / 'a"b.py', target="c")


def test_public_members_keep_their_names(tmp_path):
    names = ["I", "EOF", "errno", "stdout", "isnan", "Cost", "L_tmpnam", "lamda_9_", "λ", "lamda_"]
    text = "".join(f"param {name} = 1; " for name in names) + "coordinates x; field x"
    _, header, source = problem(text).write(tmp_path / "s.py", target="c")
    assert "I, EOF_, errno_, stdout, isnan, Cost, L_tmpnam_, lamda_9_, lamda_, lamda_9_9_;" in header.read_text()
    assert compiles(source)


@pytest.mark.parametrize("target", ["numpy", "c"])
def test_every_name_in_the_generated_code_may_be_a_parameter(tmp_path, target):
    file = problem(RICH).write(tmp_path / "s.py", "tseng", target=target)[-1]
    code = re.sub(r'(?s)/\*.*?\*/|""".*?"""|"[^"\n]*"', "", file.read_text())
    names = {*re.findall(r"\b[A-Za-z_]\w*", code), "data1_d", "DATA1_D", "___NAN"}
    if target == "c":
        macros = subprocess.check_output(["cc", "-D_GNU_SOURCE", "-dM", "-E", file], text=True)
        names |= {name for name in re.findall(r"#define ([A-Za-z]\w*) ", macros) if not name.isupper()}
    names = sorted(name for name in names - {"D"} if name.lower() not in NOT_FREE)
    (tmp_path / "d.csv").write_text("1,0\n0,1")
    groups = [names[start : start + 50] for start in range(0, len(names), 50)]
    rows = [" + ".join(f"{name}*x[1]^{power}" for power, name in enumerate(group)) for group in groups]
    lines = [*(f"param {name} = {value}" for value, name in enumerate(names, 1)), 'param D = load("d.csv")']
    (tmp_path / "p.vip").write_text("\n".join([*lines, "coordinates x[2]", f"field (D + {' + '.join(rows)}) @ x"]))
    files = hadvi.load(tmp_path / "p.vip").write(tmp_path / "t.py", "tseng", target=target)
    module, total = runpy.run_path(files[0]), len(names) * (len(names) + 1) / 2
    assert close(module["field"]([1, 0]), [total + 1, total])
    assert module["solve"](max_iter=0, x0=[1, 0]).message.endswith("the residual was within the tolerance")
    assert target == "numpy" or compiles(files[-1])
