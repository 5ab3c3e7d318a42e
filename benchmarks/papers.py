"""The tables of the five papers: our figure, then the published one in brackets. docs/methods.md explains the gaps."""

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

import hadvi
from benchmarks.problems import EXAMPLES
from benchmarks.timing import table

Rows = Iterator[list[Any]]
TAN_CHEN_1 = {  # a group for each beta, and in it a count for each start
    "subgradient_extragradient": "32 30 31 29 31, 27 29 28 33 29, 29 28 30 26 31, 25 30 27 27 28, 25 27 25 25 25",
    "subgradient_extragradient_2": "31 30 32 32 31, 30 28 30 30 33, 29 28 30 26 31, 24 24 34 20 27, 22 26 23 19 24",
    "halfspace_contraction": "13 13 12 15 15, 14 13 12 15 13, 13 13 14 14 13, 12 12 12 11 12, 11 10 11 11 11",
    "projection_contraction": "14 14 15 15 15, 12 12 12 12 12, 10 10 10 10 10, 6 6 6 6 6, 4 4 4 4 4",
}
TAN_CHEN_2 = {
    "subgradient_extragradient": (3, 6, 26, 27),
    "subgradient_extragradient_2": (3, 4, 27, 22),
    "halfspace_contraction": (3, 5, 10, 12),
    "projection_contraction": (19, 20, 4, 4),
    "tseng": (20, 19, 45, 46),
}
TSENG = ("tseng_fixed", "tseng_linesearch", "tseng_decreasing")
KHAMMAHAWONG_ITERATES = {  # after 1, 5, ..., 49 iterations
    1: (
        "1.8686 1.4408 1.2112 1.0992 1.0460 1.0211 1.0097 1.0044 1.0020 1.0009 1.0004 1.0002 1.0001",
        "1.8148 1.4105 1.1771 1.0837 1.0398 1.0173 1.0083 1.0036 1.0017 1.0007 1.0003 1.0002 1.0001",
        "1.9034 1.6109 1.4212 1.2947 1.2083 1.1485 1.1064 1.0766 1.0553 1.0400 1.0300 1.0210 1.0153",
    ),
    2: (
        "1.1706 1.7059 1.9056 1.9698 1.9904 1.9969 1.9990 1.9997 1.9999 2.0000 2.0000 2.0000 2.0000",
        "1.3163 1.7389 1.9060 1.9684 1.9901 1.9969 1.9990 1.9997 2.0000 2.0000 2.0000 2.0000 2.0000",
        "1.1706 1.6242 1.8341 1.9274 1.9683 1.9862 1.9940 1.9974 1.9989 1.9995 1.9998 1.9999 2.0000",
    ),
}
KHAMMAHAWONG_3 = {50: ("46-47", "28-29", "75-76"), 100: (48, 29, 77), 500: (51, 29, 76)}
CHEN_LIU_1 = {
    20: ("42-50", "84-102", "315-323"),
    300: ("92-113", "91-117", "336-407"),
    500: ("127-154", "107-172", "394-447"),
}
CHEN_LIU_2 = {
    20: ("1464-2270", "2026-4071", "3129-5386"),
    300: ("3074-3821", "3067-4071", "5087-5676"),
    500: ("2775-3892", "2544-4461", "5966-7199"),
}
STARTS, THETAS = (20, 40, 60, 80, 100), (0.5, 0.75, 0.9)
FIXED_STEP = {"tseng_fixed": {"step": "1/2 - 1/(k + 4)"}}


def _example(name: str) -> hadvi.Problem:
    return hadvi.load(EXAMPLES / f"{name}.vip")


def _beside(results: Any, published: Any) -> list[str]:
    pairs = zip(results, published, strict=True)
    return [f"{result.nit if result.success else result.status} ({theirs})" for result, theirs in pairs]


def _tan_chen_1() -> Rows:
    problem = _example("tan_chen_2")
    for method, groups in TAN_CHEN_1.items():
        for beta, counts in zip((0.8, 0.9, 1, 1.2, 1.3), groups.split(","), strict=True):
            results = (problem.solve(x0, method=method, options={"beta": beta}) for x0 in STARTS)
            yield [method, beta, *_beside(results, counts.split())]


