"""One problem, as hadvi's text and as its rivals' calls."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
Rival = Callable[[], Callable[[], Any]]  # builds a model, and gives the call that solves it


@dataclass(frozen=True)
class Contest:
    source: str  # a semicolon ends a line, and each array of the data is a parameter
    data: Mapping[str, Any]
    rivals: Mapping[str, Rival]
    unique: Callable[[Any], Array] = np.ravel  # the part of an answer that all solvers must agree on
    targets: tuple[str, ...] = ("numpy", "c")
    solve: Callable[[Any], Any] = lambda solver: solver.solve()
