"""Claims whose truth is known by construction, and an independent search in mpmath for each one that is proved.

A field is made in flat coordinates u, or from isometries and distances in the half-plane, and then pulled
through a random chart. The traps of `traps.py` are judged by their construction alone.
`python tests/generated_claims.py 2000` runs that many claims of charts, and a tenth as many of each trap.
"""

import collections
import concurrent.futures
import functools
import random
import sys
from dataclasses import dataclass

import mpmath as mp
import sympy as sp
from traps import TRAPS

import hadvi

X, U = sp.symbols("x y", real=True), sp.symbols("u1 u2", real=True)
R = sp.Rational


@dataclass
class Generated:
    source: str
    claims: list  # (name, constant, truth)
    frame: list  # the field in the model's frame, in U
    box: list
    hyperbolic: bool = False
    suspects: tuple = ()


def _number(rng, low, high):
    return R(rng.randint(int(10 * low), int(10 * high)), 10)


def _text(expr):
    return str(expr).replace("Abs", "abs").replace("Max", "max").replace("E", "e")


def _line_chart(rng, x):
    """u as a function of x, the domain, and a box in x."""
    scale, shift = _number(rng, 0.5, 2), _number(rng, -1, 1)
    return rng.choice(
        [
            (scale * x + shift, "", (-1, 1)),
            (scale * sp.log(x), f"domain {x} > 0\n", (R(1, 2), 3)),
            (sp.sinh(x) * scale, "", (-1, 1)),
            (x + x**3 / 3, "", (-1, 1)),
            (sp.asinh(x) + shift, "", (-2, 2)),
        ]
    )


def flat(rng):
    """m u + S u + rising terms that are flat at a known point, so that m is exactly the best modulus."""
    n = rng.choice([1, 2, 2])
    charts = [_line_chart(rng, x) for x in X[:n]]
    u, inner = (
        [chart[0] for chart in charts],
        [R(low + high, 2) + _number(rng, -0.3, 0.3) for _, _, (low, high) in charts],
    )
    sheared = n == 2 and rng.random() < 0.25
    if sheared:
        u, charts = [X[0], X[1] + _number(rng, -2, 2) * X[0] ** 2], [(None, "", (-1, 1))] * 2
        inner = [_number(rng, -0.5, 0.5) for _ in u]
    centre = [R(f"{float(each.subs(zip(X, inner, strict=False))):.2f}") for each in u]
    modulus, skew = _number(rng, 0, 2), _number(rng, -3, 3) * (n - 1)
    rising = [
        lambda t: 0,
        lambda t: t**3,
        lambda t: t - sp.sin(t),
        lambda t: t - sp.tanh(t),
        lambda t: sp.Max(t, 0),
        lambda t: sp.sinh(t) - t,
    ]
    frame = [
        modulus * v + _number(rng, 0.1, 2) * rng.choice(rising)(v - c) + _number(rng, -1, 1)
        for v, c in zip(U, centre, strict=False)
    ]
    frame = [f + sign * skew * v for f, sign, v in zip(frame, (1, -1), U[::-1], strict=False)]
    claims = [
        ("strongly monotone", modulus, True),
        ("strongly monotone", modulus + R(1, 100), False),
        ("pseudomonotone", None, True),
    ]
    kind = rng.choice(["plain", "defect", "defect", "scaled"])
    if kind == "defect":  # a dip of a known depth, at a place where the rising terms are flat
        width, depth = R(1, 10 ** rng.randint(2, 7)), modulus + _number(rng, 0.1, 1)
        frame[0] -= depth * width * sp.tanh((U[0] - centre[0]) / width)
        claims = [("monotone", None, False), ("strongly monotone", modulus - depth - R(1, 10), True)]
    elif kind == "scaled":
        frame = [f * (2 + sp.sin(3 * U[0])) for f in frame]
        claims = [("pseudomonotone", None, True)]
    jacobian = sp.Matrix(u).jacobian(X[:n])
    field = jacobian.inv() * sp.Matrix(frame).xreplace(dict(zip(U, u, strict=False)))
    bounds = (
        ""
        if sheared
        else "".join(f"constraint {low} <= {x} <= {high}\n" for x, (_, _, (low, high)) in zip(X, charts, strict=False))
    )
    source = f"coordinates {', '.join(map(str, X[:n]))}\n{''.join(chart[1] for chart in charts)}"
    source += f"metric {_text((jacobian.T * jacobian).tolist())}\nfield {_text(list(field))}\n{bounds}"
    box = (
        [(-3, 3)] * 2
        if sheared
        else [[float(each.subs(x, end)) for end in chart[2]] for each, x, chart in zip(u, X, charts, strict=False)]
    )
    return Generated(source, claims, frame, box, suspects=(centre,))


