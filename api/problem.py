"""The problem as the library presents it."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import pickle
import re
import types
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hadvi.compiler.driver import Analysis, Compiled, analyse, check, check_text, compile_solver, verify
from hadvi.compiler.methods.catalogue import chosen_method
from hadvi.compiler.report.refusals import reported
from hadvi.compiler.symbolic.budget import exclusive
from hadvi.dsl.data import named_files
from hadvi.dsl.problem import MethodChoice
from hadvi.dsl.source import InputError, Json, Source, error, from_file, from_text
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.statements import Overrides, read_problem
from hadvi.dsl.syntax import Node
from hadvi.files import require_generated, require_other_file, require_output, write_file
from hadvi.overrides import Values, checked, given_limits, overridden, shape_of, with_data_of
from hadvi.runtime.arrays import Array
from hadvi.runtime.inputs import is_sparse

if TYPE_CHECKING:
    from hadvi.compiler.report.geometry import GeometryReport
    from hadvi.compiler.report.verdicts import Verification


def load(
    path: str | os.PathLike[str],
    *,
    params: Values = None,
    method: str | None = None,
    options: Values = None,
    start: Any = None,
) -> "Problem":
    """Read a problem file. The keywords replace what it says; a value may be an expression as text."""
    return Problem(from_file(Path(path)), overridden(Overrides(), params, method, options, start))


def parse(
    text: str, *, params: Values = None, method: str | None = None, options: Values = None, start: Any = None
) -> "Problem":
    """The same as `load`, from the text of a file. Its data files are relative to the working directory."""
    if not isinstance(text, str):
        raise error(None, "'parse' takes the text of a problem", "use hadvi.load(path) for a file")
    return Problem(from_text(text, "<text>"), overridden(Overrides(), params, method, options, start))


def check_file(path: Path, params: Values, certificate: Json) -> "Verification":
    """What `load(path).check(certificate)` gives, without the search for charts that loading makes."""
    return check_text(from_file(path), overridden(Overrides(), params), certificate)


class Problem:
    """A checked problem with its geometry. Get one from `load` or `parse`."""

    def __init__(self, source: Source, overrides: Overrides) -> None:
        self._source, self._overrides = source, overrides
        self._analysis: Analysis = analyse(source, overrides)
        self._solvers: dict[tuple[Any, ...], Compiled] = {}
        self._folder, self._identity = source.folder.absolute(), uuid.uuid4().hex
        data = (path for parameter in self._analysis.problem.parameters for path in parameter.files)
        self._files = frozenset([self._folder / Path(source.name).name, *data])

    def __repr__(self) -> str:
        geometry = self._analysis.geometry
        return f"<hadvi.Problem {self._source.name}: {geometry.kind}, dimension {geometry.dimension}>"

    def _repr_markdown_(self) -> str:
        from hadvi.compiler.report.problem import problem_lines

        return "\n\n".join(line.markdown() for line in problem_lines(self._source, self._overrides.values))

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels as its text, and each process that receives it compiles it once."""
        source = dataclasses.replace(self._source, folder=self._folder)
        return _rebuilt, (pickle.dumps((source, self._overrides)), self._identity)

    @functools.cached_property
    def geometry(self) -> "GeometryReport":
        """What was derived, as SymPy expressions."""
        from hadvi.compiler.report.geometry import describe_geometry  # solving does not wait for the printers

        with exclusive():
            return describe_geometry(self._analysis.for_reports.geometry)

    def verify(self, *, timeout: float = 10.0) -> "Verification":
        """Decide each claim within `timeout` seconds. Without claims, report what can be established."""
        if not (isinstance(timeout, int | float) and timeout > 0):
            raise error(None, f"the timeout cannot be {timeout}", "give a positive number of seconds")
        return verify(self._analysis, timeout)

    def check(self, certificate: Any) -> "Verification":
        """Replay what `verify().certificate()` gave. Raises `InputError` unless its verdicts follow."""
        return check(self._analysis, certificate)

    def compile(self, method: str | None = None, *, options: Values = None, target: str = "numpy") -> types.ModuleType:
        """The standalone solver as a module; its text is `source`. `options` become the defaults."""
        return self._compiled(method, options, target).module

    def write(
        self, path: str | os.PathLike[str], method: str | None = None, *, options: Values = None, target: str = "numpy"
    ) -> list[Path]:
        """Write the solver as a module, with its .c and .h files beside it for the C target. Gives the paths."""
        return self._write(Path(path), method, options, target)[0]

    def _write(self, module: Path, method: str | None, options: Values, target: str) -> tuple[list[Path], Compiled]:
        paths = _c_paths(module) if target == "c" else {".py": module}
        for file in paths.values():
            require_output(file, self._files)
        if paths[".py"] != module:  # the caller named the .c file, and may not have thought of this one
            require_generated(paths[".py"])
        compiled = self._compiled(method, options, target, module.stem if target == "c" else "solver")
        for suffix, file in reversed(paths.items()):
            write_file(file, compiled.files[suffix].pieces())
        return list(paths.values()), compiled

    def solve(
        self,
        x0: Any = None,
        *,
        method: str | None = None,
        params: Values = None,
        options: Values = None,
        tol: float | None = None,
        max_iter: int | None = None,
        history: bool = False,
        callback: Callable[[Any], Any] | None = None,
        target: str = "numpy",
        max_time: float | None = None,
        verbose: bool | Callable[[str], Any] = False,
    ) -> Any:
        """Compile, if that has not been done, and solve. The arguments are those of the solver's `solve`."""
        limits = given_limits(tol, max_iter)
        watching = {"history": history, "callback": callback, "max_time": max_time, "verbose": verbose}
        with self._solver(method, params, options, target) as (module, params, options):
            return module.solve(x0, params=params, options=options, **watching, **limits)

    @contextlib.contextmanager
    def _solver(
        self, method: str | None, params: Values, options: Values, target: str
    ) -> Iterator[tuple[types.ModuleType, Values, Values]]:
        """A module, with the parameters and options that are left to give it. Its refusals become input errors."""
        params, options = checked(params, "params"), checked(options, "options")
        late = {name: value for name, value in options.items() if not isinstance(value, str)}
        early = {name: value for name, value in options.items() if name not in late}
        required = chosen_method(MethodChoice(self._method_name(method), None)).required_options
        fits = not any(self._needs_reading(name, value) for name, value in params.items())
        placeholders = {name: "1" for name in required if name in late}
        compiled = self._compiled(method, placeholders | early, target) if fits else None
        if compiled is None or not compiled.relies_on.isdisjoint(params):
            changed = _made(_Recipe.of(self._source, overridden(self._overrides, params), self._identity))
            with changed._solver(method, None, options, target) as solver:
                yield solver
            return
        given = {*params, *(f"option {name}" for name in late)}
        with reported({subject: span for subject, span in compiled.places.items() if subject not in given}):
            yield compiled.module, params, late

    def _point(self, text: str, params: Values) -> Array:
        """A start that is written in the language, as numbers."""
        from hadvi.compiler.diagnose.probe import evaluate_constant

        with exclusive():
            base = with_data_of(self._analysis.problem, self._analysis.overrides)
            problem = read_problem(self._source, overridden(base, params, start=text))
            parts = [evaluate_constant(problem, part.value).ravel() for part in problem.start if part]
        return np.concatenate(parts).reshape(tuple(map(problem.current, problem.point_shape)))

    def _inputs(self, *settings: Values) -> set[Path]:
        """The files that it is read from, as it stands and with each of these sets of parameters."""
        paths = set(self._files)
        for params in settings:
            texts = {name: value for name, value in (params or {}).items() if isinstance(value, str)}
            for name, text in texts.items():
                with contextlib.suppress(InputError):  # the run that is given it says so
                    node = overridden(Overrides(), {name: text}).values[name]
                    assert isinstance(node, Node)
                    paths.update(named_files(node))
        return paths

    def _needs_reading(self, name: str, value: Any) -> bool:
        """Whether the file must be read again with this value, since a solver cannot take it as it is."""
        problem = self._analysis.problem
        fixed = [size for size in problem.sizes if size.fixed_by]
        compiled_in = (*(size.symbol for size in fixed), *self._analysis.geometry.fixed)
        if isinstance(value, str) or any(symbol.name == name for symbol in compiled_in):
            return True
        if is_sparse(value):
            dense = (p for p in problem.parameters if len(p.shape) == 2 and not isinstance(p.default, SparseMatrix))
            if any(parameter.symbol.name == name for parameter in dense):
                return True
        lengths = {size.measures[1]: size.value for size in fixed if size.measures and size.measures[0] == name}
        return bool(lengths) and any(lengths.get(axis, n) != n for axis, n in enumerate(shape_of(value)))

    def _method_name(self, method: str | None) -> str:
        return (overridden(self._overrides, method=method).method or self._analysis.problem.method.name).lower()

    def _compiled(self, method: str | None, options: Values, target: str, stem: str = "solver") -> Compiled:
        overrides = overridden(self._analysis.overrides, method=method, options=options)
        key = (
            self._method_name(method),
            target,
            stem,
            *sorted((name, node.span.text) for name, node in overrides.options.items()),
        )
        if key not in self._solvers:
            with exclusive():  # another thread may have compiled it meanwhile
                problem = self._analysis.problem
                if method is not None or options:
                    problem = read_problem(self._source, with_data_of(problem, overrides))
                compiled = self._solvers.get(key) or compile_solver(self._analysis, problem.method, target, stem)
                compiled.module.Result._guards[self._files] = functools.partial(require_other_file, inputs=self._files)
                self._solvers[key] = compiled
        return self._solvers[key]


