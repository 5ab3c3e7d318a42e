"""Checks the arrays that binary files hold, and makes doubles of them with few copies."""

from typing import Any

import numpy as np

from hadvi.dsl.digits import IntegerDigits, Numbers, has_large_integers
from hadvi.dsl.readers.file import DataFile
from hadvi.dsl.source import Data
from hadvi.dsl.sparse import from_scipy

PIECE = 1 << 18  # entries handled at once: they stay in the cache, and the loop costs nothing


def require_real(file: DataFile, kind: np.dtype[Any], axes: int) -> None:
    if kind.kind == "c":
        raise file.error("holds complex numbers", "save the real and imaginary parts as separate arrays")
    if kind.kind not in "biuf":
        what = {"S": "text", "U": "text", "M": "dates", "m": "durations"}.get(kind.kind, "records")
        raise file.error(f"holds {what}, not real numbers", "save a plain array of numbers")
    if axes > 3:
        raise file.error(f"holds an array with {axes} axes", "reshape it to at most three axes")


def dense_numbers(file: DataFile, array: Data) -> Numbers:
    """The array must be the caller's to give away, since its memory may be used again."""
    require_real(file, array.dtype, array.ndim)
    if array.dtype.kind in "iu" and has_large_integers(array):
        return Numbers(array.astype(float, order="C"), IntegerDigits(array))
    if array.dtype in (np.int64, np.uint64) and array.flags.c_contiguous and array.flags.writeable:
        integers = array.reshape(-1)
        for start in range(0, array.size, PIECE):
            integers.view(float)[start : start + PIECE] = integers[start : start + PIECE]
        return Numbers(array.view(float), {})
    doubles = array.astype(float, order="C", copy=False)
    for start in range(0, doubles.size, PIECE):
        if not (finite := np.isfinite(piece := doubles.reshape(-1)[start : start + PIECE])).all():
            place = np.unravel_index(start + finite.argmin(), doubles.shape or 1)
            cause = f"holds {piece[finite.argmin()]} at entry [{', '.join(str(i + 1) for i in place)}]"
            raise file.error(cause, "replace each NaN and infinity with a finite number")
    return Numbers(doubles, {})


def sparse_numbers(file: DataFile, matrix: Any) -> Numbers:
    require_real(file, matrix.dtype, matrix.ndim)
    file.require_entries(max(matrix.shape))  # a product with it is a dense vector of this length
    if not np.isfinite(matrix.data).all():
        raise file.error("holds NaN or an infinity", "replace each with a finite number")
    if matrix.dtype.kind in "iu" and has_large_integers(matrix.data):
        raise file.error("holds sparse integers that doubles cannot tell apart", "save them as doubles")
    return Numbers(from_scipy(matrix), {})
