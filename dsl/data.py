"""Arrays for `load`: NumPy's .npy files and delimited text."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from hadvi.dsl.source import Span, decode, error, read_bytes

MAX_DATA_BYTES = 200_000_000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def load_array(name: str, span: Span) -> np.ndarray[Any, Any]:
    """The array in a file beside the problem. One row or one column is a vector."""
    path = span.source.folder / name
    data = read_bytes(path, MAX_DATA_BYTES, span, "the path is relative to the problem file")
    array = _read_npy(data, name, span) if Path(name).suffix.lower() == ".npy" else _read_text(decode(data), name, span)
    if array.size == 0:
        raise error(span, f"'{name}' is empty", "put one row of numbers on each line")
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    array.flags.writeable = False
    return array


def _read_npy(data: bytes, name: str, span: Span) -> np.ndarray[Any, Any]:
    remedy = "save a real array of finite numbers, with at most three axes, with numpy.save"
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as failure:  # NumPy's header parser raises many kinds
        raise error(span, f"'{name}' is not a plain .npy array: {failure}", remedy) from None
    if array.dtype.kind not in "biuf" or array.ndim > 3 or not np.isfinite(array).all():
        raise error(span, f"'{name}' does not hold an array of finite real numbers", remedy)
    return array.astype(float)


def _read_text(text: str, name: str, span: Span) -> np.ndarray[Any, Any]:
    lines = text.splitlines()
    delimiter = next((mark for mark in ";\t," if mark in text), None)
    decimal_comma = delimiter != "," and "," in text
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        place = f"'{name}', row {number}"
        try:
            cells = next(csv.reader([line], delimiter=delimiter), []) if delimiter else line.split()
        except csv.Error as failure:
            raise error(span, f"{place}: {failure}", "put one row of numbers on each line") from None
        if not any(cell.strip() for cell in cells):
            continue
        rows.append([_read_cell(cell, decimal_comma, f"{place}, column {j}", span) for j, cell in enumerate(cells, 1)])
        if len(rows[-1]) != len(rows[0]):
            message = f"{place} has {len(rows[-1])} values, but the first row has {len(rows[0])}"
            raise error(span, message, "give every row the same number of values")
    return np.array(rows, float)


def _read_cell(cell: str, decimal_comma: bool, place: str, span: Span) -> float:
    text = cell.strip().replace("−", "-")
    if not text:
        raise error(span, f"{place} is empty", "write 0 if zero is meant")
    if decimal_comma and "." in text and _GROUPED.fullmatch(text):
        raise error(span, f"{place}: '{text}' is ambiguous beside decimal commas", "remove the thousands separators")
    text = text.replace(",", ".") if decimal_comma else text
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise error(span, f"{place}: '{cell[:40]}' is not a finite number", "keep only numbers: no header, no units")
    return float(text)
