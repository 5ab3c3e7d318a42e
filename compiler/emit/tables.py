"""A problem's data in the files of its solver. They may be large, so their text is made on demand, in pieces."""

import binascii
import functools
import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.libraries import DATA_HEADING

Tables = Mapping[str, Array]  # by the name of their constant; each is stored row by row

_BASE64_LINE = 87  # bytes, which make 116 characters
_HEXADECIMAL_LINE = 4  # numbers, of 25 characters each
_LINES_IN_PIECE = 4096  # about half a megabyte, which stays in the processor's cache
_FRACTION_DIGITS = 13  # hexadecimal, of a double; the three before them are its sign and exponent
_BIAS, _NOT_FINITE = 1023, 2047  # stored exponents


@dataclass(frozen=True)
class File:
    """The text of a generated file: the code before its data, the data, and the code after them."""

    head: str
    data: Callable[[], Iterator[bytes]] = lambda: iter(())
    tail: str = ""

    @property
    def code(self) -> str:
        return self.head + self.tail

    def pieces(self) -> Iterator[bytes]:
        yield self.head.encode()
        yield from self.data()
        yield self.tail.encode()

    def text(self) -> str:
        return "".join(piece.decode() for piece in self.pieces())


def digest(code: str, tables: Tables) -> str:
    """The code names each table, but may not give its shape."""
    summary = hashlib.sha256(code.encode())
    for table in tables.values():
        summary.update(repr(table.shape).encode())
        summary.update(table.data)
    return summary.hexdigest()


def python_tables(tables: Tables) -> Iterator[bytes]:
    for name, table in tables.items():
        yield f'\n\n{name} = read_table(\n    b"""\n'.encode()
        content = table.astype("<f8", copy=False).reshape(-1).view(np.uint8)
        for piece in _pieces(content, _BASE64_LINE):
            yield _in_lines(binascii.b2a_base64(piece.data, newline=False), _BASE64_LINE // 3 * 4)
        yield f'""",\n    {", ".join(map(str, table.shape))},\n)\n'.encode()


def c_tables(tables: Tables) -> Iterator[bytes]:
    if tables:
        yield b"\n" + DATA_HEADING + b"\n"
    for name, table in tables.items():
        yield f"\nstatic const double {name.lower()}_data[] = {{\n".encode()
        for piece in _pieces(
            table.reshape(-1) if table.size else np.zeros(1), _HEXADECIMAL_LINE
        ):  # C has no empty array
            cells = _hexadecimal(piece)
            yield _in_lines(cells.tobytes(), _HEXADECIMAL_LINE * cells.shape[1])
        yield b"};\n"


def _pieces(entries: Array, in_line: int) -> Iterator[Array]:
    step = in_line * _LINES_IN_PIECE
    return (entries[start : start + step] for start in range(0, len(entries), step))


def _in_lines(text: bytes, width: int) -> bytes:
    count, rest = divmod(len(text), width)
    lines = np.full((count, width + 1), ord("\n"), np.uint8)
    lines[:, :width] = np.frombuffer(text, np.uint8, count * width).reshape(count, width)
    return lines.tobytes() + (text[-rest:] + b"\n" if rest else b"")


def _hexadecimal(numbers: Array) -> Array:
    """A row of characters for each number, such as `-0x1.8000000000000p+0001,`. No digit is rounded."""
    digits = np.frombuffer(binascii.hexlify(numbers.astype(">f8").data), np.uint8).reshape(len(numbers), -1)
    cells = _frames().take((numbers.view(np.uint64) >> np.uint64(4 * _FRACTION_DIGITS)).astype(np.intp), axis=0)
    start = len("-0x1.")
    is_finite = np.isfinite(numbers)[:, None]
    np.copyto(cells[:, start : start + _FRACTION_DIGITS], digits[:, -_FRACTION_DIGITS:], where=is_finite)
    return cells


@functools.cache
def _frames() -> Array:
    """The text around the fraction, for each sign and stored exponent. Data hold no NaN."""

    def frame(sign: str, exponent: int) -> str:
        finite = f"{sign}0x{min(exponent, 1)}.{'0' * _FRACTION_DIGITS}p{max(exponent, 1) - _BIAS:+05},"
        return f"{sign}INFINITY,".rjust(len(finite)) if exponent == _NOT_FINITE else finite

    return np.array([list(frame(sign, exponent).encode()) for sign in " -" for exponent in range(2048)], np.uint8)
