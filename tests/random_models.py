"""Random objectives over blocks, grids, networks and sparse data, with a reading of them in plain Python.

    python tests/random_models.py COUNT [FIRST_SEED] [TARGET ...]

The reading shares nothing with the compiler. It loops over every term, and takes derivatives by the complex step.
"""

import math
import random
import re
import sys

import numpy as np
import scipy.sparse

import hadvi

DECLARATIONS = """
param head = [1, 1]
param tail = [1, 1]
param w = [1, 1]
param A = [[1, 0], [0, 1]]
param G = [[1, 0], [0, 1]]
size m = length(w)
size n = length(A, 1)
size r = length(G, 1)
size c = length(G, 2)
"""
FIXED = "\n".join(line for line in DECLARATIONS.split("\n") if line.startswith("param")) + (
    "\nlet m = {m}\nlet n = {n}\nlet r = {r}\nlet c = {c}\n"
)
UNKNOWNS = "coordinates x[n], U[r, c], t, f[m]\n"


class Writer:
    """An index is of one kind: it runs over the n nodes, the m edges, the r rows or the c columns."""

    def __init__(self, seed):
        self.random, self.names = random.Random(seed), (f"i{count}" for count in range(1, 1000))

    def pick(self, *makers):
        return self.random.choice(makers)()

    def index(self, kind, scope):
        own = [name for name, other in scope.items() if other == kind]
        edges = [name for name, other in scope.items() if other == "m"]
        if kind == "n" and edges and self.random.random() < 0.7:
            return f"{self.random.choice(['head', 'tail'])}[{self.random.choice(edges)}]"
        if not own:
            other = self.random.choice([*scope, "2"])
            return self.random.choice(["1", kind, f"mod({other}, {kind}) + 1", f"min({other}, {kind})"])
        i = self.random.choice(own)
        turned = [f"mod({i}, {kind}) + 1", f"{kind} + 1 - {i}", f"ceil({i}/2)", f"({i} - 1 if {i} > 1 else {kind})"]
        return i if self.random.random() < 0.7 else self.random.choice(turned)

    def entry(self, scope):
        def at(*kinds):
            return ", ".join(self.index(kind, scope) for kind in kinds)

        return self.pick(
            *[lambda: f"x[{at('n')}]", lambda: f"U[{at('r', 'c')}]", lambda: f"f[{at('m')}]"] * 2,
            lambda: "t",
            lambda: f"w[{at('m')}]",
            lambda: f"A[{at('n', 'n')}]*x[{at('n')}]",
            lambda: f"({self.vector()})[{at('n')}]",
            lambda: f"({self.grid()})[{at('r', 'c')}]",
            lambda: self.neighbour(scope),
            lambda: self.neighbour(scope),
        )

    def neighbour(self, scope):
        if not scope:
            return "t"
        (i, kind), step = self.random.choice(list(scope.items())), self.random.choice([-2, -1, 1, 2])
        place = f"{i} + {step}"
        value = {
            "n": f"x[{place}]",
            "m": f"f[{place}]",
            "r": f"U[{place}, {self.index('c', scope)}]",
            "c": f"U[{self.index('r', scope)}, {place}]",
        }[kind]
        otherwise = self.random.choice(["0", "0", "1", self.entry({})])
        return self.random.choice(
            [
                f"({value} if {place} >= 1 and {place} <= {kind} else {otherwise})",
                f"({otherwise} if {place} < 1 or {place} > {kind} else {value})",
            ]
        )

    def vector(self):
        return self.random.choice(
            [
                "A @ x",
                "transpose(A) @ sin(x)",
                "transpose(A) @ A @ x",
                "(A + 2*eye(n)) @ x",
                "(A .* A - transpose(A)) @ x",
                "x @ A",
                "cumsum(x)",
                "concat(t, x[2:n])",
                "concat(x[1:n - 1]*x[2:n], sum(f))",
                "[sum(f[e] for e in 1..m if head[e] == v) for v in 1..n]",
                "[sum(w[e]*x[head[e]] for e in 1..m if tail[e] == v) for v in 1..n]",
                "[sum(x[1:v]) for v in 1..n]",
                "[sum(x[max(v - 1, 1):min(v + 2, n)]) for v in 1..n]",
                "[prod(cos(x[1:v - 1])) + logsumexp(x[v:n]) for v in 1..n]",
                "[sum(A[v, :] .* x) for v in 1..n]",
            ]
        )

    def grid(self):
        return self.random.choice(["G .* U", "sin.(U)", "U .^ 2 ./ (2 + cos.(G))", "G @ transpose(U) @ U", "U - t"])

    def test(self, i, kind, scope):
        nodes = {name: other for name, other in scope.items() if other in "nm"}
        plain = [f"mod({i}, 2) == 0", f"{i} > 2", f"{i} != 2", f"{i} <= {self.index(kind, scope)}"]
        other = self.index(kind, scope)
        plain += [f"{i} == {other}", f"{i} != {other}", f"abs({i} - ({other})) {self.random.choice(['<= 1', '== 2'])}"]
        if kind == "m":
            ties = [f"{end}[{i}] == {self.index('n', nodes)}" for end in ("head", "tail")]
            plain += [*ties, *ties, f"{ties[0]} and w[{i}] > 0", f"{ties[0]} and {ties[1]}", f"{ties[0]} or {ties[1]}"]
        if kind == "n":
            plain.append(f"A[{self.index('n', scope)}, {i}] != 0")
        return self.random.choice(plain)

    def ends(self, kind, scope):
        """Without spaces. The range may be empty."""
        if self.random.random() < 0.6:
            return f"1..{kind}"
        i = self.random.choice([name for name, other in scope.items() if other == kind] or ["2"])
        first = self.random.choice(["1", "3", i, f"{i}+1", f"max({i}-1,1)"])
        return f"{first}..{self.random.choice([kind, f'{kind}-2', i, f'{i}-1', f'min({i}+1,{kind})'])}"

    def total(self, scope, depth):
        loops, inner = "", dict(scope)
        for kind in self.random.choice(["n", "n", "m", "m", "r", "c", "rc", "nn"]):
            i = next(self.names)
            loops += f" for {i} in {self.ends(kind, inner)}"
            loops += f" if {self.test(i, kind, inner)}" if self.random.random() < 0.4 else " "
            inner[i] = kind
        return f"sum({self.scalar(inner, depth - 1)}{loops})"

    def whole(self, scope):
        return self.pick(
            lambda: f"logsumexp(U[{self.index('r', scope)}, :])",
            lambda: f"prod(cos(U[:, {self.index('c', scope)}]))",
            lambda: "dot(x[head] - x[tail], f)",
            lambda: "dot(kron(U[:, 1], U[1, :]), [G[a, b]*U[a, b] for a in 1..r for b in 1..c])",
            lambda: "sum(sin.(kron(U, G)))",
            lambda: "sum(A[head, tail] @ f)",
            lambda: "sum((U[2:r, :] - U[1:r - 1, :]) .^ 2)",
            lambda: f"dot(x, {self.vector()})",
        )

    def scalar(self, scope, depth):
        if depth <= 0:
            return self.entry(scope)
        return self.pick(
            lambda: f"({self.scalar(scope, depth - 1)} - {self.scalar(scope, depth - 1)})",
            lambda: f"{self.scalar(scope, depth - 1)}*{self.entry(scope)}",
            lambda: f"sin({self.scalar(scope, depth - 1)})",
            lambda: self.total(scope, depth) if len(scope) < 3 else self.entry(scope),
            lambda: self.total(scope, depth) if len(scope) < 2 else self.whole(scope),
        )

    def objective(self):
        return f"{self.total({}, 3)} + {self.pick(lambda: self.whole({}), lambda: self.total({}, 2))}"


