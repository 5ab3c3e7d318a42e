"""Forged certificates: a true one is mutated, signed again, and attached to a problem where its verdict is false.

`python tests/forgeries.py 100000` tries that many, and prints any that is accepted or ends in a traceback.
"""

import collections
import concurrent.futures
import copy
import functools
import random
import re
import sys

import hadvi
from hadvi.compiler.proof.certificates import digest, problem_digest
from support import DISC, HALF_PLANE, LINE, problem

# {a|b}: the claim is true with a and false with b. The twins are close, so that the evidence of one nearly fits both.
TWINS = [
    "coordinates x; field {x|-x}; claim monotone",
    "coordinates x; field {1|0.999}*x - sin(x); claim monotone",
    "coordinates x; field exp(x) - x - x^2/{2|1.9}; claim monotone",
    "coordinates x; field x - x^3/3; constraint -1 <= x <= {1|1.01}; claim monotone",
    "coordinates x; field sqrt(x); constraint {1|0} <= x <= 4; claim lipschitz 5",
    "coordinates x; field x if x < 1 else {2*x - 1|2*x - 1.001}; claim monotone",
    "coordinates x; field max(x, 0) + min(x, 2)/2; claim lipschitz {1.5|1.49}",
    "coordinates x; field {x|-x}*exp(-x^2); claim pseudomonotone",
    "coordinates x; field x + sin(3*x)/{2|0.3}; constraint -2 <= x <= 2; claim pseudomonotone",
    "coordinates x; field tan(x); constraint -1 <= x <= {1|2}; claim monotone",
    "param a = 1 in [{1|0.9}, 2]; coordinates x; field a*x + sin(x); claim monotone",
    "param a = 1 in [-1, {1|1.1}]; coordinates x, y; field [x + 2*a*y, y]; claim monotone",
    "coordinates x, y; field [x - x^3/3, y]; constraint x^2 + y^2 <= {1|1.1}; claim monotone",
    "coordinates x, y; field [x, -y/2]; constraint x + y == 1; claim strongly monotone {0.25|0.26}",
    "coordinates x, y; minimize x^2/y - {0|0.1}*y^2; constraint y >= 1; claim convex objective",
    "coordinates x, y; constraint x^2 + y^2 {<=|>=} 1; claim convex set",
    "coordinates x, y; field [x - 2, y - 2]; constraint x + y <= 2; solution {[1, 1]|[1.1, 0.9]}; claim solution",
    "coordinates x; minimize -ln(x) - {1|-1}*ln(1 - x); constraint 0.1 <= x <= 0.9; claim convex objective",
    "coordinates x; bifunction y: ({2|1}*x + {1|2}*y)*(y - x); claim monotone",
    "size n = 30; coordinates x[n]; field x - sum(x)/{30|29}; claim monotone",
    f"{LINE}; field {{x|-x}}*ln(x); claim monotone",
    "coordinates x; metric {1 + x^2|1/(1 + x^2)^2}; claim hadamard",
    "coordinates x, y; domain y > {0|1}; metric 1/y^2; claim hadamard",
    "coordinates x, y; domain y > 0; metric diag(y^2, 1/y^2); minimize {y|-y}; claim monotone",
    f"{HALF_PLANE}; field [x, {{y|2*y}}]; claim monotone",
    f"{DISC}; constraint x <= {{0|-0.1}}; claim convex set",
    "point p in hyperboloid(2); field -logmap(p, [0, 0, 1]); claim strongly monotone {1|1.1}",
    "point X in spd(2); minimize {trace(X)|-trace(X)}; claim convex objective",
]
NUMBERS = ["0", "1", "-1", "2", "1/2", "-1/2", "1/1000000", "1000000", "pi", "inf", "-inf", "nan", "1/0", 0, 1, -1, 1.5]
ODDITIES = [None, True, False, [], {}, "", ["range"], ["empty"], ["definite"], ["slope"], ["entry", ["range"]]]


@functools.cache
def pair(number):
    """Each twin, with the certificate of the other."""
    twins = [problem(re.sub(r"\{(.*?)\|(.*?)\}", rf"\{side}", TWINS[number])) for side in (1, 2)]
    reports = [twin.verify(timeout=60) for twin in twins]
    assert [report[0].verdict for report in reports] == ["proved", "refuted"], TWINS[number]
    return [
        (twin, {**report.certificate(), "problem": problem_digest(twin._analysis.problem)}, own.certificate()["charts"])
        for twin, report, own in zip(twins, reports[::-1], reports, strict=True)
    ]


def signed(certificate):
    """As a forger would."""
    content = {key: value for key, value in certificate.items() if key != "digest"}
    return {**content, "digest": digest(content)}


def _places(tree):
    for key, child in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if key not in ("claim", "verdict"):
            yield tree, key
            if isinstance(child, dict | list):
                yield from _places(child)


