"""Convergence plots, and the paths of a two-dimensional problem."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hadvi.study import tables
from hadvi.study.plane import draw_plane
from hadvi.study.runs import Run, Task

# Okabe and Ito's colours, which readers with any colour vision can tell apart; dashes and marks serve in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES, _MARKS = ("-", "--", "-.", ":"), "os^Dv"
_STYLE: Any = {"font.size": 9, "font.family": "serif", "mathtext.fontset": "dejavuserif", "text.usetex": False}
_SAVING: Any = {"pdf.fonttype": 42, "svg.hashsalt": "hadvi"}  # journals refuse Type 3 fonts


def figure_of(runs: Sequence[Run], tasks: Sequence[Task], total: int) -> Figure:
    drawn = [(run._curve, label) for run, label in zip(runs, _labels(runs), strict=True) if run._curve]
    styles = {
        label: {"color": _COLOURS[i % 7], "linestyle": _DASHES[i % 4], "marker": _MARKS[i % 5], "markersize": 3}
        for i, label in enumerate(dict.fromkeys(label for _, label in drawn))
    }
    paths = [(curve.x, styles[label]) for curve, label in drawn if curve.x is not None]
    planar = bool(paths) and _share_a_plane(tasks[: len(runs)])
    columns = max(1, min(len(styles), (125 if planar else 85) // max((len(label) + 10 for label in styles), default=1)))
    with matplotlib.rc_context(_STYLE):
        height = 3.3 + 0.2 * -(-len(styles) // columns)
        figure = Figure(figsize=(10.2 if planar else 7.0, height), layout="constrained")
        by_count, by_time, *rest = figure.subplots(1, 2 + planar)
        floor = min((np.min(c.residual[c.residual > 0], initial=1.0) for c, _ in drawn), default=1.0) / 10
        lines = {}
        for curve, label in drawn:
            residual = np.clip(curve.residual, floor, 1e100)
            style: dict[str, Any] = {**styles[label], "linewidth": 1.1, "markevery": [-1]}
            (lines[label],) = by_count.semilogy(residual, **style)
            by_time.semilogy(1e3 * curve.seconds, residual, **style)
        exact = any((curve.residual == 0).any() for curve, _ in drawn)
        _label(by_count, "iteration", [len(curve.residual) - 1 for curve, _ in drawn], 1.0, floor * exact)
        _label(by_time, "time (ms)", [1e3 * curve.seconds[-1] for curve, _ in drawn], 0.01, floor * exact)
        if planar:
            draw_plane(rest[0], next(task for task, run in zip(tasks, runs, strict=False) if run._curve), paths)
        title = f"the first {len(runs)} of {total} runs" if total > len(runs) else None
        if lines:
            labels = [label.replace("$", r"\$") for label in lines]
            figure.legend(lines.values(), labels, loc="outside lower center", ncols=columns, frameon=False, title=title)
    return figure


def picture(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    with matplotlib.rc_context(_STYLE | _SAVING):
        figure.savefig(file, format=kind, dpi=300)
    return file.getvalue()


def _share_a_plane(tasks: Sequence[Task]) -> bool:
    alike = all(task.problem is tasks[0].problem and repr(task.params) == repr(tasks[0].params) for task in tasks)
    return alike and tasks[0].problem._analysis.geometry.dimension == 2


def _labels(runs: Sequence[Run]) -> list[str]:
    """What tells the runs apart. Those that differ only in their start look alike, unless nothing else differs."""
    columns = {name: texts for name, texts in tables.settings(runs).items() if name == "method" or len(set(texts)) > 1}
    if len(set(zip(*(t for name, t in columns.items() if name != "start"), strict=True))) > 1:
        columns.pop("start", None)
    return [
        ", ".join(
            t if name in ("method", "problem") else f"{name} = {t}" for name, t in zip(columns, row, strict=True) if t
        )
        for row in zip(*columns.values(), strict=True)
    ]


def _label(axes: Axes, name: str, ends: Sequence[float], unit: float, zero_at: float) -> None:
    axes.set(xlabel=name, ylabel="residual")
    if ends and max(ends) > 5 * max(float(np.median(ends)), unit):  # a few slow runs would hide the others
        axes.set_xscale("symlog", linthresh=unit, linscale=0.4)
    elif name == "iteration":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_xlim(left=0)
    if zero_at:
        axes.axhline(zero_at, color="0.5", linewidth=0.6, zorder=0)
        axes.text(
            0.98, zero_at, "exactly 0", transform=axes.get_yaxis_transform(), ha="right", va="bottom", color="0.4"
        )
    axes.grid(color="0.9", linewidth=0.6)
