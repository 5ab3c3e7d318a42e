"""Refuses a row of totals under a named column, where its label would otherwise go unseen."""

import math
import re
from collections.abc import Iterable

import numpy as np

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.file import DataFile

_LABEL = re.compile(r"\W*(grand )?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|all)\W*", re.IGNORECASE)
_ROUNDING = 0.01  # a total is often of the values before they were rounded


def require_no_total(file: DataFile, numbers: Numbers, last_row: int, cells: Iterable[str]) -> None:
    values, label = np.ravel(np.asarray(numbers.doubles)), next(filter(_LABEL.fullmatch, cells), None)
    if label and len(values) > 1 and math.isclose(values[-1], sum(values[:-1].tolist()), rel_tol=_ROUNDING):
        cause = f"'{label.strip()[:40]}' seems to be the sum of the rows above it"
        raise file.row_error(last_row, cause, "remove the row, or change its label if it is data")
