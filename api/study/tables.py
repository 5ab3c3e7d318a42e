"""Runs as text, CSV, JSON and LaTeX."""

import csv
import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hadvi.compiler.report.notation import escape_latex
from hadvi.dsl.source import printable
from hadvi.study.runs import Run

FIGURES = ("iterations", "evaluations", "time (ms)", "residual")


def value_text(value: Any, longest: int = 6) -> str:
    if value is None or isinstance(value, str) or callable(value):
        return printable("" if value is None else getattr(value, "__name__", str(value)))
    if not np.iterable(value):
        return f"{value:.15g}" if isinstance(value, float) else printable(str(value))
    entries = list(value)
    parts = [value_text(entry, longest) for entry in entries[:longest]]
    return f"[{', '.join(parts + ['...'] * (len(entries) > longest))}]"


def settings(runs: Sequence[Run], longest: int = 6) -> dict[str, list[str]]:
    """A column for the method, and for each other thing that the sweep set."""
    columns = {"problem": [printable(run.problem) for run in runs]} if len({run.problem for run in runs}) > 1 else {}
    columns["method"] = [run.method for run in runs]
    for kind in ("params", "options"):
        for name in dict.fromkeys(name for run in runs for name in getattr(run, kind)):
            taken = name in (*columns, *FIGURES, "start", "status", "seconds", "message")
            texts = [value_text(getattr(run, kind).get(name), longest) for run in runs]
            columns[f"{name} ({kind[:-1]})" if taken else name] = texts
    if any(run.start is not None for run in runs):
        columns["start"] = [value_text(run.start, longest) for run in runs]
    return columns


def cells(runs: Sequence[Run]) -> list[list[str]]:
    """The header, then a row for each run."""

    def figures(run: Run) -> list[str]:
        if run.status == "error":
            return [""] * len(FIGURES)
        time = np.format_float_positional(1e3 * run.seconds, 3, fractional=False, trim="-")
        return [str(run.nit), str(run.nfev), time, f"{run.residual:.1e}" if run.residual else "0"]

    columns = settings(runs)
    rows = ([*given, *figures(run), run.status] for run, *given in zip(runs, *columns.values(), strict=True))
    return [[*columns, *FIGURES, "status"], *rows]


def as_text(runs: Sequence[Run]) -> str:
    rows = cells(runs)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.rjust if name in FIGURES else str.ljust for name in rows[0]]
    lines = ("  ".join(side(text, width) for side, text, width in zip(sides, row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def as_csv(runs: Sequence[Run]) -> str:
    def inert(text: str) -> str:
        """A spreadsheet would take it for a formula."""
        return f"'{text}" if re.match(r"\s*[-+=@]", text) and not re.fullmatch(r"-[\d.]+(e[-+]?\d+)?", text) else text

    columns, file = settings(runs, longest=1000), io.StringIO()
    writer = csv.writer(file)
    writer.writerow([*map(inert, columns), "iterations", "evaluations", "seconds", "residual", "status", "message"])
    for run, *given in zip(runs, *columns.values(), strict=True):
        figures = ["" if run.status == "error" else v for v in (run.nit, run.nfev, run.seconds, run.residual)]
        writer.writerow([*map(inert, given), *figures, run.status, inert(printable(run.message))])
    return file.getvalue()


def as_records(runs: Sequence[Run]) -> list[dict[str, Any]]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {name: plain(entry) for name, entry in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        return value if value is None or isinstance(value, int | str) else value_text(value)

    return [{k: plain(v) for k, v in vars(run).items() if k != "_curve"} | {"success": run.success} for run in runs]


def as_latex(runs: Sequence[Run]) -> str:
    def cell(text: str) -> str:
        if match := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
            return rf"${match[1]} \times 10^{{{int(match[2])}}}$"
        text = escape_latex(text)
        return f"{{{text}}}" if text.startswith(("[", "*")) else text  # `\\` would take it for its own argument

    header, *rows = cells(runs)
    lines = [" & ".join(map(cell, row)) + r" \\" for row in (header, *rows)]
    opening = rf"\begin{{tabular}}{{{''.join('r' if name in FIGURES else 'l' for name in header)}}}"
    top = [r"% Needs \usepackage{booktabs}", opening, r"\toprule", lines[0], r"\midrule"]
    return "\n".join([*top, *lines[1:], r"\bottomrule", r"\end{tabular}", ""])
