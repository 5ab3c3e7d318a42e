"""Many problems at once."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hadvi.runtime.answers import Answers, Naming, answer_count, warnings_about
from hadvi.runtime.arrays import Array
from hadvi.runtime.blas_threads import OneBlasThread
from hadvi.runtime.driver import Monitor, answer_entries, bind, concluded, first_point, lengths_in, run
from hadvi.runtime.errors import ProblemError
from hadvi.runtime.inputs import as_array, as_limits, is_sparse
from hadvi.runtime.result import Result

LANES = 8192  # members that are solved together; more would leave the processor's cache
FEW = 16  # members that are faster solved alone


@dataclass
class Batch(Answers):
    """The fields of a result, each with an entry for each member. `batch[i]` is one member's result.

    A member whose start or parameters are refused is `undefined`, with the reason as its message and NaN as its x.
    """

    x: Array
    status: Array
    message: Sequence[str]
    nit: Array
    nfev: Array
    residual: Array
    method: str
    warnings: tuple[str, ...]
    error_bound: Array  # infinite where none was proved
    _naming: Naming | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def success(self) -> Array:
        return self.status == "converged"

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, i: int) -> Result:
        bound = float(self.error_bound[i]) if self.error_bound[i] < math.inf else None
        counts = int(self.nit[i]), int(self.nfev[i]), float(self.residual[i])
        result = Result(self.x[i], str(self.status[i]), self.message[i], *counts, self.method, self.warnings, bound)
        if self._naming is not None:
            model, lengths, entries = self._naming
            result._naming = model, lengths, None if entries is None else entries[i]
            result.warnings = warnings_about(result._naming, result.x)
        return result

    def __iter__(self) -> Iterator[Result]:
        return (self[i] for i in range(len(self)))


def batched(value: Any, rank: int, what: str) -> Array | None:
    """The value, if it has one more axis than its rank."""
    if is_sparse(value):
        return None
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(f"{what} is not made of real numbers", "pass a number, a list or an array") from None
    return array if array.ndim == rank + 1 else None


def split_params(ranks: Mapping[str, int], params: Mapping[str, Any] | None) -> dict[str, Array]:
    """The parameters that have a value for each member."""
    given = params.items() if isinstance(params, Mapping) else ()
    found = {name: batched(value, ranks[name], f"'{name}'") for name, value in given if name in ranks}
    return {name: array for name, array in found.items() if array is not None}


def batch_starts(x0: Any, shape: tuple[int, ...], varying: Mapping[str, Array]) -> tuple[Array | None, int]:
    """A start for each member, unless they share one, and the number of members."""
    starts = None if x0 is None else batched(x0, len(shape), "x0")
    if starts is None and x0 is not None and shape == (1,) and np.ndim(x0) == 1:  # a point on a line may be a number
        starts = np.asarray(x0, dtype=float)[:, None] if len(x0) != 1 or not varying else None
    if starts is not None and starts.shape[1:] != shape:
        raise ProblemError(f"x0 has the shape {starts.shape}, but a point has {shape}", "put the batch axis first")
    if starts is None and x0 is not None:
        as_array(x0, shape, "x0")
    counts = {len(array) for array in (*varying.values(), starts) if array is not None}
    if len(counts) > 1:
        raise ProblemError(f"the batch axes have the lengths {sorted(counts)}", "give them one length")
    return starts, counts.pop() if counts else 1


def chosen(on: Array, new: Sequence[Any], old: Sequence[Any]) -> list[Array]:
    return [np.where(on, a, b) for a, b in zip(new, old, strict=True)]


def length_of(*parts: Array) -> Array:
    """`hypot` is slow, so it is called only if a square is out of range."""
    try:
        with np.errstate(over="raise", under="raise"):
            return np.sqrt(sum(part * part for part in parts))
    except FloatingPointError:
        return np.asarray(np.hypot.reduce(np.broadcast_arrays(*parts)))


class Lanes:
    """What a loop over lanes needs besides its own code."""

    def __init__(self, models: Sequence[Any]) -> None:
        shared = all(model is models[0] for model in models)
        for name, value in vars(models[0]).items():
            setattr(self, name, value if shared else np.array([getattr(model, name) for model in models]))
        self.alone = np.zeros(len(models), bool)
        self.endings: dict[int, tuple[Any, ...]] = {}

    def finish(self, on: Array, status: str, *values: Any) -> None:
        lanes = np.flatnonzero(on & ~self.alone)
        columns = [np.broadcast_to(value, on.shape)[lanes].tolist() for value in values]
        self.endings.update(zip(lanes.tolist(), ((status, *row) for row in zip(*columns, strict=True)), strict=True))

    def still_going(self, on: Array, turn: int) -> Array:
        if turn > 200:
            self.alone |= on
        return on & ~self.alone

    def unfinished(self, on: Array, turn: int) -> Array:
        """A few laggards are faster solved alone, from the beginning."""
        on = on & ~self.alone
        return on & (np.count_nonzero(on) > max(FEW, len(on) // 40))


def run_together(
    lanes_class: Any, models: Sequence[Any], starts: Sequence[Any], options: Any, tol: float, max_iter: int
) -> dict[int, tuple[Any, ...]]:
    """How the loop ended, for the members that took the ordinary course."""
    with np.errstate(all="ignore"), contextlib.suppress(ValueError, TypeError):  # an option may need one number
        lanes = lanes_class(models)
        lanes.iterate_lanes(np.ones(len(models), bool), *np.array(starts).T.copy(), options, tol, max_iter)
        return dict(lanes.endings)
    return {}


def run_batch(
    model_class: Any, lanes_class: Any, x0: Any, params: Any, options: Any, tol: float, max_iter: int
) -> Batch:
    tol, max_iter = as_limits(tol, max_iter)
    varying = split_params(model_class.RANKS, params)
    fixed = {name: value for name, value in params.items() if name not in varying} if varying else params
    first, refusals = None if varying else bind(model_class, params), dict[int, ProblemError]()
    models = [first]
    for i in range(min(map(len, varying.values()), default=0)):
        try:
            models[i : i + 1] = [bind(model_class, {**fixed, **{name: values[i] for name, values in varying.items()}})]
        except ProblemError as error:
            models[i : i + 1], refusals[i] = [None], error
    if (first := next(filter(None, models), None)) is None:
        raise next(iter(refusals.values()), ProblemError("the batch is empty", "give at least one member"))
    shape = first.shape()
    starts, count = batch_starts(x0, shape, varying)
    models, points = models if varying else models * count, dict[int, Any]()
    results: list[Result | None] = [None] * count
    with np.errstate(all="raise", under="ignore"), OneBlasThread(), contextlib.suppress(KeyboardInterrupt):
        for i in (i for i in range(count) if i not in refusals):
            try:
                points[i] = first_point(models[i], x0 if starts is None else starts[i])
            except ProblemError as error:
                refusals[i] = error
        members = list(points)
        for chunk in (members[i : i + LANES] for i in range(0, len(members), LANES)):
            together = lanes_class is not None and len(chunk) > FEW
            endings = (
                run_together(
                    lanes_class, [models[i] for i in chunk], [points[i] for i in chunk], options, tol, max_iter
                )
                if together
                else {}
            )
            for lane, i in enumerate(chunk):
                start = x0 if starts is None else starts[i]
                if lane in endings:
                    results[i] = concluded(models[i], start, tol, Monitor(models[i], False, None), *endings[lane])
                    continue
                results[i] = result = run(models[i], start, options, tol, max_iter, False, None)
                if result.status == "stopped":
                    raise KeyboardInterrupt
    return gathered(naming_of(first, models, results), shape, results, refusals)


def naming_of(first: Any, models: Sequence[Any], results: Sequence[Result | None]) -> Naming:
    """Its entries have a row for each member."""
    lengths, entries = lengths_in(first), None
    if first.OUTPUTS or first.LABELS:
        entries = np.full((len(results), answer_count(type(first), lengths)), math.nan)
        for i, result in enumerate(results):
            if result is not None:
                entries[i] = answer_entries(models[i], result.x)
    return type(first), lengths, entries


def gathered(
    naming: Naming, shape: tuple[int, ...], results: Sequence[Result | None], refusals: Mapping[int, ProblemError]
) -> Batch:
    model = naming[0]

    def missing(i: int) -> Result:
        status, message = ("undefined", str(refusals[i])) if i in refusals else ("stopped", "interrupted")
        return Result(np.full(shape, math.nan), status, message, 0, 0, math.inf, model.METHOD)

    rows = [missing(i) if result is None else result for i, result in enumerate(results)]
    x, status, nit, nfev, residual = (
        np.array([getattr(row, name) for row in rows]) for name in ("x", "status", "nit", "nfev", "residual")
    )
    bounds = np.array([math.inf if row.error_bound is None else row.error_bound for row in rows])
    x, messages = x.reshape(-1, *shape), [row.message for row in rows]
    return Batch(x, status, messages, nit, nfev, residual, model.METHOD, warnings_about(naming, x), bounds, naming)