def _tan_chen_2() -> Rows:
    cases = [(problem, x0) for problem in map(_example, ("tan_chen_1", "tan_chen_2")) for x0 in (50, 90)]
    for method, counts in TAN_CHEN_2.items():
        options = {} if method == "tseng" else {"beta": 1.3}
        yield [method, *_beside((problem.solve(x0, method=method, options=options) for problem, x0 in cases), counts)]


def _tan_abass() -> Rows:
    problem = _example("tan_abass")
    for method, count in (("inertial_contraction", "10"), ("inertial_tseng", "34-35")):
        yield [method, *_beside((problem.solve(x0, method=method) for x0 in STARTS[:4]), [count] * 4)]


def _khammahawong_iterates(number: int) -> Rows:
    problem, columns = _example(f"khammahawong_{number}"), []
    for method, published in zip(TSENG, KHAMMAHAWONG_ITERATES[number], strict=True):
        path = problem.solve(method=method, options=FIXED_STEP.get(method), tol=0, max_iter=49, history=True).history.x
        columns.append([f"{x:.4f} ({theirs})" for x, theirs in zip(path[1::4, 0], published.split(), strict=True)])
    return (list(row) for row in zip(range(1, 50, 4), *columns, strict=True))


def _khammahawong_3() -> Rows:
    """The paper stops when a step of about 1/2 moves by 1e-5, which is a residual of about 2e-5."""
    problem, random = _example("khammahawong_3"), np.random.default_rng(0)
    for n, counts in KHAMMAHAWONG_3.items():
        x0, given = 1 + random.random(n), {"params": {"n": n}, "tol": 2e-5}
        yield [n, *_beside((problem.solve(x0, method=m, options=FIXED_STEP.get(m), **given) for m in TSENG), counts)]


def _yao() -> Rows:
    random = np.random.default_rng(0)
    plane = [[np.append(c, np.sqrt(c @ c + 1)) for c in random.normal(size=(2, 2))] for _ in range(10)]
    line = [(6 + random.random(), 16 + random.random()) for _ in range(10)]
    for number, draws, published in ((1, plane, (19.8, 5.5)), (2, line, (21.0, 6.2))):
        problem = _example(f"yao_{number}")
        plain = statistics.mean(problem.solve(x0, method="korpelevich").nit for x0, _ in draws)
        anchored = statistics.mean(problem.solve(x0, method="halpern", options={"anchor": u}).nit for x0, u in draws)
        yield [f"5.{number}", f"{plain:.1f} ({published[0]})", f"{anchored:.1f} ({published[1]})"]


def _chen_liu(number: int, published: dict[int, Any]) -> Rows:
    problem = _example(f"chen_liu_{number}")
    for m, counts in published.items():
        yield [m, *_beside((problem.solve(params={"m": m}, options={"theta": theta}) for theta in THETAS), counts)]


def main() -> None:
    starts, thetas = [f"from {x0}" for x0 in STARTS], [f"theta = {theta}" for theta in THETAS]
    table("Tan, Chen, Li and Ou, Table 1", ["method", "beta", *starts], _tan_chen_1())
    cases = [f"Example {example} from {x0}" for example in ("4.1", "4.2") for x0 in (50, 90)]
    table("Tan, Chen, Li and Ou, Table 2", ["method", *cases], _tan_chen_2())
    table("Tan, Abass, Li and Oyewole, Table 1 (our own starts)", ["method", *starts[:4]], _tan_abass())
    for number in (1, 2):
        table(f"Khammahawong et al., Table {number}", ["iteration", *TSENG], _khammahawong_iterates(number))
    table("Khammahawong et al., Table 3", ["n", *TSENG], _khammahawong_3())
    table("Yao, Jin and Zhao, Tables 1 and 2 (means of 10 draws)", ["example", "korpelevich", "halpern"], _yao())
    table("Chen and Liu, Table 1 (our own data)", ["m", *thetas], _chen_liu(1, CHEN_LIU_1))
    table("Chen and Liu, Table 2 (our own starts)", ["m", *thetas], _chen_liu(2, CHEN_LIU_2))
