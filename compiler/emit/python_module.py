"""The NumPy target: lays out the functions and the runtime as one module."""

import functools
import importlib
import itertools
import linecache
import pkgutil
import re
import sys
import types
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import hadvi.runtime
from hadvi.compiler.emit.bundle import bundle, definitions
from hadvi.compiler.emit.layout import Layout, templates
from hadvi.compiler.emit.python_expressions import string
from hadvi.compiler.emit.python_functions import attribute_names, print_functions, reserved_names
from hadvi.compiler.emit.python_lanes import lane_functions
from hadvi.compiler.emit.tables import File, Tables, digest, python_tables
from hadvi.compiler.ir.buffers import reuse_buffers
from hadvi.compiler.ir.nodes import Assign, Function, walk
from hadvi.runtime.geodesics import no_geodesics


def solver_module(layout: Layout) -> File:
    functions, reserved = layout.functions, reserved_names([*definitions(), *layout.tables])
    lanes = lane_functions(functions, attribute_names(functions, reserved), reserved)
    reuse_buffers(next(function for function in functions if function.name == "iterate"))
    remembers_geodesics = any(isinstance(s, Assign) and s.detail is no_geodesics for s in walk(functions[0].body))
    text = (
        templates()
        .get_template("solver.py.j2")
        .render(
            **layout.values(),
            attributes={name: attribute_text(value) for name, value in layout.attributes.items()},
            functions=print_functions(functions, reserved),
            lanes=lanes,
            shares_model=not remembers_geodesics,
        )
    )
    return assembled(text, layout.tables)


def assembled(text: str, tables: Tables) -> File:
    """Put the imports, the runtime and the data that a module needs at its marks."""
    # The marks stand alone at the margin, where no text of the user's can.
    head, middle, body, classes, tail = re.split(r"^@\w+@$", text, flags=re.MULTILINE)
    imports, runtime = bundle(body + classes + tail + ("read_table" if tables else ""))
    prelude = [definition for definition in runtime if re.match(r"\w+ = ", definition)]
    rest = "\n\n\n".join(definition for definition in runtime if definition not in prelude)
    code = "".join((head, "\n".join(imports), middle, "\n".join(prelude), body, rest, classes))
    return File(code, functools.partial(python_tables, tables), tail.removeprefix("\n"))


def attribute_text(value: str | Sequence[str]) -> str:
    if isinstance(value, str):
        return string(value)
    return "(" + "".join(f"\n        {string(item)}," for item in value) + ("\n    )" if value else ")")


def load_module(file: File, tables: Tables, path: Path | None = None) -> types.ModuleType:
    """Import generated code, and give it its data as they are.

    The name follows both, so results can be pickled and tracebacks show lines.
    """
    code = file.code
    name = f"hadvi_solver_{digest(f'{code}{path}', tables)[:16]}"
    if name not in sys.modules:
        module, filename = types.ModuleType(name), f"<{name}>"
        linecache.cache[filename] = (len(code), None, code.splitlines(True), filename)
        text = {"__getattr__": functools.partial(_source_on_demand, file)} if tables else {"source": code}
        vars(module).update({**tables, **text, **({"__file__": str(path)} if path else {})})
        exec(compile(code, filename, "exec"), vars(module))
        sys.modules.setdefault(name, module)  # other threads see it only when it is whole, and all get the same one
    return sys.modules[name]


def _source_on_demand(file: File, name: str) -> str:
    if name != "source":
        raise AttributeError(f"the solver has no attribute '{name}'")
    return file.text()


def load_model(functions: Sequence[Function], tables: Tables, attributes: Mapping[str, str]) -> Any:
    """The class of a program that the compiler itself runs, on the installed runtime."""
    values = {name: string(value) for name, value in attributes.items()}
    reserved = reserved_names([*definitions(), *tables])
    text = (
        templates()
        .get_template("model.py.j2")
        .render(attributes=values, functions=print_functions(functions, reserved))
    )
    namespace = _runtime_names() | dict(tables) | {"defaults_are_checked": lambda: False}  # these runs check them
    exec(compile(text, "<probe>", "exec"), namespace)
    return namespace["Model"]


@functools.cache
def _runtime_names() -> dict[str, object]:
    names: dict[str, object] = {"itertools": itertools}
    for found in pkgutil.iter_modules(hadvi.runtime.__path__, "hadvi.runtime."):
        if found.name.endswith(("native", "building", "libraries")):  # a probe is always NumPy code
            continue
        names |= {k: v for k, v in vars(importlib.import_module(found.name)).items() if not k.startswith("__")}
    return names
