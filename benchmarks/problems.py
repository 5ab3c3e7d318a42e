"""Test problems for the default method. A semicolon stands for the end of a line."""

from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def _example(name: str) -> str:
    lines = (EXAMPLES / f"{name}.vip").read_text("utf-8").splitlines()
    return "; ".join(line for line in lines if line and not line.startswith(("#", "claim", "method", "stop")))


_NEIGHBOURS = (
    "coordinates x[n]; let left = [x[i - 1] if i > 1 else 0 for i in 1..n]; "
    "let right = [x[i + 1] if i < n else 0 for i in 1..n]"
)
SUN = f"{_NEIGHBOURS}; field left^2 + x^2 + left*x + x*right + 4*x + left - 2*right - 1; constraint x >= 0; start 0"
_QUARTET = (
    "coordinates a, b, c, d; constraint [a, b, c, d] >= 0; start 1; "
    "field [3*a^2 + 2*a*b + 2*b^2 + c + 3*d - 6, 2*a^2 + a + b^2 + {}*c + 2*d - 2, "
    "3*a^2 + a*b + 2*b^2 + 2*c + {}, a^2 + 3*b^2 + 2*c + 3*d - 3]"
)
_NASH = (
    "let P = [[3.1, 2, 0, 0, 0], [2, 3.6, 0, 0, 0], [0, 0, 3.5, 2, 0], [0, 0, 2, 3.3, 0], [0, 0, 0, 0, 3]]; "
    "let Q = [[1.6, 1, 0, 0, 0], [1, 1.6, 0, 0, 0], [0, 0, 1.5, 1, 0], [0, 0, 1, 1.5, 0], [0, 0, 0, 0, 2]]; "
    "coordinates x[5]; bifunction y: dot(P @ x + Q @ y + [1, -2, -1, 2, -1], y - x); "
    "constraint -5 <= x <= 5, sum(x) >= -1; start [1, 3, 1, 1, 2]"
)
PROBLEMS = {
    "Kojima and Shindo": _QUARTET.format(10, "9*d - 9"),
    "Josephy": _QUARTET.format(3, "3*d - 1"),
    "Murty, n = 50": "size n = 50; coordinates x[n]; "
    "field [[1 if i == j else 2 if i > j else 0 for j in 1..n] for i in 1..n] @ x - 1; constraint x >= 0; start 0",
    "Sun, n = 5": f"size n = 5; {SUN}",
    "Sun, n = 100,000": f"size n = 100000; {SUN}",
    "obstacle, n = 100": f"size n = 100; {_NEIGHBOURS}; "
    "field (2*x - left - right)*n + 10/n; constraint x >= -0.5; start 0",
    "Cournot": _example("cournot"),
    "Cournot, 1,000 firms": "size n = 1000; coordinates q[n]; "
    "player q[i] minimizes (1 + 8*i/n + q[i]/2 - 10 + sum(q)/20)*q[i] for i in 1..n; constraint q >= 0; start 1",
    "river basin": _example("river_basin"),
    "Braess": _example("braess"),
    "zero-sum game": "coordinates x, y; "
    "player x minimizes (x - 1)*(y + 2); player y minimizes (1 - x)*(y + 2); start 5",
    "bifunction in five variables": _NASH,
    "Chen and Liu, Test 1": _example("chen_liu_1"),
    "degenerate": "coordinates x, y; field [(x - 1)^3 + y, y^3 - x + 1]; constraint y >= 0; start [3, 2]",
    "badly scaled": "coordinates x, y, z; field [1e4*(x - 1) + y, y - x + atan(z), z/100 - y]; start 5",
    "logistic, n = 200": "size n = 200; let A = [[sin(i*j)/4 for j in 1..n] for i in 1..n]; coordinates x[n]; "
    "minimize sum(ln(1 + exp(A @ x - 1))) + dot(x, x)/200; constraint -1 <= x <= 1; start 0",
    "Rosenbrock in its metric": _example("rosenbrock"),
    "steep valley": "coordinates x, y; metric [[1 + 4*x^2, -2*x], [-2*x, 1]]; "
    "minimize 2e5*(x^2 - y)^2 + (x - 1)^2; start [0.1, 0.2]",
    "Tan, Example 4.1": _example("tan_chen_1"),
    "Khammahawong, Example 3": _example("khammahawong_3"),
    "Yao, Example 5.1": _example("yao_1"),
    "hyperbolic rotation": "point p in hyperboloid(2); field [-p[2], p[1], 0]; start [sinh(3), 0, cosh(3)]",
    "Fisher mean": _example("fisher"),
    "Karcher mean": _example("karcher"),
    "saddle surface": _example("saddle"),
}
