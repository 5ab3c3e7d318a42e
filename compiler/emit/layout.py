"""What every target is given, and the templates that lay it out."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from hadvi.compiler import VERSION
from hadvi.compiler.emit.c_expressions import comment
from hadvi.compiler.emit.named import name_attributes
from hadvi.compiler.emit.python_expressions import string
from hadvi.compiler.emit.tables import Tables
from hadvi.compiler.ir.nodes import Function
from hadvi.compiler.methods.definition import Method
from hadvi.dsl.problem import Problem
from hadvi.dsl.source import printable
from hadvi.runtime.inputs import DEFAULT_TOL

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


@dataclass(frozen=True)
class Layout:
    problem: Problem
    method: Method
    functions: Sequence[Function]  # the setup, the loop, then the rest
    tables: Tables
    attributes: Mapping[str, str | Sequence[str]]
    summary: Sequence[tuple[str, str]]

    def values(self) -> dict[str, object]:
        problem, source = self.problem, self.problem.source.text.strip()
        ranks = {size.symbol.name: -1 for size in problem.sizes} | {
            p.symbol.name: len(p.shape) for p in problem.parameters
        }
        return {
            "name": printable(Path(problem.source.name).name),
            "version": VERSION,
            "summary": self.summary,
            "source": source if len(source) <= _SHOWN_CHARACTERS else f"{source[:_SHOWN_CHARACTERS]} ...",
            "rule": problem.stopping.rule,
            "tolerance": repr(problem.stopping.tolerance if problem.stopping.span else DEFAULT_TOL),
            "is_default_tolerance": problem.stopping.span is None,
            "max_iterations": min(problem.stopping.max_iterations, 10**18),
            "parameter_names": ", ".join(problem.settable) or "sizes and parameters; this problem has none",
            "option_names": ", ".join(option.name for option in self.method.options) or "options; this method has none",
            "ranks": "{" + ", ".join(f"{string(name)}: {rank}" for name, rank in ranks.items() if rank >= 0) + "}",
            "name_attributes": name_attributes(problem),
            "public": _PUBLIC,
        }


@functools.cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "docstring": _docstring,
        "comment": lambda text: comment(_printable(text)),
        "string": string,
    }
    return environment


def _printable(text: str) -> str:
    return "\n".join(printable(line).rstrip() for line in text.split("\n"))


def _docstring(text: str) -> str:
    """Users' text, made safe inside triple quotes."""
    return re.sub('"(?=")', r'\\"', _printable(text).replace("\\", "\\\\"))
