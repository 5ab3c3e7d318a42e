"""Calls a solver's C code. ctypes releases the interpreter's lock while it runs."""

import contextlib
import ctypes
import functools
import math
import multiprocessing
import os
import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

import numpy as np

from hadvi.runtime.answers import answer_count, warnings_about
from hadvi.runtime.arrays import Array
from hadvi.runtime.batch import Batch, batch_starts, split_params
from hadvi.runtime.errors import InnerSolveError, ProblemError
from hadvi.runtime.inputs import as_array, as_limits, is_sparse, known_names
from hadvi.runtime.lending import Lend, end_loans, lender
from hadvi.runtime.libraries import shared_library
from hadvi.runtime.pacing import Pace
from hadvi.runtime.result import History, Progress, Result
from hadvi.runtime.sparse_inputs import nonzeros_of

STATUSES = ("converged", "max_iterations", "stalled", "diverged", "undefined", "stopped", "refused", "out_of_memory")
SPARSE_RANK = -2
MOST_NAMED_AXES = 8  # far more than the loops and the axes of any constraint
Term = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_long)
Watch = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_long, ctypes.c_long, ctypes.POINTER(ctypes.c_double))
Poll = ctypes.CFUNCTYPE(ctypes.c_int)
Tick = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)


class Given(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        ("rank", ctypes.c_int),
        ("shape", ctypes.c_long * 3),
        ("stride", ctypes.c_long),
        ("term", Term),
        ("rows", ctypes.c_void_p),
        ("columns", ctypes.c_void_p),
        ("count", ctypes.c_long),
    )


class Iteration(ctypes.Structure):
    _fields_ = (
        ("context", ctypes.c_void_p),
        ("nit", ctypes.c_long),
        ("nfev", ctypes.c_long),
        ("residual", ctypes.c_double),
        ("seconds", ctypes.c_double),
        ("stage", ctypes.c_char_p),
        ("algebra", ctypes.c_char_p),
    )


class Named(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("rank", ctypes.c_int),
        ("shape", ctypes.c_long * MOST_NAMED_AXES),
        ("start", ctypes.c_long),
        ("count", ctypes.c_long),
    )


class Settings(ctypes.Structure):
    _fields_ = (
        ("params", ctypes.POINTER(Given)),
        ("options", ctypes.POINTER(Given)),
        ("tol", ctypes.c_double),
        ("max_iter", ctypes.c_longlong),
        ("work", ctypes.c_void_p),
        ("work_bytes", ctypes.c_size_t),
        ("may_allocate", ctypes.c_int),
        ("threads", ctypes.c_int),
        ("watch", Watch),
        ("poll", Poll),
        ("context", ctypes.c_void_p),
        ("max_time", ctypes.c_double),
        ("progress", Tick),
        ("progress_interval", ctypes.c_double),
        ("answers", ctypes.c_void_p),
        ("tables", ctypes.POINTER(ctypes.c_void_p)),
        ("lend", Lend),
    )


class Report(ctypes.Structure):
    _fields_ = (
        ("status", ctypes.c_int),
        ("nit", ctypes.c_long),
        ("nfev", ctypes.c_long),
        ("residual", ctypes.c_double),
        ("error_bound", ctypes.c_double),
        ("message", ctypes.c_char * 200),
        ("remedy", ctypes.c_char * 160),
        ("subject", ctypes.c_char * 64),
    )


@functools.cache
def native_function(model: Any, name: str) -> Any:
    if not name:
        return shared_library(model.SOURCE, model.TEXTS)
    return getattr(native_function(model, ""), f"{model.PREFIX}_{name}")


@functools.cache
def table_addresses(model: Any) -> Any:
    return (ctypes.c_void_p * len(model.TABLES))(*(table.ctypes.data for table in model.TABLES))


