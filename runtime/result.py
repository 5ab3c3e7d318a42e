"""What a solve returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array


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

    @property
    def success(self) -> bool:
        return self.status == "converged"

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as strict JSON allows: an infinite residual becomes None."""
        plain = {**vars(self), "success": self.success, "x": self.x.tolist(), "warnings": list(self.warnings)}
        plain["residual"] = self.residual if math.isfinite(self.residual) else None
        plain["history"] = None if self.history is None else {"x": self.history.x.tolist()}
        return plain

    def __str__(self) -> str:
        rows = {
            "status": f"{self.status}: {self.message}",
            "x": np.array2string(self.x, precision=10, threshold=24, separator=", ", prefix=" " * 13),
            "residual": f"{self.residual:.3g}",
            "error bound": "" if self.error_bound is None else f"{self.error_bound:.3g}",
            "method": self.method,
            "iterations": f"{self.nit} ({self.nfev} field evaluations)",
        }
        return "\n".join(f"{name:<13}{text}" for name, text in rows.items() if text)


def explain(model: Any, status: str) -> str:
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
