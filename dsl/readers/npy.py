"""NumPy's .npy format, read in pieces straight into the array that is kept."""

import math
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.arrays import PIECE, dense_numbers, require_real
from hadvi.dsl.readers.file import DataFile
from hadvi.dsl.source import Data


@dataclass(frozen=True)
class StoredArray:
    """An array of which only the header has been read."""

    stream: IO[bytes]
    shape: tuple[int, ...]
    by_columns: bool
    kind: np.dtype[Any]

    @property
    def length(self) -> int:
        return math.prod(self.shape) * self.kind.itemsize

    def read(self, kind: np.dtype[Any]) -> Data:
        array = np.empty(self.shape, kind)
        self._fill(array.T if self.by_columns and array.ndim > 1 else array.reshape(-1))
        return array

    def _fill(self, target: Data) -> None:
        if target.size <= PIECE:
            data = self.stream.read(target.size * self.kind.itemsize)
            target[...] = np.frombuffer(data, self.kind).reshape(target.shape)
        elif step := PIECE // (target.size // len(target)):
            for start in range(0, len(target), step):
                self._fill(target[start : start + step])
        else:
            for row in target:
                self._fill(row)


def read_npy(file: DataFile, part: str | None) -> Numbers:
    file.require_no_part(part)
    with file.parsing("is not a plain .npy array", "save it again with numpy.save"):
        return stored_numbers(file, open_array(file, file.stream, file.size))


def open_array(file: DataFile, stream: IO[bytes], length: int) -> StoredArray:
    """Nothing is allocated for an array that the `length` of its stream cannot hold."""
    header = np.lib.format
    read = header.read_array_header_1_0 if header.read_magic(stream) == (1, 0) else header.read_array_header_2_0
    shape, by_columns, kind = read(stream)
    if kind.hasobject:
        cause = "is not a plain .npy array: it holds Python objects, and a pickle is never read"
        raise file.error(cause, "save numpy.asarray(values, float), or a sparse matrix with scipy.sparse.save_npz")
    stored = StoredArray(stream, shape, by_columns, kind)
    if stored.length > length - stream.tell():
        raise ValueError("it is shorter than its header says")
    file.require_entries(*shape)
    return stored


def stored_numbers(file: DataFile, stored: StoredArray) -> Numbers:
    require_real(file, stored.kind, len(stored.shape))
    may_lose_digits = stored.kind.kind in "iu" and stored.kind.itemsize == 8
    return dense_numbers(file, stored.read(stored.kind.newbyteorder("=") if may_lose_digits else np.dtype(float)))