@functools.cache
def default_shapes(model: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    call = Call(model, {})
    return call.shape, call.lengths


def pointer(array: Array | None) -> Any:
    """The array must be contiguous, and must outlive the call."""
    if array is None or not array.flags.writeable or not array.size:
        return None if array is None else ctypes.c_void_p(array.ctypes.data)
    return ctypes.byref(ctypes.c_char.from_buffer(array.data))


def thread_count() -> int:
    """OpenMP's threads do not survive a fork, and a pool's workers already fill the machine."""
    # Every solver's module shares one OpenMP, so the process that began its threads is noted where all can see it.
    if vars(sys).setdefault("_hadvi_openmp_process", os.getpid()) != os.getpid() or multiprocessing.parent_process():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return int(wanted) if wanted.isdigit() else cores


def catching(errors: list[BaseException]) -> Generator[int, None, None]:
    """ctypes drops what a callback raises, and Ctrl-C is raised on entering one. This resumes inside its `try`."""
    while True:
        try:
            while True:
                yield len(errors)
        except KeyboardInterrupt as error:
            errors.append(error)


def showing(pace: Pace, errors: list[BaseException]) -> Generator[int, int, None]:
    """It is sent the address of each iteration. It is a generator for the same reason as `catching`."""
    while True:
        try:
            while True:
                now = Iteration.from_address((yield len(errors)))
                pace.how = now.stage.decode(), now.algebra.decode()
                pace.show(now.nit, now.nfev, now.residual, now.seconds)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            errors.append(error)


class Call:
    """The arguments of one call, kept alive for it."""

    def __init__(
        self,
        model: Any,
        params: Any,
        options: Any = None,
        tol: float = 0.0,
        max_iter: int = 0,
    ) -> None:
        self.model, self.report, self.kept, self.errors = model, Report(), list[Any](), list[BaseException]()
        self.settings = Settings(None, None, *as_limits(tol, max_iter), None, 0, 1, 1)
        self.loans, self.settings.context, self.settings.lend = list[Any](), id(self), lender()
        if model.TABLES:
            self.settings.tables = table_addresses(model)
        if options is not None:
            self.settings.options = self._values(known_names(options, "option", model.OPTIONS), model.OPTIONS, {})
        if params is None:
            self.shape, self.lengths = default_shapes(model)
            return
        self.settings.params = self._values(known_names(params, "parameter", model.PARAMS), model.PARAMS, {})
        self.shape, self.lengths = self._measured()

    def _measured(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shape of a point, and the lengths of all the names in a row."""
        parts = self.model.PARTS
        names = parts + self.model.OUTPUTS + self.model.LABELS
        self.run("layout", layout := (Named * len(names))())
        lengths = tuple(n for i, entry in enumerate(names) if entry[1] for n in layout[i].shape[: entry[1]])
        if len(parts) == 1 or not lengths:
            return lengths[: parts[0][1]] or (len(parts),), lengths
        last = layout[len(parts) - 1]
        return (last.start + last.count,), lengths

    def expect_answers(self, *lead: int) -> Array | None:
        """The array that receives the outputs and the multipliers, if there are any."""
        if not (self.model.OUTPUTS or self.model.LABELS):
            return None
        entries = np.full((*lead, answer_count(self.model, self.lengths)), math.nan)
        self.settings.answers = entries.ctypes.data
        return entries

    def _values(self, given: Mapping[str, Any], names: str, varying: Mapping[str, Array]) -> Any:
        values = (Given * max(len(names.split()), 1))()
        for value, name in zip(values, names.split(), strict=False):
            if callable(given.get(name)):
                value.term = Term(functools.partial(self._guarded, given[name], math.nan))
            elif is_sparse(given.get(name)) and name in self.model.SPARSE.split() and given[name].ndim == 2:
                self._give_sparse(value, given[name], name)
            elif name in given:
                array = (
                    varying[name] if name in varying else as_array(given[name], None, f"'{name}'", name, finite=False)
                )
                shape = array.shape[name in varying :]
                if len(shape) > 3:
                    raise ProblemError(
                        f"'{name}' has the shape {shape}", "pass the shape that it was declared with", name
                    )
                self.kept.append(array := np.ascontiguousarray(array))
                value.data, value.rank, value.stride = (
                    array.ctypes.data,
                    len(shape),
                    math.prod(shape) * (name in varying),
                )
                value.shape[: len(shape)] = shape
        return values

    def _give_sparse(self, value: Given, matrix: Any, name: str) -> None:
        rows, columns, entries = nonzeros_of(matrix, name)
        arrays = [np.ascontiguousarray(rows, "l"), np.ascontiguousarray(columns, "l"), np.ascontiguousarray(entries)]
        self.kept += arrays
        value.rows, value.columns, value.data = (array.ctypes.data for array in arrays)
        value.rank, value.shape[:2], value.count = SPARSE_RANK, matrix.shape, len(entries)

    def _guarded(self, function: Callable[..., Any], otherwise: float, *arguments: Any) -> Any:
        try:
            return type(otherwise)(function(*arguments))
        except BaseException as error:  # it is raised again when the C code has returned
            self.errors.append(error)
            return otherwise

    def prepare(self, threads: bool) -> None:
        """Memory for a long solve, and the way for Ctrl-C to reach it."""
        if (n := math.prod(self.shape)) > 20_000 or threads:  # NumPy asks for huge pages, which are faster to touch
            self.kept.append(work := np.empty(min(16 * n, 2**28) + 2**16))
            self.settings.work, self.settings.work_bytes, self.settings.threads = (
                work.ctypes.data,
                work.nbytes,
                thread_count(),
            )
        interrupts = catching(self.errors)
        next(interrupts)

        self.settings.poll = Poll(interrupts.__next__)

    def keep(self, pace: Pace) -> None:
        self.settings.max_time = max(pace.max_time, sys.float_info.min)  # in C, 0 is no limit
        if pace.write is not None:
            lines = showing(pace, self.errors)
            next(lines)
            self.settings.progress, self.settings.progress_interval = Tick(lines.send), pace.interval

    def invoke(self, name: str, *arguments: Any) -> int:
        try:
            return native_function(self.model, name)(ctypes.byref(self.settings), *arguments)
        finally:
            end_loans(self.loans)

    def run(self, name: str, *arguments: Any) -> str:
        report = self.report
        status = STATUSES[self.invoke(name, *arguments, ctypes.byref(report))]
        if self.errors and not isinstance(self.errors[0], KeyboardInterrupt | StopIteration):
            raise self.errors[0]
        if status == "refused":
            raise ProblemError(
                *(text.decode(errors="replace") for text in (report.message, report.remedy, report.subject))
            )
        if status == "out_of_memory":
            raise MemoryError
        return status

    def point(self, x: Any, what: str) -> Array:
        return np.ascontiguousarray(as_array(x, self.shape, what))


def run_native(
    call: Call, x0: Any, history: bool, callback: Callable[[Progress], Any] | None, max_time: Any, verbose: Any
) -> Result:
    if callback is not None and not callable(callback):
        raise ProblemError("the callback cannot be called", "pass a function of one argument")
    start, x, points = None if x0 is None else call.point(x0, "x0"), np.empty(call.shape), list[Array]()

    def watch(_: Any, nit: int, nfev: int, entries: Any) -> bool:
        iterate = np.ctypeslib.as_array(entries, call.shape)
        if history:
            points.append(iterate.copy())
        return bool(callback is not None and nit > 0 and callback(Progress(iterate.copy(), nit, nfev)))

    call.prepare(threads=False)
    if max_time is not None or verbose is not False:
        call.keep(Pace(max_time, verbose, call.model.PLAN))
    if history or callback is not None:
        call.settings.watch = Watch(functools.partial(call._guarded, watch, 1))
    entries = call.expect_answers()
    status, report, model = call.run("solve", pointer(start), pointer(x)), call.report, call.model
    nit = min(report.nit, max(len(points) - 1, 0)) if history else report.nit
    recorded = History(np.array(points[: nit + 1] or [x])) if history else None
    bound = report.error_bound if report.error_bound < math.inf else None
    ending = status, report.message.decode(), nit, report.nfev, report.residual
    naming = model, call.lengths, entries
    return Result(x, *ending, model.METHOD, warnings_about(naming, x), bound, recorded, naming)


def batch_call(model: Any, params: Any, varying: Mapping[str, Array], *settings: Any) -> Call:
    """One with the shapes that the members share. Some members may be refused, and the defaults may not fit."""
    if not varying:
        return Call(model, params, *settings)
    shared = {name: value for name, value in params.items() if name not in varying}
    if varying.keys().isdisjoint(model.MEASURED.split()):
        with contextlib.suppress(ProblemError):
            return Call(model, shared, *settings)
    refusal = None
    for i in range(min(map(len, varying.values()))):
        try:
            return Call(model, {**shared, **{name: values[i] for name, values in varying.items()}}, *settings)
        except ProblemError as error:
            refusal = refusal or error
    raise refusal or ProblemError("the batch is empty", "give at least one member")


def run_native_batch(model: Any, x0: Any, params: Any, options: Any, tol: float, max_iter: int) -> Batch:
    varying = split_params(model.RANKS, params)
    call = batch_call(model, params, varying, options, tol, max_iter)
    if varying:
        call.settings.params = call._values(params, model.PARAMS, varying)
    starts, count = batch_starts(x0, call.shape, varying)
    start = None if x0 is None else call.point(x0, "x0") if starts is None else np.ascontiguousarray(starts)
    x, reports, n = np.full((count, *call.shape), math.nan), np.empty(count, np.dtype(Report)), math.prod(call.shape)
    call.prepare(threads=True)
    entries = call.expect_answers(count)
    lengths = [ctypes.c_long(length) for length in (count, 0 if starts is None else n, n)]
    call.invoke(
        "solve_batch",
        lengths[0],
        pointer(start),
        lengths[1],
        pointer(x),
        lengths[2],
        pointer(reports.view(np.uint8)),
    )
    if call.errors and not isinstance(call.errors[0], KeyboardInterrupt):
        raise call.errors[0]
    refused = reports["status"] >= STATUSES.index("refused")
    status = np.array(STATUSES)[np.where(refused, STATUSES.index("undefined"), reports["status"])]
    nit, nfev, residual, bounds = (reports[name].copy() for name in ("nit", "nfev", "residual", "error_bound"))
    naming = model, call.lengths, entries
    warnings = warnings_about(naming, x)
    return Batch(x, status, Messages(reports), nit, nfev, residual, model.METHOD, warnings, bounds, naming)


class Messages(Sequence[str]):
    """They are decoded only when asked for."""

    def __init__(self, reports: Array) -> None:
        self.reports = reports

    def __len__(self) -> int:
        return len(self.reports)

    def __getitem__(self, i: Any) -> Any:
        if isinstance(i, slice):
            return list(Messages(self.reports[i]))
        texts = (
            self.reports[name][i].tobytes().split(b"\0")[0].decode(errors="replace") for name in ("message", "remedy")
        )
        return "; ".join(filter(None, texts))


def evaluate_native(call: Call, name: str, **arguments: Any) -> Any:
    inputs = [call.point(value, label) for label, value in arguments.items()]
    result = np.empty(() if name in ("dist", "inner", "residual") else call.shape)
    status = call.run(name, *map(pointer, inputs), pointer(result))
    if status == "stalled":
        raise InnerSolveError(call.report.message.decode())
    if status != "converged":
        cause = call.report.message.decode(errors="replace")
        raise ValueError(f"{name} has no finite value here{'; ' * bool(cause)}{cause}")
    return result if result.ndim else float(result)
