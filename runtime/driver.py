"""Everything around the generated loop: arguments, history, callbacks and the verdict on the answer."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hadvi.runtime.answers import answer_count, warnings_about
from hadvi.runtime.arrays import Array, all_finite
from hadvi.runtime.blas_threads import OneBlasThread
from hadvi.runtime.errors import InnerSolveError, ProblemError, filled_format
from hadvi.runtime.inputs import as_array, as_limits
from hadvi.runtime.pacing import OUT_OF_TIME, Pace
from hadvi.runtime.result import AT_THE_EDGE, FINDINGS, History, Progress, Result, explain


class Monitor:
    """Watches the loop for a history, a callback or the time, and names the reason when the loop fails."""

    def __init__(
        self, model: Any, history: bool, callback: Callable[[Progress], Any] | None, pace: Pace | None = None
    ) -> None:
        self.model, self.callback, self.pace = model, callback, pace
        self.points: list[Array] | None = [] if history else None
        self.error_state = np.geterr() if callback else None
        self.callback_error: Exception | None = None
        self.message = self.cause = ""

    def watch(self, nit: int, nfev: int, *u: Any) -> bool:
        """Whether to stop at this iterate."""
        if self.points is None and self.callback is None:
            return False
        x = np.array(self.model.from_model(*u))
        if not all_finite(x):
            raise OverflowError
        if self.points is not None:
            self.points.append(x)
        if self.callback is None or self.error_state is None or nit == 0:
            return False
        try:
            with np.errstate(**self.error_state):
                return bool(self.callback(Progress(x.copy(), nit, nfev)))
        except StopIteration:
            return True
        except (ArithmeticError, ValueError) as error:  # not to be mistaken for a failure of the field
            self.callback_error = error
            return True

    def tick(self, nit: int, nfev: int, residual: float) -> bool:
        """Whether to stop at the best point, now that the iterate's residual or its estimate is known."""
        try:
            if self.pace is None or not self.pace.has_run_out(nit, nfev, residual):
                return False
        except (ArithmeticError, ValueError) as error:  # from the function that takes the lines
            self.callback_error = error
        self.message = OUT_OF_TIME
        return True

    def step_by(self, stage: str, algebra: str) -> None:
        if self.pace is not None:
            self.pace.how = stage, algebra

    def lacks_value(self, *found: Any) -> None:
        self.cause = filled_format(*found)

    def failed(self, error: BaseException, nfev: int) -> str:
        if isinstance(error, ProblemError):
            raise error
        if isinstance(error, KeyboardInterrupt):
            self.message = "interrupted; x is the best point so far"
            return "stopped"
        if isinstance(error, InnerSolveError):
            self.message = f"{error}; x is the best point so far"
            return "stalled"
        overflow = isinstance(error, OverflowError) or str(error).startswith("overflow")
        return "diverged" if overflow and nfev else "undefined"


def bind(model_class: Callable[[Any], Any], params: Mapping[str, Any] | None) -> Any:
    try:
        return model_class(params)
    except ProblemError:
        raise
    except (ArithmeticError, ValueError) as error:
        message = "an expression in the parameters has no finite value"
        raise ProblemError(message, "check them against roots, logarithms and denominators", "params") from error


def shared(model_class: Any, params: Mapping[str, Any] | None) -> Any:
    """For a function that keeps no state. Binding may cost many times what one evaluation does."""
    return bind(model_class, params) if params is not None else default_model(model_class)


@functools.cache
def default_model(model_class: Any) -> Any:
    return bind(model_class, None)


def model_point(model: Any, x: Any, what: str) -> Sequence[Any]:
    """A caller's point in the coordinates that the loop works in."""
    array = as_array(x, model.shape(), what)
    try:
        return tuple(model.to_model(array))
    except ProblemError:
        raise
    except (ArithmeticError, ValueError):
        raise ProblemError(f"{what} is not on the manifold", f"choose a point with {model.DOMAIN}") from None


def option_point(model: Any, given: Mapping[str, Any], name: str) -> Any:
    u = model_point(model, given[name], f"the option '{name}'")
    return u if len(u) > 1 else u[0]


def first_point(model: Any, x0: Any) -> Sequence[Any]:
    if x0 is not None:
        return model_point(model, x0, "x0")
    try:
        return tuple(model.start())
    except ProblemError:
        raise
    except InnerSolveError as error:
        raise ProblemError(f"no start was found: {error}", "check the constraints, or give a start", "start") from None
    except (ArithmeticError, ValueError):
        raise ProblemError("no start was found", f"give a point with {model.DOMAIN}", "start") from None


def assess(model: Any, u: Sequence[Any], residual: float) -> tuple[Array | None, float]:
    """The point of the set nearest to u, if floats can hold it, and the residual there."""
    try:
        u = u if residual >= 0 else model.nearest(*u)
        x = np.array(model.answer(*u))
    except (ArithmeticError, ValueError):
        return None, math.inf
    try:
        residual = residual if residual >= 0 else model.residual_at(*model.to_model(x))
    except (ArithmeticError, ValueError):
        return x, math.inf
    return x, residual if residual >= 0 else math.inf


