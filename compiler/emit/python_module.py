"""The NumPy target: lays out the functions and the runtime as one module."""

import functools
import importlib
import itertools
import linecache
import pkgutil
import re
import sys
import types
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

import hadvi.runtime
from hadvi.compiler import VERSION
from hadvi.compiler.emit.bundle import bundle, definitions
from hadvi.compiler.emit.python_expressions import string
from hadvi.compiler.emit.python_functions import print_functions
from hadvi.compiler.ir.nodes import Function
from hadvi.compiler.methods.definition import Method
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import printable
from hadvi.runtime.arrays import Array

_PUBLIC = (
    ("exp", "xv", "Array", "The end of the geodesic from x with velocity v."),
    ("log", "xy", "Array", "The velocity at x of the geodesic that reaches y in unit time."),
    ("dist", "xy", "float", "The geodesic distance."),
    ("inner", "xuv", "float", "The inner product of two tangent vectors at x."),
    ("transport", "xyv", "Array", "Carry v along the geodesic from x to y."),
    ("field", "x", "Array", "The vector field at x."),
    ("project", "x", "Array", "The point of the set nearest to x."),
    ("residual", "x", "float", "dist(x, project(exp(x, -field(x)))), which is zero exactly at the solutions."),
)
_SHOWN_CHARACTERS = 6000  # of the problem file


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["docstring"] = _docstring
    return environment


def _docstring(text: str) -> str:
    """Users' text, made safe inside triple quotes."""
    lines = (printable(line).rstrip() for line in text.split("\n"))
    return re.sub('"(?=")', r'\\"', "\n".join(lines).replace("\\", "\\\\"))


def _methods(functions: Sequence[Function]) -> list[str]:
    return print_functions(functions, definitions())


def solver_module(
    problem: Problem,
    method: Method,
    functions: Sequence[Function],
    tables: Mapping[str, Array],
    attributes: Mapping[str, str | Sequence[str]],
    summary: Sequence[tuple[str, str]],
) -> str:
    source, names = problem.source.text.strip(), problem.settable
    text = (
        _templates()
        .get_template("solver.py.j2")
        .render(
            name=printable(Path(problem.source.name).name),
            version=VERSION,
            summary=summary,
            source=source if len(source) <= _SHOWN_CHARACTERS else f"{source[:_SHOWN_CHARACTERS]} ...",
            rule=problem.stopping.rule,
            tolerance=repr(problem.stopping.tolerance),
            max_iterations=problem.stopping.max_iterations,
            parameter_names=", ".join(names) or "sizes and parameters; this problem has none",
            option_names=", ".join(option.name for option in method.options) or "options; this method has none",
            public=_PUBLIC,
            attributes={name: _attribute(value) for name, value in attributes.items()},
            functions=_methods(functions),
            tables={name: (_table(array), ", ".join(map(str, array.shape))) for name, array in tables.items()},
        )
    )
    # The marks stand alone at the margin, where no text of the user's can.
    head, middle, body, tail = re.split(r"^@\w+@$", text, flags=re.MULTILINE)
    imports, runtime = bundle(body + ("read_table" if tables else ""))
    prelude = [definition for definition in runtime if re.match(r"\w+ = ", definition)]
    rest = "\n\n\n".join(definition for definition in runtime if definition not in prelude)
    return "".join((head, "\n".join(imports), middle, "\n".join(prelude), body, rest, tail))


def _attribute(value: str | Sequence[str]) -> str:
    if isinstance(value, str):
        return string(value)
    return "(" + "".join(f"\n        {string(item)}," for item in value) + ("\n    )" if value else ")")


def _table(array: Array) -> str:
    return "\n".join(
        " ".join(map(repr, row)) for row in array.reshape(-1, array.shape[-1] if array.ndim > 1 else 1).tolist()
    )


def load_module(source: str) -> types.ModuleType:
    """Import generated text. The name follows the text, so results can be pickled and tracebacks show lines."""
    name = f"hadvi_solver_{zlib.crc32(source.encode()):08x}{len(source):x}"
    module, filename = types.ModuleType(name), f"<{name}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
    if getattr(sys.modules.get(name), "source", None) == source:
        return sys.modules[name]
    sys.modules[name] = module
    exec(compile(source, filename, "exec"), vars(module))
    vars(module)["source"] = source
    return module


def load_model(functions: Sequence[Function], tables: Mapping[str, Array], attributes: Mapping[str, str]) -> Any:
    """The class of a program that the compiler itself runs, on the installed runtime."""
    values = {name: string(value) for name, value in attributes.items()}
    text = _templates().get_template("model.py.j2").render(attributes=values, functions=_methods(functions))
    namespace = _runtime_names() | dict(tables)
    exec(compile(text, "<probe>", "exec"), namespace)
    return namespace["Model"]


@functools.cache
def _runtime_names() -> dict[str, Any]:
    names: dict[str, Any] = {"itertools": itertools}
    for found in pkgutil.iter_modules(hadvi.runtime.__path__, "hadvi.runtime."):
        names |= {k: v for k, v in vars(importlib.import_module(found.name)).items() if not k.startswith("__")}
    return names
