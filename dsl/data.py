"""Arrays for `load`: opens a file, and hands it to the reader of its kind."""

from collections.abc import Callable, Iterator
from io import BufferedReader
from pathlib import Path

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.columns import read_column
from hadvi.dsl.readers.delimited import read_delimited
from hadvi.dsl.readers.file import MAX_TEXT_BYTES, DataFile
from hadvi.dsl.readers.kinds import Kind, kind_of
from hadvi.dsl.readers.market import read_market
from hadvi.dsl.readers.matlab import read_matlab
from hadvi.dsl.readers.npy import read_npy
from hadvi.dsl.readers.npz import read_npz
from hadvi.dsl.readers.workbook import read_workbook
from hadvi.dsl.source import Span, decode, error
from hadvi.dsl.sparse import SparseMatrix
from hadvi.dsl.syntax import Node


def named_files(node: Node) -> Iterator[Path]:
    """The data files that an expression names."""
    if node.kind == "string":
        yield (node.span.source.folder / node.text[1:-1]).absolute()
    is_load = node.kind == "call" and node.children[0].text == "load"
    for child in node.children[:2] if is_load else node.children:  # a second string names a part of the file
        yield from named_files(child)


def load_array(name: str, part: str | None, span: Span) -> Numbers:
    """The array in a file beside the problem, or the column or array named `part`. One row or column is a vector."""
    path = span.source.folder / name
    try:
        with _opened(path) as stream:
            file = DataFile(name, stream, span)
            numbers = _READERS[kind_of(file, part is not None)](file, part)
    except OSError as failure:
        cause = f"cannot read '{path}': {failure.strerror or failure}"
        raise error(span, cause, "the path is relative to the problem file") from None
    except MemoryError:
        raise error(span, f"'{name}' does not fit in memory", "save only what is needed, or free some memory") from None
    array = numbers.doubles
    if array.size == 0:
        raise file.error("is empty", "save at least one number; in text, put one row on each line")
    if array.ndim == 2 and 1 in array.shape:
        array = (array.dense() if isinstance(array, SparseMatrix) else array).ravel()
    if not isinstance(array, SparseMatrix):
        array.flags.writeable = False
    return Numbers(array, numbers.digits)


def _opened(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except ValueError as failure:  # a name that no file can have
        raise OSError(failure) from None


def _read_table(file: DataFile, part: str | None) -> Numbers:
    file.require_bytes(file.size, MAX_TEXT_BYTES)
    data = file.stream.read((file.size or MAX_TEXT_BYTES) + 1)  # a pipe has no size
    file.require_bytes(len(data), MAX_TEXT_BYTES)
    text = decode(data)
    del data
    return read_delimited(file, text) if part is None else read_column(file, text, part)


_READERS: dict[Kind, Callable[[DataFile, str | None], Numbers]] = {
    "npy": read_npy,
    "npz": read_npz,
    "matlab": read_matlab,
    "market": read_market,
    "workbook": read_workbook,
    "table": _read_table,
}