class FromOne:
    """An array that is indexed as the language does it. An index out of range is an error."""

    def __init__(self, values):
        self.values = np.asarray(values)

    def __getitem__(self, keys):
        result, axis = self.values, 0
        for key in keys if isinstance(keys, tuple) else (keys,):
            last = result.shape[axis]
            if isinstance(key, slice):
                key = range(1 if key.start is None else key.start, (last if key.stop is None else key.stop) + 1)
            places = np.asarray(key).real.astype(int)
            assert np.all((places >= 1) & (places <= last))
            result, axis = result.take(places - 1, axis), axis + places.ndim
        return result


def in_python(text):
    """With each indexed array wrapped in `FromOne`."""
    text = re.sub(r"in (\S+)\.\.([^\s\]]+)", r"in range(\1, \2 + 1)", text)
    text = re.sub(r"\.([*/(^])", r"\1", text).replace("^", "**")
    return compile(re.sub(r"(?<=[\w)])\[", ".view(Indexed).at[", text).replace("([", "array(["), "", "eval")


class Indexed(np.ndarray):
    at = property(FromOne)


def _sum(values):
    return np.sum(values) if isinstance(values, np.ndarray) else sum(values)


FUNCTIONS = {
    **{
        name: getattr(np, name) for name in ("sin", "cos", "eye", "transpose", "cumsum", "kron", "prod", "dot", "array")
    },
    "sum": _sum,
    "mod": lambda a, b: a % b,
    "ceil": math.ceil,
    "concat": lambda *parts: np.hstack(parts),
    "logsumexp": lambda values: np.log(np.exp(values).sum()),
    "Indexed": Indexed,
}