def proved_bound(model: Any, x: Array) -> float | None:
    if not hasattr(model, "bound_at"):
        return None
    try:
        with np.errstate(all="raise", under="ignore"):
            bound: float = model.bound_at(*model.to_model(x))
    except (ArithmeticError, ValueError):
        return None
    return bound if bound < math.inf else None


def lengths_in(model: Any) -> Sequence[int]:
    """Those of all its names, in a row. A lone array, and scalars, need none."""
    return model.lengths() if hasattr(model, "lengths") else ()


def answer_entries(model: Any, x: Array) -> Array:
    """Those of the outputs and the multipliers at x."""
    try:
        with np.errstate(all="raise", under="ignore"):
            return np.array(model.answers(*model.to_model(x)))  # a copy, as an output may be a parameter
    except (ArithmeticError, ValueError):
        return np.full(answer_count(type(model), lengths_in(model)), math.nan)


def reviewed(model: Any, x0: Any, x: Array, residual: float, tol: float) -> str:
    """What can be said of the answer of a run that did not converge: "converged", a finding, or nothing."""
    try:
        return str(model.review(*first_point(model, x0), *model.to_model(x), residual, tol))
    except (ArithmeticError, ValueError):
        return ""


def with_answers(model: Any, result: Result) -> Result:
    """A batch does this for all its members at once."""
    entries = answer_entries(model, result.x) if model.OUTPUTS or model.LABELS else None
    result._naming = type(model), lengths_in(model), entries
    if entries is not None:
        result.warnings = warnings_about(result._naming, result.x)
    return result


def run(
    model: Any,
    x0: Any,
    options: Mapping[str, Any] | None,
    tol: float,
    max_iter: int,
    history: bool,
    callback: Callable[[Progress], Any] | None,
    max_time: Any = None,
    verbose: Any = False,
) -> Result:
    tol, max_iter = as_limits(tol, max_iter)
    if callback is not None and not callable(callback):
        raise ProblemError("the callback cannot be called", "pass a function of one argument")
    pace = None if max_time is None and verbose is False else Pace(max_time, verbose, model.PLAN)
    monitor = Monitor(model, history, callback, pace)
    with np.errstate(all="raise", under="ignore"), OneBlasThread():
        watching = bool(history) or callback is not None or pace is not None
        ending = model.iterate(*first_point(model, x0), options, tol, max_iter, monitor, watching)
        if monitor.callback_error is not None:
            raise monitor.callback_error
        return concluded(model, x0, tol, monitor, *ending)


def concluded(
    model: Any, x0: Any, tol: float, monitor: Monitor, status: str, nit: int, nfev: int, residual: float, *u: Any
) -> Result:
    """The result for the way in which the loop ended."""
    nfev += residual < 0
    finding = status if status in FINDINGS else ""
    if finding:
        status = "converged" if finding == "rounding" else "diverged"
    x, residual = assess(model, u, residual)
    if x is None:
        x, residual = assess(model, first_point(model, x0), -1.0)
        status, finding, nfev = "stalled" if status == "stalled" else "diverged", "", nfev + 1
        monitor.message = monitor.message or "the iterates left the chart; x is the start, moved into the set"
        if x is None:
            raise ProblemError("no point of the set was found near the start", "check that the set is not empty")
    bound = proved_bound(model, x)
    if status not in ("converged", "stopped") and not finding:
        is_proved = model.RULE == "bound" and (bound or math.inf) <= tol
        finding = "converged" if is_proved else reviewed(model, x0, x, residual, tol)
        if finding in ("converged", "rounding"):
            status = "converged"
        elif residual == math.inf and not monitor.message:
            status = "undefined"
    recorded = None
    if monitor.points is not None:
        nit = min(nit, max(len(monitor.points) - 1, 0))
        recorded = History(np.array(monitor.points[: nit + 1] or [x]))
    if monitor.cause and status in ("undefined", "stalled"):
        monitor.message = monitor.cause + model.ADVICE if status == "undefined" else AT_THE_EDGE + monitor.cause
    message = explain(model, finding) if finding else monitor.message or explain(model, status)
    return Result(x, status, message, nit, nfev, residual, model.METHOD, model.WARNINGS, bound, recorded)


def evaluate(model: Any, name: str, **arguments: Any) -> Any:
    """One of the geometric functions. The arguments x and y are points, u and v tangent vectors."""
    with np.errstate(all="raise", under="ignore"):
        parts: list[Any] = []
        for label, value in arguments.items():
            parts += model_point(model, value, label) if label in "xy" else [as_array(value, model.shape(), label)]
        try:
            result = getattr(model, "residual_at" if name == "residual" else f"public_{name}")(*parts)
            if not isinstance(result, np.ndarray):
                if math.isfinite(result):
                    return float(result)
            elif all_finite(result):
                return result.copy()
        except InnerSolveError:
            raise
        except (ArithmeticError, ValueError) as error:
            raise ValueError(without_value(model, name, parts)) from error
        raise ValueError(without_value(model, name, parts))


def without_value(model: Any, name: str, point: Sequence[Any]) -> str:
    cause = (
        filled_format(*model.no_value(*point)) if name in ("field", "residual") and hasattr(model, "no_value") else ""
    )
    return f"{name} has no finite value here{'; ' * bool(cause)}{cause}"
