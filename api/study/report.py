"""One HTML page that needs no other file and runs no script."""

import base64
import functools
import re
from collections.abc import Sequence

import jinja2
from markupsafe import Markup

from hadvi.compiler import VERSION
from hadvi.compiler.report.notation import Line
from hadvi.compiler.report.problem import problem_lines
from hadvi.problem import Problem
from hadvi.study import tables
from hadvi.study.runs import Run


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("hadvi.study", ".")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)


def table_html(runs: Sequence[Run]) -> str:
    header, *rows = tables.cells(runs)
    return _templates().get_template("table.html.j2").render(header=header, rows=rows, figures=tables.FIGURES)


def _typeset(line: Line) -> Markup:
    return Markup(line.html(_mathml))


def _mathml(latex: str) -> str:
    """Brackets stretch only with a font for mathematics, so the page draws those of a matrix itself."""
    from latex2mathml.converter import convert

    table = r"<mo [^>]*>&#x00028;</mo><mtable>((?:(?!<mtable).)*?)</mtable><mo [^>]*>&#x00029;</mo>"
    text = re.sub(table, r'<mtable class="matrix" displaystyle="true">\1</mtable>', convert(latex))
    return text.replace("<math ", '<math displaystyle="true" ', 1)


def report_html(problems: Sequence[Problem], runs: Sequence[Run], notes: Sequence[str], svg: bytes) -> str:
    sections = [
        {
            "name": problem._source.name,
            "source": problem._source.text.strip(),
            "lines": list(map(_typeset, problem_lines(problem._source, problem._overrides.values))),
            "verdicts": [(v.claim, v.verdict, list(map(_typeset, v._lines))) for v in problem.verify()],
        }
        for problem in problems
    ]
    parts = {"table": Markup(table_html(runs)), "plots": base64.b64encode(svg).decode()}
    return _templates().get_template("report.html.j2").render(sections=sections, notes=notes, version=VERSION, **parts)
