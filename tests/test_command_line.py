import hadvi
from hadvi.compiler.methods.catalogue import NAMES
from support import EXAMPLES, LINE, close

SOURCE = f"param a = 2; {LINE}; field x*ln(x/a); constraint 1 <= x <= 100; start 50; method tseng(safety = 0.4)"


def test_solve_as_json(command):
    done = command("solve", "p.vip", "--json", "--history", "--set", "a=sqrt(9)", "--start", "2*a", source=SOURCE)
    assert (done.code, done.json["status"], done.json["success"], done.json["method"]) == (
        0,
        "converged",
        True,
        "tseng",
    )
    assert close(done.json["x"], [3], 1e-7)
    assert close(done.json["history"]["x"][0], [6])
    assert len(done.json["history"]["x"]) == done.json["nit"] + 1
    assert (done.json["warnings"], done.json["error_bound"]) == ([], None)


def test_flags_replace_the_file(command):
    flags = ["--method", "Tseng_Fixed", "--option", "step=1/(k + 2)", "--max-iter", "1", "--tol", "0"]
    done = command("solve", "p.vip", "--json", *flags, source=SOURCE)
    assert (done.code, done.json["status"], done.json["nit"]) == (1, "max_iterations", 1)
    assert close(done.json["x"], [2 * 25**0.75])


def test_a_residual_without_a_value_is_null(command):
    done = command(
        "solve", "p.vip", "--json", "--start", "-1/2", source="coordinates x; field sqrt(x) - 1; method tseng"
    )
    assert (done.code, done.json["status"], done.json["residual"], done.json["x"]) == (1, "undefined", None, [-0.5])


def test_bad_input_goes_to_standard_error(command):
    for flags in (
        ["--set", "b=1"],
        ["--set", "a"],
        ["--set", "a=("],
        ["--method", "no"],
        ["--tol", "nan"],
        ["--start", "0"],
    ):
        done = command("solve", "p.vip", *flags, source=SOURCE)
        assert (done.code, done.out) == (2, "")
        assert "error" in done.err
    assert "cannot read 'missing.vip'" in command("solve", "missing.vip").err


def test_a_failed_compile_leaves_the_output_alone(command, tmp_path):
    assert command("compile", "p.vip", "-o", "s.py", source=SOURCE).code == 0
    before = (tmp_path / "s.py").read_text("utf-8")
    assert before == command("compile", "p.vip").out
    assert command("compile", "p.vip", "-o", "s.py", "--option", "step=0").code == 2
    assert command("compile", "p.vip", "-o", "p.vip").code == 2
    assert command("compile", "p.vip", "-o", "no/such/s.py").code == 2
    assert (tmp_path / "s.py").read_text("utf-8") == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.vip", "s.py"]


def test_listings(command):
    assert command("--version").out == f"hadvi {hadvi.__version__}\n"
    assert set(NAMES) <= {method["name"] for method in command("methods", "--json").json["methods"]}
    assert "(0, 1/safety)" in command("methods", "projection_contraction").out
    assert [row["name"] for row in command("examples", "--json").json["examples"]] == [path.stem for path in EXAMPLES]
    assert "hyperboloid(2)" in command("examples", "yao_1").out


def test_copying_an_example_never_overwrites_work(command, tmp_path):
    assert command("examples", "fisher", "--copy").code == 0
    assert command("solve", "fisher.vip").code == 0
    (tmp_path / "fisher.vip").write_text("mine")
    assert command("examples", "--copy").code == 2
    assert (tmp_path / "fisher.vip").read_text() == "mine"
