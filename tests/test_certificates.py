import copy
import json
import subprocess
import sys

import pytest

import hadvi
from hadvi.compiler.proof.certificates import digest, problem_digest
from support import DISC, ROOT, lines

STORED = ROOT / "tests/stored"
PROBLEM, CERTIFICATE = STORED / "version_1.vip", json.loads((STORED / "version_1.json").read_text("utf-8"))


def signed(certificate):
    """As a forger would."""
    content = {key: value for key, value in certificate.items() if key != "digest"}
    return {**content, "digest": digest(content)}


def test_a_certificate_of_the_first_release_is_replayed():
    assert [claim.verdict for claim in hadvi.load(PROBLEM).check(CERTIFICATE)] == ["proved"] * 2 + ["refuted", "proved"]


def test_a_replay_loads_nothing_that_searches_lowers_or_prints_a_solver(tmp_path):
    source = lines(f"{DISC}; minimize dist([x, y], [0, 0.5])^2 + 0*ln(x + 1); claim monotone; claim not lipschitz 1")
    (tmp_path / "p.vip").write_text(source)
    (tmp_path / "c.json").write_text(json.dumps(hadvi.parse(source).verify(timeout=60).certificate()))
    script = (
        "import sys; from hadvi.cli.main import main; assert main(['verify', 'p.vip', '--check', 'c.json']) == 0;"
        "print(*sorted({name.split('.')[2] for name in sys.modules if name.startswith('hadvi.compiler.')}))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).splitlines()[-1]
    assert loaded.split() == ["analysis", "driver", "geometry", "methods", "proof", "report", "symbolic"]


RULES = [json.loads(line) for line in (STORED / "version_1_rules.jsonl").read_text("utf-8").splitlines()]


@pytest.mark.parametrize("stored", RULES, ids=lambda stored: stored["source"].replace("\n", "; ")[:70])
def test_every_rule_of_version_1_still_replays(stored):
    report = hadvi.parse(stored["source"]).check(stored["certificate"])
    assert [claim.verdict for claim in report] == [record["verdict"] for record in stored["certificate"]["claims"]]


@pytest.mark.parametrize(
    "change",
    [
        lambda claims: claims[2].update(verdict="proved"),
        lambda claims: claims[2].update(verdict="proved", holds=True),
        lambda claims: claims[2].update(points=claims[2]["points"][:1] * 2),
        lambda claims: claims[2].update(pinned={"a": "9"}),
        lambda claims: claims[1].update(evidence=[["definite"]] * 9),
        lambda claims: claims[1].update(evidence=[["empty"]] * 9),
        lambda claims: claims[1].update(pinned={"a": "4"}),
        lambda claims: claims[1].update(choices=[]),
        lambda claims: claims[1].update(evidence=[["entry", ["equal", "__import__('os')", ["range"]]]]),
        lambda claims: claims.pop(),
    ],
)
def test_an_altered_certificate_is_rejected_even_if_signed_again(change):
    altered = copy.deepcopy(CERTIFICATE)
    change(altered["claims"])
    for certificate in (altered, signed(altered)):
        with pytest.raises(hadvi.InputError, match="rejected"):
            hadvi.load(PROBLEM).check(certificate)


def test_an_altered_problem_is_rejected_but_comments_are_free():
    text = PROBLEM.read_text("utf-8")
    assert hadvi.parse(f"# A note\n{text.replace(' + ', '+')}").check(CERTIFICATE)
    weaker = hadvi.parse(text.replace("3*y", "2*y"))
    for certificate in (CERTIFICATE, signed({**CERTIFICATE, "problem": problem_digest(weaker._analysis.problem)})):
        with pytest.raises(hadvi.InputError, match="rejected"):
            weaker.check(certificate)


def test_saving_and_checking_on_the_command_line(command, tmp_path):
    source = "param a = 1; coordinates x; field a*x + sin(x); claim monotone"
    assert command("verify", "p.vip", "--certificate", "c.json", source=source).code == 0
    assert command("verify", "p.vip", "--check", "c.json").code == 0
    assert command("verify", "p.vip", "--check", "c.json", "--set", "a=0.5").code == 2
    assert command("verify", "p.vip", "--check", "p.vip").code == 2
    (tmp_path / "c.json").write_text(json.dumps({**CERTIFICATE, "version": 2}))
    assert "version 2" in command("verify", "p.vip", "--check", "c.json").err
