"""Arrays for `load`: NumPy's .npy files and delimited text."""

import io
import math
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hadvi.dsl.delimited import read_delimited
from hadvi.dsl.digits import Numbers, lost_integers
from hadvi.dsl.source import Span, decode, error, read_bytes
from hadvi.dsl.syntax import Node

MAX_NPY_BYTES = 200_000_000
MAX_TEXT_BYTES = 50_000_000
_FILTERS = threading.Lock()  # the filters of warnings are global, and each reader restores what it found


def named_files(node: Node) -> Iterator[Path]:
    """The data files that an expression names."""
    if node.kind == "string":
        yield (node.span.source.folder / node.text[1:-1]).absolute()
    is_load = node.kind == "call" and node.children[0].text == "load"
    for child in node.children[:2] if is_load else node.children:  # a second string names a part of the file
        yield from named_files(child)


def load_array(name: str, part: str | None, span: Span) -> Numbers:
    """The array in a file beside the problem. One row or one column is a vector."""
    path = span.source.folder / name
    binary = Path(name).suffix.lower() == ".npy"
    data = read_bytes(
        path, MAX_NPY_BYTES if binary else MAX_TEXT_BYTES, span, "the path is relative to the problem file"
    )
    if not binary and data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB 5", b"MATLAB 7", b"\x93NUMPY")):
        raise error(
            span, f"'{name}' is a workbook or another binary file", "save it as .csv, or as .npy with that suffix"
        )
    numbers = _read_npy(data, name, span) if binary else read_delimited(decode(data), name, span)
    array = numbers.doubles
    assert isinstance(array, np.ndarray)
    if array.size == 0:
        raise error(span, f"'{name}' is empty", "put one row of numbers on each line")
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    array.flags.writeable = False
    return Numbers(array, numbers.digits)


def _read_npy(data: bytes, name: str, span: Span) -> Numbers:
    remedy = "save a real array of finite numbers, with at most three axes, with numpy.save"
    try:
        with _FILTERS, warnings.catch_warnings(action="ignore"):  # of headers that old versions wrote
            _require_whole(io.BytesIO(data), len(data))
            array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as failure:  # NumPy's header parser raises many kinds
        raise error(span, f"'{name}' is not a plain .npy array: {failure}", remedy) from None
    if array.dtype.kind not in "biuf" or array.ndim > 3 or not (np.abs(array) <= np.finfo(float).max).all():
        raise error(span, f"'{name}' does not hold an array of finite real numbers", remedy)
    return Numbers(array.astype(float), lost_integers(array) if array.dtype.kind in "iu" else {})


def _require_whole(file: io.BytesIO, length: int) -> None:
    """NumPy would allocate whatever the header claims."""
    header = np.lib.format
    read = header.read_array_header_1_0 if header.read_magic(file) == (1, 0) else header.read_array_header_2_0
    shape, _, kind = read(file)
    if not kind.hasobject and math.prod(shape) * max(kind.itemsize, 1) > length:
        raise ValueError("it is shorter than its header says")
