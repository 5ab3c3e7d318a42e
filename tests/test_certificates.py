import copy
import functools
import json
import subprocess
import sys

import pytest
import sympy as sp
from forgeries import TWINS, outcomes, signed

import hadvi
from hadvi.compiler.proof.cells import Cell, Side
from hadvi.compiler.proof.certificates import problem_digest
from hadvi.compiler.proof.codec import encode
from hadvi.compiler.proof.failures import Rejected
from hadvi.compiler.proof.kernel import by_definite, check
from hadvi.compiler.proof.ranges import working_precision
from hadvi.compiler.proof.terms import AcoshSquared
from hadvi.dsl.terms import Larger
from support import DISC, LINE, ROOT, lines, problem

STORED = ROOT / "tests/stored"
PROBLEM, CERTIFICATE = STORED / "version_1.vip", json.loads((STORED / "version_1.json").read_text("utf-8"))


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


@pytest.mark.parametrize("number", range(len(TWINS)), ids=TWINS)
def test_mutated_certificates_establish_no_false_claim(number):
    assert [found for found in outcomes(number, range(25)) if found[0] != "rejected"] == []


X = sp.Symbol("x", real=True)
HIDDEN_ZERO = sp.sin(1) ** 2 + sp.cos(1) ** 2 - 1
TINY = sp.acos(1 - sp.Rational(1, 10**20)) - sp.Rational(1, 10**12)  # positive; at two digits, acos is 0 here


@pytest.mark.parametrize(
    "forms",
    [
        [-1 + 10**12 * (sp.sqrt(sp.expand(TINY**2 * X**2 + TINY**2)) + TINY * sp.sqrt(X**2 + 1))],
        [
            -(X**2) / (X**2 + 1) - 1 / (X**2 + 1),
            sp.expand(HIDDEN_ZERO * (X + 1)) / sp.expand(HIDDEN_ZERO * (X**2 + 1)),
            sp.S.One,
        ],
    ],
)
def test_no_equal_forms_lead_from_minus_one_to_a_positive_number(forms):
    evidence = functools.reduce(lambda then, form: ["equal", encode(form), then], forms[::-1], ["range"])
    with working_precision(), pytest.raises(Rejected):
        check(-sp.S.One, Cell({X: Side()}), False, evidence)


def _through_a_choice(test, inner, fact):
    """Evidence whose multiplier is 0 if `inner` is judged rightly, and -5 otherwise."""
    return [
        "cases",
        test,
        ["fact", fact, ["if", inner, "-5", "0"], ["range"], ["cases", test, ["range"], ["empty"]]],
        ["empty"],
    ]


def test_a_positive_symbol_is_not_positive_on_its_face():
    t, name = sp.Symbol("x", positive=True), ["name", "x"]
    test = ["Ge", ["cos", name], "0"]
    on_face = _through_a_choice(test, ["Gt", ["if", test, name, "-1"], "0"], ["cos", name])
    with working_precision(), pytest.raises(Rejected):
        check(t - 1, Cell({t: Side(sp.S.Zero, low_open=True)}), False, ["face", "x", True, False, ["range"], on_face])


def test_algebra_and_enclosures_agree_on_a_power_of_a_huge_number():
    one = encode((1 + sp.exp(sp.exp(40))) ** sp.sqrt(2) * sp.exp(-sp.sqrt(2) * sp.exp(40)))
    test, fact = ["Ge", encode(2 + sp.cos(X)), "1/2"], encode(sp.cos(X) + sp.Rational(3, 2))
    evidence = _through_a_choice(test, ["Lt", ["if", test, one, "1"], "1/2"], fact)
    with working_precision(), pytest.raises(Rejected):
        check(-sp.S.One, Cell({X: Side()}), False, evidence)


def test_a_face_outside_the_facts_is_not_taken_for_a_distance():
    y = sp.Symbol("y", real=True)
    cell = Cell({X: Side(-sp.S.One, sp.S.One), y: Side(sp.S.Zero, sp.S.Half)}).assuming(X + y)
    goal = AcoshSquared(0, 1 + (X + y) / 2) - (X + y) / 4 - sp.Rational(1, 10)  # -1/10 where x + y = 0
    with working_precision(), pytest.raises(Rejected):
        check(goal, cell, False, ["face", "x", True, False, ["range"], ["range"]])


def test_enclosures_hold_for_huge_powers_and_for_entries_written_differently():
    with working_precision():
        assert Cell({X: Side(sp.S.Half, sp.S.One)}).enclose(X ** -(10**30)).high > 10**9
        five = 10 - 5 * ((sp.sin(X) + sp.cos(X)) ** 2 - sp.sin(2 * X))
        assert not by_definite(sp.Matrix([[16, five], [5, sp.Rational(1, 10)]]), Cell({X: Side()}))


