"""Reads rows that hold only numbers, at the speed of NumPy's parser. It refuses nothing: what it doubts, it leaves."""

import io
import re

import numpy as np

from hadvi.dsl.digits import Numbers, WrittenDigits, may_lose_digits, outline

_NUMERALS = b"0123456789+-.eE"
# In an outline: numbers that may have more places than data may have.
_TOO_LONG = (b"0" * 400, b"e0000", b"e-0000")
# Signs that a mark is not between thousands: no three digits after it, or a lone 0 or four digits before it.
_DECIMAL = rb"%b(?:(?!\d{3}(?![\deE]))|(?<=\d{4}.)|(?<=[^\d]0.))"


def plain_table(body: str, delimiter: str | None) -> Numbers | None:
    """Rows that the rules of `delimited` pass, and read in the same way. The first row has shown the delimiter."""
    if not body.isascii():
        return None
    text, separator = body.encode().replace(b"\r\n", b"\n"), (delimiter or " ").encode()
    if delimiter and text.startswith(b'"'):
        text = _unquoted(text, separator)
    if delimiter in (";", "\t", "|") and b"," in text:
        if b"." in text or text.count(b",") != outline(text).count(b"0,0"):
            return None
        if delimiter != ";" and not _has_decimals(text, b","):
            return None
        text = text.replace(b",", b".")
    elif delimiter == ";" and b"." in text and not _has_decimals(text, b"."):
        return None
    if _may_be_grouped(text, delimiter) or text.translate(None, _NUMERALS + b" \n" + separator):
        return None
    return _parsed(text, delimiter)


def plain_column(cells: list[str]) -> Numbers | None:
    """Cells whose decimal mark is a point."""
    text = "\n".join(cells).encode("ascii", "replace")
    if text.translate(None, _NUMERALS + b"\n") or text.count(b"\n") != len(cells) - 1 or not all(cells):
        return None
    return _parsed(text, None)


def _unquoted(text: bytes, separator: bytes) -> bytes:
    """Without its quotes if every cell is in them, and otherwise as it is."""
    cell = rb'"[-+\d.eE%b]++"' % (b"" if separator == b"," else b",")
    is_quoted = re.fullmatch(rb"%b(?:[%b\n]%b)*+" % (cell, separator, cell), text)
    return text.replace(b'"', b"") if is_quoted else text


def _has_decimals(text: bytes, mark: bytes) -> bool:
    return bool(re.search(_DECIMAL % re.escape(mark), text))


def _may_be_grouped(text: bytes, delimiter: str | None) -> bool:
    """Whether a row could be one number, as 1,050 and -0,5 and 1 050.5 could."""
    if delimiter == ",":
        return b"." not in text and (b"-0" in text or bool(re.search(rb", *0\d", text)))
    return delimiter is None and bool(re.match(rb" *[-+]?[1-9]\d{0,2} +\d{3}\b", text) and re.search(rb" 0\d\d", text))


def _parsed(text: bytes, delimiter: str | None) -> Numbers | None:
    """With only these characters, NumPy accepts just what `NUMBER` does, and rounds as `float` does."""
    may_lose = may_lose_digits(text)
    if may_lose and any(map(outline(text).__contains__, _TOO_LONG)):
        return None
    try:
        doubles = np.loadtxt(io.BytesIO(text), delimiter=delimiter, comments=None, ndmin=2, encoding="ascii")
    except ValueError:
        return None
    return Numbers(doubles, WrittenDigits(text) if may_lose else {}) if np.isfinite(doubles).all() else None