def random_data(generator, sizes):
    m, n, r, c = sizes.values()
    matrix = generator.standard_normal((n, n)) * (generator.random((n, n)) < 0.4)
    ends = {name: generator.integers(1, n + 1, m) for name in ("head", "tail")}
    return {**ends, "w": generator.standard_normal(m), "A": matrix, "G": generator.standard_normal((r, c))}


def slope_along(code, sizes, data, point, direction):
    _, n, r, c = sizes.values()
    x, grid, t, f = np.split(point + 1e-30j * direction, np.cumsum([n, r * c, 1]))
    return eval(code, {**FUNCTIONS, **sizes, **data, "x": x, "U": grid.reshape(r, c), "t": t[0], "f": f}).imag * 1e30


def check(seed, targets=("numpy",)):
    """Odd seeds have lengths that follow the data, and are tried at other lengths too. Two in three have A sparse."""
    text, generator = Writer(seed).objective(), np.random.default_rng(seed)
    code, follows = in_python(text), seed % 2

    def drawn():
        lengths = [2, 3, 4, 5] if follows else [2, 3, 13, 14]
        sizes = {name: int(generator.choice(lengths)) for name in "mnrc"}
        data = random_data(generator, sizes)
        return sizes, data, {**data, "A": scipy.sparse.csr_matrix(data["A"]) if seed % 3 else data["A"]}

    sizes, data, params = drawn()
    source = f"{DECLARATIONS if follows else FIXED.format(**sizes)}{UNKNOWNS}minimize {text}"
    problem = hadvi.parse(source, params=params)
    cases = [(sizes, data, None), *([drawn()] if follows else [])]
    for target in targets:
        solver = problem.compile("tseng", target=target)
        for sizes, data, params in cases:
            point, direction = generator.standard_normal((2, sizes["n"] + sizes["r"] * sizes["c"] + 1 + sizes["m"]))
            field, wanted = solver.field(point, params=params), slope_along(code, sizes, data, point, direction)
            scale = 1 + np.abs(field) @ np.abs(direction)
            assert abs(field @ direction - wanted) < 1e-9 * scale, f"{target}, {sizes}: {text}"


def check_jacobian(seed):
    """The default method's matrix, against differences. In this field the values share their parts with the slopes."""
    writer, generator = Writer(seed), np.random.default_rng(seed)
    v, other = writer.vector(), writer.vector()
    inner = writer.pick(lambda: f"dot({v}, {v})", lambda: f"dot({v}, {other})", lambda: writer.whole({}))
    text = f"sin({inner}/9 + {writer.total({}, 2)}/9) + sum(cos({v}))"
    sizes = {name: int(generator.choice([3, 13, 14])) for name in "mnrc"} | {"n": 14}
    data = random_data(generator, sizes)
    params = {**data, "A": scipy.sparse.csr_matrix(data["A"]) if seed % 3 == 0 else data["A"]}
    solver = hadvi.parse(f"{DECLARATIONS}{UNKNOWNS}minimize {text}", params=params).compile()
    point, direction = 0.5 * generator.standard_normal((2, sizes["n"] + sizes["r"] * sizes["c"] + 1 + sizes["m"]))
    model = solver.Model(None)
    (model.jacobian if hasattr(model, "jacobian") else model.linearise)(point)
    near, far = (solver.field(point + h * direction) - solver.field(point - h * direction) for h in (1e-5, 2e-5))
    wanted = (8 * near - far) / 12e-5
    assert np.abs(model.system.product(direction) - wanted).max() < 1e-6 * (1 + np.abs(wanted).max()), text


if __name__ == "__main__":
    count, first, failed = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0, 0
    for seed in range(first, first + count):
        try:
            check(seed, sys.argv[3:] or ("numpy",))
            check_jacobian(seed)
        except Exception as failure:  # go on, to count them all
            failed += 1
            print(f"seed {seed}: {type(failure).__name__}: {failure}", flush=True)
    print(f"{count - failed} of {count} agree")
    sys.exit(failed > 0)