class Forger:
    def __init__(self, rng, certificate):
        self.rng, self.parts = rng, [certificate["claims"], certificate["charts"]]
        self.found = [tree[key] for tree, key in _places(self.parts)]
        self.names = [part[1] for part in self.found if isinstance(part, list) and part[:1] == ["name"]] or ["x"]

    def symbol(self):
        return ["name", self.rng.choice(self.names)]

    def without_value(self):
        """On all of the line, on half of it, or at a point."""
        x = self.symbol()
        below = self.rng.choice([["+", "-1", ["*", "-1", ["^", x, "2"]]], ["+", "1", ["*", "-1", "pi"]], x, "-1", "0"])
        return self.rng.choice([["^", below, "1/2"], ["log", below], ["^", below, "-1"], ["asin", ["+", "2", below]]])

    def hidden_zero(self):
        """(r + 1)^2 - r^2 - 2r - 1, which algebra cancels whether or not r has a value."""
        r = self.without_value()
        return ["+", ["^", ["+", r, "1"], "2"], ["*", "-1", ["^", r, "2"]], ["*", "-2", r], "-1"]

    def value(self, old):
        return self.rng.choice(
            [
                self.rng.choice(NUMBERS),
                self.without_value(),
                ["*", "-1", old],
                ["+", old, self.hidden_zero()],
                ["+", old, self.rng.choice(NUMBERS)],
                ["^", ["^", old, "1/2"], "2"],
                ["^", ["^", old, "2"], "1/2"],
                self.symbol(),
            ]
        )

    def step(self, old):
        rng, name, some = self.rng, self.symbol()[1], self.value(self.symbol())
        then, flag = rng.choice([old, ["range"], ["empty"]]), rng.random() < 0.5
        square = ["factors", rng.choice(["1", "-1"]), [[self.without_value(), "2", 0, ["range"]]]]
        return rng.choice(
            [
                square,
                ["equal", some, then],
                ["pinned", then],
                ["split", name, rng.choice(NUMBERS), old, then],
                ["cases", [rng.choice(["Ge", "Lt", "Eq"]), some, "0"], old, then],
                ["fact", some, rng.choice(NUMBERS), ["range"], rng.choice([then, square])],
                ["face", name, flag, rng.random() < 0.5, then, ["range"]],
                ["unreached", name, flag, then, old],
                ["square", name, ["range"], then],
                ["ends", name, old, then],
                ["pivot", rng.randint(-1, 2), ["range"], then],
            ]
        )

    def mutate(self):
        rng = self.rng
        tree, key = rng.choice(list(_places(rng.choice([self.parts[0]] * 3 + [self.parts[1] or self.parts[0]]))))
        old = tree[key]
        is_step = (
            isinstance(old, list) and old[:1] and old[0] in ("range", "slope", "factors", "equal", "split", "face")
        )
        match rng.choice(["fitting"] * 5 + ["copied", "copied", "odd", "dropped", "doubled"]):
            case "fitting":
                tree[key] = (not old) if isinstance(old, bool) else self.step(old) if is_step else self.value(old)
            case "copied":
                tree[key] = copy.deepcopy(rng.choice(self.found))
            case "doubled" if isinstance(tree, list):
                tree.insert(key, copy.deepcopy(old))
            case "dropped":
                del tree[key]
            case _:
                tree[key] = copy.deepcopy(rng.choice(ODDITIES))


def outcomes(number, seeds):
    """For each seed: rejected, or else what went wrong, with the forgery."""
    for seed in seeds:
        rng = random.Random(f"{number} {seed}")
        twin, certificate, own_charts = rng.choice(pair(number))
        forged = copy.deepcopy(certificate | ({"charts": own_charts} if rng.random() < 0.7 else {}))
        forger = Forger(rng, forged)
        for _ in range(rng.choice([1, 1, 2, 3])):
            if forged["claims"]:
                forger.mutate()
        try:
            twin.check(signed(forged))
        except hadvi.InputError:
            yield "rejected", None
        except Exception as failure:
            yield "traceback", (TWINS[number], seed, repr(failure), forged)
        else:
            yield "accepted", (TWINS[number], seed, forged)


def _tally(number, count):
    counts = collections.Counter()
    for outcome, forgery in outcomes(number, range(count)):
        counts[outcome] += 1
        if forgery:
            print(outcome, forgery, flush=True)
    return counts


def main(wanted):
    with concurrent.futures.ProcessPoolExecutor() as pool:
        tally = functools.partial(_tally, count=-(-wanted // len(TWINS)))
        counts = sum(pool.map(tally, range(len(TWINS))), collections.Counter())
    print(
        f"{counts.total()} forgeries: " + ", ".join(f"{counts[n]} {n}" for n in ("rejected", "accepted", "traceback"))
    )
    return 0 if counts["rejected"] == counts.total() else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
