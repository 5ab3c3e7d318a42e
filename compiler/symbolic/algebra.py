"""Exact algebra on ordinary SymPy. Each step is on a limit, and leaves its input as it is where it fails."""

import functools
from collections.abc import Callable

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction
from sympy.polys.matrices import DomainMatrix

from hadvi.compiler.symbolic.budget import attempt
from hadvi.dsl.terms import Expr, Matrix, measure

STEP_SECONDS = 3.0  # a step that works takes a tenth of this or less, so a slower processor finds the same


_HIGHEST_DEGREE = 10_000  # SymPy reads exp(0.123456789*x) as a power, and would list its 123,456,789 coefficients

WAVES = (TrigonometricFunction, HyperbolicFunction)

_NAMES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
INVERSES = {sp.exp: sp.log, **{getattr(sp, name): getattr(sp, f"a{name}") for name in _NAMES}}
INVERSES |= {inverse: function for function, inverse in INVERSES.items()}


def is_zero(expr: Expr) -> bool:
    """True only if exact algebra shows it."""
    if expr == 0:
        return True

    def expands_to_zero() -> bool:
        exponential = expr.rewrite(WAVES, sp.exp) if expr.has(*WAVES) else expr
        return bool(sp.expand(sp.together(exponential).as_numer_denom()[0]) == 0)

    return bool(attempt(STEP_SECONDS, expands_to_zero) or attempt(STEP_SECONDS, lambda: sp.simplify(expr) == 0))


def factored(expr: Expr) -> Expr:
    if expr.is_Atom or (expr.is_Pow and expr.base.is_Atom):
        return expr
    exponents = [*(node.args[0] for node in expr.atoms(sp.exp)), *(node.exp for node in expr.atoms(sp.Pow))]
    if any(abs(number.p) > _HIGHEST_DEGREE for number in sp.Tuple(*exponents).atoms(sp.Rational)):
        return expr
    return _or(attempt(STEP_SECONDS, lambda: _factored(expr)), expr)


@functools.lru_cache(maxsize=4096)
def _factored(expr: Expr) -> Expr:
    return sp.powsimp(sp.factor(expr), combine="exp")


def _or(result: Expr | None, otherwise: Expr) -> Expr:
    return otherwise if result is None else result


def shortest(expr: Expr) -> Expr:
    """The shortest of a few equal forms."""
    forms = [expr, factored(expr)]
    if len(forms[1].atoms(*WAVES)) > 1:
        forms.append(_or(attempt(STEP_SECONDS / 2, lambda: sp.trigsimp(forms[1])), expr))
    return min((form for form in forms if is_elementary(form) or form is expr), key=lambda form: measure(form)[0])


def factors_of(expr: Expr) -> list[tuple[Expr, Expr]]:
    """Pairs of a base and an exponent. An exponential of a sum counts as one factor for each term."""
    pairs = []
    for factor in sp.Mul.make_args(factored(expr)):
        if isinstance(factor, sp.exp):
            pairs += [(sp.exp(term), sp.S.One) for term in sp.Add.make_args(sp.expand(factor.args[0]))]
        else:
            pairs.append(tuple(factor.args) if factor.is_Pow else (factor, sp.S.One))
    return pairs


def is_elementary(expr: Expr) -> bool:
    functions = {type(node) for node in expr.atoms(sp.Function)}
    return functions <= {*INVERSES, sp.Abs, sp.sign} and not expr.has(sp.I, sp.Integral, sp.RootSum, sp.zoo, sp.nan)


def inverse_matrix(matrix: Expr) -> Expr:
    if matrix.is_diagonal():
        return sp.diag(*(1 / entry for entry in matrix.diagonal()))
    if matrix.is_upper or matrix.is_lower:
        solve = matrix.upper_triangular_solve if matrix.is_upper else matrix.lower_triangular_solve
        return solve(sp.eye(matrix.rows)).applyfunc(shortest)
    if (exact := DomainMatrix.from_Matrix(matrix)).domain.is_Composite and all(
        g.is_Symbol for g in exact.domain.symbols
    ):
        return exact.to_field().inv().to_Matrix().applyfunc(shortest)
    determinant = shortest(matrix.det(method="berkowitz"))
    return matrix.adjugate(method="berkowitz").applyfunc(lambda entry: shortest(entry / determinant))


def cholesky_factor(metric: Matrix, root: Callable[[Expr], Expr]) -> Expr:
    """The upper triangular R with R'R = metric."""
    rest, rows = sp.Matrix(metric), []
    for i in range(metric.rows):
        pivot = rest[i, i]
        ratios = [sp.S.Zero] * i + [shortest(entry / pivot) for entry in rest[i, i:]]
        rows.append([root(pivot) * ratio for ratio in ratios])
        for j in range(i + 1, metric.rows):
            for k in range(j, metric.rows):
                rest[j, k] = shortest(rest[j, k] - pivot * ratios[j] * ratios[k])
    return sp.Matrix(rows)


def without_squared_sines(expr: Expr) -> Expr:
    """Multiplied out, so that each sin^2 + cos^2 is gone; as it was, if that is no shorter."""
    expanded = sp.expand(expr)
    squares = {wave**2: 1 - sp.cos(*wave.args) ** 2 for wave in expanded.atoms(sp.sin)}
    return min(expr, sp.expand(expanded.xreplace(squares)), key=lambda form: measure(form)[0])
