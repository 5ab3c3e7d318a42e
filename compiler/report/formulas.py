"""exp, log, distance and transport of one block, written out in the user's coordinates."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from hadvi.compiler.geometry.blocks import Block
from hadvi.compiler.geometry.curvature import christoffel, sectional_curvature
from hadvi.compiler.report.notation import as_text, plain
from hadvi.compiler.symbolic.algebra import shortest
from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl import tensor
from hadvi.dsl.tensor import AXES, Tensor, dot
from hadvi.dsl.terms import Delta, Expr, measure, symbols_in

_SECONDS = 1.0  # for each simplification


@dataclass(frozen=True)
class FactorGeometry:
    """One independent part of the manifold. A vector is a column, or one expression in the index i if it is long.

    `exp` and `transport` act on `vector` at `point`; `log`, `dist` and `transport` lead to `other`. A formula
    that does not exist is None. `christoffel[k][i, j]` has the upper index k.
    """

    model: str
    derivation: str
    point: Expr
    other: Expr
    vector: Expr
    metric: Expr | None = None
    christoffel: tuple[Expr, ...] | None = None
    curvature: Expr | None = None
    isometry: Expr | None = None
    inverse: Expr | None = None
    frame: Expr | None = None  # `vector` in the model's orthonormal frame
    exp: Expr | None = None
    log: Expr | None = None
    dist: Expr | None = None
    transport: Expr | None = None


def factor_geometry(block: Block) -> FactorGeometry:
    if block.member:
        one, count = factor_geometry(block.member), as_text(plain(block.chart.copies))
        return dataclasses.replace(one, derivation=f"{one.derivation}; the same for each of the {count} points")
    if block.chart.model == "spd":
        return _positive_definite(block)
    if block.chart.interval is not None:
        return _separable(block)
    x = block.coordinates
    y, v = _renamed(x, "{}'"), _renamed(x, "v_{}")
    embedded = x.shape != block.shape
    found = (
        _ambient(x, y, v) if embedded else {} if block.chart.model == "numerical" else _through_model(block, x, y, v)
    )
    shown = {name: _written_out(value) for name, value in {"point": x, "other": y, "vector": v, **found}.items()}
    if block.unrolled and not embedded:
        shown |= _connection(block, shown["point"], shown["vector"], _written_out(block.push(x, v)))
    if block.chart.model != "numerical":
        shown["curvature"] = sp.S.Zero if block.flat or block.dimension == 1 else plain(-1 / block.chart.radius**2)
    for name in shown.keys() & (found if block.flat else {"dist", "isometry", "inverse", "frame"}):
        shown[name] = _simplified(shown[name])
    return FactorGeometry(block.chart.model, block.chart.how, **shown)


def _renamed(x: Tensor, pattern: str) -> Tensor:
    names = {s: sp.Symbol(pattern.format(s.name), real=True) for s in symbols_in(x.body) if s not in AXES}
    return x.map(lambda body: body.xreplace(names))


def _written_out(value: Tensor) -> Expr:
    if value.rank and tensor.is_small(value.shape[0]):
        return sp.ImmutableMatrix([plain(tensor.unroll(entry, 2 * tensor.UNROLL_LIMIT)) for entry in value.entries()])
    return plain(tensor.unroll(value.body))


def _simplified(value: Expr) -> Expr:
    if isinstance(value, sp.MatrixBase):
        return value.applyfunc(_simplified)
    if measure(value)[0] > 300 or value.has(sp.Sum, sp.Integral):
        return value
    forms = [value, attempt(_SECONDS, lambda: shortest(value)), attempt(_SECONDS, lambda: sp.expand_mul(value))]
    return min((form for form in forms if form is not None), key=lambda form: measure(form)[0])


def _connection(block: Block, x: Expr, v: Expr, pushed: Expr) -> dict[str, Expr]:
    if formulas := block.chart.formulas:
        names = dict(zip(formulas.coordinates, x, strict=True)) | {k: plain(c) for k, c in formulas.constants.items()}
        metric, coordinates = formulas.metric, formulas.coordinates
    else:
        coframe, names = pushed.jacobian(v), {}
        metric, coordinates = sp.ImmutableMatrix(coframe.T * coframe), tuple(x)
    symbols = attempt(5 * _SECONDS, lambda: christoffel(metric, coordinates))
    found = {"metric": plain(metric.xreplace(names))}
    if symbols is not None:
        found["christoffel"] = tuple(plain(matrix.xreplace(names)) for matrix in symbols)
        if block.chart.model == "numerical" and metric.rows == 2:
            found["curvature"] = plain(shortest(sectional_curvature(metric, coordinates)).xreplace(names))
    return found


def _through_model(block: Block, x: Tensor, y: Tensor, v: Tensor) -> dict[str, Tensor]:
    p, q, w, radius = block.forward(x), block.forward(y), block.push(x, v), block.chart.radius
    found = {"isometry": p, "inverse": block.backward(tensor.named(sp.Symbol("u", real=True), block.shape)), "frame": w}
    if block.flat:
        shift = _combined((1, q), (-1, p))
        end, log, dist, moved = _combined((1, p), (1, w)), shift, sp.sqrt(dot(shift, shift)), w
    else:
        end, cosh, offset, moved = (_half_space if block.chart.model == "half_space" else _hyperboloid)(p, q, w, radius)
        dist = radius * sp.acosh(cosh)
        log = _combined((dist / sp.sqrt(cosh**2 - 1), offset))
    formulas = {"exp": block.backward(end), "log": block.pull(x, log), "transport": block.pull(y, moved)}
    missing = () if block.chart.closed_form else ("inverse", "exp")
    return {name: value for name, value in (found | formulas | {"dist": Tensor(dist)}).items() if name not in missing}


def _combined(*terms: tuple[Expr, Tensor]) -> Tensor:
    return Tensor(sp.Add(*(weight * value.body for weight, value in terms)), terms[0][1].shape)


def _half_space(p: Tensor, q: Tensor, w: Tensor, radius: Expr) -> tuple[Tensor, Expr, Tensor, Tensor]:
    """The end of the geodesic, the cosh of the distance, its sinh times the direction, and w carried to q."""
    n = p.shape[0]
    up, shift, length = Tensor(Delta(AXES[0], n), p.shape), _combined((1, q), (-1, p)), sp.sqrt(dot(w, w))
    sinh = sp.sinh(length / radius) / length
    height = p.at(n) / (sp.cosh(length / radius) - sinh * w.at(n))
    end = _combined((1, p), (height * sinh, w), (height * (1 - sinh * w.at(n)) - p.at(n), up))
    excess = dot(shift, shift) / (2 * p.at(n) * q.at(n))
    mirror = _combined((1, shift), (2 * p.at(n), up))  # transport is two reflections
    flipped = _combined((1, w), (-2 * w.at(n), up))
    moved = _combined((1, flipped), (-2 * dot(mirror, flipped) / dot(mirror, mirror), mirror))
    return end, 1 + excess, _combined((1 / q.at(n), shift), (excess, up)), moved


def _hyperboloid(p: Tensor, q: Tensor, w: Tensor, radius: Expr) -> tuple[Tensor, Expr, Tensor, Tensor]:
    tp, tq, length = sp.sqrt(1 + dot(p, p)), sp.sqrt(1 + dot(q, q)), sp.sqrt(dot(w, w))
    space, cosh = _combined((1, w), (dot(p, w) / (1 + tp), p)), tp * tq - dot(p, q)
    end = _combined((sp.cosh(length / radius), p), (sp.sinh(length / radius) / length, space))
    turn = (dot(q, space) - tq * dot(p, w)) / (1 + cosh)
    moved = _combined((1, space), (turn, p), (turn - (dot(p, w) + turn * (tp + tq)) / (1 + tq), q))
    return end, cosh, _combined((1, q), (dot(p, q) / (1 + tp) - tq, p)), moved


def _ambient(x: Tensor, y: Tensor, v: Tensor) -> dict[str, Tensor]:
    def lorentz(a: Tensor, b: Tensor) -> Expr:
        return tensor.unroll(dot(a, b)) - 2 * a.at(a.shape[0]) * b.at(a.shape[0])

    length, cosh = sp.sqrt(lorentz(v, v)), -lorentz(x, y)
    scale, turn = sp.acosh(cosh) / sp.sqrt(cosh**2 - 1), lorentz(y, v) / (1 + cosh)
    return {
        "exp": _combined((sp.cosh(length), x), (sp.sinh(length) / length, v)),
        "log": _combined((1, y), (-cosh, x)).map(lambda body: scale * body),
        "dist": Tensor(sp.acosh(cosh)),
        "transport": Tensor(v.body + turn * (x.body + y.body), x.shape),
    }


def _separable(block: Block) -> FactorGeometry:
    formulas, points = (
        block.chart.formulas,
        [block.coordinates, *(_renamed(block.coordinates, p) for p in ("{}'", "v_{}"))],
    )
    assert formulas
    (t,), (u,), (length,) = formulas.coordinates, formulas.model_coordinates, formulas.forward
    metric, small = formulas.metric[0], block.unrolled
    inverse = formulas.backward[0] if formulas.backward else sp.Function("inverse")(u)
    speed, x, y, v = length.diff(t), *(sp.Dummy(**t.assumptions0) for _ in "xy"), sp.Dummy(real=True)

    def at(expr: Expr, point: Expr) -> Expr:
        return expr.subs(t, point) if isinstance(expr, sp.Integral) else expr.xreplace({t: point})

    def entries(expr: Expr, simplify: Callable[[Expr], Expr] = _simplified) -> Tensor:
        names = dict(zip((x, y, v), (point.body for point in points), strict=True))
        return Tensor(simplify(expr).xreplace({**formulas.constants, **names}), block.shape)

    def shown(expr: Expr) -> Expr:
        return _written_out(entries(expr))

    shift, gamma = at(length, y) - at(length, x), shown(at(metric.diff(t) / (2 * metric), x))
    gap = entries(shift)
    return FactorGeometry(
        "flat",
        block.chart.how,
        point=_written_out(points[0]),
        other=_written_out(points[1]),
        vector=_written_out(points[2]),
        metric=sp.ImmutableMatrix(sp.diag(*shown(at(metric, x)))) if small else shown(at(metric, x)),
        christoffel=tuple(_only(len(gamma), k, value) for k, value in enumerate(gamma)) if small else (gamma,),
        curvature=sp.S.Zero,
        isometry=shown(at(length, x)),
        inverse=shown(inverse.xreplace({u: tensor.named(sp.Symbol("u", real=True), block.shape).body})),
        frame=shown(at(speed, x) * v),
        exp=_written_out(entries(inverse.xreplace({u: at(length, x) + at(speed, x) * v}), _expanded)),
        log=shown(shift / at(speed, x)),
        dist=plain(sp.Abs(gap.at(1), evaluate=False))
        if block.shape == (1,)
        else _written_out(Tensor(sp.sqrt(dot(gap, gap)))),
        transport=shown(v * at(speed, x) / at(speed, y)),
    )


def _expanded(expr: Expr) -> Expr:
    return _simplified(expr) if measure(expr)[0] < 12 else expr


def _only(n: int, k: int, value: Expr) -> Expr:
    return sp.ImmutableMatrix(n, n, lambda i, j: value if i == j == k else 0)


def _positive_definite(block: Block) -> FactorGeometry:
    name = block.coordinates.body.args[0].name
    x, y, v = (sp.Symbol(pattern.format(name), commutative=False) for pattern in ("{}", "{}'", "V_{}"))
    expm, logm, trace = (sp.Function(function) for function in ("expm", "logm", "trace"))
    root = sp.sqrt(x)
    relative = root**-1 * y * root**-1
    return FactorGeometry(
        "spd",
        block.chart.how,
        x,
        y,
        v,
        exp=root * expm(root**-1 * v * root**-1) * root,
        log=root * logm(relative) * root,
        dist=sp.sqrt(trace(logm(relative) ** 2)),
        transport=sp.Mul(sp.Pow(y * x**-1, sp.S.Half, evaluate=False), v, sp.Pow(x**-1 * y, sp.S.Half, evaluate=False)),
    )