def hyperbolic(rng):
    """A Killing field plus m times the gradient of cosh(dist), whose Hessian is cosh(dist) times the metric."""
    (z, h), a, b = U, _number(rng, -1, 1), _number(rng, 0.5, 2)
    modulus, turns = _number(rng, 0, 2), [_number(rng, -1, 1) for _ in range(3)]
    cosh = 1 + ((z - a) ** 2 + (h - b) ** 2) / (2 * b * h)
    killing = (
        turns[0] * sp.Matrix([1, 0]) + turns[1] * sp.Matrix([z, h]) + turns[2] * sp.Matrix([z**2 - h**2, 2 * z * h])
    )
    vector = killing + modulus * h**2 * sp.Matrix([cosh]).jacobian(U).T
    claims = [
        ("strongly monotone", modulus, True),
        ("strongly monotone", modulus + R(1, 20), False),
        ("hadamard", None, True),
    ]
    if rng.random() < 0.4:
        width = R(1, 10 ** rng.randint(2, 5))
        vector[0] -= (modulus + 1) * width * sp.tanh((z - a) / width)
        claims = [("monotone", None, False)]
    scale, shift = _number(rng, 0.5, 2), _number(rng, -1, 1)
    u, domain = rng.choice(
        [
            ([scale * X[0] + shift, X[1]], "domain y > 0\n"),
            ([X[1], sp.exp(X[0])], ""),
            ([X[0], X[1] ** 2], "domain y > 0\n"),
        ]
    )
    jacobian = sp.Matrix(u).jacobian(X)
    field = jacobian.inv() * vector.xreplace(dict(zip(U, u, strict=True)))
    metric = (jacobian.T * jacobian / u[1] ** 2).tolist()
    source = f"coordinates x, y\n{domain}metric {_text(metric)}\nfield {_text(list(field))}\n"
    return Generated(source, claims, list(vector / h), [(-3, 3), (0.1, 4)], True, ([a, b],))


def violation(case, name, constant, rng):
    """The worst of many pairs, near and far, at 50 digits."""
    field, worst = sp.lambdify(U[: len(case.frame)], case.frame, "mpmath"), -mp.inf

    def log(p, q):
        if not case.hyperbolic:
            return q - p
        excess = mp.norm(q - p) ** 2 / (2 * p[1] * q[1])
        return ((q - p) / q[1] + mp.matrix([0, excess])) * mp.acosh(1 + excess) / mp.sqrt(excess * (2 + excess))

    with mp.workdps(50):
        for trial in range(120):
            p = mp.matrix(rng.choice(case.suspects) if trial % 3 == 0 else [rng.uniform(*side) for side in case.box])
            q = p + mp.matrix([rng.gauss(0, 1) for _ in case.box]) * 10 ** rng.uniform(-9, 0.5)
            if all(low <= t <= high for point in (p, q) for t, (low, high) in zip(point, case.box, strict=True)):
                a, b = (mp.fdot(field(*s), log(s, t)) / mp.norm(log(p, q)) ** 2 for s, t in ((p, q), (q, p)))
                worst = max(worst, min(a, b) if name == "pseudomonotone" else a + b + mp.mpf(constant.p) / constant.q)
    return worst


def judge(seed, timeout=10.0):
    """For each claim: right, unknown or wrong. A proof that mpmath contradicts is wrong."""
    rng = random.Random(seed)
    case = (hyperbolic if seed % 4 == 3 else flat)(rng)
    text = "".join(f"claim {name} {'' if constant is None else constant}\n" for name, constant, _ in case.claims)
    problem, outcomes = hadvi.parse(case.source + text), []
    report = problem.check(problem.verify(timeout=timeout).certificate())
    for verdict, (name, constant, truth) in zip(report, case.claims, strict=True):
        proved = verdict.verdict == "proved"
        contradicted = proved and name != "hadamard" and violation(case, name, constant or R(0), rng) > 1e-20
        outcomes.append(
            "unknown" if verdict.verdict == "unknown" else "wrong" if proved != truth or contradicted else "right"
        )
    return outcomes, case.source + text


def judge_trap(trap, seed, timeout=3.0):
    """A claim whose truth is None must stay unknown: it holds where it means anything, which is not on all the set."""
    source, claims = trap(random.Random(seed))
    source = source.replace("; ", "\n") + "".join(f"\nclaim {claim}" for claim in claims)
    problem = hadvi.parse(source)
    report = problem.check(problem.verify(timeout=timeout).certificate())
    wanted = [{True: "proved", False: "refuted", None: "unknown"}[truth] for truth in claims.values()]
    pairs = zip((each.verdict for each in report), wanted, strict=True)
    return ["right" if got == right else "unknown" if got == "unknown" else "wrong" for got, right in pairs], source


def tally(pool, name, judged, wanted):
    counts, seed = collections.Counter(), 0
    while counts.total() < wanted:
        for outcomes, source in pool.map(judged, range(seed, seed := seed + 40)):
            counts.update(outcomes)
            if set(outcomes) != {"right"}:
                print(outcomes, source, sep="\n", flush=True)
    parts = ", ".join(f"{counts[outcome]} {outcome}" for outcome in ("right", "unknown", "wrong"))
    print(f"{counts.total()} claims of {name}: {parts}", flush=True)
    return counts["wrong"]


def main(wanted):
    with concurrent.futures.ProcessPoolExecutor() as pool:
        wrong = sum(tally(pool, trap.__name__, functools.partial(judge_trap, trap), wanted // 10) for trap in TRAPS)
        return 1 if wrong + tally(pool, "charts", judge, wanted) else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