RANGE, NAME = ["range"], ["name", "x"]
ROOT_OF_SQUARE, RAMP = [["^", NAME, "2"], "1/2", 1, RANGE], ["max", NAME, "0"]
POLE = ["+", ["*", "4", ["^", RAMP, "1/2"]], ["*", "4", RAMP]]  # 0 for every x <= 0
ABOVE_POLE = ["*", POLE, ["+", ["*", "2", NAME, ["if", ["Ge", NAME, "0"], "1", "0"]], ["*", "-2", POLE]]]
DISGUISED_ONE = ((10**11 + sp.sqrt(2)) ** 2 - 2 * 10**11 * sp.sqrt(2) - 10**22 - 1) ** 3
FORGED = {
    "a direction that leaves a set without an inside": (
        "coordinates x, y; field [x, -y]; constraint (0 if y == 0 else 2) <= 1; claim monotone",
        {"points": [[["0", []], ["0", []]]], "direction": ["0", "1"], "evidence": [["entry", RANGE]] * 2},
    ),
    "a jump in a power": (
        "coordinates x; field -x; constraint 0^(x^2) >= 1/2; claim monotone",
        {
            "points": [[["0", []]]],
            "direction": ["1"],
            "evidence": [["entry", RANGE]],
            "conditions": [{"choices": ["entries"] * 4, "evidence": [], "conditions": []}] * 4,
        },
    ),
    "a special row that stands for all": (
        "size n = 30; point x in euclidean(n); point w in euclidean(n); field x: x + w; field w: w - x; claim monotone",
        {"points": [[["0", []], ["0", []]], [["1", []], ["0", [[1, "-10"]]]]], "evidence": [["entry", RANGE]] * 6},
    ),
    "a negative ray for a positive coordinate": (
        f"{LINE}; claim hadamard",
        {
            "choices": ["edge 0", ["0", "-inf", "4", "0", "-1"]],
            "evidence": [
                ["factors", "1", [ROOT_OF_SQUARE]],
                ["factors", "-1", [ROOT_OF_SQUARE, [NAME, "1", -1, RANGE]]],
            ],
        },
    ),
    "a ray that ends where it begins": (
        "coordinates x; domain x > 1; metric 1/(x - 1)^2; claim hadamard",
        {"choices": ["edge 0", ["0", encode(DISGUISED_ONE), "1", "1", "1"], "above"], "evidence": [["empty"]] * 9},
    ),
    "a Christoffel symbol without a value": (
        "coordinates x; metric 1 + sqrt(max(x, 0)); minimize -x^2; constraint -1 <= x <= 0; claim convex objective",
        {
            "verdict": "proved",
            "holds": True,
            "choices": ["derivative", "closed"],
            "evidence": [["entry", RANGE]] * 2
            + [["entry", ["factors", "1", [[POLE, "-2", 0, RANGE], [ABOVE_POLE, "1", 1, RANGE]]]]],
        },
    ),
}


@pytest.mark.parametrize("name", FORGED)
def test_a_forged_record_is_rejected(name):
    source, forged = FORGED[name]
    record = {"claim": source.split("claim ")[1], "verdict": "refuted", "holds": False, "pinned": {}, "points": []}
    record |= {"direction": [], "choices": [], "conditions": [{"choices": [], "evidence": [], "conditions": []}] * 9}
    certificate = problem(source).verify(timeout=0.1).certificate() | {"claims": [record | forged]}
    with pytest.raises(hadvi.InputError, match="rejected"):
        problem(source).check(signed(certificate))


def test_a_chart_cannot_take_the_negative_root_behind_a_quotient_without_a_value():
    true, false = (problem(f"coordinates x; domain x > 0; field {sign}x; claim monotone") for sign in ("", "-"))
    forged = copy.deepcopy(false.verify().certificate()) | {"problem": problem_digest(true._analysis.problem)}
    zero, hidden = sp.Abs(X - 1) - Larger(X - 1, 1 - X), (X + 1) ** 2 - sp.expand((X + 1) ** 2)
    guess = (X + 1) * (1 - 2 * zero / (zero + hidden))
    forged["charts"][0]["map"] |= {"forward": [encode(-sp.sqrt(X**2 + 2 * X + 1))], "backward": [], "coframe": ["1"]}
    forged["charts"][0]["choices"] = ["interval", "resolved", "principal", [encode(guess)], "unknown"]
    with pytest.raises(hadvi.InputError, match="not isometries"):
        true.check(signed(forged))


def test_a_quadrature_cannot_start_beyond_a_jump_in_its_speed():
    true, false = (
        problem(f"coordinates x; domain -{r} < x < {r}; field {s}x; claim monotone") for r, s in [(0.3, ""), (3, "-")]
    )
    forged = copy.deepcopy(false.verify().certificate()) | {"problem": problem_digest(true._analysis.problem)}
    speed = encode(1 - X + sp.atan(sp.tan(X)))
    forged["charts"][0]["map"] |= {"base": ["100"], "forward": [], "backward": [], "coframe": [speed]}
    forged["charts"][0] |= {"choices": ["interval", "resolved", "principal", [NAME], "unknown"], "evidence": []}
    forged["claims"][0]["points"] = [[["1/1000", []]], [["0", []]]]
    with pytest.raises(hadvi.InputError, match="does not establish"):
        true.check(signed(forged))
