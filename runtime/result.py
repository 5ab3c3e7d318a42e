"""What a solve returns."""

import dataclasses
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from hadvi.runtime.answers import Answers, Naming
from hadvi.runtime.arrays import Array
from hadvi.runtime.display import result_markdown, result_text
from hadvi.runtime.saving import write_result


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
class Result(Answers):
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
    _naming: Naming | None = dataclasses.field(default=None, repr=False, compare=False)
    # The library knows which files the problem was read from, and adds what refuses their names.
    _guards: ClassVar[dict[Any, Callable[[Path], None]]] = {}

    @property
    def success(self) -> bool:
        return self.status == "converged"

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as strict JSON allows: a number that is not finite becomes None."""
        plain = {name: value for name, value in vars(self).items() if name != "_naming"}
        plain |= {"success": self.success, "x": self.x.tolist(), "warnings": list(self.warnings)}
        plain["residual"] = self.residual if math.isfinite(self.residual) else None
        plain["history"] = None if self.history is None else {"x": self.history.x.tolist()}
        plain["values"] = {name: strictly_plain(value) for name, value in self.values.items()}
        plain["multipliers"] = {name: strictly_plain(value) for name, value in self.multipliers.items()}
        return plain

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .json, .npz or .csv, or x alone as .npy. A .csv file has x alone too, unless the names add to it."""
        write_result(self, Path(path))

    def _repr_markdown_(self) -> str:
        return result_markdown(self)

    def _text(self, remedy: str) -> str:
        return result_text(self, remedy)

    def __str__(self) -> str:
        return result_text(self)


def strictly_plain(value: Any) -> Any:
    array = np.asarray(value)
    if not (is_finite := np.isfinite(array)).all():
        array = array.astype(object)
        array[~is_finite] = None
    return array.tolist()


AT_THE_EDGE = "the iterates stopped at the edge of where the field has a value; beyond it, on "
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
        return f"the field of line {model.LINE} has no finite value at a point where the method needs one{model.ADVICE}"
    return "the callback ended the run"
