"""What a solve returns."""

import contextlib
import io
import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.errors import ProblemError


@dataclass
class History:
    """`x[k]` is the method's main iterate after k updates."""

    x: Array


@dataclass
class Progress:
    """What a callback receives after each update."""

    x: Array
    nit: int
    nfev: int


@dataclass
class Result:
    """`x` lies in the set, and `residual` is measured at `x`; it is infinite where the field has no value."""

    x: Array
    status: str
    message: str
    nit: int
    nfev: int
    residual: float
    method: str
    warnings: tuple[str, ...] = ()
    error_bound: float | None = None
    history: History | None = None
    # The library knows which files the problem was read from, and adds what refuses their names.
    _guards: ClassVar[dict[Any, Callable[[Path], None]]] = {}

    @property
    def success(self) -> bool:
        return self.status == "converged"

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as strict JSON allows: an infinite residual becomes None."""
        plain = {**vars(self), "success": self.success, "x": self.x.tolist(), "warnings": list(self.warnings)}
        plain["residual"] = self.residual if math.isfinite(self.residual) else None
        plain["history"] = None if self.history is None else {"x": self.history.x.tolist()}
        return plain

    def save(self, path: str | os.PathLike[str]) -> None:
        """All of it as .json, or x alone as .csv or .npy. A failure leaves an old file as it was."""
        target, content = Path(path).resolve(), io.BytesIO()
        if (suffix := Path(path).suffix.lower()) == ".json":
            content.write(json.dumps({"format": "hadvi result", "version": 1, **self.as_dict()}).encode() + b"\n")
        elif suffix == ".csv":
            np.savetxt(content, self.x, fmt="%.17g", delimiter=",")
        elif suffix == ".npy":
            np.save(content, self.x)
        else:
            raise ProblemError(f"a result cannot be saved as '{target.name}'", "end the name with .json, .csv or .npy")
        for guard in self._guards.copy().values():
            guard(Path(path))
        draft = target.with_name(f".hadvi-{os.urandom(8).hex()}")  # other threads may be saving too
        try:
            draft.write_bytes(content.getvalue())
            os.replace(draft, target)
        except OSError as failure:
            raise OSError(failure.errno, failure.strerror, str(path)) from None
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _repr_markdown_(self) -> str:
        def shown(entries: Any) -> list[Any]:
            return list(entries) if len(entries) <= 8 else [*entries[:4], math.nan, *entries[-2:]]

        def number(value: float) -> str:
            digits, _, power = f"{value:.8g}".partition("e")
            return r"\cdots" if math.isnan(value) else digits + (rf" \cdot 10^{{{int(power)}}}" if power else "")

        matrix = r" \\ ".join(" & ".join(map(number, shown(np.ravel(row)))) for row in shown(np.atleast_2d(self.x)))
        rows = {**self._rows(), "x": rf"$\begin{{pmatrix}} {matrix} \end{{pmatrix}}$"}
        first, *rest = (f"| {name} | {text} |" for name, text in rows.items())
        return "\n".join([first, "|---|---|", *rest])

    def __str__(self) -> str:
        return "\n".join(f"{name:<13}{text}" for name, text in self._rows().items())

    def _rows(self) -> dict[str, str]:
        rows = {
            "status": f"{self.status}: {self.message}",
            "x": np.array2string(self.x, precision=10, threshold=24, separator=", ", prefix=" " * 13),
            "residual": f"{self.residual:.3g}",
            "error bound": "" if self.error_bound is None else f"{self.error_bound:.3g}",
            "method": self.method,
            "iterations": f"{self.nit} ({self.nfev} field evaluations)",
        }
        return {name: text for name, text in rows.items() if text}


# What may be known of an ending besides its status.
FINDINGS = ("rounding", "no_solution", "far")


def explain(model: Any, status: str) -> str:
    """The message for a status or a finding."""
    if status == "rounding":
        return "only rounding error keeps the residual above the default tolerance"
    if status == "no_solution":
        return "there seems to be no solution: the iterates are driven away while the residual vanishes or stays put"
    if status == "far":
        return "the residual is within the tolerance, but the method could not confirm that a solution is near"
    if status == "converged":
        return f"the {model.RULE} is within the tolerance"
    if status == "max_iterations":
        return f"the iteration limit came before the {model.RULE} was within the tolerance"
    if status == "stalled":
        return "the iterates stopped moving: the step is too small, or the tolerance is below rounding error"
    if status == "diverged":
        return (
            "the iterates overflowed; x is the best point so far. Try a smaller step, or check that a solution exists"
        )
    if status == "undefined":
        return f"the field has no finite value at a point where the method needs one{model.ADVICE}"
    return "the callback ended the run"
