"""Finds and checks the variables of a MATLAB 5 to 7 file.

SciPy's compiled reader trusts each type and length in a file, and a wrong one can crash the process. So it is given
only one numeric variable, whose layout has been checked here.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from hadvi.dsl.readers.file import MAX_BINARY_BYTES, DataFile

STRUCT, SPARSE, NUMERIC = 2, 5, range(5, 16)  # classes of variables
_OPAQUE = 17  # the class of strings, tables and dates, which has no dimensions
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15  # types of elements
_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}  # the bytes of each type of number
_FILE_HEADER, _TAG = 128, 8  # their bytes
_HEAD = 4096  # bytes that hold a variable's class, dimensions and name, packed or not

Element = tuple[int, memoryview]  # its type, and its bytes


@dataclass(frozen=True)
class Variable:
    order: str  # of bytes, as `struct` writes it
    name: str
    flags: int
    shape: tuple[int, ...]
    content: Callable[[], memoryview]

    @property
    def category(self) -> int:
        return self.flags & 0xFF

    @property
    def is_complex(self) -> bool:
        return bool(self.flags & 0x800)

    def fields(self) -> list["Variable"]:
        """Those of a single struct."""
        parts = islice(_elements(self.content(), self.order), 3, None)
        (width,), names = struct.unpack(self.order + "i", next(parts)[1]), next(parts)[1]
        fields = []
        for start, (_, content) in zip(range(0, len(names), width), parts, strict=True):
            name = bytes(names[start : start + width]).split(b"\0")[0].decode("latin-1")
            if content:  # a field that was never set has no bytes
                fields.append(_variable(self.order, content, content.toreadonly, name))
        return fields

    def alone(self) -> bytes:
        """A file with only this real, numeric variable, under the name A."""
        parts = list(islice(_elements(self.content(), self.order), 3, 7))
        if len(parts) != (3 if self.category == SPARSE else 1) or any(kind not in _WIDTHS for kind, _ in parts):
            raise ValueError(f"'{self.name}' does not hold what its header says")
        if self.category != SPARSE and len(parts[0][1]) != math.prod(self.shape) * _WIDTHS[parts[0][0]]:
            raise ValueError(f"'{self.name}' does not have the size that its header says")
        if self.category == SPARSE and (len(self.shape) != 2 or {parts[0][0], parts[1][0]} - {_INT32, _UINT32}):
            raise ValueError(f"the indices of '{self.name}' are inconsistent")
        flags = struct.pack(self.order + "II", self.flags, 0)
        shape = struct.pack(f"{self.order}{len(self.shape)}i", *self.shape)
        head = [(_UINT32, memoryview(flags)), (_INT32, memoryview(shape)), (_INT8, memoryview(b"A"))]
        pieces: list[bytes | memoryview] = []
        for kind, data in head + parts:
            pieces += [struct.pack(self.order + "II", kind, len(data)), data, bytes(-len(data) % _TAG)]
        version = struct.pack(self.order + "HH", 0x0100, int.from_bytes(b"MI"))
        tag = struct.pack(self.order + "II", _MATRIX, sum(map(len, pieces)))
        return b"".join([b"MATLAB 5.0".ljust(_FILE_HEADER - len(version)), version, tag, *pieces])


def variables(file: DataFile) -> Iterator[Variable]:
    """Reads only the head of each, so that the others cost nothing."""
    file.stream.seek(0)
    order = "<" if file.stream.read(_FILE_HEADER).endswith(b"IM") else ">"
    start, end = _FILE_HEADER, file.size
    while start != end:
        file.stream.seek(start)
        kind, length = struct.unpack(order + "II", file.stream.read(_TAG).ljust(_TAG))
        if start + _TAG + length > end:
            raise ValueError("it is cut short")
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"byte {start:,} does not begin a variable")
        head = file.stream.read(min(length, _HEAD))
        size = length
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _HEAD)
            (_, size), head = struct.unpack_from(order + "II", head), head[_TAG:]
        content = partial(_content, file, start + _TAG, length, size, kind == _COMPRESSED)
        if (variable := _variable(order, memoryview(head), content)).name:  # the workspace of objects has no name
            yield variable
        start += _TAG + length


def _content(file: DataFile, start: int, length: int, size: int, is_packed: bool) -> memoryview:
    file.require_bytes(max(length, size), MAX_BINARY_BYTES)
    file.stream.seek(start)
    if not is_packed:
        return memoryview(file.stream.read(length))
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(file.stream.read(length), _TAG + size + 1)
    if len(data) > _TAG + size:
        raise ValueError("a variable is longer than its header says")
    return memoryview(data)[_TAG:]


def _variable(order: str, head: memoryview, content: Callable[[], memoryview], field: str = "") -> Variable:
    parts = _elements(head, order)
    flags, _ = struct.unpack(order + "II", next(parts)[1])
    lengths = b"" if flags & 0xFF == _OPAQUE else next(parts)[1]
    shape = struct.unpack(f"{order}{len(lengths) // 4}I", lengths)
    return Variable(order, field or bytes(next(parts)[1]).decode("latin-1"), flags, shape, content)


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    start = 0
    while start < len(data):
        kind, length = struct.unpack_from(order + "II", data, start)
        if short := kind >> 16:  # up to four bytes share the tag, which then has the length in its upper half
            yield kind & 0xFFFF, data[start + 4 : start + min(4 + short, _TAG)]
            start += _TAG
        elif start + _TAG + length > len(data):
            raise ValueError("a variable is cut short")
        else:
            yield kind, data[start + _TAG : start + _TAG + length]
            start += _TAG + length + -length % _TAG