def _c_paths(module: Path) -> dict[str, Path]:
    """The three files of the C target, by suffix."""
    can_be_included = module.stem.isprintable() and not re.search(r'["\\]|\?\?', module.stem)
    if module.suffix not in (".py", ".c") or not can_be_included:
        remedy = 'end it with .py, and leave out ", \\ and ??, which #include cannot spell'
        raise error(None, f"'{module.name}' cannot name the three files of the C target", remedy)
    return {suffix: module.with_suffix(suffix) for suffix in (".py", ".h", ".c")}


@dataclasses.dataclass(frozen=True)
class _Recipe:
    """What a problem is made from. Recipes are compared by digest, so that no cache holds a copy of their data."""

    source: Source = dataclasses.field(compare=False)
    overrides: Overrides = dataclasses.field(compare=False)
    digest: bytes

    @classmethod
    def of(cls, source: Source, overrides: Overrides, identity: str) -> "_Recipe":
        """`identity` keeps apart problems that were loaded at different times, as their files may have changed."""
        digest = hashlib.sha256(identity.encode())
        digest.update(pickle.dumps((source, overrides), 5, buffer_callback=lambda array: digest.update(array.raw())))
        return cls(source, overrides, digest.digest())


@functools.lru_cache(maxsize=16)
def _made(recipe: _Recipe) -> Problem:
    return Problem(recipe.source, recipe.overrides)


def _rebuilt(pickled: bytes, identity: str) -> Problem:
    source, overrides = pickle.loads(pickled)
    return _made(_Recipe(source, overrides, hashlib.sha256(pickled).digest() + identity.encode()))
