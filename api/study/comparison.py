"""The runs of a sweep, and the files that they can become."""

import dataclasses
import functools
import importlib.util
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hadvi.dsl.source import error, printable
from hadvi.files import require_output, write_file
from hadvi.study import tables
from hadvi.study.runs import Run, Task, perform

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg")
SUFFIXES = (".csv", ".json", ".tex", ".html", *PICTURES)
MAX_CURVES = 48


def require_writable(path: Path, inputs: Iterable[Path], suffixes: Sequence[str] = SUFFIXES) -> None:
    """Known before a long sweep, not after it."""
    if (suffix := path.suffix.lower()) not in suffixes:
        raise error(None, f"'{path.name}' is not a kind of file that this writes", f"end it with {', '.join(suffixes)}")
    require_output(path, inputs)
    if suffix in (*PICTURES, ".html"):
        _require_extra("matplotlib", *["latex2mathml"] * (suffix == ".html"))


def _require_extra(*packages: str) -> None:
    for package in packages:
        if importlib.util.find_spec(package) is None:
            raise error(
                None,
                f"this needs {package}, which is not installed",
                f"run: pip install {' '.join(packages)} (hadvi's 'plot' extra)",
            )


class Comparison(Sequence[Run]):
    """What `compare` gives. `notes` says what was left out, and why runs could not begin."""

    def __init__(self, runs: Sequence[Run], tasks: Sequence[Task], notes: Sequence[str], complete: bool) -> None:
        self._runs, self._tasks, self.complete = tuple(runs), tuple(tasks), complete
        errors = (f"{run.method}: {run.message}" for run in runs if run.status == "error")
        warnings = (warning for run in runs for warning in run.warnings)
        self.notes = tuple(map(printable, dict.fromkeys([*warnings, *errors, *notes])))

    def __len__(self) -> int:
        return len(self._runs)

    def __getitem__(self, place: Any) -> Any:
        return self._runs[place]

    def __str__(self) -> str:
        return tables.as_text(self)

    def __repr__(self) -> str:
        return f"<hadvi comparison of {len(self)} runs>"

    def _repr_html_(self) -> str:
        from hadvi.study.report import table_html

        return table_html(self)

    def as_dict(self) -> dict[str, Any]:
        content = {"complete": self.complete, "notes": list(self.notes), "runs": tables.as_records(self)}
        return {"format": "hadvi comparison", "version": 1, **content}

    def plot(self) -> "Figure":
        """A matplotlib figure of the first 48 runs. They are solved again to record their iterates."""
        _require_extra("matplotlib")
        from hadvi.study.plots import figure_of

        return figure_of(self._traced, self._tasks, len(self))

    @functools.cached_property
    def _traced(self) -> list[Run]:
        return [perform(dataclasses.replace(task, traced=True)) for task in self._tasks[:MAX_CURVES]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .csv, .json, .tex, .png, .pdf, .svg or .html."""
        require_writable(Path(path), (file for task in self._tasks for file in task.problem._inputs(task.params)))
        write_file(Path(path), self._content(Path(path).suffix.lower()))

    def _content(self, suffix: str) -> str | bytes:
        if suffix == ".json":
            return json.dumps(self.as_dict(), allow_nan=False) + "\n"
        if suffix in (".csv", ".tex"):
            return (tables.as_csv if suffix == ".csv" else tables.as_latex)(self)
        from hadvi.study.plots import picture
        from hadvi.study.report import report_html

        if suffix in PICTURES:
            return picture(self.plot(), suffix[1:])
        problems = list(dict.fromkeys(task.problem for task in self._tasks))
        return report_html(problems, self, self.notes, picture(self.plot(), "svg"))
