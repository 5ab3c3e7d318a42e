"""Numbers from the text of cells, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from hadvi.dsl.digits import MAX_PLACES, Numbers, lost_digits
from hadvi.dsl.readers.file import DataFile
from hadvi.dsl.readers.headings import NUMBER

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}

Cell = tuple[int, int, str]  # its row and its column, from 1, and its text


def respelled(text: str) -> str:
    """With plain signs and spaces for those of word processors."""
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))", "_", text)  # thousands, not a new column
    for spelling, plain in _SPELLINGS.items():
        text = text.replace(spelling, plain)
    return text


def bare(cell: str) -> str:
    return cell.strip().strip("\"'").strip()


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.replace(",", ".")))


def require_decimal_marks(file: DataFile, cells: Iterable[Cell], delimiter: str | None) -> None:
    # A semicolon comes with a decimal comma, so there it is the point that may mark thousands.
    mark, first = "." if delimiter == ";" else ",", None
    for row, _, cell in cells:
        if mark in cell:
            if not _GROUPED.fullmatch(cell):
                return
            first = first or (row, cell)
    if first:
        cause = f"the '{mark}' in '{first[1]}' may mark decimals or thousands"
        raise file.row_error(first[0], cause, "use commas between columns, decimal points, and no other marks")


def cell_numbers(file: DataFile, cells: Iterable[Cell], decimal_comma: bool) -> Numbers:
    doubles, digits = list[float](), dict[int, Decimal]()
    for row, column, cell in cells:
        double, written = _number(file, cell, decimal_comma, row, column)
        if written is not None:
            digits[len(doubles)] = written
        doubles.append(double)
    return Numbers(np.array(doubles), digits)


def _number(file: DataFile, cell: str, decimal_comma: bool, row: int, column: int) -> tuple[float, Decimal | None]:
    if not cell:
        raise file.row_error(row, "the cell is empty", "write 0 if zero is meant", column)
    if decimal_comma and "." in cell:
        cause = f"'{cell[:40]}' has a point, but the file has decimal commas"
        raise file.row_error(row, cause, "use one decimal mark, and no thousands separators", column)
    text = cell.replace(",", ".")
    if not NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        remedy = "keep only numbers below the header: no units, labels or thousands separators"
        raise file.row_error(row, f"'{cell[:40]}' is not a finite number", remedy, column)
    try:
        return value, lost_digits(text, value)
    except OverflowError:
        cause = f"'{cell[:40]}' has more than {MAX_PLACES:,} decimal places"
        raise file.row_error(row, cause, "round it", column) from None
