"""Matrix Market files. SciPy would read 1,5 and 1.0D+02 as 1, so each line is checked before it sees them."""

import gzip
import io
import re
from typing import Any

import numpy as np

from hadvi.dsl.digits import Numbers, WrittenDigits, may_lose_digits
from hadvi.dsl.readers.arrays import dense_numbers
from hadvi.dsl.readers.file import MAX_TEXT_BYTES, DataFile
from hadvi.dsl.readers.kinds import GZIP, begins
from hadvi.dsl.readers.market_digits import MarketDigits
from hadvi.dsl.sparse import from_entries

_BANNER = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*%+\s*matrixmarket +matrix +(coordinate|array) +(real|double|(?:unsigned-)?integer|pattern"
    rb"|complex) +(general|symmetric|hermitian|skew-symmetric) *\n(?: *+(?:%[^\n]*+)?\n)*+",
    re.IGNORECASE,
)
_SIZES = re.compile(rb" *(\d{1,18}) +(\d{1,18})(?: +(\d{1,18}))? *\n")
_INDEX = rb"\d{1,18}+"
# These lengths keep a number well within the places that data may have.
_INTEGER = rb"[-+]?+\d{1,300}+"
_REAL = rb"[-+]?+(?:\d{1,400}+(?:\.\d{0,400}+)?+|\.\d{1,400}+)(?:[eEdD][-+]?+\d{1,3}+)?+"
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}  # the factor across the diagonal


def read_market(file: DataFile, part: str | None) -> Numbers:
    file.require_no_part(part)
    with file.parsing("is a damaged Matrix Market file"):
        text = _text(file)
        banner = _BANNER.match(text)
        if not banner:
            raise ValueError("its first line is not like '%%MatrixMarket matrix coordinate real general'")
        form, field, symmetry = (word.decode().lower() for word in banner.groups())
        if field == "complex":
            raise file.error("holds complex numbers", "save the real and imaginary parts as separate files")
        sizes = _SIZES.match(text, banner.end())
        if not sizes or (sizes[3] is None) != (form == "array") or (form, field) == ("array", "pattern"):
            raise ValueError("the line with its sizes is missing, or does not suit its first line")
        shape, mirror = (int(sizes[1]), int(sizes[2])), _MIRRORS[symmetry]
        file.require_entries(*(shape if form == "array" else [max(shape)]))
        if mirror and shape[0] != shape[1]:
            raise ValueError(f"it is {symmetry}, but not square")
        if form == "array":
            return _array(file, _body(file, text, sizes.end(), _line(field, 0), _count(shape, mirror)), shape, mirror)
        body = _body(file, text, sizes.end(), _line(field, 2), int(sizes[3]))
        return _coordinates(file, body.replace(b"\n", b" 1\n") if field == "pattern" else body, shape, mirror)


def _text(file: DataFile) -> bytes:
    stream = gzip.GzipFile(fileobj=file.stream) if begins(file.stream.peek(2), GZIP) else file.stream
    text = stream.read(MAX_TEXT_BYTES + 1)
    file.require_bytes(len(text), MAX_TEXT_BYTES)
    return text.replace(b"\r\n", b"\n").translate(bytes.maketrans(b"\r\t", b"\n ")) + b"\n"


def _line(field: str, indices: int) -> list[bytes]:
    return [_INDEX] * indices + ([] if field == "pattern" else [_INTEGER if "integer" in field else _REAL])


def _count(shape: tuple[int, int], mirror: int) -> int:
    return shape[0] * (shape[0] + mirror) // 2 if mirror else shape[0] * shape[1]


def _body(file: DataFile, text: bytes, start: int, line: list[bytes], count: int) -> bytes:
    """One entry on each line, spelled as SciPy needs it."""
    lines = re.compile(rb"(?: *+(?:%b *+)?+\n)*+" % b" ++".join(line)).match(text, start)
    assert lines
    if (end := lines.end()) < len(text):
        found = text[end : min(end + 40, text.index(b"\n", end))].decode("latin-1").strip()
        remedy = f"write {len(line)} finite real number(s) on each line, of the kind that the first line names"
        raise file.row_error(text.count(b"\n", 0, end) + 1, f"'{found}' is not an entry", remedy)
    body = re.sub(rb"\n[ \n]+", b"\n", text[start:].lstrip()).translate(bytes.maketrans(b"dD", b"ee"), b"+")
    if (present := body.count(b"\n")) != count:
        raise ValueError(f"it has {present:,} entries, but its header says {count:,}")
    return body


def _parsed(form: str, sizes: tuple[int, ...], body: bytes) -> Any:
    """The entries as they are written, with no symmetry applied."""
    import scipy.io

    header = f"%%MatrixMarket matrix {form} real general\n{' '.join(map(str, sizes))}\n"
    return scipy.io.mmread(io.BytesIO(header.encode() + body))


def _array(file: DataFile, body: bytes, shape: tuple[int, int], mirror: int) -> Numbers:
    """The entries go down each column, and with a symmetry they begin at or under the diagonal."""
    if not body:
        return Numbers(np.zeros(shape), {})
    values, matrix = _parsed("array", (_count(shape, mirror), 1), body).ravel(), np.zeros(shape)
    columns, rows = np.triu_indices(shape[0], mirror < 0) if mirror else np.divmod(np.arange(len(values)), shape[0])
    if mirror:
        matrix[columns, rows] = mirror * values
    matrix[rows, columns] = values
    digits = MarketDigits(WrittenDigits(body), 1, rows, columns, shape[1], mirror) if may_lose_digits(body) else {}
    return Numbers(dense_numbers(file, matrix).doubles, digits)


def _coordinates(file: DataFile, body: bytes, shape: tuple[int, int], mirror: int) -> Numbers:
    if not body:
        return Numbers(from_entries(np.empty(0), np.empty(0), np.empty(0), shape), {})
    parsed = _parsed("coordinate", (*shape, body.count(b"\n")), body)
    rows, columns, values = parsed.row, parsed.col, parsed.data
    if mirror < 0 and values[rows == columns].any():
        raise ValueError("it is skew-symmetric, but has an entry on its diagonal")
    entries = MarketDigits(WrittenDigits(body), 3, rows, columns, shape[1], mirror)
    places, lines = entries.index
    doubles = np.sign(lines) * values[np.abs(lines) - 1]
    again = np.flatnonzero(places[1:] == places[:-1]) + 1
    above = (rows < columns)[np.abs(lines) - 1]
    if mirror and (above[again] != above[again - 1]).any():
        cause = "has a symmetry, but gives an entry on both sides of the diagonal"
        raise file.error(cause, "keep one triangle, or write 'general' in its first line")
    # A sum of doubles need not be the double nearest to the exact sum, and a number may round to 0.
    doubles[again] = 0
    doubtful = np.union1d(places[again], places[doubles == 0] if _may_vanish(body) else places[:0])
    for place, first in zip(doubtful.tolist(), np.searchsorted(places, doubtful).tolist(), strict=True):
        doubles[first] = float(exact := entries[place])
        if exact and not doubles[first]:
            raise file.error(f"holds {exact:.3g}, which is too small for a sparse matrix", "write 0, or scale the data")
    matrix = from_entries(*np.divmod(places, shape[1]), doubles, shape)
    return Numbers(matrix, entries if len(again) or may_lose_digits(body) else {})


def _may_vanish(body: bytes) -> bool:
    """Below 1e-323, a number has three digits in its exponent or a long run of zeros."""
    return b"0" * 200 in body or bool(re.search(rb"-\d{3}\s", body))
